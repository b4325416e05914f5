"""Check the port, the board, each electrode, the model and each actuator."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING

from mubridge_edge.commands.terminal import names, stop_on_signals

if TYPE_CHECKING:
    from mubridge_edge.setup.electrode_check import Finding


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", nargs="?", help="also check this model, and take the electrodes' names from it")
    add("--port", help="the dongle; by default it is looked for")
    add("--channels", type=names, metavar="C3,C4,...", help="the electrode on each pin; by default all pins")
    add("--rig", help="also check this rig file and, on confirmation, its actuators")
    add("--yes", action="store_true", help="move each actuator without asking")
    add("--no-impedance", action="store_true", help="pass no test current")
    add("--ignore-daisy", action="store_true", help="use a Cyton+Daisy as a plain Cyton")


def run(args: argparse.Namespace) -> int:
    from mubridge_edge.setup.electrode_check import FAIL, WARN
    from mubridge_edge.text import printable

    statuses = []
    with stop_on_signals(driving=bool(args.rig)):
        for finding in _findings(args):
            print(printable(str(finding)), flush=True)
            statuses.append(finding.status)
    print(f"{statuses.count(FAIL)} failed, {statuses.count(WARN)} to improve.")
    return int(FAIL in statuses)


def _findings(args: argparse.Namespace) -> Iterator[Finding]:
    from mubridge_edge.control.model import Model
    from mubridge_edge.errors import ModelError
    from mubridge_edge.setup import doctor

    model, verdict = None, None
    try:
        model = Model(args.model) if args.model else None
        verdict = doctor.check_model(model, args.channels) if model else None
    except ModelError as error:
        verdict = doctor.failure("model", error)
    yield from doctor.check_board(args.port, args.channels, model, args.ignore_daisy, not args.no_impedance)
    yield from [verdict] if verdict else []
    watched = bool(sys.stdin and sys.stdin.isatty()) and not args.yes
    if args.rig:
        yield from doctor.check_rig(args.rig, model, _ask if watched else lambda _: args.yes, watched, args.port)


def _ask(question: str) -> bool:
    from mubridge_edge.text import printable

    print(f"{printable(question)} [y/N] ", end="", flush=True)
    return sys.stdin.readline().strip().lower() in ("y", "yes")
