"""Regularised CSP with an ensemble: Esfahani, Sadati and Calhoun."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.feature_selection import mutual_info_classif

from mubridge_edge.board.electrodes import normalise
from mubridge_edge.errors import InputError
from mubridge_export.graph import Graph
from mubridge_train.checks import check_range, inner_folds
from mubridge_train.decoders.base import fitness
from mubridge_train.decoders.csp import CspDecoder
from mubridge_train.decoders.spatial import CrossValidatedLda, class_means, csp_filters, log_variance
from mubridge_train.recordings.places import distance_m, positions

ALPHAS = tuple(10.0**-power for power in range(10, 0, -1))
SHARES = tuple(tenth / 10 for tenth in range(10))
NEXT_NEAREST_M = 0.05  # adjacent 10-10 electrodes are under 4 cm apart; a large Laplacian skips them


class RcspDecoder(CspDecoder):
    """CSP with a Tikhonov penalty ``alpha``, and class covariances shrunk toward ``pool`` by ``beta`` and toward the
    identity by ``gamma``. Each that is None is chosen by cross-validation; ``beta`` is 0 without a pool.

    mRMR keeps ``n_features`` for the head. ``laplacian`` and ``pool`` need the names in ``channels``.
    Fitted: also ``regularisation_`` (alpha, beta, gamma) and ``kept_``.
    """

    def __init__(
        self,
        alpha: float | None = None,
        beta: float | None = None,
        gamma: float | None = None,
        laplacian: bool = False,
        band: Sequence[float] = (7.0, 32.0),
        order: int = 5,
        n_filters: int = 6,
        n_features: int = 4,
        head: str = "vote",
        channels: Sequence[str] | None = None,
        pool: Any = None,
        window_s: float = 2.0,
        rate_hz: float = 250.0,
        seed: int = 0,
    ) -> None:
        super().__init__(band, order, n_filters, head, window_s, rate_hz, seed)
        self.alpha = alpha
        self.beta = beta
        self.gamma = gamma
        self.laplacian = laplacian
        self.n_features = n_features
        self.channels = channels
        self.pool = pool

    def tune(self, epochs: np.ndarray, labels: np.ndarray, groups: np.ndarray | None) -> None:
        spatial = self._spatial(epochs.shape[1])
        covariances = spatial @ self.trial_covariances(epochs) @ spatial.T
        validation = CrossValidatedLda(labels, inner_folds(labels, groups))
        means, generic = validation.class_means(covariances), self._generic(labels, spatial)

        def score(choice: tuple[float, float, float]) -> float:
            filters = regularised_filters(means, generic, self.n_filters, *choice)
            return fitness(validation.probabilities(log_variance(covariances, filters[:, None])), validation.truth)

        self.regularisation_ = max(self._choices(), key=score)

    def fit_vectors(self, features: np.ndarray, labels: np.ndarray) -> None:
        check_range("n_features", self.n_features, 1)
        spatial = self._spatial(features.shape[-1])
        means = class_means(spatial @ features[:, 0] @ spatial.T, labels)
        choice = getattr(self, "regularisation_", None) or self._choices()[0]
        self.filters_ = (
            spatial.T @ regularised_filters(means, self._generic(labels, spatial), self.n_filters, *choice)
        )[None]
        self.kept_ = mrmr(super().vectors(features), labels, self.n_features, self.seed)

    def vectors(self, features: np.ndarray) -> np.ndarray:
        return super().vectors(features)[:, self.kept_]

    def emit_vector(self, graph: Graph, features: str) -> str:
        return graph.op("Gather", super().emit_vector(graph, features), self.kept_, axis=1)

    def _choices(self) -> list[tuple[float, float, float]]:
        if self.beta and self.pool is None:
            raise InputError("beta shrinks toward other people, so it needs --pool.")
        grids = {"alpha": ALPHAS, "beta": SHARES if self.pool is not None else (0.0,), "gamma": SHARES}
        for name in grids:
            if getattr(self, name) is not None:
                check_range(name, getattr(self, name), 0, 1)
                grids[name] = (getattr(self, name),)
        return list(itertools.product(grids["alpha"], grids["beta"], grids["gamma"]))

    def _spatial(self, size: int) -> np.ndarray:
        return large_laplacian(self._names()) if self.laplacian else np.eye(size)

    def _generic(self, labels: np.ndarray, spatial: np.ndarray) -> np.ndarray | None:
        if self.pool is None:
            return None
        means = spatial @ self.pool.class_means(self._names(), np.unique(labels).tolist()) @ spatial.T
        return means / np.trace(means, axis1=1, axis2=2)[:, None, None]

    def _names(self) -> list[str]:
        if self.channels is None:
            raise InputError("A Laplacian or a pool needs the channels' names: set channels.")
        return [normalise(name) for name in self.channels]


def regularised_filters(
    means: np.ndarray, generic: np.ndarray | None, n_filters: int, alpha: float, beta: float, gamma: float
) -> np.ndarray:
    """The identity is scaled to unit trace, like the covariances, so that ``gamma`` is a true share."""
    borrowed = means if generic is None else (1 - beta) * means + beta * generic
    return csp_filters((1 - gamma) * borrowed + gamma * np.eye(means.shape[-1]) / means.shape[-1], n_filters, alpha)


def large_laplacian(channels: Sequence[str]) -> np.ndarray:
    """Each electrode less the distance-weighted mean of its four next-nearest neighbours among ``channels``."""
    if unknown := [name for name in channels if name not in positions()]:
        raise InputError(f"A Laplacian needs 10-10 names, and {', '.join(unknown)} are not.")
    matrix = np.eye(len(channels))
    for row, name in zip(matrix, channels, strict=True):
        distances = np.array([distance_m(name, other) for other in channels])
        neighbours = [i for i in np.argsort(distances) if distances[i] >= NEXT_NEAREST_M][:4]
        row[neighbours] = -1 / distances[neighbours] / (1 / distances[neighbours]).sum()
    return matrix


def mrmr(vectors: np.ndarray, labels: np.ndarray, count: int, seed: int) -> np.ndarray:
    """Greedily, the features with the most information about the class for the least about those already taken."""
    relevance = mutual_info_classif(vectors, labels, n_neighbors=10, random_state=seed)
    scaled = (vectors - vectors.mean(0)) / (vectors.std(0) + 1e-12)
    redundancy = -0.5 * np.log(1 + 1e-9 - (scaled.T @ scaled / len(scaled)) ** 2)  # of a pair of Gaussians
    kept = [int(relevance.argmax())]
    while len(kept) < min(count, len(relevance)):
        merit = (relevance + 1e-9) / (redundancy[kept].mean(0).clip(0) + 0.05)
        merit[kept] = -np.inf
        kept.append(int(merit.argmax()))
    return np.sort(kept)
