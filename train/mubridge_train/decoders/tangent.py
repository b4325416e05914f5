"""Covariances as vectors in the tangent space at their own mean."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mubridge_export.graph import Graph
from mubridge_export.spd import emit_logm, emit_tangent, emit_trace
from mubridge_train.decoders.base import POWER_FLOOR

SHRINKAGE = 0.01  # toward the identity after whitening; bounds the spectrum, which the exported logarithm needs
_MEAN_OF = 300  # matrices; more do not move a mean


@dataclass(frozen=True, eq=False)
class TangentMap:
    """Recentres ``[n, bands, channels, channels]`` by ``whiteners`` and gives ``[n, bands * triangle]``."""

    whiteners: np.ndarray

    @classmethod
    def around(cls, covariances: np.ndarray) -> TangentMap:
        """The map that takes the Riemannian mean of each band to the origin."""
        some = covariances[:: -(-len(covariances) // _MEAN_OF)]
        identity = np.eye(some.shape[-1])
        # A ridge keeps flat, duplicate and re-referenced channels from making a matrix singular.
        ridged = some + (1e-5 * _trace(some) / len(identity) + POWER_FLOOR) * identity
        return cls(_apply(_riemannian_mean(ridged), lambda values: values**-0.5))

    def __call__(self, covariances: np.ndarray) -> np.ndarray:
        size = covariances.shape[-1]
        white = self.whiteners @ covariances @ self.whiteners
        logarithms = _apply(white + (SHRINKAGE / size * _trace(white) + 1e-9) * np.eye(size), np.log)
        return _flatten(logarithms).reshape(len(covariances), -1)

    def falling_part(self, change: np.ndarray) -> np.ndarray:
        """Of a difference between two vectors, what remains without the directions in which power rose."""
        count, size, _ = self.whiteners.shape
        rows, columns = np.triu_indices(size)
        matrices = np.zeros((count, size, size))
        entries = change.reshape(count, -1) / _flatten(np.ones((size, size)))
        matrices[:, rows, columns] = matrices[:, columns, rows] = entries
        return _flatten(_apply(matrices, lambda values: np.minimum(values, 0))).ravel()

    def emit(self, graph: Graph, features: str) -> str:
        count, size, _ = self.whiteners.shape
        covariances = graph.reshape(features, count, size, size)
        white = graph.op("MatMul", graph.op("MatMul", self.whiteners, covariances), self.whiteners)
        ridge = graph.op("Add", graph.op("Mul", emit_trace(graph, white, size), SHRINKAGE / size), 1e-9)
        shrunk = graph.op("Add", white, graph.op("Mul", ridge, np.eye(size)))
        return emit_tangent(graph, emit_logm(graph, shrunk, size, SHRINKAGE / size / (1 + SHRINKAGE)), count, size)


def _riemannian_mean(covariances: np.ndarray) -> np.ndarray:
    """Over the first axis. pyRiemann has one, but importing it loads PyTorch wherever that is installed."""
    mean, rate, before = covariances.mean(0), 1.0, np.inf
    for _ in range(50):
        root = _apply(mean, np.sqrt)
        inverse = np.linalg.inv(root)
        step = _apply(inverse @ covariances @ inverse, lambda values: np.log(np.maximum(values, 1e-30))).mean(0)
        if (size := np.abs(step).max()) < 1e-6:
            break
        rate, before = rate if size < before else rate / 2, size
        mean = root @ _apply(rate * step, np.exp) @ root
    return mean


def _flatten(matrices: np.ndarray) -> np.ndarray:
    """The upper triangle, weighted so that lengths are kept."""
    rows, columns = np.triu_indices(matrices.shape[-1])
    return matrices[..., rows, columns] * np.where(rows == columns, 1, np.sqrt(2))


def _trace(matrices: np.ndarray) -> np.ndarray:
    return np.trace(matrices, axis1=-2, axis2=-1)[..., None, None]


def _apply(matrices: np.ndarray, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * function(values)[..., None, :]) @ vectors.swapaxes(-1, -2)
