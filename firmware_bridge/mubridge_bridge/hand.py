"""The interface that the safety layer drives, and a hand that exists only in memory."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable, Mapping
from typing import Protocol, runtime_checkable


class Hand(Protocol):
    """What an actuator must offer to be driven by a `SafetyLayer`.

    Any object with ``beat_s`` and these six methods will do; it need not inherit from this class.
    Give it to a `SafetyLayer`, with a `Rig` that names its joints, and do not call it yourself. The
    layer keeps the travel and speed limits and decides when to move, so the hand only obeys.

    - **Start with every output off.** Nothing may be powered before the first `drive`.
    - **Positions** run from 0 (open) to 1 (closed). The hand turns them into its own units.
    - **Return within a few milliseconds.** A stop has to wait for a call that is under way.
    - **Raise when a write fails,** best an `ActuatorError` that names the fix. The layer stops the
      outputs, shows the message, and refuses commands for at least a second.
    - **No locking is needed.** Calls come from more than one thread, but one at a time.
    - **Plan for a killed process,** in which none of these methods runs. A device that could go on
      moving needs a timeout of its own, which `beat` feeds.

    A person can open any such hand without EEG: the layer then calls `beat` and `drive` for each
    step, even while the stop button is down. For an open button, or positions that outlive a
    restart, see `OpenableHand`.

    Attributes
    ----------
    beat_s : float or None
        The seconds between calls of `beat` while motion is permitted, or None if the device needs
        no heartbeat. Set it before the layer is made.

    Examples
    --------
    >>> from mubridge_bridge import Action, Joint, Rig, SafetyLayer
    >>> class Gripper:
    ...     beat_s = None
    ...     def drive(self, positions):
    ...         print(f"jaw to {90 * positions['jaw']:.1f} degrees")
    ...     def hold(self):
    ...         print("holding")
    ...     def release(self):
    ...         print("off")
    ...     def beat(self):
    ...         pass
    ...     def stop_pressed(self):
    ...         return False
    ...     def close(self):
    ...         pass
    >>> rig = Rig({"jaw": Joint()}, {"shut": {"jaw": 1.0}}, {"right": Action("shut")})
    >>> with SafetyLayer(rig, Gripper(), watchdog=False) as layer:  # so only one step is made
    ...     allowed = layer.permit() and layer.command("right")
    jaw to 1.8 degrees
    holding
    """

    beat_s: float | None

    def drive(self, positions: Mapping[str, float]) -> None:
        """Go to these positions now, switching on any of their outputs that are off.

        It is called about every 20 ms during a motion. The last positions come twice, so a motor
        without feedback can run for as long as its position keeps changing.

        Parameters
        ----------
        positions : mapping of str to float
            From 0 (open) to 1 (closed), by the rig's joint names, and already within its limits.
            Only joints that have been commanded are in it: leave the others as they are.
        """

    def hold(self) -> None:
        """Stop every joint where it is, and keep the grip.

        It must neither move a joint nor power one that is off, and may come before any `drive`.
        If it raises, the layer falls back on `release`.
        """

    def release(self) -> None:
        """Turn every output off. If one fails, still turn off the others, and then raise.

        A stop that has failed is tried again every 0.1 s, so this must be safe to repeat.
        """

    def beat(self) -> None:
        """Tell a watchdog in the device that the host is alive, and raise if it cannot be driven.

        Whatever ``beat_s`` is, this is also called each time that permission returns. That makes
        it the place to set up a device that has been reset. It must move nothing.
        """

    def stop_pressed(self) -> bool:
        """Read the emergency stop button. The layer asks at each of its own calls.

        Returns
        -------
        bool
            Whether the button is down, or has been since the last call. False if there is none.
        """

    def close(self) -> None:
        """Give the devices back. The layer has just stopped the outputs, and nothing may move."""


@runtime_checkable
class OpenableHand(Hand, Protocol):
    """A `Hand` that has an open button, knows where it was left, or opens in a way of its own.

    The layer uses these additions only if a hand has all five: the two attributes and the three
    methods. A hand that lacks any is driven as a plain `Hand`.

    Attributes
    ----------
    has_open_button : bool
        Whether `open_pressed` is to be asked.
    known_positions : mapping of str to float
        Where an earlier run left the joints. It is read once, when the layer is made. A joint that
        it does not name is taken to be at its ``start``, and jumps if it is elsewhere.
    """

    has_open_button: bool
    known_positions: Mapping[str, float]

    def open_pressed(self) -> bool:
        """Read the open button.

        Returns
        -------
        bool
            Whether it has gone down since the last call. One press gives True once.
        """

    def open_to(self, positions: Mapping[str, float]) -> None:
        """Like `drive`, for a step of an opening: outputs may be off, and the stop button down.

        Parameters
        ----------
        positions : mapping of str to float
            The next position of every joint, from 0 (open) to 1 (closed).

        Raises
        ------
        PartlyDriven
            If only some outputs failed, so that the other joints go on opening. After any other
            exception the layer takes it that no joint has moved.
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
    """Make any hand one that a person can open.

    Parameters
    ----------
    hand : Hand
        With or without the members of `OpenableHand`.

    Returns
    -------
    OpenableHand
        The hand itself if it has them all. Otherwise a wrapper with no open button and no known
        positions, which opens through ``beat`` and ``drive``.
    """
    return hand if isinstance(hand, OpenableHand) else _PlainHand(hand)


class SimulatedHand:
    """An `OpenableHand` that touches no pin and records what it is told, for demos and tests.

    Parameters
    ----------
    clock : callable, default time.monotonic
        Gives the seconds that ``history`` records.
    keep : int, default 2000
        How many calls ``history`` keeps.

    Attributes
    ----------
    positions : dict of str to float
        The latest position of each joint that has been driven.
    history : deque of (float, str, dict)
        The latest calls, oldest first: the time; "drive", "hold" or "release"; and ``positions``.
    stop_button : bool
        Set it to hold the emergency stop down.
    open_button : bool
        Set it to press the open button once. It is read only if ``has_open_button`` is set too.
    known_positions : mapping of str to float
        Set it before the layer is made, to act out a restart.
    """

    beat_s: float | None = None

    def __init__(self, clock: Callable[[], float] = time.monotonic, keep: int = 2000) -> None:
        self.positions: dict[str, float] = {}
        self.history: deque[tuple[float, str, dict[str, float]]] = deque(maxlen=keep)
        self.stop_button = False
        self.has_open_button = False
        self.open_button = False
        self.known_positions: Mapping[str, float] = {}
        self._clock = clock

    def drive(self, positions: Mapping[str, float]) -> None:
        """Be at these positions at once, and record a "drive".

        Parameters
        ----------
        positions : mapping of str to float
            By joint, from 0 (open) to 1 (closed).
        """
        self.positions.update(positions)
        self._note("drive")

    def hold(self) -> None:
        """Record a "hold"."""
        self._note("hold")

    def release(self) -> None:
        """Record a "release". The positions stay as they are."""
        self._note("release")

    def beat(self) -> None:
        """Do nothing: there is no remote watchdog to feed."""

    def stop_pressed(self) -> bool:
        """Whether ``stop_button`` is set."""
        return self.stop_button

    def close(self) -> None:
        """Do nothing: there is no device to give back."""

    def open_pressed(self) -> bool:
        """Whether ``open_button`` was set. This clears it."""
        pressed = self.open_button
        self.open_button = False
        return pressed

    def open_to(self, positions: Mapping[str, float]) -> None:
        """Take a step of an opening, which is recorded as a "drive".

        Parameters
        ----------
        positions : mapping of str to float
            By joint, from 0 (open) to 1 (closed).
        """
        self.drive(positions)

    def end_opening(self) -> None:
        """Do nothing: an opening needs no arrangements."""

    def _note(self, call: str) -> None:
        self.history.append((self._clock(), call, dict(self.positions)))
