"""Changing the sample rate: of a whole recording, and of one window inside a graph."""

from __future__ import annotations

from fractions import Fraction

import numpy as np
from scipy import signal, special

from mubridge_edge.board.specs import FULL_SCALE_COUNTS, RAILED_COUNTS, UV_PER_COUNT

_HALF_WIDTH = 6  # of the window's interpolation kernel, in samples of the slower rate


def resample(rows_uv: np.ndarray, from_hz: float, to_hz: float) -> np.ndarray:
    """``[channels, samples]`` at another rate."""
    ratio = Fraction(to_hz / from_hz).limit_denominator(2000)
    if ratio == 1:
        return rows_uv
    # The resampler's gain ripples a little, which would turn a 100 mV offset into a loud tone.
    # So the offset and its drift are taken out first and put back by interpolation.
    slow = signal.butter(2, 0.5, fs=from_hz, output="sos")
    drift = signal.sosfiltfilt(slow, rows_uv, padlen=min(rows_uv.shape[1] - 1, int(2 * from_hz)))
    fast = signal.resample_poly(rows_uv - drift, ratio.numerator, ratio.denominator, 1, ("kaiser", 8.0), "edge")
    at = np.arange(fast.shape[1]) / float(ratio)
    result = fast + np.array([np.interp(at, np.arange(len(row)), row) for row in drift])
    nearest = np.minimum(np.rint(at).astype(int), rows_uv.shape[1] - 1)
    for row, resampled in zip(rows_uv, result, strict=True):  # a dead or railed electrode must still look it
        stretch = np.r_[0, np.cumsum(np.diff(row) != 0)]
        still = (np.bincount(stretch) >= 0.1 * from_hz)[stretch][nearest]
        resampled[still] = row[nearest[still]]
    return result


def to_counts(rows_uv: np.ndarray) -> np.ndarray:
    """What a Cyton's converter makes of ``[channels, samples]``."""
    rows = rows_uv / UV_PER_COUNT
    # Another amplifier may allow offsets that a Cyton does not. They carry no signal, so they are dropped.
    offsets = np.median(rows, axis=1, keepdims=True)
    if np.abs(offsets).max() > 1.001 * FULL_SCALE_COUNTS:
        rows -= np.where(np.abs(offsets) > RAILED_COUNTS / 2, offsets, 0)
    return np.rint(rows).clip(-FULL_SCALE_COUNTS - 1, FULL_SCALE_COUNTS).astype(np.int32)


def window_resampler(from_hz: float, to_hz: float, n_samples: int) -> np.ndarray:
    """A matrix ``[window, n_samples]`` that interpolates a window at ``from_hz`` to ``n_samples`` at ``to_hz``.

    The window has a margin for the kernel at each end, which delays the result by about 50 ms.
    """
    step = from_hz / to_hz
    reach = _HALF_WIDTH * max(step, 1)
    at = reach + np.arange(n_samples) * step
    offsets = (np.arange(int(at[-1] + reach) + 1)[:, None] - at) / reach
    taper = np.where(np.abs(offsets) < 1, special.i0(6 * np.sqrt((1 - offsets**2).clip(0))), 0)
    kernel = np.sinc(offsets * _HALF_WIDTH) * taper
    return kernel / kernel.sum(0)
