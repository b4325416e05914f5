"""Record a cued calibration run as BDF+."""

from __future__ import annotations

import argparse
import os
import re
import sys
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from mubridge_edge.commands.terminal import Stopped, names, positive, stop_on_signals, whole
from mubridge_edge.control.controller import GRASP
from mubridge_edge.errors import InputError
from mubridge_edge.setup.cues import GRASP_TRIALS, SHAM, USUAL_TRIALS, Event, cue_schedule, grasp_schedule

if TYPE_CHECKING:
    from mubridge_edge.board.driver import Cyton

_MAX_NAMES = 16  # of channels, and of classes
_MAX_NAME_CHARACTERS = 16  # of a channel, in a BDF header
_MAX_TRIALS = 1000
_MIN_LENGTH_S = 1  # of a cue or a rest
_MAX_LENGTH_S = 600
# Training would read such a class as rest, a cue to do nothing, a mark of the file, or a code of GDF
# or OpenViBE that is no cue. Like training, this goes by letters and digits alone.
_RESERVED = re.compile(
    r"idle(lookaround|talk)?|rest|t0|0|sham|ignored?|783|32769|(bad|edge|boundary|newsegment|unlabelled|ovtk).*"
)
_ENDING = ".bdf"
_UNUSED = "_"  # as in the --montage of training


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments of `mubridge-edge record`.

    Parameters
    ----------
    parser : argparse.ArgumentParser
        The subcommand's own.
    """
    add = parser.add_argument
    add("--port", required=True, help="the dongle, such as /dev/ttyUSB0")
    add("--out", required=True, metavar="FILE.bdf", help="must end in .bdf; never overwritten")
    add(
        "--channels",
        type=names,
        required=True,
        metavar="C3,C4,...",
        help="the electrode on each pin, in order; _ if unused",
    )
    what = parser.add_mutually_exclusive_group().add_argument
    what("--task", choices=[GRASP], help="one imagined grasp, with sham cues and ordinary life; the way to begin")
    what("--classes", type=names, default=["left", "right"], metavar="left,right", help="or several things to imagine")
    add(
        "--trials",
        type=whole(1),
        metavar="N",
        help=f"cues of each class (default {USUAL_TRIALS}, about 3 minutes; {GRASP_TRIALS} with --task, about 8)",
    )
    add("--cue", type=positive, default=4.0, metavar="S", help="the length of a cue (default 4)")
    add("--rest", type=positive, default=4.0, metavar="S", help="the shortest rest between cues (default 4)")
    add("--seed", type=whole(0), help="fixes the order of the cues; by default it is new each time")
    add("--force", action="store_true", help="record although the signal, an electrode's name or the ending is wrong")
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
    from mubridge_edge.setup.recorder import CueScreen, record_cues

    say = StatusLine(sys.stdout).say
    _check_arguments(args)
    _check_spelling(args, say)
    seed = int.from_bytes(os.urandom(3), "big") if args.seed is None else args.seed
    is_grasp = vars(args).get("task") == GRASP  # a program may have made the arguments itself
    if is_grasp:
        schedule = grasp_schedule(args.trials or GRASP_TRIALS, seed, args.cue, args.rest)
    else:
        schedule = cue_schedule(args.classes, args.trials or USUAL_TRIALS, seed, args.cue, args.rest)
    n_channels = len(args.channels)
    wanted = board_for(n_channels)
    with stop_on_signals(), Cyton(SerialPort(args.port), ignore_daisy=wanted is CYTON) as board:
        if board.board is not wanted:
            raise InputError(f"{n_channels} channels need a Daisy, and the board on {args.port} has none.")
        _check_signal(board, args.channels, args.force, say)
        _instruct(schedule, args.yes, say)
        with BdfWriter(args.out, _stored_names(args.channels), board.board.rate_hz, board.emulated) as writer:
            try:
                with CueScreen(sys.stdout, [GRASP] if is_grasp else args.classes, sound=is_grasp) as screen:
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
    _check_channels(args.channels)
    _check_names("--classes", args.classes)
    for label in args.classes:
        check_label(label)
        if _RESERVED.fullmatch(re.sub(r"[\W_]", "", label.lower())):
            raise InputError(
                f"--classes: {label!r} is reserved for rest, sham cues, bad signal or a file's own marks. "
                "Choose another word; rest is always recorded."
            )
    lengths_fit = all(_MIN_LENGTH_S <= seconds <= _MAX_LENGTH_S for seconds in (args.cue, args.rest))
    if (args.trials or 0) > _MAX_TRIALS or not lengths_fit:
        raise InputError(
            f"--trials goes up to {_MAX_TRIALS}, and --cue and --rest from {_MIN_LENGTH_S} to {_MAX_LENGTH_S} s."
        )


def _check_names(flag: str, given: Sequence[str]) -> None:
    has_repeats = len({name.lower() for name in given}) < len(given)
    if has_repeats or len(given) > _MAX_NAMES:
        raise InputError(f"{flag} takes up to {_MAX_NAMES} different names; got {', '.join(given)}.")


def _check_channels(channels: Sequence[str]) -> None:
    """What no recording can be made with."""
    from mubridge_edge.board.electrodes import normalise

    given = ",".join(channels)
    if len(channels) > _MAX_NAMES:
        raise InputError(f"--channels takes up to {_MAX_NAMES} different names; got {given}.")
    if any(" " in name for name in channels):
        raise InputError(f"--channels takes names separated by commas, as C3,Cz,C4; got {given!r}.")
    if set(channels) == {_UNUSED}:
        raise InputError("--channels names no electrode. Give the one on each pin, as C3,Cz,C4.")
    first_spellings: dict[str, str] = {}
    for name in _stored_names(channels):
        if not (name.isascii() and name.isprintable() and len(name) <= _MAX_NAME_CHARACTERS):
            raise InputError(
                f"The channel name {name!r} does not fit BDF: use up to {_MAX_NAME_CHARACTERS} ASCII characters."
            )
        place = normalise(name).upper()
        if place in first_spellings:
            raise InputError(
                f"--channels: {first_spellings[place]} and {name} are the same place. "
                f"Give different names, and {_UNUSED} for an unused pin."
            )
        first_spellings[place] = name


def _check_spelling(args: argparse.Namespace, say: Callable[[str], None]) -> None:
    """What is probably a slip, and would show only once the person has sat through the run."""
    from mubridge_edge.board.electrodes import closest_standard, is_eeg, is_electrode

    used = [name for name in args.channels if name != _UNUSED]
    not_eeg = [name for name in used if not is_eeg(name)]
    problems = []
    for name in used:
        if is_eeg(name) and not is_electrode(name):
            closest = closest_standard(name)
            hint = f"Closest: {', '.join(closest)}." if closest else "Name its place, as C3, Cz or C4."
            problems.append(f"--channels: {name!r} is no electrode of the 10-05 system. {hint}")
    if not_eeg == used:
        problems.append(f"--channels names no EEG electrode, and training never uses {', '.join(not_eeg)}.")
    if not args.out.lower().endswith(_ENDING):
        problems.append(f"The file is BDF, which other programs know by its ending. Use --out {_as_bdf(args.out)}.")
    if problems and not args.force:
        raise InputError(f"{' '.join(problems)} To record as given, add --force.")
    for problem in problems:
        say(f"Warning: {problem}")
    if not_eeg and not_eeg != used:
        say(
            f"Warning: by name, {', '.join(not_eeg)} is not EEG but an eye, muscle, heart, trigger or sensor channel. "
            "It is recorded, and training leaves it out."
        )
    in_use = [name != _UNUSED and is_eeg(name) for name in args.channels]
    if in_use != sorted(in_use, reverse=True):
        say("Warning: a model reads the first pins without gaps, so wire them as `mubridge train` will list them.")


def _as_bdf(out: str) -> str:
    """The 1.5 of run1.5 is no ending."""
    stem, ending = os.path.splitext(out)
    is_ending = ending == "." or ending[1:].isalpha()
    return (stem if is_ending else out) + _ENDING


def _stored_names(channels: Sequence[str]) -> list[str]:
    """An unused pin stays in the file, so that the others keep their places, under a name that is not EEG."""
    return [f"MISC{pin}" if name == _UNUSED else name for pin, name in enumerate(channels, 1)]


def _check_signal(board: Cyton, channels: Sequence[str], force: bool, say: Callable[[str], None]) -> None:
    from mubridge_edge.board.specs import pin_name
    from mubridge_edge.setup.electrode_check import check_signal
    from mubridge_edge.setup.findings import FAIL

    title = f"Emulated {board.board.title}" if board.emulated else board.board.title
    say(f"{title}. Checking the signal; sit still.")
    labels = [f"{pin_name(i)} {name}" for i, name in enumerate(channels)]
    link, *pins = check_signal(board, labels, mains_filtered=True)
    findings = [link, *(finding for finding, name in zip(pins, channels, strict=True) if name != _UNUSED)]
    say("\n".join(map(str, findings)))
    if any(finding.status == FAIL for finding in findings) and not force:
        raise InputError("The signal check failed, so nothing was recorded. Apply the fixes above, or use --force.")


def _instruct(schedule: Sequence[Event], start_at_once: bool, say: Callable[[str], None]) -> None:
    minutes = (schedule[-1].onset_s + schedule[-1].duration_s) / 60
    task = "While a word shows, imagine the feel of that movement, without moving."
    if any(event.label == SHAM for event in schedule):
        task = (
            "While GRASP shows, imagine the feel of closing the hand on something, without moving. "
            "While RELAX shows, do nothing. Twice the screen asks for something else, until the bell."
        )
    say(f"Keep your eyes on the centre. At + relax. {task} This takes {minutes:.1f} minutes.")
    if sys.stdin and sys.stdin.isatty() and not start_at_once:
        say("Press Enter to start.")
        sys.stdin.readline()
