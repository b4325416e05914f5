"""The report's maps of the head."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from mubridge_edge.board.specs import BOARDS, NO_BOARD, pin_name
from mubridge_edge.control.controller import IDLE
from mubridge_edge.control.metadata import Metadata
from mubridge_edge.control.records import Certainty
from mubridge_train.pipeline.trainer import Trained
from mubridge_train.recordings.places import positions
from mubridge_train.recordings.runs import SKIP_S, cut_epochs
from mubridge_train.report.page import Page
from mubridge_train.report.summary import certainty_lines, final_search

_RIGHT_ANGLE_RADIUS = 0.9  # where a point 90 degrees from Cz is drawn; the head's outline is at 1
_MAPS_IN_A_ROW = 4
_MOST_PATTERNS = 6
_LABEL_BOX = {"boxstyle": "circle,pad=0.15", "facecolor": "#cfe6f7", "edgecolor": "#0072b2"}


class _Map(NamedTuple):
    """One value for each channel. With a limit, the colour scale runs from minus that to that."""

    title: str
    channels: Sequence[str]
    values: np.ndarray
    limit: float | None = None


def flat(name: str) -> np.ndarray:
    """Place an electrode on a head that is seen from above, with the nose up.

    Its distance from the centre is proportional to its angle from Cz. The ring through Fpz and T7
    has a radius of about 0.9.

    Parameters
    ----------
    name : str
        An electrode that `positions` knows.

    Returns
    -------
    ndarray, shape (2,)
        How far it is to the right, and to the front.
    """
    places = positions()
    centre = (places["T7"] + places["T8"]) / 2
    up = _unit(places["Cz"] - centre)
    ray = _unit(places[name] - centre)
    forward = np.cross(up, [1, 0, 0])
    across = np.array([ray[0], ray @ forward])
    direction = across / (np.linalg.norm(across) + 1e-9)  # Cz itself has none
    angle = np.arccos(np.clip(ray @ up, -1, 1))
    return direction * angle / (np.pi / 2) * _RIGHT_ANGLE_RADIUS


def add_electrodes(page: Page, metadata: Metadata) -> None:
    """Add a map of the model's electrodes, with the pin that each is wired to.

    Parameters
    ----------
    page : Page
        Gets a new section.
    metadata : Metadata
        Of the model. Candidates that were not kept are drawn as grey dots.
    """
    wired = BOARDS[metadata.board] is not NO_BOARD
    candidates = set(metadata.selection.get("candidates", []))
    unused = positions().keys() - set(metadata.channels)
    page.section("Electrodes and pins")
    with page.figure("Scalp map of the kept electrodes", 5.5, 4.2) as figure:
        axes = figure.add_subplot()
        _draw_head(axes)
        for name in sorted(candidates & unused):
            axes.plot(*flat(name), ".", color="#ccc")
        for pin, name in enumerate(metadata.channels, 1):
            if name in positions():
                text = f"{name}\n{pin}" if wired else name
                size = 7.5 if wired else 5
                x, y = flat(name)
                axes.text(x, y, text, ha="center", va="center", size=size, bbox=_LABEL_BOX)
    if wired:
        page.paragraph(_wiring(metadata))
        page.paragraph("Reference on SRB, ground on BIAS. In brackets: how much the model relies on each.")


def add_certainty(page: Page, metadata: Metadata) -> None:
    """Add a map of how often each electrode was chosen, if the channels were searched for.

    Parameters
    ----------
    page : Page
        Gets a new section.
    metadata : Metadata
        Of the model.
    """
    certainty = metadata.selection.get("certainty")
    if not certainty:
        return
    page.section("How sure the choice of electrodes is")
    placed = [name for name in metadata.selection["candidates"] if name in positions()]
    if placed:
        with page.figure("Scalp map of how often each electrode was chosen", 5.5, 4.2) as figure:
            _draw_counts(figure, placed, certainty, metadata.channels)
        page.paragraph(
            "The searches left out each run in turn and tried other seeds, or took random halves of a pool. "
            "They share trials, so they agree more than new recordings would. The kept electrodes are ringed."
        )
    for line in certainty_lines(metadata):
        page.paragraph(line)


def add_patterns(page: Page, trained: Trained) -> None:
    """Add maps of each command's power, of any CSP patterns, and of any selector's weights.

    Parameters
    ----------
    page : Page
        Gets a new section.
    trained : Trained
        A model that was trained on cued runs.
    """
    metadata = trained.metadata
    decoder = trained.fit.decoder
    rate_hz = metadata.sample_rate
    band = decoder.bands()[0]
    epochs, labels, _ = cut_epochs(trained.runs, metadata.channels, rate_hz, with_idle=True)
    filtered = band.apply(epochs, rate_hz)[..., round(SKIP_S * rate_hz) :]

    maps = _power_maps(metadata, filtered, labels)
    sentences = [
        f"Power from {band.low_hz:.3g} to {band.high_hz:.3g} Hz during each command, against rest, on one scale.",
        "Imagining one hand should lower it (blue) over the opposite side.",
    ]
    filters = decoder.spatial_filters()
    if filters is not None and np.shape(filters)[-2] == len(metadata.channels):
        maps += _pattern_maps(metadata.channels, filtered, filters)
        sentences.append("Then the scalp pattern of each CSP filter.")
    search = final_search(metadata)
    if search.weights:
        title = f"{metadata.selection['selector']} weights"
        names = [metadata.selection["candidates"][i] for i in search.ranking]
        maps.append(_Map(title, names, np.array(search.weights)))
        sentences.append("Last, the weights that ranked the channels.")

    page.section("Spatial patterns", "wide")
    page.paragraph(" ".join(sentences))
    rows = math.ceil(len(maps) / _MAPS_IN_A_ROW)
    with page.figure("Scalp patterns", 11, 2.3 * rows) as figure:
        for number, scalp_map in enumerate(maps, 1):
            _draw_map(figure, figure.add_subplot(rows, _MAPS_IN_A_ROW, number), scalp_map)


def _unit(vector: np.ndarray) -> np.ndarray:
    return vector / np.linalg.norm(vector)


def _wiring(metadata: Metadata) -> str:
    """Each pin with its electrode, and that electrode's share of the model's response."""
    reliance = metadata.provenance.get("reliance", {})
    pins = []
    for index, name in enumerate(metadata.channels):
        share = f" ({reliance[name]:.0%})" if name in reliance else ""
        pins.append(f"{pin_name(index)} {name}{share}")
    return ", ".join(pins) + "."


def _power_maps(metadata: Metadata, filtered: np.ndarray, labels: np.ndarray) -> list[_Map]:
    """Each command's level against rest or, without rest, against the mean of all trials."""
    level_db = 10 * np.log10(filtered.var(2) + 1e-12)
    base_db = level_db[labels == IDLE].mean(0) if IDLE in labels else level_db.mean(0)
    changes_db = {name: level_db[labels == name].mean(0) - base_db for name in metadata.commands if name in labels}
    limit_db = max(float(np.abs(change).max()) for change in changes_db.values()) + 1e-12  # one scale for all
    return [_Map(f"{name}, dB", metadata.channels, change, limit_db) for name, change in changes_db.items()]


def _pattern_maps(channels: Sequence[str], filtered: np.ndarray, filters: np.ndarray) -> list[_Map]:
    """What each filter of the first band sees on the scalp, which is not how it weighs channels."""
    first_band = np.reshape(filters, (-1, *np.shape(filters)[-2:]))[0]
    covariance = np.einsum("tis,tjs->ij", filtered, filtered)
    patterns = (covariance @ first_band).T[:_MOST_PATTERNS]
    return [
        _Map(f"CSP {number}", channels, pattern / np.abs(pattern).max(), 1.0)
        for number, pattern in enumerate(patterns, 1)
    ]


def _draw_map(figure: Figure, axes: Axes, scalp_map: _Map) -> None:
    """Dots, not a smooth map: a few electrodes say nothing about the scalp between them."""
    title, channels, values, limit = scalp_map
    placed = [i for i, name in enumerate(channels) if name in positions()]
    if placed:
        scale = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit} if limit else {"cmap": "viridis"}
        x, y = np.array([flat(channels[i]) for i in placed]).T
        area = 110 if len(placed) <= 16 else 55
        _draw_head(axes)
        dots = axes.scatter(x, y, area, values[placed], edgecolors="#777", **scale)
        figure.colorbar(dots, ax=axes, shrink=0.7)
    else:
        axes.bar(range(1, len(values) + 1), values)
    axes.set_title(title)


def _draw_counts(figure: Figure, names: Sequence[str], certainty: Certainty, kept: Sequence[str]) -> None:
    counts = [certainty["chosen"].get(name, 0) for name in names]
    most = certainty["searches"]
    x, y = np.array([flat(name) for name in names]).T
    rings = ["#000" if name in kept else "#ccc" for name in names]
    axes = figure.add_subplot()
    _draw_head(axes)
    dots = axes.scatter(x, y, 330, counts, cmap="Blues", vmin=0, vmax=most, edgecolors=rings, clip_on=False)
    for name, count, *place in zip(names, counts, x, y, strict=True):
        if count:
            colour = "#fff" if count > most / 2 else "#000"
            axes.text(place[0], place[1], f"{name}\n{count}", ha="center", va="center", size=6, color=colour)
    figure.colorbar(dots, ax=axes, shrink=0.7, ticks=range(most + 1), label=f"searches, of {most}")


def _draw_head(axes: Axes) -> None:
    axes.add_patch(Circle((0, 0), 1, fill=False, color="#555"))
    axes.plot([-0.1, 0, 0.1], [0.995, 1.1, 0.995], color="#555", linewidth=1)  # the nose
    axes.set(xlim=(-1.15, 1.15), ylim=(-1.1, 1.15), aspect="equal")
    axes.axis("off")
