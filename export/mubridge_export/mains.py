"""Keeping mains hum out of a band. A Butterworth band-pass alone lets through enough to outweigh the EEG."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
from scipy import signal

from mubridge_edge.control.mains import MAINS_HZ, TOLERANCE
from mubridge_edge.control.metadata import ENOUGH_REJECTION_DB
from mubridge_export.filters import Band

REJECTION_DB = 90.0  # leaves 0.03 uV of 1000. Neighbouring electrodes differ by under 1 uV in a narrow band
HIGHEST_HZ = 45.0  # a band that reaches higher is too close to the hum to be parted from it
_RIPPLE_DB = 0.1


@dataclass(frozen=True)
class HumProofBand(Band):
    """A `Band`, followed by the smallest elliptic low-pass that brings mains down by `REJECTION_DB` in all."""

    @classmethod
    def of(cls, band: Band) -> HumProofBand:
        return cls(band.low_hz, band.high_hz, band.order)

    def sos(self, rate_hz: float) -> np.ndarray:
        return _design(Band(self.low_hz, self.high_hz, self.order), rate_hz).copy()


def rejection_db(band: Band, rate_hz: float) -> float:
    """How much weaker hum comes out than it went in, at the worst frequency that it can have."""
    hertz = np.concatenate([np.linspace(1 - TOLERANCE, 1 + TOLERANCE, 31) * hz for hz in MAINS_HZ])
    gain = np.abs(signal.sosfreqz(band.sos(rate_hz), hertz, fs=rate_hz)[1]).max()
    return float(-20 * np.log10(max(gain, 1e-10)))


@functools.lru_cache(maxsize=256)
def _design(band: Band, rate_hz: float) -> np.ndarray:
    sections = band.sos(rate_hz)
    stop_hz = MAINS_HZ[0] * (1 - TOLERANCE)
    own_db = rejection_db(band, rate_hz)
    if band.high_hz is None or band.high_hz > HIGHEST_HZ or stop_hz >= rate_hz / 2 or own_db >= ENOUGH_REJECTION_DB:
        return sections
    wanted_db = REJECTION_DB - own_db
    order, edge_hz = signal.ellipord(band.high_hz, stop_hz, _RIPPLE_DB, wanted_db, fs=rate_hz)
    low_pass = signal.ellip(order, _RIPPLE_DB, wanted_db, edge_hz, fs=rate_hz, output="sos")
    # The integer filters expect all of the gain in the first section.
    sections[0, :3] *= low_pass[0, 0]
    low_pass[0, :3] /= low_pass[0, 0]
    return np.vstack([sections, low_pass])
