"""When samples were taken, from time stamps that tell when they arrived.

A sample can arrive late, but not early. After a delay the samples that were held up come at once
and the stream catches up; after a loss it never does. So the stamps to trust are those that no
later sample shows to be late, and the samples between them are spaced evenly.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import grey_opening

_CLOCK_ERROR = 0.01  # a stream that gains on its rate faster than this is catching up
_LUMP_PACE = 0.5  # of the period; samples that arrive closer together were held up
_LARGEST_DRIFT = 1.1  # a period that much longer than the nominal one is another rate
_SLOW_SPELL_S = 5.0  # a slight lateness that passes within this time is delay as well
_STRAY_S = 0.1  # a stamp so far from both of its neighbours is wrong
_RESET_S = 2.0  # a longer step backwards is a clock that was set, and not jitter
_SURE_LOSS_S = (0.03, 0.2)  # the shortest loss that is believed, with the best and the worst stamps
_LOSS_IN_SPREADS = 20  # between those, in units of the scatter of the trusted stamps
_JITTER_IN_SPREADS = 6  # the width of the jitter, in its standard deviations
_SECOND_DIFFERENCE_MEDIAN = 1.65  # of its size, for Gaussian noise of deviation 1


@dataclass(frozen=True)
class Timing:
    """The timing of a stream.

    Parameters
    ----------
    taken_s : ndarray, shape (samples,)
        When each sample was taken, on the clock of the stamps. It never decreases.
    lost_s : ndarray, shape (samples,)
        The time that is missing just before each sample; nearly always 0.
    latest_s : float
        The longest time by which a sample arrived late.
    n_resets : int
        How often the clock was set back.
    """

    taken_s: np.ndarray
    lost_s: np.ndarray
    latest_s: float
    n_resets: int


def sample_timing(stamps_s: np.ndarray, rate_hz: float) -> Timing:
    """Tell late delivery, jitter and drift from loss.

    Parameters
    ----------
    stamps_s : ndarray, shape (samples,)
        The finite time stamp of each sample; at least one.
    rate_hz : float
        The nominal rate. The true one may differ.

    Returns
    -------
    Timing
        The samples' own times, and what is missing between them.
    """
    stamps_s = _without_strays(stamps_s)
    resets = np.flatnonzero(np.diff(stamps_s) < -_RESET_S) + 1
    parts = [_unbroken(part, 1 / rate_hz) for part in np.split(stamps_s, resets)]
    taken_s = np.concatenate([taken_s for taken_s, _ in parts])
    lost_s = np.concatenate([lost_s for _, lost_s in parts])
    latest_s = float((stamps_s - taken_s).max())
    return Timing(np.maximum.accumulate(taken_s), lost_s, latest_s, len(resets))


def _without_strays(stamps_s: np.ndarray) -> np.ndarray:
    if len(stamps_s) < 3:
        return stamps_s
    middle_s = np.median([stamps_s[:-2], stamps_s[1:-1], stamps_s[2:]], axis=0)
    middle_s = np.r_[stamps_s[0], middle_s, max(stamps_s[-2:])]
    return np.where(np.abs(stamps_s - middle_s) > _STRAY_S, middle_s, stamps_s)


def _unbroken(stamps_s: np.ndarray, nominal_s: float) -> tuple[np.ndarray, np.ndarray]:
    """The time of each sample and the time lost before it, under a clock that is not set back."""
    rows = np.arange(len(stamps_s))
    lost_s = np.zeros(len(stamps_s))
    if len(stamps_s) < 3 or stamps_s[-1] <= stamps_s[0]:
        return stamps_s[0] + rows * nominal_s, lost_s
    period_s, spread_s = _period_and_spread(stamps_s, nominal_s)
    # Frequent small losses lengthen the period that is measured.
    pace_s = min(period_s, nominal_s) if period_s < _LARGEST_DRIFT * nominal_s else period_s
    trusted = _on_time(stamps_s, pace_s * (1 - _CLOCK_ERROR))
    if len(trusted) > 1 and trusted[-1] - trusted[-2] > 1:  # the file may end before it has caught up
        trusted = trusted[:-1]

    start_s = stamps_s[trusted] - trusted * period_s  # of the stream, going by each trusted stamp
    offset_s = np.interp(rows, trusted, start_s)
    steps_s = np.diff(start_s)
    sure_s = np.clip(_LOSS_IN_SPREADS * spread_s, *_SURE_LOSS_S)
    for step in np.flatnonzero(steps_s > 2 * period_s):
        before, after = trusted[step : step + 2]
        resumed = before + 1 + np.diff(stamps_s[before : after + 1]).argmax()
        offset_s[before:resumed] = start_s[step]
        offset_s[resumed:after] = start_s[step + 1]
        if steps_s[step] > sure_s:
            lost_s[resumed] = steps_s[step]
    offset_s = _without_bumps(offset_s, min(round(_SLOW_SPELL_S / period_s), len(rows)))
    earliest_s = offset_s + rows * period_s
    return earliest_s + _jitter_centre_s(stamps_s, earliest_s), lost_s


def _without_bumps(values: np.ndarray, width: int) -> np.ndarray:
    """Rises that fall again within so many values are levelled. Steps and slopes stay."""
    opened = grey_opening(np.pad(values, width, "edge"), size=width | 1)
    return opened[width : width + len(values)]


def _on_time(stamps_s: np.ndarray, pace_s: float) -> np.ndarray:
    """The rows after which samples never come faster, on average, than one in ``pace_s``."""
    lateness_s = stamps_s - np.arange(len(stamps_s)) * pace_s
    least_to_come_s = np.minimum.accumulate(lateness_s[::-1])[::-1]
    return np.flatnonzero(lateness_s <= least_to_come_s)


def _period_and_spread(stamps_s: np.ndarray, nominal_s: float) -> tuple[float, float]:
    """The usual time from sample to sample, and how far stamps a second apart stray from it."""
    mean_s = float(stamps_s[-1] - stamps_s[0]) / (len(stamps_s) - 1)
    rows = _on_time(stamps_s, _LUMP_PACE * min(mean_s, nominal_s))
    _, first_of_each_second = np.unique(np.floor(rows * nominal_s), return_index=True)
    rows = rows[first_of_each_second]
    if len(rows) < 4:  # too few for a median to pass over a loss
        return min(mean_s, nominal_s), np.inf
    spans_s = np.diff(stamps_s[rows])
    period_s = float(np.median(spans_s / np.diff(rows)))
    return period_s, float(np.median(np.abs(spans_s - np.diff(rows) * period_s)))


def _jitter_centre_s(stamps_s: np.ndarray, earliest_s: np.ndarray) -> float:
    """Jitter from one sample to the next goes both ways, so the earliest stamps are too early."""
    jitter_s = np.median(np.abs(np.diff(stamps_s, 2))) / _SECOND_DIFFERENCE_MEDIAN
    late_s = stamps_s - earliest_s
    within = late_s[np.abs(late_s) <= _JITTER_IN_SPREADS * jitter_s]
    return float(np.median(within)) if len(within) else 0.0
