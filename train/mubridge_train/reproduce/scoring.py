"""One method of a paper on one person, under one protocol."""

from __future__ import annotations

import dataclasses
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypedDict, cast

from threadpoolctl import threadpool_limits

from mubridge_edge.control.records import TrialScores
from mubridge_edge.errors import InputError
from mubridge_export.errors import first_line
from mubridge_train.benchmark.estimators import Trials, choose_channels, classify
from mubridge_train.benchmark.folds import answer_scores, score_folds
from mubridge_train.benchmark.people import Subject
from mubridge_train.benchmark.protocols import Protocol, Unit
from mubridge_train.benchmark.sessions import split_as_competition
from mubridge_train.benchmark.windows import score_windows
from mubridge_train.pipeline.settings import TrainSettings
from mubridge_train.pools.pool import Pool
from mubridge_train.recordings.recording import Recording
from mubridge_train.recordings.runs import Run, make_runs
from mubridge_train.registry import make_selector
from mubridge_train.reproduce.finding import as_in_the_papers
from mubridge_train.reproduce.tables import Experiment, Method


class Score(TypedDict, total=False):
    """What came of one `Job`. One that failed has only ``error``.

    Attributes
    ----------
    accuracy : float
        The share of test trials, or of test windows, that were right.
    kappa : float or None
        Cohen's kappa.
    n_trials : int
        How many trials or windows were scored.
    channels : list of str
        Those that were chosen on the other people, for a method that does so.
    seconds : float
        How long it took.
    error : str
        Why it could not be done.
    """

    accuracy: float
    kappa: float | None
    n_trials: int
    channels: list[str]
    seconds: float
    error: str


@dataclass(frozen=True)
class Job:
    """One cell of a table.

    Parameters
    ----------
    experiment : Experiment
        The table.
    method : Method
        Its line, with the user's options in its settings.
    protocol : Protocol
        How the person's data is split.
    subject : Subject
        The person.
    n_trials : int or None
        If given, only so many trials of each recording are used.
    """

    experiment: Experiment
    method: Method
    protocol: Protocol
    subject: Subject
    n_trials: int | None


def choose_on_pool(job: Job, pool: Pool) -> Score:
    """Choose a method's channels on the other people. Nothing of the person is read.

    Parameters
    ----------
    job : Job
        Names the selector, and the person to leave out.
    pool : Pool
        Everybody.

    Returns
    -------
    Score
        With ``channels``, or else ``error``.
    """
    settings = job.method.settings
    try:
        if not make_selector(str(settings.select)).uses_pool:
            raise InputError(f"The selector {settings.select} cannot choose on other people.")
        others = _others(job, pool)
        with threadpool_limits(1):
            # A selector must be given epochs even if it has a pool, so it gets somebody else's.
            trials = Trials.cut(others.people[0].runs(), others.channels, job.experiment.data_set.rate_hz)
            return Score(channels=choose_channels(trials, settings, others))
    except ValueError as error:
        return Score(error=first_line(error))


def score_job(job: Job, pool: Pool | None, channels: Sequence[str] | None) -> Score:
    """Fit and score, on one core.

    Parameters
    ----------
    job : Job
        What to score.
    pool : Pool or None
        Everybody, for a method that borrows. The person is taken out of it.
    channels : sequence of str or None
        From `choose_on_pool`, in place of the method's selector.

    Returns
    -------
    Score
        A job that cannot be done gets an ``error``, instead of stopping the others.
    """
    started = time.perf_counter()
    settings = job.method.settings
    if channels:
        settings = dataclasses.replace(settings, select=None, channels=channels)
    try:
        with threadpool_limits(1):
            scores = _scores(job, settings, _others(job, pool) if pool else None)
    except ValueError as error:  # our errors of input are these, as scikit-learn's are
        return Score(error=first_line(error))
    score = Score(accuracy=cast(float, scores["trial_accuracy"]), kappa=scores["kappa"], n_trials=scores["n_trials"])
    if channels:
        score["channels"] = list(channels)
    score["seconds"] = round(time.perf_counter() - started, 1)
    return score


def _others(job: Job, pool: Pool) -> Pool:
    if all(person.name == job.subject.name for person in pool.people):
        raise InputError(
            f"It learns from the other people of the data set, and the folder has only {job.subject.name}."
        )
    return pool.without([job.subject.name])


def _scores(job: Job, settings: TrainSettings, pool: Pool | None) -> TrialScores:
    experiment = job.experiment
    rate_hz = experiment.data_set.rate_hz
    recordings = job.subject.load()
    channels = settings.channels or recordings[0].channels

    def runs_of(some: Sequence[Recording]) -> list[Run]:
        return make_runs([as_in_the_papers(recording, job.n_trials) for recording in some])

    def trials_of(some: Sequence[Recording], end_s: float) -> Trials:
        return Trials.cut(runs_of(some), channels, rate_hz, experiment.with_idle).until(end_s)

    if job.protocol.unit is Unit.WINDOW:
        if settings.fusion:
            raise InputError(f"A vote needs whole trials, but the protocol {job.protocol.name} scores single windows.")
        return score_windows(runs_of(recordings), channels, rate_hz, experiment.with_idle, settings, pool, job.protocol)
    if job.protocol.unit is Unit.TRIAL:
        return score_folds(trials_of(recordings, experiment.trained_s), settings, pool, job.protocol)
    training, evaluation = split_as_competition(recordings, job.subject.files)
    test = trials_of(evaluation, experiment.scored_s)
    return answer_scores(test.labels, classify(trials_of(training, experiment.trained_s), test, settings, pool))
