"""Describe recordings or a model file."""

from __future__ import annotations

import argparse
import dataclasses
from collections import Counter
from typing import TYPE_CHECKING, TypedDict

from mubridge_train.commands import shared

if TYPE_CHECKING:
    from mubridge_train.recordings.recording import Recording
    from mubridge_train.report.labels import LabelRow


class _Description(TypedDict):
    name: str
    format: str
    channels: list[str]
    sample_rate: float
    n_samples: int
    duration_s: float
    events: dict[str, int]
    labels: list[LabelRow]
    simulated: bool
    warnings: list[str]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="recordings, folders or globs; or one model")
    parser.add_argument("--json", action="store_true", help="an object for one file, a list for several")
    shared.add_events(parser)
    shared.add_reading(parser)


def run(args: argparse.Namespace) -> None:
    from mubridge_edge.control.model import is_model_file

    first = args.files[0]
    if len(args.files) == 1 and (is_model_file(first) or first.endswith(".onnx")):
        _show_model(first, args.json)
    else:
        _show_recordings(args)


def _show_recordings(args: argparse.Namespace) -> None:
    from mubridge_train.recordings.readers.files import read_recordings
    from mubridge_train.recordings.runs import check_labels_exist

    recordings = read_recordings(args.files, shared.read_options(args))
    check_labels_exist(recordings, args.events or {})
    found = [_describe(recording, args) for recording in recordings]
    if args.json:
        shared.show_json(found[0] if len(found) == 1 else found)
        return
    for description in found:
        shared.show(_lines(description))


def _lines(item: _Description) -> list[str]:
    from mubridge_train.report.labels import label_lines

    simulated = ", SIMULATED" if item["simulated"] else ""
    events = ", ".join(f"{label} x{count}" for label, count in item["events"].items())
    return [
        f"{item['name']}: {item['format']}{simulated}",
        f"  {len(item['channels'])} channels: {' '.join(item['channels'])}",
        f"  {item['n_samples']} samples at {item['sample_rate']:g} Hz ({item['duration_s']:.1f} s)",
        f"  events: {events or 'none'}",
        *(f"    {line}" for line in label_lines(item["labels"])),
        *(f"  warning: {text}" for text in item["warnings"]),
    ]


def _describe(recording: Recording, args: argparse.Namespace) -> _Description:
    from mubridge_train.recordings.labels.meanings import read_labels
    from mubridge_train.recordings.runs import doubt_text, label_run
    from mubridge_train.report.labels import label_rows

    reading = read_labels(recording, args.events)
    run = label_run(recording, reading, args.cue_length)
    warnings = [*recording.warnings, *run.notes]
    if reading.doubt:
        warnings.append(doubt_text(reading.doubt, [reading]))
    if not recording.named:
        warnings.append("The file has no montage. Training needs --montage C3,C4,... in pin order.")
    return {
        "name": recording.name,
        "format": recording.format,
        "channels": list(recording.channels),
        "sample_rate": recording.rate_hz,
        "n_samples": recording.n_samples,
        "duration_s": recording.duration_s,
        "events": dict(sorted(Counter(event.label for event in recording.events).items())),
        "labels": label_rows([run]),
        "simulated": recording.simulated,
        "warnings": warnings,
    }


def _show_model(path: str, as_json: bool) -> None:
    from mubridge_edge.board.specs import NO_BOARD, pin_name
    from mubridge_edge.control.model import Model
    from mubridge_edge.control.verdict import verdict
    from mubridge_train.report.summary import model_lines, origin_lines

    model = Model(path)
    metadata = model.metadata
    if as_json:
        entry = {key: value for key, value in dataclasses.asdict(metadata).items() if key != "self_test"}
        pins = {} if model.board is NO_BOARD else {pin_name(i): name for i, name in enumerate(metadata.channels)}
        shared.show_json(entry | {"pins": pins, "size_bytes": model.size_bytes, "verdict": verdict(metadata)[1]})
    else:
        title = f"{path}: model format {metadata.format}, {model.size_bytes / 1000:.0f} kB, self-test passed"
        shared.show([title, *origin_lines(metadata), *model_lines(metadata)])
