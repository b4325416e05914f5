"""Butterworth and elliptic filters as one integer matrix a hop.

Over a hop an IIR filter is linear in (new samples, state), so it is a single matrix product. Three
things keep that product accurate in fixed point:

- The filter is driven by the first difference of the samples, which is exact in integers. An
  electrode offset therefore cancels exactly instead of leaking through rounded coefficients.
- The state is in balanced coordinates, where every entry matters about equally and none needs
  great range.
- Results are saturated, and the limits are chosen so that no 24-bit input can overflow an int64.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg, signal

from mubridge_export.errors import ExportError

COEFFICIENT_BITS = 24
FRACTION_BITS = 4  # filtered samples and states are in sixteenths of a count
OUTPUT_LIMIT = 2**24 - 1  # 23 mV; a square fits 48 bits, so 2**14 of them can be summed
STATE_LIMIT = OUTPUT_LIMIT  # balanced states are the size of the output; one saturation serves both
INPUT_LIMIT = 2**23
MIN_SNR_DB = 60.0
DESIGNS = ("butterworth", "elliptic")
ELLIPTIC_RIPPLE_DB = 0.5  # in the pass band
ELLIPTIC_STOP_DB = 50.0

_MAX_ORDER = 30
_LOW_BITS = 16  # of a coefficient; a sum of 63 bits then splits into two of under 53
_IMPULSE_RESPONSE_S = 8  # how much of it a delay is measured on
_PROBE_OFFSET_COUNTS = 4.5e6  # 100 mV
_PROBE_NOISE_COUNTS = 450  # 10 uV
_PROBE_HOPS = 40
_MAX_DOUBLINGS = 24  # the Gramians then span 2**24 samples
_NEGLIGIBLE_STATE = 1e-9  # of the largest Hankel singular value


@dataclass(frozen=True)
class Band:
    """A causal band-pass or high-pass.

    Parameters
    ----------
    low_hz : float
        The lower edge, above zero.
    high_hz : float or None
        The upper edge, below half of the sample rate. None makes a high-pass.
    order : int, default 4
        From 1 to 30, as for `scipy.signal.butter`.
    design : {"butterworth", "elliptic"}, default "butterworth"
        An elliptic filter is steeper. It ripples by 0.5 dB between its edges, and its stop bands are
        50 dB down. Its order must be odd: an even one would let an electrode's offset through.
    """

    low_hz: float
    high_hz: float | None
    order: int = 4
    design: str = "butterworth"

    def sos(self, rate_hz: float) -> np.ndarray:
        """Design the filter.

        Parameters
        ----------
        rate_hz : float
            The sample rate.

        Returns
        -------
        ndarray, shape (sections, 6)
            Second-order sections, as SciPy takes them. The caller may change them.

        Raises
        ------
        ExportError
            If the edges or the order are out of range, or the design is unknown.
        """
        return _design(self, rate_hz).copy()

    def delay_s(self, rate_hz: float) -> float:
        """When half the energy of the impulse response has come out.

        Parameters
        ----------
        rate_hz : float
            The sample rate.

        Returns
        -------
        float
            Seconds after the impulse.
        """
        sections = self.sos(rate_hz)
        impulse = signal.unit_impulse(int(_IMPULSE_RESPONSE_S * rate_hz))
        energy = np.cumsum(signal.sosfilt(sections, impulse) ** 2)
        return float(np.searchsorted(energy, energy[-1] / 2) / rate_hz)

    def apply(self, samples: np.ndarray, rate_hz: float) -> np.ndarray:
        """Filter in floating point, as `BlockFilter` does in integers.

        The filter starts in the steady state of the first sample, so an offset does not ring.

        Parameters
        ----------
        samples : ndarray, shape (..., samples)
            In any unit.
        rate_hz : float
            Their sample rate.

        Returns
        -------
        ndarray, shape (..., samples)
            In the same unit.
        """
        return signal.sosfilt(self.sos(rate_hz), samples - samples[..., :1])


@functools.lru_cache(maxsize=256)
def _design(band: Band, rate_hz: float) -> np.ndarray:
    edges = [band.low_hz] if band.high_hz is None else [band.low_hz, band.high_hz]
    in_range = band.low_hz > 0 and edges[-1] < rate_hz / 2
    if not (in_range and edges == sorted(set(edges)) and 1 <= band.order <= _MAX_ORDER):
        raise ExportError(
            f"A band needs 0 < low < high < {rate_hz / 2:g} Hz "
            f"(half of the rate of {rate_hz:g} Hz) and an order from 1 to {_MAX_ORDER}; "
            f"got {band.low_hz} to {band.high_hz} Hz, order {band.order}."
        )
    if band.design not in DESIGNS:
        raise ExportError(f"A band's design must be one of {', '.join(DESIGNS)}; got {band.design!r}.")
    kind = "highpass" if band.high_hz is None else "bandpass"
    edges_hz = np.squeeze(edges)
    if band.design == "butterworth":
        return signal.butter(band.order, edges_hz, kind, fs=rate_hz, output="sos")
    if band.order % 2 == 0:
        raise ExportError(f"An elliptic band needs an odd order, to block an electrode's offset; got {band.order}.")
    return signal.ellip(band.order, ELLIPTIC_RIPPLE_DB, ELLIPTIC_STOP_DB, edges_hz, kind, fs=rate_hz, output="sos")


class BlockFilter:
    """Several bands at once, in integers, a hop at a time.

    For each channel, ``[samples, state] @ matrix >> 24`` is ``[outputs, next state]``. The state's
    first entry is the previous sample.

    Parameters
    ----------
    bands : tuple of Band
        The filters, which all take the same samples.
    rate_hz : float
        The sample rate.
    hop : int
        Samples in each step.

    Attributes
    ----------
    hop, n_bands : int
        As given.
    n_outputs, n_state : int
        For each channel: the filtered samples of one hop in all bands, and the entries of state.
    matrices : ndarray of int64, shape (2, hop + n_state, n_outputs + n_state)
        The first is for the first hop, which has no previous sample and takes its first sample in
        that place, so that a zero state does not ring. The second is for the rest.
    accumulator_bound : int
        The largest sum that any 24-bit input can give.

    Raises
    ------
    ExportError
        If that sum could overflow an int64.
    """

    def __init__(self, bands: tuple[Band, ...], rate_hz: float, hop: int) -> None:
        rows = _integer_response(bands, rate_hz, hop)
        self.hop = hop
        self.n_bands = len(bands)
        self.n_outputs = hop * len(bands)
        self.n_state = len(rows) - hop

        running = np.insert(rows, self.n_outputs, 0, axis=1)
        running[hop - 1, self.n_outputs] = 1 << COEFFICIENT_BITS  # carries the last sample over
        first = running.copy()
        first[0] += first[hop]
        first[hop] = 0
        self.matrices = np.stack([first, running])

        # In Python's own integers, which cannot overflow.
        limits = np.array([INPUT_LIMIT] * hop + [STATE_LIMIT] * self.n_state, object)
        self.accumulator_bound = int((limits @ np.abs(self.matrices).astype(object)).max())
        if self.accumulator_bound >= 2**63:
            raise ExportError(f"The filter {bands} could overflow in fixed point. Use a lower order or a wider band.")
        self._parts = [_float_parts(matrix) for matrix in self.matrices]

    def run(self, counts: np.ndarray) -> np.ndarray:
        """Filter from a zero state, bit for bit as the model file does.

        Parameters
        ----------
        counts : ndarray, shape (channels, samples)
            ADC counts. Samples after the last whole hop are ignored.

        Returns
        -------
        ndarray of int64, shape (bands, channels, samples)
            In sixteenths of a count.
        """
        hop = self.hop
        n_channels = len(counts)
        n_hops = counts.shape[1] // hop
        whole_counts = counts.astype(np.int64)
        row = np.zeros((n_channels, hop + self.n_state))
        result = np.empty((self.n_bands, n_channels, n_hops * hop), np.int64)
        for i in range(n_hops):
            samples = slice(i * hop, (i + 1) * hop)
            row[:, :hop] = whole_counts[:, samples]
            high, low = self._parts[min(i, 1)]
            # Both products are exact, and their sum is rounded only where it saturates anyway.
            scaled = row @ high
            scaled += row @ low
            np.minimum(scaled, OUTPUT_LIMIT, out=scaled)
            np.maximum(scaled, -OUTPUT_LIMIT, out=scaled)
            np.trunc(scaled, out=scaled)
            outputs = scaled[:, : self.n_outputs].reshape(n_channels, self.n_bands, hop)
            result[:, :, samples] = outputs.swapaxes(0, 1)
            row[:, hop:] = scaled[:, self.n_outputs :]
        return result


@functools.lru_cache(maxsize=64)
def block_filter(bands: tuple[Band, ...], rate_hz: float, hop: int) -> BlockFilter:
    """Make a `BlockFilter`, or reuse a recent one.

    Parameters
    ----------
    bands, rate_hz, hop
        As for `BlockFilter`.

    Returns
    -------
    BlockFilter
        Shared with other callers, so leave it unchanged.
    """
    return BlockFilter(bands, rate_hz, hop)


def shift_toward_zero(values: np.ndarray, bits: int) -> np.ndarray:
    """Divide by a power of two as ONNX's integer Div does.

    Parameters
    ----------
    values : ndarray of int64
        Of any shape.
    bits : int
        The divisor is ``2**bits``.

    Returns
    -------
    ndarray of int64
        The quotients, rounded toward zero. A plain shift would round negative ones down.
    """
    lift_if_negative = (values >> 63) & ((1 << bits) - 1)
    return (values + lift_if_negative) >> bits


def snr_db(reference: np.ndarray, measured: np.ndarray) -> float:
    """Compare a signal's power with that of the error in a copy of it.

    Parameters
    ----------
    reference, measured : ndarray
        The true signal and the copy, of the same shape.

    Returns
    -------
    float
        The ratio in dB. It is finite for silence and for a perfect copy.
    """
    power = np.sum(reference**2) + 1e-30
    error_power = np.sum((measured - reference) ** 2) + 1e-30
    return float(10 * np.log10(power / error_power))


@functools.lru_cache(maxsize=1024)
def is_realisable(band: Band, rate_hz: float, hop: int) -> bool:
    """Whether a band can be computed accurately in integers.

    The integer filter must match the float one to `MIN_SNR_DB`, on 10 uV of noise over an offset
    of 100 mV.

    Parameters
    ----------
    band : Band
        The filter.
    rate_hz : float
        The sample rate.
    hop : int
        Samples in each step.

    Returns
    -------
    bool
        False also for a band that cannot be designed, or could overflow.
    """
    random = np.random.default_rng(0)
    probe = random.normal(_PROBE_OFFSET_COUNTS, _PROBE_NOISE_COUNTS, (1, _PROBE_HOPS * hop))
    counts = np.rint(probe)
    try:
        exact = block_filter((band,), rate_hz, hop).run(counts)[0] / 2**FRACTION_BITS
    except (ExportError, linalg.LinAlgError):
        return False
    return snr_db(band.apply(counts, rate_hz), exact) >= MIN_SNR_DB


class _StateSpace(NamedTuple):
    """For an input ``u`` and state ``x``: output ``c @ x + d * u``, next state ``a @ x + b * u``."""

    a: np.ndarray
    b: np.ndarray
    c: np.ndarray
    d: float


def _integer_response(bands: tuple[Band, ...], rate_hz: float, hop: int) -> np.ndarray:
    """The integer matrix from [samples, previous sample, states] to [outputs, next states]."""
    blocks = [_hop_response(band, rate_hz, hop) for band in bands]
    steps_to_outputs = [block[:hop, :hop] for block in blocks]
    steps_to_state = [block[:hop, hop:] for block in blocks]
    state_to_outputs = linalg.block_diag(*[block[hop:, :hop] for block in blocks])
    state_to_state = linalg.block_diag(*[block[hop:, hop:] for block in blocks])
    from_steps = _fixed(np.hstack(steps_to_outputs + steps_to_state), COEFFICIENT_BITS + FRACTION_BITS)
    from_state = _fixed(np.hstack([state_to_outputs, state_to_state]), COEFFICIENT_BITS)

    # Differencing is folded in after the rounding, so that an offset cancels exactly.
    difference = np.eye(hop + 1, hop, dtype=np.int64) - np.eye(hop + 1, hop, 1, dtype=np.int64)
    difference[hop, 0] = -1
    return np.vstack([difference @ from_steps, from_state])


def _float_parts(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The high and the low bits of a fixed-point matrix, as floats that add up to its true value.

    NumPy multiplies floats many times faster than integers. With either part, every partial sum
    fits a float64's 53 bits, so the product is exact in whatever order it is added up.
    """
    low = matrix & ((1 << _LOW_BITS) - 1)
    return (matrix - low) / 2**COEFFICIENT_BITS, low / 2**COEFFICIENT_BITS


def _fixed(values: np.ndarray, fraction_bits: int) -> np.ndarray:
    return np.rint(values * 2.0**fraction_bits).astype(np.int64)


def _hop_response(band: Band, rate_hz: float, hop: int) -> np.ndarray:
    """The float matrix from [first differences, state] to [outputs, next state]."""
    a, b, c, d = _balanced(_state_space(band.sos(rate_hz)))
    response = np.zeros((hop + len(a), hop + len(a)))
    state = np.eye(len(a), hop + len(a), hop)  # a column for each unit input
    for n in range(hop):
        response[:, n] = c @ state
        response[n, n] += d
        state = a @ state
        state[:, n] += b
    response[:, hop:] = state.T
    return response


def _state_space(sos: np.ndarray) -> _StateSpace:
    """A form of the filter that takes first differences as its input. Changes ``sos``."""
    size = 2 * len(sos)
    # Spread the gain, which is all in the first section, evenly over the sections.
    sos[:, :3] *= abs(sos[0, 0]) ** (1 / len(sos)) / np.abs(sos[:, :1])

    # Read the matrices off one step of the filter, from each unit state and from a unit input.
    units = np.eye(size + 1)
    initial = units[:, :size].reshape(size + 1, -1, 2).swapaxes(0, 1)
    output, final = signal.sosfilt(sos, units[:, size:], zi=initial)
    a = final.swapaxes(0, 1).reshape(size + 1, size)[:size].T

    # Measure the state from its steady value for the last sample. With no gain at DC, only
    # differences drive it.
    b = -a @ signal.sosfilt_zi(sos).ravel()
    return _StateSpace(a, b, c=output[:size, 0], d=float(output[size, 0]))


def _balanced(system: _StateSpace) -> _StateSpace:
    """The same filter in balanced coordinates, without the states that have no effect."""
    a, b, c, d = system

    # Square roots of both Gramians by doubling, which stays accurate at high orders.
    reachability = b[None]
    observability = c[None]
    power = a
    for _ in range(_MAX_DOUBLINGS):
        reachability = _root_of_sum(reachability, reachability @ power.T)
        observability = _root_of_sum(observability, observability @ power)
        power = power @ power
        died_out_or_diverged = not 1e-20 < np.abs(power).max() < 1e100
        if died_out_or_diverged and len(reachability) == len(a):
            break

    left, weights, right = np.linalg.svd(observability @ reachability.T)
    keep = weights > weights[0] * _NEGLIGIBLE_STATE
    into = (left[:, keep] / np.sqrt(weights[keep])).T @ observability
    back = reachability.T @ (right[keep].T / np.sqrt(weights[keep]))
    return _StateSpace(into @ a @ back, into @ b, c @ back, d)


def _root_of_sum(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """A triangular ``r`` with ``r.T @ r == first.T @ first + second.T @ second``."""
    return np.asarray(np.linalg.qr(np.vstack([first, second]), mode="r"))
