"""Where a rig's joints, enable line and buttons are connected.

The fields' names are the keys of the rig file, and their annotations tell `rig_file` what to accept.
"""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from mubridge_bridge.errors import RigError

PULSE_US = (500, 2500)  # no hobby servo takes more; the firmware has the same limits
PERIOD_US = 20000  # hobby servos take a pulse 50 times a second
SERVO_CHANNELS = {"pwm": 64, "pca9685": 16, "mcu": 6}  # how many each driver can have
_GPIO_LINES = 1024  # a bound on a line's offset; the chip itself is asked when it is opened
_ROUNDING = 1e-9  # of a step, so that float error does not lose one that lies exactly on a limit

Line = int | str  # an offset on the chip, or the line's name


@dataclass(frozen=True)
class Switch:
    """An output line: the enable line, or a joint that is on from position 0.5.

    Parameters
    ----------
    line : int or str
        Its offset on the GPIO chip, or its name.
    active_low : bool, default False
        Whether a low level means on.
    """

    line: Line
    active_low: bool = False


@dataclass(frozen=True)
class HBridge:
    """A motor without feedback, with a line for each direction. It needs its own end switches.

    Parameters
    ----------
    close_line, open_line : int or str
        The line that runs it each way, as an offset on the GPIO chip or a name.
    stroke_s : float
        The seconds that it takes from open to closed, from which its position is reckoned.
    active_low : bool, default False
        Whether a low level runs the motor.
    """

    close_line: Line
    open_line: Line
    stroke_s: float
    active_low: bool = False


@dataclass(frozen=True)
class Servo:
    """A hobby servo, whose position follows the width of a pulse.

    Parameters
    ----------
    driver : {"pwm", "pca9685", "mcu"}
        What makes its pulses: the kernel, a PCA9685 or a microcontroller.
    channel : int
        That driver's channel, from 0.
    open_us, closed_us : float
        The pulses at positions 0 and 1, from 500 to 2500 microseconds. ``open_us`` may be the
        longer, for a servo that is mounted the other way round.
    """

    driver: str
    channel: int
    open_us: float
    closed_us: float

    def pulse_us(self, position: float) -> float:
        """Find the pulse that puts the servo at a position.

        Parameters
        ----------
        position : float
            From 0 (open) to 1 (closed).

        Returns
        -------
        float
            The pulse's width in microseconds, unrounded.
        """
        return self.open_us + position * (self.closed_us - self.open_us)

    def step_range(self, travel: tuple[float, float], step_us: float) -> range:
        """Find the pulses that a generator can make within a travel. Plain rounding could leave it.

        Parameters
        ----------
        travel : (float, float)
            The lowest and the highest position allowed.
        step_us : float
            The generator's resolution, in microseconds.

        Returns
        -------
        range
            The pulses, in whole steps. It is empty if the travel lies between two steps.
        """
        shortest_us, longest_us = sorted(map(self.pulse_us, travel))
        first = math.ceil(shortest_us / step_us - _ROUNDING)
        last = math.floor(longest_us / step_us + _ROUNDING)
        return range(first, last + 1)


@dataclass(frozen=True)
class StopInput:
    """An emergency stop button between a line and ground.

    Parameters
    ----------
    line : int or str
        Its offset on the GPIO chip, or its name.
    normally_open : bool, default False
        Whether a press closes the contact. A normally closed button is safer, since it also stops
        the hand when its wire breaks.
    """

    line: Line
    normally_open: bool = False


@dataclass(frozen=True)
class OpenInput:
    """A push button between a line and ground, which opens the hand.

    It is normally open, so that a broken wire moves nothing.

    Parameters
    ----------
    line : int or str
        Its offset on the GPIO chip, or its name.
    """

    line: Line


@dataclass(frozen=True)
class GpioChip:
    """The chip that has all of a rig's lines.

    Parameters
    ----------
    chip : str
        Its label as ``gpiodetect`` lists it, such as "pinctrl-rp1".
    """

    chip: str


@dataclass(frozen=True)
class PwmChip:
    """One of the kernel's PWM controllers.

    Parameters
    ----------
    device : str
        The name that ``/sys/class/pwm/pwmchip*/device`` links to, such as "fe20c000.pwm".
    """

    device: str


@dataclass(frozen=True)
class Pca9685Chip:
    """A PCA9685, which makes pulses for 16 servos.

    Parameters
    ----------
    bus : int
        The N of ``/dev/i2c-N``.
    address : int, default 0x40
        From 0x40 to 0x7f.
    clock_hz : float, default 25e6
        Its oscillator's true rate, from 20e6 to 30e6. An error in it scales every pulse.
    """

    bus: int
    address: int = 0x40
    clock_hz: float = 25e6


@dataclass(frozen=True)
class Microcontroller:
    """An Arduino that runs the ``mubridge_hand`` sketch.

    Parameters
    ----------
    port : str
        Its serial port, best by its name in ``/dev/serial/by-id``.
    stop_button : bool, default False
        Whether a normally closed stop button is between D2 and ground.
    open_button : bool, default False
        Whether a push button that opens the hand is between D7 and ground.
    """

    port: str
    stop_button: bool = False
    open_button: bool = False


class _Connection(NamedTuple):
    key: str  # in the rig file, such as "joints.thumb.channel"
    back_end: str  # the table that names its device
    place: Line  # its line or channel


@dataclass(frozen=True)
class Wiring:
    """Where everything in a rig is connected. Making one opens no device.

    Parameters
    ----------
    joints : mapping of str to Switch, HBridge or Servo
        The output of each of the rig's joints.
    enable : Switch, optional
        A line that is on from the first motion until the outputs are released.
    stop : StopInput, optional
        An emergency stop button on a line.
    gpio : GpioChip, optional
        Needed if any line is used.
    pwm : PwmChip, optional
        Needed by servos whose driver is "pwm".
    pca9685 : Pca9685Chip, optional
        Needed by servos whose driver is "pca9685".
    mcu : Microcontroller, optional
        Needed by servos whose driver is "mcu", and refused without one.
    open : OpenInput, optional
        A button on a line that opens the hand.

    Raises
    ------
    RigError
        If a device is missing, a line or channel is used twice, or a value is out of range.
    """

    joints: Mapping[str, Switch | HBridge | Servo] = field(default_factory=dict)
    enable: Switch | None = None
    stop: StopInput | None = None
    gpio: GpioChip | None = None
    pwm: PwmChip | None = None
    pca9685: Pca9685Chip | None = None
    mcu: Microcontroller | None = None
    open: OpenInput | None = None

    def __post_init__(self) -> None:
        self._check_connections()
        for name, joint in self.joints.items():
            if isinstance(joint, Servo):
                _check_servo(f"joints.{name}", joint)
        if self.mcu and not self.servos("mcu"):
            raise RigError('mcu: no joint has driver = "mcu", so it would never be opened.')
        if self.pca9685:
            _check_pca9685(self.pca9685)

    def check_apart_from(self, dongle: str) -> None:
        """Refuse a microcontroller on the dongle's port: the EEG board would obey its frames.

        Parameters
        ----------
        dongle : str
            The serial port of the OpenBCI dongle.

        Raises
        ------
        RigError
            If both names lead to one device.
        """
        if self.mcu and os.path.realpath(self.mcu.port) == os.path.realpath(dongle):
            raise RigError(
                f"mcu.port: {self.mcu.port} is also the dongle's port. "
                "A classic Nano is ttyUSB* too, and the numbers can swap, "
                "so use its name in /dev/serial/by-id."
            )

    def servos(self, driver: str) -> dict[str, Servo]:
        """Pick the joints that are servos on one driver.

        Parameters
        ----------
        driver : {"pwm", "pca9685", "mcu"}
            What makes their pulses.

        Returns
        -------
        dict of str to Servo
            By joint name. It is empty if the driver has none.
        """
        return {
            name: joint for name, joint in self.joints.items() if isinstance(joint, Servo) and joint.driver == driver
        }

    @property
    def devices(self) -> list[str]:
        """A name for each device that drives a joint, the same in any rig file that uses it."""
        names = []
        if self.gpio and any(not isinstance(joint, Servo) for joint in self.joints.values()):
            names.append(f"gpio {self.gpio.chip}")
        if self.pwm and self.servos("pwm"):
            names.append(f"pwm {self.pwm.device}")
        if self.pca9685 and self.servos("pca9685"):
            names.append(f"pca9685 {self.pca9685.bus} {self.pca9685.address}")
        if self.mcu:
            names.append(f"mcu {self.mcu.port}")
        return names

    @property
    def uses_gpio(self) -> bool:
        """Whether a joint, the enable line or a button is on a GPIO line."""
        return any(connection.back_end == "gpio" for connection in self._connections())

    def _connections(self) -> list[_Connection]:
        found = []
        for name, joint in self.joints.items():
            key = f"joints.{name}"
            if isinstance(joint, Servo):
                found.append(_Connection(f"{key}.channel", joint.driver, joint.channel))
            elif isinstance(joint, HBridge):
                found.append(_Connection(f"{key}.close_line", "gpio", joint.close_line))
                found.append(_Connection(f"{key}.open_line", "gpio", joint.open_line))
            else:
                found.append(_Connection(f"{key}.line", "gpio", joint.line))
        for key, part in (("enable", self.enable), ("stop", self.stop), ("open", self.open)):
            if part is not None:
                found.append(_Connection(f"{key}.line", "gpio", part.line))
        return found

    def _check_connections(self) -> None:
        devices = {"gpio": self.gpio, "pwm": self.pwm, "pca9685": self.pca9685, "mcu": self.mcu}
        taken: dict[tuple[str, Line], str] = {}
        for key, back_end, place in self._connections():
            if devices.get(back_end) is None:
                raise RigError(f"{back_end}: this table is missing, and {key} needs it.")
            count = SERVO_CHANNELS.get(back_end, _GPIO_LINES)
            if isinstance(place, int) and not 0 <= place < count:
                raise RigError(f"{key}: must be from 0 to {count - 1}; got {place}.")
            if (back_end, place) in taken:
                raise RigError(f"{key}: {place} is already used by {taken[back_end, place]}.")
            taken[back_end, place] = key


def _check_servo(key: str, servo: Servo) -> None:
    low, high = PULSE_US
    for name, value in (("open_us", servo.open_us), ("closed_us", servo.closed_us)):
        if not low <= value <= high:
            raise RigError(f"{key}.{name}: must be from {low} to {high} microseconds; got {value:g}.")
    if servo.open_us == servo.closed_us:
        raise RigError(f"{key}.closed_us: must differ from open_us.")


def _check_pca9685(chip: Pca9685Chip) -> None:
    if not 0x40 <= chip.address <= 0x7F:
        raise RigError(f"pca9685.address: must be from 0x40 to 0x7f; got {chip.address:#x}.")
    if not 20e6 <= chip.clock_hz <= 30e6:
        raise RigError(f"pca9685.clock_hz: must be from 20e6 to 30e6; got {chip.clock_hz:g}.")
