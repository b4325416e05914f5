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
    """Filters the signal into bands and summarises a window of each, once a hop.

    Parameters
    ----------
    rate_hz : float
        The board's sample rate.
    hop : int
        Samples from one decision to the next.
    bands : tuple of Band
        The filters.
    summary : Waveform
        What is kept of each window: the samples in uV or, by a subclass, powers in uV squared.
    reject_mains : bool, default False
        Follow each band with a low-pass that takes out mains hum.
    """

    rate_hz: float
    hop: int
    bands: tuple[Band, ...]
    summary: Waveform
    reject_mains: bool = False

    @property
    def filters(self) -> tuple[Band, ...]:
        """The bands as they are computed, with any low-pass against hum."""
        return tuple(map(HumProofBand.of, self.bands)) if self.reject_mains else self.bands

    @property
    def mains_rejection_db(self) -> float:
        """How much the leakiest filter weakens mains hum."""
        return min(rejection_db(band, self.rate_hz) for band in self.filters)

    @property
    def window(self) -> int:
        """How many samples each decision looks at."""
        return self.summary.window

    @property
    def delay_s(self) -> float:
        """The delay of the slowest filter."""
        return max(band.delay_s(self.rate_hz) for band in self.filters)

    @property
    def filter(self) -> BlockFilter:
        """All the filters in integer form."""
        return block_filter(self.filters, self.rate_hz, self.hop)

    def features(self, counts: np.ndarray, at: np.ndarray | None = None) -> np.ndarray:
        """Compute the features as the model file does, from a zero state.

        Parameters
        ----------
        counts : ndarray, shape (channels, samples)
            ADC counts.
        at : ndarray of int, shape (windows,), optional
            The hops at whose ends features are wanted, counted from 0. By default all of them.

        Returns
        -------
        ndarray, shape (windows, bands, channels, ...)
            In uV or uV squared. The last axes depend on ``summary``.
        """
        if at is None:
            at = np.arange(counts.shape[1] // self.hop)
        return self.summary.compute(self.filter.run(counts), self.hop, at) * self._scale

    def twin(self, signal_uv: np.ndarray, at: np.ndarray) -> np.ndarray:
        """Compute `features` in floating point. For searches, never for a final fit.

        Parameters
        ----------
        signal_uv : ndarray, shape (..., channels, samples)
            Unfiltered signal in uV.
        at : ndarray of int, shape (windows,)
            The hops at whose ends features are wanted.

        Returns
        -------
        ndarray, shape (..., windows, bands, channels, ...)
            In uV or uV squared.
        """
        filtered = np.stack([band.apply(signal_uv, self.rate_hz) for band in self.filters], axis=-3)
        return self.summary.compute(filtered, self.hop, at) / self.summary.divisor

    def snr_db(self, counts: np.ndarray) -> float:
        """How close the integer filters come to float64 ones on a signal.

        Parameters
        ----------
        counts : ndarray, shape (channels, samples)
            ADC counts.

        Returns
        -------
        float
            The power of the filtered signal over that of the error, in dB.
        """
        exact = self.filter.run(counts) / 2**FRACTION_BITS
        whole_hops = counts[:, : exact.shape[-1]].astype(float)
        floats = [band.apply(whole_hops, self.rate_hz) for band in self.filters]
        return snr_db(np.stack(floats), exact)

    def emit(self, graph: Graph, n_channels: int) -> str:
        """Add the model file's inputs, its state and its integer nodes.

        Parameters
        ----------
        graph : Graph
            A graph without inputs.
        n_channels : int
            The rows of its ``samples`` input.

        Returns
        -------
        str
            The tensor of one window's features, as doubles, in the shape that ``summary`` gives.
        """
        signal = self._emit_filter(graph, n_channels)
        shape = (len(self.bands), n_channels, self.hop)
        if len(self.bands) > 1:
            by_channel = graph.reshape(signal, n_channels, -1, self.hop)
            signal = graph.op("Transpose", by_channel, perm=[1, 0, 2])
        elif not isinstance(self.summary, Covariance):  # which needs no axis for a lone band
            signal = graph.reshape(signal, *shape)
        features = self.summary.emit(graph, signal, shape)
        return graph.scale(graph.cast(features, np.float64), self._scale)

    def _emit_filter(self, graph: Graph, n_channels: int) -> str:
        """One step of `BlockFilter.run`. The result has shape (channels, bands * hop)."""
        block = self.filter
        state_shape = (n_channels, block.n_state)
        samples = graph.cast(graph.input("samples", np.int32, (n_channels, self.hop)), np.int64)
        state = graph.input("state_filter", np.int64, state_shape)
        row = graph.op("Concat", samples, state, axis=1)

        primed = graph.input("state_primed", np.int64, (1,))  # 0 on the first hop, then 1
        matrix = graph.op("GatherND", block.matrices, primed)
        graph.output("next_state_primed", graph.constant([1]), np.int64, (1,))

        total = graph.op("Div", graph.op("MatMul", row, matrix), 1 << COEFFICIENT_BITS)
        total = graph.op("Clip", total, -OUTPUT_LIMIT, OUTPUT_LIMIT)
        sizes = [block.n_outputs, block.n_state]
        signal, next_state = graph.op_many(2, "Split", total, sizes, axis=1)
        graph.output("next_state_filter", next_state, np.int64, state_shape)
        return signal

    @property
    def _scale(self) -> float:
        return UV_PER_UNIT**self.summary.degree / self.summary.divisor
