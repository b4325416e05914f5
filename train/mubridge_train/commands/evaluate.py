"""Stream recordings through a model file and score it."""

from __future__ import annotations

import argparse
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from mubridge_edge.commands.terminal import positive
from mubridge_train.commands import shared

if TYPE_CHECKING:
    from mubridge_train.scores.streams import Stream

COLUMNS = ("recording", "end_s", "sound")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model")
    parser.add_argument("recordings", nargs="+", metavar="REC", help="files, folders or globs")
    shared.add_events(parser)
    parser.add_argument(
        "--false-per-minute", type=positive, metavar="N", help="score at this budget instead of the training's"
    )
    parser.add_argument("--json", action="store_true", help="print the scores as JSON")
    parser.add_argument("--probabilities", metavar="CSV", help="write the probabilities of every hop")
    shared.add_reading(parser)


def run(args: argparse.Namespace) -> None:
    from mubridge_edge.control.budgets import check_curve
    from mubridge_edge.control.model import Model
    from mubridge_export.files import check_replaceable, starts_with
    from mubridge_train.pipeline.thresholds import with_budget
    from mubridge_train.recordings.copies.finding import without_copies
    from mubridge_train.recordings.readers.files import read_recordings
    from mubridge_train.report.csv_file import write_csv
    from mubridge_train.report.summary import score_lines
    from mubridge_train.scores.evaluation import score_streams, stream_recordings

    if args.probabilities:
        start = ",".join(COLUMNS).encode()
        check_replaceable(args.probabilities, "a table of probabilities", lambda file: starts_with(file, start))
    model = Model(args.model)
    if args.false_per_minute:
        check_curve(model.metadata, model.name)
        model.metadata = with_budget(model.metadata, args.false_per_minute)
    recordings, notes = without_copies(read_recordings(args.recordings, shared.read_options(args)))
    streams = stream_recordings(model, recordings, args.events, args.cue_length)
    scores = score_streams(model, streams)
    scores["warnings"] += notes
    if args.probabilities:
        write_csv(args.probabilities, [*COLUMNS, *model.metadata.classes], _rows(streams))
    shared.warn(scores["warnings"])
    if args.json:
        shared.show_json(scores)
        return
    if scores["simulated"]:
        shared.show(["SIMULATED DATA"])
    shared.show(score_lines(scores, detailed=True))
    if scores["n_trials"] and not scores["better_than_chance"]:
        shared.show(["No better than chance."])


def _rows(streams: Sequence[Stream]) -> Iterator[list[object]]:
    for stream in streams:
        hops = zip(stream.ends_s.tolist(), stream.sound, stream.probabilities.tolist(), strict=True)
        for end_s, sound, probabilities in hops:
            yield [stream.run.recording.name, round(end_s, 3), int(sound), *probabilities]
