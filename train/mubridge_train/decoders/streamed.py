"""Whole runs as training data, for a decoder whose answer depends on earlier windows too."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np


class StreamedRun(NamedTuple):
    """One run's signal, and the windows in it to train on.

    Attributes
    ----------
    counts : ndarray, shape (channels, samples)
        As the board would have sent them.
    accepted : ndarray of bool, shape (hops,)
        Whether the window that ends with each hop is free of faults.
    ends : ndarray of int, shape (windows,)
        The last hop of each training window.
    labels : ndarray of str, shape (windows,)
        Its class.
    trials : ndarray of int, shape (windows,)
        A number that it shares with the other windows of its trial, and with none of another run.
    shams : ndarray of bool, shape (windows,)
        Whether it follows a cue to do nothing.
    """

    counts: np.ndarray
    accepted: np.ndarray
    ends: np.ndarray
    labels: np.ndarray
    trials: np.ndarray
    shams: np.ndarray
