"""What the back ends share."""

from __future__ import annotations

import fcntl
from collections.abc import Collection, Mapping
from types import MappingProxyType

from mubridge_bridge.errors import ActuatorError
from mubridge_bridge.rig import Rig
from mubridge_bridge.wiring import Servo


def claim(fd: int, key: str) -> None:
    """Lock a device against other mubridge processes, until it is closed.

    The kernel lets anyone write to PWM and I2C, so a second run would switch off the first's hand.

    Parameters
    ----------
    fd : int
        An open file descriptor of the device.
    key : str
        The rig file's key for the device, for the message.

    Raises
    ------
    ActuatorError
        If another process has claimed it.
    """
    try:
        fcntl.flock(fd, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError as error:
        raise ActuatorError(f"{key}: another mubridge process is driving it. Stop that one first.") from error


class Pulses:
    """Turns positions into whole steps of a pulse generator, never outside a joint's travel.

    Parameters
    ----------
    servos : mapping of str to Servo
        The joints of one back end.
    rig : Rig, optional
        Gives their travel; without it, each may go from 0 to 1.
    step_us : float
        The generator's resolution, in microseconds.

    Attributes
    ----------
    ranges : dict of str to range
        The pulses that each joint may get, in steps.

    Raises
    ------
    ActuatorError
        If a joint's travel lies between two steps.
    """

    def __init__(self, servos: Mapping[str, Servo], rig: Rig | None, step_us: float) -> None:
        self._servos = servos
        self._step_us = step_us
        self.ranges: dict[str, range] = {}
        for name, servo in servos.items():
            travel = rig.joints[name].travel if rig else (0.0, 1.0)
            self.ranges[name] = servo.step_range(travel, step_us)
            if not self.ranges[name]:
                raise ActuatorError(
                    f"joints.{name}.travel: this output has steps of {step_us:.0f} us, and none lies within it. "
                    "Widen the travel, or use another driver."
                )

    def steps(self, positions: Mapping[str, float]) -> dict[str, int]:
        """Round positions to the nearest pulses that are allowed.

        Parameters
        ----------
        positions : mapping of str to float
            By joint, from 0 (open) to 1 (closed). Other back ends' joints are ignored.

        Returns
        -------
        dict of str to int
            Each pulse's width, in steps.
        """
        found = {}
        for name, allowed in self.ranges.items():
            if name in positions:
                nearest = round(self._servos[name].pulse_us(positions[name]) / self._step_us)
                found[name] = min(max(nearest, allowed[0]), allowed[-1])
        return found


class Output:
    """Base of the back ends: a `Hand` for the joints on one device, as part of a `WiredHand`.

    A subclass opens its device when it is made, and defines at least `drive` and `release`.

    Attributes
    ----------
    beat_s : float or None
        The seconds between the heartbeats that the device needs, or None if it needs none.
    has_open_button : bool
        Whether `open_pressed` can ever be true.
    joints : collection of str
        The names of the joints that it drives.
    moved_alone : mapping of str to float
        Where the device has taken joints by itself, while no run was there.
    warning : str or None
        Something that the rig asks for and the device cannot do.
    """

    beat_s: float | None = None
    has_open_button = False
    joints: Collection[str] = ()
    moved_alone: Mapping[str, float] = MappingProxyType({})
    warning: str | None = None

    def drive(self, positions: Mapping[str, float]) -> None:
        """Send this device's joints to their positions now, switching their outputs on.

        Parameters
        ----------
        positions : mapping of str to float
            By joint, from 0 (open) to 1 (closed). Other back ends' joints are ignored.
        """
        raise NotImplementedError

    def hold(self) -> None:
        """Stop every joint where it is. A servo does so by itself, as long as its pulses go on."""

    def release(self) -> None:
        """Turn all of this device's outputs off."""
        raise NotImplementedError

    def beat(self) -> None:
        """Feed the device's watchdog if it has one, and raise if it cannot be driven."""

    def stop_pressed(self) -> bool:
        """Whether the device's stop button is down, or has been since the last call."""
        return False

    def open_pressed(self) -> bool:
        """Whether the device's open button has gone down since the last call."""
        return False

    def open_to(self, positions: Mapping[str, float]) -> None:
        """Like `drive`, for a step of an opening: outputs may be off, and the stop button down.

        Parameters
        ----------
        positions : mapping of str to float
            By joint, from 0 (open) to 1 (closed). Other back ends' joints are ignored.
        """
        self.beat()  # sets up a chip that has been reset
        self.drive(positions)

    def end_opening(self) -> None:
        """Undo what `open_to` arranged."""

    def close(self) -> None:
        """Give the device back."""
