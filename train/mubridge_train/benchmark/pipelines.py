"""What is compared, and its score on one person."""

from __future__ import annotations

import dataclasses
import re
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

from threadpoolctl import threadpool_limits

from mubridge_edge.control.controller import GRASP
from mubridge_edge.control.model import Model
from mubridge_edge.control.records import SelfPacedScores
from mubridge_edge.errors import InputError
from mubridge_export.errors import first_line
from mubridge_train.benchmark.peers import peer_score
from mubridge_train.benchmark.people import Subject
from mubridge_train.benchmark.rows import Row
from mubridge_train.pipeline.settings import DEFAULT_KEEP, TrainSettings
from mubridge_train.pipeline.trainer import Trainer
from mubridge_train.pipeline.training_set import training_set
from mubridge_train.pools.pool import Pool
from mubridge_train.recordings.copies.finding import without_copies
from mubridge_train.recordings.recording import Recording
from mubridge_train.recordings.runs import Run, make_runs
from mubridge_train.registry import make_decoder, make_selector
from mubridge_train.scores.metrics import self_paced_scores, trial_scores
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
    def parse(cls, text: str) -> Pipeline:
        """Read a pipeline as the command line gives it.

        Parameters
        ----------
        text : str
            ``SELECT:MODEL[@KEEP][+pool or +uncued]``, such as ``ga:csp@4``.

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
        make_selector(match["select"])
        make_decoder(match["model"])
        keep = int(match["keep"] or DEFAULT_KEEP)
        return cls(match["select"], match["model"], keep, match["help"])

    def __str__(self) -> str:
        text = f"{self.select}:{self.model}@{self.keep}"
        return f"{text}+{self.help}" if self.help else text


def score_person(
    subject: Subject, pipeline: Pipeline | str, settings: TrainSettings, pool: Pool | None, self_paced: bool
) -> Row:
    """Score one pipeline on one person, on one core, leaving each run out in turn.

    Parameters
    ----------
    subject : Subject
        The person.
    pipeline : Pipeline or str
        One of ours, or the name of one of `PEERS`.
    settings : TrainSettings
        The pipeline replaces its ``model``, ``select`` and ``keep``.
    pool : Pool or None
        The cohort, for a pipeline with ``help``. The person is taken out of it.
    self_paced : bool
        Also choose a threshold and count commands. Peers have no such scores.

    Returns
    -------
    Row
        A person who cannot be scored gets an ``error``, instead of stopping the cohort.
    """
    row = Row(subject=subject.name, pipeline=str(pipeline))
    started = time.perf_counter()
    try:
        with threadpool_limits(1):
            recordings, notes = without_copies(subject.load())
            if isinstance(pipeline, str):
                row = _with_peer_scores(row, recordings, settings)
            else:
                chosen = dataclasses.replace(settings, model=pipeline.model, select=pipeline.select, keep=pipeline.keep)
                others = pool.without([subject.name]) if pool and pipeline.help else None
                trainer = Trainer(recordings, chosen, others)
                row = _with_our_scores(row, trainer, pipeline.help == "uncued", self_paced)
    except ValueError as error:  # our errors of input and export are these, as scikit-learn's are
        row["error"] = first_line(error)
        return row
    row["simulated"] = any(recording.simulated for recording in recordings)
    if notes:
        row["note"] = " ".join(notes)
    row["seconds"] = round(time.perf_counter() - started, 1)
    return row


def _with_peer_scores(row: Row, recordings: Sequence[Recording], settings: TrainSettings) -> Row:
    runs = make_runs(recordings, settings.events, settings.cue_s)
    if settings.switch:
        runs = [run.merged(GRASP) for run in runs]
    right, n_trials = peer_score(row["pipeline"], training_set(runs, _USUAL_WINDOW_S).parts)
    return {**row, "accuracy": right / n_trials, "n_trials": n_trials}


def _with_our_scores(row: Row, trainer: Trainer, uncued: bool, self_paced: bool) -> Row:
    """Selection, fit and threshold see only the other runs, and the score is the exported file's."""
    streams = []
    folds = []
    for run in trainer.runs:
        others = [other for other in trainer.runs if other is not run]
        if uncued:
            content = _train_uncued(trainer, others[0])
        elif self_paced:
            content = trainer.train(others).content
        else:
            content = trainer.fit(others).content  # which spares the fits that choose a threshold
        model = Model(content)
        stream = stream_run(model, run)
        streams.append(stream)
        if self_paced:
            folds.append(self_paced_scores([stream], model.metadata.controller))

    trials = trial_scores(streams)
    if not trials["n_trials"]:
        raise InputError("No trial could be scored.")
    accuracy = cast(float, trials["trial_accuracy"])  # it is None only without trials
    row = {**row, "accuracy": accuracy, "n_trials": trials["n_trials"], "kappa": trials["kappa"]}
    return _with_totals(row, folds) if folds else row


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
