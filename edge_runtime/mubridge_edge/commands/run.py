"""Drive a hand from a board."""

from __future__ import annotations

import argparse
import contextlib
import functools
import sys

from mubridge_edge.service import Operator, systemd_notifier
from mubridge_edge.terminal import Stopped, positive, stop_on_signals


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", help="a model file from `mubridge train` or `mubridge export`")
    parser.add_argument("--port", required=True, help="the dongle, such as /dev/ttyUSB0")
    parser.add_argument("--rig", help="a rig file; without one the hand is simulated and no pin is touched")
    parser.add_argument("--log", help="append events to this JSON Lines file")
    parser.add_argument("--latch", metavar="FILE", help="keep an emergency stop latched across restarts")
    parser.add_argument("--duration", type=positive, metavar="S", help="stop after this many seconds")
    parser.add_argument(
        "--recentre",
        nargs="?",
        const=30.0,
        type=positive,
        metavar="S",
        help="first match the electrodes on S s of rest (30)",
    )
    parser.add_argument("--ignore-daisy", action="store_true", help="use a Cyton+Daisy as a plain Cyton")


def run(args: argparse.Namespace) -> None:
    with Operator(args.latch) as operator:  # first, so that a stop during start-up is kept
        _drive(args, operator)


def _drive(args: argparse.Namespace, operator: Operator) -> None:
    from mubridge_bridge import SimulatedHand, WiredHand, load_rig, simulated_rig
    from mubridge_edge.log import EventLog
    from mubridge_edge.loop import ControlLoop, check_runnable
    from mubridge_edge.model import Model
    from mubridge_edge.port import SerialPort
    from mubridge_edge.recentring import Recentring
    from mubridge_edge.status import StatusLine

    model, status = Model(args.model), StatusLine(sys.stdout)
    rig, wiring = load_rig(args.rig) if args.rig else (simulated_rig(model.metadata.commands), None)
    check_runnable(model, rig)  # before any pin is touched
    if wiring:
        wiring.check_apart_from(args.port)
    with stop_on_signals(driving=True), contextlib.closing(EventLog(args.log)) as log:
        hand = WiredHand(rig, wiring) if wiring else SimulatedHand()
        loop = ControlLoop(
            model, lambda: SerialPort(args.port), rig, hand, log=log, status=status, ignore_daisy=args.ignore_daisy
        )
        reason = "shutdown"

        def recentred(gains: dict[str, float]) -> None:
            log.event("recentred", gains=gains)
            status.say(f"recentred: {', '.join(f'{name} x{gain:.2f}' for name, gain in gains.items())}")

        try:
            loop.prepare = Recentring(loop.decider, args.recentre, recentred) if args.recentre else None
            loop.before_hop = obey = functools.partial(operator.obey, loop.safety)
            loop.each_turn += filter(None, [obey, systemd_notifier()])
            board, driven = loop.connect(), f"rig {args.rig}" if wiring else "simulated hand"
            status.say(f"{'Emulated ' * board.emulated}{board.board.title} on {args.port}; {driven}.")
            loop.run(args.duration)
        except Stopped as stop:
            reason = f"shutdown on {stop}"
        finally:
            loop.close(reason)
        log.event("stop", decisions=loop.decisions, commands=loop.commands, lost_packets=loop.lost)
    status.say(f"{loop.decisions} decisions, {loop.commands} commands, {loop.lost} packets lost.")
