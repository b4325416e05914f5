"""What is compared, and its score on one person."""

from __future__ import annotations

import dataclasses
import re
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from threadpoolctl import threadpool_limits

from mubridge_edge.board.electrodes import channels_in_common
from mubridge_edge.board.specs import board_for
from mubridge_edge.control.controller import GRASP
from mubridge_edge.control.model import Model
from mubridge_edge.control.records import SelfPacedScores, TrialScores
from mubridge_edge.errors import InputError
from mubridge_export.errors import first_line
from mubridge_train.benchmark.estimators import Trials
from mubridge_train.benchmark.folds import score_folds
from mubridge_train.benchmark.options import describe_options, with_own_options
from mubridge_train.benchmark.peers import peer_score, peer_scores_within_runs
from mubridge_train.benchmark.people import Subject
from mubridge_train.benchmark.protocols import DEFAULT_PROTOCOL, Protocol, Unit, find_protocol
from mubridge_train.benchmark.rows import Row
from mubridge_train.benchmark.sessions import Split, split_as_competition, split_sessions
from mubridge_train.benchmark.windows import score_windows
from mubridge_train.pipeline.cued_fit import has_one_command
from mubridge_train.pipeline.settings import DEFAULT_KEEP, TrainSettings
from mubridge_train.pipeline.trainer import Trainer
from mubridge_train.pipeline.training_set import training_set
from mubridge_train.pools.pool import Pool
from mubridge_train.recordings.copies.finding import without_copies
from mubridge_train.recordings.recording import Recording
from mubridge_train.recordings.runs import Run, make_runs
from mubridge_train.registry import make_decoder, make_selector
from mubridge_train.scores.metrics import confusion_scores, self_paced_scores, trial_scores
from mubridge_train.scores.streams import stream_run

PEERS = {
    "csp-all": "MNE CSP + LDA, all channels",
    "tangent-all": "pyRiemann tangent space, all channels",
    "csp-8": "MNE CSP + LDA, 8 motor channels",
    "tangent-8": "pyRiemann ElectrodeSelection(8) + tangent space",
}
UNCUED_S = 60.0  # how much unlabelled signal an uncued pipeline gets
PACED_COUNTS = ("cues", "hits", "wrong", "false_activations", "rest_minutes")

_PAIR = re.compile(r"(?P<select>\w+):(?P<model>\w+)(?:@(?P<keep>[1-9]\d{0,3}))?(?:\+(?P<help>pool|uncued))?")

_USUAL_WINDOW_S = 2.0  # so that the peers get the same parts as our decoders


@dataclass(frozen=True)
class Pipeline:
    """A channel selector and a decoder to score together. `str` gives the form that `parse` reads.

    Parameters
    ----------
    select, model : str
        The names of the selector and the decoder, as in `TrainSettings`.
    keep : int, default 8
        How many channels to keep.
    help : {None, "pool", "uncued"}, default None
        With ``pool``, the rest of the cohort is a pool to borrow from. With ``uncued``, the model
        has that pool and, of the person, only one minute of another run without its labels.
    """

    select: str
    model: str
    keep: int = DEFAULT_KEEP
    help: str | None = None

    @classmethod
    def parse(cls, text: str, select_options: Mapping[str, Any] | None = None) -> Pipeline:
        """Read a pipeline as the command line gives it.

        Parameters
        ----------
        text : str
            ``SELECT:MODEL[@KEEP][+pool or +uncued]``, such as ``ga:csp@4``.
        select_options : mapping, optional
            Those that the selector will get. Without ``KEEP``, a scalp ``group`` is kept whole.

        Returns
        -------
        Pipeline

        Raises
        ------
        InputError
            If it has another form, or names no selector or no decoder.
        """
        match = _PAIR.fullmatch(text)
        if not match:
            raise InputError(f"A pair is SELECT:MODEL[@KEEP][+pool or +uncued], such as ga:csp@4; got {text!r}.")
        # A wrong name or a missing extra fails here, and not once for each person.
        options = TrainSettings(model=match["model"], select=match["select"], select_options=select_options or {})
        selector = make_selector(match["select"], **with_own_options(options).select_options)
        keep = int(match["keep"] or selector.natural_size(DEFAULT_KEEP))
        return cls(match["select"], match["model"], keep, match["help"])

    def __str__(self) -> str:
        text = f"{self.select}:{self.model}@{self.keep}"
        return f"{text}+{self.help}" if self.help else text


def settings_for(pipeline: Pipeline | str, settings: TrainSettings) -> TrainSettings:
    """Give one pipeline its part of the settings that all share.

    Parameters
    ----------
    pipeline : Pipeline or str
        One of ours, or the name of one of `PEERS`.
    settings : TrainSettings
        Of the whole benchmark.

    Returns
    -------
    TrainSettings
        With the options that its decoder and selector have. A peer gets only the labels and the seed.
    """
    if isinstance(pipeline, str):
        return TrainSettings(events=settings.events, cue_s=settings.cue_s, seed=settings.seed, switch=settings.switch)
    named = dataclasses.replace(settings, model=pipeline.model, select=pipeline.select, keep=pipeline.keep)
    return with_own_options(named)


def score_person(
    subject: Subject,
    pipeline: Pipeline | str,
    settings: TrainSettings,
    pool: Pool | None,
    self_paced: bool,
    protocol: str = DEFAULT_PROTOCOL,
) -> Row:
    """Score one pipeline on one person, on one core.

    Parameters
    ----------
    subject : Subject
        The person.
    pipeline : Pipeline or str
        One of ours, or the name of one of `PEERS`.
    settings : TrainSettings
        The pipeline replaces its ``model``, ``select`` and ``keep``, and takes the options that it has.
    pool : Pool or None
        The cohort, for a pipeline with ``help``. The person is taken out of it.
    self_paced : bool
        Also choose a threshold and count commands. Peers have no such scores, and nor do protocols
        that deal out trials or windows.
    protocol : str, default "runs"
        One of `PROTOCOLS`. By default each run is left out in turn.

    Returns
    -------
    Row
        A person who cannot be scored gets an ``error``, instead of stopping the cohort.
    """
    splitting = find_protocol(protocol)
    row = Row(subject=subject.name, pipeline=str(pipeline), protocol=protocol, leak=splitting.leak)
    started = time.perf_counter()
    try:
        settings = settings_for(pipeline, settings)
        row["options"] = describe_options(settings)
        with threadpool_limits(1):
            recordings, notes = without_copies(subject.load())
            split = _split(subject, recordings, splitting)
            if isinstance(pipeline, str):
                row = _with_peer_scores(row, split, settings, splitting)
            else:
                others = pool.without([subject.name]) if pool and pipeline.help else None
                if splitting.plays_runs:
                    row = _with_file_scores(row, split, settings, others, pipeline.help == "uncued", self_paced)
                else:
                    row = _with_scores(row, _within_runs(recordings, settings, others, splitting))
    except ValueError as error:  # our errors of input and export are these, as scikit-learn's are
        row["error"] = first_line(error)
        return row
    row["simulated"] = any(recording.simulated for recording in recordings)
    if notes:
        row["note"] = " ".join(notes)
    row["seconds"] = round(time.perf_counter() - started, 1)
    return row


def _split(subject: Subject, recordings: Sequence[Recording], protocol: Protocol) -> Split:
    """Only the protocols of sessions set recordings aside."""
    if protocol.unit is not Unit.SESSION:
        return list(recordings), []
    if protocol.name == "competition":
        return split_as_competition(recordings, subject.files)
    return split_sessions(recordings)


def _labelled(recordings: Sequence[Recording], settings: TrainSettings) -> list[Run]:
    runs = make_runs(recordings, settings.events, settings.cue_s)
    return [run.merged(GRASP) for run in runs] if settings.switch else runs


def _evaluation_runs(split: Split, settings: TrainSettings) -> list[Run]:
    training, evaluation = split
    if not evaluation:
        return []
    runs = _labelled([*training, *evaluation], settings)[len(training) :]
    if not any(run.cues for run in runs):
        raise InputError(f"{evaluation[0].name} has no cue with a class. Is its file of true labels beside it?")
    return runs


def _with_peer_scores(row: Row, split: Split, settings: TrainSettings, protocol: Protocol) -> Row:
    runs = _labelled(split[0], settings)
    if not protocol.plays_runs:
        scores = peer_scores_within_runs(row["pipeline"], runs, protocol, settings.seed)
        return {**row, "accuracy": cast(float, scores["trial_accuracy"]), "n_trials": scores["n_trials"]}
    parts = training_set(runs, _USUAL_WINDOW_S).parts
    right, n_trials = peer_score(row["pipeline"], parts, _evaluation_runs(split, settings))
    return {**row, "accuracy": right / n_trials, "n_trials": n_trials}


def _within_runs(
    recordings: Sequence[Recording], settings: TrainSettings, pool: Pool | None, protocol: Protocol
) -> TrialScores:
    runs = _labelled(recordings, settings)
    channels = list(channels_in_common([recording.channels for recording in recordings]))
    if pool:
        if not (make_decoder(str(settings.model)).uses_pool or make_selector(str(settings.select)).uses_pool):
            raise InputError(f"Neither {settings.model} nor {settings.select} uses a pool. Drop +pool.")
        pool = pool.without(pool.members(recordings))
        pool = pool.merged(GRASP) if settings.switch else pool
        channels = [channel for channel in channels if channel in pool.channels]
    rate_hz = board_for(settings.keep or DEFAULT_KEEP).rate_hz
    with_idle = has_one_command(runs)
    if protocol.unit is Unit.WINDOW:
        return score_windows(runs, channels, rate_hz, with_idle, settings, pool, protocol)
    return score_folds(Trials.cut(runs, channels, rate_hz, with_idle), settings, pool, protocol)


def _with_file_scores(
    row: Row, split: Split, settings: TrainSettings, pool: Pool | None, uncued: bool, self_paced: bool
) -> Row:
    """Selection, fit and threshold see only the training runs, and the score is the exported file's."""
    evaluation = _evaluation_runs(split, settings)
    trainer = Trainer(split[0], settings, pool)
    if evaluation:
        folds = [(trainer.runs, evaluation)]
    else:
        folds = [([other for other in trainer.runs if other is not run], [run]) for run in trainer.runs]

    cued = []
    paced = []
    for training, held_out in folds:
        if uncued:
            content = _train_uncued(trainer, training[0])
        elif self_paced:
            content = trainer.train(training).content
        else:
            content = trainer.fit(training).content  # which spares the fits that choose a threshold
        model = Model(content)
        controller = model.metadata.controller
        streams = [stream_run(model, run) for run in held_out]
        cued.append(trial_scores(streams, controller.vote_step_hops if controller.policy == "vote" else None))
        if self_paced:
            paced.append(self_paced_scores(streams, controller))

    confusion = np.sum([fold["confusion"] for fold in cued], axis=0)
    row = _with_scores(row, confusion_scores(cued[0]["classes"], confusion))
    return _with_totals(row, paced) if paced else row


def _with_scores(row: Row, scores: TrialScores) -> Row:
    if not scores["n_trials"]:
        raise InputError("No trial could be scored.")
    accuracy = cast(float, scores["trial_accuracy"])  # it is None only without trials
    return {**row, "accuracy": accuracy, "n_trials": scores["n_trials"], "kappa": scores["kappa"]}


def _with_totals(row: Row, folds: Sequence[SelfPacedScores]) -> Row:
    return {
        **row,
        "cues": sum(fold["cues"] for fold in folds),
        "hits": sum(fold["hits"] for fold in folds),
        "wrong": sum(fold["wrong"] for fold in folds),
        "false_activations": sum(fold["false_activations"] for fold in folds),
        "rest_minutes": sum(fold["rest_minutes"] for fold in folds),
        "delays_s": [delay for fold in folds for delay in fold["delays_s"]],
    }


def _train_uncued(trainer: Trainer, run: Run) -> bytes:
    minute = run.recording.crop(0, UNCUED_S, run.recording.name)
    unlabelled = dataclasses.replace(minute, events=())
    settings = dataclasses.replace(trainer.settings, no_cues=True)
    return Trainer([unlabelled], settings, trainer.pool).train().content
