"""The people of a cohort, from a folder or from MOABB.

Each person's recordings load on demand, in whichever process needs them.
"""

from __future__ import annotations

import dataclasses
import difflib
import functools
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from mubridge_edge.errors import InputError
from mubridge_train.recordings.people import find_people
from mubridge_train.recordings.readers.events import table_beside
from mubridge_train.recordings.readers.files import read_recordings
from mubridge_train.recordings.readers.objects import as_recordings
from mubridge_train.recordings.readers.options import ReadOptions
from mubridge_train.recordings.recording import Recording

if TYPE_CHECKING:
    from moabb.datasets.base import BaseDataset

_FAKE = "FakeDataset"
# With MOABB's own defaults, the fake trials overlap.
_FAKE_OPTIONS = {"seed": 0, "n_sessions": 1, "n_runs": 2, "duration": 360}


class Subject(NamedTuple):
    """One person of a cohort.

    Attributes
    ----------
    name : str
        Distinct within the cohort.
    load : callable
        Returns the person's recordings. It is sent to other processes.
    stamp : str
        Changes when the data does, so that a stored result is not taken for a new one.
    files : tuple of Path
        What ``load`` reads, if the person came from a folder.
    """

    name: str
    load: Callable[[], Sequence[Recording]]
    stamp: str
    files: tuple[Path, ...] = ()


def people_in_folder(folder: str | os.PathLike[str], options: ReadOptions | None = None) -> list[Subject]:
    """List the people who have recordings in a folder. No signal is read yet.

    Parameters
    ----------
    folder : path-like
        Its recordings are grouped by `find_people`.
    options : ReadOptions, optional
        How to read them.

    Returns
    -------
    list of Subject
        Stamped with the options, and with each file's name, size and time.
    """
    return [person_in_files(name, files, options) for name, files in find_people(Path(folder)).items()]


def person_in_files(name: str, files: Sequence[Path], options: ReadOptions | None = None) -> Subject:
    """Describe one person by their files. No signal is read yet.

    Parameters
    ----------
    name : str
        What to call them.
    files : sequence of Path
        Their recordings.
    options : ReadOptions, optional
        How to read them.

    Returns
    -------
    Subject
    """
    files = [file.resolve() for file in files]
    stamp = repr([options, *map(_file_stamp, _sources(files))])
    return Subject(name, functools.partial(read_recordings, files, options), stamp, tuple(files))


def people_in_moabb(name: str) -> list[Subject]:
    """List the people of a MOABB data set. MOABB downloads what it lacks when one is loaded.

    Parameters
    ----------
    name : str
        A class of `moabb.datasets`, such as ``BNCI2014_001``.

    Returns
    -------
    list of Subject
        Named by their numbers.

    Raises
    ------
    InputError
        If there is no such data set, or it is not of motor imagery.
    """
    from moabb import datasets

    kinds = {key: value for key, value in vars(datasets).items() if isinstance(value, type)}
    kinds[_FAKE] = datasets.fake.FakeDataset
    if name not in kinds:
        close = ", ".join(difflib.get_close_matches(name, kinds, 3, 0.3)) or "BNCI2014_001"
        raise InputError(f"MOABB has no data set {name!r}. Closest: {close}.")
    options = _FAKE_OPTIONS if name == _FAKE else {}
    dataset = kinds[name](**options)
    if dataset.paradigm != "imagery":
        raise InputError(f"{name} is a {dataset.paradigm} data set, not motor imagery.")
    return [
        Subject(str(number), functools.partial(_load_moabb, dataset, number), f"{name} {number}")
        for number in dataset.subject_list
    ]


def _sources(files: Sequence[Path]) -> list[Path]:
    """Every file that reading these recordings may open."""
    # Side files share the stem: a BrainVision header's signal and markers, or EEGLAB's .fdt.
    same_stem: set[Path] = set()
    for file in files:
        same_stem.update(side for side in file.parent.iterdir() if side.stem == file.stem)
    tables = [table_beside(file, kind) for file in files for kind in ("events", "channels")]
    return sorted(same_stem) + [table for table in tables if table] + _label_files(files)


def _label_files(files: Sequence[Path]) -> list[Path]:
    """The competitions' label files that may be these recordings', wherever a reader looks for them."""
    found: set[Path] = set()
    for file in files:
        stem = file.stem.removesuffix("_1000Hz")
        names = (f"{stem}.mat", f"{stem}_1000Hz_true_y.mat", f"true_labels_{stem.rpartition('_')[2]}.mat")
        for parent in (file.parent, file.parent.parent):
            folders = (parent, *parent.glob("true_labels*"))
            found.update(folder / name for folder in folders for name in names if (folder / name).is_file())
    return sorted(found - set(files))


def _file_stamp(file: Path) -> tuple[str, int, int]:
    status = file.stat()
    return file.name, status.st_size, status.st_mtime_ns


def _load_moabb(dataset: BaseDataset, subject: int) -> list[Recording]:
    try:
        sessions = dataset.get_data([subject])[subject]
    except OSError as error:
        raise InputError(f"MOABB cannot fetch {dataset.code}: {str(error)[:160]}. It needs a network.") from error
    simulated = type(dataset).__name__ == _FAKE
    recordings = []
    for session, runs in sessions.items():
        for run, raw in runs.items():
            name = f"sub-{subject} {session} {run}"
            recording = as_recordings(raw)[0]
            recordings.append(dataclasses.replace(recording, name=name, simulated=simulated))
    return recordings
