"""Scoring a model file on recordings."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import Any

from mubridge_edge.control.model import Model
from mubridge_edge.errors import InputError
from mubridge_train.recordings.cross_checks import spelling_warnings
from mubridge_train.recordings.readers.objects import as_recordings
from mubridge_train.recordings.recording import Recording
from mubridge_train.recordings.runs import default_events, make_runs
from mubridge_train.scores.metrics import Stream, score, stream_run


def stream_recordings(
    model: Model, recordings: Sequence[Recording], events: Mapping[str, str] | None = None, cue_s: float | None = None
) -> list[Stream]:
    """Play recordings through a model. Without ``events``, labels mean what they did in training."""
    metadata = model.metadata
    if events is None:
        named = {label: name for recording in recordings for label, name in default_events(recording).items()}
        # A label that the file itself explains differently, as T1 in a fists-and-feet run, is not the trained one.
        trained = {
            k: v
            for k, v in metadata.events.items()
            if k in named and (named[k] == k or not metadata.provenance.get("default_events"))
        }
        events = {label: name for label, name in (named | trained).items() if name in metadata.classes} or None
    runs = make_runs(recordings, events, cue_s)
    for name in {cue.label for run in runs for cue in run.cues} - set(metadata.classes):
        raise InputError(
            f"The model has no class {name!r}; it has {', '.join(metadata.classes)}. Map labels with --events."
        )
    for run in runs:
        if run.recording.duration_s * metadata.sample_rate < max(metadata.window, metadata.hop):
            raise InputError(f"{run.recording.name} is shorter than the model's window.")
    return [stream_run(model, run) for run in runs]


def score_streams(model: Model, streams: Sequence[Stream]) -> dict[str, Any]:
    """Both scores, with warnings about what they cannot be trusted for."""
    metadata, recordings = model.metadata, [stream.run.recording for stream in streams]
    seen = {item["fingerprint"] for item in metadata.provenance.get("recordings", [])}
    seen |= set(metadata.provenance.get("pool_fingerprints", []))
    warnings = [f"{r.name}: {text}" for r in recordings for text in r.warnings]
    warnings += [
        f"The model was trained on {r.name}, so this is not a held-out score."
        for r in recordings
        if r.fingerprint in seen
    ]
    # What was not scored may be a trained label in another spelling.
    scored = {(stream.run, cue.onset_s): cue.label for stream in streams for cue in stream.run.trials}
    meaning = {
        event.label: scored[stream.run, event.onset_s]
        for stream in streams
        for event in stream.run.recording.events
        if (stream.run, event.onset_s) in scored
    }
    warnings += spelling_warnings(recordings, {**metadata.events, **meaning}, metadata.events)
    scores = score(streams, metadata.controller)
    if not scores["n_trials"]:
        warnings.append(
            f"No cues for {', '.join(metadata.commands)} were found, so all of it counts as rest. Check --events."
        )
    return {**scores, "simulated": any(r.simulated for r in recordings), "warnings": warnings}


def evaluate(
    model: Model | str | os.PathLike[str] | bytes,
    recordings: Any,
    events: Mapping[str, str] | None = None,
    cue_s: float | None = None,
) -> dict[str, Any]:
    """Trial accuracy and self-paced scores of a model file, ready for JSON. ``recordings`` are as for `train`."""
    model = model if isinstance(model, Model) else Model(model)
    return score_streams(model, stream_recordings(model, as_recordings(recordings), events, cue_s))
