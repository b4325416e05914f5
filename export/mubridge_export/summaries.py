"""What the front end keeps of a window of filtered signal, in NumPy and as graph nodes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mubridge_export.errors import ExportError
from mubridge_export.filters import OUTPUT_LIMIT
from mubridge_export.graph import Graph

MAX_WINDOW = 2**14  # samples; this many squares of OUTPUT_LIMIT fit an int64


@dataclass(frozen=True)
class Waveform:
    """Keeps the last ``window`` samples as they are. It is also the base of the other summaries.

    One window's summary has shape (bands, channels, window), in NumPy and in the graph.

    Parameters
    ----------
    window : int
        Samples, from 1 to `MAX_WINDOW`.
    """

    window: int
    degree: ClassVar[int] = 1
    """1 if the result is in units of the signal, 2 if in their square."""

    def __post_init__(self) -> None:
        if not 1 <= self.window <= MAX_WINDOW:
            raise ExportError(f"A window must hold 1 to {MAX_WINDOW} samples; got {self.window}.")

    @property
    def divisor(self) -> int:
        """What turns the integer sum into a mean."""
        return self.window if self.degree == 2 else 1

    def compute(self, signal: np.ndarray, hop: int, at: np.ndarray) -> np.ndarray:
        """Summarise some windows of a signal. Given integers, it is exact.

        Parameters
        ----------
        signal : ndarray, shape (..., bands, channels, samples)
            Filtered signal. Whatever came before its start is taken as zero.
        hop : int
            Samples in each hop.
        at : ndarray of int, shape (windows,)
            The hops with which the windows end, counted from 0.

        Returns
        -------
        ndarray, shape (..., windows, bands, channels, ...)
            Not yet divided by `divisor`. Each class gives the shape of one window's summary.
        """
        silence = np.zeros((*signal.shape[:-1], self.window), signal.dtype)
        padded = np.concatenate([silence, signal], axis=-1)
        windows = sliding_window_view(padded, self.window, axis=-1)[..., (at + 1) * hop, :]
        return np.moveaxis(windows, -2, -4)

    def emit(self, graph: Graph, signal: str, shape: tuple[int, int, int]) -> str:
        """Add the state and nodes that give the same numbers as `compute`, a hop at a time.

        Parameters
        ----------
        graph : Graph
            The graph to add to.
        signal : str
            The int64 tensor of one hop of filtered signal.
        shape : tuple of int
            Its shape: (bands, channels, hop).

        Returns
        -------
        str
            The int64 tensor of the latest window's summary.
        """
        bands, channels, hop = shape
        if self.window <= hop:
            return graph.slice(signal, hop - self.window, hop, 2)
        ring_shape = (bands, channels, self.window)
        older = graph.slice(graph.input("state_window", np.int64, ring_shape), hop, self.window, 2)
        ring = graph.op("Concat", older, signal, axis=2)
        graph.output("next_state_window", ring, np.int64, ring_shape)
        return ring


@dataclass(frozen=True)
class Power(Waveform):
    """Keeps the power of each band and channel.

    One window's summary has shape (bands, channels), flattened to one row in the graph.

    Parameters
    ----------
    window : int
        Samples, from 1 to `MAX_WINDOW`.
    """

    degree: ClassVar[int] = 2

    def compute(self, signal: np.ndarray, hop: int, at: np.ndarray) -> np.ndarray:
        ends = (at + 1) * hop
        return np.moveaxis(_window_sums(signal * signal, ends, self.window, -1), -1, -3)

    def emit(self, graph: Graph, signal: str, shape: tuple[int, int, int]) -> str:
        ring = super().emit(graph, signal, shape)
        squares = graph.op("Mul", ring, ring)
        sums = graph.op("MatMul", squares, np.ones((self.window, 1), np.int64))
        return graph.reshape(sums, 1, -1)


@dataclass(frozen=True)
class Covariance(Waveform):
    """Keeps the covariance matrix of each band.

    One window's summary has shape (bands, channels, channels), flattened to one row in the graph.
    For a lone band, ``emit`` takes its signal without the axis of bands.

    Parameters
    ----------
    window : int
        Samples, from 1 to `MAX_WINDOW`. It must be a whole number of hops.
    """

    degree: ClassVar[int] = 2

    def compute(self, signal: np.ndarray, hop: int, at: np.ndarray) -> np.ndarray:
        n_hops = signal.shape[-1] // hop
        by_hop = signal[..., : n_hops * hop].reshape(*signal.shape[:-1], n_hops, hop)
        # While the products of one hop stay below 2**53, BLAS doubles give the integers exactly,
        # and many times faster.
        use_doubles = signal.dtype.kind == "f" or hop * OUTPUT_LIMIT**2 < 2**53
        blocks = np.ascontiguousarray(np.moveaxis(by_hop, -2, -4), float if use_doubles else np.int64)
        per_hop = (blocks @ blocks.swapaxes(-1, -2)).astype(signal.dtype, copy=False)
        return _window_sums(per_hop, at + 1, self._hops(hop), -4)

    def emit(self, graph: Graph, signal: str, shape: tuple[int, int, int]) -> str:
        bands, channels, hop = shape
        hops = self._hops(hop)
        flipped = graph.op("Transpose", signal, perm=[0, 2, 1] if bands > 1 else [1, 0])
        newest = graph.reshape(graph.op("MatMul", signal, flipped), 1, -1)
        if hops == 1:
            return newest
        older_shape = (hops - 1, bands * channels * channels)
        older = graph.input("state_covariance", np.int64, older_shape)
        ring = graph.op("Concat", older, newest, axis=0)
        # A Slice would be one more kernel to load.
        _, kept = graph.op_many(2, "Split", ring, [1, hops - 1], axis=0)
        graph.output("next_state_covariance", kept, np.int64, older_shape)
        return graph.op("MatMul", np.ones((1, hops), np.int64), ring)

    def _hops(self, hop: int) -> int:
        if self.window % hop:
            raise ExportError(f"A covariance window must be a whole number of hops of {hop}; got {self.window}.")
        return self.window // hop


@dataclass(frozen=True)
class HaarEnergy(Waveform):
    """Keeps the energy of the Haar wavelet details at each level.

    One window's summary has shape (bands, channels, levels), flattened to one row in the graph.
    Details are plain sums and differences, so level n is ``2**n`` times the orthonormal energy.

    Parameters
    ----------
    window : int
        Samples, up to `MAX_WINDOW`. It must be a multiple of ``2**levels``.
    levels : int, default 5
        From 1 to 8. Level 1 holds the highest frequencies.
    """

    levels: int = 5
    degree: ClassVar[int] = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 1 <= self.levels <= 8 or self.window % 2**self.levels:
            raise ExportError(f"Haar needs 1 to 8 levels and a window that 2**levels divides; got {self}.")

    def compute(self, signal: np.ndarray, hop: int, at: np.ndarray) -> np.ndarray:
        sums = super().compute(signal, hop, at)
        energies = []
        for _ in range(self.levels):
            details = sums[..., ::2] - sums[..., 1::2]
            sums = sums[..., ::2] + sums[..., 1::2]
            if signal.dtype.kind == "i":
                details = details.clip(-OUTPUT_LIMIT, OUTPUT_LIMIT)
            energies.append((details * details).sum(-1))
        return np.stack(energies, -1)

    def emit(self, graph: Graph, signal: str, shape: tuple[int, int, int]) -> str:
        bands, channels, _ = shape
        block_size = 2**self.levels
        wavelets, level_of_detail = _haar_matrices(self.levels)
        blocks = graph.reshape(super().emit(graph, signal, shape), -1, block_size)
        details = graph.op("MatMul", blocks, wavelets)
        details = graph.op("Clip", details, -OUTPUT_LIMIT, OUTPUT_LIMIT)
        squares = graph.reshape(graph.op("Mul", details, details), bands * channels, -1)
        sum_by_level = np.tile(level_of_detail, (self.window // block_size, 1))
        return graph.reshape(graph.op("MatMul", squares, sum_by_level), 1, -1)


def _haar_matrices(levels: int) -> tuple[np.ndarray, np.ndarray]:
    """The matrices from a block of ``2**levels`` samples to its details, and from those to levels."""
    wavelets = []
    details_per_level = []
    for level in range(1, levels + 1):
        wavelet = np.repeat([[1], [-1]], 2 ** (level - 1), axis=0)
        n_details = 2 ** (levels - level)
        wavelets.append(np.kron(np.eye(n_details), wavelet))
        details_per_level.append(n_details)
    level_of_detail = np.repeat(np.eye(levels), details_per_level, axis=0)
    return np.hstack(wavelets).astype(np.int64), level_of_detail.astype(np.int64)


def _window_sums(values: np.ndarray, ends: np.ndarray, length: int, axis: int) -> np.ndarray:
    """Sums of the ``length`` values before each end.

    An integer running sum may wrap around; its differences stay exact.
    """
    running = np.cumsum(values, axis=axis)
    sums = np.take(running, ends - 1, axis=axis)
    before = ends - 1 - length  # the last value that is not in the window
    has_before = before >= 0
    np.moveaxis(sums, axis, 0)[has_before] -= np.moveaxis(running, axis, 0)[before[has_before]]
    return sums
