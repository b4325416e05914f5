"""What the counts of a self-paced score mean for a wearer. The device works them out without SciPy."""

from __future__ import annotations

import math

RETRY_PAUSE_S = 3.0  # after a try that failed; about what the controller needs after one that did not
_Z = 1.96  # for 95%


def rate_interval(count: int, minutes: float) -> list[float] | None:
    """Give the 95% interval of a Poisson rate, by Byar's approximation.

    Parameters
    ----------
    count : int
        How many events there were.
    minutes : float
        In how much time.

    Returns
    -------
    list of float or None
        The lowest and the highest rate a minute; None if there was no time.
    """
    if not minutes:
        return None
    low = _bound(count, -_Z) if count else 0.0
    return [low / minutes, _bound(count + 1, _Z) / minutes]


def chance_hit_rate(false_per_minute: float, try_s: float, n_commands: int) -> float:
    """Give the hits of a controller that fires at random.

    Parameters
    ----------
    false_per_minute : float
        How often it fires.
    try_s : float
        The time in which a command counts as the answer to a cue.
    n_commands : int
        How many it chooses from.

    Returns
    -------
    float
        A share of the cues.
    """
    return (1 - math.exp(-false_per_minute * try_s / 60)) / n_commands


def seconds_to_grip(hit_rate: float, mean_delay_s: float, try_s: float) -> float:
    """Give the expected time from a first try to a hit, if tries are independent.

    Parameters
    ----------
    hit_rate : float
        Above 0.
    mean_delay_s : float
        Of the try that works.
    try_s : float
        How long one that fails lasts. `RETRY_PAUSE_S` follows it.

    Returns
    -------
    float
        Seconds.
    """
    failures = (1 - hit_rate) / hit_rate
    return failures * (try_s + RETRY_PAUSE_S) + mean_delay_s


def _bound(count: int, z: float) -> float:
    return count * (1 - 1 / (9 * count) + z / (3 * math.sqrt(count))) ** 3
