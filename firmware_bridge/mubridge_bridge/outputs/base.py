"""What the back ends share."""

from __future__ import annotations

import fcntl
from collections.abc import Collection, Mapping
from types import MappingProxyType

from mubridge_bridge.errors import ActuatorError
from mubridge_bridge.rig import Rig
from mubridge_bridge.wiring import Servo


def claim(fd: int, key: str) -> None:
    """The kernel lets anyone write to PWM and I2C, so a second run would switch off the first one's hand."""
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
        The generator's resolution.
    """

    def __init__(self, servos: Mapping[str, Servo], rig: Rig | None, step_us: float) -> None:
        self._servos = servos
        self._step_us = step_us
        self.ranges: dict[str, range] = {}
        for name, servo in servos.items():
            self.ranges[name] = servo.step_range(rig.joints[name].travel if rig else (0.0, 1.0), step_us)
            if not self.ranges[name]:
                raise ActuatorError(
                    f"joints.{name}.travel: this output has steps of {step_us:.0f} us, and none lies within it. "
                    "Widen the travel, or use another driver."
                )

    def steps(self, positions: Mapping[str, float]) -> dict[str, int]:
        """For those of ``positions`` that are this back end's."""
        found = {}
        for name, allowed in self.ranges.items():
            if name in positions:
                nearest = round(self._servos[name].pulse_us(positions[name]) / self._step_us)
                found[name] = min(max(nearest, allowed[0]), allowed[-1])
        return found


class Output:
    """A `Hand` for the joints of one back end. It ignores the others' positions."""

    beat_s: float | None = None
    has_open_button = False
    joints: Collection[str] = ()
    moved_alone: Mapping[str, float] = MappingProxyType({})
    """Where it has taken joints by itself, while no run was there."""
    warning: str | None = None
    """Something that the rig asks for and the device cannot do."""

    def drive(self, positions: Mapping[str, float]) -> None:
        raise NotImplementedError

    def hold(self) -> None:
        """A servo holds by itself, for as long as its pulses continue."""

    def release(self) -> None:
        raise NotImplementedError

    def beat(self) -> None:
        """Raises if the device cannot be driven."""

    def stop_pressed(self) -> bool:
        return False

    def open_pressed(self) -> bool:
        return False

    def open_to(self, positions: Mapping[str, float]) -> None:
        self.beat()  # sets up a chip that has been reset
        self.drive(positions)

    def end_opening(self) -> None:
        """Undo what `open_to` arranged."""

    def close(self) -> None:
        """Give the device back."""
