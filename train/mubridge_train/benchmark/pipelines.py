"""What is compared, and its score on one person."""

from __future__ import annotations

import dataclasses
import re
import time
from dataclasses import dataclass
from typing import Any

from threadpoolctl import threadpool_limits

from mubridge_edge.control.model import Model
from mubridge_edge.errors import InputError
from mubridge_train.benchmark.peers import peer_score
from mubridge_train.benchmark.people import Subject
from mubridge_train.checks import MIN_TRIALS
from mubridge_train.pipeline.settings import DEFAULT_KEEP, TrainSettings
from mubridge_train.pipeline.trainer import Trainer
from mubridge_train.pools.pool import Pool
from mubridge_train.recordings.runs import Run, classes_of, make_runs, splittable
from mubridge_train.registry import make_decoder, make_selector
from mubridge_train.scores.metrics import self_paced_scores, stream_run, trial_scores

PEERS = {
    "csp-all": "MNE CSP + LDA, all channels",
    "tangent-all": "pyRiemann tangent space, all channels",
    "csp-8": "MNE CSP + LDA, 8 motor channels",
    "tangent-8": "pyRiemann ElectrodeSelection(8) + tangent space",
}
UNCUED_S = 60.0
PACED_COUNTS = ("cues", "hits", "wrong", "false_activations", "rest_minutes")


@dataclass(frozen=True)
class Pipeline:
    """``help`` is ``pool`` for the rest of the cohort as a pool, and ``uncued`` for that pool and one minute of
    another run with its labels removed."""

    select: str
    model: str
    keep: int = DEFAULT_KEEP
    help: str | None = None

    @classmethod
    def parse(cls, text: str) -> Pipeline:
        match = re.fullmatch(r"(\w+):(\w+)(?:@([1-9]\d{0,3}))?(?:\+(pool|uncued))?", text)
        if not match:
            raise InputError(f"A pair is SELECT:MODEL[@KEEP][+pool or +uncued], such as ga:csp@4; got {text!r}.")
        make_selector(match[1]), make_decoder(match[2])  # a wrong name or a missing extra fails now
        return cls(match[1], match[2], int(match[3] or DEFAULT_KEEP), match[4])

    def __str__(self) -> str:
        return f"{self.select}:{self.model}@{self.keep}" + (f"+{self.help}" if self.help else "")


def score_person(
    subject: Subject, pipeline: Pipeline | str, settings: TrainSettings, pool: Pool | None, self_paced: bool
) -> dict[str, Any]:
    """One row of results. A person who cannot be scored gets an ``error`` instead of stopping the cohort."""
    row, started = {"subject": subject.name, "pipeline": str(pipeline)}, time.perf_counter()
    try:
        with threadpool_limits(1):
            recordings = subject.load()
            if isinstance(pipeline, str):
                runs = [run for run in make_runs(recordings, settings.events, settings.cue_s) if run.trials]
                right, trials = peer_score(pipeline, splittable(runs, classes_of(runs, MIN_TRIALS + 2)))
                scores: dict[str, Any] = {"accuracy": right / trials, "n_trials": trials}
            else:
                chosen = dataclasses.replace(settings, model=pipeline.model, select=pipeline.select, keep=pipeline.keep)
                others = pool.without([subject.name]) if pool and pipeline.help else None
                scores = _ours(Trainer(recordings, chosen, others), pipeline.help == "uncued", self_paced)
    except ValueError as error:  # our own errors of input and export are ValueErrors, as scikit-learn's are
        return row | {"error": str(error).splitlines()[0]}
    simulated = any(recording.simulated for recording in recordings)
    return row | scores | {"simulated": simulated, "seconds": round(time.perf_counter() - started, 1)}


def _ours(trainer: Trainer, uncued: bool, self_paced: bool) -> dict[str, Any]:
    """Selection, fit and threshold see only the other runs, and the score comes from the exported file."""
    streams, paced = [], []
    for run in trainer.runs:
        others = [other for other in trainer.runs if other is not run]
        if uncued:
            content = _uncued(trainer, others[0])
        else:
            content = trainer.train(others).content if self_paced else trainer.fit(others).content
        streams.append(stream_run(model := Model(content), run))
        paced += [self_paced_scores(streams[-1:], model.metadata.controller)] if self_paced else []
    trials = trial_scores(streams)
    if not trials["n_trials"]:
        raise InputError("No trial could be scored.")
    scores = {"accuracy": trials["trial_accuracy"], "n_trials": trials["n_trials"], "kappa": trials["kappa"]}
    if paced:
        scores |= {key: sum(fold[key] for fold in paced) for key in PACED_COUNTS}
        scores["delays_s"] = [delay for fold in paced for delay in fold["delays_s"]]
    return scores


def _uncued(trainer: Trainer, run: Run) -> bytes:
    minute = dataclasses.replace(run.recording.crop(0, UNCUED_S, run.recording.name), events=())
    return Trainer([minute], dataclasses.replace(trainer.settings, no_cues=True), trainer.pool).train().content
