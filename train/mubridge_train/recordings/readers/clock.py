"""What the time column of a plain table says."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pandas

from mubridge_train.recordings.readers.epochs import joined_epochs
from mubridge_train.recordings.readers.options import MAX_RATE_HZ, MIN_RATE_HZ, Contents

TIME = re.compile(r"(t|time|times|time[ _]?stamps?|seconds|secs?)([ _]*[(\[]?(?P<unit>s|sec|ms)[)\]]?)?", re.I)
GAP_S = 0.1


def with_clock(contents: Contents, times: np.ndarray, title: str) -> Contents:
    """A time column gives the rate if it is even. One that repeats itself marks epochs, as MNE's data frames have."""
    restarts = np.flatnonzero(times[1:] == times[0]) + 1
    size = int(restarts[0]) if len(restarts) else len(times)
    repeats = 1 < size < len(times) and np.array_equal(times, np.resize(times[:size], len(times)))
    _apply(contents, times[:size] if repeats else times, title)
    if not (repeats and contents.rate_hz and contents.labels is not None and contents.times_s is not None):
        return contents
    whole = len(times) // size * size
    labels = contents.labels[:whole].reshape(-1, size)
    if (labels != labels[:, :1]).any():  # runs end to end, not trials
        return contents
    epochs = contents.samples[:, :whole].reshape(len(contents.samples), -1, size).swapaxes(0, 1)
    joined = joined_epochs(epochs, (), contents.rate_hz, "", labels[:, 0], max(-float(contents.times_s[0]), 0.0))
    joined.channels, joined.unit, joined.warnings = (
        contents.channels,
        contents.unit,
        contents.warnings + joined.warnings,
    )
    return joined


def dated_seconds(cells: Sequence[str]) -> np.ndarray | None:
    """Seconds for ISO dates and times. The first rows are enough to contradict a rate."""
    stamps = pandas.to_datetime(pandas.Series(cells), format="ISO8601", errors="coerce", utc=True).dropna()
    return (stamps - stamps.iloc[0]).dt.total_seconds().to_numpy() if len(stamps) > max(len(cells) - 2, 9) else None


def _apply(contents: Contents, times: np.ndarray, title: str) -> None:
    """The column's name or its step must leave one possible unit."""
    step, match = (times[-1] - times[0]) / max(len(times) - 1, 1), TIME.fullmatch(title)
    unit = (match["unit"] or "").lower() if match else ""
    scales = [1e-3] if unit == "ms" else [1.0] if unit else [1.0, 1e-3] * int(step != 1)  # steps of 1 may count samples
    scales = [scale for scale in scales if MIN_RATE_HZ * step * scale <= 1 <= MAX_RATE_HZ * step * scale]
    if len(scales) == 1:
        contents.times_s, rate_hz = times * scales[0], 1 / (step * scales[0])
        if np.abs(times - times[0] - step * np.arange(len(times))).max() < step:
            near = abs(rate_hz - round(rate_hz)) < rate_hz / len(times)
            contents.rate_hz = float(round(rate_hz)) if near else rate_hz
        elif gaps := int((np.diff(contents.times_s) > GAP_S).sum()):
            contents.warnings.append(f"The time column jumps by over {GAP_S:g} s {gaps} times.")
