"""Covariances as vectors in the tangent space at their own mean."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mubridge_export.graph import Graph
from mubridge_export.spd import emit_logm, emit_tangent, emit_trace
from mubridge_train.decoders.base import POWER_FLOOR

SHRINKAGE = 0.01
"""Toward the identity, after whitening. It bounds the spectrum, which the exported logarithm needs."""

_MEAN_OF = 300  # matrices; more do not move a mean
_MEAN_RIDGE = 1e-5  # of the mean power; flat, duplicate or re-referenced channels make a matrix singular
_MEAN_ITERATIONS = 50
_MEAN_TOLERANCE = 1e-6  # on the largest entry of a step
_FLOOR = 1e-9  # keeps the logarithm of a silent window finite


@dataclass(frozen=True, eq=False)
class TangentMap:
    """Turns covariances into vectors that a linear model can classify.

    Call it on covariances. Each is whitened, and the upper triangle of its matrix logarithm is taken.
    A vector has ``length = bands * channels * (channels + 1) / 2`` entries.

    Parameters
    ----------
    whiteners : ndarray, shape (bands, channels, channels)
        For each band, the inverse square root of the covariance that maps to the origin.
    """

    whiteners: np.ndarray

    @classmethod
    def around(cls, covariances: np.ndarray) -> TangentMap:
        """Make the map that takes the Riemannian mean of each band to the origin.

        Parameters
        ----------
        covariances : ndarray, shape (windows, bands, channels, channels)
            In uV^2. At most 300 are used, evenly spaced.

        Returns
        -------
        TangentMap
            The map.
        """
        some = covariances[:: math.ceil(len(covariances) / _MEAN_OF)]
        n_channels = some.shape[-1]
        ridge = _MEAN_RIDGE * _trace(some) / n_channels + POWER_FLOOR
        mean = _riemannian_mean(some + ridge * np.eye(n_channels))
        return cls(_apply(mean, lambda values: values**-0.5))

    def __call__(self, covariances: np.ndarray) -> np.ndarray:
        """Map covariances to the tangent space.

        Parameters
        ----------
        covariances : ndarray, shape (windows, bands, channels, channels)
            In uV^2.

        Returns
        -------
        ndarray, shape (windows, length)
            The vectors.
        """
        n_channels = covariances.shape[-1]
        white = self.whiteners @ covariances @ self.whiteners
        ridge = SHRINKAGE / n_channels * _trace(white) + _FLOOR
        logarithms = _apply(white + ridge * np.eye(n_channels), np.log)
        return _flatten(logarithms).reshape(len(covariances), -1)

    def falling_part(self, change: np.ndarray) -> np.ndarray:
        """Take out of a change the spatial directions in which power rose.

        Parameters
        ----------
        change : ndarray, shape (length,)
            A difference between two vectors.

        Returns
        -------
        ndarray, shape (length,)
            What remains.
        """
        n_bands, n_channels, _ = self.whiteners.shape
        rows, columns = np.triu_indices(n_channels)
        entries = change.reshape(n_bands, -1) / _flatten(np.ones((n_channels, n_channels)))
        matrices = np.zeros((n_bands, n_channels, n_channels))
        matrices[:, rows, columns] = entries
        matrices[:, columns, rows] = entries
        falling = _apply(matrices, lambda values: np.minimum(values, 0))
        return _flatten(falling).ravel()

    def emit(self, graph: Graph, features: str) -> str:
        """Add the ONNX nodes that map one window.

        Parameters
        ----------
        graph : mubridge_export.graph.Graph
            The graph under construction.
        features : str
            The name of the window's covariances, flattened to one row.

        Returns
        -------
        str
            The name of the vector, shape (1, length).
        """
        n_bands, n_channels, _ = self.whiteners.shape
        covariances = graph.reshape(features, n_bands, n_channels, n_channels)
        half_white = graph.op("MatMul", self.whiteners, covariances)
        white = graph.op("MatMul", half_white, self.whiteners)
        trace = emit_trace(graph, white, n_channels)
        ridge = graph.op("Add", graph.op("Mul", trace, SHRINKAGE / n_channels), _FLOOR)
        shrunk = graph.op("Add", white, graph.op("Mul", ridge, np.eye(n_channels)))
        least_eigenvalue = SHRINKAGE / n_channels / (1 + SHRINKAGE)  # as a share of the trace
        logarithms = emit_logm(graph, shrunk, n_channels, least_eigenvalue)
        return emit_tangent(graph, logarithms, n_bands, n_channels)


def _riemannian_mean(covariances: np.ndarray) -> np.ndarray:
    """Over the first axis. pyRiemann has one, but importing it loads PyTorch wherever that is installed."""
    mean = covariances.mean(0)
    rate = 1.0
    previous_size = np.inf
    for _ in range(_MEAN_ITERATIONS):
        root = _apply(mean, np.sqrt)
        inverse = np.linalg.inv(root)
        logarithms = _apply(inverse @ covariances @ inverse, lambda values: np.log(np.maximum(values, 1e-30)))
        step = logarithms.mean(0)
        size = np.abs(step).max()
        if size < _MEAN_TOLERANCE:
            break
        if size >= previous_size:  # the last step overshot
            rate /= 2
        previous_size = size
        mean = root @ _apply(rate * step, np.exp) @ root
    return mean


def _flatten(matrices: np.ndarray) -> np.ndarray:
    """The upper triangle, weighted so that lengths are kept."""
    rows, columns = np.triu_indices(matrices.shape[-1])
    return matrices[..., rows, columns] * np.where(rows == columns, 1, np.sqrt(2))


def _trace(matrices: np.ndarray) -> np.ndarray:
    return np.trace(matrices, axis1=-2, axis2=-1)[..., None, None]


def _apply(matrices: np.ndarray, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """A function of symmetric matrices, through their eigenvalues."""
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * function(values)[..., None, :]) @ vectors.swapaxes(-1, -2)
