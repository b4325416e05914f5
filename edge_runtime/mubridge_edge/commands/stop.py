"""Put the outputs that a killed run left behind into the rig's safe state."""

from __future__ import annotations

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--rig", required=True, help="the rig file of that run")
    parser.add_argument("--release", action="store_true", help="stop the servos' pulses, even if the rig says hold")


def run(args: argparse.Namespace) -> None:
    import dataclasses

    from mubridge_bridge.rig_file import load_rig
    from mubridge_bridge.wired_hand import make_safe

    rig, wiring = load_rig(args.rig)
    make_safe(dataclasses.replace(rig, safe_state="release") if args.release else rig, wiring, with_mcu=args.release)
    if wiring.mcu and not args.release:
        print("The microcontroller was left alone: it stops by itself once its run has ended.")
