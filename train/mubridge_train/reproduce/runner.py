"""Running a paper's methods on the people of a folder.

Each result is stored as it comes, so that an interrupted run can resume.
"""

from __future__ import annotations

import dataclasses
import fnmatch
import functools
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from joblib import Parallel, delayed

from mubridge_edge.errors import InputError
from mubridge_train.benchmark.options import check_options, describe_options, with_own_options
from mubridge_train.benchmark.people import Subject
from mubridge_train.benchmark.protocols import Protocol, Unit, find_protocol
from mubridge_train.benchmark.store import Store
from mubridge_train.pipeline.settings import TrainSettings
from mubridge_train.progress import shown
from mubridge_train.reproduce.fetching import fetch
from mubridge_train.reproduce.finding import find_lenders, find_person, make_pool, recordings_in
from mubridge_train.reproduce.papers import PAPERS
from mubridge_train.reproduce.scoring import Job, Score, choose_on_pool, score_job
from mubridge_train.reproduce.tables import Experiment, Method, Paper

_LISTED = 4  # files in a message

_Note = Callable[[str], None]
_Work = tuple[list[object], Callable[[], Callable[[], Score]]]  # what a result depends on, and what prepares its call


@dataclass(frozen=True)
class Request:
    """The flags of ``mubridge reproduce``. The defaults give the paper's whole table, as the paper made it.

    Parameters
    ----------
    subjects : sequence of str, optional
        Score only these people. The others are still borrowed from.
    methods : sequence of str, optional
        Run only these methods. The letter case does not matter, and ``*`` stands for any text.
    model_options, select_options : mapping
        Parameters that go over the paper's, in the decoders and the selectors that have them.
    n_trials : int, optional
        Use only the first so many trials of each recording.
    protocol : str, optional
        One of ``mubridge_train.benchmark.PROTOCOLS`` other than ``runs``, in place of the paper's.
    seed : int
        For everything that is random.
    moabb : bool
        First download what MOABB has of the paper's data into the folder.
    """

    subjects: Sequence[str] | None = None
    methods: Sequence[str] | None = None
    model_options: Mapping[str, Any] = field(default_factory=dict)
    select_options: Mapping[str, Any] = field(default_factory=dict)
    n_trials: int | None = None
    protocol: str | None = None
    seed: int = 0
    moabb: bool = False


@dataclass(frozen=True)
class Outcome:
    """Our scores for one of a paper's data sets.

    Parameters
    ----------
    experiment : Experiment
        With only the methods that were asked for.
    people : list of str
        Those who were scored.
    protocols : list of Protocol
        The paper's or the one that was asked for and, if that leaks, one that does not.
    scores : dict of (str, str, str) to Score
        By method, protocol and person.
    changes : dict of str to str
        For each method, what is not as in the paper because of the request; empty if nothing is.
    """

    experiment: Experiment
    people: list[str]
    protocols: list[Protocol]
    scores: dict[tuple[str, str, str], Score]
    changes: dict[str, str]


@dataclass(frozen=True)
class Reproduction:
    """A paper, and what we got.

    Parameters
    ----------
    paper : Paper
        With its published figures.
    outcomes : list of Outcome
        One for each of its data sets that the folder has.
    notes : list of str
        On people and files that are missing, or differ from the published ones.
    """

    paper: Paper
    outcomes: list[Outcome]
    notes: list[str]


def run_reproduction(
    paper: str,
    folder: str | os.PathLike[str],
    out: str | os.PathLike[str],
    request: Request | None = None,
    *,
    jobs: int = -1,
    progress: bool = False,
    on_note: Callable[[str], None] | None = None,
) -> Reproduction:
    """Score a paper's methods, with its values and its protocol.

    Parameters
    ----------
    paper : {"A", "B", "C", "D4", "D6", "E"}
        One of `PAPERS`.
    folder : path-like
        Has the paper's data set under the published names, in any subfolders.
    out : path-like
        Scores are stored in its ``scores`` folder. Those already there are not run again, unless the
        data, the request or mubridge's code have changed.
    request : Request, optional
        To do less, or otherwise.
    jobs : int, default -1
        Local processes; -1 is one for each core.
    progress : bool, default False
        Show progress bars.
    on_note : callable, optional
        Gets each note on missing people and files, before the long work starts.

    Returns
    -------
    Reproduction
        A score that failed has an ``error``.

    Raises
    ------
    InputError
        If the request names what the paper does not have, or nobody in the folder can be scored.
    ModuleNotFoundError
        If a network is asked for without the ``cnn`` extra, or MOABB without its own.
    """
    if paper not in PAPERS:
        raise InputError(f"The paper must be one of {', '.join(PAPERS)}; got {paper!r}.")
    request = request or Request()
    experiments = _asked_for(PAPERS[paper], request)
    notes: list[str] = []

    def note(text: str) -> None:
        notes.append(text)
        if on_note:
            on_note(text)

    if request.moabb:
        _fetch(experiments, request, Path(folder), note)
    files = recordings_in(Path(folder))
    cohorts = _cohorts(experiments, request, Path(folder), files, note)
    workshop = _Workshop(Store(Path(out)), jobs, progress)
    outcomes = [workshop.run(experiment, people, files, request) for experiment, people in cohorts]
    return Reproduction(PAPERS[paper], outcomes, notes)


def _asked_for(paper: Paper, request: Request) -> list[Experiment]:
    """Check the request, and narrow the experiments to it."""
    people = list(dict.fromkeys(name for experiment in paper.experiments for name in experiment.data_set.people))
    for name in request.subjects or ():
        if name not in people:
            raise InputError(f"--subjects names {name}, but paper {paper.name} has {', '.join(people)}.")
    offered = list(dict.fromkeys(method.name for experiment in paper.experiments for method in experiment.methods))
    wanted = set()
    for pattern in request.methods or ["*"]:
        matches = [name for name in offered if fnmatch.fnmatchcase(name.lower(), pattern.lower())]
        if not matches:
            raise InputError(f"--methods names {pattern}, but paper {paper.name} has {', '.join(offered)}.")
        wanted.update(matches)
    if request.protocol and find_protocol(request.protocol).unit is Unit.RUN:
        raise InputError("To leave one run out, use `mubridge benchmark --preset paper`.")
    if request.n_trials is not None and request.n_trials < 1:
        raise InputError(f"--trials must be at least 1; got {request.n_trials}.")

    experiments = [
        dataclasses.replace(experiment, methods=tuple(own for own in experiment.methods if own.name in wanted))
        for experiment in paper.experiments
        if _people(experiment, request)
    ]
    settings = [method.settings for experiment in experiments for method in experiment.methods]
    options = TrainSettings(model_options=request.model_options, select_options=request.select_options)
    check_options(options, (str(own.model) for own in settings), (own.select for own in settings if own.select))
    return experiments


def _people(experiment: Experiment, request: Request) -> list[str]:
    return [name for name in experiment.data_set.people if not request.subjects or name in request.subjects]


def _needs_pool(method: Method) -> bool:
    return method.selects_on_pool or method.borrows


def _fetch(experiments: Sequence[Experiment], request: Request, folder: Path, note: _Note) -> None:
    lacking = [experiment.data_set.name for experiment in experiments if not experiment.data_set.moabb]
    if len(lacking) == len(experiments):
        raise InputError(
            f"MOABB does not have {lacking[0]}. Download it from the competition's site, and drop --moabb."
        )
    for name in lacking:
        note(f"MOABB does not have {name}.")
    for experiment in experiments:
        if experiment.data_set.moabb:
            everybody = any(map(_needs_pool, experiment.methods))
            fetch(
                experiment.data_set, experiment.data_set.people if everybody else _people(experiment, request), folder
            )


def _cohorts(
    experiments: Sequence[Experiment], request: Request, folder: Path, files: dict[str, Path], note: _Note
) -> list[tuple[Experiment, list[Subject]]]:
    """The people who can be scored, for each experiment that has any."""
    cohorts = []
    problems = []
    for experiment in experiments:
        data_set = experiment.data_set
        names = _people(experiment, request)
        absent = [name for name in names if not any(stem.format(name) in files for stem in data_set.stems)]
        if absent == names:
            expected = " and ".join(stem.format(names[0]) for stem in data_set.stems)
            problems.append(f"{folder} has no recording of {data_set.name}, such as {expected}.")
        elif absent:
            problems.append(f"{folder} lacks {', '.join(absent)} of {data_set.name}.")
        people = []
        for name in (name for name in names if name not in absent):
            try:
                subject, differences = find_person(data_set, name, files)
            except InputError as error:
                problems.append(f"{name} is left out. {error}")
            else:
                people.append(subject)
                problems += differences
        if people:
            cohorts.append((experiment, people))
            problems += _pool_notes(experiment, files)
    if not cohorts:
        listed = sorted(file.name for file in files.values())
        more = ", ..." if len(listed) > _LISTED else ""
        contents = f"The folder has {', '.join(listed[:_LISTED])}{more}." if listed else "It has no recordings at all."
        raise InputError(f"Nobody can be scored. {' '.join(problems[:_LISTED])} {contents}")
    for problem in problems:
        note(problem)
    return cohorts


def _pool_notes(experiment: Experiment, files: dict[str, Path]) -> list[str]:
    n_others = len(find_lenders(experiment.data_set, files)) - 1
    n_published = len(experiment.data_set.people) - 1
    if n_others == n_published or not any(map(_needs_pool, experiment.methods)):
        return []
    return [f"Methods that learn from other people have only {n_others} of them here; the paper has {n_published}."]


def _with_request(method: Method, request: Request, experiment: Experiment) -> tuple[Method, str]:
    """The method with the user's options over the paper's, and what that changes."""
    paper = method.settings
    own = with_own_options(
        TrainSettings(
            paper.model, paper.select, model_options=request.model_options, select_options=request.select_options
        )
    )
    settings = dataclasses.replace(
        paper,
        keep=own.select_options.get("keep", paper.keep),
        model_options={**paper.model_options, **own.model_options},
        select_options={**paper.select_options, **own.select_options},
        seed=request.seed,
    )
    changes = describe_options(own).split()
    if request.n_trials is not None:
        changes.append(f"trials={request.n_trials}")
    if request.protocol not in (None, experiment.protocol):
        changes.append(f"protocol={request.protocol}")
    on_pool = method.selects_on_pool and own.select_options.get("on_pool", True)
    return dataclasses.replace(method, settings=settings, selects_on_pool=on_pool), " ".join(changes)


@dataclass(frozen=True)
class _Workshop:
    store: Store
    jobs: int
    progress: bool

    def run(self, experiment: Experiment, people: list[Subject], files: dict[str, Path], request: Request) -> Outcome:
        protocols = [find_protocol(request.protocol or experiment.protocol)]
        if protocols[0].leak_free:
            protocols.append(find_protocol(protocols[0].leak_free))
        jobs = []
        changes = {}
        for published in experiment.methods:
            method, changes[published.name] = _with_request(published, request, experiment)
            if self.progress and self.jobs == 1:  # the bars of several processes would overwrite each other
                method = dataclasses.replace(method, settings=dataclasses.replace(method.settings, progress=True))
            for protocol in protocols:
                jobs += [Job(experiment, method, protocol, person, request.n_trials) for person in people]

        scores = self._scores(jobs, find_lenders(experiment.data_set, files), request.n_trials)
        keys = [(job.method.name, job.protocol.name, job.subject.name) for job in jobs]
        names = [person.name for person in people]
        return Outcome(experiment, names, protocols, dict(zip(keys, scores, strict=True)), changes)

    def _scores(self, jobs: Sequence[Job], lenders: Sequence[Subject], n_trials: int | None) -> list[Score]:
        pool = functools.cache(lambda: make_pool(lenders, n_trials, self.progress))  # not read if all is stored
        stamps = [lender.stamp for lender in lenders]

        def choosing(job: Job) -> _Work:
            # The methods that differ only in their transfer share one search, as they do in the thesis.
            options = {name: value for name, value in job.method.settings.model_options.items() if name != "transfer"}
            settings = dataclasses.replace(job.method.settings, model_options=options, progress=False)
            inputs: list[object] = ["channels", job.subject.name, settings, n_trials, stamps]
            return inputs, lambda: functools.partial(choose_on_pool, job, pool())

        def scoring(job: Job, channels: list[str] | None) -> _Work:
            settings = dataclasses.replace(job.method.settings, progress=False)
            spans = (job.experiment.trained_s, job.experiment.scored_s, job.experiment.with_idle)
            borrowed = stamps if job.method.borrows else None
            inputs: list[object] = [job.subject.stamp, settings, job.protocol.name, spans, n_trials, channels, borrowed]
            return inputs, lambda: functools.partial(score_job, job, pool() if job.method.borrows else None, channels)

        searches = {number: choosing(job) for number, job in enumerate(jobs) if job.method.selects_on_pool}
        chosen = self._done(searches, "channels on the other people")
        failed = {number: choice for number, choice in chosen.items() if "error" in choice}
        fits = {
            number: scoring(job, chosen[number]["channels"] if number in chosen else None)
            for number, job in enumerate(jobs)
            if number not in failed
        }
        scores = failed | self._done(fits, jobs[0].experiment.data_set.name)
        return [scores[number] for number in range(len(jobs))]

    def _done(self, work: Mapping[int, _Work], title: str) -> dict[int, Score]:
        """Each result from the store, or else computed and stored. Equal work is done once."""
        distinct = {repr(inputs): (inputs, prepare) for inputs, prepare in work.values()}
        results = {key: self.store.read(inputs) for key, (inputs, _) in distinct.items()}
        calls = [delayed(_keyed)(key, distinct[key][1]()) for key, result in results.items() if not result]
        finished = Parallel(self.jobs, return_as="generator_unordered", batch_size=1)(calls) if calls else ()
        for key, result in shown(finished, title, self.progress, len(calls)):
            results[key] = result
            if "error" not in result:  # its cause may have been put right by the next run
                self.store.write(distinct[key][0], result)
        return {number: results[repr(inputs)] for number, (inputs, _) in work.items()}


def _keyed(key: str, call: Callable[[], Score]) -> tuple[str, Score]:
    return key, call()
