"""Measure the latency, CPU share, memory and power of models on this machine."""

from __future__ import annotations

import argparse

from mubridge_edge.commands.terminal import positive, stop_on_signals


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments of `mubridge-edge profile`.

    Parameters
    ----------
    parser : argparse.ArgumentParser
        The command's own parser.
    """
    add = parser.add_argument
    add("models", nargs="+", metavar="MODEL")
    add("--port", help="the dongle; without one a board is emulated")
    add(
        "--duration",
        type=positive,
        default=20.0,
        metavar="S",
        help="of stream for each model (default 20)",
    )
    add(
        "--rig",
        help="time real actuators; they are powered at their start positions and given no other",
    )
    add(
        "--battery-wh",
        type=positive,
        metavar="WH",
        help="the capacity of the battery, for its hours",
    )
    add("--sensor", metavar="NAME", help="which power sensor, if there are several")
    add("--ignore-daisy", action="store_true", help="use a Cyton+Daisy as a plain Cyton")
    add(
        "--json",
        action="store_true",
        help="print everything, with the hardware and versions, as JSON",
    )


def run(args: argparse.Namespace) -> None:
    """Profile each model in turn, and print a table or JSON.

    Parameters
    ----------
    args : argparse.Namespace
        As `add_arguments` declares them.
    """
    import json

    from mubridge_edge.profiling.profile import profile
    from mubridge_edge.profiling.table import profile_lines
    from mubridge_edge.text import printable

    with stop_on_signals():
        found = profile(
            args.models,
            args.duration,
            args.port,
            rig=args.rig,
            battery_wh=args.battery_wh,
            sensor_name=args.sensor,
            ignore_daisy=args.ignore_daisy,
        )
    if args.json:
        print(json.dumps(found, indent=2))
    else:
        print(printable("\n".join(profile_lines(found))))
