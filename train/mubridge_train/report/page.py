"""Self-contained HTML pages. Whatever goes in as text stays text."""

from __future__ import annotations

import base64
import contextlib
import io
import os
import warnings
from collections.abc import Iterable, Iterator, Sequence
from html import escape
from typing import NamedTuple

import matplotlib
from matplotlib.figure import Figure

from mubridge_edge.text import printable
from mubridge_export.files import write_atomically
from mubridge_export.model_files import REPORT_MARK

GENERATOR = REPORT_MARK.decode()
# Distinct to colour-blind eyes too.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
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
_PLOT_STYLE = {
    "text.parse_math": False,  # a $ in a name is a dollar sign
    "svg.fonttype": "none",
    "svg.hashsalt": "mubridge",
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
}
_CONTENT_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_INVALID_IN_XML = bytes(code for code in range(32) if code not in b"\t\n\r")


class _Section(NamedTuple):
    kind: str
    parts: list[str]  # of HTML


class Page:
    """An HTML page that needs no other file and runs no script.

    Start a `section`, add text, tables and figures to it, and `save` the page. All text is escaped.

    Parameters
    ----------
    title : str
        The page's title and heading.
    """

    def __init__(self, title: str) -> None:
        self._title = title
        self._sections: list[_Section] = []

    def section(self, title: str, kind: str = "") -> None:
        """Start a section, which takes whatever is added next.

        Parameters
        ----------
        title : str
            Its heading.
        kind : str, optional
            ``wide`` for the page's whole width, or the grade of a `verdict` for a coloured box.
            By default it takes one column.
        """
        self._sections.append(_Section(kind, [_element("h2", title)]))

    def paragraph(self, text: str) -> None:
        """Add a paragraph.

        Parameters
        ----------
        text : str
            Plain text.
        """
        self._add(_element("p", text))

    def items(self, lines: Iterable[str]) -> None:
        """Add a bulleted list.

        Parameters
        ----------
        lines : iterable of str
            Plain text for each item.
        """
        items = "".join(_element("li", line) for line in lines)
        self._add(f"<ul>{items}</ul>")

    def table(self, header: Sequence[object], rows: Iterable[Sequence[object]]) -> None:
        """Add a table.

        Parameters
        ----------
        header : sequence
            The heading of each column.
        rows : iterable of sequence
            The cells, each shown by `str`.
        """
        body = "".join(_table_row("td", row) for row in rows)
        self._add(f"<table>{_table_row('th', header)}{body}</table>")

    @contextlib.contextmanager
    def figure(self, description: str, width: float = 5.5, height: float = 3.4) -> Iterator[Figure]:
        """Give a figure to draw on in a ``with`` block, and add it as SVG when the block ends.

        Parameters
        ----------
        description : str
            What it shows, for a reader who cannot see it.
        width, height : float
            In inches. The default suits one column; a wide section takes a width of 11.

        Yields
        ------
        matplotlib.figure.Figure
            Empty, and in the page's style.
        """
        drawn = io.BytesIO()
        with matplotlib.rc_context(_PLOT_STYLE), warnings.catch_warnings():
            # The browser draws the text, with its own fonts, and names can be too long to lay out.
            warnings.filterwarnings("ignore", "Glyph|constrained_layout")
            figure = Figure((width, height), layout="constrained")
            yield figure
            figure.savefig(drawn, format="svg", metadata={"Date": None})
        svg = drawn.getvalue().translate(None, _INVALID_IN_XML)  # a name may hold such characters
        source = f"data:image/svg+xml;base64,{base64.b64encode(svg).decode()}"
        self._add(f'<img alt="{_text(description)}" src="{source}">')

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the page.

        Parameters
        ----------
        path : path-like
            The file, which is replaced in one step.
        """
        title = _text(self._title)
        sections = "\n".join(f'<section class="{kind}">{"".join(parts)}</section>' for kind, parts in self._sections)
        html = (
            f'<!doctype html><html lang="en"><head><meta charset="utf-8">{GENERATOR}'
            f'<meta http-equiv="Content-Security-Policy" content="{_CONTENT_POLICY}">'
            '<meta name="viewport" content="width=device-width,initial-scale=1">'
            f"<title>{title}</title><style>{_STYLE}</style></head>"
            f"<body><h1>{title}</h1><main>\n{sections}\n</main></body></html>\n"
        )
        write_atomically(path, html.encode())

    def _add(self, html: str) -> None:
        self._sections[-1].parts.append(html)


def class_colours(names: Sequence[str]) -> dict[str, str]:
    """Give each command the colour that it has in every figure.

    Parameters
    ----------
    names : sequence of str
        The model's commands, in its order.

    Returns
    -------
    dict
        One of `COLOURS` for each name. They repeat if there are more names than colours.
    """
    return {name: COLOURS[i % len(COLOURS)] for i, name in enumerate(names)}


def _table_row(tag: str, cells: Sequence[object]) -> str:
    return "<tr>" + "".join(_element(tag, cell) for cell in cells) + "</tr>"


def _element(tag: str, content: object) -> str:
    return f"<{tag}>{_text(content)}</{tag}>"


def _text(value: object) -> str:
    return escape(printable(str(value)))
