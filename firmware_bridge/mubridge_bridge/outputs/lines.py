"""On/off joints, H-bridges, the enable line and the buttons, through gpiod 2."""

from __future__ import annotations

import datetime
import glob
import re
from collections.abc import Collection, Mapping

import gpiod

from mubridge_bridge.errors import ActuatorError
from mubridge_bridge.outputs.base import Output
from mubridge_bridge.rig import Rig
from mubridge_bridge.wiring import HBridge, Line, Switch, Wiring

CHIPS = "/dev/gpiochip*"
DEBOUNCE = datetime.timedelta(milliseconds=25)  # a spike on a wire must not open the hand
OLDEST_GPIOD = (2, 3)  # before it, `request_lines` uses memory after freeing it
_ON_FROM = 0.5  # the position from which an on/off joint is on


class GpioLines(Output):
    """The back end for everything on GPIO lines.

    It takes its lines switched off, and switches them off before it lets go, since a free line's
    level is undefined.

    Parameters
    ----------
    rig : Rig
        Says where each joint starts.
    wiring : Wiring
        Its on/off joints, H-bridges, enable line and buttons are used.
    label : str
        The GPIO chip's label, as ``gpiodetect`` lists it.

    Raises
    ------
    ActuatorError
        If gpiod is too old, or the chip or a line is missing, in use, or not permitted.
    """

    def __init__(self, rig: Rig, wiring: Wiring, label: str) -> None:
        _check_gpiod()
        self._wiring = wiring
        self._values = {False: gpiod.line.Value.INACTIVE, True: gpiod.line.Value.ACTIVE}
        self._last = {name: joint.start for name, joint in rig.joints.items()}
        self._switches = {name: joint for name, joint in wiring.joints.items() if isinstance(joint, Switch)}
        self._bridges = {name: joint for name, joint in wiring.joints.items() if isinstance(joint, HBridge)}
        self.joints = [*self._switches, *self._bridges]
        self.has_open_button = wiring.open is not None

        self._outputs: dict[Line, bool] = {}  # whether each output line is active low
        for bridge in self._bridges.values():
            self._outputs[bridge.close_line] = bridge.active_low
            self._outputs[bridge.open_line] = bridge.active_low
        self._motor_lines = list(self._outputs)
        for switch in self._switches.values():
            self._outputs[switch.line] = switch.active_low
        if wiring.enable:
            self._outputs[wiring.enable.line] = wiring.enable.active_low

        self._levels: dict[Line, bool] = {}  # whether each output was last set on
        self._pressed: set[int] = set()  # the offsets of buttons that have gone down unseen
        with _find_chip(label) as chip:
            settings = self._line_settings()
            self._offsets = _find_offsets(chip, label, settings)
            self._request = self._request_from(chip, label, settings)

    def drive(self, positions: Mapping[str, float]) -> None:
        self._move(positions, may_close=True)

    def open_to(self, positions: Mapping[str, float]) -> None:
        # A position above the last is a new guess at where an H-bridge is, not an order to close.
        self._move(positions, may_close=False)

    def hold(self) -> None:
        self._set(dict.fromkeys(self._motor_lines, False))

    def release(self) -> None:
        self._set(dict.fromkeys(self._outputs, False))

    def stop_pressed(self) -> bool:
        if self._wiring.stop is None:
            return False
        offset = self._offsets[self._wiring.stop.line]
        return self._went_down(offset) or self._request.get_value(offset) == self._values[True]

    def open_pressed(self) -> bool:
        if self._wiring.open is None:
            return False
        return self._went_down(self._offsets[self._wiring.open.line])

    def close(self) -> None:
        try:
            self.release()
        finally:
            self._request.release()

    def _move(self, positions: Mapping[str, float], may_close: bool) -> None:
        levels: dict[Line, bool] = {}
        if self._wiring.enable:
            levels[self._wiring.enable.line] = True
        for name, position in positions.items():
            if name in self._switches:
                line = self._switches[name].line
                is_on = self._levels.get(line, False)
                not_opening = position >= self._last[name]
                # A joint that was released must not come back on while on its way to open.
                levels[line] = position >= _ON_FROM and (is_on or not_opening)
            elif name in self._bridges:  # the motor runs for as long as the position keeps changing
                bridge = self._bridges[name]
                changing = position != self._last[name]
                closing = may_close and position > self._last[name]
                levels[bridge.close_line] = closing
                levels[bridge.open_line] = changing and not closing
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

    def _line_settings(self) -> dict[Line, gpiod.LineSettings]:
        """Outputs start off. A button's line is active while it is pressed."""
        settings = {}
        for line, active_low in self._outputs.items():
            settings[line] = gpiod.LineSettings(
                gpiod.line.Direction.OUTPUT, active_low=active_low, output_value=self._values[False]
            )
        button = (gpiod.line.Direction.INPUT, gpiod.line.Edge.RISING, gpiod.line.Bias.PULL_UP)
        stop = self._wiring.stop
        if stop:
            settings[stop.line] = gpiod.LineSettings(*button, active_low=stop.normally_open)
        opener = self._wiring.open
        if opener:
            settings[opener.line] = gpiod.LineSettings(*button, active_low=True, debounce_period=DEBOUNCE)
        return settings

    def _request_from(
        self, chip: gpiod.Chip, label: str, settings: Mapping[Line, gpiod.LineSettings]
    ) -> gpiod.LineRequest:
        try:
            return chip.request_lines({self._offsets[line]: settings[line] for line in settings}, consumer="mubridge")
        except OSError as error:
            lines = ", ".join(map(str, settings))
            raise ActuatorError(
                f"gpio: cannot take lines {lines} of {label}: {error.strerror}. `gpioinfo` shows what is using them."
            ) from error


def _check_gpiod() -> None:
    version = str(getattr(gpiod, "__version__", "1"))
    major_minor = tuple(int(number) for number in re.findall(r"\d+", version)[:2])
    if not hasattr(gpiod, "request_lines") or major_minor < OLDEST_GPIOD:
        raise ActuatorError(
            f'gpio: this is gpiod {version}, and 2.3 or newer is needed. In the checkout: pip install ".[gpio]"'
        )


def _find_offsets(chip: gpiod.Chip, label: str, lines: Collection[Line]) -> dict[Line, int]:
    offsets = {}
    for line in lines:
        try:
            offsets[line] = chip.line_offset_from_id(line)
        except (OSError, ValueError) as error:
            raise ActuatorError(f"gpio: {label} has no line {line!r}. `gpioinfo` lists its lines.") from error
    if len(set(offsets.values())) < len(lines):
        raise ActuatorError("gpio: one line is used twice, once by name and once by number.")
    return offsets


def _find_chip(label: str) -> gpiod.Chip:
    """By label: the numbers change between kernels, and another chip would open without complaint."""
    labels = []
    denied = False
    for path in sorted(glob.glob(CHIPS)):
        try:
            chip = gpiod.Chip(path)
        except OSError as error:
            if isinstance(error, PermissionError):
                denied = True
            continue
        labels.append(chip.get_info().label)
        if labels[-1] == label:
            return chip
        chip.close()
    if denied:
        raise ActuatorError("gpio: no permission for the chips. Run `sudo usermod -aG gpio $USER` and log in again.")
    present = ", ".join(labels) or "none"
    raise ActuatorError(f"gpio.chip: no chip is labelled {label!r}. This machine has: {present}.")
