"""Check the port, the board, each electrode, the model and each actuator."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Iterator
from typing import TYPE_CHECKING

from mubridge_edge.commands.terminal import names, stop_on_signals
from mubridge_edge.errors import ModelError
from mubridge_edge.text import printable

if TYPE_CHECKING:
    from mubridge_edge.setup.findings import Finding


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments of `mubridge-edge doctor`.

    Parameters
    ----------
    parser : argparse.ArgumentParser
        The subcommand's own.
    """
    add = parser.add_argument
    add("model", nargs="?", help="also check this model, and take the electrodes' names from it")
    add("--port", help="the dongle; by default it is looked for")
    add("--channels", type=names, metavar="C3,C4,...", help="the electrode on each pin; by default all pins")
    add("--rig", help="also check this rig file and, on confirmation, its actuators")
    add("--yes", action="store_true", help="move each actuator without asking")
    add("--no-impedance", action="store_true", help="pass no test current")
    add("--ignore-daisy", action="store_true", help="use a Cyton+Daisy as a plain Cyton")


def run(args: argparse.Namespace) -> int:
    """Print each finding as it is made, and then a count.

    Parameters
    ----------
    args : argparse.Namespace
        As `add_arguments` declares them.

    Returns
    -------
    int
        The exit status: 1 if any check failed.
    """
    from mubridge_edge.setup.findings import FAIL, WARN

    statuses = []
    with stop_on_signals(driving=bool(args.rig)):
        for finding in _findings(args):
            print(printable(str(finding)), flush=True)
            statuses.append(finding.status)
    print(f"{statuses.count(FAIL)} failed, {statuses.count(WARN)} to improve.")
    return 1 if FAIL in statuses else 0


def _findings(args: argparse.Namespace) -> Iterator[Finding]:
    from mubridge_edge.control.model import Model
    from mubridge_edge.setup.doctor import check_board, check_model
    from mubridge_edge.setup.findings import failure
    from mubridge_edge.setup.rig_check import check_rig

    # The board's checks need the model, so it is loaded first, although it is reported after them.
    model = None
    model_finding = None
    if args.model:
        try:
            model = Model(args.model)
            model_finding = check_model(model, args.channels)
        except ModelError as error:
            model_finding = failure("model", error)
    yield from check_board(args.port, args.channels, model, args.ignore_daisy, not args.no_impedance)
    if model_finding is not None:
        yield model_finding
    if args.rig:
        watched = bool(sys.stdin and sys.stdin.isatty()) and not args.yes
        confirm = _ask if watched else lambda question: args.yes
        yield from check_rig(args.rig, model, confirm, watched, args.port)


def _ask(question: str) -> bool:
    print(f"{printable(question)} [y/N] ", end="", flush=True)
    return sys.stdin.readline().strip().lower() in ("y", "yes")
