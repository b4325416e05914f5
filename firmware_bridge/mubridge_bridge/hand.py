"""The interface that the safety layer drives, and a hand that exists only in memory."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable, Mapping
from typing import Protocol, runtime_checkable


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


@runtime_checkable
class OpenableHand(Hand, Protocol):
    """A `Hand` with more to say about being opened by a person. `openable` makes one of any hand."""

    has_open_button: bool
    known_positions: Mapping[str, float]
    """Where an earlier run left its joints, as far as that is known."""

    def open_pressed(self) -> bool:
        """Whether the open button has gone down since the last call."""

    def open_to(self, positions: Mapping[str, float]) -> None:
        """`drive`, for a step of an opening: the outputs may be off, and the stop button may be down.

        If only some outputs fail, it raises `PartlyDriven`.
        """

    def end_opening(self) -> None:
        """Undo whatever `open_to` had to arrange. `hold` or `release` follows."""


class _PlainHand:
    """Gives a `Hand` the rest of `OpenableHand`."""

    has_open_button = False

    def __init__(self, hand: Hand) -> None:
        self._hand = hand
        self.beat_s = hand.beat_s
        self.known_positions: Mapping[str, float] = {}

    def drive(self, positions: Mapping[str, float]) -> None:
        self._hand.drive(positions)

    def hold(self) -> None:
        self._hand.hold()

    def release(self) -> None:
        self._hand.release()

    def beat(self) -> None:
        self._hand.beat()

    def stop_pressed(self) -> bool:
        return self._hand.stop_pressed()

    def close(self) -> None:
        self._hand.close()

    def open_pressed(self) -> bool:
        return False

    def open_to(self, positions: Mapping[str, float]) -> None:
        self._hand.beat()
        self._hand.drive(positions)

    def end_opening(self) -> None:
        """Nothing was arranged."""


def openable(hand: Hand) -> OpenableHand:
    return hand if isinstance(hand, OpenableHand) else _PlainHand(hand)


class SimulatedHand:
    """Touches no pin. ``history`` keeps the latest calls as (time, call, positions)."""

    beat_s: float | None = None

    def __init__(self, clock: Callable[[], float] = time.monotonic, keep: int = 2000) -> None:
        self.positions: dict[str, float] = {}
        self.history: deque[tuple[float, str, dict[str, float]]] = deque(maxlen=keep)
        self.stop_button = False
        self.has_open_button = False
        self.open_button = False
        """Set it to press the button once."""
        self.known_positions: Mapping[str, float] = {}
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

    def open_pressed(self) -> bool:
        pressed = self.open_button
        self.open_button = False
        return pressed

    def open_to(self, positions: Mapping[str, float]) -> None:
        self.drive(positions)

    def end_opening(self) -> None:
        """Nothing was arranged."""

    def _note(self, call: str) -> None:
        self.history.append((self._clock(), call, dict(self.positions)))
