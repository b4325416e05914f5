"""Record a cued calibration run as BDF+."""

from __future__ import annotations

import argparse
import os
import sys
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from mubridge_edge.commands.terminal import Stopped, names, positive, stop_on_signals, whole
from mubridge_edge.errors import InputError

if TYPE_CHECKING:
    from mubridge_edge.board.driver import Cyton
    from mubridge_edge.setup.cues import Event

_MAX_NAMES = 16  # of channels, and of classes
_MAX_TRIALS = 1000
_MIN_LENGTH_S = 1  # of a cue or a rest
_MAX_LENGTH_S = 600
# Training would read such a class as rest, or as bad signal.
_REST_LABELS = ("idle", "rest", "t0", "0")
_BAD_PREFIXES = ("bad", "edge", "boundary")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments of `mubridge-edge record`.

    Parameters
    ----------
    parser : argparse.ArgumentParser
        The subcommand's own.
    """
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
    """Check the signal, then show the cues and record.

    Parameters
    ----------
    args : argparse.Namespace
        As `add_arguments` declares them.

    Returns
    -------
    int
        The exit status, 0.

    Raises
    ------
    InputError
        If an argument is unusable, the signal check fails, or the file cannot be written.
    BoardError
        If the board cannot be reached or falls silent. The file keeps what it has.
    """
    from mubridge_edge.board.driver import Cyton
    from mubridge_edge.board.port import SerialPort
    from mubridge_edge.board.specs import CYTON, board_for
    from mubridge_edge.control.panel.status_line import StatusLine
    from mubridge_edge.setup.bdf import BdfWriter
    from mubridge_edge.setup.cues import cue_schedule
    from mubridge_edge.setup.recorder import CueScreen, record_cues

    _check_arguments(args)
    seed = int.from_bytes(os.urandom(3), "big") if args.seed is None else args.seed
    schedule = cue_schedule(args.classes, args.trials, seed, args.cue, args.rest)
    say = StatusLine(sys.stdout).say
    n_channels = len(args.channels)
    wanted = board_for(n_channels)
    with stop_on_signals(), Cyton(SerialPort(args.port), ignore_daisy=wanted is CYTON) as board:
        if board.board is not wanted:
            raise InputError(f"{n_channels} channels need a Daisy, and the board on {args.port} has none.")
        _check_signal(board, args.channels, args.force, say)
        _instruct(schedule, args.yes, say)
        with BdfWriter(args.out, args.channels, board.board.rate_hz, board.emulated) as writer:
            try:
                with CueScreen(sys.stdout, args.classes) as screen:
                    gaps = record_cues(board, n_channels, writer, schedule, screen.show)
            except (Stopped, Exception):
                if writer.records:
                    say(f"Stopped early. {args.out} holds the first {writer.records} s.")
                else:
                    say("Stopped.")
                raise
    say(f"Wrote {args.out}: {writer.records} s, {board.hops.lost} packets lost, {gaps} gaps.")
    return 0


def _check_arguments(args: argparse.Namespace) -> None:
    from mubridge_edge.files import check_writable
    from mubridge_edge.setup.bdf import check_label

    if check_writable(args.out).exists():
        raise InputError(f"{args.out} already exists, and a recording is never overwritten. Choose another name.")
    _check_names("--channels", args.channels)
    _check_names("--classes", args.classes)
    if any(" " in name for name in args.channels):
        given = ",".join(args.channels)
        raise InputError(f"--channels takes names separated by commas, as C3,Cz,C4; got {given!r}.")
    for label in args.classes:
        check_label(label)
        if label.lower() in _REST_LABELS or label.lower().startswith(_BAD_PREFIXES):
            raise InputError(f"--classes: {label!r} is reserved for rest or bad signal. Rest is always recorded.")
    lengths_fit = all(_MIN_LENGTH_S <= seconds <= _MAX_LENGTH_S for seconds in (args.cue, args.rest))
    if args.trials > _MAX_TRIALS or not lengths_fit:
        raise InputError(
            f"--trials goes up to {_MAX_TRIALS}, and --cue and --rest from {_MIN_LENGTH_S} to {_MAX_LENGTH_S} s."
        )


def _check_names(flag: str, given: Sequence[str]) -> None:
    has_repeats = len({name.lower() for name in given}) < len(given)
    if has_repeats or len(given) > _MAX_NAMES:
        raise InputError(f"{flag} takes up to {_MAX_NAMES} different names; got {', '.join(given)}.")


def _check_signal(board: Cyton, channels: Sequence[str], force: bool, say: Callable[[str], None]) -> None:
    from mubridge_edge.board.specs import pin_name
    from mubridge_edge.setup.electrode_check import check_signal
    from mubridge_edge.setup.findings import FAIL

    title = f"Emulated {board.board.title}" if board.emulated else board.board.title
    say(f"{title}. Checking the signal; sit still.")
    labels = [f"{pin_name(i)} {name}" for i, name in enumerate(channels)]
    findings = check_signal(board, labels, mains_filtered=True)
    say("\n".join(map(str, findings)))
    if any(finding.status == FAIL for finding in findings) and not force:
        raise InputError("The signal check failed, so nothing was recorded. Apply the fixes above, or use --force.")


def _instruct(schedule: Sequence[Event], start_at_once: bool, say: Callable[[str], None]) -> None:
    minutes = (schedule[-1].onset_s + schedule[-1].duration_s) / 60
    say(
        "Keep your eyes on the centre. At + relax. "
        "While a word shows, imagine the feel of that movement, without moving. "
        f"This takes {minutes:.1f} minutes."
    )
    if sys.stdin and sys.stdin.isatty() and not start_at_once:
        say("Press Enter to start.")
        sys.stdin.readline()
