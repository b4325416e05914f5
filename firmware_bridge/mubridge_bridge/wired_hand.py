"""A real hand: the back ends that a rig file names, behind one `Hand`."""

from __future__ import annotations

import contextlib
import dataclasses
import os
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path

from mubridge_bridge.errors import PartlyDriven
from mubridge_bridge.memory import PositionMemory
from mubridge_bridge.outputs.base import Output
from mubridge_bridge.rig import Rig
from mubridge_bridge.wiring import Wiring


class WiredHand:
    """Opens every back end or none, with all outputs off. Hand it to a `SafetyLayer`, which then owns it.

    Parameters
    ----------
    rig : Rig
        The joints' limits.
    wiring : Wiring
        Where they are connected.
    memory : PositionMemory, optional
        Says where the joints were left, and is told of every step. See `remembering`.
    """

    def __init__(self, rig: Rig, wiring: Wiring, memory: PositionMemory | None = None) -> None:
        self._memory = memory
        self._outputs: list[Output] = []
        known = dict(memory.positions) if memory else {}
        try:
            for open_output in _back_ends(_starting_at(rig, known), wiring):
                self._outputs.append(open_output())
            self.release()
        except BaseException:
            with contextlib.suppress(Exception):
                self.close()
            raise
        for output in self._outputs:
            known.update(output.moved_alone)
        self._note(known)
        self.known_positions: Mapping[str, float] = known
        self.beat_s = min((output.beat_s for output in self._outputs if output.beat_s), default=None)
        self.has_open_button = any(output.has_open_button for output in self._outputs)

    @classmethod
    def remembering(cls, rig: Rig, wiring: Wiring) -> WiredHand:
        """With the usual memory of its positions, unless the rig asks for none."""
        return cls(rig, wiring, PositionMemory(wiring) if rig.remember_positions else None)

    @property
    def warnings(self) -> list[str]:
        """What does not work as the rig asks."""
        found = [output.warning for output in self._outputs] + [self._memory.problem if self._memory else None]
        return [text for text in found if text]

    def drive(self, positions: Mapping[str, float]) -> None:
        for output in reversed(self._outputs):  # the enable line last, when the pulses are already right
            output.drive(positions)
        self._note(positions)

    def open_to(self, positions: Mapping[str, float]) -> None:
        driven = dict(positions)
        errors = []
        for output in reversed(self._outputs):
            try:
                output.open_to(positions)
            except Exception as error:
                errors.append(error)
                driven = {name: at for name, at in driven.items() if name not in output.joints}
        self._note(driven)
        if errors:
            raise PartlyDriven(str(errors[0]), driven) from errors[0]

    def end_opening(self) -> None:
        self._each(lambda output: output.end_opening())

    def hold(self) -> None:
        self._each(lambda output: output.hold())

    def release(self) -> None:
        self._each(lambda output: output.release())

    def beat(self) -> None:
        for output in self._outputs:
            output.beat()

    def stop_pressed(self) -> bool:
        return any([output.stop_pressed() for output in self._outputs])  # noqa: C419  (each must clear its own)

    def open_pressed(self) -> bool:
        return any([output.open_pressed() for output in self._outputs])  # noqa: C419  (each must clear its own)

    def close(self) -> None:
        try:
            self._each(lambda output: output.close())
        finally:
            if self._memory:
                self._memory.close()

    def _note(self, positions: Mapping[str, float]) -> None:
        if self._memory:
            self._memory.note(positions)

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

    memory = PositionMemory(wiring) if with_mcu and rig.remember_positions else None

    def stop(open_output: Callable[[], Output]) -> None:
        with contextlib.closing(open_output()) as output:
            if memory:
                memory.note(output.moved_alone)
            output.hold() if rig.safe_state == "hold" else output.release()

    with contextlib.ExitStack() as stack:
        if memory:  # the microcontroller's open button must start from where the hand is
            rig = _starting_at(rig, stack.enter_context(contextlib.closing(memory)).positions)
        for open_output in reversed(list(_back_ends(rig, reached))):
            stack.callback(stop, open_output)


def is_locked(port: str) -> bool:
    """Whether some program holds a serial port for itself. It is not opened to find out, which could reset it."""
    try:
        found = os.stat(port)
        locks = Path("/proc/locks").read_text()
    except OSError:
        return False
    return f" {os.major(found.st_dev):02x}:{os.minor(found.st_dev):02x}:{found.st_ino} " in locks


def _starting_at(rig: Rig, positions: Mapping[str, float]) -> Rig:
    joints = dict(rig.joints)
    for name, position in positions.items():
        low, high = joints[name].travel
        joints[name] = dataclasses.replace(joints[name], start=min(max(position, low), high))
    return dataclasses.replace(rig, joints=joints)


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
