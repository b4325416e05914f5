"""Servos on the kernel's PWM channels, through sysfs."""

from __future__ import annotations

import os
import re
import time
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from mubridge_bridge.errors import ActuatorError
from mubridge_bridge.outputs.base import Output, Pulses, claim
from mubridge_bridge.rig import Rig
from mubridge_bridge.wiring import PERIOD_US, Servo

ROOT = Path("/sys/class/pwm")
EXPORT_DEADLINE_S = 1.0  # udev gives a new channel its permissions a moment after it appears
TEGRA_STEPS = 256  # in one period of a Jetson's controller
_EXPORT_RETRY_S = 0.02
_PERIOD_NS = 1000 * PERIOD_US
_TEGRA_NAMES = re.compile(r"(32[89a-f]0000|c340000|7000a000)\.pwm")
_MARGIN_S = 0.001  # around a pulse, for the time that a write takes


class _Write(NamedTuple):
    at_s: float
    pulse_ns: int


def write_attribute(path: Path, value: int) -> None:
    """Write a number to a sysfs file, unbuffered, so that the kernel's refusal is raised here.

    Parameters
    ----------
    path : Path
        The file, which must exist.
    value : int
        Written in decimal.
    """
    fd = os.open(path, os.O_WRONLY | os.O_TRUNC)
    try:
        os.write(fd, b"%d" % value)
    finally:
        os.close(fd)


class KernelPwm(Output):
    """The back end for servos on the kernel's PWM. Making one leaves a running channel running.

    A Jetson's controller has 256 steps a period, and a write starts a new period, which would
    lengthen a pulse that is under way. So it gets whole steps, only when they change, and only
    between pulses.

    Parameters
    ----------
    device : str
        The name that ``/sys/class/pwm/pwmchip*/device`` links to.
    servos : mapping of str to Servo
        The joints on this controller.
    rig : Rig, optional
        Gives their travel, which rounding then never leaves.

    Raises
    ------
    ActuatorError
        If the controller or a channel is missing, in use, inverted, or not permitted.
    """

    def __init__(self, device: str, servos: Mapping[str, Servo], rig: Rig | None = None) -> None:
        chip = _find_chip(device)
        self.joints = list(servos)
        self._on: set[str] = set()
        self._coarse = _is_tegra(chip / "device")
        self._step_ns = _PERIOD_NS // TEGRA_STEPS if self._coarse else 1
        self._pulses = Pulses(servos, rig, self._step_ns / 1000)
        self._written: dict[str, _Write] = {}
        self._claim = os.open(chip, os.O_RDONLY)
        try:
            claim(self._claim, "pwm.device")
            self._folders = {name: _export(chip, name, servo.channel) for name, servo in servos.items()}
        except BaseException:
            self.close()
            raise

    def drive(self, positions: Mapping[str, float]) -> None:
        for name, steps in self._pulses.steps(positions).items():
            pulse_ns = steps * self._step_ns
            if self._coarse and name in self._on:
                if pulse_ns == self._written[name].pulse_ns:
                    continue
                _wait_for_pulse_to_end(self._written[name])
            write_attribute(self._folders[name] / "duty_cycle", pulse_ns)
            if name not in self._on:
                write_attribute(self._folders[name] / "enable", 1)
                self._on.add(name)
            self._written[name] = _Write(time.monotonic(), pulse_ns)

    def release(self) -> None:
        self._on.clear()
        errors = []
        for folder in self._folders.values():
            try:
                write_attribute(folder / "enable", 0)
            except OSError as error:  # the other channels must still go off
                errors.append(error)
        if errors:
            raise errors[0]

    def beat(self) -> None:
        for folder in self._folders.values():
            (folder / "enable").read_bytes()  # raises if the channel has gone

    def close(self) -> None:
        os.close(self._claim)


def _find_chip(device: str) -> Path:
    """By device: the chips' numbers change between kernels."""
    chips = {(chip / "device").resolve().name: chip for chip in sorted(ROOT.glob("pwmchip*"))}
    if device not in chips:
        present = ", ".join(chips) or "none"
        raise ActuatorError(
            f"pwm.device: no PWM controller is called {device!r}. This machine has: {present}. "
            "A Pi needs dtoverlay=pwm-2chan in config.txt, and a Jetson its pinmux set."
        )
    return chips[device]


def _is_tegra(device: Path) -> bool:
    driver = (device / "driver").resolve().name
    return "tegra" in driver or bool(_TEGRA_NAMES.fullmatch(device.resolve().name))


def _wait_for_pulse_to_end(last: _Write) -> None:
    """The last write started a period, so the pulses' times are known while the two clocks agree."""
    period_s = PERIOD_US / 1e6
    busy_s = last.pulse_ns / 1e9 + 2 * _MARGIN_S
    into_busy_s = (time.monotonic() - last.at_s + _MARGIN_S) % period_s
    if into_busy_s < busy_s:
        time.sleep(busy_s - into_busy_s)


def _export(chip: Path, name: str, channel: int) -> Path:
    """Make a channel's folder appear and set it up, waiting for its permissions."""
    folder = chip / f"pwm{channel}"
    count = int((chip / "npwm").read_text())
    if channel >= count:
        raise ActuatorError(f"joints.{name}.channel: this PWM controller has channels 0 to {count - 1}; got {channel}.")
    deadline = time.monotonic() + EXPORT_DEADLINE_S
    while True:
        try:
            if not folder.exists():
                write_attribute(chip / "export", channel)
            _set_period(folder)
            _check_polarity(folder, name)
            return folder
        except OSError as error:
            if time.monotonic() > deadline:
                raise ActuatorError(
                    f"joints.{name}: cannot set up {folder}: {error.strerror}. "
                    "Install hardware/99-mubridge.rules and join the gpio group."
                ) from error
            time.sleep(_EXPORT_RETRY_S)


def _set_period(folder: Path) -> None:
    period_ns = int((folder / "period").read_text())
    set_by_another_program = period_ns not in (0, _PERIOD_NS)
    if set_by_another_program:  # its duty may exceed our period, which the kernel would refuse
        write_attribute(folder / "enable", 0)
        write_attribute(folder / "duty_cycle", 0)
    write_attribute(folder / "period", _PERIOD_NS)


def _check_polarity(folder: Path, name: str) -> None:
    polarity = folder / "polarity"
    if polarity.exists() and polarity.read_text().strip() != "normal":
        raise ActuatorError(f"joints.{name}: {folder} is inverted. Write `normal` to its polarity file.")
