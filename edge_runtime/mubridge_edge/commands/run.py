"""Drive a hand from a board."""

from __future__ import annotations

import argparse
import contextlib
import dataclasses
import functools
import sys
import time
from collections.abc import Callable
from typing import TYPE_CHECKING

from mubridge_bridge import Hand, Rig, SimulatedHand, WiredHand, load_rig, simulated_rig
from mubridge_bridge.wiring import Wiring
from mubridge_edge.commands.terminal import Stopped, names, positive, stop_on_signals
from mubridge_edge.control.panel.control_socket import Listener
from mubridge_edge.control.panel.keyboard import HELP, Keyboard
from mubridge_edge.control.panel.log import EventLog
from mubridge_edge.control.panel.orders import OrderDesk, Orders
from mubridge_edge.control.panel.screen import patient
from mubridge_edge.control.panel.service import Operator, systemd_notifier
from mubridge_edge.control.panel.status_line import StatusLine
from mubridge_edge.errors import BoardError, InputError

if TYPE_CHECKING:
    from mubridge_edge.control.hook import Hook
    from mubridge_edge.control.loop import ControlLoop
    from mubridge_edge.control.model import Model

_EVERY_GRIP = ""
_OPENING_LOOK_S = 0.05  # how often the end of a run looks whether an opening has finished


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments of `mubridge-edge run`.

    Parameters
    ----------
    parser : argparse.ArgumentParser
        The command's own parser.
    """
    add = parser.add_argument
    add("model", help="a model file from `mubridge train` or `mubridge export`")
    add("--port", required=True, help="the dongle, such as /dev/ttyUSB0")
    add("--rig", help="a rig file; without one the hand is simulated and no pin is touched")
    add(
        "--false-per-minute",
        type=_budgets,
        metavar="N|GRIP=N,...",
        help="the budget of false activations, for every grip or as fist=2,open=0.3; it overrides the rig's",
    )
    add("--log", help="append events to this JSON Lines file")
    add("--latch", metavar="FILE", help="keep an emergency stop or a lock across restarts")
    add("--control", metavar="SOCKET", help="where to listen for `tell`; by default where it looks")
    add("--duration", type=positive, metavar="S", help="stop after this many seconds")
    add(
        "--recentre",
        nargs="?",
        const=30.0,
        type=positive,
        metavar="S",
        help="first match the wearer on S s of rest (30)",
    )
    add(
        "--no-wearer-check",
        action="store_true",
        help="do not compare the signal with the wearer's calibration",
    )
    add(
        "--wait",
        action="store_true",
        help="wait for a board that is off, with the buttons working, and do not exit",
    )
    add("--ignore-daisy", action="store_true", help="use a Cyton+Daisy as a plain Cyton")


def run(args: argparse.Namespace, hook: Hook | None = None) -> None:
    """Drive the hand until the duration is over or a signal ends the run.

    Parameters
    ----------
    args : argparse.Namespace
        As `add_arguments` declares them.
    hook : Hook, optional
        Watches the loop, for a program that measures this command.
    """
    with (
        Operator(args.latch) as operator,  # first, so that a stop during start-up is kept
        patient(sys.stdout) as screen,
        patient(sys.stderr) as errors,
        contextlib.redirect_stderr(errors),
    ):
        _drive(args, operator, StatusLine(screen), hook)


def _drive(
    args: argparse.Namespace,
    operator: Operator,
    status: StatusLine,
    hook: Hook | None,
) -> None:
    # Imported here, so that the other commands and --help do not wait for onnxruntime.
    from mubridge_edge.board.port import SerialPort
    from mubridge_edge.control.loop import ControlLoop, check_runnable
    from mubridge_edge.control.model import Model
    from mubridge_edge.control.verdict import wearing_lines

    model = Model(args.model)
    wiring = None
    if args.rig:
        rig, wiring = load_rig(args.rig)
    else:
        rig = simulated_rig(model.metadata.commands)
    check_runnable(model, rig)  # before any pin is touched
    asked = vars(args).get("false_per_minute")  # a program may have made the arguments itself
    if asked:
        rig = _with_budgets(rig, asked, model)
    if wiring:
        wiring.check_apart_from(args.port)
    status.say("\n".join(wearing_lines(model.metadata)))
    with stop_on_signals(driving=True), contextlib.ExitStack() as stack:
        log = stack.enter_context(contextlib.closing(EventLog(args.log)))
        listener = _listen(args.control, status, stack)
        loop = ControlLoop(
            model,
            lambda: SerialPort(args.port),
            rig,
            _hand(rig, wiring, status),
            log=log,
            status=status,
            ignore_daisy=args.ignore_daisy,
            check_wearer=not args.no_wearer_check,
            hook=hook,
        )
        reason = "shutdown"
        try:
            for line in loop.budgets.lines:
                status.say(line)
            obey = _attach_service(loop, operator)
            if args.recentre:
                _recentre_first(loop, args.recentre, log, status)
            orders = Orders(loop, wiring.devices if wiring else (), obey)
            keyboard = _keyboard(status, stack)
            stack.enter_context(OrderDesk(orders, listener, keyboard))
            _connect_and_run(loop, args, status)
        except Stopped as stop:
            reason = f"shutdown on {stop}"
        finally:
            loop.close(reason)
        log.event("stop", decisions=loop.decisions, commands=loop.commands, lost_packets=loop.lost)
    status.say(f"{loop.decisions} decisions, {loop.commands} commands, {loop.lost} packets lost.")


def _budgets(text: str) -> dict[str, float]:
    pairs = (item.rpartition("=") for item in names(text))
    return {grip.strip(): positive(number) for grip, _, number in pairs}


def _with_budgets(rig: Rig, asked: dict[str, float], model: Model) -> Rig:
    from mubridge_edge.control.budgets import check_curve

    check_curve(model.metadata, model.name)
    unknown = asked.keys() - {_EVERY_GRIP, *rig.grips}
    if unknown:
        raise InputError(f"--false-per-minute: the rig has no grip {min(unknown)!r}. It has {', '.join(rig.grips)}.")
    budgets = dict(rig.false_per_minute)
    for grip in rig.grips:
        budget = asked.get(grip, asked.get(_EVERY_GRIP))
        if budget is not None:
            budgets[grip] = budget
    return dataclasses.replace(rig, false_per_minute=budgets)


def _attach_service(loop: ControlLoop, operator: Operator) -> Callable[[], None]:
    """Let the loop obey signals and feed systemd's watchdog. Returns what obeys the signals."""
    obey = functools.partial(operator.obey, loop.safety)
    obey()  # a stop that was kept from before counts before any order does
    loop.before_hop = obey
    loop.each_turn.append(obey)
    notify = systemd_notifier()
    if notify:
        loop.each_turn.append(notify)
    return obey


def _connect_and_run(loop: ControlLoop, args: argparse.Namespace, status: StatusLine) -> None:
    try:
        if not args.wait:
            board = loop.connect()
            driven = f"rig {args.rig}" if args.rig else "simulated hand"
            title = f"Emulated {board.board.title}" if board.emulated else board.board.title
            status.say(f"{title} on {args.port}; {driven}.")
        loop.run(args.duration, args.wait)
    except BoardError:
        _let_opening_end(loop)
        raise
    _let_opening_end(loop)


def _let_opening_end(loop: ControlLoop) -> None:
    """Refuse further commands, and wait for an opening that a person asked for."""
    loop.safety.withdraw("shutdown")
    while loop.safety.opening:
        time.sleep(_OPENING_LOOK_S)


def _listen(path: str | None, status: StatusLine, stack: contextlib.ExitStack) -> Listener | None:
    """Only a socket that was asked for by name is worth refusing to run for."""
    try:
        listener = stack.enter_context(contextlib.closing(Listener(path)))
    except InputError as error:
        if path is not None:
            raise
        status.say(f"warning: `mubridge-edge tell` cannot reach this run. {error}")
        return None
    status.say("From another terminal: mubridge-edge tell status|open|stop|reset|lock|unlock")
    return listener


def _keyboard(status: StatusLine, stack: contextlib.ExitStack) -> Keyboard | None:
    keyboard = Keyboard.attach(sys.stdin)
    if keyboard:
        stack.callback(keyboard.close)
        status.say(HELP)
    return keyboard


def _hand(rig: Rig, wiring: Wiring | None, status: StatusLine) -> Hand:
    if wiring is None:
        return SimulatedHand()
    hand = WiredHand.remembering(rig, wiring)
    for warning in hand.warnings:
        status.say(f"warning: {warning}")
    return hand


def _recentre_first(loop: ControlLoop, seconds: float, log: EventLog, status: StatusLine) -> None:
    from mubridge_edge.control.recentring import Recentring

    def report(gains: dict[str, float]) -> None:
        log.event("recentred", gains=gains)
        listed = ", ".join(f"{name} x{gain:.2f}" for name, gain in gains.items())
        status.say(f"recentred: {listed}")

    loop.prepare = Recentring(loop.decider, seconds, report)
