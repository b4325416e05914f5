"""Deciding, hop by hop, whether the raw signal can be EEG."""

from __future__ import annotations

import operator
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mubridge_edge.board.hops import Hop
from mubridge_edge.board.losses import HOP_LOSS, LOSS_HOPS, SUSTAINED_LOSS, LossWatch, is_heavy_loss
from mubridge_edge.board.specs import RAILED_COUNTS, UV_PER_COUNT
from mubridge_edge.control.mains import MAINS_HZ, Mains, difference_gain, find_mains
from mubridge_edge.control.reasons import ARTEFACT, JAW

__all__ = [
    "FLAT_UV",
    "HOP_LOSS",
    "JUMP_UV",
    "LOSS_HOPS",
    "SUSTAINED_LOSS",
    "Fault",
    "GuardSettings",
    "SignalGuard",
    "is_heavy_loss",
]

FLAT_UV = 0.5  # RMS; a shorted input has the converter's own noise, 0.14 uV, and a scalp several uV
JUMP_UV = 1000.0  # RMS; a step this large rings in the filters for longer than it lasts
# RMS; weaker hum stays within the limits at any frequency that a board can give it.
STRONG_MAINS_UV = 100.0
_MAINS_HOPS = 5  # from which the hum's frequency is found
_FEWEST_MAINS_SAMPLES = 20
# Of the fast signal's RMS, for hum to count as its cause: a clench also has power near 50 Hz.
_MAINS_SHARE = 0.75

# The mean squares that are measured on each channel.
_N_PARTS = 4
_LEVEL, _VARYING, _MUSCLE, _SWING = range(_N_PARTS)


@dataclass(frozen=True)
class GuardSettings:
    """Limits on the RMS of any channel within one hop.

    Parameters
    ----------
    muscle_uv : float, default 70
        For the signal above about 20 Hz, mains aside. A resting scalp gives 5-25 uV and a clenched
        jaw 80-300.
    swing_uv : float, default 500
        For the signal below that, about the hop's mean. A blink gives about 100 uV, and a tugged
        cable far more.

    Raises
    ------
    ValueError
        If a limit is not above 0.
    """

    muscle_uv: float = 70.0
    swing_uv: float = 500.0

    def __post_init__(self) -> None:
        if not (self.muscle_uv > 0 and self.swing_uv > 0):
            raise ValueError("artefact limits must be above 0")


class Fault(NamedTuple):
    """What is wrong with a hop.

    Attributes
    ----------
    reason : str
        In words for the wearer, such as ``railed electrode C3``.
    severe : bool, default False
        Whether it would ring in the model's filters, so that they must start afresh after it.
    """

    reason: str
    severe: bool = False


class SignalGuard:
    """Splits each hop into level, slow swing, mains and muscle, and checks each part.

    The split is one projection. It needs no filter state, so a fault is seen in the hop that holds
    it and is forgotten with it. Hum that is off its nominal frequency would pass for muscle, so
    before it blames muscle the guard tunes itself to the hum.

    Parameters
    ----------
    channels : sequence of str
        The electrodes' names, for the reasons.
    rate_hz : int
        The board's nominal rate.
    hop : int
        Samples in each hop.
    settings : GuardSettings
        The limits.
    """

    def __init__(
        self,
        channels: Sequence[str],
        rate_hz: int,
        hop: int,
        settings: GuardSettings,
    ) -> None:
        self._channels = tuple(channels)
        self._rate_hz = rate_hz
        size = hop + 1  # with the sample before, so that a step between two hops is seen
        self._basis, self._parts = _projection(size, rate_hz, 1.0)
        self._detuning = 1.0  # the hum's frequency over its nominal one

        # Limits are kept as mean squares in counts, as the parts are measured.
        railed_uv = RAILED_COUNTS * UV_PER_COUNT
        limits_uv = np.array([railed_uv, np.inf, settings.muscle_uv, settings.swing_uv])
        self._upper = (limits_uv / UV_PER_COUNT) ** 2
        self._each_upper = self._upper.tolist() * len(channels)  # in the order of `_power_view`
        self._flat = (FLAT_UV / UV_PER_COUNT) ** 2

        self._signal = np.zeros((len(channels), size))
        self._newest = self._signal[:, 1:]
        self._components = np.zeros((len(channels), len(self._parts)))
        self._power = np.zeros((len(channels), _N_PARTS))
        # After a sleep the caches are cold, and each NumPy routine costs 10 us to wake. These
        # one-dimensional views of the same memory need none.
        self._signal_view = self._signal.data.cast("B").cast("d")
        self._power_view = self._power.data.cast("B").cast("d")
        self._first_samples = slice(0, None, size)
        self._last_samples = slice(hop, None, size)
        self._recent: deque[np.ndarray] = deque(maxlen=_MAINS_HOPS)
        self._losses = LossWatch()

    def measure(self, counts: np.ndarray) -> np.ndarray:
        """Split the next hop into its parts, without judging them. Use it instead of `check`.

        Parameters
        ----------
        counts : ndarray, shape (channels, hop)
            The converter's raw values.

        Returns
        -------
        ndarray, shape (channels, 4)
            Mean squares in counts: the level, everything but the level, muscle and swing.
        """
        self._update(counts)
        half_the_limit = self._upper[_MUSCLE] / 4  # half in RMS is a quarter in mean square
        if self._power[:, _MUSCLE].max() > half_the_limit:
            self._follow_mains()
        return self._power.copy()

    def check(self, hop: Hop) -> Fault | None:
        """Judge the next hop of the stream.

        Parameters
        ----------
        hop : Hop
            Channels beyond the guard's are ignored.

        Returns
        -------
        Fault or None
            Heavy packet loss, a railed or flat electrode, or an artefact; None for a good hop.
        """
        if hop.broken:
            self._recent.clear()
        self._update(hop.counts[: len(self._channels)])
        if self._losses.is_heavy(hop):
            return Fault("heavy packet loss")
        if self._within_limits():
            return None
        return self._electrode_fault() or self._artefact()

    def allow_for(self, gains: np.ndarray) -> None:
        """Widen the muscle limit of each channel that is louder than it was in the calibration.

        Parameters
        ----------
        gains : ndarray, shape (channels,)
            What brings each channel back to the calibration, so under 1 for a louder one. No limit
            is made narrower than the settings'.
        """
        widened = self._upper[_MUSCLE] / np.minimum(gains, 1.0) ** 2
        self._each_upper[_MUSCLE::_N_PARTS] = widened.tolist()

    def strong_mains(self) -> Mains | None:
        """Look for hum in the last half second.

        Returns
        -------
        Mains or None
            The hum, if on some channel it is over `STRONG_MAINS_UV` and most of the fast signal.
        """
        if sum(counts.shape[1] for counts in self._recent) < _FEWEST_MAINS_SAMPLES:
            return None
        recent = np.hstack(self._recent)
        mains = find_mains(recent, self._rate_hz)
        worst = int(mains.uv.argmax())
        steps_uv = np.diff(recent[worst]).std() * UV_PER_COUNT
        fast_uv = steps_uv / difference_gain(mains.hz, self._rate_hz)
        is_strong = mains.uv[worst] > max(STRONG_MAINS_UV, _MAINS_SHARE * fast_uv)
        return mains if is_strong else None

    def _electrode_fault(self) -> Fault | None:
        level = self._power[:, _LEVEL]
        if level.max() > self._upper[_LEVEL]:
            return Fault(f"railed electrode {self._channels[level.argmax()]}", severe=True)
        varying = self._power[:, _VARYING]
        if varying.min() < self._flat:
            return Fault(f"flat electrode {self._channels[varying.argmin()]}", severe=True)
        return None

    def _artefact(self) -> Fault | None:
        self._follow_mains()
        if self._within_limits():
            return None
        muscle = self._power[:, _MUSCLE].max()
        swing = self._power[:, _SWING].max()
        jump = bool(max(muscle, swing) > (JUMP_UV / UV_PER_COUNT) ** 2)
        if jump or swing > self._upper[_SWING]:
            return Fault(ARTEFACT, severe=jump)
        return Fault(JAW)

    def _within_limits(self) -> bool:
        values = self._power_view.tolist()
        none_is_flat = min(values[_VARYING::_N_PARTS]) >= self._flat
        return none_is_flat and all(map(operator.le, values, self._each_upper))

    def _follow_mains(self) -> None:
        """Tune the projection to strong hum, and measure the present hop again."""
        mains = self.strong_mains()
        if mains is None:
            return
        detuning = mains.hz / mains.nominal_hz
        if detuning != self._detuning:
            self._detuning = detuning
            self._basis, self._parts = _projection(len(self._basis), self._rate_hz, detuning)
            self._project()

    def _update(self, counts: np.ndarray) -> None:
        if not self._recent:  # a stream's first hop has no sample before it
            self._signal[:, -1] = counts[:, 0]
        self._recent.append(counts)
        self._signal_view[self._first_samples] = self._signal_view[self._last_samples]
        self._newest[...] = counts
        self._project()

    def _project(self) -> None:
        """Fill `_power`. Each last argument is an output buffer, so that nothing is allocated."""
        components = self._signal.dot(self._basis, self._components)
        np.square(components, components)
        components.dot(self._parts, self._power)


def _projection(size: int, rate_hz: int, detuning: float) -> tuple[np.ndarray, np.ndarray]:
    """A basis for ``size`` samples, and the matrix from its squared components to the mean squares.

    The basis spans the level, then slow polynomials, then the hum, and what is left is muscle. The
    hum and its second harmonic are taken to be at ``detuning`` times their nominal frequencies.
    """
    degree = 6 if rate_hz >= 250 else 5  # over one hop, such polynomials reach about 20 Hz
    degree = min(degree, size // 2)
    slow = np.vander(np.linspace(-1, 1, size), degree + 1, increasing=True)
    mains = _mains_waves(size, rate_hz, detuning)
    known = np.column_stack([slow, *mains])[:, : size - 1]
    basis = np.linalg.qr(known, mode="complete")[0]
    # Over so short a time the hum is not orthogonal to the polynomials, so the swing comes from
    # their joint fit.
    fit = np.linalg.pinv(known, rcond=1e-6)[: degree + 1]
    swing = fit.T @ slow.T @ basis[:, 1 : degree + 1]
    parts = np.zeros((size + degree, _N_PARTS))
    parts[0, _LEVEL] = 1 / size
    parts[1:size, _VARYING] = 1 / size
    parts[known.shape[1] : size, _MUSCLE] = 1 / (size - known.shape[1])
    parts[size:, _SWING] = 1 / size
    return np.hstack([basis, swing]), parts


def _mains_waves(size: int, rate_hz: int, detuning: float) -> list[np.ndarray]:
    """A sine and a cosine for each mains frequency and second harmonic that the rate can hold."""
    seconds = np.arange(size) / rate_hz
    second_harmonics_hz = [2 * hz for hz in MAINS_HZ]
    waves = []
    for nominal_hz in [*MAINS_HZ, *second_harmonics_hz]:
        if nominal_hz < rate_hz / 2:
            hz = nominal_hz * detuning
            phases = 2 * np.pi * hz * seconds
            waves += [np.sin(phases), np.cos(phases)]
    return waves
