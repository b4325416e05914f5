"""Keeping mains hum out of a band.

A Butterworth band-pass alone lets through enough of it to outweigh the EEG.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
from scipy import signal

from mubridge_edge.control.mains import MAINS_HZ, TOLERANCE
from mubridge_edge.control.metadata import ENOUGH_REJECTION_DB
from mubridge_export.filters import Band

# Leaves 0.03 uV of 1000. Neighbouring electrodes differ by under 1 uV in a narrow band.
REJECTION_DB = 90.0
HIGHEST_HZ = 45.0  # a band that reaches higher is too close to the hum to be parted from it
_RIPPLE_DB = 0.1


@dataclass(frozen=True)
class HumProofBand(Band):
    """A `Band`, followed by a low-pass that takes out mains hum.

    The low-pass is the smallest elliptic one that brings hum down by `REJECTION_DB` in all. It is
    left out if the band rejects enough by itself, if the band reaches above `HIGHEST_HZ`, or if
    the sample rate is too low to hold the hum.

    Parameters
    ----------
    low_hz, high_hz, order, design
        As for `Band`.
    """

    @classmethod
    def of(cls, band: Band) -> HumProofBand:
        """Give a band the low-pass.

        Parameters
        ----------
        band : Band
            Its edges, order and design are kept.

        Returns
        -------
        HumProofBand
        """
        return cls(band.low_hz, band.high_hz, band.order, band.design)

    def sos(self, rate_hz: float) -> np.ndarray:
        return _design(Band(self.low_hz, self.high_hz, self.order, self.design), rate_hz).copy()


def rejection_db(band: Band, rate_hz: float) -> float:
    """How much weaker hum comes out than it went in, at the worst frequency that it can have.

    Parameters
    ----------
    band : Band
        The filter.
    rate_hz : float
        The sample rate.

    Returns
    -------
    float
        In dB, at most 200. It holds for both 50 and 60 Hz mains.
    """
    deviations = np.linspace(1 - TOLERANCE, 1 + TOLERANCE, 31)
    hertz = np.concatenate([deviations * nominal_hz for nominal_hz in MAINS_HZ])
    gain = np.abs(signal.sosfreqz(band.sos(rate_hz), hertz, fs=rate_hz)[1]).max()
    return float(-20 * np.log10(max(gain, 1e-10)))


@functools.lru_cache(maxsize=256)
def _design(band: Band, rate_hz: float) -> np.ndarray:
    sections = band.sos(rate_hz)
    stop_hz = MAINS_HZ[0] * (1 - TOLERANCE)
    own_db = rejection_db(band, rate_hz)
    if band.high_hz is None or band.high_hz > HIGHEST_HZ:
        return sections
    if stop_hz >= rate_hz / 2 or own_db >= ENOUGH_REJECTION_DB:
        return sections
    wanted_db = REJECTION_DB - own_db
    order, edge_hz = signal.ellipord(band.high_hz, stop_hz, _RIPPLE_DB, wanted_db, fs=rate_hz)
    low_pass = signal.ellip(order, _RIPPLE_DB, wanted_db, edge_hz, fs=rate_hz, output="sos")
    # The integer filters expect all of the gain in the first section.
    sections[0, :3] *= low_pass[0, 0]
    low_pass[0, :3] /= low_pass[0, 0]
    return np.vstack([sections, low_pass])
