"""A real hand: the back ends that a rig file names, behind one `Hand`."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Callable, Iterator, Mapping

from mubridge_bridge.outputs.base import Output
from mubridge_bridge.rig import Rig
from mubridge_bridge.wiring import Wiring


class WiredHand:
    """Opens every back end or none, with all outputs off. Hand it to a `SafetyLayer`, which then owns it."""

    def __init__(self, rig: Rig, wiring: Wiring) -> None:
        self._outputs: list[Output] = []
        try:
            for open_output in _back_ends(rig, wiring):
                self._outputs.append(open_output())
            self.release()
        except BaseException:
            with contextlib.suppress(Exception):
                self.close()
            raise
        self.beat_s = min((output.beat_s for output in self._outputs if output.beat_s), default=None)

    def drive(self, positions: Mapping[str, float]) -> None:
        for output in reversed(self._outputs):  # the enable line last, when the pulses are already right
            output.drive(positions)

    def hold(self) -> None:
        self._each(lambda output: output.hold())

    def release(self) -> None:
        self._each(lambda output: output.release())

    def beat(self) -> None:
        for output in self._outputs:
            output.beat()

    def stop_pressed(self) -> bool:
        return any([output.stop_pressed() for output in self._outputs])  # noqa: C419  (each must clear its own)

    def close(self) -> None:
        self._each(lambda output: output.close())

    def _each(self, call: Callable[[Output], None]) -> None:
        """Stopping reaches every back end, even after one has failed."""
        with contextlib.ExitStack() as stack:
            for output in reversed(self._outputs):
                stack.callback(call, output)


def make_safe(rig: Rig, wiring: Wiring, with_mcu: bool = False) -> None:
    """Put the outputs that a killed process left behind into the rig's safe state, and every line off.

    A microcontroller has done so by itself. Unless ``with_mcu`` it is left alone, since opening its port resets it.
    """
    others = {name: joint for name, joint in wiring.joints.items() if name not in wiring.servos("mcu")}
    reached = wiring if with_mcu else dataclasses.replace(wiring, joints=others, mcu=None)

    def stop(open_output: Callable[[], Output]) -> None:
        with contextlib.closing(open_output()) as output:
            output.hold() if rig.safe_state == "hold" else output.release()

    with contextlib.ExitStack() as stack:
        for open_output in reversed(list(_back_ends(rig, reached))):
            stack.callback(stop, open_output)


def _back_ends(rig: Rig, wiring: Wiring) -> Iterator[Callable[[], Output]]:
    """The lines come first: a running motor is the most urgent thing to stop. Each library loads only if used."""
    gpio, pwm, pca9685, mcu = wiring.gpio, wiring.pwm, wiring.pca9685, wiring.mcu
    if gpio and wiring.uses_gpio:
        from mubridge_bridge.outputs.lines import GpioLines

        yield lambda: GpioLines(rig, wiring, gpio.chip)
    if pwm and wiring.servos("pwm"):
        from mubridge_bridge.outputs.pwm import KernelPwm

        yield lambda: KernelPwm(pwm.device, wiring.servos("pwm"), rig)
    if pca9685 and wiring.servos("pca9685"):
        from mubridge_bridge.outputs.pca9685 import Pca9685

        yield lambda: Pca9685(pca9685, wiring.servos("pca9685"), rig)
    if mcu:
        from mubridge_bridge.outputs.mcu import McuBridge

        yield lambda: McuBridge(mcu, rig, wiring.servos("mcu"))
