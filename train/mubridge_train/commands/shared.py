"""Arguments and output that several subcommands have."""

from __future__ import annotations

import argparse
import ast
import json
import sys
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from mubridge_edge.commands.terminal import names, positive
from mubridge_edge.text import printable
from mubridge_train.pipeline.settings import TrainSettings
from mubridge_train.registry import PRESETS

if TYPE_CHECKING:
    from mubridge_train.recordings.readers.options import ReadOptions

_RESERVED_WORDS = ("idle", "sham", "end", "ignore", "note")


def add_reading(parser: argparse.ArgumentParser) -> None:
    """Add the flags that tell what a file leaves out.

    Parameters
    ----------
    parser : argparse.ArgumentParser
        A subcommand's.
    """
    group = parser.add_argument_group("for files that do not say")
    group.add_argument("--montage", type=names, metavar="C3,C4,...", help="a name for each EEG column; _ skips one")
    group.add_argument("--rate", type=positive, metavar="HZ", help="the sample rate")
    group.add_argument("--unit", choices=("uV", "mV", "V", "counts"), help="the unit of the samples")
    group.add_argument(
        "--gain", type=int, choices=(1, 2, 4, 6, 8, 12, 24), default=24, help="the gain behind raw counts"
    )
    group.add_argument("--label-column", metavar="NAME", help="the column, XDF stream or BCI2000 state with the labels")
    group.add_argument(
        "--events-file",
        metavar="FILE",
        help="a BIDS events.tsv or a competition's labels; one beside it is found anyway",
    )
    group.add_argument("--encoding", help="the code page of a text file that is not Unicode, such as cp1252")
    group.add_argument("--stream", metavar="NAME", help="the EEG stream of an XDF file that has several")


def read_options(args: argparse.Namespace) -> ReadOptions:
    """Collect the flags of `add_reading`.

    Parameters
    ----------
    args : argparse.Namespace
        Parsed.

    Returns
    -------
    ReadOptions
        For the readers.
    """
    from mubridge_train.recordings.readers.options import ReadOptions

    return ReadOptions(
        args.montage, args.rate, args.unit, args.gain, args.label_column, args.events_file, args.encoding, args.stream
    )


def add_events(parser: argparse.ArgumentParser) -> None:
    """Add the flags that say what labels mean.

    Parameters
    ----------
    parser : argparse.ArgumentParser
        A subcommand's.
    """
    parser.add_argument(
        "--events",
        type=_event_map,
        metavar="T0=idle,T1=left,...",
        help="each label's class, or idle (rest), sham (a cue to do nothing), end (of a cue), ignore or note",
    )
    parser.add_argument(
        "--cue-length", type=positive, metavar="S", help="default: as the file says, else up to its end marker, else 4"
    )


def add_options(parser: argparse.ArgumentParser) -> None:
    """Add ``--option`` and ``--select-option``, each a list of pairs of a name and a value.

    Parameters
    ----------
    parser : argparse.ArgumentParser
        A subcommand's.
    """
    for flag, text in (("--option", "a decoder parameter"), ("--select-option", "a selector parameter")):
        parser.add_argument(flag, type=option, action="append", default=[], metavar="NAME=VALUE", help=text)


def add_method_flags(parser: argparse.ArgumentParser) -> None:
    """Add the flags that set the parameters of a decoder and a selector.

    Parameters
    ----------
    parser : argparse.ArgumentParser
        A subcommand's.
    """
    add = parser.add_argument
    add("--preset", choices=PRESETS, help="give the decoder and the selector their papers' own values")
    add("--transfer", choices=("rtl", "mtl", "none"), help="how a network uses the pool (default rtl)")
    add("--int8", action="store_const", const=True, help="quantise a network")
    add("--group", help="the scalp group of --select static: motor, C, C+CP, C+CF or C+CP+CF")
    add("--head", metavar="NAME", help="the classifier on the features, such as lda or forest; alone, it implies csp")
    add("--band", type=band, metavar="LOW-HIGH", help="the pass band in Hz")
    add("--window", type=positive, metavar="S", help="the length of the window")
    add("--fusion", nargs="?", const="fixed", choices=("fixed", "tune"), help="decide by a vote over windows")
    add("--step", type=positive, metavar="S", help="the step between the windows of --fusion")
    add_options(parser)


def method_settings(args: argparse.Namespace) -> TrainSettings:
    """Collect the flags of `add_method_flags` and `add_events`, with the seed, the switch and the budget.

    Parameters
    ----------
    args : argparse.Namespace
        Parsed.

    Returns
    -------
    TrainSettings
        Its ``model`` and ``select`` are those that ``--head`` and ``--group`` imply, or else None.
    """
    shortcuts = {
        "head": args.head,
        "band": args.band,
        "window_s": args.window,
        "transfer": args.transfer,
        "int8": args.int8,
    }
    model_options = {name: value for name, value in shortcuts.items() if value is not None}
    select_options = {"group": args.group} if args.group else {}
    return TrainSettings(
        model="csp" if args.head else None,
        select="static" if args.group else None,
        events=args.events,
        cue_s=args.cue_length,
        false_per_minute=args.false_per_minute,
        seed=args.seed,
        model_options=model_options | dict(args.option),
        select_options=select_options | dict(args.select_option),
        fusion=args.fusion or ("fixed" if args.step else None),
        fusion_step_s=args.step,
        switch=args.switch,
        preset=args.preset,
    )


def option(text: str) -> tuple[str, Any]:
    """An argparse type: ``NAME=VALUE``.

    Parameters
    ----------
    text : str
        The value is a Python literal, ``true``, ``false``, or else plain text.

    Returns
    -------
    tuple
        The name, with underscores for hyphens, and the value.
    """
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"needs NAME=VALUE, got {text!r}")
    name = name.strip().replace("-", "_")
    if value in ("true", "false"):
        return name, value == "true"
    try:
        return name, ast.literal_eval(value)
    except (ValueError, SyntaxError):
        return name, value


def band(text: str) -> tuple[float, float]:
    """An argparse type: a frequency band.

    Parameters
    ----------
    text : str
        ``LOW-HIGH`` or ``LOW,HIGH``.

    Returns
    -------
    tuple of float
        The edges in Hz.
    """
    edges = text.replace("-", ",").split(",")
    if len(edges) != 2:
        raise argparse.ArgumentTypeError(f"needs LOW-HIGH in Hz, got {text!r}")
    return positive(edges[0]), positive(edges[1])


def show(lines: Iterable[str]) -> None:
    """Print to stdout at once.

    Parameters
    ----------
    lines : iterable of str
        Control characters in them are spelled out.
    """
    print(printable("\n".join(lines)), flush=True)


def aligned(table: Sequence[Sequence[str]]) -> list[str]:
    """Pad the cells of a table so that its columns line up.

    Parameters
    ----------
    table : sequence of sequence of str
        Lines of equally many cells.

    Returns
    -------
    list of str
        A text for each line.
    """
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return ["  ".join(map(str.ljust, line, widths)).rstrip() for line in table]


def show_json(value: object) -> None:
    """Print strict JSON to stdout.

    Parameters
    ----------
    value : object
        It must hold no NaN.
    """
    print(json.dumps(value, indent=2, allow_nan=False))


def warn(warnings: Iterable[str]) -> None:
    """Print warnings to stderr.

    Parameters
    ----------
    warnings : iterable of str
        One a line.
    """
    for text in warnings:
        print(f"warning: {printable(text)}", file=sys.stderr)


def _event_map(text: str) -> dict[str, str]:
    events: dict[str, str] = {}
    for item in names(text.replace("\\,", "\0")):  # a comma after a backslash is part of a label
        item = item.replace("\0", ",")
        label, _, name = (part.strip() for part in item.rpartition("="))
        if not label or not name or label in events:
            raise argparse.ArgumentTypeError(f"needs LABEL=CLASS for each label once, got {item!r}")
        word = "idle" if name.lower() == "rest" else name.lower()
        events[label] = word if word in _RESERVED_WORDS else name
    return events
