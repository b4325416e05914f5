"""The interface that the safety layer drives, and a hand that exists only in memory."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable, Mapping
from typing import Protocol


class Hand(Protocol):
    """Outputs that start off. Only `SafetyLayer` calls these; any of them may raise."""

    beat_s: float | None
    """How often `beat` must be called while motion is permitted, or None if it need not be."""

    def drive(self, positions: Mapping[str, float]) -> None:
        """Go to these positions now. Called every tick of a motion, and once more after its last step."""

    def hold(self) -> None:
        """Stop where you are."""

    def release(self) -> None:
        """Turn every output off."""

    def beat(self) -> None:
        """Tell a remote watchdog that the host is alive."""

    def stop_pressed(self) -> bool:
        """Whether the emergency stop is pressed, or has been since the last call."""

    def close(self) -> None:
        """Give the devices back, leaving the outputs as they are."""


class SimulatedHand:
    """Touches no pin. ``history`` keeps the latest calls as (time, call, positions)."""

    beat_s: float | None = None

    def __init__(self, clock: Callable[[], float] = time.monotonic, keep: int = 2000) -> None:
        self.positions: dict[str, float] = {}
        self.history: deque[tuple[float, str, dict[str, float]]] = deque(maxlen=keep)
        self.stop_button = False
        self._clock = clock

    def drive(self, positions: Mapping[str, float]) -> None:
        self.positions.update(positions)
        self._note("drive")

    def hold(self) -> None:
        self._note("hold")

    def release(self) -> None:
        self._note("release")

    def beat(self) -> None:
        """There is no remote watchdog to feed."""

    def stop_pressed(self) -> bool:
        return self.stop_button

    def close(self) -> None:
        """There is no device to give back."""

    def _note(self, call: str) -> None:
        self.history.append((self._clock(), call, dict(self.positions)))
