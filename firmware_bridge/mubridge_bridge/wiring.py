"""Where a rig's joints, enable line and buttons are connected. Field names are the keys of the rig file."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field

from mubridge_bridge.errors import RigError

PULSE_US = (500, 2500)  # no hobby servo takes more; the firmware has the same limits
PERIOD_US = 20000
SERVO_CHANNELS = {"pwm": 64, "pca9685": 16, "mcu": 6}

Line = int | str  # an offset on the chip, or the line's name


@dataclass(frozen=True)
class Switch:
    """An output line. As a joint it is on from position 0.5."""

    line: Line
    active_low: bool = False


@dataclass(frozen=True)
class HBridge:
    """A motor without feedback, which takes ``stroke_s`` from open to closed."""

    close_line: Line
    open_line: Line
    stroke_s: float
    active_low: bool = False


@dataclass(frozen=True)
class Servo:
    """``open_us`` may exceed ``closed_us``, for a servo that is mounted the other way round."""

    driver: str
    channel: int
    open_us: float
    closed_us: float

    def pulse_us(self, position: float) -> float:
        return self.open_us + position * (self.closed_us - self.open_us)

    def step_range(self, travel: tuple[float, float], step_us: float) -> range:
        """The whole numbers of ``step_us`` that give a pulse within ``travel``. A plain rounding could leave it."""
        low_us, high_us = sorted(map(self.pulse_us, travel))
        return range(math.ceil(low_us / step_us - 1e-9), math.floor(high_us / step_us + 1e-9) + 1)


@dataclass(frozen=True)
class StopInput:
    """A button between the line and ground. A normally closed one also stops the hand when its wire breaks."""

    line: Line
    normally_open: bool = False


@dataclass(frozen=True)
class OpenInput:
    """A push button between the line and ground. It is normally open, so that a broken wire moves nothing."""

    line: Line


@dataclass(frozen=True)
class GpioChip:
    chip: str


@dataclass(frozen=True)
class PwmChip:
    device: str


@dataclass(frozen=True)
class Pca9685Chip:
    bus: int
    address: int = 0x40
    clock_hz: float = 25e6


@dataclass(frozen=True)
class Microcontroller:
    port: str
    stop_button: bool = False
    open_button: bool = False


@dataclass(frozen=True)
class Wiring:
    """Checked when it is made."""

    joints: Mapping[str, Switch | HBridge | Servo] = field(default_factory=dict)
    enable: Switch | None = None
    stop: StopInput | None = None
    gpio: GpioChip | None = None
    pwm: PwmChip | None = None
    pca9685: Pca9685Chip | None = None
    mcu: Microcontroller | None = None
    open: OpenInput | None = None

    def __post_init__(self) -> None:
        taken: dict[tuple[str, Line], str] = {}
        for key, back_end, place in self._places():
            if getattr(self, back_end) is None:
                raise RigError(f"{back_end}: this table is missing, and {key} needs it.")
            if isinstance(place, int) and not 0 <= place < SERVO_CHANNELS.get(back_end, 1024):
                raise RigError(f"{key}: must be from 0 to {SERVO_CHANNELS.get(back_end, 1024) - 1}; got {place}.")
            if taken.setdefault((back_end, place), key) != key:
                raise RigError(f"{key}: {place} is already used by {taken[back_end, place]}.")
        for name, joint in self.joints.items():
            if isinstance(joint, Servo):
                _check_servo(f"joints.{name}", joint)
        if self.mcu and not self.servos("mcu"):
            raise RigError('mcu: no joint has driver = "mcu", so it would never be opened.')
        if self.pca9685 and not 0x40 <= self.pca9685.address <= 0x7F:
            raise RigError(f"pca9685.address: must be from 0x40 to 0x7f; got {self.pca9685.address:#x}.")
        if self.pca9685 and not 20e6 <= self.pca9685.clock_hz <= 30e6:
            raise RigError(f"pca9685.clock_hz: must be from 20e6 to 30e6; got {self.pca9685.clock_hz:g}.")

    def check_apart_from(self, dongle: str) -> None:
        """Refuse a microcontroller on the dongle's port: the board would take its frames for commands."""
        if self.mcu and os.path.realpath(self.mcu.port) == os.path.realpath(dongle):
            raise RigError(
                f"mcu.port: {self.mcu.port} is also the dongle's port. A classic Nano is ttyUSB* too, and the numbers "
                "can swap, so use its name in /dev/serial/by-id."
            )

    def servos(self, driver: str) -> dict[str, Servo]:
        return {name: j for name, j in self.joints.items() if isinstance(j, Servo) and j.driver == driver}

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
        return any(back_end == "gpio" for _, back_end, _ in self._places())

    def _places(self) -> list[tuple[str, str, Line]]:
        """(key, back end, line or channel) of every connection."""
        parts = {f"joints.{name}": joint for name, joint in self.joints.items()}
        places: list[tuple[str, str, Line]] = []
        for key, part in [*parts.items(), ("enable", self.enable), ("stop", self.stop), ("open", self.open)]:
            if isinstance(part, Servo):
                places.append((f"{key}.channel", part.driver, part.channel))
            for name in ("line", "close_line", "open_line"):
                places += [(f"{key}.{name}", "gpio", getattr(part, name))] if hasattr(part, name) else []
        return places


def _check_servo(key: str, servo: Servo) -> None:
    for name, value in (("open_us", servo.open_us), ("closed_us", servo.closed_us)):
        if not PULSE_US[0] <= value <= PULSE_US[1]:
            raise RigError(f"{key}.{name}: must be from {PULSE_US[0]} to {PULSE_US[1]} microseconds; got {value:g}.")
    if servo.open_us == servo.closed_us:
        raise RigError(f"{key}.closed_us: must differ from open_us.")
