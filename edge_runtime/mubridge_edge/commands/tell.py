"""Tell a running hand to open, stop, reset, lock or unlock, or ask for its status."""

from __future__ import annotations

import argparse
import json

from mubridge_edge.control.panel.control_socket import NobodyListens, find_runs, tell
from mubridge_edge.control.panel.orders import ORDERS
from mubridge_edge.errors import InputError

_DONE = {
    "open": "Opening.",
    "stop": "Stopped.",
    "reset": "Reset.",
    "lock": "Locked.",
    "unlock": "Unlocked.",
}
_OPEN_WITHOUT_A_RUN = " To open a hand without one: mubridge-edge stop --rig FILE --open"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments of `mubridge-edge tell`.

    Parameters
    ----------
    parser : argparse.ArgumentParser
        The command's own parser.
    """
    parser.add_argument("order", choices=ORDERS)
    parser.add_argument(
        "--control",
        metavar="SOCKET",
        help="the run's socket; by default it is looked for",
    )


def run(args: argparse.Namespace) -> None:
    """Give the order, and print the outcome. A stop goes to every run that is found.

    Parameters
    ----------
    args : argparse.Namespace
        As `add_arguments` declares them.

    Raises
    ------
    InputError
        If no run answers, the order is refused, or it is unclear which run is meant.
    """
    paths = [args.control] if args.control else find_runs()
    if not paths:
        hint = _OPEN_WITHOUT_A_RUN if args.order == "open" else ""
        raise NobodyListens(f"No run of yours is listening. For the service's, use sudo.{hint}")
    if len(paths) > 1 and args.order != "stop":
        listed = ", ".join(map(str, paths))
        raise InputError(f"Several runs are listening. Choose one with --control: {listed}")
    errors = []
    for path in paths:  # a stop is for all of them, whichever fails
        try:
            answer = tell(path, args.order)
        except InputError as error:
            errors.append(error)
            continue
        if "refused" in answer:
            raise InputError(f"Cannot {args.order}: {answer['refused']}.")
        print(json.dumps(answer) if args.order == "status" else _DONE[args.order])
    if errors:
        raise errors[0]
