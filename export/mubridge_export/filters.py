"""Butterworth filters as one integer matrix a hop.

Over a hop an IIR filter is linear in (new samples, state), so it is a single matrix product. Three things keep
that product accurate in fixed point:

- The filter is driven by the first difference of the samples, which is exact in integers. An electrode offset
  therefore cancels exactly instead of leaking through rounded coefficients.
- The state is in balanced coordinates, where every entry matters about equally and none needs great range.
- Results are saturated, and the limits are chosen so that no 24-bit input can overflow an int64.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
from scipy import linalg, signal

from mubridge_export.errors import ExportError

COEFFICIENT_BITS = 24
FRACTION_BITS = 4  # filtered samples and states are in sixteenths of a count
OUTPUT_LIMIT = 2**24 - 1  # 23 mV; a square fits 48 bits, so 2**14 of them can be summed
STATE_LIMIT = OUTPUT_LIMIT  # balanced states are the size of the output, so one saturation serves both
INPUT_LIMIT = 2**23
MIN_SNR_DB = 60.0


@dataclass(frozen=True)
class Band:
    """A causal Butterworth band-pass of the given order; with ``high_hz`` None, a high-pass."""

    low_hz: float
    high_hz: float | None
    order: int = 4

    def sos(self, rate_hz: float) -> np.ndarray:
        return _design(self, rate_hz).copy()

    def delay_s(self, rate_hz: float) -> float:
        """When half the energy of the impulse response has come out."""
        energy = np.cumsum(signal.sosfilt(self.sos(rate_hz), signal.unit_impulse(int(8 * rate_hz))) ** 2)
        return float(np.searchsorted(energy, energy[-1] / 2) / rate_hz)

    def apply(self, samples: np.ndarray, rate_hz: float) -> np.ndarray:
        """The float twin of the integer filter, along the last axis, from the steady state of the first sample."""
        return signal.sosfilt(self.sos(rate_hz), samples - samples[..., :1])


@functools.lru_cache(maxsize=256)
def _design(band: Band, rate_hz: float) -> np.ndarray:
    edges = [band.low_hz] if band.high_hz is None else [band.low_hz, band.high_hz]
    if not (band.low_hz > 0 and edges[-1] < rate_hz / 2 and edges == sorted(set(edges)) and 1 <= band.order <= 30):
        raise ExportError(
            f"A band needs 0 < low < high < {rate_hz / 2:g} Hz (half of the rate of {rate_hz:g} Hz) and an order "
            f"from 1 to 30; got {band.low_hz} to {band.high_hz} Hz, order {band.order}."
        )
    kind = "highpass" if band.high_hz is None else "bandpass"
    return signal.butter(band.order, edges[0] if band.high_hz is None else edges, kind, fs=rate_hz, output="sos")


class BlockFilter:
    """Several bands at once. For each channel, ``[samples, state] @ matrix >> 24`` is ``[outputs, next state]``.

    The state's first entry is the previous sample. ``matrices[0]`` is for the first hop, which has none and
    takes the first sample in its place, so that a zero state does not ring. ``matrices[1]`` is for the rest.
    """

    def __init__(self, bands: tuple[Band, ...], rate_hz: float, hop: int) -> None:
        self.hop, self.n_bands = hop, len(bands)
        blocks = [_hop_response(band, rate_hz, hop) for band in bands]
        from_steps = np.hstack([block[:hop, :hop] for block in blocks] + [block[:hop, hop:] for block in blocks])
        from_state = np.hstack(
            [
                linalg.block_diag(*[block[hop:, columns] for block in blocks])
                for columns in (slice(hop), slice(hop, None))
            ]
        )
        steps = np.rint(from_steps * 2.0 ** (COEFFICIENT_BITS + FRACTION_BITS)).astype(np.int64)
        difference = np.eye(hop + 1, hop, dtype=np.int64) - np.eye(hop + 1, hop, 1, dtype=np.int64)
        difference[hop, 0] = -1
        rows = np.vstack([difference @ steps, np.rint(from_state * 2.0**COEFFICIENT_BITS).astype(np.int64)])
        self.n_outputs, self.n_state = hop * len(bands), len(rows) - hop
        running = np.insert(rows, self.n_outputs, 0, axis=1)
        running[hop - 1, self.n_outputs] = 1 << COEFFICIENT_BITS  # carries the last sample over
        first = running.copy()
        first[0] += first[hop]
        first[hop] = 0
        self.matrices = np.stack([first, running])
        limits = np.array([INPUT_LIMIT] * hop + [STATE_LIMIT] * self.n_state, object)
        self.accumulator_bound = int((limits @ np.abs(self.matrices).astype(object)).max())
        if self.accumulator_bound >= 2**63:
            raise ExportError(f"The filter {bands} could overflow in fixed point. Use a lower order or a wider band.")

    def run(self, counts: np.ndarray) -> np.ndarray:
        """Filter ``[channels, samples]`` from a zero state. Returns int64 ``[bands, channels, samples]``."""
        hop, n_hops = self.hop, counts.shape[1] // self.hop
        row = np.zeros((len(counts), hop + self.n_state), np.int64)
        result = np.empty((self.n_bands, len(counts), n_hops * hop), np.int64)
        for i in range(n_hops):
            row[:, :hop] = counts[:, i * hop : (i + 1) * hop]
            scaled = shift_toward_zero(row @ self.matrices[min(i, 1)], COEFFICIENT_BITS)
            outputs = scaled[:, : self.n_outputs].reshape(len(counts), self.n_bands, hop)
            result[:, :, i * hop : (i + 1) * hop] = outputs.swapaxes(0, 1)
            np.minimum(np.maximum(scaled[:, self.n_outputs :], -STATE_LIMIT), STATE_LIMIT, out=row[:, hop:])
        return result.clip(-OUTPUT_LIMIT, OUTPUT_LIMIT, out=result)


@functools.lru_cache(maxsize=64)
def block_filter(bands: tuple[Band, ...], rate_hz: float, hop: int) -> BlockFilter:
    return BlockFilter(bands, rate_hz, hop)


def shift_toward_zero(values: np.ndarray, bits: int) -> np.ndarray:
    """Division by ``2**bits`` as ONNX's integer Div does it."""
    return (values + ((values >> 63) & ((1 << bits) - 1))) >> bits


def snr_db(reference: np.ndarray, measured: np.ndarray) -> float:
    return float(10 * np.log10((np.sum(reference**2) + 1e-30) / (np.sum((measured - reference) ** 2) + 1e-30)))


@functools.lru_cache(maxsize=1024)
def is_realisable(band: Band, rate_hz: float, hop: int) -> bool:
    """Whether the integer filter stays within `MIN_SNR_DB` of the float one, on 10 uV of noise over 100 mV."""
    counts = np.rint(np.random.default_rng(0).normal(4.5e6, 450, (1, 40 * hop)))
    try:
        exact = block_filter((band,), rate_hz, hop).run(counts)[0] / 2**FRACTION_BITS
    except (ExportError, linalg.LinAlgError):
        return False
    return snr_db(band.apply(counts, rate_hz), exact) >= MIN_SNR_DB


def _hop_response(band: Band, rate_hz: float, hop: int) -> np.ndarray:
    """The float matrix from [first differences, state] to [outputs, next state]."""
    a, b, c, d = _balanced(band.sos(rate_hz))
    response = np.zeros((hop + len(a), hop + len(a)))
    state = np.eye(len(a), hop + len(a), hop)  # a column for each unit input
    for n in range(hop):
        response[:, n] = c @ state
        response[n, n] += d
        state = a @ state
        state[:, n] += b
    response[:, hop:] = state.T
    return response


def _balanced(sos: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """A balanced state-space form of the filter that takes first differences as its input."""
    size = 2 * len(sos)
    sos[:, :3] *= abs(sos[0, 0]) ** (1 / len(sos)) / np.abs(sos[:, :1])  # spread the gain over the sections
    units = np.eye(size + 1)
    output, final = signal.sosfilt(sos, units[:, size:], zi=units[:, :size].reshape(size + 1, -1, 2).swapaxes(0, 1))
    final = final.swapaxes(0, 1).reshape(size + 1, size)
    a, c, d = final[:size].T, output[:size, 0], output[size, 0]
    # Measure the state from its steady value for the last sample. With no gain at DC, only differences drive it.
    b = -a @ signal.sosfilt_zi(sos).ravel()
    reach, sight, power = b[None], c[None], a
    for _ in range(24):  # square roots of both Gramians by doubling, which stays accurate at high orders
        reach = np.linalg.qr(np.vstack([reach, reach @ power.T]), "r")
        sight = np.linalg.qr(np.vstack([sight, sight @ power]), "r")
        power = power @ power
        if not 1e-20 < np.abs(power).max() < 1e100 and len(reach) == size:
            break
    left, weights, right = np.linalg.svd(sight @ reach.T)
    keep = weights > weights[0] * 1e-9
    into = (left[:, keep] / np.sqrt(weights[keep])).T @ sight
    back = reach.T @ (right[keep].T / np.sqrt(weights[keep]))
    return into @ a @ back, into @ b, c @ back, float(d)
