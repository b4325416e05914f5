"""Multi-segment decision fusion, a majority vote over sliding windows: Padfield 2022, section 4.2.3."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, clone
from sklearn.utils.validation import check_is_fitted

from mubridge_edge.control.controller import ControllerSettings
from mubridge_train.checks import check_epochs, check_labels, inner_folds
from mubridge_train.decoders.base import Decoder, fitness
from mubridge_train.recordings.runs import SKIP_S

WINDOW_S, STEP_S = 1.75, 0.25
WINDOWS_S, STEPS_S = (0.5, 0.75, 1.0, 1.25, 1.5, 1.75, 2.0), (0.1, 0.25, 0.5)


class SegmentFusion(ClassifierMixin, BaseEstimator):
    """Any decoder, fitted on windows and deciding each trial by their vote.

    Give several values of ``window_s`` or ``step_s`` to have the best pair chosen by cross-validation on the
    training trials. Steps are rounded to whole hops. Fitted: ``decoder_``, ``window_s_`` and ``step_hops_``.
    """

    def __init__(
        self, decoder: Decoder, window_s: float | Sequence[float] = WINDOW_S, step_s: float | Sequence[float] = STEP_S
    ) -> None:
        self.decoder = decoder
        self.window_s = window_s
        self.step_s = step_s

    def choose(self, epochs: np.ndarray, labels: np.ndarray, groups: np.ndarray | None) -> ControllerSettings:
        """Settle the window and step, and return the same vote as a policy for the device."""
        hop_s, span_s = self.decoder.hop / self.decoder.rate_hz, epochs.shape[2] / self.decoder.rate_hz - SKIP_S
        windows = np.atleast_1d(self.window_s).tolist()
        windows = [window_s for window_s in windows if window_s + hop_s <= span_s] or [min(windows)]
        steps = [max(round(step_s / hop_s), 1) for step_s in np.atleast_1d(self.step_s).tolist()]
        scores = dict.fromkeys(itertools.product(windows, steps), 0.0)
        truth = np.unique(labels, return_inverse=True)[1]
        for window_s in windows if len(scores) > 1 else ():
            candidate = self.decoder.for_search().set_params(window_s=window_s)
            features = candidate.epoch_features(epochs, stride=1)
            held_out = np.zeros((*features.shape[:2], truth.max() + 1))
            for train, test in inner_folds(labels, groups):
                candidate.fit_windows(features[train, :: candidate.stride_hops], labels[train])
                held_out[test] = candidate.predict_windows(features[test])
            scores |= {(window_s, step): fitness(vote(held_out[:, ::step]), truth) for step in steps}
        self.window_s_, self.step_hops_ = max(scores, key=scores.__getitem__)
        votes = max(int((span_s - self.window_s_) / (self.step_hops_ * hop_s)), 0) + 1
        return ControllerSettings("vote", votes=votes, vote_step_hops=self.step_hops_)

    def fit(self, X: Any, y: Any, groups: Any = None) -> SegmentFusion:
        epochs = check_epochs(X)
        self.choose(epochs, check_labels(y, len(epochs)), None if groups is None else np.asarray(groups))
        self.decoder_ = clone(self.decoder).set_params(window_s=self.window_s_).fit(epochs, y, groups)
        self.classes_ = self.decoder_.classes_
        return self

    def predict_proba(self, X: Any) -> np.ndarray:
        """Each class's share of the votes."""
        check_is_fitted(self, "decoder_")
        return vote(self.decoder_.predict_windows(self.decoder_.epoch_features(check_epochs(X), self.step_hops_)))

    def predict(self, X: Any) -> np.ndarray:
        best = self.predict_proba(X).argmax(1)
        return self.classes_[best]


def vote(probabilities: np.ndarray) -> np.ndarray:
    """Shares of the votes of ``[trials, windows, classes]``. A trace of the mean probability breaks ties."""
    shares = np.eye(probabilities.shape[2])[probabilities.argmax(2)].mean(1)
    return (1 - 1e-6) * shares + 1e-6 * probabilities.mean(1)
