"""The peers: the MNE and pyRiemann pipelines that a researcher would otherwise use.

They get 8-30 Hz, filtered causally, from 0.5 to 4 s after each cue. A protocol of windows
gives them windows of 2 s instead, 0.1 s apart.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Sequence

import mne
import numpy as np
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import Pipeline, make_pipeline

from mubridge_edge.control.records import TrialScores
from mubridge_edge.errors import InputError
from mubridge_export.errors import first_line
from mubridge_export.filters import Band
from mubridge_export.frontend import FrontEnd
from mubridge_export.summaries import Waveform
from mubridge_train.benchmark.estimators import Trials
from mubridge_train.benchmark.folds import answer_scores, cross_validate
from mubridge_train.benchmark.protocols import Protocol, Unit
from mubridge_train.benchmark.windows import Windows
from mubridge_train.pipeline.cued_fit import has_one_command
from mubridge_train.recordings.runs import CUE_S, SKIP_S, Run
from mubridge_train.selectors.static import motor_order

BAND = Band(8.0, 30.0)
_KEPT_CHANNELS = 8  # as many as a Cyton has
_CSP_FILTERS = 6
_WINDOW_S = 2.0
_STEP_S = 0.1


def peer_score(name: str, runs: Sequence[Run], evaluation: Sequence[Run] = ()) -> tuple[int, int]:
    """Score a peer on one person, leaving each run out in turn.

    Parameters
    ----------
    name : str
        One of `PEERS`.
    runs : sequence of Run
        At least two cued runs. Only the channels that all of them have are used.
    evaluation : sequence of Run, optional
        Score these instead, after one fit on all of ``runs``.

    Returns
    -------
    right : int
        How many trials it classified rightly.
    trials : int
        How many there were.

    Raises
    ------
    InputError
        If the peer cannot be fitted to these runs.
    """
    everything = [*runs, *evaluation]
    epochs, labels, groups = _epochs(everything, _channels(name, everything))
    folds = [groups >= len(runs)] if evaluation else [groups == group for group in np.unique(groups)]
    right = 0
    n_trials = 0
    for held_out in folds:
        answers = _answers(name, epochs[~held_out], labels[~held_out], epochs[held_out])
        right += int((answers == labels[held_out]).sum())
        n_trials += len(answers)
    return right, n_trials


def peer_scores_within_runs(name: str, runs: Sequence[Run], protocol: Protocol, seed: int) -> TrialScores:
    """Score a peer on one person, under a protocol that deals out trials or windows.

    A peer that chooses channels does so on the training trials, whatever the protocol.

    Parameters
    ----------
    name : str
        One of `PEERS`.
    runs : sequence of Run
        Only the channels that all of them have are used.
    protocol : Protocol
        How to split them.
    seed : int
        Seeds the shuffles, as for our pipelines.

    Returns
    -------
    TrialScores

    Raises
    ------
    InputError
        If the peer cannot be fitted to these runs.
    """
    channels = _channels(name, runs)
    rate_hz = runs[0].recording.rate_hz
    if protocol.unit is Unit.TRIAL:
        trials = Trials.cut(runs, channels, rate_hz, has_one_command(runs))
        filtered = BAND.apply(trials.epochs, rate_hz)[:, :, round(SKIP_S * rate_hz) :]
        trials = dataclasses.replace(trials, epochs=filtered)
        return cross_validate(trials, functools.partial(_classify, name), protocol, seed)

    front_end = FrontEnd(rate_hz, round(_STEP_S * rate_hz), (BAND,), Waveform(round(_WINDOW_S * rate_hz)))
    windows = Windows.find(runs, rate_hz, front_end.window, front_end.hop, has_one_command(runs))
    training, _, test = windows.split(protocol, seed)
    signals = windows.features(front_end, channels)[:, 0]
    labels = windows.labels
    return answer_scores(labels[test], _answers(name, signals[training], labels[training], signals[test]))


def _classify(name: str, training: Trials, test: Trials) -> np.ndarray:
    return _answers(name, training.epochs, training.labels, test.epochs)


def _answers(name: str, epochs: np.ndarray, labels: np.ndarray, test_epochs: np.ndarray) -> np.ndarray:
    try:
        with mne.use_log_level("error"):
            return _pipeline(name, epochs.shape[1]).fit(epochs, labels).predict(test_epochs)
    except (ValueError, np.linalg.LinAlgError) as error:
        raise InputError(f"The peer failed: {first_line(error, 160)}") from error


def _channels(name: str, runs: Sequence[Run]) -> list[str]:
    common = set.intersection(*(set(run.recording.channels) for run in runs))
    channels = [channel for channel in runs[0].recording.channels if channel in common]
    if name != "csp-8":
        return channels
    motor = [channels[i] for i in motor_order(channels)]
    return (motor or channels)[:_KEPT_CHANNELS]


def _pipeline(name: str, n_channels: int) -> Pipeline:
    if name.startswith("csp"):
        csp = mne.decoding.CSP(min(_CSP_FILTERS, n_channels), log=True)
        return make_pipeline(csp, LinearDiscriminantAnalysis())

    # Imported here, since pyRiemann loads PyTorch, which would cost every worker seconds.
    from pyriemann.channelselection import ElectrodeSelection
    from pyriemann.estimation import Covariances
    from pyriemann.tangentspace import TangentSpace

    steps = [Covariances("oas")]
    if name == "tangent-8":
        steps.append(ElectrodeSelection(min(_KEPT_CHANNELS, n_channels)))
    return make_pipeline(*steps, TangentSpace(), LogisticRegression(max_iter=1000))


def _epochs(runs: Sequence[Run], channels: Sequence[str]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Filtered trials, shape (trials, channels, samples), their labels, and the index of their run."""
    rate_hz = runs[0].recording.rate_hz
    cues = [cue for run in runs for cue in run.cues]
    with_idle = len({cue.label for cue in cues}) < 2  # a lone command is told from rest
    length_s = min(CUE_S, float(np.median([cue.duration_s for cue in cues])))
    size = round((length_s - SKIP_S) * rate_hz)
    found = []
    for group, run in enumerate(runs):
        filtered = BAND.apply(run.recording.resampled(channels, rate_hz), rate_hz)
        trials = run.scored_trials if with_idle else run.cues
        for trial in trials:
            start = round((trial.onset_s + SKIP_S) * rate_hz)
            if start + size <= filtered.shape[1]:
                found.append((filtered[:, start : start + size], trial.label, group))
    epochs, labels, groups = zip(*found, strict=True)
    return np.array(epochs), np.array(labels), np.array(groups)
