"""A whole training: score by leaving one run out, choose the threshold, then fit on everything."""

from __future__ import annotations

import dataclasses
import os
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from threadpoolctl import threadpool_limits

from mubridge_edge.boards import IDLE, NO_BOARD
from mubridge_edge.errors import InputError
from mubridge_edge.files import write_atomically
from mubridge_edge.metadata import Metadata, split_model
from mubridge_edge.model import Model
from mubridge_export.stream import amend
from mubridge_train.checks import MIN_TRIALS
from mubridge_train.fitting import Fit, fit_runs
from mubridge_train.leanings import leanings
from mubridge_train.pool import Pool
from mubridge_train.readers.objects import as_recordings
from mubridge_train.recording import Recording
from mubridge_train.registry import DEFAULT_DECODER, make_decoder, offer
from mubridge_train.runs import Run, classes_of, default_events, make_runs, split_blocks
from mubridge_train.scoring import Stream, score, stream_run
from mubridge_train.selecting import ChannelChooser
from mubridge_train.settings import TrainSettings
from mubridge_train.thresholds import at_threshold, choose_threshold, threshold_curve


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

    def save(self, path: str | os.PathLike[str]) -> None:
        write_atomically(path, self.content)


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
        runs = make_runs(recordings, settings.events, settings.cue_s)
        self.classes = classes_of(runs, MIN_TRIALS + 2)
        self.warnings = [f"{r.name}: {text}" for r in recordings for text in r.warnings]
        self.runs = self._splittable([run for run in runs if run.trials])
        self.chooser = ChannelChooser(self.runs, settings, self.template, pool, reuse)
        self.warnings += self.chooser.warnings
        self.warnings += [f"{run.recording.name} has no cues and was not used." for run in runs if not run.trials]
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
                self._fits[tuple(runs)] = fit_runs(runs, channels, self.chooser.board, self.template, self.settings)
        return self._fits[tuple(runs)]

    def held_out(self, runs: Sequence[Run]) -> list[Stream]:
        """Each run through a file that was selected, tuned and fitted on the others."""
        return [stream_run(Model(self.fit([r for r in runs if r is not run]).content), run) for run in runs]

    def train(self, runs: Sequence[Run] | None = None) -> Trained:
        runs = list(runs or self.runs)
        held_out = self.held_out(self._splittable(runs))
        fit = self.fit(runs)
        curve = threshold_curve(held_out, fit.controller)
        controller = at_threshold(fit.controller, choose_threshold(curve, self.settings.false_per_minute))
        events = {k: v for r in self.recordings for k, v in (self.settings.events or default_events(r)).items()}
        content = amend(
            fit.content,
            controller=controller,
            events=events,
            scores=score(held_out, controller),
            selection=self.chooser.record(),
            provenance=split_model(fit.content, "The model")[0].provenance | self._provenance(fit, held_out),
        )
        return Trained(content, fit, runs, held_out, curve)

    def _splittable(self, runs: Sequence[Run]) -> list[Run]:
        """The runs, if any one can be left out; else their blocks."""
        for parts in (list(runs), [block for run in runs for block in split_blocks(run)]):
            others = [[t.label for other in parts if other is not part for t in other.trials] for part in parts]
            if all(labels.count(name) >= MIN_TRIALS for labels in others for name in self.classes):
                return parts
        raise InputError(
            f"Too few trials to hold any out: each class needs {MIN_TRIALS} outside every run or third of a run. "
            "Record another run with all classes mixed."
        )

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
