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

MEAN_RIDGE = 1e-5
"""Of the mean power. Flat, duplicate or re-referenced channels would make a mean singular."""

_MEAN_OF = 300  # matrices; more do not move a mean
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
        For each band, a matrix W such that ``W @ C @ W.T`` is the identity for the covariance C
        that maps to the origin.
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
        return cls(on_eigenvalues(typical_covariance(covariances), lambda values: values**-0.5))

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
        return upper_triangles(whitened_logarithm(covariances, self.whiteners))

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
        falling = on_eigenvalues(matrices, lambda values: np.minimum(values, 0))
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
        white = graph.op("MatMul", half_white, self.whiteners.swapaxes(1, 2))
        return emit_tangent(graph, emit_shrunk_logarithm(graph, white, n_channels), n_bands, n_channels)


def typical_covariance(covariances: np.ndarray) -> np.ndarray:
    """Find the Riemannian mean of each band.

    Parameters
    ----------
    covariances : ndarray, shape (windows, bands, channels, channels)
        In uV^2. At most 300 are used, evenly spaced.

    Returns
    -------
    ndarray, shape (bands, channels, channels)
        Positive definite, even if channels are flat or depend on each other.
    """
    some = covariances[:: math.ceil(len(covariances) / _MEAN_OF)]
    n_channels = some.shape[-1]
    ridge = MEAN_RIDGE * traces(some) / n_channels + POWER_FLOOR
    return _riemannian_mean(some + ridge * np.eye(n_channels))


def whitened_logarithm(covariances: np.ndarray, whiteners: np.ndarray) -> np.ndarray:
    """Whiten covariances, shrink them by `SHRINKAGE`, and take their matrix logarithms.

    Parameters
    ----------
    covariances, whiteners : ndarray, shape (..., channels, channels)
        Their leading axes are broadcast.

    Returns
    -------
    ndarray, shape (..., channels, channels)
        Symmetric.
    """
    n_channels = covariances.shape[-1]
    white = whiteners @ covariances @ whiteners.swapaxes(-1, -2)
    ridge = SHRINKAGE / n_channels * traces(white) + _FLOOR
    return on_eigenvalues(white + ridge * np.eye(n_channels), np.log)


def emit_shrunk_logarithm(graph: Graph, white: str, n_channels: int) -> str:
    """Add the nodes for what `whitened_logarithm` does after whitening.

    Parameters
    ----------
    graph : mubridge_export.graph.Graph
        The graph under construction.
    white : str
        Whitened covariances, shape (n, channels, channels).
    n_channels : int
        The rows of each.

    Returns
    -------
    str
        Their logarithms.
    """
    trace = emit_trace(graph, white, n_channels)
    ridge = graph.op("Add", graph.op("Mul", trace, SHRINKAGE / n_channels), _FLOOR)
    shrunk = graph.op("Add", white, graph.op("Mul", ridge, np.eye(n_channels)))
    least_eigenvalue = SHRINKAGE / n_channels / (1 + SHRINKAGE)  # as a share of the trace
    return emit_logm(graph, shrunk, n_channels, least_eigenvalue)


def upper_triangles(logarithms: np.ndarray) -> np.ndarray:
    """Lay the symmetric matrices of each window out as one vector of the same Euclidean length.

    Parameters
    ----------
    logarithms : ndarray, shape (windows, bands, channels, channels)
        Symmetric.

    Returns
    -------
    ndarray, shape (windows, length)
        Band after band.
    """
    return np.hstack(list(_flatten(logarithms).swapaxes(0, 1)))


def traces(matrices: np.ndarray) -> np.ndarray:
    """Sum the diagonal of each matrix.

    Parameters
    ----------
    matrices : ndarray, shape (..., size, size)
        Square.

    Returns
    -------
    ndarray, shape (..., 1, 1)
        Ready to scale the matrices with.
    """
    return np.trace(matrices, axis1=-2, axis2=-1)[..., None, None]


def on_eigenvalues(matrices: np.ndarray, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """Take a function of symmetric matrices.

    Parameters
    ----------
    matrices : ndarray, shape (..., size, size)
        Symmetric.
    function : callable
        Of an array of eigenvalues.

    Returns
    -------
    ndarray, shape (..., size, size)
        With the same eigenvectors.
    """
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * function(values)[..., None, :]) @ vectors.swapaxes(-1, -2)


def _riemannian_mean(covariances: np.ndarray) -> np.ndarray:
    """Over the first axis. pyRiemann has one, but importing it loads PyTorch wherever that is installed."""
    mean = covariances.mean(0)
    rate = 1.0
    previous_size = np.inf
    for _ in range(_MEAN_ITERATIONS):
        root = on_eigenvalues(mean, np.sqrt)
        inverse = np.linalg.inv(root)
        logarithms = on_eigenvalues(inverse @ covariances @ inverse, lambda values: np.log(np.maximum(values, 1e-30)))
        step = logarithms.mean(0)
        size = np.abs(step).max()
        if size < _MEAN_TOLERANCE:
            break
        if size >= previous_size:  # the last step overshot
            rate /= 2
        previous_size = size
        mean = root @ on_eigenvalues(rate * step, np.exp) @ root
    return mean


def _flatten(matrices: np.ndarray) -> np.ndarray:
    """The upper triangle, weighted so that lengths are kept."""
    rows, columns = np.triu_indices(matrices.shape[-1])
    return matrices[..., rows, columns] * np.where(rows == columns, 1, np.sqrt(2))
