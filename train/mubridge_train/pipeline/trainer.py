"""A whole training: score by leaving one run out, choose the threshold, then fit on everything."""

from __future__ import annotations

import dataclasses
import functools
import os
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from mubridge_edge.board.specs import NO_BOARD
from mubridge_edge.control.controller import GRASP, IDLE, ControllerSettings
from mubridge_edge.control.metadata import Metadata, split_model
from mubridge_edge.control.model import Model
from mubridge_edge.control.records import Provenance, RecordingMark, Scores, SelectionRecord, no_scores
from mubridge_edge.errors import InputError
from mubridge_export.model_files import replace_model
from mubridge_export.stream import amend
from mubridge_train.decoders.context import DecoderContext
from mubridge_train.decoders.fusion import WINDOW_S
from mubridge_train.pipeline.certainty import doubts
from mubridge_train.pipeline.channel_choice import ChannelChooser
from mubridge_train.pipeline.cued_fit import fit_runs
from mubridge_train.pipeline.fit import Fit
from mubridge_train.pipeline.settings import TrainSettings
from mubridge_train.pipeline.thresholds import (
    NEVER,
    CurvePoint,
    at_threshold,
    choose_threshold,
    lowest_threshold,
    stored_curve,
    threshold_curve,
)
from mubridge_train.pipeline.training_set import training_set
from mubridge_train.pipeline.uncued_fit import fit_uncued
from mubridge_train.pools.pool import Pool
from mubridge_train.recordings.copies.finding import without_copies
from mubridge_train.recordings.copies.sketches import sketch
from mubridge_train.recordings.cross_checks import spelling_warnings
from mubridge_train.recordings.labels.meanings import read_labels
from mubridge_train.recordings.people import several_people_warnings
from mubridge_train.recordings.readers.objects import as_recordings
from mubridge_train.recordings.recording import Recording
from mubridge_train.recordings.runs import Run, default_events, label_run, make_runs
from mubridge_train.recordings.splitting import splittable
from mubridge_train.registry import DEFAULT_DECODER, make_decoder, with_preset
from mubridge_train.scores.metrics import score, trial_scores
from mubridge_train.scores.reliance import leanings
from mubridge_train.scores.streams import Stream, stream_run
from mubridge_train.scores.switch import as_switch
from mubridge_train.scores.unbroken_rest import stream_rest

_JSON_TYPES = (str, int, float, tuple, type(None))


@dataclass(frozen=True, eq=False)
class Trained:
    """A model file, and the evidence for it.

    Attributes
    ----------
    content : bytes
        The model file.
    fit : Fit
        The decoder behind it.
    runs : list of Run
        What it was fitted on.
    held_out : list of Stream
        Each run through a file that never saw it. Empty after a training without cues.
    curve : list of CurvePoint
        The self-paced scores at each threshold that was tried.
    """

    content: bytes
    fit: Fit
    runs: list[Run]
    held_out: list[Stream]
    curve: list[CurvePoint]

    @property
    def metadata(self) -> Metadata:
        """The file's channels, classes, scores and origin."""
        return _metadata_of(self.content)

    def save(self, path: str | os.PathLike[str]) -> Path | None:
        """Write the model file. A model that is already there is kept under another name.

        Parameters
        ----------
        path : str or path
            Such as ``hand.onnx``.

        Returns
        -------
        Path or None
            Where the earlier model now is, if there was one.
        """
        return replace_model(path, self.content)


def train(
    recordings: Any,
    settings: TrainSettings | None = None,
    pool: Pool | None = None,
    reuse: Metadata | None = None,
    on_labelled: Callable[[list[Run]], None] | None = None,
    on_warning: Callable[[str], None] | None = None,
) -> Trained:
    """Train a model on one person's runs.

    Each run is scored by a model whose channels and weights come from the others. Those scores choose the
    threshold, and the final model is fitted on all the runs.

    Parameters
    ----------
    recordings : Recording, mne.io.Raw, mne.Epochs or path, or a sequence of them
        One for each run. A lone run is cut into three blocks. Of copies of one recording, one is used.
    settings : TrainSettings, optional
        By default the ``guided`` decoder on eight channels that ``riemann`` chooses.
    pool : Pool, optional
        Other people's data. The person being trained is taken out of it.
    reuse : Metadata, optional
        An earlier model of the same recordings, whose channel search is taken over.
    on_labelled : callable, optional
        Gets the list of `Run` as soon as the labels have been read, before anything is fitted.
    on_warning : callable, optional
        Gets each warning as soon as it is known, so also those of a training that then fails.

    Returns
    -------
    Trained
        Call its ``save`` to write the file.

    Raises
    ------
    InputError
        If the recordings or the settings cannot give a model. The message says what to change.
    """
    stored = None
    if reuse is not None:
        stored = reuse.selection
        if not stored.get("searches"):
            raise InputError("--reuse needs a model that was trained with --select.")
    trainer = Trainer(as_recordings(recordings), settings or TrainSettings(), pool, stored, on_labelled, on_warning)
    trained = trainer.train()
    shares, warnings = leanings(Model(trained.content), trained.runs)
    selection = trained.metadata.selection
    with threadpool_limits(1, "blas"):
        certainty = trainer.chooser.certainty(trained.runs, [stream.run for stream in trained.held_out])
    if certainty:
        selection["certainty"] = certainty
        warnings += doubts(certainty, trainer.chooser.name)
    trainer.warn(warnings)
    provenance = trained.metadata.provenance
    provenance["reliance"] = shares
    provenance["warnings"] += warnings
    return dataclasses.replace(trained, content=amend(trained.content, provenance=provenance, selection=selection))


class Trainer:
    """Fits any subset of one person's runs. Each subset is fitted once, which nested validation profits from.

    Parameters
    ----------
    recordings : sequence of Recording
        One for each run.
    settings : TrainSettings
        What to train.
    pool : Pool, optional
        Other people's data. The person being trained is taken out of it.
    reuse : SelectionRecord, optional
        An earlier model's channel search, to take over.
    on_labelled : callable, optional
        Gets the list of `Run` as soon as the labels have been read, before anything is fitted.
    on_warning : callable, optional
        Gets each warning as soon as it is known, so also those of a training that then fails.

    Attributes
    ----------
    runs : list of Run
        The labelled recordings, or their blocks if no whole one can be left out.
    classes : list of str
        In sorted order.
    template : Decoder
        Unfitted. Each fit takes a copy.
    chooser : ChannelChooser
        Gives each fit its channels.
    uncued : bool
        Whether the model comes from the pool alone, recentred on the signal.
    warnings : list of str
        About the recordings and the channels.
    selection_s : float
        How long the latest choice of channels took.
    """

    def __init__(
        self,
        recordings: Sequence[Recording],
        settings: TrainSettings,
        pool: Pool | None = None,
        reuse: SelectionRecord | None = None,
        on_labelled: Callable[[list[Run]], None] | None = None,
        on_warning: Callable[[str], None] | None = None,
    ) -> None:
        self.settings = settings
        self.selection_s = 0.0
        self.warnings: list[str] = []
        self._on_warning = on_warning
        self._fits: dict[tuple[Run, ...], Fit] = {}
        self._merged: list[str] = []
        self.decoder_name = settings.model or DEFAULT_DECODER
        self.template = make_decoder(self.decoder_name, **with_preset(settings.model_options, settings.preset))

        self.recordings = self._checked(recordings)
        self.pool = self._without_this_person(pool, recordings) if pool else None
        runs = self._label()
        if on_labelled:
            on_labelled(runs)
        has_cues = any(run.cues for run in runs)
        self.uncued = settings.no_cues or (self.pool is not None and not has_cues)
        if self.uncued:
            self.classes = self._pool_classes()
            self.runs = [Run(run.recording, (), tuple(run.bad)) for run in runs]
            whole = self.runs
        else:
            self.runs, self.classes, warnings = training_set(runs, self._window_s())
            self.warn(warnings)
            whole = [run for run in runs if run.trials]

        self.chooser = ChannelChooser(whole, settings, self.template, self.pool, reuse)
        self.warn(self.chooser.warnings)
        if self.chooser.board is NO_BOARD:
            self.warn([f"No board has {self.chooser.keep} inputs: this model can be evaluated but not run."])
        context = DecoderContext(
            rate_hz=self.chooser.board.rate_hz, seed=settings.seed, pool=self.pool, progress=settings.progress
        )
        self.template.set_context(context)
        self._check_pool_is_used()

    def warn(self, warnings: Iterable[str]) -> None:
        """Keep warnings for the model's provenance, and pass them on.

        Parameters
        ----------
        warnings : iterable of str
            Sentences for the user. One that was given before is dropped.
        """
        for text in warnings:
            if text not in self.warnings:
                self.warnings.append(text)
                if self._on_warning:
                    self._on_warning(text)

    def fit(self, runs: Sequence[Run]) -> Fit:
        """Choose channels and fit a decoder.

        Parameters
        ----------
        runs : sequence of Run
            The only ones that it sees.

        Returns
        -------
        Fit
            The same object each time for the same runs.
        """
        key = tuple(runs)
        if key not in self._fits:
            with threadpool_limits(1, "blas"):  # the matrices are small, and threads only get in each other's way
                self._fits[key] = self._fit_anew(runs)
        return self._fits[key]

    def held_out(self, runs: Sequence[Run]) -> list[Stream]:
        """Play each run through a file that was selected, tuned and fitted on the others.

        Parameters
        ----------
        runs : sequence of Run
            At least two.

        Returns
        -------
        list of Stream
            One for each run.
        """
        return [stream_run(self._model_without(run, runs), run) for run in runs]

    def train(self, runs: Sequence[Run] | None = None) -> Trained:
        """Score by leaving one run out, choose the threshold, and fit on everything.

        Parameters
        ----------
        runs : sequence of Run, optional
            By default all of them.

        Returns
        -------
        Trained
            The finished file.
        """
        runs = list(runs or self.runs)
        parts = [] if self.uncued else splittable(runs, self.classes)
        held_out = self.held_out(parts)
        rests = self._unbroken_rests(held_out, parts)
        fit = self.fit(runs)
        # Without cues the signal counts as rest; any imagery in it only makes the hand quieter.
        streams = held_out or [stream_run(Model(fit.content), run) for run in runs]
        curve = threshold_curve(streams, fit.controller, rests)
        controller = self._controller(fit.controller, curve, held_out)
        is_of_use = held_out and trial_scores(held_out)["better_than_chance"]
        content = amend(
            fit.content,
            controller=controller,
            events=self._events(),
            scores=self._scores(held_out, rests, controller) if held_out else no_scores(),
            curve=stored_curve(curve) if is_of_use else [],
            selection=self.chooser.record(),
            provenance=_metadata_of(fit.content).provenance | self._provenance(fit, held_out),
        )
        return Trained(content, fit, runs, held_out, curve)

    def _checked(self, recordings: Sequence[Recording]) -> list[Recording]:
        """One of each set of copies."""
        distinct, notes = without_copies(recordings)
        self.warn(f"{recording.name}: {text}" for recording in distinct for text in recording.warnings)
        self.warn(notes)
        self.warn(several_people_warnings(distinct))
        self.warn(spelling_warnings(distinct, self.settings.events))
        return distinct

    def _without_this_person(self, pool: Pool, recordings: Sequence[Recording]) -> Pool:
        self.warn(pool.notes)
        names = pool.members(recordings)
        self.warn(f"{name} is the person being trained, and was left out of the pool." for name in names)
        if not self.settings.switch:
            return pool.without(names)
        self._merged = [name for name in pool.classes if name != IDLE]  # until the person's own cues are read
        return pool.without(names).merged(GRASP)

    def _label(self) -> list[Run]:
        if self.settings.no_cues:  # only the bad stretches matter, so a doubt about the labels does not
            return [label_run(recording, read_labels(recording)) for recording in self.recordings]
        runs = make_runs(self.recordings, self.settings.events, self.settings.cue_s)
        self.warn(f"{run.recording.name}: {text}" for run in runs for text in run.notes)
        if not self.settings.switch:
            return runs
        self._merged = sorted({cue.label for run in runs for cue in run.cues}) or self._merged
        return [run.merged(GRASP) for run in runs]

    def _window_s(self) -> float:
        """The longest window that the decoder may end up with."""
        if self.settings.fusion == "fixed":
            return self.settings.model_options.get("window_s", WINDOW_S)
        return self.template.window_s

    @functools.cached_property
    def _marks(self) -> list[RecordingMark]:
        return [
            RecordingMark(name=own.name, fingerprint=own.fingerprint, sketch=sketch(own)) for own in self.recordings
        ]

    def _fit_anew(self, runs: Sequence[Run]) -> Fit:
        started = time.perf_counter()
        channels = self.chooser.choose(runs)
        self.selection_s = time.perf_counter() - started
        if self.uncued:
            return fit_uncued(runs, channels, self.chooser.board, self.template)
        return fit_runs(runs, channels, self.chooser.board, self.template, self.settings)

    def _model_without(self, run: Run, runs: Sequence[Run]) -> Model:
        return Model(self.fit([other for other in runs if other is not run]).content, self_test=False)

    def _unbroken_rests(self, held_out: Sequence[Stream], parts: Sequence[Run]) -> list[Stream]:
        """Only a model that remembers can tell unbroken rest from the pauses that it is spliced from."""
        models = [self._model_without(run, parts) for run in parts]
        return [stream_rest(model, own) for model, own in zip(models, held_out, strict=True) if model.metadata.adapts]

    def _controller(
        self, settings: ControllerSettings, curve: Sequence[CurvePoint], held_out: Sequence[Stream]
    ) -> ControllerSettings:
        budget = self.settings.false_per_minute
        if self.uncued:  # the model was recentred on this very signal, so new signal will fire more
            return at_threshold(settings, lowest_threshold(curve, budget / 2))
        if not trial_scores(held_out)["better_than_chance"]:  # its commands would be twitches
            return at_threshold(settings, NEVER)
        return at_threshold(settings, choose_threshold(curve, budget))

    def _scores(self, held_out: Sequence[Stream], rests: Sequence[Stream], controller: ControllerSettings) -> Scores:
        scores = score(held_out, controller)
        if IDLE in self.classes and len(self.classes) > 2:
            merged = list(map(as_switch, held_out))
            curve = threshold_curve(merged, controller, list(map(as_switch, rests)))
            scores["switch"] = score(merged, self._controller(controller, curve, merged))
        return scores

    def _events(self) -> dict[str, str]:
        """The class of each label, for `evaluate` to read other recordings alike."""
        events: dict[str, str] = {}
        if not self.uncued:
            for recording in self.recordings:
                events.update(self.settings.events or default_events(recording))
        return {label: GRASP if name in self._merged else name for label, name in events.items()}

    def _pool_classes(self) -> list[str]:
        if self.pool is None or not self.template.trains_without_cues:
            raise InputError("Training without cues needs --pool and the default decoder.")
        if self.settings.select not in (None, "static") or self.settings.fusion:
            raise InputError("Without cues nothing can be searched or tuned. Drop --select and --fusion.")
        return list(self.pool.classes)

    def _check_pool_is_used(self) -> None:
        selector = self.chooser.selector
        is_used = self.template.uses_pool or (selector is not None and selector.uses_pool and selector.on_pool)
        if self.pool and not is_used:
            raise InputError(
                f"Neither --model {self.decoder_name} nor --select {self.chooser.name} uses a pool. Drop --pool."
            )

    def _provenance(self, fit: Fit, held_out: Sequence[Stream]) -> Provenance:
        parameters = fit.decoder.get_params(deep=False)
        others = self.pool.people if self.pool else []
        provenance = Provenance(
            decoder=self.decoder_name,
            options={name: value for name, value in parameters.items() if isinstance(value, _JSON_TYPES)},
            bands=[[band.low_hz, band.high_hz, band.order] for band in fit.decoder.bands()],
            selector=self.chooser.name,
            pool=len(others),
            pool_fingerprints=[fingerprint for person in others for fingerprint in person.fingerprints],
            int8=fit.decoder.int8_report(),
            seed=self.settings.seed,
            false_per_minute_budget=self.settings.false_per_minute,
            default_events=self.settings.events is None,
            recordings=self._marks,
            held_out=[stream.run.recording.name for stream in held_out],
            simulated=any(recording.simulated for recording in self.recordings),
            warnings=list(self.warnings),
        )
        if self.settings.preset:
            provenance["preset"] = self.settings.preset
        if self.settings.switch:
            provenance["merged"] = self._merged
        return provenance


def _metadata_of(content: bytes) -> Metadata:
    metadata, _ = split_model(content, "The model")
    return metadata
