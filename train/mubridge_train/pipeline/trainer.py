"""A whole training: score by leaving one run out, choose the threshold, then fit on everything."""

from __future__ import annotations

import dataclasses
import os
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from mubridge_edge.board.specs import NO_BOARD
from mubridge_edge.control.controller import IDLE
from mubridge_edge.control.metadata import Metadata, split_model
from mubridge_edge.control.model import Model
from mubridge_edge.errors import InputError
from mubridge_export.model_files import replace_model
from mubridge_export.stream import amend
from mubridge_train.checks import MIN_TRIALS
from mubridge_train.pipeline.channel_choice import ChannelChooser
from mubridge_train.pipeline.cued_fit import Fit, fit_runs
from mubridge_train.pipeline.settings import TrainSettings
from mubridge_train.pipeline.thresholds import NEVER, at_threshold, choose_threshold, lowest_threshold, threshold_curve
from mubridge_train.pipeline.uncued_fit import fit_uncued
from mubridge_train.pools.pool import Pool
from mubridge_train.recordings.cross_checks import refuse_copies, spelling_warnings
from mubridge_train.recordings.readers.objects import as_recordings
from mubridge_train.recordings.recording import Recording
from mubridge_train.recordings.runs import Run, classes_of, default_events, make_runs, splittable
from mubridge_train.registry import DEFAULT_DECODER, make_decoder, offer
from mubridge_train.scores.metrics import Stream, score, stream_run, trial_scores
from mubridge_train.scores.reliance import leanings


@dataclass(frozen=True, eq=False)
class Trained:
    """A model file, and the evidence for it. ``held_out`` come from files that never saw those runs."""

    content: bytes
    fit: Fit
    runs: list[Run]
    held_out: list[Stream]
    curve: list[dict[str, Any]]

    @property
    def metadata(self) -> Metadata:
        return split_model(self.content, "The model")[0]

    def save(self, path: str | os.PathLike[str]) -> Path | None:
        """Write the model file. Returns where a model that was there has been kept, as `replace_model` does."""
        return replace_model(path, self.content)


class Trainer:
    """Fits any subset of one person's runs. Each subset is fitted once, which nested validation profits from."""

    def __init__(
        self,
        recordings: Sequence[Recording],
        settings: TrainSettings,
        pool: Pool | None = None,
        reuse: Mapping[str, Any] | None = None,
    ) -> None:
        members = pool.members(recordings) if pool else []
        pool = pool and pool.without(members)
        self.settings, self.recordings, self.pool = settings, recordings, pool
        self.decoder_name = settings.model or DEFAULT_DECODER
        self.template = make_decoder(self.decoder_name, **settings.model_options)
        runs = make_runs(recordings, None if settings.no_cues else settings.events, settings.cue_s)
        refuse_copies(recordings)
        self.warnings = [f"{r.name}: {text}" for r in recordings for text in r.warnings]
        self.warnings += spelling_warnings(recordings, settings.events)
        self.uncued = settings.no_cues or (pool is not None and not any(run.cues for run in runs))
        if self.uncued:
            self.runs, self.classes = [Run(run.recording, (), tuple(run.bad)) for run in runs], self._pool_classes()
        else:
            self.classes = classes_of(runs, MIN_TRIALS + 2)
            self.runs = splittable([run for run in runs if run.trials], self.classes)
            self.warnings += [f"{run.recording.name} has no cues and was not used." for run in runs if not run.trials]
        self.chooser = ChannelChooser(self.runs, settings, self.template, pool, reuse)
        self.warnings += self.chooser.warnings
        offer(
            self.template, rate_hz=self.chooser.board.rate_hz, seed=settings.seed, pool=pool, progress=settings.progress
        )
        self.warnings += [f"{name} is the person being trained, and was left out of the pool." for name in members]
        if pool and not any(getattr(user, "pool", None) for user in (self.template, self.chooser.selector)):
            raise InputError(
                f"Neither --model {self.decoder_name} nor --select {self.chooser.name} uses a pool. Drop --pool."
            )
        self.selection_s = 0.0
        self._fits: dict[tuple[Run, ...], Fit] = {}

    def fit(self, runs: Sequence[Run]) -> Fit:
        if tuple(runs) not in self._fits:
            with threadpool_limits(1, "blas"):  # the matrices are small, and threads only get in each other's way
                started = time.perf_counter()
                channels = self.chooser.choose(runs)
                self.selection_s = time.perf_counter() - started
                if self.uncued:
                    self._fits[tuple(runs)] = fit_uncued(runs, channels, self.chooser.board, self.template)
                else:
                    self._fits[tuple(runs)] = fit_runs(runs, channels, self.chooser.board, self.template, self.settings)
        return self._fits[tuple(runs)]

    def held_out(self, runs: Sequence[Run]) -> list[Stream]:
        """Each run through a file that was selected, tuned and fitted on the others."""
        return [stream_run(Model(self.fit([r for r in runs if r is not run]).content), run) for run in runs]

    def train(self, runs: Sequence[Run] | None = None) -> Trained:
        runs = list(runs or self.runs)
        held_out = [] if self.uncued else self.held_out(splittable(runs, self.classes))
        fit, budget = self.fit(runs), self.settings.false_per_minute
        if self.uncued:  # the signal counts as rest; any imagery in it only makes the hand quieter
            curve = threshold_curve([stream_run(Model(fit.content), run) for run in runs], fit.controller)
            threshold = lowest_threshold(curve, budget / 2)  # the model was recentred on this very signal
        else:
            curve = threshold_curve(held_out, fit.controller)
            # A model that guesses would spend the budget on twitches.
            threshold = choose_threshold(curve, budget) if trial_scores(held_out)["better_than_chance"] else NEVER
        controller = at_threshold(fit.controller, threshold)
        events = {k: v for r in self.recordings for k, v in (self.settings.events or default_events(r)).items()}
        content = amend(
            fit.content,
            controller=controller,
            events={} if self.uncued else events,
            scores=score(held_out, controller) if held_out else {},
            selection=self.chooser.record(),
            provenance=split_model(fit.content, "The model")[0].provenance | self._provenance(fit, held_out),
        )
        return Trained(content, fit, runs, held_out, curve)

    def _pool_classes(self) -> list[str]:
        if self.pool is None or not hasattr(self.template, "fit_unlabelled"):
            raise InputError("Training without cues needs --pool and the default decoder.")
        if self.settings.select not in (None, "static") or self.settings.fusion:
            raise InputError("Without cues nothing can be searched or tuned. Drop --select and --fusion.")
        return list(self.pool.classes)

    def _provenance(self, fit: Fit, held_out: Sequence[Stream]) -> dict[str, Any]:
        warnings = list(self.warnings)
        if IDLE not in self.classes:
            warnings.append(
                "The recordings have no rest, so the model has no idle class and is not fit to drive a hand."
            )
        if self.chooser.board is NO_BOARD:
            warnings.append(f"No board has {len(fit.channels)} inputs: this model can be evaluated but not run.")
        plain = (str, int, float, tuple, type(None))
        return {
            "decoder": self.decoder_name,
            "options": {k: v for k, v in fit.decoder.get_params(deep=False).items() if isinstance(v, plain)},
            "bands": [[band.low_hz, band.high_hz, band.order] for band in fit.decoder.bands()],
            "selector": self.chooser.name,
            "pool": len(self.pool.people) if self.pool else 0,
            "pool_fingerprints": [mark for person in self.pool.people for mark in person.fingerprints]
            if self.pool
            else [],
            "int8": getattr(fit.decoder, "int8_report_", None),
            "seed": self.settings.seed,
            "false_per_minute_budget": self.settings.false_per_minute,
            "default_events": self.settings.events is None,
            "recordings": [{"name": r.name, "fingerprint": r.fingerprint} for r in self.recordings],
            "held_out": [stream.run.recording.name for stream in held_out],
            "simulated": any(recording.simulated for recording in self.recordings),
            "warnings": warnings,
        }


def train(
    recordings: Any,
    settings: TrainSettings | None = None,
    pool: Pool | None = None,
    reuse: Metadata | None = None,
) -> Trained:
    """Train on one person's runs: `Recording`s, MNE ``Raw`` or ``Epochs`` objects, or paths.

    ``reuse`` is an earlier model whose channel search is taken over.
    """
    if reuse is not None and not reuse.selection.get("searches"):
        raise InputError("--reuse needs a model that was trained with --select.")
    trainer = Trainer(as_recordings(recordings), settings or TrainSettings(), pool, reuse.selection if reuse else None)
    trained = trainer.train()
    shares, warnings = leanings(Model(trained.content), trained.runs)
    provenance = trained.metadata.provenance
    provenance |= {"reliance": shares, "warnings": provenance["warnings"] + warnings}
    return dataclasses.replace(trained, content=amend(trained.content, provenance=provenance))
