"""Common spatial patterns: Kumar and Sharma 2018, section 2.4; Padfield 2022, section 4.2."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mubridge_export.graph import Graph
from mubridge_train.checks import check_range, inner_folds
from mubridge_train.decoders.base import Scorer, fitness
from mubridge_train.decoders.heads import LINEAR_HEADS, VectorDecoder
from mubridge_train.decoders.spatial import CrossValidatedLda, class_means, csp_filters, emit_log_variance, log_variance
from mubridge_train.recordings.runs import SKIP_S


class CspDecoder(VectorDecoder):
    """Normalised log variance of ``n_filters`` spatial filters, then a head.

    Fitted: ``filters_``, ``[bands, channels, filters]``.
    """

    def __init__(
        self,
        band: Sequence[float] = (8.0, 30.0),
        order: int = 4,
        n_filters: int = 6,
        head: str = "lda",
        window_s: float = 2.0,
        rate_hz: float = 250.0,
        seed: int = 0,
    ) -> None:
        super().__init__(band, order, head, window_s, rate_hz, seed)
        self.n_filters = n_filters

    def fit_vectors(self, features: np.ndarray, labels: np.ndarray) -> None:
        check_range("n_filters", self.n_filters, 2)
        self.filters_ = csp_filters(class_means(features, labels).swapaxes(0, 1), self.n_filters)

    def vectors(self, features: np.ndarray) -> np.ndarray:
        return log_variance(features, self.filters_).reshape(len(features), -1)

    def emit_vector(self, graph: Graph, features: str) -> str:
        return emit_log_variance(graph, features, self.filters_)

    def subset_scorer(self, epochs: np.ndarray, labels: np.ndarray, groups: np.ndarray | None) -> Scorer:
        """With a linear head: one covariance a trial, computed once and sliced, and all folds fitted together."""
        if len(self.bands()) > 1 or self.head not in LINEAR_HEADS:
            return super().subset_scorer(epochs, labels, groups)
        covariances = self.trial_covariances(epochs)
        validation = CrossValidatedLda(labels, inner_folds(labels, groups))

        def score(subset: Sequence[int]) -> float:
            sliced = covariances[:, np.array(subset)[:, None], subset]
            filters = csp_filters(validation.class_means(sliced), self.n_filters)
            return fitness(validation.probabilities(log_variance(sliced, filters[:, None])), validation.truth)

        return score

    def trial_covariances(self, epochs: np.ndarray) -> np.ndarray:
        """``[trials, channels, channels]`` of the filtered epochs, past the response to the cue."""
        band, start = self.bands()[0], round(SKIP_S * self.rate_hz)
        filtered = (band.apply(epoch, self.rate_hz)[:, start:] for epoch in epochs)
        return np.stack([trial @ trial.T / trial.shape[1] for trial in filtered])
