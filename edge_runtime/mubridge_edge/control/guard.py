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
from mubridge_edge.control.mains import MAINS_HZ, Mains, find_mains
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

FLAT_UV = 0.5  # RMS; a shorted input still has the converter's own noise, 0.14 uV, and a scalp has several uV
JUMP_UV = 1000.0  # RMS; a step this large rings in the filters for longer than it lasts
STRONG_MAINS_UV = 100.0  # RMS; weaker hum stays within the limits at any frequency that a board can give it
_MAINS_HOPS = 5  # from which the hum's frequency is found
_FEWEST_MAINS_SAMPLES = 20
_MAINS_SHARE = 0.75  # of the fast signal's RMS, for hum to count as its cause: a clench also has power near 50 Hz
_LEVEL, _VARYING, _MUSCLE, _SWING = range(4)


@dataclass(frozen=True)
class GuardSettings:
    """Limits on the RMS of any channel within one hop."""

    muscle_uv: float = 70.0
    """Above about 20 Hz, mains aside. A resting scalp gives 5-25 uV and a clenched jaw 80-300."""
    swing_uv: float = 500.0
    """Below that, about the hop's mean. A blink gives about 100 uV; a tugged cable far more."""

    def __post_init__(self) -> None:
        if not (self.muscle_uv > 0 and self.swing_uv > 0):
            raise ValueError("artefact limits must be above 0")


class Fault(NamedTuple):
    """Why a hop is unsound, and whether the filters must start afresh after it."""

    reason: str
    severe: bool = False


class SignalGuard:
    """Splits each hop into level, slow swing, mains and muscle by one projection, and checks each part.

    It needs no filter state, so a fault is seen in the hop that holds it and is forgotten with it. Hum that is off
    its nominal frequency would pass for muscle, so before it blames muscle the guard tunes itself to the hum.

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

    def __init__(self, channels: Sequence[str], rate_hz: int, hop: int, settings: GuardSettings) -> None:
        self._channels = tuple(channels)
        self._rate_hz = rate_hz
        size = hop + 1  # with the sample before, so that a step between two hops is seen
        self._basis, self._parts = _projection(size, rate_hz, 1.0)
        self._detuning = 1.0
        limits = np.array([RAILED_COUNTS * UV_PER_COUNT, np.inf, settings.muscle_uv, settings.swing_uv])
        self._upper = (limits / UV_PER_COUNT) ** 2
        self._each_upper = self._upper.tolist() * len(channels)
        self._flat = (FLAT_UV / UV_PER_COUNT) ** 2
        self._signal = np.zeros((len(channels), size))
        self._newest = self._signal[:, 1:]
        self._components = np.zeros((len(channels), len(self._parts)))
        self._power = np.zeros((len(channels), 4))
        # After a sleep the caches are cold, and each NumPy routine costs 10 us to wake. Flat views need none.
        self._flat_signal = self._signal.data.cast("B").cast("d")
        self._flat_power = self._power.data.cast("B").cast("d")
        self._before = slice(0, None, size)
        self._last = slice(hop, None, size)
        self._recent: deque[np.ndarray] = deque(maxlen=_MAINS_HOPS)
        self._losses = LossWatch()

    def measure(self, counts: np.ndarray) -> np.ndarray:
        """Mean squares in counts, ``[channels, 4]``: level, everything but the level, muscle, swing."""
        self._update(counts)
        if self._power[:, _MUSCLE].max() > self._upper[_MUSCLE] / 4:
            self._follow_mains()
        return self._power.copy()

    def check(self, hop: Hop) -> Fault | None:
        """What is wrong with this hop, if anything."""
        if hop.broken:
            self._recent.clear()
        self._update(hop.counts[: len(self._channels)])
        if self._losses.is_heavy(hop):
            return Fault("heavy packet loss")
        if self._within_limits():
            return None
        level = self._power[:, _LEVEL]
        if level.max() > self._upper[_LEVEL]:
            return Fault(f"railed electrode {self._channels[level.argmax()]}", severe=True)
        varying = self._power[:, _VARYING]
        if varying.min() < self._flat:
            return Fault(f"flat electrode {self._channels[varying.argmin()]}", severe=True)
        self._follow_mains()
        if self._within_limits():
            return None
        muscle = self._power[:, _MUSCLE].max()
        swing = self._power[:, _SWING].max()
        jump = bool(max(muscle, swing) > (JUMP_UV / UV_PER_COUNT) ** 2)
        return Fault(ARTEFACT if jump or swing > self._upper[_SWING] else JAW, severe=jump)

    def allow_for(self, gains: np.ndarray) -> None:
        """Widen the muscle limit of each channel that is louder than in the calibration, so needs a gain under 1."""
        self._each_upper[_MUSCLE::4] = (self._upper[_MUSCLE] / np.minimum(gains, 1.0) ** 2).tolist()

    def strong_mains(self) -> Mains | None:
        """The hum in the last half second, if it is over `STRONG_MAINS_UV` on any channel."""
        if sum(counts.shape[1] for counts in self._recent) < _FEWEST_MAINS_SAMPLES:
            return None
        recent = np.hstack(self._recent)
        mains = find_mains(recent, self._rate_hz)
        worst = int(mains.uv.argmax())
        fast_uv = np.diff(recent[worst]).std() * UV_PER_COUNT / (2 * np.sin(np.pi * mains.hz / self._rate_hz))
        return mains if mains.uv[worst] > max(STRONG_MAINS_UV, _MAINS_SHARE * fast_uv) else None

    def _within_limits(self) -> bool:
        values = self._flat_power.tolist()
        return min(values[_VARYING::4]) >= self._flat and all(map(operator.le, values, self._each_upper))

    def _follow_mains(self) -> None:
        mains = self.strong_mains()
        if mains is not None and mains.hz / mains.nominal_hz != self._detuning:
            self._detuning = mains.hz / mains.nominal_hz
            self._basis, self._parts = _projection(len(self._basis), self._rate_hz, self._detuning)
            self._project()

    def _update(self, counts: np.ndarray) -> None:
        if not self._recent:
            self._signal[:, -1] = counts[:, 0]
        self._recent.append(counts)
        self._flat_signal[self._before] = self._flat_signal[self._last]
        self._newest[...] = counts
        self._project()

    def _project(self) -> None:
        components = self._signal.dot(self._basis, self._components)
        np.square(components, components).dot(self._parts, self._power)


def _projection(size: int, rate_hz: int, detuning: float) -> tuple[np.ndarray, np.ndarray]:
    """A basis for ``size`` samples, and the matrix from its squared components to the four mean squares.

    The hum and its second harmonic are taken to be at ``detuning`` times their nominal frequencies.
    """
    seconds = np.arange(size) / rate_hz
    degree = min(6 if rate_hz >= 250 else 5, size // 2)
    slow = np.vander(np.linspace(-1, 1, size), degree + 1, increasing=True)
    tones_hz = [multiple * hz * detuning for multiple in (1, 2) for hz in MAINS_HZ if multiple * hz < rate_hz / 2]
    mains = [wave(2 * np.pi * hz * seconds) for hz in tones_hz for wave in (np.sin, np.cos)]
    known = np.column_stack([slow, *mains])[:, : size - 1]
    basis = np.linalg.qr(known, mode="complete")[0]
    fit = np.linalg.pinv(known, rcond=1e-6)[: degree + 1]
    # Mains is not orthogonal to the polynomials over so short a time, so the swing comes from the joint fit.
    swing = fit.T @ slow.T @ basis[:, 1 : degree + 1]
    parts = np.zeros((size + degree, 4))
    parts[0, _LEVEL] = 1 / size
    parts[1:size, _VARYING] = 1 / size
    parts[known.shape[1] : size, _MUSCLE] = 1 / (size - known.shape[1])
    parts[size:, _SWING] = 1 / size
    return np.hstack([basis, swing]), parts
