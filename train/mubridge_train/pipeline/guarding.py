"""The device's guard, run over a calibration, so that training leaves out what the device would refuse."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mubridge_edge.board.hops import Hop
from mubridge_edge.board.specs import UV_PER_COUNT, Board
from mubridge_edge.control.guard import Fault, GuardSettings, SignalGuard
from mubridge_train.recordings.runs import Run
from mubridge_train.scores.streams import split_hops

MAX_MUSCLE_UV = 150.0  # above this a jaw clench would pass
_MUSCLE_HEADROOM = 1.5  # over all but 1% of the calibration's hops
_MUSCLE_COLUMN = 2  # of `SignalGuard.measure`


def hop_faults(
    counts: Sequence[np.ndarray], channels: Sequence[str], board: Board
) -> tuple[GuardSettings, list[list[Fault | None]]]:
    """Set the guard for this person, and check every hop with it.

    Parameters
    ----------
    counts : sequence of ndarray, shape (channels, samples)
        Each run as the board would have sent it.
    channels : sequence of str
        The electrodes' names.
    board : Board
        Gives the rate and the hop.

    Returns
    -------
    settings : GuardSettings
        As `guard_for` gives them.
    faults : list of list
        For each run and hop, its `Fault` or None.
    """
    settings = guard_for(counts, channels, board)
    guard = SignalGuard(channels, board.rate_hz, board.hop, settings)
    faults = []
    for run in counts:
        hops = split_hops(run, board.hop)
        faults.append([guard.check(Hop(hop, broken=number == 0)) for number, hop in enumerate(hops)])
    return settings, faults


def guard_for(counts: Sequence[np.ndarray], channels: Sequence[str], board: Board) -> GuardSettings:
    """The default limits, with the muscle limit raised for a person whose calibration would keep tripping it.

    Parameters
    ----------
    counts : sequence of ndarray, shape (channels, samples)
        Each run as the board would have sent it.
    channels : sequence of str
        The electrodes' names.
    board : Board
        Gives the rate and the hop.

    Returns
    -------
    GuardSettings
        With a muscle limit of at most `MAX_MUSCLE_UV`.
    """
    default = GuardSettings()
    guard = SignalGuard(channels, board.rate_hz, board.hop, default)
    hops = [hop for run in counts for hop in split_hops(run, board.hop)]
    powers = [guard.measure(hop)[:, _MUSCLE_COLUMN].max() for hop in hops]
    usual_uv = float(np.sqrt(np.quantile(powers, 0.99))) * UV_PER_COUNT
    limit_uv = max(default.muscle_uv, _MUSCLE_HEADROOM * usual_uv)
    return GuardSettings(muscle_uv=round(min(limit_uv, MAX_MUSCLE_UV), 1))


def flag_faults(faults: Sequence[Fault | None], only_severe: bool = False) -> list[bool]:
    """Say which hops have a fault.

    Parameters
    ----------
    faults : sequence of Fault or None
        One run's, from `hop_faults`.
    only_severe : bool
        Pass over faults that leave the filters usable, such as muscle.

    Returns
    -------
    list of bool
        One for each hop.
    """
    return [fault is not None and (fault.severe or not only_severe) for fault in faults]


def marked_bad(run: Run, faulty: Sequence[bool], hop_s: float) -> np.ndarray:
    """Add the stretches that the file marks as bad to the faulty hops.

    Parameters
    ----------
    run : Run
        Has the marks.
    faulty : sequence of bool
        One for each hop.
    hop_s : float
        The length of a hop.

    Returns
    -------
    ndarray of bool, shape (hops,)
        True where a hop is not to be trained on.
    """
    bad = np.array(faulty, bool)
    for event in run.bad:
        first = max(int(event.onset_s / hop_s), 0)
        last = int((event.onset_s + event.duration_s) / hop_s)
        bad[first : last + 1] = True
    return bad


def spoilt_windows(bad: np.ndarray, window_hops: int) -> np.ndarray:
    """Find the windows that hold a bad hop.

    Parameters
    ----------
    bad : ndarray of bool, shape (hops,)
        From `marked_bad`.
    window_hops : int
        How many hops a window covers.

    Returns
    -------
    ndarray of bool, shape (hops,)
        For the window that ends with each hop.
    """
    return np.convolve(bad, np.ones(window_hops))[: len(bad)] > 0
