"""Deciding, hop by hop, whether the raw signal can be EEG."""

from __future__ import annotations

import operator
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mubridge_edge.boards import RAILED_COUNTS, UV_PER_COUNT
from mubridge_edge.hops import Hop

FLAT_UV = 0.5  # RMS; a shorted input still has the converter's own noise, 0.14 uV, and a scalp has several uV
JUMP_UV = 1000.0  # RMS; a step this large rings in the filters for longer than it lasts
HOP_LOSS = 0.25  # share of one hop's packets
SUSTAINED_LOSS, LOSS_HOPS = 0.10, 5  # a share, over this many hops
_MAINS_HZ = (50, 60, 100, 120)


@dataclass(frozen=True)
class GuardSettings:
    """Limits on the RMS of any channel within one hop."""

    muscle_uv: float = 70.0
    """Above about 30 Hz, mains aside. A resting scalp gives 5-25 uV and a clenched jaw 80-300."""
    swing_uv: float = 500.0
    """Below about 30 Hz. A blink gives about 100 uV; a tugged cable far more."""

    def __post_init__(self) -> None:
        if not (self.muscle_uv > 0 and self.swing_uv > 0):
            raise ValueError("artefact limits must be above 0")


class Fault(NamedTuple):
    """Why a hop is unsound, and whether the filters must start afresh after it."""

    reason: str
    severe: bool = False


def is_heavy_loss(losses: deque[float]) -> bool:
    """Judge the shares lost in the last `LOSS_HOPS` hops."""
    return losses[-1] > HOP_LOSS or sum(losses) > LOSS_HOPS * SUSTAINED_LOSS


class SignalGuard:
    """Splits each hop into level, slow swing, mains and muscle by one projection, and checks each part.

    It needs no filter state, so a fault is seen in the hop that holds it and is forgotten with it.
    """

    def __init__(self, channels: Sequence[str], rate_hz: int, hop: int, settings: GuardSettings) -> None:
        self._channels = tuple(channels)
        size = hop + 1  # with the sample before, so that a step between two hops is seen
        seconds = np.arange(size) / rate_hz
        degree = min(6 if rate_hz >= 250 else 5, size // 2)
        slow = np.vander(np.linspace(-1, 1, size), degree + 1, increasing=True)
        mains = [wave(2 * np.pi * hz * seconds) for hz in _MAINS_HZ if hz < rate_hz / 2 for wave in (np.sin, np.cos)]
        known = np.column_stack([slow, *mains])[:, : size - 1]
        self._basis = np.linalg.qr(known, mode="complete")[0]
        fit = np.linalg.pinv(known, rcond=1e-6)[: degree + 1]
        # Mains is not orthogonal to the polynomials over so short a time, so the swing comes from the joint fit.
        swing = fit.T @ slow.T @ self._basis[:, 1 : degree + 1]
        self._basis = np.hstack([self._basis, swing])
        self._parts = np.zeros((size + degree, 4))  # sums of squares -> mean squares of level, all AC, muscle, swing
        self._parts[0, 0] = self._parts[1:size, 1] = self._parts[size:, 3] = 1 / size
        self._parts[known.shape[1] : size, 2] = 1 / (size - known.shape[1])
        limits = np.array([RAILED_COUNTS * UV_PER_COUNT, np.inf, settings.muscle_uv, settings.swing_uv])
        self._upper = (limits / UV_PER_COUNT) ** 2
        self._each_upper = self._upper.tolist() * len(channels)
        self._flat = (FLAT_UV / UV_PER_COUNT) ** 2
        self._signal = np.zeros((len(channels), size))
        self._newest, self._components = self._signal[:, 1:], np.zeros((len(channels), size + degree))
        self._power = np.zeros((len(channels), 4))
        # After a sleep the caches are cold, and each NumPy routine costs 10 us to wake. Flat views need none.
        self._flat_signal, self._flat_power = (a.data.cast("B").cast("d") for a in (self._signal, self._power))
        self._before, self._last = slice(0, None, size), slice(hop, None, size)
        self._primed = False
        self._losses: deque[float] = deque(maxlen=LOSS_HOPS)

    def measure(self, counts: np.ndarray) -> np.ndarray:
        """Mean squares in counts, ``[channels, 4]``: level, everything but the level, muscle, swing."""
        self._update(counts)
        return self._power.copy()

    def check(self, hop: Hop) -> Fault | None:
        """What is wrong with this hop, if anything."""
        if hop.broken:
            self._primed = False
        self._update(hop.counts[: len(self._channels)])
        self._losses.append(hop.lost)
        if is_heavy_loss(self._losses):
            return Fault("heavy packet loss")
        values = self._flat_power.tolist()
        if min(values[1::4]) >= self._flat and all(map(operator.le, values, self._each_upper)):
            return None
        power = self._power
        level, varying = power[:, 0], power[:, 1]
        if level.max() > self._upper[0]:
            return Fault(f"railed electrode {self._channels[level.argmax()]}", severe=True)
        if varying.min() < self._flat:
            return Fault(f"flat electrode {self._channels[varying.argmin()]}", severe=True)
        return Fault("large artefact", severe=bool(power[:, 2:].max() > (JUMP_UV / UV_PER_COUNT) ** 2))

    def _update(self, counts: np.ndarray) -> None:
        if not self._primed:
            self._signal[:, -1], self._primed = counts[:, 0], True
        self._flat_signal[self._before] = self._flat_signal[self._last]
        self._newest[...] = counts
        components = self._signal.dot(self._basis, self._components)
        np.square(components, components).dot(self._parts, self._power)
