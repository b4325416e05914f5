"""Running every pipeline on every person, on local cores or on a Dask cluster.

Each result is stored as it comes, so that an interrupted benchmark can resume.
"""

from __future__ import annotations

import hashlib
import itertools
import json
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from joblib import Parallel, delayed

import mubridge_edge
import mubridge_export
import mubridge_train
from mubridge_edge.errors import InputError
from mubridge_export.files import write_atomically
from mubridge_train.benchmark.people import Subject
from mubridge_train.benchmark.pipelines import Pipeline, score_person
from mubridge_train.benchmark.rows import Row
from mubridge_train.pipeline.settings import TrainSettings
from mubridge_train.pools.pool import Pool
from mubridge_train.progress import shown

Task = tuple[Subject, Pipeline | str]


def run_benchmark(
    people: Sequence[Subject],
    pipelines: Sequence[Pipeline | str],
    folder: str | os.PathLike[str],
    settings: TrainSettings | None = None,
    *,
    self_paced: bool = True,
    jobs: int = -1,
    scheduler: str | None = None,
    progress: bool = False,
) -> list[Row]:
    """Score every pipeline on every person.

    Parameters
    ----------
    people : sequence of Subject
        From `people_in_folder` or `people_in_moabb`.
    pipelines : sequence of Pipeline or str
        A string is the name of one of `PEERS`.
    folder : path-like
        Rows are stored in its ``scores`` folder. Those already there are not run again, unless
        the data, the settings or mubridge's code have changed.
    settings : TrainSettings, optional
        For everything that a `Pipeline` does not set.
    self_paced : bool, default True
        Also choose thresholds and count commands, which takes more fits.
    jobs : int, default -1
        Local processes; -1 is one for each core.
    scheduler : str, optional
        The address of a Dask scheduler to use instead. Its workers must see the same files.
    progress : bool, default False
        Show progress bars.

    Returns
    -------
    list of Row
        For each person in turn, one for each pipeline. A row that failed has an ``error``.

    Raises
    ------
    InputError
        If no scheduler answers at that address.
    """
    settings = settings or TrainSettings()
    store = _Store(Path(folder, "scores"), people, settings, self_paced)
    tasks: dict[tuple[str, str], Task] = {}
    for subject, pipeline in itertools.product(people, pipelines):
        tasks[subject.name, str(pipeline)] = (subject, pipeline)

    rows = {}
    waiting = []
    for key, task in tasks.items():
        stored = store.read(task)
        if stored:
            rows[key] = stored
        else:
            waiting.append(task)

    pool = None
    if any(_uses_pool(pipeline) for _, pipeline in waiting):
        loaders = {person.name: person.load for person in people}
        pool = Pool.from_people(loaders, settings.events, settings.cue_s, progress)
    if scheduler is None:
        results = _on_cores(jobs, waiting, settings, pool, self_paced)
    else:
        results = _on_cluster(scheduler, waiting, settings, pool, self_paced)
    for row in shown(results, "benchmark", progress, len(waiting)):
        key = (row["subject"], row["pipeline"])
        rows[key] = row
        if "error" not in row:  # its cause may have been put right by the next run
            store.write(tasks[key], row)
    return [rows[key] for key in tasks]


class _Store:
    """A JSON file for each finished row, named by a hash of all that the row depends on."""

    def __init__(self, folder: Path, people: Sequence[Subject], settings: TrainSettings, self_paced: bool) -> None:
        self._folder = folder
        self._cohort_stamps = [person.stamp for person in people]
        self._settings = settings
        self._self_paced = self_paced
        self._code_stamp = _code_stamp()
        folder.mkdir(parents=True, exist_ok=True)

    def read(self, task: Task) -> Row | None:
        try:
            return json.loads(self._file(task).read_bytes())
        except (OSError, ValueError):
            return None

    def write(self, task: Task, row: Row) -> None:
        write_atomically(self._file(task), json.dumps(row).encode())

    def _file(self, task: Task) -> Path:
        subject, pipeline = task
        inputs = [
            self._code_stamp,
            subject.name,
            subject.stamp,
            str(pipeline),
            self._settings,
            self._self_paced,
            self._cohort_stamps if _uses_pool(pipeline) else None,
        ]
        digest = hashlib.sha256(repr(inputs).encode()).hexdigest()
        return self._folder / f"{digest[:24]}.json"


def _on_cores(
    jobs: int, tasks: Sequence[Task], settings: TrainSettings, pool: Pool | None, self_paced: bool
) -> Iterator[Row]:
    # The pool is copied for each call, so only the pipelines that use it get it.
    score = delayed(score_person)
    calls = (
        score(subject, pipeline, settings, pool if _uses_pool(pipeline) else None, self_paced)
        for subject, pipeline in tasks
    )
    return Parallel(jobs, return_as="generator_unordered", batch_size=1)(calls)


def _on_cluster(
    address: str, tasks: Sequence[Task], settings: TrainSettings, pool: Pool | None, self_paced: bool
) -> Iterator[Row]:
    from distributed import Client, as_completed

    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address}. Start one with `dask scheduler`.") from error
    with client:
        shared = client.scatter([pool], broadcast=True, hash=False)[0] if pool else None
        futures = [
            client.submit(_score_task, _Sealed(task), settings, shared, self_paced, pure=False) for task in tasks
        ]
        for future in as_completed(futures, loop=client.loop):
            yield future.result()


class _Sealed:
    """Hides a task from Dask, which mistakes a tuple that holds a function for a call to make."""

    def __init__(self, task: Task) -> None:
        self.task = task


def _score_task(sealed: _Sealed, settings: TrainSettings, pool: Pool | None, self_paced: bool) -> Row:
    return score_person(*sealed.task, settings, pool, self_paced)


def _uses_pool(pipeline: Pipeline | str) -> bool:
    return isinstance(pipeline, Pipeline) and pipeline.help is not None


def _code_stamp() -> str:
    """Someone who edits a decoder and runs again must not be shown the old decoder's scores."""
    digest = hashlib.sha256()
    for package in (mubridge_train, mubridge_export, mubridge_edge):
        folder = Path(package.__path__[0])
        # The stubs count too, since they decide what each package's names refer to.
        for file in sorted([*folder.rglob("*.py"), *folder.rglob("*.pyi")]):
            digest.update(file.read_bytes())
    return digest.hexdigest()
