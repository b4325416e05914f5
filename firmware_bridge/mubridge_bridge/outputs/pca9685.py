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

MODE1, MODE2, FIRST_CHANNEL, ALL_OFF_HIGH, PRESCALE = 0x00, 0x01, 0x06, 0xFD, 0xFE
AUTO_INCREMENT, SLEEP, TOTEM_POLE, FULL_OFF = 0x20, 0x10, 0x04, 0x10
STEPS = 4096


class Pca9685(Output):
    """Opening leaves a chip that is already set up running. The whole chip belongs to the rig."""

    def __init__(self, chip: Pca9685Chip, servos: Mapping[str, Servo], rig: Rig | None = None) -> None:
        self._address, self._servos = chip.address, servos
        self.joints = list(servos)
        self._prescale = round(chip.clock_hz * PERIOD_US / 1e6 / STEPS) - 1
        self._pulses = Pulses(servos, rig, (self._prescale + 1) / chip.clock_hz * 1e6)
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
        if not self._is_set_up():  # a brown-out resets it, and it would then take every write and do nothing
            raise ActuatorError("the PCA9685 was reset; check its supply")
        for name, off in self._pulses.steps(positions).items():
            servo = self._servos[name]
            # One transfer: the chip applies it at the stop condition, so no pulse mixes old and new bytes.
            self._bus.write_i2c_block_data(
                self._address, FIRST_CHANNEL + 4 * servo.channel, [0, 0, off & 0xFF, off >> 8]
            )

    def release(self) -> None:
        self._write(ALL_OFF_HIGH, FULL_OFF)

    def beat(self) -> None:
        if self._is_set_up() and self._bus.read_byte_data(self._address, PRESCALE) == self._prescale:
            return
        self.release()
        self._write(MODE1, AUTO_INCREMENT | SLEEP)  # the prescaler can only be written in sleep
        self._write(PRESCALE, self._prescale)
        self._write(MODE2, TOTEM_POLE)
        self._write(MODE1, AUTO_INCREMENT)
        time.sleep(0.0005)  # for the oscillator
        if self._bus.read_byte_data(self._address, PRESCALE) != self._prescale or not self._is_set_up():
            raise OSError(0, "another kind of chip is there")

    def close(self) -> None:
        self._bus.close()

    def _is_set_up(self) -> bool:
        return self._bus.read_byte_data(self._address, MODE1) & (AUTO_INCREMENT | SLEEP) == AUTO_INCREMENT

    def _write(self, register: int, value: int) -> None:
        self._bus.write_byte_data(self._address, register, value)
