"""Tangent space and a linear model."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mubridge_export.graph import Graph
from mubridge_train.decoders.heads import VectorDecoder
from mubridge_train.decoders.tangent import TangentMap


class RiemannDecoder(VectorDecoder):
    """Each covariance is recentred on the person's mean and mapped to the tangent space there. Fitted: ``map_``."""

    def __init__(
        self,
        band: Sequence[float] = (8.0, 30.0),
        order: int = 4,
        head: str = "logistic",
        window_s: float = 2.0,
        rate_hz: float = 250.0,
        seed: int = 0,
    ) -> None:
        super().__init__(band, order, head, window_s, rate_hz, seed)

    def fit_vectors(self, features: np.ndarray, labels: np.ndarray) -> None:
        self.map_ = TangentMap.around(features)

    def vectors(self, features: np.ndarray) -> np.ndarray:
        return self.map_(features)

    def emit_vector(self, graph: Graph, features: str) -> str:
        return self.map_.emit(graph, features)
