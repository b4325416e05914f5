"""What the front end keeps of a window of filtered signal, in NumPy and as graph nodes.

`compute` takes ``[..., bands, channels, samples]`` and the hops wanted, and returns ``[..., hops, *shape]``.
Given integers it is exact. `emit` takes int64 ``[bands, channels, hop]`` and gives the same numbers.
"""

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
    """The last ``window`` samples: ``[bands, channels, window]`` in NumPy and in the graph."""

    window: int
    degree: ClassVar[int] = 1
    """1 if the result is in units of the signal, 2 if in their square."""

    def __post_init__(self) -> None:
        if not 1 <= self.window <= MAX_WINDOW:
            raise ExportError(f"A window must hold 1 to {MAX_WINDOW} samples; got {self.window}.")

    @property
    def divisor(self) -> int:
        """Turns the integer sum into a mean."""
        return self.window if self.degree == 2 else 1

    def compute(self, signal: np.ndarray, hop: int, at: np.ndarray) -> np.ndarray:
        padded = np.concatenate([np.zeros((*signal.shape[:-1], self.window), signal.dtype), signal], axis=-1)
        return np.moveaxis(sliding_window_view(padded, self.window, axis=-1)[..., (at + 1) * hop, :], -2, -4)

    def emit(self, graph: Graph, signal: str, shape: tuple[int, int, int]) -> str:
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
    """Band power: ``[bands, channels]``, flattened to one row in the graph."""

    degree: ClassVar[int] = 2

    def compute(self, signal: np.ndarray, hop: int, at: np.ndarray) -> np.ndarray:
        ends = (at + 1) * hop
        return np.moveaxis(_window_sums(signal * signal, ends, self.window, -1), -1, -3)

    def emit(self, graph: Graph, signal: str, shape: tuple[int, int, int]) -> str:
        ring = super().emit(graph, signal, shape)
        return graph.reshape(
            graph.op("MatMul", graph.op("Mul", ring, ring), np.ones((self.window, 1), np.int64)), 1, -1
        )


@dataclass(frozen=True)
class Covariance(Waveform):
    """``[bands, channels, channels]``, flattened to one row in the graph. The window is a whole number of hops."""

    degree: ClassVar[int] = 2

    def compute(self, signal: np.ndarray, hop: int, at: np.ndarray) -> np.ndarray:
        n_hops = signal.shape[-1] // hop
        blocks = np.moveaxis(signal[..., : n_hops * hop].reshape(*signal.shape[:-1], n_hops, hop), -2, -4)
        # Products of one hop stay below 2**53, so BLAS doubles give the integers exactly, many times faster.
        exact = signal.dtype.kind == "f" or hop * OUTPUT_LIMIT**2 < 2**53
        blocks = np.ascontiguousarray(blocks, float if exact else np.int64)
        per_hop = (blocks @ blocks.swapaxes(-1, -2)).astype(signal.dtype, copy=False)
        return _window_sums(per_hop, at + 1, self._hops(hop), -4)

    def emit(self, graph: Graph, signal: str, shape: tuple[int, int, int]) -> str:
        bands, channels, hop = shape
        hops = self._hops(hop)
        flipped = graph.op("Transpose", signal, perm=[0, 2, 1] if bands > 1 else [1, 0])  # a lone band has no axis
        newest = graph.reshape(graph.op("MatMul", signal, flipped), 1, -1)
        if hops == 1:
            return newest
        older_shape = (hops - 1, bands * channels * channels)
        ring = graph.op("Concat", graph.input("state_covariance", np.int64, older_shape), newest, axis=0)
        _, kept = graph.op_many(2, "Split", ring, [1, hops - 1], axis=0)  # a Slice would be one more kernel to load
        graph.output("next_state_covariance", kept, np.int64, older_shape)
        return graph.op("MatMul", np.ones((1, hops), np.int64), ring)

    def _hops(self, hop: int) -> int:
        if self.window % hop:
            raise ExportError(f"A covariance window must be a whole number of hops of {hop}; got {self.window}.")
        return self.window // hop


@dataclass(frozen=True)
class HaarEnergy(Waveform):
    """Energy of the Haar details of levels 1 to ``levels``: ``[bands, channels, levels]``, one row in the graph.

    Details are plain sums and differences, so level n is ``2**n`` times the orthonormal energy.
    """

    levels: int = 5
    degree: ClassVar[int] = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 1 <= self.levels <= 8 or self.window % 2**self.levels:
            raise ExportError(f"Haar needs 1 to 8 levels and a window that 2**levels divides; got {self}.")

    def compute(self, signal: np.ndarray, hop: int, at: np.ndarray) -> np.ndarray:
        sums, energies = super().compute(signal, hop, at), []
        for _ in range(self.levels):
            details, sums = sums[..., ::2] - sums[..., 1::2], sums[..., ::2] + sums[..., 1::2]
            if signal.dtype.kind == "i":
                details = details.clip(-OUTPUT_LIMIT, OUTPUT_LIMIT)
            energies.append((details * details).sum(-1))
        return np.stack(energies, -1)

    def emit(self, graph: Graph, signal: str, shape: tuple[int, int, int]) -> str:
        size = 2**self.levels
        scales = [2**level for level in range(1, self.levels + 1)]
        wavelets = np.hstack([np.kron(np.eye(size // s), np.repeat([[1], [-1]], s // 2, axis=0)) for s in scales])
        level_of = np.repeat(np.eye(self.levels), [size // s for s in scales], axis=0)
        blocks = graph.reshape(super().emit(graph, signal, shape), -1, size)
        details = graph.op("Clip", graph.op("MatMul", blocks, wavelets.astype(np.int64)), -OUTPUT_LIMIT, OUTPUT_LIMIT)
        squares = graph.reshape(graph.op("Mul", details, details), shape[0] * shape[1], -1)
        energies = graph.op("MatMul", squares, np.tile(level_of, (self.window // size, 1)).astype(np.int64))
        return graph.reshape(energies, 1, -1)


def _window_sums(values: np.ndarray, ends: np.ndarray, length: int, axis: int) -> np.ndarray:
    """Sums of the ``length`` values before each end. An integer running sum may wrap; its differences stay exact."""
    running = np.cumsum(values, axis=axis)
    sums, starts = np.take(running, ends - 1, axis=axis), ends - 1 - length
    np.moveaxis(sums, axis, 0)[starts >= 0] -= np.moveaxis(running, axis, 0)[starts[starts >= 0]]
    return sums
