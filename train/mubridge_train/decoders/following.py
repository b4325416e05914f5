"""A tangent space whose origin follows the wearer, in NumPy and as graph nodes.

The *reference* is a running Riemannian mean of the accepted windows' covariances. Describing a
window by how it differs from the reference undoes whatever has changed between the brain and the
amplifier: an electrode's gain, or a cap that sits elsewhere.

A running mean also settles on rest during a long rest, which brings rest nearer to a command. So
windows are still measured from the calibration's reference, the *anchor*, until the running one has
moved alike in all the bands. A change of the electrodes does that, and one of the rhythms seldom.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mubridge_edge.control.states import ACCEPTED, REFERENCE, REFERENCE_HOPS
from mubridge_export.graph import Graph
from mubridge_export.spd import emit_roots, emit_tangent, emit_trace
from mubridge_train.decoders.tangent import (
    MEAN_RIDGE,
    TangentMap,
    emit_shrunk_logarithm,
    traces,
    upper_triangles,
    whitened_logarithm,
)

HEAD_START = 1 / 3
"""Of the memory: what the calibration counts for at the start, so that a new day is learnt sooner."""

ANCHOR_REACH = 0.06
"""The squared Riemannian distance that the bands share, for each channel, at which the anchor has half let go.

On 8 channels that is a distance of 0.7. Real runs drift by about 0.5, and a gain of 1.3 on one
electrode gives 1.4.
"""

_WIDEST_LEVEL = 9.0  # in log power from the calibration's; beyond it nothing is learnt, which bounds the state
_SILENCE = 1e-12  # of the calibration's power; keeps a window of zeros positive definite
_STATE_UNIT = 2.0**-40  # of the reference in the file's state
_LEAST_EIGENVALUE = 1e-7  # of a correlation matrix over its trace, that the graph whitens accurately


class _Frame(NamedTuple):
    """A matrix in the graph. onnxruntime 1.19 would fuse a Transpose into a product that it lacks for doubles."""

    matrix: str
    transposed: str


@dataclass(frozen=True, eq=False)
class Follower(TangentMap):
    """Turns the covariances of a stream into vectors, and learns its reference on the way.

    Make one with `starting_at`. As a `TangentMap` it stays at the calibration.

    Parameters
    ----------
    whiteners : ndarray, shape (bands, channels, channels)
        Those of the calibration.
    calibration : ndarray, shape (bands, channels, channels)
        The reference to start from, in uV^2.
    memory_hops : int
        The time constant of the running mean. With 0 the reference stays the calibration's.
    """

    calibration: np.ndarray
    memory_hops: int

    @classmethod
    def starting_at(cls, calibration: np.ndarray, memory_hops: int) -> Follower:
        """Make a follower.

        Parameters
        ----------
        calibration, memory_hops
            As for the class.

        Returns
        -------
        Follower
            The follower.
        """
        whiteners, _ = _frames(calibration)
        return cls(whiteners, calibration, memory_hops)

    def references(self, covariances: np.ndarray, stride_hops: int = 1) -> np.ndarray:
        """Follow a signal.

        Parameters
        ----------
        covariances : ndarray, shape (windows, bands, channels, channels)
            The accepted windows in order, in uV^2.
        stride_hops : int, default 1
            How many hops each stands for. The model file takes every hop; training takes fewer.

        Returns
        -------
        ndarray, shape (windows + 1, bands, channels, channels)
            The reference before each window and after the last, for `vectors`.
        """
        observed, levels = self._observed(covariances)
        in_range = np.abs(np.log(levels)) < _WIDEST_LEVEL
        references = [self._start]
        for number, (window, counts) in enumerate(zip(observed, in_range, strict=True)):
            whitener, colourer = _frames(references[-1])
            rate = stride_hops * self._rate(number * stride_hops)
            step = min(rate, 1.0) * counts * whitened_logarithm(window, whitener)
            growth = step + step @ step / 2  # exp(step) less the identity; this much of it keeps the sum positive
            references.append(references[-1] + colourer @ growth @ colourer.swapaxes(-1, -2))
        return np.array(references)

    def vectors(self, covariances: np.ndarray, references: np.ndarray) -> np.ndarray:
        """Map covariances to the tangent space.

        Parameters
        ----------
        covariances : ndarray, shape (windows, bands, channels, channels)
            In uV^2.
        references : ndarray, shape (windows, bands, channels, channels)
            One of `references` for each.

        Returns
        -------
        ndarray, shape (windows, length)
            The vectors.
        """
        whiteners, _ = _frames(references)
        observed, _ = self._observed(covariances)
        windows = upper_triangles(whitened_logarithm(observed, whiteners))
        anchors = upper_triangles(whitened_logarithm(self._start, whiteners))
        by_band = anchors.reshape(len(anchors), len(self.calibration), -1)
        shared = np.maximum((by_band * (self._band_pairs @ by_band)).sum((1, 2)), 0)
        return windows - anchors / (1 + shared[:, None] ** 2)

    def emit_following(self, graph: Graph, features: str, accepted: str) -> str:
        """Add the state and nodes that do `vectors` for one window, and a step of `references`.

        Parameters
        ----------
        graph : mubridge_export.graph.Graph
            The graph under construction.
        features : str
            The window's covariances, flattened to one row.
        accepted : str
            From `emit_accepted`.

        Returns
        -------
        str
            The vector, shape (1, length).
        """
        n_bands, n_channels, _ = shape = self.calibration.shape
        stored = graph.input(REFERENCE, np.int64, shape)
        reference = graph.op("Add", graph.op("Mul", graph.cast(stored, np.float64), _STATE_UNIT), self._start)
        whitener, colourer = _emit_frames(graph, reference, n_channels)
        observed, level = self._emit_observed(graph, features)

        # The window and the anchor go through the logarithm together, which costs few more nodes.
        both = graph.op("Concat", graph.reshape(observed, 1, *shape), self._start[None], axis=0)
        white = graph.reshape(_emit_sandwich(graph, whitener, both), 2 * n_bands, n_channels, n_channels)
        logarithms = emit_shrunk_logarithm(graph, white, n_channels)

        step = graph.op("Mul", graph.slice(logarithms, 0, n_bands, 0), self._emit_rate(graph, accepted, level))
        growth = graph.op("Add", step, graph.op("Mul", graph.op("MatMul", step, step), 0.5))
        change = graph.op("Mul", _emit_sandwich(graph, colourer, growth), 1 / _STATE_UNIT)
        graph.output(f"next_{REFERENCE}", graph.op("Add", stored, graph.cast(change, np.int64)), np.int64, shape)

        vectors = emit_tangent(graph, logarithms, 2 * n_bands, n_channels)
        window, anchor = graph.op_many(2, "Split", vectors, axis=1, num_outputs=2)
        by_band = graph.reshape(anchor, n_bands, -1)
        products = graph.op("Mul", by_band, graph.op("MatMul", self._band_pairs, by_band))
        shared = graph.op("Max", graph.total(products, 0, 1), 0.0)
        slack = graph.op("Add", graph.op("Mul", shared, shared), 1.0)
        return graph.op("Sub", window, graph.op("Div", anchor, slack))

    @property
    def _scale(self) -> np.ndarray:
        """What gives every channel of the calibration a power of 1. All else is in those units."""
        sizes = _sizes(self.calibration)
        return 1 / (sizes * sizes.swapaxes(-1, -2))

    @property
    def _start(self) -> np.ndarray:
        return self.calibration * self._scale

    @property
    def _band_pairs(self) -> np.ndarray:
        """Weights that average over the pairs of different bands, in units of `ANCHOR_REACH`."""
        n_bands, n_channels, _ = self.calibration.shape
        pairs = 1 - np.eye(n_bands) if n_bands > 1 else np.ones((1, 1))
        return pairs / pairs.sum() / (ANCHOR_REACH * n_channels)

    def _rate(self, hops_learnt: int) -> float:
        if not self.memory_hops:
            return 0.0
        return 1 / min(hops_learnt + HEAD_START * self.memory_hops, self.memory_hops)

    def _observed(self, covariances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Scaled and positive definite; and the mean power of each, shape (..., 1, 1)."""
        n_channels = covariances.shape[-1]
        scaled = covariances * self._scale
        levels = traces(scaled) / n_channels + _SILENCE
        return scaled + MEAN_RIDGE * levels * np.eye(n_channels), levels

    def _emit_observed(self, graph: Graph, features: str) -> tuple[str, str]:
        n_channels = self.calibration.shape[-1]
        scaled = graph.op("Mul", graph.reshape(features, *self.calibration.shape), self._scale)
        level = graph.op("Add", graph.op("Mul", emit_trace(graph, scaled, n_channels), 1 / n_channels), _SILENCE)
        return graph.op("Add", scaled, graph.op("Mul", level, MEAN_RIDGE * np.eye(n_channels))), level

    def _emit_rate(self, graph: Graph, accepted: str, level: str) -> str:
        """`_rate` for each band, or 0 for what is not to be learnt. It also counts the windows."""
        learnt = graph.input(REFERENCE_HOPS, np.int64, (1,))
        counted = graph.op("Min", graph.op("Add", learnt, graph.cast(accepted, np.int64)), [self.memory_hops])
        graph.output(f"next_{REFERENCE_HOPS}", counted, np.int64, (1,))
        if not self.memory_hops:
            return graph.constant(0.0)
        weight = graph.op("Add", graph.cast(learnt, np.float64), HEAD_START * self.memory_hops)
        rate = graph.op("Div", accepted, graph.op("Min", weight, float(self.memory_hops)))
        in_range = graph.op("Less", graph.op("Abs", graph.op("Log", level)), _WIDEST_LEVEL)
        return graph.op("Mul", rate, graph.cast(in_range, np.float64))


def emit_accepted(graph: Graph, window_hops: int) -> str:
    """Add the state and nodes that tell whether the runtime has refused any hop of the window.

    Parameters
    ----------
    graph : mubridge_export.graph.Graph
        The graph under construction.
    window_hops : int
        The hops in a window. From an all-zero state, the first to be accepted ends one hop later.

    Returns
    -------
    str
        A double, shape (1,): 1 if the window may be learnt from, and otherwise 0.
    """
    before = graph.input(ACCEPTED, np.int64, (1,))
    graph.output(f"next_{ACCEPTED}", graph.op("Min", graph.op("Add", before, [1]), [window_hops]), np.int64, (1,))
    return graph.cast(graph.op("Equal", before, [window_hops]), np.float64)


def _sizes(covariances: np.ndarray) -> np.ndarray:
    """Each channel's amplitude, as a column."""
    return np.sqrt(np.diagonal(covariances, axis1=-2, axis2=-1))[..., None]


def _frames(references: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The matrices that whiten, and their inverses.

    Each channel is scaled first and the correlations are whitened then, so a gain cancels exactly.
    The usual inverse square root would leave a rotation.
    """
    sizes = _sizes(references)
    values, axes = np.linalg.eigh(references / sizes / sizes.swapaxes(-1, -2))
    stretches = np.sqrt(values)[..., None, :]
    whiteners = (axes / stretches) @ (axes / sizes).swapaxes(-1, -2)
    return whiteners, sizes * (axes * stretches) @ axes.swapaxes(-1, -2)


def _emit_frames(graph: Graph, reference: str, n_channels: int) -> tuple[_Frame, _Frame]:
    """`_frames`. The sizes are made larger, so that the correlations have a trace of 1."""
    diagonal = graph.op("Mul", reference, n_channels * np.eye(n_channels))
    column = graph.op("Sqrt", graph.total(diagonal, 2))
    row = graph.reshape(column, -1, 1, n_channels)
    correlations = graph.op("Div", graph.op("Div", reference, column), row)
    root, inverse_root = emit_roots(graph, correlations, n_channels, _LEAST_EIGENVALUE)
    whitener = _Frame(graph.op("Div", inverse_root, row), graph.op("Div", inverse_root, column))
    return whitener, _Frame(graph.op("Mul", root, column), graph.op("Mul", root, row))


def _emit_sandwich(graph: Graph, outer: _Frame, inner: str) -> str:
    """``outer @ inner @ outer.T``."""
    return graph.op("MatMul", graph.op("MatMul", outer.matrix, inner), outer.transposed)
