"""Multi-segment decision fusion: a majority vote over sliding windows."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin, clone
from sklearn.utils.validation import check_is_fitted

from mubridge_edge.control.controller import ControllerSettings
from mubridge_train.checks import check_epochs, check_labels, class_numbers, inner_folds
from mubridge_train.decoders.base import Decoder, fitness
from mubridge_train.recordings.runs import SKIP_S

# The best pair in the thesis.
WINDOW_S = 1.75
STEP_S = 0.25
# What `--fusion tune` chooses among.
WINDOWS_S = (0.5, 0.75, 1.0, 1.25, 1.5, 1.75, 2.0)
STEPS_S = (0.1, 0.25, 0.5)
PAPER_WINDOWS_S = (0.25, *WINDOWS_S)  # with `--preset paper`

_TIE_BREAK = 1e-6  # the weight of the mean probability; far less than one vote


class SegmentFusion(ClassifierMixin, BaseEstimator):
    """Wraps a decoder so that each trial is decided by a vote of its windows (``--fusion``).

    Give several values of ``window_s`` or ``step_s`` to have the best pair chosen by cross-validation
    on the training trials. A step that is longer than the window is not tried, unless all are.

    Parameters
    ----------
    decoder : Decoder
        Classifies the windows. It is copied, and its ``rate_hz`` must be that of the epochs.
    window_s : float or sequence of float, default 1.75
        The length of a window in seconds, in place of the decoder's own.
    step_s : float or sequence of float, default 0.25
        The seconds between voting windows, rounded to whole hops (about 0.1 s each).

    Attributes
    ----------
    classes_ : ndarray, shape (classes,)
        The sorted labels, in the order of the probabilities.
    decoder_ : Decoder
        The fitted copy.
    window_s_ : float
        The chosen window.
    step_hops_ : int
        The chosen step.

    References
    ----------
    Padfield (2022). Effective EEG analysis for advanced AI-driven motor imagery BCI systems. PhD
    thesis, section 4.2.3.
    """

    def __init__(
        self, decoder: Decoder, window_s: float | Sequence[float] = WINDOW_S, step_s: float | Sequence[float] = STEP_S
    ) -> None:
        self.decoder = decoder
        self.window_s = window_s
        self.step_s = step_s

    def choose(self, epochs: np.ndarray, labels: np.ndarray, groups: np.ndarray | None) -> ControllerSettings:
        """Settle ``window_s_`` and ``step_hops_``, without the final fit.

        Parameters
        ----------
        epochs : ndarray, shape (trials, channels, samples)
            In uV, each starting at its cue.
        labels : ndarray, shape (trials,)
            The class of each trial.
        groups : ndarray of shape (trials,), or None
            The run of each trial. Validation leaves one run out where it can.

        Returns
        -------
        ControllerSettings
            The same vote as a policy for the device: as many votes as fit into one trial.
        """
        hop_s = self.decoder.hop / self.decoder.rate_hz
        span_s = epochs.shape[2] / self.decoder.rate_hz - SKIP_S
        asked_s = np.atleast_1d(self.window_s).tolist()
        windows_s = [window_s for window_s in asked_s if window_s + hop_s <= span_s] or [min(asked_s)]

        scores = {(window_s, step): 0.0 for window_s in windows_s for step in self._steps_hops(window_s, hop_s)}
        if len(scores) > 1:
            truth = class_numbers(labels)
            for window_s in windows_s:
                held_out = self._held_out(window_s, epochs, labels, groups)
                for step in self._steps_hops(window_s, hop_s):
                    scores[window_s, step] = fitness(vote(held_out[:, ::step]), truth)
        self.window_s_, self.step_hops_ = max(scores, key=lambda pair: scores[pair])

        n_steps = max(int((span_s - self.window_s_) / (self.step_hops_ * hop_s)), 0)
        return ControllerSettings("vote", votes=n_steps + 1, vote_step_hops=self.step_hops_)

    def fit(self, X: ArrayLike, y: ArrayLike, groups: ArrayLike | None = None) -> SegmentFusion:
        """Choose the window and step, and fit a copy of the decoder with that window.

        Parameters
        ----------
        X : array-like, shape (trials, channels, samples)
            Epochs in uV at ``rate_hz``, each starting at its cue.
        y : array-like, shape (trials,)
            The class of each trial: at least two classes, with three trials each.
        groups : array-like, shape (trials,), optional
            The run of each trial. Validation leaves one run out where it can.

        Returns
        -------
        SegmentFusion
            This estimator.
        """
        epochs = check_epochs(X)
        labels = check_labels(y, len(epochs))
        self.choose(epochs, labels, None if groups is None else np.asarray(groups))
        decoder = clone(self.decoder).set_params(window_s=self.window_s_)
        self.decoder_ = decoder.fit(epochs, y, groups)
        self.classes_ = self.decoder_.classes_
        return self

    def predict_proba(self, X: ArrayLike) -> np.ndarray:
        """Count the votes of each trial's windows.

        Parameters
        ----------
        X : array-like, shape (trials, channels, samples)
            Epochs in uV at ``rate_hz``, each starting at its cue.

        Returns
        -------
        ndarray, shape (trials, classes)
            Each class's share of the votes, in the order of ``classes_``.
        """
        check_is_fitted(self, "decoder_")
        features = self.decoder_.epoch_features(check_epochs(X), self.step_hops_)
        return vote(self.decoder_.predict_windows(features))

    def predict(self, X: ArrayLike) -> np.ndarray:
        """Give each trial the class with the most votes.

        Parameters
        ----------
        X : array-like, shape (trials, channels, samples)
            Epochs in uV at ``rate_hz``, each starting at its cue.

        Returns
        -------
        ndarray, shape (trials,)
            Labels out of ``classes_``.
        """
        best = self.predict_proba(X).argmax(1)
        return self.classes_[best]

    def _steps_hops(self, window_s: float, hop_s: float) -> list[int]:
        """The steps to try with a window: those that leave no signal out."""
        asked_s = np.atleast_1d(self.step_s).tolist()
        steps_s = [step_s for step_s in asked_s if step_s <= window_s] or asked_s
        return [max(round(step_s / hop_s), 1) for step_s in steps_s]

    def _held_out(
        self, window_s: float, epochs: np.ndarray, labels: np.ndarray, groups: np.ndarray | None
    ) -> np.ndarray:
        """Cross-validated probabilities at every hop, shape (trials, windows, classes)."""
        candidate = self.decoder.for_search().set_params(window_s=window_s)
        features = candidate.epoch_features(epochs, stride=1)
        held_out = np.zeros((*features.shape[:2], len(np.unique(labels))))
        for train, test in inner_folds(labels, groups):
            candidate.fit_windows(features[train, :: candidate.stride_hops], labels[train])
            held_out[test] = candidate.predict_windows(features[test])
        return held_out


def vote(probabilities: np.ndarray) -> np.ndarray:
    """Let each window vote for its most probable class.

    Parameters
    ----------
    probabilities : ndarray, shape (trials, windows, classes)
        What the decoder gave for each window.

    Returns
    -------
    ndarray, shape (trials, classes)
        Shares of the votes. A trace of the mean probability is mixed in to break ties.
    """
    ballots = np.eye(probabilities.shape[2])[probabilities.argmax(2)]
    return (1 - _TIE_BREAK) * ballots.mean(1) + _TIE_BREAK * probabilities.mean(1)
