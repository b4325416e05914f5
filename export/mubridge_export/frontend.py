"""The integer front end: ADC counts in, windowed features out."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mubridge_edge.board.specs import UV_PER_COUNT
from mubridge_export.filters import (
    COEFFICIENT_BITS,
    FRACTION_BITS,
    OUTPUT_LIMIT,
    Band,
    BlockFilter,
    block_filter,
    snr_db,
)
from mubridge_export.graph import Graph
from mubridge_export.mains import HumProofBand, rejection_db
from mubridge_export.summaries import Covariance, Waveform

UV_PER_UNIT = UV_PER_COUNT / 2**FRACTION_BITS


@dataclass(frozen=True)
class FrontEnd:
    """Filters ``bands`` and summarises a window of each, once a hop. Features are in uV or uV squared.

    With ``reject_mains``, each band is followed by a low-pass that takes out mains hum.
    """

    rate_hz: float
    hop: int
    bands: tuple[Band, ...]
    summary: Waveform
    reject_mains: bool = False

    @property
    def filters(self) -> tuple[Band, ...]:
        """The bands as they are computed."""
        return tuple(map(HumProofBand.of, self.bands)) if self.reject_mains else self.bands

    @property
    def mains_rejection_db(self) -> float:
        return min(rejection_db(band, self.rate_hz) for band in self.filters)

    @property
    def window(self) -> int:
        return self.summary.window

    @property
    def delay_s(self) -> float:
        return max(band.delay_s(self.rate_hz) for band in self.filters)

    @property
    def filter(self) -> BlockFilter:
        return block_filter(self.filters, self.rate_hz, self.hop)

    def features(self, counts: np.ndarray, at: np.ndarray | None = None) -> np.ndarray:
        """What the model file computes from ``[channels, samples]`` after the hops ``at`` (default: all)."""
        at = np.arange(counts.shape[1] // self.hop) if at is None else at
        return self.summary.compute(self.filter.run(counts), self.hop, at) * self._scale

    def twin(self, signal_uv: np.ndarray, at: np.ndarray) -> np.ndarray:
        """`features` in floating point, for ``[..., channels, samples]``. For searches, never for a final fit."""
        filtered = np.stack([band.apply(signal_uv, self.rate_hz) for band in self.filters], axis=-3)
        return self.summary.compute(filtered, self.hop, at) / self.summary.divisor

    def snr_db(self, counts: np.ndarray) -> float:
        """How close the integer filters come to float64 ones on this signal."""
        exact = self.filter.run(counts) / 2**FRACTION_BITS
        floats = [band.apply(counts[:, : exact.shape[-1]].astype(float), self.rate_hz) for band in self.filters]
        return snr_db(np.stack(floats), exact)

    def emit(self, graph: Graph, n_channels: int) -> str:
        """Add the inputs, the state and the integer nodes; return the features as doubles."""
        block = self.filter
        samples = graph.cast(graph.input("samples", np.int32, (n_channels, self.hop)), np.int64)
        state_shape = (n_channels, block.n_state)
        row = graph.op("Concat", samples, graph.input("state_filter", np.int64, state_shape), axis=1)
        matrix = graph.op("GatherND", block.matrices, graph.input("state_primed", np.int64, (1,)))
        graph.output("next_state_primed", graph.constant([1]), np.int64, (1,))
        total = graph.op("Div", graph.op("MatMul", row, matrix), 1 << COEFFICIENT_BITS)
        total = graph.op("Clip", total, -OUTPUT_LIMIT, OUTPUT_LIMIT)
        signal, state = graph.op_many(2, "Split", total, [block.n_outputs, block.n_state], axis=1)
        graph.output("next_state_filter", state, np.int64, state_shape)
        shape = (len(self.bands), n_channels, self.hop)
        if len(self.bands) == 1 and not isinstance(self.summary, Covariance):
            signal = graph.reshape(signal, *shape)
        elif len(self.bands) > 1:
            signal = graph.op("Transpose", graph.reshape(signal, n_channels, -1, self.hop), perm=[1, 0, 2])
        return graph.scale(graph.cast(self.summary.emit(graph, signal, shape), np.float64), self._scale)

    @property
    def _scale(self) -> float:
        return UV_PER_UNIT**self.summary.degree / self.summary.divisor
