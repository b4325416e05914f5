"""Changing the sample rate: of a whole recording, and of one window inside a graph."""

from __future__ import annotations

from fractions import Fraction

import numpy as np
from scipy import signal, special

from mubridge_edge.board.specs import FULL_SCALE_COUNTS, RAILED_COUNTS, UV_PER_COUNT

_HALF_WIDTH = 6  # of the window's interpolation kernel, in samples of the slower rate
_TAPER_BETA = 6  # of that kernel's Kaiser window
_DRIFT_HZ = 0.5  # anything slower is an electrode's offset and drift
_STILL_S = 0.1  # a value that lasts this long comes from a dead or railed electrode


def resample(rows_uv: np.ndarray, from_hz: float, to_hz: float) -> np.ndarray:
    """Bring a whole recording to another sample rate, keeping offsets and flat stretches.

    Parameters
    ----------
    rows_uv : ndarray, shape (channels, samples)
        Unfiltered signal in uV.
    from_hz, to_hz : float
        Its rate, and the one wanted.

    Returns
    -------
    ndarray, shape (channels, new samples)
        In uV. It is ``rows_uv`` itself if the rates are the same.
    """
    ratio = Fraction(to_hz / from_hz).limit_denominator(2000)
    if ratio == 1:
        return rows_uv
    last = rows_uv.shape[1] - 1

    # The resampler's gain ripples a little, which would turn a 100 mV offset into a loud tone.
    # So the offset and its drift are taken out first and put back by interpolation.
    slow = signal.butter(2, _DRIFT_HZ, fs=from_hz, output="sos")
    drift = signal.sosfiltfilt(slow, rows_uv, padlen=min(last, int(2 * from_hz)))
    fast = signal.resample_poly(
        rows_uv - drift, ratio.numerator, ratio.denominator, axis=1, window=("kaiser", 8.0), padtype="edge"
    )
    at = np.arange(fast.shape[1]) / float(ratio)
    result = fast + np.array([np.interp(at, np.arange(len(row)), row) for row in drift])

    # A dead or railed electrode must still look it.
    nearest = np.minimum(np.rint(at).astype(int), last)
    for row, resampled in zip(rows_uv, result, strict=True):
        still = _is_still(row, from_hz)[nearest]
        resampled[still] = row[nearest[still]]
    return result


def _is_still(row: np.ndarray, rate_hz: float) -> np.ndarray:
    """For each sample, whether it lies in a long stretch of equal values."""
    stretch_of_sample = np.r_[0, np.cumsum(np.diff(row) != 0)]
    is_long = np.bincount(stretch_of_sample) >= _STILL_S * rate_hz
    return is_long[stretch_of_sample]


def to_counts(rows_uv: np.ndarray) -> np.ndarray:
    """Digitise a signal as a Cyton's converter would.

    Another amplifier may allow offsets that a Cyton does not. They carry no signal, so if one is
    beyond the Cyton's range, the large ones are dropped.

    Parameters
    ----------
    rows_uv : ndarray, shape (channels, samples)
        Signal in uV.

    Returns
    -------
    ndarray of int32, shape (channels, samples)
        ADC counts, clipped to 24 bits.
    """
    rows = rows_uv / UV_PER_COUNT
    offsets = np.median(rows, axis=1, keepdims=True)
    if np.abs(offsets).max() > 1.001 * FULL_SCALE_COUNTS:
        rows -= np.where(np.abs(offsets) > RAILED_COUNTS / 2, offsets, 0)
    return np.rint(rows).clip(-FULL_SCALE_COUNTS - 1, FULL_SCALE_COUNTS).astype(np.int32)


def window_resampler(from_hz: float, to_hz: float, n_samples: int) -> np.ndarray:
    """Make the matrix that interpolates one window to another sample rate.

    The window has a margin for the kernel at each end, which delays the result by about 50 ms.

    Parameters
    ----------
    from_hz, to_hz : float
        The window's rate, and the one wanted.
    n_samples : int
        How many samples are wanted at ``to_hz``.

    Returns
    -------
    ndarray, shape (window, n_samples)
        Multiply a window by it from the right. Its rows say how long that window must be.
    """
    step = from_hz / to_hz
    reach = _HALF_WIDTH * max(step, 1)
    at = reach + np.arange(n_samples) * step
    window = int(at[-1] + reach) + 1
    offsets = (np.arange(window)[:, None] - at) / reach
    kaiser = special.i0(_TAPER_BETA * np.sqrt((1 - offsets**2).clip(0)))
    taper = np.where(np.abs(offsets) < 1, kaiser, 0)
    kernel = np.sinc(offsets * _HALF_WIDTH) * taper
    return kernel / kernel.sum(0)
