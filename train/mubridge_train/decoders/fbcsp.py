"""Filter-bank CSP: Kumar and Sharma 2018, section 2.2."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from sklearn.feature_selection import mutual_info_classif

from mubridge_export.filters import Band
from mubridge_export.graph import Graph
from mubridge_train.checks import check_range
from mubridge_train.decoders.base import Decoder, band_of
from mubridge_train.decoders.csp import CspDecoder


class FbcspDecoder(CspDecoder):
    """CSP in each of ``n_bands`` equal parts of ``band``. The ``n_features`` with the most mutual information with
    the class go to the head; 0 keeps all. Fitted: also ``kept_``."""

    def __init__(
        self,
        band: Sequence[float] = (4.0, 40.0),
        n_bands: int = 6,
        order: int = 4,
        n_filters: int = 6,
        n_features: int = 10,
        head: str = "svm-linear",
        window_s: float = 2.0,
        rate_hz: float = 250.0,
        seed: int = 0,
    ) -> None:
        super().__init__(band, order, n_filters, head, window_s, rate_hz, seed)
        self.n_bands = n_bands
        self.n_features = n_features

    def bands(self) -> tuple[Band, ...]:
        check_range("n_bands", self.n_bands, 1, 16)
        edges = np.linspace(self.band[0], self.band[-1], self.n_bands + 1).tolist()
        return tuple(band_of(edges[i : i + 2], self.order) for i in range(self.n_bands))

    def fit_vectors(self, features: np.ndarray, labels: np.ndarray) -> None:
        check_range("n_features", self.n_features, 0)
        super().fit_vectors(features, labels)
        vectors = super().vectors(features)
        self.kept_ = np.arange(vectors.shape[1])
        if 0 < self.n_features < len(self.kept_):
            information = mutual_info_classif(vectors, labels, n_neighbors=10, random_state=self.seed)
            self.kept_ = np.sort(np.argsort(-information, kind="stable")[: self.n_features])

    def vectors(self, features: np.ndarray) -> np.ndarray:
        return super().vectors(features)[:, self.kept_]

    def emit_vector(self, graph: Graph, features: str) -> str:
        return graph.op("Gather", super().emit_vector(graph, features), self.kept_, axis=1)

    def for_search(self) -> Decoder:
        """Without the feature selection, which would be nine tenths of each candidate's time."""
        return super().for_search().set_params(n_features=0)
