"""The peers: the MNE and pyRiemann pipelines that a researcher would otherwise use.

They get 8-30 Hz, filtered causally, from 0.5 to 4 s after each cue.
"""

from __future__ import annotations

from collections.abc import Sequence

import mne
import numpy as np
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import Pipeline, make_pipeline

from mubridge_edge.errors import InputError
from mubridge_export.errors import first_line
from mubridge_export.filters import Band
from mubridge_train.recordings.runs import CUE_S, SKIP_S, Run
from mubridge_train.selectors.static import motor_order

BAND = Band(8.0, 30.0)
_KEPT_CHANNELS = 8  # as many as a Cyton has
_CSP_FILTERS = 6


def peer_score(name: str, runs: Sequence[Run]) -> tuple[int, int]:
    """Score a peer on one person, leaving each run out in turn.

    Parameters
    ----------
    name : str
        One of `PEERS`.
    runs : sequence of Run
        At least two cued runs. Only the channels that all of them have are used.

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
    channels = _channels(name, runs)
    epochs, labels, groups = _epochs(runs, channels)
    right = 0
    for group in np.unique(groups):
        held_out = groups == group
        try:
            with mne.use_log_level("error"):
                fitted = _pipeline(name, len(channels)).fit(epochs[~held_out], labels[~held_out])
                answers = fitted.predict(epochs[held_out])
        except (ValueError, np.linalg.LinAlgError) as error:
            raise InputError(f"The peer failed: {first_line(error, 160)}") from error
        right += int((answers == labels[held_out]).sum())
    return right, len(labels)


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
