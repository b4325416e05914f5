"""Log band power into any head: Padfield, Ren, Murray and Zhao 2021, section 3.2."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mubridge_export.graph import Graph
from mubridge_export.summaries import Power, Waveform
from mubridge_train.decoders.base import POWER_FLOOR
from mubridge_train.decoders.heads import VectorDecoder


class BandPowerDecoder(VectorDecoder):
    """One feature a channel, with no spatial filter."""

    def __init__(
        self,
        band: Sequence[float] = (7.5, 30.0),
        order: int = 5,
        head: str = "lda",
        window_s: float = 2.0,
        rate_hz: float = 250.0,
        seed: int = 0,
    ) -> None:
        super().__init__(band, order, head, window_s, rate_hz, seed)

    def summary(self) -> Waveform:
        return Power(max(int(self.window_s * self.rate_hz), 1))

    def vectors(self, features: np.ndarray) -> np.ndarray:
        return np.log(features.reshape(len(features), -1) + POWER_FLOOR)

    def emit_vector(self, graph: Graph, features: str) -> str:
        return graph.op("Log", graph.op("Add", features, POWER_FLOOR))
