"""Train a model on one person's recordings and write the device file."""

from __future__ import annotations

import argparse
import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING

from mubridge_edge.commands.terminal import names, positive, whole
from mubridge_edge.errors import InputError
from mubridge_train.commands import shared
from mubridge_train.pipeline.settings import TrainSettings
from mubridge_train.registry import DECODERS, DEFAULT_DECODER, DEFAULT_SELECTOR, PRESETS, SELECTORS

if TYPE_CHECKING:
    from mubridge_train.pools.pool import Pool
    from mubridge_train.recordings.runs import Run


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("recordings", nargs="+", metavar="REC", help="files, folders or globs; each file is one run")
    add("--out", required=True, help="the model file to write")
    add("--no-report", action="store_true", help="do not write the HTML page beside the model")
    shared.add_events(parser)
    add("--switch", action="store_true", help="merge the imagery classes into one command, grasp")
    add("--model", metavar="NAME", help=f"{', '.join(DECODERS)} (default {DEFAULT_DECODER})")
    add(
        "--select",
        metavar="NAME",
        help=f"{', '.join(SELECTORS)} (default riemann, or {DEFAULT_SELECTOR} with --model)",
    )
    add("--preset", choices=PRESETS, help="give the decoder and the selector their papers' own values")
    add("--keep", type=whole(1), metavar="N", help="how many channels (default 8)")
    add("--channels", type=names, metavar="C3,C4,...", help="the montage, in pin order")
    add("--pool", metavar="DIR|FILE", help="other people's recordings, or a file from `mubridge pretrain`")
    add("--no-cues", action="store_true", help="ignore any labels: recentre the pool's model on the signal")
    add("--transfer", choices=("rtl", "mtl", "none"), help="how a network uses the pool (default rtl)")
    add("--int8", action="store_const", const=True, help="quantise a network")
    add("--group", help="the scalp group of --select static: motor, C, C+CP, C+CF or C+CP+CF")
    add("--reuse", metavar="MODEL", help="take the channel search of an earlier model, at another --keep")
    add("--head", metavar="NAME", help="the classifier on the features, such as lda or forest; alone, it implies csp")
    add("--band", type=shared.band, metavar="LOW-HIGH", help="the pass band in Hz")
    add("--window", type=positive, metavar="S", help="the length of the window")
    add("--fusion", nargs="?", const="fixed", choices=("fixed", "tune"), help="decide by a vote over windows")
    add("--step", type=positive, metavar="S", help="the step between the windows of --fusion")
    add("--option", type=shared.option, action="append", default=[], metavar="NAME=VALUE", help="a decoder parameter")
    add(
        "--select-option",
        type=shared.option,
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="a selector parameter",
    )
    add(
        "--false-per-minute",
        type=positive,
        default=2.0,
        metavar="N",
        help="the budget of false activations (default 2)",
    )
    add("--seed", type=whole(0), default=0)
    shared.add_reading(parser)


def run(args: argparse.Namespace) -> None:
    from mubridge_edge.control.model import Model
    from mubridge_export.model_files import check_model_target
    from mubridge_train.pipeline.trainer import train
    from mubridge_train.recordings.readers.files import read_recordings
    from mubridge_train.report.summary import model_lines
    from mubridge_train.report.training_report import report_path, write_report

    out = check_model_target(args.out)
    recordings = read_recordings(args.recordings, shared.read_options(args))
    pool = _pool(args) if args.pool else None
    reuse = Model(args.reuse).metadata if args.reuse else None
    trained = train(recordings, _settings(args), pool, reuse, _show_labels, lambda text: shared.warn([text]))
    kept = trained.save(out)
    shared.show([*model_lines(trained.metadata), f"Wrote {Path(out)} ({len(trained.content) / 1000:.0f} kB)"])
    if kept:
        shared.show([f"The model that it replaces is now {kept}"])
    if not args.no_report:
        page = report_path(out)
        write_report(trained, page)
        shared.show([f"Report: {page}"])


def _show_labels(runs: list[Run]) -> None:
    from mubridge_train.report.labels import label_lines, label_rows

    lines = label_lines(label_rows(runs))
    if lines:
        shared.show(["Labels, as understood (--events changes this):", *(f"  {line}" for line in lines)])


def _pool(args: argparse.Namespace) -> Pool:
    """The reading flags describe the person's own files, so a pool gets them only if it cannot be read without."""
    from mubridge_train.pools.pool_file import open_pool
    from mubridge_train.recordings.people import naming_warnings
    from mubridge_train.recordings.readers.options import ReadOptions

    if Path(args.pool).is_dir():
        shared.warn(naming_warnings(args.pool))
    try:
        return open_pool(args.pool, args.events, None, args.cue_length, progress=True)
    except InputError:
        options = dataclasses.replace(shared.read_options(args), events_file=None)
        if options == ReadOptions():
            raise
    return open_pool(args.pool, args.events, options, args.cue_length, progress=True)


def _settings(args: argparse.Namespace) -> TrainSettings:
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
        model=args.model or ("csp" if args.head else None),
        select=args.select or ("static" if args.group else None),
        keep=args.keep,
        channels=args.channels,
        events=args.events,
        cue_s=args.cue_length,
        false_per_minute=args.false_per_minute,
        seed=args.seed,
        model_options=model_options | dict(args.option),
        select_options=select_options | dict(args.select_option),
        fusion=args.fusion or ("fixed" if args.step else None),
        fusion_step_s=args.step,
        progress=True,
        no_cues=args.no_cues,
        switch=args.switch,
        preset=args.preset,
    )
