"""The covariance between electrodes in narrow bands, for one second of signal at a time."""

from __future__ import annotations

import functools
import itertools

import numpy as np

from mubridge_edge.board.specs import UV_PER_COUNT
from mubridge_edge.control.mains import MAINS_HZ

EDGES_HZ = (4, 6, 8, 10, 12, 14, 16, 19, 22, 26, 30, 40)  # stored profiles depend on these
N_BANDS = len(EDGES_HZ) - 1
SLOW = slice(0, 4)  # 4-12 Hz, where EEG is strongest
EEG = slice(0, N_BANDS - 1)  # 4-30 Hz
FAST = N_BANDS - 1  # 30-40 Hz, where muscle and a poor contact show first

SEGMENT_HOPS = 10  # about a second
STEP_HOPS = 5  # so segments overlap by half
_FLOOR_UV2 = 1e-6  # far below the converter's noise; keeps a dead or copied channel invertible


class Segmenter:
    """Turns a stream of hops into band covariances, one for every `STEP_HOPS` hops without a fault.

    Parameters
    ----------
    rate_hz : int
        The board's nominal rate.
    """

    def __init__(self, rate_hz: int) -> None:
        self._rate_hz = rate_hz
        self._hops: list[np.ndarray] = []

    def push(self, counts: np.ndarray) -> np.ndarray | None:
        """Take the next hop.

        Parameters
        ----------
        counts : ndarray, shape (channels, hop)
            The converter's raw values.

        Returns
        -------
        ndarray, shape (bands, channels, channels), or None
            The `band_covariances` of the last `SEGMENT_HOPS` hops, if this one completes a segment.
        """
        self._hops.append(counts)
        if len(self._hops) < SEGMENT_HOPS:
            return None
        segment = np.concatenate(self._hops, axis=1)
        del self._hops[:STEP_HOPS]
        return band_covariances(segment, self._rate_hz)

    def interrupt(self) -> None:
        """Drop the segment under way, so that none spans a fault."""
        self._hops.clear()


def band_covariances(counts: np.ndarray, rate_hz: int) -> np.ndarray:
    """Compute the covariance between the channels in each band of `EDGES_HZ`.

    Parameters
    ----------
    counts : ndarray, shape (channels, samples)
        The converter's raw values, for about a second.
    rate_hz : int
        The board's nominal rate.

    Returns
    -------
    ndarray, shape (bands, channels, channels)
        In uV squared. Each matrix can be inverted.
    """
    parts = counts.astype(float) @ _waves(counts.shape[1], rate_hz)
    return parts @ parts.swapaxes(1, 2) + _FLOOR_UV2 * np.eye(len(counts))


@functools.lru_cache(maxsize=4)
def _waves(n_samples: int, rate_hz: int) -> np.ndarray:
    """Tapered sines and cosines at each whole hertz, shape (bands, samples, waves).

    Each is blind to an offset and to mains, which would leak past the taper alone. Narrow bands are
    padded with zeros.
    """
    blind = np.array([1.0, -1.0])  # a filter with zeros at 0 Hz and at each mains frequency
    for hz in MAINS_HZ:
        blind = np.convolve(blind, [1.0, -2 * np.cos(2 * np.pi * hz / rate_hz), 1.0])
    taper = np.hanning(n_samples - len(blind) + 3)[1:-1]
    scale = UV_PER_COUNT * np.sqrt(2 / rate_hz / np.square(taper).sum())
    waves = np.zeros((N_BANDS, n_samples, 2 * max(np.diff(EDGES_HZ))))
    for band, (low_hz, high_hz) in enumerate(itertools.pairwise(EDGES_HZ)):
        for i, hz in enumerate(range(low_hz, high_hz)):
            turn = np.exp(2j * np.pi * hz / rate_hz)
            tapered = taper * turn ** np.arange(len(taper))
            blind_gain = abs(np.polyval(blind, turn))
            wave = np.convolve(tapered, blind) * scale / blind_gain
            waves[band, :, 2 * i] = wave.real
            waves[band, :, 2 * i + 1] = wave.imag
    return waves
