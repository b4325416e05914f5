"""Finding mains hum in the samples.

A board's clock can be a few percent out, so the hum is not at exactly 50 or 60 Hz.
"""

from __future__ import annotations

import functools
from typing import NamedTuple

import numpy as np

from mubridge_edge.board.specs import CYTON, UV_PER_COUNT, Board

MAINS_HZ = (50.0, 60.0)
TOLERANCE = 0.03  # the share by which hum may seem off: 2% for the board's clock, 1% for the grid
STEP_HZ = 0.04  # between the frequencies that are tried


class Mains(NamedTuple):
    """The strongest tone near a mains frequency.

    Attributes
    ----------
    hz : float
        Its frequency, by the board's clock.
    uv : ndarray, shape (channels,)
        Its RMS on each channel.
    """

    hz: float
    uv: np.ndarray

    @property
    def nominal_hz(self) -> float:
        """50 or 60, whichever is nearer."""
        return min(MAINS_HZ, key=lambda hz: abs(hz - self.hz))


def find_mains(counts: np.ndarray, rate_hz: int) -> Mains:
    """Fit a tone at every candidate frequency, and take the best.

    Parameters
    ----------
    counts : ndarray, shape (channels, samples)
        The converter's raw values, for a tenth of a second to about one second.
    rate_hz : int
        The board's nominal rate.

    Returns
    -------
    Mains
        The tone with the most power over all channels, however weak it is.
    """
    steps = np.diff(counts.astype(float))  # differences have no offset and little drift
    candidates, tones = _tones(steps.shape[1], rate_hz)
    energies = np.square(tones @ steps.T).sum(1)
    best = int(energies.sum(1).argmax())
    hz = float(candidates[best])
    steps_rms = np.sqrt(energies[best] / steps.shape[1])
    return Mains(hz, steps_rms / difference_gain(hz, rate_hz) * UV_PER_COUNT)


def difference_gain(hz: float, rate_hz: int) -> float:
    """Give the factor by which taking differences between neighbouring samples scales a tone.

    Parameters
    ----------
    hz : float
        The tone's frequency.
    rate_hz : int
        The sample rate.

    Returns
    -------
    float
        From 0 for a constant to 2 at half the sample rate.
    """
    return 2 * np.sin(np.pi * hz / rate_hz)


def reaches_decoder(filtered: bool, board: Board) -> bool:
    """Say whether hum on the electrodes can change what a decoder sees.

    Parameters
    ----------
    filtered : bool
        Whether the model rejects hum, as `Metadata.rejects_mains` says.
    board : Board
        The board that gives the samples.

    Returns
    -------
    bool
        False only for a filtering model on a Cyton. A Daisy samples at half the rate, which folds
        the hum's harmonics into the EEG, past any filter.
    """
    folds = board.rate_hz < CYTON.rate_hz
    return folds or not filtered


@functools.lru_cache(maxsize=8)
def _tones(n_samples: int, rate_hz: int) -> tuple[np.ndarray, np.ndarray]:
    """The candidate frequencies, and an orthonormal sine and cosine for each.

    Those have the shape (candidates, 2, samples).
    """
    ranges = [np.arange(hz * (1 - TOLERANCE), hz * (1 + TOLERANCE), STEP_HZ) for hz in MAINS_HZ]
    candidates = np.concatenate(ranges)
    phases = 2 * np.pi * np.outer(candidates, np.arange(n_samples)) / rate_hz
    pairs = np.linalg.qr(np.stack([np.sin(phases), np.cos(phases)], axis=2))[0]
    return candidates, np.ascontiguousarray(pairs.swapaxes(1, 2))
