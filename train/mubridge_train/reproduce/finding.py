"""Finding a data set's people in a folder, and reading them as the papers do."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence
from pathlib import Path

from mubridge_edge.errors import InputError
from mubridge_train.benchmark.people import Subject, person_in_files
from mubridge_train.pools.pool import Pool
from mubridge_train.recordings.readers.files import find_recordings
from mubridge_train.recordings.recording import Event, Recording
from mubridge_train.recordings.runs import make_runs
from mubridge_train.reproduce.data_sets import DataSet

_REJECTED = "1023"  # GDF's codes
_WITHHELD = "783"
_UNLABELLED = "unlabelled"


def recordings_in(folder: Path) -> dict[str, Path]:
    """List the recordings in a folder and its subfolders.

    Parameters
    ----------
    folder : Path
        It must exist.

    Returns
    -------
    dict of str to Path
        By the stem of the published name. Of several forms of one recording, the smallest: that at 100 Hz.

    Raises
    ------
    InputError
        If it is not a folder.
    """
    if not folder.is_dir():
        raise InputError(f"No such folder: {folder}.")
    try:
        files = find_recordings(folder)
    except InputError:  # it has none
        return {}
    largest_first = sorted(files, key=lambda file: -file.stat().st_size)
    return {file.stem.removesuffix("_1000Hz"): file for file in largest_first}


def find_person(data_set: DataSet, name: str, files: dict[str, Path]) -> tuple[Subject, list[str]]:
    """Find one person's recordings, and read them to check that they are the data set's.

    Parameters
    ----------
    data_set : DataSet
        What they should be.
    name : str
        One of its people.
    files : dict of str to Path
        From `recordings_in`.

    Returns
    -------
    subject : Subject
        The person.
    notes : list of str
        On how the recordings differ from the published ones.

    Raises
    ------
    InputError
        If a recording or the file of true labels is missing, or a recording is of another data set.
    """
    stems = [stem.format(name) for stem in data_set.stems]
    if missing := [stem for stem in stems if stem not in files]:
        raise InputError(f"There is no recording {' or '.join(missing)}.")
    subject = person_in_files(name, [files[stem] for stem in stems])
    notes = []
    for recording in subject.load():
        _check(recording, data_set, name)
        n_channels = len(recording.channels)
        if n_channels != data_set.n_channels:
            notes.append(f"{recording.name} has {n_channels} channels; the published file has {data_set.n_channels}.")
    return subject, notes


def find_lenders(data_set: DataSet, files: dict[str, Path]) -> list[Subject]:
    """List the people whom others can borrow from, each with their training recording alone.

    Parameters
    ----------
    data_set : DataSet
        Whose people they are.
    files : dict of str to Path
        From `recordings_in`.

    Returns
    -------
    list of Subject
        No signal is read yet.
    """
    stems = {name: data_set.stems[0].format(name) for name in data_set.people}
    return [person_in_files(name, [files[stem]]) for name, stem in stems.items() if stem in files]


def make_pool(lenders: Sequence[Subject], n_trials: int | None, progress: bool) -> Pool:
    """Read people into a pool that, like the papers', has no class for rest.

    Parameters
    ----------
    lenders : sequence of Subject
        From `find_lenders`.
    n_trials : int or None
        As for `as_in_the_papers`.
    progress : bool
        Show how many have been read.

    Returns
    -------
    Pool
    """
    loaders = {lender.name: functools.partial(_cues_only, lender, n_trials) for lender in lenders}
    return Pool.from_people(loaders, progress=progress)


def as_in_the_papers(recording: Recording, n_trials: int | None) -> Recording:
    """Keep the trials that the data set marks as rejected, since no paper leaves them out.

    Parameters
    ----------
    recording : Recording
        As read.
    n_trials : int or None
        If given, it ends where the next cue after that many starts.

    Returns
    -------
    Recording
    """
    events = tuple(event for event in recording.events if event.label != _REJECTED)
    recording = dataclasses.replace(recording, events=events)
    if n_trials is None:
        return recording
    later = make_runs([recording])[0].cues[n_trials:]
    return recording.crop(0, later[0].onset_s, recording.name) if later else recording


def _cues_only(lender: Subject, n_trials: int | None) -> list[Recording]:
    (run,) = make_runs([as_in_the_papers(recording, n_trials) for recording in lender.load()])
    not_rest = Event(0.0, run.recording.duration_s, _UNLABELLED)  # else the time between the cues would be
    return [dataclasses.replace(run.recording, events=(not_rest, *run.cues, *run.bad))]


def _check(recording: Recording, data_set: DataSet, name: str) -> None:
    labels = {event.label for event in recording.events}
    # IV 1's true labels leave a second unlabelled at each change, and come with rest.
    lacks_labels = not labels or _WITHHELD in labels or (_UNLABELLED in labels and "rest" not in labels)
    if lacks_labels and data_set.label_file:
        raise InputError(
            f"The classes of the test trials in {recording.name} are withheld. Put the competition's file of true "
            f"labels, {data_set.label_file.format(name)}, beside it or in a folder true_labels there."
        )
    classes = sorted({cue.label for cue in make_runs([recording])[0].cues})
    if len(classes) != data_set.n_classes:
        raise InputError(
            f"{recording.name} has the classes {', '.join(classes) or 'none'}, so it is not of {data_set.name}, "
            f"which has {data_set.n_classes}."
        )
