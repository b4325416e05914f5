"""On/off joints, H-bridges, the enable line and the buttons, through gpiod 2."""

from __future__ import annotations

import datetime
import glob
import re
from collections.abc import Mapping

import gpiod

from mubridge_bridge.errors import ActuatorError
from mubridge_bridge.outputs.base import Output
from mubridge_bridge.rig import Rig
from mubridge_bridge.wiring import HBridge, Line, Switch, Wiring

CHIPS = "/dev/gpiochip*"
DEBOUNCE = datetime.timedelta(milliseconds=25)  # a spike on a wire must not open the hand
OLDEST_GPIOD = (2, 3)  # before it, `request_lines` uses memory after freeing it


class GpioLines(Output):
    """Takes its lines switched off, and switches them off before it lets go: a free line's level is undefined."""

    def __init__(self, rig: Rig, wiring: Wiring, label: str) -> None:
        version = str(getattr(gpiod, "__version__", "1"))
        if not hasattr(gpiod, "request_lines") or tuple(map(int, re.findall(r"\d+", version)[:2])) < OLDEST_GPIOD:
            raise ActuatorError(
                f'gpio: this is gpiod {version}, and 2.3 or newer is needed. In the checkout: pip install ".[gpio]"'
            )
        self._wiring, self._values = wiring, (gpiod.line.Value.INACTIVE, gpiod.line.Value.ACTIVE)
        self._last = {name: joint.start for name, joint in rig.joints.items()}
        self._switches = {name: joint for name, joint in wiring.joints.items() if isinstance(joint, Switch)}
        self._bridges = {name: joint for name, joint in wiring.joints.items() if isinstance(joint, HBridge)}
        self._motors = {line: b.active_low for b in self._bridges.values() for line in (b.close_line, b.open_line)}
        switches = [*self._switches.values(), *([wiring.enable] if wiring.enable else [])]
        self._outputs = self._motors | {switch.line: switch.active_low for switch in switches}
        self.joints = [*self._switches, *self._bridges]
        self.has_open_button = wiring.open is not None
        self._levels: dict[Line, bool] = {}
        self._pressed: set[int] = set()  # the lines of buttons that have gone down unseen
        with _find_chip(label) as chip:
            self._request_from(chip, label)

    def drive(self, positions: Mapping[str, float]) -> None:
        self._move(positions, may_close=True)

    def open_to(self, positions: Mapping[str, float]) -> None:
        """A position above the last is a new guess at where an H-bridge is, and no order to close it."""
        self._move(positions, may_close=False)

    def hold(self) -> None:
        self._set(dict.fromkeys(self._motors, False))

    def release(self) -> None:
        self._set(dict.fromkeys(self._outputs, False))

    def stop_pressed(self) -> bool:
        if self._wiring.stop is None:
            return False
        offset = self._offsets[self._wiring.stop.line]
        return self._went_down(offset) or self._request.get_value(offset) == self._values[True]

    def open_pressed(self) -> bool:
        return self._wiring.open is not None and self._went_down(self._offsets[self._wiring.open.line])

    def close(self) -> None:
        try:
            self.release()
        finally:
            self._request.release()

    def _move(self, positions: Mapping[str, float], may_close: bool) -> None:
        levels = {self._wiring.enable.line: True} if self._wiring.enable else {}
        for name, position in positions.items():
            if name in self._switches:
                line = self._switches[name].line
                may_be_on = self._levels.get(line, False) or position >= self._last[name]  # not on its way to open
                levels[line] = position >= 0.5 and may_be_on
            elif name in self._bridges:  # the motor runs for as long as the position keeps changing
                closing = may_close and position > self._last[name]
                levels[self._bridges[name].close_line] = closing
                levels[self._bridges[name].open_line] = not closing and position != self._last[name]
        self._set(levels)
        self._last.update(positions)

    def _went_down(self, offset: int) -> bool:
        """The kernel keeps a press that was over before we looked."""
        while self._request.wait_edge_events(0):
            self._pressed.update(event.line_offset for event in self._request.read_edge_events())
        went_down = offset in self._pressed
        self._pressed.discard(offset)
        return went_down

    def _set(self, levels: Mapping[Line, bool]) -> None:
        if levels:
            self._request.set_values({self._offsets[line]: self._values[on] for line, on in levels.items()})
            self._levels.update(levels)

    def _request_from(self, chip: gpiod.Chip, label: str) -> None:
        kinds, stop = gpiod.line, self._wiring.stop
        settings = {
            line: gpiod.LineSettings(kinds.Direction.OUTPUT, active_low=low, output_value=self._values[False])
            for line, low in self._outputs.items()
        }
        if stop:
            settings[stop.line] = gpiod.LineSettings(
                kinds.Direction.INPUT, kinds.Edge.RISING, kinds.Bias.PULL_UP, active_low=stop.normally_open
            )
        if self._wiring.open:
            settings[self._wiring.open.line] = gpiod.LineSettings(
                kinds.Direction.INPUT, kinds.Edge.RISING, kinds.Bias.PULL_UP, active_low=True, debounce_period=DEBOUNCE
            )
        self._offsets: dict[Line, int] = {}
        for line in settings:
            try:
                self._offsets[line] = chip.line_offset_from_id(line)
            except (OSError, ValueError) as error:
                raise ActuatorError(f"gpio: {label} has no line {line!r}. `gpioinfo` lists its lines.") from error
        if len(set(self._offsets.values())) < len(settings):
            raise ActuatorError("gpio: one line is used twice, once by name and once by number.")
        try:
            self._request = chip.request_lines({self._offsets[k]: v for k, v in settings.items()}, consumer="mubridge")
        except OSError as error:
            raise ActuatorError(
                f"gpio: cannot take lines {', '.join(map(str, settings))} of {label}: {error.strerror}. "
                "`gpioinfo` shows what is using them."
            ) from error


def _find_chip(label: str) -> gpiod.Chip:
    """By label: the numbers change between kernels, and another chip would open without complaint."""
    labels, denied = [], False
    for path in sorted(glob.glob(CHIPS)):
        try:
            chip = gpiod.Chip(path)
        except OSError as error:
            denied |= isinstance(error, PermissionError)
            continue
        labels.append(chip.get_info().label)
        if labels[-1] == label:
            return chip
        chip.close()
    if denied:
        raise ActuatorError("gpio: no permission for the chips. Run `sudo usermod -aG gpio $USER` and log in again.")
    raise ActuatorError(f"gpio.chip: no chip is labelled {label!r}. This machine has: {', '.join(labels) or 'none'}.")
