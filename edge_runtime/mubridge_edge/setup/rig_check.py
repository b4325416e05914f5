"""Checks of the hand: its rig file, each actuator and each button.

Every test motion goes through the safety layer, and only after a person has agreed to it.
"""

from __future__ import annotations

import dataclasses
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from mubridge_bridge import Action, MubridgeError, Rig, SafetyLayer, WiredHand, load_rig
from mubridge_bridge.outputs.mcu import MISSED_BEAT
from mubridge_bridge.safety import EMERGENCY, EXPIRED, RETRY_S
from mubridge_bridge.wiring import Switch, Wiring
from mubridge_edge.setup.findings import FAIL, OK, SKIP, WARN, Finding, failure

if TYPE_CHECKING:
    from mubridge_edge.control.model import Model

TEST_TRAVEL = 0.3  # of a servo's or motor's travel: enough to see, too little to trap a finger
_POLL_S = 0.05  # between looks at a moving joint; well within a permission's life
_SETTLE_POLLS = 6  # at the goal, since a real joint lags behind the position that it is given
_ROUNDING = 1e-9  # of a position

_STOP_BUTTON = "emergency stop"
_OPEN_BUTTON = "open button"
_RELEASE_FIX = "Release the button, or check its wire."


def check_rig(
    path: str, model: Model | None, confirm: Callable[[str], bool], watched: bool, dongle: str | None = None
) -> Iterator[Finding]:
    """Check the rig file, move each joint a little, and have each button pressed.

    Parameters
    ----------
    path : str
        The rig file.
    model : Model or None
        Its commands must fit the rig's.
    confirm : callable
        Takes a question and returns True for yes. Nothing moves unless it says so.
    watched : bool
        Whether a person is there to say that a joint moved, and to press a button.
    dongle : str, optional
        The board's port, which the rig must not use.

    Yields
    ------
    Finding
        Each as it is made. An error, or a stop button that is down from the start, is the last.
    """
    subject = "rig"  # what an error is blamed on
    try:
        rig, wiring = load_rig(path)
        if dongle:
            wiring.check_apart_from(dongle)
        if model:
            rig.check_commands(model.metadata.commands)
        yield Finding(subject, OK, f"{len(rig.joints)} joints, safe state {rig.safe_state}")
        yield from _missing_buttons(wiring)

        subject = "actuators"
        hand = WiredHand.remembering(rig, wiring)
        with SafetyLayer(_with_test_grips(rig, wiring), hand) as safety:
            yield Finding(subject, OK, "every back end opens")
            for warning in hand.warnings:
                yield Finding(subject, WARN, warning, "Correct that before anyone wears the hand.")
            safety.tick()
            if safety.latched:
                yield Finding(_STOP_BUTTON, FAIL, "it is pressed", _RELEASE_FIX)
                return
            for name in rig.joints:
                yield from _check_joint(safety, name, confirm, watched)

        subject = _STOP_BUTTON
        for place, alone in _stop_buttons(wiring).items():
            if watched:
                yield _check_stop_button(rig, alone, place, confirm)
            else:
                yield _untested_button(place)

        subject = _OPEN_BUTTON
        if watched and hand.has_open_button:
            yield _check_open_button(rig, wiring, confirm)
    except (MubridgeError, OSError) as error:
        yield failure(subject, error)


def _with_test_grips(rig: Rig, wiring: Wiring) -> Rig:
    """The rig with two commands for each joint, ``out NAME`` and ``back NAME``, and no others."""
    grips: dict[str, dict[str, float]] = {}
    for name, joint in rig.joints.items():
        low, high = joint.travel
        reach = high - low
        if not isinstance(wiring.joints.get(name), Switch):  # a switch has no part of the way
            reach *= TEST_TRAVEL
        has_room_to_close = joint.start + reach <= high + _ROUNDING
        away = joint.start + reach if has_room_to_close else joint.start - reach
        grips[f"out {name}"] = {name: min(max(away, low), high)}
        grips[f"back {name}"] = {name: joint.start}
    commands = {grip: Action(grip) for grip in grips}
    return dataclasses.replace(rig, grips=grips, commands=commands, false_per_minute={})


def _check_joint(safety: SafetyLayer, name: str, confirm: Callable[[str], bool], watched: bool) -> Iterator[Finding]:
    if not confirm(f"Move {name} a little and back? Nobody may be wearing the hand."):
        yield Finding(name, SKIP, "not moved; confirm it at a terminal, or pass --yes")
        return
    problem = _move_out_and_back(safety, name)
    if problem:
        yield Finding(name, FAIL, problem, _fix_for(problem))
        time.sleep(RETRY_S)  # else the pause after this error would fail the next joints too
    elif not watched:
        yield Finding(name, OK, "driven without error; nobody confirmed the motion")
    elif confirm(f"Did {name}, and only {name}, close a little and open again?"):
        yield Finding(name, OK, "moved")
    else:
        fix = "Check its supply, ground and channel. If it went the wrong way, swap open and closed."
        yield Finding(name, FAIL, "it did not move as expected", fix)


def _move_out_and_back(safety: SafetyLayer, name: str) -> str | None:
    """Returns the reason for which the safety layer stopped the motion, if it did."""
    for grip in (f"out {name}", f"back {name}"):
        if not (safety.permit() and safety.command(grip)):
            return safety.reason
        goal = safety.rig.grips[grip][name]
        polls_at_goal = 0
        while polls_at_goal < _SETTLE_POLLS:
            time.sleep(_POLL_S)
            if safety.reason is not None or not safety.permit():
                return safety.reason
            if safety.positions[name] == goal:
                polls_at_goal += 1
    safety.withdraw("test finished")
    return None


def _fix_for(reason: str) -> str:
    """What to do about the reason for which the safety layer stopped a test motion."""
    if reason == EMERGENCY:
        return _RELEASE_FIX
    if reason == EXPIRED or reason.endswith(MISSED_BEAT):
        return "This computer stalled. Close other programs and run doctor again."
    return "Check its wires and supply."


def _missing_buttons(wiring: Wiring) -> Iterator[Finding]:
    if wiring.stop is None and not (wiring.mcu and wiring.mcu.stop_button):
        fix = "Fit one before anyone wears the hand."
        yield Finding(_STOP_BUTTON, WARN, "the rig has none", fix)
    if wiring.open is None and not (wiring.mcu and wiring.mcu.open_button):
        fix = "Fit one, so that the wearer can always let go."
        yield Finding(_OPEN_BUTTON, WARN, "the rig has none", fix)


def _stop_buttons(wiring: Wiring) -> dict[str, Wiring]:
    """Each stop button's place, and the wiring with it alone, so that no other answers for it."""
    buttons = {}
    if wiring.stop:
        deaf_mcu = dataclasses.replace(wiring.mcu, stop_button=False) if wiring.mcu else None
        buttons[f"line {wiring.stop.line}"] = dataclasses.replace(wiring, mcu=deaf_mcu)
    if wiring.mcu and wiring.mcu.stop_button:
        buttons["the Arduino's D2"] = dataclasses.replace(wiring, stop=None)
    return buttons


def _untested_button(place: str) -> Finding:
    fix = "A miswired button looks like one that is not pressed. Run doctor at a terminal, without --yes."
    return Finding(_STOP_BUTTON, WARN, f"the button on {place} has had no test press", fix)


def _check_stop_button(rig: Rig, wiring: Wiring, place: str, confirm: Callable[[str], bool]) -> Finding:
    with SafetyLayer(rig, WiredHand.remembering(rig, wiring)) as safety:
        if not confirm(f"Press the stop button on {place} and leave it down. Is it down?"):
            return _untested_button(place)
        safety.permit()  # asks the microcontroller, if there is one
        safety.tick()
        if not safety.latched:
            fix = "Let nobody wear the hand. Check the button's wires; on a Jetson it needs a 1 kOhm pull-up."
            return Finding(_STOP_BUTTON, FAIL, f"the press on {place} was not seen", fix)
        if confirm("Release it. Is it up?") and not safety.reset():
            fix = "Check its wires."
            return Finding(_STOP_BUTTON, FAIL, f"the button on {place} still reads as pressed", fix)
    return Finding(_STOP_BUTTON, OK, f"the press on {place} was seen")


def _check_open_button(rig: Rig, wiring: Wiring, confirm: Callable[[str], bool]) -> Finding:
    with SafetyLayer(rig, WiredHand.remembering(rig, wiring)) as safety:
        if not confirm("Press the open button once. The hand will open. Have you pressed it?"):
            fix = "Run doctor again, and press it."
            return Finding(_OPEN_BUTTON, WARN, "it has had no test press", fix)
        safety.tick()
        while safety.opening:
            time.sleep(_POLL_S)
        if not safety.openings:
            fix = "Check its wires; on a Jetson it needs a pull-up."
            return Finding(_OPEN_BUTTON, FAIL, "the press was not seen", fix)
    return Finding(_OPEN_BUTTON, OK, "the press was seen")
