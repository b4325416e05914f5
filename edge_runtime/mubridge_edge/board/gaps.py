"""Filling in lost samples so that the signal, and mains hum above all, goes on through the gap.

Repeating the last sample would cut a piece out of the hum, and that piece is far larger than EEG.
"""

from __future__ import annotations

from collections import deque

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mubridge_edge.board.specs import FULL_SCALE_COUNTS

ORDER = 32  # samples from which the next is predicted: over one cycle of alpha
HISTORY_HOPS = 10  # about a second, on which the predictor is fitted
_RIDGE = 1e-9  # of the signal's power; keeps a flat or purely periodic signal solvable


class GapFiller:
    """Least-squares autoregressive interpolation, fitted on the last second.

    All channels share one predictor. A filled sample is then a mix of real ones with the same
    weights on every channel, and keeps the spatial pattern that decoders read.

    Attributes
    ----------
    history : collections.deque of ndarray, shape (channels, hop)
        The hops before the next one. The caller appends each, and clears them at a break.

    References
    ----------
    Janssen, Veldhuis and Vries (1986). Adaptive interpolation of discrete-time signals that can be
    modeled as autoregressive processes.
    """

    def __init__(self) -> None:
        self.history: deque[np.ndarray] = deque(maxlen=HISTORY_HOPS)

    def fill(self, counts: np.ndarray, missing: np.ndarray) -> None:
        """Replace the lost samples of a hop in place. With no history they stay as they are.

        Parameters
        ----------
        counts : ndarray of int32, shape (channels, hop)
            The hop that follows ``history``, with any stand-in for each lost sample.
        missing : ndarray of bool, shape (hop,)
            The samples to replace, on every channel.
        """
        if not self.history:
            return
        past = np.hstack(self.history).astype(float)
        weights = _error_filter(past, min(ORDER, past.shape[1] // 2))
        lead_in = len(weights) - 1  # samples before the hop that its first error depends on
        signal = np.hstack([past[:, -lead_in:], counts])
        to_errors = _convolution_matrix(weights, counts.shape[1])
        # The change to the stand-in samples that makes the whole hop least surprising.
        influence = to_errors[:, lead_in:][:, missing]
        change = np.linalg.lstsq(influence, -to_errors @ signal.T, rcond=None)[0].T
        filled = np.rint(counts[:, missing] + change)
        counts[:, missing] = filled.clip(-FULL_SCALE_COUNTS - 1, FULL_SCALE_COUNTS)


def _error_filter(past: np.ndarray, order: int) -> np.ndarray:
    """Weights, oldest sample first, that give the error of predicting a sample.

    They are fitted to the steps between samples, so that they ignore an electrode's offset.
    """
    rows = sliding_window_view(np.diff(past), order + 1, axis=1).reshape(-1, order + 1)
    products = rows.T @ rows
    ridge = (_RIDGE * products[0, 0] + 1.0) * np.eye(order)
    predictor = np.linalg.solve(products[:-1, :-1] + ridge, products[:-1, -1])
    on_steps = np.append(-predictor, 1.0)
    return np.convolve(on_steps, [-1.0, 1.0])


def _convolution_matrix(weights: np.ndarray, n_outputs: int) -> np.ndarray:
    matrix = np.zeros((n_outputs, n_outputs + len(weights) - 1))
    for row in range(n_outputs):
        matrix[row, row : row + len(weights)] = weights
    return matrix
