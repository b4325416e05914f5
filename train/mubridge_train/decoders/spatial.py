"""Common spatial patterns from covariances. Everything works on stacks, so that a search fits all folds at once."""

from __future__ import annotations

import itertools

import numpy as np
from scipy.linalg import block_diag

from mubridge_export.graph import Graph
from mubridge_train.checks import Folds
from mubridge_train.decoders.base import POWER_FLOOR

_RIDGE = 1e-10  # of a unit trace; makes flat, duplicate and re-referenced channels harmless


def unit_trace(covariances: np.ndarray) -> np.ndarray:
    return covariances / (np.trace(covariances, axis1=-2, axis2=-1)[..., None, None] + POWER_FLOOR)


def class_means(covariances: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """``[classes, ...]``. Each covariance is scaled to unit trace first, so that one artefact cannot dominate."""
    return np.stack([unit_trace(covariances[labels == name]).mean(0) for name in np.unique(labels)])


def csp_filters(means: np.ndarray, n_filters: int, alpha: float = 0.0) -> np.ndarray:
    """Filters ``[..., channels, filters]`` for class covariances ``[..., classes, channels, channels]``.

    For each pair of classes they are the directions with the most variance in one relative to the other, as many
    for each side. With two classes that is the usual CSP. ``alpha`` is a Tikhonov penalty on their length.
    """
    n_classes, size = means.shape[-3:-1]
    first, second = np.array(list(itertools.combinations(range(n_classes), 2))).T
    per_side = max(min(round(n_filters / (2 * len(first))), size // 2), 1)
    a, b = means[..., first, :, :] + _RIDGE * np.eye(size), means[..., second, :, :] + _RIDGE * np.eye(size)
    if alpha:  # the penalty breaks the symmetry, so each side is a problem of its own
        sides = [_solve(top, a + b + alpha * np.eye(size))[..., -per_side:] for top in (b, a)]
    else:
        both = _solve(a, a + b)
        sides = [both[..., :per_side], both[..., -per_side:]]
    filters = np.moveaxis(np.concatenate(sides, -1), -3, -2)
    return filters.reshape(*filters.shape[:-2], -1)


def log_variance(covariances: np.ndarray, filters: np.ndarray) -> np.ndarray:
    """The log of each filter's share of the variance. Leading axes broadcast."""
    variances = np.maximum(((covariances @ filters) * filters).sum(-2), 0) + POWER_FLOOR
    if filters.shape[-2] == 1:  # a lone channel always has all of the variance, so its level is the feature
        return np.log(variances)
    return np.log(variances / variances.sum(-1, keepdims=True))


def emit_log_variance(graph: Graph, features: str, filters: np.ndarray) -> str:
    """`log_variance` of one flattened window for filters ``[bands, channels, filters]``: a matrix, a log, a matrix."""
    n_bands, size, count = filters.shape
    squares = np.einsum("bik,bjk->bijk", filters, filters).reshape(n_bands, -1, count)
    with_total = block_diag(*np.concatenate([squares, squares.sum(-1, keepdims=True)], -1))
    floor = np.tile([*[POWER_FLOOR] * count, count * POWER_FLOOR], n_bands)
    logarithms = graph.op("Log", graph.linear(features, with_total, floor))
    return graph.linear(
        logarithms, np.kron(np.eye(n_bands), np.vstack([np.eye(count), np.full(count, -float(size > 1))]))
    )


class CrossValidatedLda:
    """CSP and LDA over all folds in a few array operations: the inner loop of a search."""

    def __init__(self, labels: np.ndarray, folds: Folds) -> None:
        self.truth = np.unique(labels, return_inverse=True)[1]
        self._train = np.array([np.isin(np.arange(len(labels)), train) for train, _ in folds], float)
        self._tested_in = self._train.argmin(0)
        members = self._train[:, None, :] * np.eye(self.truth.max() + 1)[self.truth].T
        self._averaging = members / members.sum(-1, keepdims=True)
        self._log_priors = np.log(members.sum(-1))

    def class_means(self, covariances: np.ndarray) -> np.ndarray:
        """The training means of each fold, ``[folds, classes, channels, channels]``."""
        flat = self._averaging @ unit_trace(covariances).reshape(len(covariances), -1)
        return flat.reshape(*flat.shape[:2], *covariances.shape[1:])

    def probabilities(self, vectors: np.ndarray) -> np.ndarray:
        """Held-out probabilities ``[trials, classes]`` from each fold's vectors ``[folds, trials, features]``."""
        centres = self._averaging @ vectors
        spread = (vectors - centres[:, self.truth]) * self._train[..., None]
        within = spread.swapaxes(1, 2) @ spread / self._train.sum(1)[:, None, None]
        ridge = 0.01 * np.trace(within, axis1=1, axis2=2)[:, None, None] / within.shape[1] + 1e-12
        weights = np.linalg.solve(within + ridge * np.eye(within.shape[1]), centres.swapaxes(1, 2))
        bias = self._log_priors - 0.5 * (centres * weights.swapaxes(1, 2)).sum(-1)
        scores = (vectors @ weights + bias[:, None])[self._tested_in, np.arange(len(self.truth))]
        odds = np.exp(scores - scores.max(1, keepdims=True))
        return odds / odds.sum(1, keepdims=True)


def _solve(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """Generalised eigenvectors by rising eigenvalue."""
    whiten = np.linalg.inv(np.linalg.cholesky(bottom))
    return whiten.swapaxes(-1, -2) @ np.linalg.eigh(whiten @ top @ whiten.swapaxes(-1, -2))[1]
