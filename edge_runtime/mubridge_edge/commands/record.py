"""Record a cued calibration run as BDF+."""

from __future__ import annotations

import argparse
import os
import sys

from mubridge_edge.commands.terminal import Stopped, names, positive, stop_on_signals, whole
from mubridge_edge.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--port", required=True, help="the dongle, such as /dev/ttyUSB0")
    add("--out", required=True, metavar="FILE.bdf", help="never overwritten")
    add("--channels", type=names, required=True, metavar="C3,C4,...", help="the electrode on each pin, in order")
    add("--classes", type=names, default=["left", "right"], metavar="left,right", help="what to imagine")
    add("--trials", type=whole(1), default=10, metavar="N", help="cues of each class (default 10, about 3 minutes)")
    add("--cue", type=positive, default=4.0, metavar="S", help="the length of a cue (default 4)")
    add("--rest", type=positive, default=4.0, metavar="S", help="the shortest rest between cues (default 4)")
    add("--seed", type=whole(0), help="fixes the order of the cues; by default it is new each time")
    add("--force", action="store_true", help="record although the signal check fails")
    add("--yes", action="store_true", help="start without waiting for Enter")


def run(args: argparse.Namespace) -> int:
    from mubridge_edge.board.driver import Cyton
    from mubridge_edge.board.port import SerialPort
    from mubridge_edge.board.specs import CYTON, board_for, pin_name
    from mubridge_edge.control.panel.status_line import StatusLine
    from mubridge_edge.setup.bdf import BdfWriter
    from mubridge_edge.setup.cues import cue_schedule
    from mubridge_edge.setup.electrode_check import FAIL, check_signal
    from mubridge_edge.setup.recorder import CueScreen, record_cues

    _check(args)
    seed = int.from_bytes(os.urandom(3), "big") if args.seed is None else args.seed
    schedule, say = cue_schedule(args.classes, args.trials, seed, args.cue, args.rest), StatusLine(sys.stdout).say
    wanted, count = board_for(len(args.channels)), len(args.channels)
    with stop_on_signals(), Cyton(SerialPort(args.port), ignore_daisy=wanted is CYTON) as board:
        if board.board is not wanted:
            raise InputError(f"{count} channels need a Daisy, and the board on {args.port} has none.")
        say(f"{'Emulated ' * board.emulated}{board.board.title}. Checking the signal; sit still.")
        findings = check_signal(
            board, [f"{pin_name(i)} {name}" for i, name in enumerate(args.channels)], mains_filtered=True
        )
        say("\n".join(map(str, findings)))
        if any(finding.status == FAIL for finding in findings) and not args.force:
            raise InputError("The signal check failed, so nothing was recorded. Apply the fixes above, or use --force.")
        say(
            f"Keep your eyes on the centre. At + relax. While a word shows, imagine the feel of that movement, "
            f"without moving. This takes {(schedule[-1].onset_s + schedule[-1].duration_s) / 60:.1f} minutes."
        )
        if sys.stdin and sys.stdin.isatty() and not args.yes:
            say("Press Enter to start.")
            sys.stdin.readline()
        with BdfWriter(args.out, args.channels, board.board.rate_hz, board.emulated) as writer:
            try:
                with CueScreen(sys.stdout, args.classes) as screen:
                    gaps = record_cues(board, count, writer, schedule, screen.show)
            except (Stopped, Exception):
                say(f"Stopped early. {args.out} holds the first {writer.records} s." if writer.records else "Stopped.")
                raise
    say(f"Wrote {args.out}: {writer.records} s, {board.hops.lost} packets lost, {gaps} gaps.")
    return 0


def _check(args: argparse.Namespace) -> None:
    from mubridge_edge.files import check_writable
    from mubridge_edge.setup.bdf import check_label

    if check_writable(args.out).exists():
        raise InputError(f"{args.out} already exists, and a recording is never overwritten. Choose another name.")
    for flag, given, most in (("--channels", args.channels, 16), ("--classes", args.classes, 16)):
        if len({name.lower() for name in given}) < len(given) or len(given) > most:
            raise InputError(f"{flag} takes up to {most} different names; got {', '.join(given)}.")
    if any(" " in name for name in args.channels):
        raise InputError(f"--channels takes names separated by commas, as C3,Cz,C4; got {','.join(args.channels)!r}.")
    for label in args.classes:
        check_label(label)
        if label.lower() in ("idle", "rest", "t0", "0") or label.lower().startswith(("bad", "edge", "boundary")):
            raise InputError(f"--classes: {label!r} is reserved for rest or bad signal. Rest is always recorded.")
    if args.trials > 1000 or not (1 <= args.cue <= 600 and 1 <= args.rest <= 600):
        raise InputError("--trials goes up to 1000, and --cue and --rest from 1 to 600 s.")
