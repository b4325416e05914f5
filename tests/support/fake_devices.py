"""The kernel's GPIO and PWM interfaces and a PCA9685, as their documentation describes them."""

import errno
import os
import time
from types import SimpleNamespace

import gpiod
from gpiod.line import Bias, Direction, Edge, Value


class GpioChip:
    """Keeps electrical levels; ``active_low`` is applied between them and the caller, as the kernel does."""

    def __init__(self, label, n_lines=150, names=None):
        self.label, self.n_lines, self.names = label, n_lines, names or {}
        self.levels, self.history, self.settings, self.events = {}, [], {}, []
        self.clock = time.monotonic

    def break_contact(self, line, pull_up_ohms=None):
        """A normally closed button opens. On an Orin the line is behind a level shifter that keeps its last level
        through about 4 kOhm and hides the kernel's own pull-up."""
        if self.label.startswith("tegra"):
            self.apply(line, bool(pull_up_ohms) and 4000 / (4000 + pull_up_ohms) > 0.65)
        else:
            self.apply(line, bool(pull_up_ohms) or self.settings[line].bias == Bias.PULL_UP)

    def get_info(self):
        return SimpleNamespace(label=self.label)

    def line_offset_from_id(self, line):
        if isinstance(line, str) and line not in self.names:
            raise FileNotFoundError(errno.ENOENT, "No such file or directory")
        if self.names.get(line, line) >= self.n_lines:
            raise ValueError("line offset of out range")
        return self.names.get(line, line)

    def request_lines(self, config, consumer):
        if self.settings.keys() & config.keys():
            raise OSError(errno.EBUSY, "Device or resource busy")
        assert all(isinstance(settings, gpiod.LineSettings) for settings in config.values())
        self.settings |= config
        self.set_values({k: s.output_value for k, s in config.items() if s.direction == Direction.OUTPUT})
        return self

    def set_values(self, values):
        for line, value in values.items():
            assert self.settings[line].direction == Direction.OUTPUT
            self.levels[line] = (value == Value.ACTIVE) != self.settings[line].active_low
        self.history.append((self.clock(), dict(self.levels)))

    def get_value(self, line):
        return Value.ACTIVE if self.levels.get(line, False) != self.settings[line].active_low else Value.INACTIVE

    def apply(self, line, level):
        """What the outside world does to an input."""
        before, self.levels[line] = self.get_value(line), level
        if (before, self.get_value(line)) == (Value.INACTIVE, Value.ACTIVE):
            self.events += [line] * (self.settings[line].edge_detection in (Edge.RISING, Edge.BOTH))

    def wait_edge_events(self, timeout):
        return bool(self.events)

    def read_edge_events(self):
        assert self.events, "this call would block"
        events, self.events = self.events[:64], self.events[64:]
        return [SimpleNamespace(line_offset=line) for line in events]

    def release(self):
        """The lines stay as they were, and any later use of one fails."""
        self.settings, self.events = {}, []

    def close(self):
        pass

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        pass


class PwmTree:
    """``/sys/class/pwm``: channels appear on export, get their permissions late, and refuse a duty over the period.

    A Tegra has 256 steps, and each write to a running channel starts a new period. ``pulses_us`` are its pulses.
    """

    def __init__(self, root, devices):
        self.root, self.denials = root, 2
        self.clock, self.pulses_us, self._period_began = time.monotonic, [], None
        for number, device in enumerate(devices):
            (root / "devices" / device).mkdir(parents=True)
            (root / f"pwmchip{number}").mkdir()
            (root / f"pwmchip{number}" / "device").symlink_to(root / "devices" / device)
            (root / f"pwmchip{number}" / "npwm").write_text("2\n")

    def write(self, path, value):
        if path.name == "export":
            if (path.parent / f"pwm{value}").exists():
                raise OSError(errno.EBUSY, "Device or resource busy")
            (path.parent / f"pwm{value}").mkdir()
            for name, start in {"period": 0, "duty_cycle": 0, "enable": 0, "polarity": "normal"}.items():
                (path.parent / f"pwm{value}" / name).write_text(f"{start}\n")
            return
        if self.denials:
            self.denials -= 1
            raise PermissionError(errno.EACCES, "Permission denied")
        state = self.state(path.parent) | {path.name: value}
        if state["period"] == 0 or state["duty_cycle"] > state["period"]:
            raise OSError(errno.EINVAL, "Invalid argument")
        path.write_text(f"{value}\n")
        if state["enable"] and (path.parent.parent / "device").resolve().name.startswith("32"):
            self._restart_period(round(256 * state["duty_cycle"] / state["period"]) * state["period"] / 256e3)

    def _restart_period(self, width_us):
        high_for_us = 0
        if self._period_began:
            began_s, last_us = self._period_began
            into_period_us = (self.clock() - began_s) * 1e6 % 20000
            high_for_us = into_period_us if into_period_us < last_us else 0
        self.pulses_us.append(high_for_us + width_us)
        self._period_began = self.clock(), width_us

    def state(self, folder):
        return {name: int((self.root / folder / name).read_text()) for name in ("period", "duty_cycle", "enable")}


class Pca9685Bus:
    """An I2C bus with one chip at 0x40."""

    def __init__(self, clock_hz=25e6):
        self.clock_hz, self.connected = clock_hz, True
        self.clock = time.monotonic
        self.power_on()

    def power_on(self):
        self.registers, self.woke_at = bytearray(256), -1.0
        self.registers[0x00], self.registers[0x01], self.registers[0xFE] = 0x11, 0x04, 0x1E
        self.registers[0x09:0x46:4] = b"\x10" * 16

    def read_byte_data(self, address, register):
        if address != 0x40 or not self.connected:
            raise OSError(errno.EREMOTEIO, "Remote I/O error")
        return 0 if 0xFA <= register <= 0xFD else self.registers[register]  # the ALL_LED registers are write-only

    def write_byte_data(self, address, register, value):
        asleep = self.read_byte_data(address, 0x00) & 0x10
        if register == 0x00 and asleep and not value & 0x10:
            self.woke_at = self.clock()
        elif 0x06 <= register < 0x46:
            assert self.clock() - self.woke_at >= 0.0005, "the oscillator has not settled"
        if 0xFA <= register <= 0xFD:
            self.registers[register - 0xFA + 0x06 : 0x46 : 4] = bytes([value]) * 16
        elif register != 0xFE or asleep:
            self.registers[register] = max(value, 3) if register == 0xFE else value

    def write_i2c_block_data(self, address, register, values):
        step = bool(self.read_byte_data(address, 0x00) & 0x20)
        for i, value in enumerate(values):
            self.write_byte_data(address, register + i * step, value)

    def open(self, path):
        self.fd = os.open(path, os.O_RDONLY | os.O_CREAT)
        return self

    def close(self):
        os.close(self.fd)

    @property
    def period_us(self):
        return 4096 * (self.registers[0xFE] + 1) / self.clock_hz * 1e6

    def pulse_us(self, channel):
        on, off = (int.from_bytes(self.registers[6 + 4 * channel + at :][:2], "little") for at in (0, 2))
        return 0 if self.registers[0] & 0x10 or off & 0x1000 else (off - on) % 4096 * self.period_us / 4096
