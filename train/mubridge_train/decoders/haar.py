"""Haar wavelet features into an SVM: Chug and Agarwal, section 4.2."""

from __future__ import annotations

from collections.abc import Sequence

from mubridge_export.summaries import HaarEnergy, Waveform
from mubridge_train.checks import check_range
from mubridge_train.decoders.bandpower import BandPowerDecoder


class HaarDecoder(BandPowerDecoder):
    """The log energy of each channel's details at ``levels`` levels."""

    def __init__(
        self,
        levels: int = 5,
        band: Sequence[float] = (7.5, 30.0),
        order: int = 4,
        head: str = "svm-rbf",
        window_s: float = 2.0,
        rate_hz: float = 250.0,
        seed: int = 0,
    ) -> None:
        super().__init__(band, order, head, window_s, rate_hz, seed)
        self.levels = levels

    def summary(self) -> Waveform:
        check_range("levels", self.levels, 1, 8)
        block = 2**self.levels
        return HaarEnergy(max(int(self.window_s * self.rate_hz) // block, 1) * block, self.levels)
