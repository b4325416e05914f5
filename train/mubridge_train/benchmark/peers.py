"""What a researcher would otherwise use: MNE and pyRiemann pipelines on 8-30 Hz, filtered causally, 0.5-4 s."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import mne
import numpy as np
from pyriemann.channelselection import ElectrodeSelection
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from mubridge_edge.errors import InputError
from mubridge_export.filters import Band
from mubridge_train.recordings.runs import CUE_S, SKIP_S, Run
from mubridge_train.selectors.static import motor_order

BAND = Band(8.0, 30.0)


def peer_score(name: str, runs: Sequence[Run]) -> tuple[int, int]:
    """(right, trials), leaving each run out in turn."""
    channels = [c for c in runs[0].recording.channels if all(c in run.recording.channels for run in runs)]
    if name == "csp-8":
        channels = [channels[i] for i in motor_order(channels)[:8]] or channels[:8]
    epochs, labels, groups = _epochs(runs, channels)
    right = 0
    for group in np.unique(groups):
        try:
            with mne.use_log_level("error"):
                fitted = _pipeline(name, len(channels)).fit(epochs[groups != group], labels[groups != group])
                right += int((fitted.predict(epochs[groups == group]) == labels[groups == group]).sum())
        except (ValueError, np.linalg.LinAlgError) as error:
            raise InputError(f"The peer failed: {str(error).splitlines()[0][:160]}") from error
    return right, len(labels)


def _pipeline(name: str, n_channels: int) -> Any:
    if name.startswith("csp"):
        return make_pipeline(mne.decoding.CSP(min(6, n_channels), log=True), LinearDiscriminantAnalysis())
    selection = [ElectrodeSelection(min(8, n_channels))] if name == "tangent-8" else []
    return make_pipeline(Covariances("oas"), *selection, TangentSpace(), LogisticRegression(max_iter=1000))


def _epochs(runs: Sequence[Run], channels: Sequence[str]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    rate_hz, lone = runs[0].recording.rate_hz, len({cue.label for run in runs for cue in run.cues}) < 2
    length_s = min(CUE_S, float(np.median([cue.duration_s for run in runs for cue in run.cues])))
    found = []
    for group, run in enumerate(runs):
        filtered = BAND.apply(run.recording.resampled(channels, rate_hz), rate_hz)
        for trial in run.trials if lone else run.cues:
            start, size = round((trial.onset_s + SKIP_S) * rate_hz), round((length_s - SKIP_S) * rate_hz)
            if start + size <= filtered.shape[1]:
                found.append((filtered[:, start : start + size], trial.label, group))
    epochs, labels, groups = map(np.array, zip(*found, strict=True))
    return epochs, labels, groups
