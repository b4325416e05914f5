"""Servos on a PCA9685, over I2C."""

from __future__ import annotations

import time
from collections.abc import Mapping
from typing import cast

import smbus2

from mubridge_bridge.errors import ActuatorError
from mubridge_bridge.outputs.base import Output, Pulses, claim
from mubridge_bridge.rig import Rig
from mubridge_bridge.wiring import PERIOD_US, Pca9685Chip, Servo

# Registers
MODE1 = 0x00
MODE2 = 0x01
FIRST_CHANNEL = 0x06
ALL_OFF_HIGH = 0xFD
PRESCALE = 0xFE

# Their bits
AUTO_INCREMENT = 0x20  # in MODE1
SLEEP = 0x10  # in MODE1
TOTEM_POLE = 0x04  # in MODE2
FULL_OFF = 0x10  # in ALL_OFF_HIGH

STEPS = 4096  # in one period
_CHANNEL_BYTES = 4  # the step at which a pulse starts and that at which it ends, low byte first
_WAKE_S = 0.0005  # for the oscillator to settle after sleep


class Pca9685(Output):
    """The back end for servos on a PCA9685. The whole chip belongs to the rig.

    Making one leaves a chip that is already set up running.

    Parameters
    ----------
    chip : Pca9685Chip
        Its bus, address and clock.
    servos : mapping of str to Servo
        The joints on it.
    rig : Rig, optional
        Gives their travel, which rounding then never leaves.

    Raises
    ------
    ActuatorError
        If the bus cannot be opened or is in use, or no PCA9685 answers at the address.
    """

    def __init__(self, chip: Pca9685Chip, servos: Mapping[str, Servo], rig: Rig | None = None) -> None:
        self._address = chip.address
        self._servos = servos
        self.joints = list(servos)
        self._prescale = round(chip.clock_hz * PERIOD_US / 1e6 / STEPS) - 1
        step_us = (self._prescale + 1) / chip.clock_hz * 1e6
        self._pulses = Pulses(servos, rig, step_us)
        try:
            self._bus = smbus2.SMBus(chip.bus)
        except OSError as error:
            raise ActuatorError(
                f"pca9685.bus: cannot open /dev/i2c-{chip.bus}: {error.strerror}. Enable I2C and join the i2c group."
            ) from error
        try:
            claim(cast(int, self._bus.fd), "pca9685.bus")
            self.beat()
        except ActuatorError:
            self._bus.close()
            raise
        except OSError as error:
            self._bus.close()
            raise ActuatorError(
                f"pca9685.address: no PCA9685 answers at {chip.address:#x} on bus {chip.bus} ({error.strerror}). "
                f"Check its wires with `i2cdetect -y {chip.bus}`; an INA219 also starts at 0x40."
            ) from error

    def drive(self, positions: Mapping[str, float]) -> None:
        # A brown-out resets the chip, and it would then take every write and do nothing.
        if not self._is_set_up():
            raise ActuatorError("the PCA9685 was reset; check its supply")
        for name, steps in self._pulses.steps(positions).items():
            register = FIRST_CHANNEL + _CHANNEL_BYTES * self._servos[name].channel
            start_and_end = [0, 0, steps & 0xFF, steps >> 8]
            # One transfer, which the chip applies at its end, so no pulse mixes old and new bytes.
            self._bus.write_i2c_block_data(self._address, register, start_and_end)

    def release(self) -> None:
        self._write(ALL_OFF_HIGH, FULL_OFF)

    def beat(self) -> None:
        if self._is_set_up() and self._read(PRESCALE) == self._prescale:
            return
        self.release()
        self._write(MODE1, AUTO_INCREMENT | SLEEP)  # the prescaler can only be written in sleep
        self._write(PRESCALE, self._prescale)
        self._write(MODE2, TOTEM_POLE)
        self._write(MODE1, AUTO_INCREMENT)
        time.sleep(_WAKE_S)
        if self._read(PRESCALE) != self._prescale or not self._is_set_up():
            raise OSError(0, "another kind of chip is there")

    def close(self) -> None:
        self._bus.close()

    def _is_set_up(self) -> bool:
        mode = self._read(MODE1)
        return bool(mode & AUTO_INCREMENT) and not mode & SLEEP

    def _read(self, register: int) -> int:
        return self._bus.read_byte_data(self._address, register)

    def _write(self, register: int, value: int) -> None:
        self._bus.write_byte_data(self._address, register, value)
