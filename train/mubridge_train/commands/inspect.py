"""Describe recordings or a model file."""

from __future__ import annotations

import argparse
import dataclasses
from collections import Counter
from typing import TYPE_CHECKING, Any

from mubridge_train.commands import shared

if TYPE_CHECKING:
    from mubridge_train.recordings.recording import Recording


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="recordings, folders or globs; or one model")
    parser.add_argument("--json", action="store_true", help="an object for one file, a list for several")
    shared.add_reading(parser)


def run(args: argparse.Namespace) -> None:
    from mubridge_edge.control.model import is_model_file

    if len(args.files) == 1 and (is_model_file(args.files[0]) or args.files[0].endswith(".onnx")):
        _model(args.files[0], args.json)
        return
    from mubridge_train.recordings.readers.files import read_recordings

    found = [_describe(recording) for recording in read_recordings(args.files, shared.read_options(args))]
    if args.json:
        shared.show_json(found[0] if len(found) == 1 else found)
        return
    for item in found:
        shared.show(
            [
                f"{item['name']}: {item['format']}{', SIMULATED' * item['simulated']}",
                f"  {len(item['channels'])} channels: {' '.join(item['channels'])}",
                f"  {item['n_samples']} samples at {item['sample_rate']:g} Hz ({item['duration_s']:.1f} s)",
                f"  events: {', '.join(f'{label} x{count}' for label, count in item['events'].items()) or 'none'}",
                *(f"  warning: {text}" for text in item["warnings"]),
            ]
        )


def _describe(recording: Recording) -> dict[str, Any]:
    unnamed = [] if recording.named else ["The file has no montage. Training needs --montage C3,C4,... in pin order."]
    return {
        "name": recording.name,
        "format": recording.format,
        "channels": list(recording.channels),
        "sample_rate": recording.rate_hz,
        "n_samples": recording.n_samples,
        "duration_s": recording.duration_s,
        "events": dict(sorted(Counter(event.label for event in recording.events).items())),
        "simulated": recording.simulated,
        "warnings": [*recording.warnings, *unnamed],
    }


def _model(path: str, as_json: bool) -> None:
    from mubridge_edge.board.specs import NO_BOARD, pin_name
    from mubridge_edge.control.model import Model
    from mubridge_train.report.summary import model_lines, origin_lines, verdict

    model = Model(path)
    metadata = model.metadata
    if as_json:
        entry = {key: value for key, value in dataclasses.asdict(metadata).items() if key != "self_test"}
        pins = {} if model.board is NO_BOARD else {pin_name(i): name for i, name in enumerate(metadata.channels)}
        shared.show_json(entry | {"pins": pins, "size_bytes": model.size_bytes, "verdict": verdict(metadata)[1]})
    else:
        title = f"{path}: model format {metadata.format}, {model.size_bytes / 1000:.0f} kB, self-test passed"
        shared.show([title, *origin_lines(metadata), *model_lines(metadata)])
