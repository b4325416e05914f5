"""Running every pipeline on every person, on local cores or on a Dask cluster.

Each result is stored as it comes, so that an interrupted benchmark can resume.
"""

from __future__ import annotations

import itertools
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from joblib import Parallel, delayed

from mubridge_edge.errors import InputError
from mubridge_train.benchmark.options import check_options
from mubridge_train.benchmark.people import Subject
from mubridge_train.benchmark.pipelines import Pipeline, score_person, settings_for
from mubridge_train.benchmark.protocols import DEFAULT_PROTOCOL, Protocol, Unit, find_protocol
from mubridge_train.benchmark.rows import Row
from mubridge_train.benchmark.store import Store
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
    protocol: str = DEFAULT_PROTOCOL,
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
        the data, the settings, the protocol or mubridge's code have changed.
    settings : TrainSettings, optional
        For everything that a `Pipeline` does not set. An option goes to the decoders or selectors
        that have it.
    self_paced : bool, default True
        Also choose thresholds and count commands, which takes more fits.
    jobs : int, default -1
        Local processes; -1 is one for each core.
    scheduler : str, optional
        The address of a Dask scheduler to use instead. Its workers must see the same files.
    progress : bool, default False
        Show progress bars.
    protocol : str, default "runs"
        How each person's data is split: one of `PROTOCOLS`. By default each run is left out in turn.

    Returns
    -------
    list of Row
        For each person in turn, one for each pipeline. A row that failed has an ``error``.

    Raises
    ------
    InputError
        If no pipeline has one of the options, a pipeline does not suit the protocol, or no scheduler
        answers at that address.
    """
    settings = settings or TrainSettings()
    _check([pipeline for pipeline in pipelines if isinstance(pipeline, Pipeline)], settings, find_protocol(protocol))
    store = Store(Path(folder))

    def inputs(task: Task) -> list[object]:
        subject, pipeline = task
        cohort = [person.stamp for person in people] if _uses_pool(pipeline) else None
        own = settings_for(pipeline, settings)
        return [subject.name, subject.stamp, str(pipeline), own, self_paced, protocol, cohort]

    tasks: dict[tuple[str, str], Task] = {}
    for subject, pipeline in itertools.product(people, pipelines):
        tasks[subject.name, str(pipeline)] = (subject, pipeline)

    rows = {}
    waiting = []
    for key, task in tasks.items():
        stored = store.read(inputs(task))
        if stored:
            rows[key] = stored
        else:
            waiting.append(task)

    pool = None
    if any(_uses_pool(pipeline) for _, pipeline in waiting):
        loaders = {person.name: person.load for person in people}
        pool = Pool.from_people(loaders, settings.events, settings.cue_s, progress)
    if scheduler is None:
        results = _on_cores(jobs, waiting, settings, pool, self_paced, protocol)
    else:
        results = _on_cluster(scheduler, waiting, settings, pool, self_paced, protocol)
    for row in shown(results, "benchmark", progress, len(waiting)):
        key = (row["subject"], row["pipeline"])
        rows[key] = row
        if "error" not in row:  # its cause may have been put right by the next run
            store.write(inputs(tasks[key]), row)
    return [rows[key] for key in tasks]


def _check(ours: Sequence[Pipeline], settings: TrainSettings, protocol: Protocol) -> None:
    """Refuse before any work what would fail, or be ignored, for every person."""
    if not ours:
        return
    check_options(settings, (pipeline.model for pipeline in ours), (pipeline.select for pipeline in ours))
    has_uncued = any(pipeline.help == "uncued" for pipeline in ours)
    if has_uncued and not protocol.plays_runs:
        raise InputError(f"+uncued needs unbroken signal, which the protocol {protocol.name} does not leave.")
    if settings.fusion and protocol.unit is Unit.WINDOW:
        raise InputError(f"--fusion votes over a trial's windows, but the protocol {protocol.name} scores each alone.")


def _on_cores(
    jobs: int, tasks: Sequence[Task], settings: TrainSettings, pool: Pool | None, self_paced: bool, protocol: str
) -> Iterator[Row]:
    # The pool is copied for each call, so only the pipelines that use it get it.
    score = delayed(score_person)
    calls = (
        score(subject, pipeline, settings, pool if _uses_pool(pipeline) else None, self_paced, protocol)
        for subject, pipeline in tasks
    )
    return Parallel(jobs, return_as="generator_unordered", batch_size=1)(calls)


def _on_cluster(
    address: str, tasks: Sequence[Task], settings: TrainSettings, pool: Pool | None, self_paced: bool, protocol: str
) -> Iterator[Row]:
    from distributed import Client, as_completed

    try:
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address}. Start one with `dask scheduler`.") from error
    with client:
        shared = client.scatter([pool], broadcast=True, hash=False)[0] if pool else None
        futures = [
            client.submit(_score_task, _Sealed(task), settings, shared, self_paced, protocol, pure=False)
            for task in tasks
        ]
        for future in as_completed(futures, loop=client.loop):
            yield future.result()


class _Sealed:
    """Hides a task from Dask, which mistakes a tuple that holds a function for a call to make."""

    def __init__(self, task: Task) -> None:
        self.task = task


def _score_task(sealed: _Sealed, settings: TrainSettings, pool: Pool | None, self_paced: bool, protocol: str) -> Row:
    return score_person(*sealed.task, settings, pool, self_paced, protocol)


def _uses_pool(pipeline: Pipeline | str) -> bool:
    return isinstance(pipeline, Pipeline) and pipeline.help is not None
