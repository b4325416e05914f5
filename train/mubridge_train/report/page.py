"""Self-contained HTML pages. Whatever goes in as text stays text."""

from __future__ import annotations

import base64
import contextlib
import io
import os
import warnings
from collections.abc import Iterable, Iterator, Sequence
from html import escape
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from mubridge_edge.text import printable
from mubridge_export.files import write_atomically
from mubridge_export.model_files import REPORT_MARK

GENERATOR = REPORT_MARK.decode()
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")  # distinct to colour-blind eyes too
GREY = "#8a8a8a"

_STYLE = """
body{font:16px/1.5 system-ui,sans-serif;color:#1d1d1f;background:#fff;max-width:1100px;margin:0 auto;padding:16px}
h1{font-size:1.05em;color:#555;font-weight:500;margin:0 0 8px}h2{font-size:1.15em;margin:0}
main{display:grid;grid-template-columns:repeat(auto-fit,minmax(min(440px,100%),1fr));gap:24px 32px}
section{min-width:0;overflow-x:auto;overflow-wrap:anywhere}.wide,.good,.weak,.chance,.unknown{grid-column:1/-1}
.good,.weak,.chance,.unknown{padding:14px 20px;border-left:8px solid;border-radius:6px}
.good{background:#e8f5e9;border-color:#2e7d32}.chance{background:#ffebee;border-color:#c62828}
.weak,.unknown{background:#fff8e1;border-color:#ef9a00}
p,ul{margin:6px 0}img{width:100%}table{border-collapse:collapse;margin:8px 0;font-variant-numeric:tabular-nums}
td,th{padding:3px 12px;border-bottom:1px solid #ddd;text-align:right;overflow-wrap:normal}
td:first-child,th:first-child{text-align:left}
"""
_PLOT_STYLE: Any = {
    "text.parse_math": False,  # a $ in a name is a dollar sign
    "svg.fonttype": "none",
    "svg.hashsalt": "mubridge",
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
}


class Page:
    def __init__(self, title: str) -> None:
        self._title, self._sections = title, list[tuple[str, list[str]]]()

    def section(self, title: str, kind: str = "") -> None:
        """``kind`` is ``wide``, or a verdict's grade."""
        self._sections.append((kind, [f"<h2>{_text(title)}</h2>"]))

    def paragraph(self, text: str) -> None:
        self._add(f"<p>{_text(text)}</p>")

    def items(self, lines: Iterable[str]) -> None:
        self._add(f"<ul>{''.join(f'<li>{_text(line)}</li>' for line in lines)}</ul>")

    def table(self, header: Sequence[object], rows: Iterable[Sequence[object]]) -> None:
        lines = [[f"<th>{_text(cell)}</th>" for cell in header]]
        lines += [[f"<td>{_text(cell)}</td>" for cell in row] for row in rows]
        self._add("<table>" + "".join(f"<tr>{''.join(line)}</tr>" for line in lines) + "</table>")

    @contextlib.contextmanager
    def figure(self, description: str, width: float = 5.5, height: float = 3.4) -> Iterator[Figure]:
        with matplotlib.rc_context(_PLOT_STYLE), warnings.catch_warnings():
            warnings.filterwarnings(
                "ignore", "Glyph|constrained_layout"
            )  # the browser draws the text; names can be long
            yield (figure := Figure((width, height), layout="constrained"))
            figure.savefig(drawn := io.BytesIO(), format="svg", metadata={"Date": None})
        # Control characters from a name would make the picture invalid XML.
        clean = drawn.getvalue().translate(None, bytes(set(range(32)) - {9, 10, 13}))
        self._add(
            f'<img alt="{_text(description)}" src="data:image/svg+xml;base64,{base64.b64encode(clean).decode()}">'
        )

    def save(self, path: str | os.PathLike[str]) -> None:
        policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
        body = "\n".join(f'<section class="{kind}">{"".join(parts)}</section>' for kind, parts in self._sections)
        html = (
            f'<!doctype html><html lang="en"><head><meta charset="utf-8">{GENERATOR}'
            f'<meta http-equiv="Content-Security-Policy" content="{policy}">'
            f'<meta name="viewport" content="width=device-width,initial-scale=1"><title>{_text(self._title)}</title>'
            f"<style>{_STYLE}</style></head><body><h1>{_text(self._title)}</h1><main>\n{body}\n</main></body></html>\n"
        )
        write_atomically(path, html.encode())

    def _add(self, html: str) -> None:
        self._sections[-1][1].append(html)


def _text(value: object) -> str:
    return escape(printable(str(value)))
