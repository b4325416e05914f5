"""Stop the run that drives a rig, or put the outputs that a killed run left behind into the safe state."""

from __future__ import annotations

import argparse
import contextlib
import dataclasses
import time
from pathlib import Path

from mubridge_bridge import ActuatorError, Rig, SafetyLayer, WiredHand, load_rig
from mubridge_bridge.wired_hand import is_locked, make_safe
from mubridge_bridge.wiring import Wiring
from mubridge_edge.commands.terminal import stop_on_signals
from mubridge_edge.control.panel.control_socket import find_runs, tell
from mubridge_edge.control.panel.orders import RELEASE
from mubridge_edge.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--rig", required=True, help="the rig file of that run")
    how = parser.add_mutually_exclusive_group()
    how.add_argument("--release", action="store_true", help="stop the servos' pulses, even if the rig says hold")
    how.add_argument("--open", action="store_true", help="also open the hand")


def run(args: argparse.Namespace) -> None:
    rig, wiring = load_rig(args.rig)
    if path := _run_of(wiring):
        tell(path, RELEASE if args.release else "stop")
        if args.open and (refusal := tell(path, "open").get("refused")):
            raise InputError(f"Stopped the run, but cannot open: {refusal}.")
        print("Stopped the run that drives this rig. `mubridge-edge tell reset` lets it go on.")
    elif wiring.mcu and is_locked(wiring.mcu.port):
        raise ActuatorError(
            f"Another program is driving {wiring.mcu.port} and cannot be reached, so nothing was stopped. "
            "Press the stop button, or run this with sudo."
        )
    elif args.open:
        _open(rig, wiring)
    else:
        make_safe(dataclasses.replace(rig, safe_state="release") if args.release else rig, wiring, args.release)
        if wiring.mcu and not args.release:
            print("The microcontroller was left alone: it stops by itself once its run has ended.")


def _run_of(wiring: Wiring) -> Path | None:
    for path in find_runs():
        with contextlib.suppress(InputError):  # one that is ending; a stuck one still holds its devices
            if set(tell(path, "status")["devices"]) & set(wiring.devices):
                return path
    return None


def _open(rig: Rig, wiring: Wiring) -> None:
    reasons: list[str] = []
    hand = WiredHand.remembering(rig, wiring)
    with stop_on_signals(driving=True), SafetyLayer(rig, hand, reasons.append) as safety:
        safety.open()
        while safety.opening:
            time.sleep(0.05)
        still_closed = [name for name, joint in rig.joints.items() if safety.positions[name] != joint.travel[0]]
    for warning in hand.warnings:
        print(f"warning: {warning}")
    errors = [reason for reason in reasons if reason.startswith("actuator error")]
    if still_closed or errors:
        raise ActuatorError(f"The hand did not open fully: {(errors or reasons)[0]}.")
    print("Opened.")
