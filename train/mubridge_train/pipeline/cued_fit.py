"""One fit: runs and channels in, a checked model file out. Features come through the integer front end."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.base import clone

from mubridge_edge.board.hops import Hop
from mubridge_edge.board.specs import UV_PER_COUNT, Board
from mubridge_edge.control.controller import IDLE, ControllerSettings
from mubridge_edge.control.guard import Fault, GuardSettings, SignalGuard
from mubridge_edge.control.recentring import rest_level_db
from mubridge_edge.errors import InputError
from mubridge_export.stream import export_stream
from mubridge_train.decoders.base import Decoder
from mubridge_train.decoders.fusion import STEP_S, STEPS_S, WINDOW_S, WINDOWS_S, SegmentFusion
from mubridge_train.pipeline.settings import TrainSettings
from mubridge_train.pipeline.wearer_profile import wearer_profile
from mubridge_train.recordings.runs import SKIP_S, Run, cut_epochs
from mubridge_train.registry import offer

CONTRAST = 3.0  # telling commands apart is more reliable than telling them from rest, so it gets more say
MAX_MUSCLE_UV = 150.0  # above this a jaw clench would pass


class TooFewClean(InputError):
    """Artefacts leave a class with under two trials."""


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted decoder and its model file, whose threshold is not yet chosen."""

    decoder: Decoder
    channels: list[str]
    controller: ControllerSettings
    content: bytes


def fit_runs(runs: Sequence[Run], channels: list[str], board: Board, template: Decoder, settings: TrainSettings) -> Fit:
    decoder = offer(clone(template), channels=channels)
    controller = default_controller(decoder)
    if decoder.tunes or settings.fusion:
        with_idle = len({cue.label for run in runs for cue in run.cues}) < 2
        epochs, labels, groups = cut_epochs(runs, channels, board.rate_hz, with_idle)
        if settings.fusion:
            choices = (WINDOWS_S, STEPS_S) if settings.fusion == "tune" else (WINDOW_S, STEP_S)
            fusion = SegmentFusion(
                decoder, settings.model_options.get("window_s", choices[0]), settings.fusion_step_s or choices[1]
            )
            controller = fusion.choose(epochs, labels, groups)
            decoder.set_params(window_s=fusion.window_s_)
        decoder.tune(epochs, labels, groups)
    counts = [run.recording.counts(channels, board.rate_hz) for run in runs]
    guard, faults = hop_faults(counts, channels, board)
    try:
        windows = _windows(runs, counts, decoder, [[fault is not None for fault in own] for own in faults])
    except TooFewClean:
        # Muscle throughout can still be fitted, and the scores say how long the guard would hold the hand.
        windows = _windows(runs, counts, decoder, [[bool(fault and fault.severe) for fault in own] for own in faults])
    decoder.fit_features(*windows)
    return finish_fit(decoder, runs, counts, channels, board, guard, controller, faults)


def default_controller(decoder: Decoder) -> ControllerSettings:
    """The pause lasts until the imagery behind a command has left the window and the evidence."""
    return ControllerSettings(refractory_hops=decoder.window_hops + 10, contrast=CONTRAST)


def finish_fit(
    decoder: Decoder,
    runs: Sequence[Run],
    counts: Sequence[np.ndarray],
    channels: list[str],
    board: Board,
    guard: GuardSettings,
    controller: ControllerSettings,
    faults: Sequence[Sequence[Fault | None]] | None = None,
) -> Fit:
    """Export a fitted decoder. ``faults`` are those of `hop_faults`, if they are already known."""
    rests = [
        signal[
            :, round((rest.onset_s + SKIP_S) * board.rate_hz) : round((rest.onset_s + rest.duration_s) * board.rate_hz)
        ]
        for run, signal in zip(runs, counts, strict=True)
        for rest in run.trials
        if rest.label == IDLE
    ]
    details: dict[str, Any] = {"guard": guard, "controller": controller}
    faulty = [[fault is not None for fault in own] for own in faults or hop_faults(counts, channels, board)[1]]
    details["wearer"] = wearer_profile(decoder, channels, counts, faulty, board)
    details["rest_level_db"] = rest_level_db(rests, board) or rest_level_db(counts, board)
    content = export_stream(
        decoder, decoder.front_end(), board, channels, decoder.classes_.tolist(), counts[0], **details
    )
    return Fit(decoder, channels, controller, content)


def hop_faults(
    counts: Sequence[np.ndarray], channels: Sequence[str], board: Board
) -> tuple[GuardSettings, list[list[Fault | None]]]:
    """This person's guard, and what it finds in each hop of each run."""
    guard = guard_for(counts, channels, board)
    checker = SignalGuard(channels, board.rate_hz, board.hop, guard)
    return guard, [
        [checker.check(Hop(hop, broken=i == 0)) for i, hop in enumerate(_hops(s, board.hop))] for s in counts
    ]


def guard_for(counts: Sequence[np.ndarray], channels: Sequence[str], board: Board) -> GuardSettings:
    """The default limits, with the muscle limit raised for a person whose calibration would keep tripping it."""
    default = GuardSettings()
    guard = SignalGuard(channels, board.rate_hz, board.hop, default)
    peaks = [guard.measure(hop)[:, 2].max() for signal in counts for hop in _hops(signal, board.hop)]
    usual_uv = float(np.sqrt(np.quantile(peaks, 0.99))) * UV_PER_COUNT
    return GuardSettings(muscle_uv=round(min(max(default.muscle_uv, 1.5 * usual_uv), MAX_MUSCLE_UV), 1))


def marked_bad(run: Run, faulty: Sequence[bool], hop_s: float) -> np.ndarray:
    """The hops that are faulty, or that the file marks as bad."""
    bad = np.array(faulty, bool)
    for event in run.bad:
        bad[max(int(event.onset_s / hop_s), 0) : int((event.onset_s + event.duration_s) / hop_s) + 1] = True
    return bad


def _hops(counts: np.ndarray, hop: int) -> list[np.ndarray]:
    return [counts[:, at : at + hop] for at in range(0, counts.shape[1] - hop + 1, hop)]


def _windows(
    runs: Sequence[Run], counts: Sequence[np.ndarray], decoder: Decoder, faulty: Sequence[Sequence[bool]]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Features, labels and trial numbers of the windows that the device would have acted on."""
    front_end, features, labels = decoder.front_end(), [], []
    numbers: list[int] = []
    span, hop_s = -(-front_end.window // decoder.hop), decoder.hop / decoder.rate_hz
    fitting: Counter[str] = Counter()
    for run, signal, flags in zip(runs, counts, faulty, strict=True):
        bad = marked_bad(run, flags, hop_s)
        spoilt = np.convolve(bad, np.ones(span))[: len(bad)] > 0
        chosen = []
        for trial in run.trials:
            at = decoder.window_ends(trial.onset_s, trial.duration_s)
            fitting[trial.label] += bool(len(at))
            at = at[at < len(bad)]
            chosen.append(at[~spoilt[at]])
            labels += [trial.label] * len(chosen[-1])
            numbers += [len(numbers)] * len(chosen[-1])
        if sum(map(len, chosen)):
            features.append(front_end.features(signal, np.concatenate(chosen)))
    for name in sorted({trial.label for run in runs for trial in run.trials}):
        if fitting[name] < 2 and fitting[name] < sum(t.label == name for run in runs for t in run.trials):
            what = "rests" if name == IDLE else f"trials of {name!r}"
            raise InputError(
                f"The {what} are too short for a window of {decoder.window_s:g} s after {SKIP_S} s. "
                "Shorten it with --window, or give the cues' true length with --cue-length."
            )
        if len({number for number, label in zip(numbers, labels, strict=True) if label == name}) < 2:
            raise TooFewClean(
                f"Too few clean trials of {name!r}: the rest hold railed or flat electrodes or large artefacts. "
                "See `mubridge inspect`, and check --unit."
            )
    return np.concatenate(features), np.array(labels), np.array(numbers)
