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
from mubridge_train.registry import DECODERS, DEFAULT_DECODER, DEFAULT_SELECTOR, SELECTORS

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
    add("--keep", type=whole(1), metavar="N", help="how many channels (default 8)")
    add("--channels", type=names, metavar="C3,C4,...", help="the montage, in pin order")
    add("--pool", metavar="DIR|FILE", help="other people's recordings, or a file from `mubridge pretrain`")
    add("--no-cues", action="store_true", help="ignore any labels: recentre the pool's model on the signal")
    add("--reuse", metavar="MODEL", help="take the channel search of an earlier model, at another --keep")
    shared.add_method_flags(parser)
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
    settings = shared.method_settings(args)
    return dataclasses.replace(
        settings,
        model=args.model or settings.model,
        select=args.select or settings.select,
        keep=args.keep,
        channels=args.channels,
        progress=True,
        no_cues=args.no_cues,
    )
