"""A real hand: the back ends that a rig file names, behind one `Hand`."""

from __future__ import annotations

import contextlib
import dataclasses
import os
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path

from mubridge_bridge.errors import PartlyDriven
from mubridge_bridge.memory import PositionMemory
from mubridge_bridge.outputs.base import Output
from mubridge_bridge.rig import Rig
from mubridge_bridge.wiring import Wiring


class WiredHand:
    """The `OpenableHand` for the devices that a rig file names.

    It opens every back end or none, with all outputs off. Give it to a `SafetyLayer`, which then
    owns it and makes every call.

    Parameters
    ----------
    rig : Rig
        The joints' limits.
    wiring : Wiring
        Where they are connected.
    memory : PositionMemory, optional
        Says where the joints were left, and is told of every step. See `remembering`.

    Attributes
    ----------
    known_positions : mapping of str to float
        Where the joints were left, by the memory or by a back end that has moved them since.
    beat_s : float or None
        The shortest time between heartbeats that a back end asks for, in seconds.
    has_open_button : bool
        Whether any back end has one.

    Raises
    ------
    ActuatorError
        If a device is missing, in use, or not permitted.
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
        beats_s = [output.beat_s for output in self._outputs if output.beat_s]
        self.beat_s = min(beats_s, default=None)
        self.has_open_button = any(output.has_open_button for output in self._outputs)

    @classmethod
    def remembering(cls, rig: Rig, wiring: Wiring) -> WiredHand:
        """Open a hand that starts from where the last run left it, as the commands do.

        Parameters
        ----------
        rig : Rig
            The joints' limits. If its ``remember_positions`` is False, no memory is kept.
        wiring : Wiring
            Where they are connected.

        Returns
        -------
        WiredHand
            With a `PositionMemory` in the usual place.
        """
        memory = PositionMemory(wiring) if rig.remember_positions else None
        return cls(rig, wiring, memory)

    @property
    def warnings(self) -> list[str]:
        """What does not work as the rig asks, in sentences for the user."""
        found = [output.warning for output in self._outputs]
        if self._memory:
            found.append(self._memory.problem)
        return [text for text in found if text]

    def drive(self, positions: Mapping[str, float]) -> None:
        """Send a step to every back end, and remember it.

        Parameters
        ----------
        positions : mapping of str to float
            By joint, from 0 (open) to 1 (closed).
        """
        # In reverse, so that the enable line comes last, when the pulses are already right.
        for output in reversed(self._outputs):
            output.drive(positions)
        self._note(positions)

    def open_to(self, positions: Mapping[str, float]) -> None:
        """Send a step of an opening to every back end, even after one has failed.

        Parameters
        ----------
        positions : mapping of str to float
            By joint, from 0 (open) to 1 (closed).

        Raises
        ------
        PartlyDriven
            If any failed. It has the first error's message, and the other back ends' positions.
        """
        driven = dict(positions)
        errors = []
        for output in reversed(self._outputs):
            try:
                output.open_to(positions)
            except Exception as error:
                errors.append(error)
                for name in output.joints:
                    driven.pop(name, None)
        self._note(driven)
        if errors:
            raise PartlyDriven(str(errors[0]), driven) from errors[0]

    def end_opening(self) -> None:
        """Let every back end undo what it arranged for `open_to`."""
        self._each(lambda output: output.end_opening())

    def hold(self) -> None:
        """Stop the motors. Servos keep their pulses, and on/off joints stay as they are."""
        self._each(lambda output: output.hold())

    def release(self) -> None:
        """Turn every output off, the enable line too."""
        self._each(lambda output: output.release())

    def beat(self) -> None:
        """Feed a microcontroller's watchdog, and raise if a back end cannot be driven."""
        for output in self._outputs:
            output.beat()

    def stop_pressed(self) -> bool:
        """Whether any stop button is down, or has been since the last call."""
        presses = [output.stop_pressed() for output in self._outputs]  # each must clear its own
        return any(presses)

    def open_pressed(self) -> bool:
        """Whether any open button has gone down since the last call."""
        presses = [output.open_pressed() for output in self._outputs]  # each must clear its own
        return any(presses)

    def close(self) -> None:
        """Give the devices back, which turns every GPIO line off, and store the last positions."""
        try:
            self._each(lambda output: output.close())
        finally:
            if self._memory:
                self._memory.close()

    def _note(self, positions: Mapping[str, float]) -> None:
        if self._memory:
            self._memory.note(positions)

    def _each(self, call: Callable[[Output], None]) -> None:
        """Call every back end in order, even after one has failed, and raise afterwards."""
        with contextlib.ExitStack() as stack:
            for output in reversed(self._outputs):  # a stack runs its callbacks last to first
                stack.callback(call, output)


def make_safe(rig: Rig, wiring: Wiring, with_mcu: bool = False) -> None:
    """Put the outputs that a killed process left behind in the safe state, and every line off.

    Every back end is tried, even after one has failed.

    Parameters
    ----------
    rig : Rig
        Gives the safe state.
    wiring : Wiring
        The devices to stop.
    with_mcu : bool, default False
        Also reach a microcontroller. It has gone to the safe state by itself, and opening its port
        resets it, which ends the pulses that hold a grip.

    Raises
    ------
    ActuatorError
        If a device cannot be opened, as when a live run has it.
    """
    reached = wiring if with_mcu else _without_mcu(wiring)
    memory = PositionMemory(wiring) if with_mcu and rig.remember_positions else None

    def stop(open_output: Callable[[], Output]) -> None:
        with contextlib.closing(open_output()) as output:
            if memory:
                memory.note(output.moved_alone)
            if rig.safe_state == "hold":
                output.hold()
            else:
                output.release()

    with contextlib.ExitStack() as stack:  # which runs its callbacks last to first
        if memory:
            stack.callback(memory.close)
            # The microcontroller's open button must start from where the hand is.
            rig = _starting_at(rig, memory.positions)
        for open_output in reversed(list(_back_ends(rig, reached))):
            stack.callback(stop, open_output)


def is_locked(port: str) -> bool:
    """Find out whether a program holds a serial port, without opening it, which could reset it.

    Parameters
    ----------
    port : str
        The port's path.

    Returns
    -------
    bool
        Whether ``/proc/locks`` lists it. False if that cannot be found out.
    """
    try:
        found = os.stat(port)
        locks = Path("/proc/locks").read_text()
    except OSError:
        return False
    device = f"{os.major(found.st_dev):02x}:{os.minor(found.st_dev):02x}"
    return f" {device}:{found.st_ino} " in locks


def _without_mcu(wiring: Wiring) -> Wiring:
    on_mcu = wiring.servos("mcu")
    others = {name: joint for name, joint in wiring.joints.items() if name not in on_mcu}
    return dataclasses.replace(wiring, joints=others, mcu=None)


def _starting_at(rig: Rig, positions: Mapping[str, float]) -> Rig:
    """The rig with these positions as its joints' ``start``."""
    joints = dict(rig.joints)
    for name, position in positions.items():
        joint = joints[name]
        joints[name] = dataclasses.replace(joint, start=joint.clamp(position))
    return dataclasses.replace(rig, joints=joints)


def _back_ends(rig: Rig, wiring: Wiring) -> Iterator[Callable[[], Output]]:
    """Yield a function that opens each back end in use. Its library is imported only then.

    The lines come first: a running motor is the most urgent thing to stop.
    """
    if wiring.gpio and wiring.uses_gpio:
        from mubridge_bridge.outputs.lines import GpioLines

        yield partial(GpioLines, rig, wiring, wiring.gpio.chip)
    if wiring.pwm and wiring.servos("pwm"):
        from mubridge_bridge.outputs.pwm import KernelPwm

        yield partial(KernelPwm, wiring.pwm.device, wiring.servos("pwm"), rig)
    if wiring.pca9685 and wiring.servos("pca9685"):
        from mubridge_bridge.outputs.pca9685 import Pca9685

        yield partial(Pca9685, wiring.pca9685, wiring.servos("pca9685"), rig)
    if wiring.mcu:
        from mubridge_bridge.outputs.mcu import McuBridge

        yield partial(McuBridge, wiring.mcu, rig, wiring.servos("mcu"))
