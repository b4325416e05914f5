"""Running every pipeline on every person, on local cores or a Dask cluster, keeping each result as it comes."""

from __future__ import annotations

import contextlib
import hashlib
import json
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from joblib import Parallel, delayed

import mubridge_export
import mubridge_train
from mubridge_edge import __file__ as edge_file
from mubridge_edge.errors import InputError
from mubridge_export.files import write_atomically
from mubridge_train.benchmark.people import Subject
from mubridge_train.benchmark.pipelines import Pipeline, score_person
from mubridge_train.pipeline.settings import TrainSettings
from mubridge_train.pools.pool import Pool
from mubridge_train.progress import shown

Row = dict[str, Any]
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
    """A row for each person and pipeline; a string is one of `PEERS`. Rows already in ``folder`` are not run again,
    unless the data, the settings or mubridge's code have changed."""
    settings, store, code = settings or TrainSettings(), Path(folder, "scores"), _code_stamp()
    store.mkdir(parents=True, exist_ok=True)

    def file_of(subject: Subject, pipeline: Pipeline | str) -> Path:
        pooled = [person.stamp for person in people] if _uses_pool(pipeline) else None
        key = repr([code, subject.name, subject.stamp, str(pipeline), settings, self_paced, pooled])
        return store / f"{hashlib.sha256(key.encode()).hexdigest()[:24]}.json"

    tasks = {(subject.name, str(pipeline)): (subject, pipeline) for subject in people for pipeline in pipelines}
    rows = {key: row for key, task in tasks.items() if (row := _stored(file_of(*task)))}
    waiting, pool = [task for key, task in tasks.items() if key not in rows], None
    if any(_uses_pool(pipeline) for _, pipeline in waiting):
        pool = Pool.from_people({p.name: p.load for p in people}, settings.events, settings.cue_s, progress)
    if scheduler is None:
        calls = (delayed(score_person)(*t, settings, pool if _uses_pool(t[1]) else None, self_paced) for t in waiting)
        results = Parallel(jobs, return_as="generator_unordered", batch_size=1)(calls)
    else:
        results = _on_cluster(scheduler, waiting, settings, pool, self_paced)
    for row in shown(results, "benchmark", progress, len(waiting)):
        rows[key := (row["subject"], row["pipeline"])] = row
        if "error" not in row:  # its cause may have been put right by the next run
            write_atomically(file_of(*tasks[key]), json.dumps(row).encode())
    return [rows[key] for key in tasks]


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
    """Dask takes a tuple that holds a function for a call to make."""

    def __init__(self, task: Task) -> None:
        self.task = task


def _score_task(sealed: _Sealed, settings: TrainSettings, pool: Pool | None, self_paced: bool) -> Row:
    return score_person(*sealed.task, settings, pool, self_paced)


def _uses_pool(pipeline: Pipeline | str) -> bool:
    return isinstance(pipeline, Pipeline) and pipeline.help is not None


def _stored(file: Path) -> Row | None:
    with contextlib.suppress(OSError, ValueError):
        return json.loads(file.read_bytes())
    return None


def _code_stamp() -> str:
    """Someone who edits a decoder and runs again must not be shown the old decoder's scores."""
    packages = [Path(file).parent for file in (mubridge_train.__file__, mubridge_export.__file__, edge_file)]
    sources = [file.read_bytes() for package in packages for file in sorted(package.rglob("*.py"))]
    return hashlib.sha256(b"".join(sources)).hexdigest()
