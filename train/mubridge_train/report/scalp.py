"""The report's maps of the head."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.patches import Circle

from mubridge_edge.board.specs import BOARDS, NO_BOARD, pin_name
from mubridge_edge.control.controller import IDLE
from mubridge_edge.control.metadata import Metadata
from mubridge_train.pipeline.trainer import Trained
from mubridge_train.recordings.places import positions
from mubridge_train.recordings.runs import SKIP_S, cut_epochs
from mubridge_train.report.page import Page
from mubridge_train.report.summary import final_search


def flat(name: str) -> np.ndarray:
    """Seen from above with the nose up, by angle from Cz; the ring through Fpz and T7 has a radius of about 0.9."""
    places = positions()
    centre, up = (places["T7"] + places["T8"]) / 2, places["Cz"] - (places["T7"] + places["T8"]) / 2
    up, ray = up / np.linalg.norm(up), (places[name] - centre) / np.linalg.norm(places[name] - centre)
    across = np.array([ray[0], ray @ np.cross(up, [1, 0, 0])])
    return across / (np.linalg.norm(across) + 1e-9) * np.arccos(np.clip(ray @ up, -1, 1)) / (np.pi / 2) * 0.9


def add_electrodes(page: Page, metadata: Metadata) -> None:
    page.section("Electrodes and pins")
    wired, reliance = BOARDS[metadata.board] is not NO_BOARD, metadata.provenance.get("reliance", {})
    with page.figure("Scalp map of the kept electrodes", 5.5, 4.2) as figure:
        axes = _head(figure.add_subplot())
        for name in set(metadata.selection.get("candidates", [])) & positions().keys() - set(metadata.channels):
            axes.plot(*flat(name), ".", color="#ccc")
        for i, name in enumerate(metadata.channels):
            if name in positions():
                style = {"boxstyle": "circle,pad=0.15", "facecolor": "#cfe6f7", "edgecolor": "#0072b2"}
                text = f"{name}\n{i + 1}" if wired else name
                axes.text(*flat(name), text, ha="center", va="center", size=7.5 if wired else 5, bbox=style)
    if wired:
        shares = [f" ({reliance[name]:.0%})" if name in reliance else "" for name in metadata.channels]
        page.paragraph(", ".join(f"{pin_name(i)} {name}{shares[i]}" for i, name in enumerate(metadata.channels)) + ".")
        page.paragraph("Reference on SRB, ground on BIAS. In brackets: how much the model relies on each.")


def add_patterns(page: Page, trained: Trained) -> None:
    metadata, decoder = trained.metadata, trained.fit.decoder
    page.section("Spatial patterns", "wide")
    epochs, labels, _ = cut_epochs(trained.runs, metadata.channels, metadata.sample_rate, with_idle=True)
    bands, start = decoder.bands(), round(SKIP_S * metadata.sample_rate)
    filtered = bands[0].apply(epochs, metadata.sample_rate)[..., start:]
    level_db = 10 * np.log10(filtered.var(2) + 1e-12)
    base_db = level_db[labels == IDLE].mean(0) if IDLE in labels else level_db.mean(0)
    maps = [
        (f"{n}, dB", metadata.channels, level_db[labels == n].mean(0) - base_db)
        for n in metadata.commands
        if n in labels
    ]
    text = f"Power from {bands[0].low_hz:.3g} to {bands[0].high_hz:.3g} Hz during each command, against rest. "
    text += "Imagining one hand should lower it (blue) over the opposite side."
    filters = getattr(decoder, "filters_", None)
    if filters is not None and np.shape(filters)[-2] == len(metadata.channels):
        first = np.reshape(filters, (-1, *np.shape(filters)[-2:]))[0]
        patterns = np.einsum("tis,tjs->ij", filtered, filtered) @ first  # what each filter sees, not how it weighs
        maps += [(f"CSP {i + 1}", metadata.channels, row / np.abs(row).max()) for i, row in enumerate(patterns.T[:6])]
        text += " Then the scalp pattern of each CSP filter."
    final = final_search(metadata)
    if final.weights:
        names = [metadata.selection["candidates"][i] for i in final.ranking]
        maps.append((f"{metadata.selection['selector']} weights", tuple(names), np.array(final.weights)))
        text += " Last, the weights that ranked the channels."
    page.paragraph(text)
    columns, rows = 4, -(-len(maps) // 4)
    with page.figure("Scalp patterns", 11, 2.3 * rows) as figure:
        for number, (title, channels, values) in enumerate(maps, 1):
            _values(figure, figure.add_subplot(rows, columns, number), title, channels, values)


def _values(figure: Any, axes: Any, title: str, channels: Sequence[str], values: np.ndarray) -> None:
    """Dots, not a smooth map: a few electrodes say nothing about the scalp between them."""
    known = [i for i, name in enumerate(channels) if name in positions()]
    limit = np.abs(values).max() + 1e-12
    scale = {"cmap": "viridis"} if title.endswith("weights") else {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit}
    if known:
        x, y = np.array([flat(channels[i]) for i in known]).T
        dots = _head(axes).scatter(x, y, 110 if len(known) <= 16 else 55, values[known], edgecolors="#777", **scale)
        figure.colorbar(dots, ax=axes, shrink=0.7)
    else:
        axes.bar(range(1, len(values) + 1), values)
    axes.set_title(title)


def _head(axes: Any) -> Any:
    axes.add_patch(Circle((0, 0), 1, fill=False, color="#555"))
    axes.plot([-0.1, 0, 0.1], [0.995, 1.1, 0.995], color="#555", linewidth=1)
    axes.set(xlim=(-1.15, 1.15), ylim=(-1.1, 1.15), aspect="equal")
    axes.axis("off")
    return axes
