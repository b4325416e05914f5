"""The people of a cohort, from a folder or from MOABB. Each loads on demand, in whichever process needs them."""

from __future__ import annotations

import dataclasses
import difflib
import functools
import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from mubridge_edge.errors import InputError
from mubridge_train.recordings.people import find_people
from mubridge_train.recordings.readers.events import table_beside
from mubridge_train.recordings.readers.files import read_recordings
from mubridge_train.recordings.readers.objects import as_recordings
from mubridge_train.recordings.readers.options import ReadOptions
from mubridge_train.recordings.recording import Recording


class Subject(NamedTuple):
    name: str
    load: Callable[[], Sequence[Recording]]
    stamp: str
    """Changes when the data does, so that a stored result is not taken for a new one."""


def people_in_folder(folder: str | os.PathLike[str], options: ReadOptions | None = None) -> list[Subject]:
    people = []
    for name, found in find_people(Path(folder)).items():
        files = [file.resolve() for file in found]
        # Side files share the stem: a BrainVision header's signal and markers, or EEGLAB's .fdt.
        sources = sorted({side for file in files for side in file.parent.iterdir() if side.stem == file.stem})
        sources += filter(None, (table_beside(file, kind) for file in files for kind in ("events", "channels")))
        stamp = repr([options, *((file.name, file.stat().st_size, file.stat().st_mtime_ns) for file in sources)])
        people.append(Subject(name, functools.partial(read_recordings, files, options), stamp))
    return people


def people_in_moabb(name: str) -> list[Subject]:
    """``name`` is a class of `moabb.datasets`, such as ``BNCI2014_001``. MOABB downloads what it lacks."""
    from moabb import datasets

    kinds = {k: v for k, v in vars(datasets).items() if isinstance(v, type)} | {
        "FakeDataset": datasets.fake.FakeDataset
    }
    if name not in kinds:
        close = ", ".join(difflib.get_close_matches(name, kinds, 3, 0.3)) or "BNCI2014_001"
        raise InputError(f"MOABB has no data set {name!r}. Closest: {close}.")
    # By default the fake trials overlap.
    dataset = kinds[name](
        **({"seed": 0, "n_sessions": 1, "n_runs": 2, "duration": 360} if name == "FakeDataset" else {})
    )
    if dataset.paradigm != "imagery":
        raise InputError(f"{name} is a {dataset.paradigm} data set, not motor imagery.")
    return [Subject(str(n), functools.partial(_load_moabb, dataset, n), f"{name} {n}") for n in dataset.subject_list]


def _load_moabb(dataset: Any, subject: int) -> list[Recording]:
    try:
        sessions = dataset.get_data([subject])[subject]
    except OSError as error:
        raise InputError(f"MOABB cannot fetch {dataset.code}: {str(error)[:160]}. It needs a network.") from error
    simulated = type(dataset).__name__ == "FakeDataset"
    return [
        dataclasses.replace(as_recordings(raw)[0], name=f"sub-{subject} {session} {run}", simulated=simulated)
        for session, runs in sessions.items()
        for run, raw in runs.items()
    ]
