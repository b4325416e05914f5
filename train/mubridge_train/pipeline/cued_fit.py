"""One fit on cued runs. Its features come through the same integer front end that the model file holds."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np
from sklearn.base import clone

from mubridge_edge.board.specs import Board
from mubridge_edge.control.controller import IDLE, ControllerSettings
from mubridge_edge.control.guard import Fault
from mubridge_edge.errors import InputError
from mubridge_train.decoders.base import Decoder
from mubridge_train.decoders.context import DecoderContext
from mubridge_train.decoders.fusion import PAPER_WINDOWS_S, STEP_S, STEPS_S, WINDOW_S, WINDOWS_S, SegmentFusion
from mubridge_train.decoders.streamed import StreamedRun
from mubridge_train.pipeline.fit import Fit, default_controller, finish_fit
from mubridge_train.pipeline.guarding import flag_faults, hop_faults, marked_bad, spoilt_windows
from mubridge_train.pipeline.settings import TrainSettings
from mubridge_train.recordings.recording import Event
from mubridge_train.recordings.runs import SKIP_S, Run, count_trials, cut_epochs, rest_pieces

_FEWEST_TRIALS = 2  # of each class


class TooFewClean(InputError):
    """Artefacts leave a class with under two trials."""


def fit_runs(runs: Sequence[Run], channels: list[str], board: Board, template: Decoder, settings: TrainSettings) -> Fit:
    """Fit a copy of a decoder on the windows that the device would have acted on, and export it.

    Parameters
    ----------
    runs : sequence of Run
        The training runs, and no others.
    channels : list of str
        In pin order.
    board : Board
        The one that the file is for.
    template : Decoder
        Left as it is.
    settings : TrainSettings
        Says whether to decide by a vote over windows.

    Returns
    -------
    Fit
        The decoder and its file.

    Raises
    ------
    InputError
        If a class has under two trials that are long enough and free of artefacts.
    """
    decoder = clone(template).set_context(DecoderContext(channels=channels))
    controller = _tune(decoder, runs, channels, board, settings)
    counts = [run.recording.counts(channels, board.rate_hz) for run in runs]
    guard, faults = hop_faults(counts, channels, board)
    try:
        windows = _clean_windows(runs, counts, decoder, [flag_faults(run) for run in faults])
    except TooFewClean:
        # Muscle throughout can still be fitted, and the scores say how long the guard would hold the hand.
        windows = _usable_windows(runs, counts, decoder, faults)
    decoder.fit_runs(windows)
    return finish_fit(decoder, runs, counts, channels, board, guard, controller, faults)


def has_one_command(runs: Sequence[Run]) -> bool:
    """Say whether the runs cue a single command, which can then be told only from rest.

    Parameters
    ----------
    runs : sequence of Run
        Labelled.

    Returns
    -------
    bool
        Also true if they cue none.
    """
    return len({cue.label for run in runs for cue in run.cues}) < 2


def fusion_for(decoder: Decoder, settings: TrainSettings) -> SegmentFusion:
    """Wrap a decoder in the vote that ``settings.fusion`` asks for.

    Parameters
    ----------
    decoder : Decoder
        Classifies the windows.
    settings : TrainSettings
        A window or a step that it gives is used as it is.

    Returns
    -------
    SegmentFusion
        Unfitted.
    """
    searching = settings.fusion == "tune"
    windows_s = PAPER_WINDOWS_S if settings.preset == "paper" else WINDOWS_S
    window_s = settings.model_options.get("window_s", windows_s if searching else WINDOW_S)
    step_s = settings.fusion_step_s or (STEPS_S if searching else STEP_S)
    return SegmentFusion(decoder, window_s, step_s)


def _tune(
    decoder: Decoder, runs: Sequence[Run], channels: list[str], board: Board, settings: TrainSettings
) -> ControllerSettings:
    """Settle what must be known before features are taken, and return the controller that goes with it."""
    controller = default_controller(decoder)
    if not (decoder.tunes or settings.fusion):
        return controller
    epochs, labels, groups = cut_epochs(runs, channels, board.rate_hz, with_idle=has_one_command(runs))
    if settings.fusion:
        fusion = fusion_for(decoder, settings)
        controller = fusion.choose(epochs, labels, groups)
        decoder.set_params(window_s=fusion.window_s_)
    decoder.tune(epochs, labels, groups)
    return controller


def _usable_windows(
    runs: Sequence[Run], counts: Sequence[np.ndarray], decoder: Decoder, faults: Sequence[Sequence[Fault | None]]
) -> list[StreamedRun]:
    """The windows without a severe fault. If they are too few, the error says which faults there are."""
    try:
        return _clean_windows(runs, counts, decoder, [flag_faults(run, only_severe=True) for run in faults])
    except TooFewClean as error:
        raise TooFewClean(f"{error} {_causes(faults)}") from None


def _causes(faults: Sequence[Sequence[Fault | None]]) -> str:
    hops = [fault for run in faults for fault in run]
    reasons = Counter(fault.reason for fault in hops if fault and fault.severe)
    if not reasons:
        return "The files mark the others as bad. Record more."
    listed = ", ".join(f"{reason} ({count / len(hops):.0%} of the time)" for reason, count in reasons.most_common(3))
    return f"The guard finds: {listed}. Choose other electrodes with --channels; if all are like that, check --unit."


def _stretches(run: Run, window_s: float) -> list[Event]:
    """The trials, with each long rest in pieces that count as trials. Together the pieces hold all its windows."""
    stretches = []
    for trial in run.trials:
        first, *later = rest_pieces(trial) if trial.label == IDLE else [trial]
        stretches.append(first)
        for piece in later:
            start_s = max(piece.onset_s - SKIP_S - window_s, trial.onset_s)
            stretches.append(Event(start_s, piece.onset_s + piece.duration_s - start_s, IDLE))
    return stretches


def _clean_windows(
    runs: Sequence[Run], counts: Sequence[np.ndarray], decoder: Decoder, faulty: Sequence[Sequence[bool]]
) -> list[StreamedRun]:
    window = decoder.front_end().window
    window_hops = math.ceil(window / decoder.hop)
    streamed = []
    n_windows = 0
    long_enough: Counter[str] = Counter()
    clean: Counter[str] = Counter()
    for run, signal, flags in zip(runs, counts, faulty, strict=True):
        spoilt = spoilt_windows(marked_bad(run, flags, decoder.hop / decoder.rate_hz), window_hops)
        windows: list[tuple[int, str, int, bool]] = []
        for trial in _stretches(run, window / decoder.rate_hz):
            long_enough[trial.label] += len(decoder.window_ends(trial.onset_s, trial.duration_s)) > 0
            ends = decoder.window_ends(trial.onset_s, trial.duration_s + _linger_s(trial, run, decoder))
            ends = ends[ends < len(spoilt)]
            ends = ends[~spoilt[ends]]
            clean[trial.label] += len(ends) > 0
            middle_s = trial.onset_s + trial.duration_s / 2
            is_sham = any(0 < middle_s - sham.onset_s < sham.duration_s for sham in run.shams)
            windows += [(end, trial.label, n_windows, is_sham) for end in ends]
            n_windows += len(ends)
        if windows:
            accepted = ~spoilt & (np.arange(len(spoilt)) >= window_hops)
            streamed.append(StreamedRun(signal, accepted, *map(np.array, zip(*windows, strict=True))))
    _check_enough(runs, long_enough, clean, decoder.window_s)
    return streamed


def _linger_s(trial: Event, run: Run, decoder: Decoder) -> float:
    """How far past its end a cue's windows may reach: only into rest that follows it at once."""
    if trial.label == IDLE:
        return 0.0
    after_s = trial.onset_s + trial.duration_s + decoder.linger_s
    rest_follows = any(0 < after_s - rest.onset_s < rest.duration_s for rest in run.rests)
    return decoder.linger_s if rest_follows else 0.0


def _check_enough(runs: Sequence[Run], long_enough: Counter[str], clean: Counter[str], window_s: float) -> None:
    present = count_trials(runs)
    for name in sorted(present):
        if long_enough[name] < min(_FEWEST_TRIALS, present[name]):
            what = "rests" if name == IDLE else f"trials of {name!r}"
            raise InputError(
                f"The {what} are too short for a window of {window_s:g} s after {SKIP_S} s. "
                "Shorten it with --window, or give the cues' true length with --cue-length."
            )
        if clean[name] < _FEWEST_TRIALS:
            raise TooFewClean(f"Too few clean trials of {name!r}.")
