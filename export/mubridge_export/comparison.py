"""What the device's causal integer filter changes for a model that was trained without it."""

from __future__ import annotations

from typing import TypedDict

import numpy as np
from scipy import signal

from mubridge_edge.board.specs import Board
from mubridge_export.filters import Band
from mubridge_export.scorers import WindowFormat, WindowScorer


class FilteringComparison(TypedDict):
    """How a model file's decisions on a recording compare with the original model's.

    Attributes
    ----------
    windows : int
        How many were compared.
    agreement : float
        The share of decisions that equal the original's on zero-phase filtered signal, which is
        what most offline analyses use.
    mean_change : float
        The mean absolute difference of a probability, against the same.
    fixed_point_agreement : float
        The share that equal the original's on causally filtered signal in floating point. This
        isolates the integer arithmetic and the resampling.
    """

    windows: int
    agreement: float
    mean_change: float
    fixed_point_agreement: float


def compare_filtering(
    device: np.ndarray,
    at: np.ndarray,
    board: Board,
    original: WindowScorer,
    window_format: WindowFormat,
    band: Band,
    signal_uv: np.ndarray,
) -> FilteringComparison:
    """Run the original model on the windows that a model file has decided.

    Parameters
    ----------
    device : ndarray, shape (windows, classes)
        The model file's probabilities.
    at : ndarray of int, shape (windows,)
        The hops after which it gave them.
    board : Board
        The board whose hops those are.
    original : WindowScorer
        The model before export.
    window_format : WindowFormat
        The windows that it takes.
    band : Band
        The band that it was trained on.
    signal_uv : ndarray, shape (channels, samples)
        The same recording, unfiltered, in uV and at the model's own rate.

    Returns
    -------
    FilteringComparison
        Against zero-phase and against causal filtering.
    """
    rate_hz = window_format.rate_hz
    native = signal_uv * window_format.units_per_uv
    board_ends = (at + 1) * board.hop - 1 - window_format.margin
    ends = np.rint(board_ends * rate_hz / board.rate_hz).astype(int)
    ends = np.minimum(ends, native.shape[1] - 1)
    samples = ends[:, None] + np.arange(1 - window_format.shape[1], 1)

    def probabilities(filtered: np.ndarray) -> np.ndarray:
        return original.probabilities(np.ascontiguousarray(filtered[:, samples].swapaxes(0, 1)))

    zero_phase = probabilities(signal.sosfiltfilt(band.sos(rate_hz), native))
    causal = probabilities(band.apply(native, rate_hz))
    decisions = device.argmax(1)
    return FilteringComparison(
        windows=len(device),
        agreement=float(np.mean(decisions == zero_phase.argmax(1))),
        mean_change=float(np.abs(device - zero_phase).mean()),
        fixed_point_agreement=float(np.mean(decisions == causal.argmax(1))),
    )
