"""What the time column of a plain table says."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
import pandas

from mubridge_train.recordings.readers.epochs import joined_epochs
from mubridge_train.recordings.readers.options import MAX_RATE_HZ, MIN_RATE_HZ, Contents

# The title of a time column, such as "Timestamp" or "time (ms)".
TIME = re.compile(
    r"(t|time|times|time[ _]?stamps?|seconds|secs?)([ _]*[(\[]?(?P<unit>s|sec|ms)[)\]]?)?",
    re.IGNORECASE,
)
GAP_S = 0.1  # a longer step in the time column is warned about
_FEWEST_DATES = 10


def with_clock(contents: Contents, times: np.ndarray, title: str) -> Contents:
    """Take from a time column the rate, and whether the table holds epochs.

    The column gives the rate if it is evenly spaced. One that repeats itself, with one label for
    each repeat, marks epochs, as in MNE's data frames.

    Parameters
    ----------
    contents : Contents
        The table. Its rate, time stamps and warnings are filled in.
    times : ndarray, shape (samples,)
        The column, in seconds or milliseconds.
    title : str
        The column's title, which may give the unit.

    Returns
    -------
    Contents
        ``contents`` itself, or its epochs joined end to end.
    """
    period = _repeat_length(times)
    if period is None:
        _read_clock(contents, times, title)
        return contents
    _read_clock(contents, times[:period], title)
    return _as_epochs(contents, period, len(times) // period) or contents


def dated_seconds(cells: Sequence[str]) -> np.ndarray | None:
    """Read a column of ISO 8601 dates and times.

    Parameters
    ----------
    cells : sequence of str
        The column's first rows, which are enough to contradict a rate.

    Returns
    -------
    ndarray or None
        Seconds since the first. None if there are under ten dates, or several cells are not dates.
    """
    stamps = pandas.to_datetime(pandas.Series(cells), format="ISO8601", errors="coerce", utc=True).dropna()
    if len(stamps) < max(len(cells) - 1, _FEWEST_DATES):
        return None
    return (stamps - stamps.iloc[0]).dt.total_seconds().to_numpy()


def gap_warnings(times_s: np.ndarray) -> list[str]:
    """Warn of the steps in a time column that are longer than `GAP_S`.

    Parameters
    ----------
    times_s : ndarray, shape (samples,)
        The column.

    Returns
    -------
    list of str
        One sentence for the user, or none.
    """
    gaps = int((np.diff(times_s) > GAP_S).sum())
    return [f"The time column jumps by over {GAP_S:g} s {gaps} times."] if gaps else []


def _repeat_length(times: np.ndarray) -> int | None:
    """The number of rows after which the column starts over with the same values, if it does."""
    restarts = np.flatnonzero(times[1:] == times[0]) + 1
    if not len(restarts):
        return None
    period = int(restarts[0])
    if period > 1 and np.array_equal(times, np.resize(times[:period], len(times))):
        return period
    return None


def _as_epochs(contents: Contents, period: int, n_epochs: int) -> Contents | None:
    """The repeats as joined epochs, or None if they cannot be trials."""
    if not contents.rate_hz or contents.labels is None or contents.times_s is None:
        return None
    whole = n_epochs * period
    labels = contents.labels[:whole].reshape(-1, period)
    if (labels != labels[:, :1]).any():  # runs end to end, not trials
        return None
    epochs = contents.samples[:, :whole].reshape(len(contents.samples), -1, period).swapaxes(0, 1)
    cue_s = max(-float(contents.times_s[0]), 0.0)  # the cue is at time 0
    joined = joined_epochs(epochs, (), contents.rate_hz, "", labels[:, 0], cue_s)
    # The table may lack names and a unit, which `joined_epochs` cannot be told.
    joined.channels = contents.channels
    joined.unit = contents.unit
    joined.warnings = contents.warnings + joined.warnings
    return joined


def _read_clock(contents: Contents, times: np.ndarray, title: str) -> None:
    """Fill in the time stamps if their unit is certain, and the rate if they are even too."""
    step = (times[-1] - times[0]) / max(len(times) - 1, 1)
    seconds_per_unit = _seconds_per_unit(title, step)
    if seconds_per_unit is None:
        return
    contents.times_s = times * seconds_per_unit
    deviation = np.abs(times - times[0] - step * np.arange(len(times))).max()
    if deviation < step:
        rate_hz = 1 / (step * seconds_per_unit)
        # A whole rate is taken if it moves the last sample by less than one step.
        nearly_whole = abs(rate_hz - round(rate_hz)) < rate_hz / len(times)
        contents.rate_hz = float(round(rate_hz)) if nearly_whole else rate_hz
        return
    contents.warnings += gap_warnings(contents.times_s)


def _seconds_per_unit(title: str, step: float) -> float | None:
    """The column's title or its step must leave one unit that gives a possible rate."""
    match = TIME.fullmatch(title)
    unit = (match["unit"] or "").lower() if match else ""
    if unit == "ms":
        candidates = [1e-3]
    elif unit:
        candidates = [1.0]
    elif step == 1:  # the column may count samples
        candidates = []
    else:
        candidates = [1.0, 1e-3]
    possible = [scale for scale in candidates if MIN_RATE_HZ * step * scale <= 1 <= MAX_RATE_HZ * step * scale]
    return possible[0] if len(possible) == 1 else None
