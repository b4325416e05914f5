"""Checks of everything between the scalp and the fingers, in the order in which it is set up."""

from __future__ import annotations

import dataclasses
import os
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from mubridge_bridge import Action, MubridgeError, Rig, SafetyLayer, WiredHand, load_rig
from mubridge_bridge.outputs.mcu import MISSED_BEAT
from mubridge_bridge.safety import EMERGENCY, EXPIRED, RETRY_S
from mubridge_bridge.wiring import Wiring
from mubridge_edge.board.driver import Cyton
from mubridge_edge.board.port import SerialPort
from mubridge_edge.board.specs import NO_BOARD, pin_name
from mubridge_edge.control.model import Model
from mubridge_edge.errors import BoardError
from mubridge_edge.setup.electrode_check import check_impedance, check_signal
from mubridge_edge.setup.findings import FAIL, OK, SKIP, WARN, Finding, failure

USB_SERIAL = Path("/sys/bus/usb-serial/devices")
DONGLE_USB_ID = (0x0403, 0x6015)
LISTEN_S = 8.0
TEST_TRAVEL = 0.3  # of a servo's or motor's travel: enough to see, too little to trap a finger


def find_dongle() -> str:
    from serial.tools import list_ports

    found = [port.device for port in list_ports.comports() if (port.vid, port.pid) == DONGLE_USB_ID]
    if len(found) != 1:
        raise BoardError(
            f"{', '.join(found)} could each be the dongle. Choose one with --port."
            if found
            else "No OpenBCI dongle is plugged in. Plug it in with its switch on GPIO6, or give --port."
        )
    return found[0]


def check_board(
    port: str | None, channels: Sequence[str] | None, model: Model | None, ignore_daisy: bool, impedance: bool
) -> Iterator[Finding]:
    subject = "port"
    try:
        opened = SerialPort(port or find_dongle())
        yield Finding(subject, OK, f"{opened.name} opens for reading and writing")
        subject = "board"
        with Cyton(opened, model.board if model and model.board is not NO_BOARD else None, ignore_daisy) as board:
            yield Finding(subject, OK, f"{'emulated ' * board.emulated}{board.board.title}, firmware {board.firmware}")
            yield check_latency_timer(opened.name)
            names = channels or (model.metadata.channels if model else None) or [""] * board.board.n_channels
            labels = [f"{pin_name(i)} {name}".strip() for i, name in enumerate(names)]
            if len(labels) > board.board.n_channels:
                raise BoardError(f"It has no {len(labels)} inputs. Fit the Daisy, or name fewer channels.")
            yield from check_signal(board, labels, LISTEN_S, model is None or model.metadata.rejects_mains)
            yield from check_impedance(board, labels) if impedance else ()
    except BoardError as error:
        yield failure(subject, error)


def check_latency_timer(port: str) -> Finding:
    timer = USB_SERIAL / os.path.basename(os.path.realpath(port)) / "latency_timer"
    if not timer.exists():
        return Finding("latency timer", SKIP, "this is not an FTDI port")
    if (milliseconds := int(timer.read_text())) <= 2:
        return Finding("latency timer", OK, f"{milliseconds} ms")
    fix = f"Install hardware/99-mubridge.rules and replug. Until then: echo 1 | sudo tee {timer}"
    return Finding("latency timer", WARN, f"{milliseconds} ms, by which each decision can come late", fix)


def check_model(model: Model, wired: Sequence[str] | None = None) -> Finding:
    """``wired`` names the electrode on each pin."""
    metadata = model.metadata
    detail = f"self-test passed; {', '.join(metadata.classes)} from {len(metadata.channels)} channels"
    if model.board is NO_BOARD:
        return Finding("model", FAIL, f"{detail}, more than any board has", "Train with --keep 16 or fewer.")
    if wired and [name.lower() for name in wired[: len(metadata.channels)]] != [n.lower() for n in metadata.channels]:
        fix = f"Move the leads to that order, or train with --channels {','.join(wired)}."
        return Finding("model", FAIL, f"its pins are {','.join(metadata.channels)}, not those of --channels", fix)
    if metadata.controller.threshold > 1 or metadata.scores.get("better_than_chance") is False:
        return Finding("model", WARN, f"{detail}, but it did not score usefully", "Read its report and record again.")
    return Finding(
        "model", OK, detail + ("; trained on SIMULATED data" if metadata.provenance.get("simulated") else "")
    )


def check_rig(
    path: str, model: Model | None, confirm: Callable[[str], bool], watched: bool, dongle: str | None = None
) -> Iterator[Finding]:
    """The rig file, each joint, and each stop button.

    Parameters
    ----------
    path : str
        The rig file.
    model : Model, optional
        Its commands must fit the rig's.
    confirm : callable
        Answers a question. Nothing moves unless it says so.
    watched : bool
        Whether a person is there to say that a joint moved, and to press a button.
    dongle : str, optional
        The board's port, which the rig must not use.
    """
    subject = "rig"
    try:
        rig, wiring = load_rig(path)
        if dongle:
            wiring.check_apart_from(dongle)
        if model:
            rig.check_commands(model.metadata.commands)
        yield Finding(subject, OK, f"{len(rig.joints)} joints, safe state {rig.safe_state}")
        if wiring.stop is None and not (wiring.mcu and wiring.mcu.stop_button):
            yield Finding("emergency stop", WARN, "the rig has none", "Fit one before anyone wears the hand.")
        if wiring.open is None and not (wiring.mcu and wiring.mcu.open_button):
            yield Finding("open button", WARN, "the rig has none", "Fit one, so that the wearer can always let go.")
        subject = "actuators"
        switches = [name for name, joint in wiring.joints.items() if hasattr(joint, "line")]
        hand = WiredHand.remembering(rig, wiring)
        with SafetyLayer(_test_rig(rig, switches), hand) as safety:
            yield Finding(subject, OK, "every back end opens")
            for warning in hand.warnings:
                yield Finding(subject, WARN, warning, "Correct that before anyone wears the hand.")
            safety.tick()
            if safety.latched:
                yield Finding("emergency stop", FAIL, "it is pressed", "Release the button, or check its wire.")
                return
            for name in rig.joints:
                if not confirm(f"Move {name} a little and back? Nobody may be wearing the hand."):
                    yield Finding(name, SKIP, "not moved; confirm it at a terminal, or pass --yes")
                elif problem := _exercise(safety, name):
                    yield Finding(name, FAIL, problem, _fix_for(problem))
                    time.sleep(RETRY_S)  # else the pause after this error would fail the next joints too
                elif watched and not confirm(f"Did {name}, and only {name}, close a little and open again?"):
                    fix = "Check its supply, ground and channel. If it went the wrong way, swap open and closed."
                    yield Finding(name, FAIL, "it did not move as expected", fix)
                else:
                    yield Finding(name, OK, "moved" if watched else "driven without error; nobody confirmed the motion")
        subject = "emergency stop"
        for place, alone in _stop_buttons(wiring).items():
            yield _test_press(rig, alone, place, confirm) if watched else _untested_button(place)
        subject = "open button"
        if watched and hand.has_open_button:
            yield _test_open_button(rig, wiring, confirm)
    except (MubridgeError, OSError) as error:
        yield failure(subject, error)


def _stop_buttons(wiring: Wiring) -> dict[str, Wiring]:
    """Where each stop button is, and the wiring with that one alone, so that one cannot answer for another."""
    buttons = {}
    if wiring.stop:
        deaf_mcu = wiring.mcu and dataclasses.replace(wiring.mcu, stop_button=False)
        buttons[f"line {wiring.stop.line}"] = dataclasses.replace(wiring, mcu=deaf_mcu)
    if wiring.mcu and wiring.mcu.stop_button:
        buttons["the Arduino's D2"] = dataclasses.replace(wiring, stop=None)
    return buttons


def _untested_button(place: str) -> Finding:
    fix = "A miswired button looks like one that is not pressed. Run doctor at a terminal, without --yes."
    return Finding("emergency stop", WARN, f"the button on {place} has had no test press", fix)


def _test_press(rig: Rig, wiring: Wiring, place: str, confirm: Callable[[str], bool]) -> Finding:
    subject = "emergency stop"
    with SafetyLayer(rig, WiredHand.remembering(rig, wiring)) as safety:
        if not confirm(f"Press the stop button on {place} and leave it down. Is it down?"):
            return _untested_button(place)
        safety.permit()  # asks the microcontroller, if there is one
        safety.tick()
        if not safety.latched:
            fix = "Let nobody wear the hand. Check the button's wires; on a Jetson it needs a 1 kOhm pull-up."
            return Finding(subject, FAIL, f"the press on {place} was not seen", fix)
        if confirm("Release it. Is it up?") and not safety.reset():
            return Finding(subject, FAIL, f"the button on {place} still reads as pressed", "Check its wires.")
    return Finding(subject, OK, f"the press on {place} was seen")


def _test_open_button(rig: Rig, wiring: Wiring, confirm: Callable[[str], bool]) -> Finding:
    subject = "open button"
    with SafetyLayer(rig, WiredHand.remembering(rig, wiring)) as safety:
        if not confirm("Press the open button once. The hand will open. Have you pressed it?"):
            return Finding(subject, WARN, "it has had no test press", "Run doctor again, and press it.")
        safety.tick()
        while safety.opening:
            time.sleep(0.05)
        if not safety.openings:
            return Finding(subject, FAIL, "the press was not seen", "Check its wires; on a Jetson it needs a pull-up.")
    return Finding(subject, OK, "the press was seen")


def _fix_for(reason: str) -> str:
    """What to do about the reason for which the safety layer stopped a test motion."""
    if reason == EMERGENCY:
        return "Release the button, or check its wire."
    if reason == EXPIRED or reason.endswith(MISSED_BEAT):
        return "This computer stalled. Close other programs and run doctor again."
    return "Check its wires and supply."


def _test_rig(rig: Rig, switches: Sequence[str]) -> Rig:
    grips: dict[str, dict[str, float]] = {}
    for name, joint in rig.joints.items():
        low, high = joint.travel
        reach = (high - low) * (1 if name in switches else TEST_TRAVEL)
        away = joint.start + reach if joint.start + reach <= high + 1e-9 else joint.start - reach
        grips |= {f"out {name}": {name: min(max(away, low), high)}, f"back {name}": {name: joint.start}}
    return dataclasses.replace(rig, grips=grips, commands={name: Action(name) for name in grips})


def _exercise(safety: SafetyLayer, name: str) -> str | None:
    """Out and back, through the safety layer. Returns what stopped it."""
    for grip in (f"out {name}", f"back {name}"):
        if not (safety.permit() and safety.command(grip)):
            return safety.reason
        settled = 0
        while settled < 6:
            time.sleep(0.05)
            if safety.reason is not None or not safety.permit():
                return safety.reason
            settled += safety.positions[name] == safety.rig.grips[grip][name]
    safety.withdraw("test finished")
    return None
