"""Servos on the kernel's PWM channels, through sysfs."""

from __future__ import annotations

import os
import time
from collections.abc import Mapping
from pathlib import Path

from mubridge_bridge.errors import ActuatorError
from mubridge_bridge.outputs.base import Output, claim
from mubridge_bridge.wiring import PERIOD_US, Servo

ROOT = Path("/sys/class/pwm")
EXPORT_DEADLINE_S = 1.0  # udev gives a new channel its permissions a moment after it appears


def write_attribute(path: Path, value: int) -> None:
    fd = os.open(path, os.O_WRONLY | os.O_TRUNC)
    try:
        os.write(fd, b"%d" % value)
    finally:
        os.close(fd)


class KernelPwm(Output):
    """Opening leaves a running channel running."""

    def __init__(self, device: str, servos: Mapping[str, Servo]) -> None:
        # By device: the chips' numbers change between kernels.
        chips = {(chip / "device").resolve().name: chip for chip in sorted(ROOT.glob("pwmchip*"))}
        if device not in chips:
            raise ActuatorError(
                f"pwm.device: no PWM controller is called {device!r}. This machine has: {', '.join(chips) or 'none'}. "
                "A Pi needs dtoverlay=pwm-2chan in config.txt, and a Jetson its pinmux set."
            )
        self._servos, self._on = servos, set[str]()
        self._claim = os.open(chips[device], os.O_RDONLY)
        try:
            claim(self._claim, "pwm.device")
            self._folders = {name: _export(chips[device], name, servo.channel) for name, servo in servos.items()}
        except BaseException:
            self.close()
            raise

    def drive(self, positions: Mapping[str, float]) -> None:
        for name in self._servos.keys() & positions.keys():
            pulse_ns = round(1000 * self._servos[name].pulse_us(positions[name]))
            write_attribute(self._folders[name] / "duty_cycle", pulse_ns)
            if name not in self._on:
                write_attribute(self._folders[name] / "enable", 1)
                self._on.add(name)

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
            (folder / "enable").read_bytes()

    def close(self) -> None:
        os.close(self._claim)


def _export(chip: Path, name: str, channel: int) -> Path:
    folder, count = chip / f"pwm{channel}", int((chip / "npwm").read_text())
    if channel >= count:
        raise ActuatorError(f"joints.{name}.channel: this PWM controller has channels 0 to {count - 1}; got {channel}.")
    deadline = time.monotonic() + EXPORT_DEADLINE_S
    while True:
        try:
            if not folder.exists():
                write_attribute(chip / "export", channel)
            period_ns = int((folder / "period").read_text())
            if period_ns not in (0, 1000 * PERIOD_US):  # someone else's settings; the duty may never exceed the period
                write_attribute(folder / "enable", 0)
                write_attribute(folder / "duty_cycle", 0)
            write_attribute(folder / "period", 1000 * PERIOD_US)
            if (folder / "polarity").exists() and (folder / "polarity").read_text().strip() != "normal":
                raise ActuatorError(f"joints.{name}: {folder} is inverted. Write `normal` to its polarity file.")
            return folder
        except OSError as error:
            if time.monotonic() > deadline:
                raise ActuatorError(
                    f"joints.{name}: cannot set up {folder}: {error.strerror}. "
                    "Install hardware/99-mubridge.rules and join the gpio group."
                ) from error
            time.sleep(0.02)
