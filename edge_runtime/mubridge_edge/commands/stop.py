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

_POLL_S = 0.05  # between looks at whether the hand has opened


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments of `mubridge-edge stop`.

    Parameters
    ----------
    parser : argparse.ArgumentParser
        The subcommand's own.
    """
    parser.add_argument("--rig", required=True, help="the rig file of that run")
    how = parser.add_mutually_exclusive_group()
    how.add_argument("--release", action="store_true", help="stop the servos' pulses, even if the rig says hold")
    how.add_argument("--open", action="store_true", help="also open the hand")


def run(args: argparse.Namespace) -> None:
    """Stop the rig: through its run if there is one, and otherwise at the devices themselves.

    Parameters
    ----------
    args : argparse.Namespace
        As `add_arguments` declares them.

    Raises
    ------
    ActuatorError
        If a program that cannot be reached holds the rig, or the hand does not open fully.
    InputError
        If the run refuses to open the hand.
    """
    rig, wiring = load_rig(args.rig)
    run_socket = _find_run(wiring)
    if run_socket is not None:
        _stop_run(run_socket, args.release, args.open)
    elif wiring.mcu and is_locked(wiring.mcu.port):
        raise ActuatorError(
            f"Another program is driving {wiring.mcu.port} and cannot be reached, "
            "so nothing was stopped. Press the stop button, or run this with sudo."
        )
    elif args.open:
        _open(rig, wiring)
    else:
        _stop_outputs(rig, wiring, args.release)


def _find_run(wiring: Wiring) -> Path | None:
    """The control socket of the run that drives any of these devices."""
    for path in find_runs():
        # A run that is ending does not answer. Nor does a stuck one, which still holds its devices.
        with contextlib.suppress(InputError):
            its_devices = tell(path, "status")["devices"]
            if set(its_devices) & set(wiring.devices):
                return path
    return None


def _stop_run(run_socket: Path, release: bool, then_open: bool) -> None:
    tell(run_socket, RELEASE if release else "stop")
    if then_open:
        refusal = tell(run_socket, "open").get("refused")
        if refusal:
            raise InputError(f"Stopped the run, but cannot open: {refusal}.")
    print("Stopped the run that drives this rig. `mubridge-edge tell reset` lets it go on.")


def _stop_outputs(rig: Rig, wiring: Wiring, release: bool) -> None:
    if release:
        rig = dataclasses.replace(rig, safe_state="release")
    make_safe(rig, wiring, release)
    if wiring.mcu and not release:
        print("The microcontroller was left alone: it stops by itself once its run has ended.")


def _open(rig: Rig, wiring: Wiring) -> None:
    reasons: list[str] = []
    hand = WiredHand.remembering(rig, wiring)
    with stop_on_signals(driving=True), SafetyLayer(rig, hand, reasons.append) as safety:
        safety.open()
        while safety.opening:
            time.sleep(_POLL_S)
        is_open = all(safety.positions[name] == joint.travel[0] for name, joint in rig.joints.items())
    for warning in hand.warnings:
        print(f"warning: {warning}")
    errors = [reason for reason in reasons if reason.startswith("actuator error")]
    if errors or not is_open:
        cause = errors[0] if errors else reasons[0]
        raise ActuatorError(f"The hand did not open fully: {cause}.")
    print("Opened.")
