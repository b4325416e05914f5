"""Scoring a model file on recordings."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import Any

from mubridge_edge.control.controller import GRASP
from mubridge_edge.control.metadata import Metadata
from mubridge_edge.control.model import Model
from mubridge_edge.control.records import Scores
from mubridge_edge.errors import InputError
from mubridge_train.recordings.copies.finding import without_copies
from mubridge_train.recordings.copies.sketches import matches
from mubridge_train.recordings.cross_checks import spelling_warnings
from mubridge_train.recordings.labels.meanings import RESERVED
from mubridge_train.recordings.readers.objects import as_recordings
from mubridge_train.recordings.recording import Recording
from mubridge_train.recordings.runs import default_events, make_runs
from mubridge_train.scores.metrics import score
from mubridge_train.scores.streams import Stream, stream_run


class Evaluation(Scores):
    """`Scores`, and what they cannot be trusted for.

    Attributes
    ----------
    simulated : bool
        Whether any of the signal was simulated.
    warnings : list of str
        Such as that the model was trained on one of the recordings.
    """

    simulated: bool
    warnings: list[str]


def evaluate(
    model: Model | str | os.PathLike[str] | bytes,
    recordings: Any,
    events: Mapping[str, str] | None = None,
    cue_s: float | None = None,
) -> Evaluation:
    """Score a model file on recordings, through the same guard and controller as a live run.

    Parameters
    ----------
    model : Model, path or bytes
        The model file.
    recordings : Recording, mne.io.Raw, mne.Epochs or path, or a sequence of them
        One for each run.
    events : mapping, optional
        The class of each label. By default labels mean what they did in training.
    cue_s : float, optional
        The length of a cue. By default as the file says, else 4 s.

    Returns
    -------
    Evaluation
        Trial accuracy and self-paced scores, ready for JSON.
    """
    if not isinstance(model, Model):
        model = Model(model)
    distinct, notes = without_copies(as_recordings(recordings))
    scores = score_streams(model, stream_recordings(model, distinct, events, cue_s))
    scores["warnings"] += notes
    return scores


def stream_recordings(
    model: Model, recordings: Sequence[Recording], events: Mapping[str, str] | None = None, cue_s: float | None = None
) -> list[Stream]:
    """Label recordings and play them through a model.

    Parameters
    ----------
    model : Model
        Its state starts afresh for each.
    recordings : sequence of Recording
        One for each run.
    events : mapping, optional
        The class of each label. By default labels mean what they did in training.
    cue_s : float, optional
        The length of a cue. By default as the file says, else 4 s.

    Returns
    -------
    list of Stream
        One for each recording.

    Raises
    ------
    InputError
        If a cue's class is not the model's, or a recording is shorter than its window.
    """
    metadata = model.metadata
    events = _as_in_training(metadata, recordings) if events is None else _merged(events, metadata)
    runs = make_runs(recordings, events or None, cue_s, metadata.classes)
    unknown = {cue.label for run in runs for cue in run.cues} - set(metadata.classes)
    if unknown:
        raise InputError(
            f"The model has no class {min(unknown)!r}; it has {', '.join(metadata.classes)}. Map labels with --events."
        )
    for run in runs:
        if run.recording.duration_s * metadata.sample_rate < max(metadata.window, metadata.hop):
            raise InputError(f"{run.recording.name} is shorter than the model's window.")
    return [stream_run(model, run) for run in runs]


def score_streams(model: Model, streams: Sequence[Stream]) -> Evaluation:
    """Give both scores, with warnings about what they cannot be trusted for.

    Parameters
    ----------
    model : Model
        The one that was played.
    streams : sequence of Stream
        From `stream_recordings`.

    Returns
    -------
    Evaluation
        Over all the streams.
    """
    metadata = model.metadata
    recordings = [stream.run.recording for stream in streams]
    scores = score(streams, metadata.controller)
    warnings = [f"{recording.name}: {text}" for recording in recordings for text in recording.warnings]
    warnings += [f"{stream.run.recording.name}: {text}" for stream in streams for text in stream.run.notes]
    warnings += _training_data_warnings(metadata, recordings)
    # What was not scored may be a trained label in another spelling.
    warnings += spelling_warnings(recordings, metadata.events | _scored_labels(streams), metadata.events)
    if not scores["n_trials"]:
        warnings.append(
            f"No cues for {', '.join(metadata.commands)} were found, so all of it counts as rest. Check --events."
        )
    simulated = any(recording.simulated for recording in recordings)
    return {**scores, "simulated": simulated, "warnings": warnings}


def _merged(events: Mapping[str, str], metadata: Metadata) -> dict[str, str]:
    """With a switch's one command in place of the classes that it was made of."""
    merged = metadata.provenance.get("merged", [])
    return {label: GRASP if name in merged else name for label, name in events.items()}


def _as_in_training(metadata: Metadata, recordings: Sequence[Recording]) -> dict[str, str]:
    """The class of each label in the recordings that the model has a class for."""
    own: dict[str, str] = {}
    for recording in recordings:
        own |= _merged(default_events(recording), metadata)
    present = {event.label for recording in recordings for event in recording.events}
    events = dict(own)
    for label, name in metadata.events.items():
        # A label that the file's name explains otherwise, as T1 in a fists-and-feet run, is not the trained one.
        by_default = metadata.provenance.get("default_events")
        explained_otherwise = by_default and name != label and own.get(label, label) not in (label, name)
        if label in present and not explained_otherwise:
            events[label] = name
    return {label: name for label, name in events.items() if name in metadata.classes or name in RESERVED}


def _training_data_warnings(metadata: Metadata, recordings: Sequence[Recording]) -> list[str]:
    marks = metadata.provenance.get("recordings", [])
    seen = {mark["fingerprint"] for mark in marks}
    seen.update(metadata.provenance.get("pool_fingerprints", []))
    warnings = []
    for recording in recordings:
        if recording.fingerprint in seen:
            warnings.append(f"The model was trained on {recording.name}, so this is not a held-out score.")
            continue
        originals = [mark["name"] for mark in marks if matches(mark.get("sketch", ""), recording)]
        if originals:
            warnings.append(
                f"{recording.name} holds signal of {originals[0]}, which the model was trained on, "
                "so this is not a held-out score."
            )
    return warnings


def _scored_labels(streams: Sequence[Stream]) -> dict[str, str]:
    """The class that each label of the files was scored as."""
    scored = {}
    for stream in streams:
        class_at = {trial.onset_s: trial.label for trial in stream.run.trials}
        for event in stream.run.recording.events:
            if event.onset_s in class_at:
                scored[event.label] = class_at[event.onset_s]
    return scored
