"""Channels ranked within each trial and then voted on: Padfield 2022, section 6.3.4. Neither method uses labels."""

from __future__ import annotations

import warnings

import numpy as np
from sklearn.decomposition import NMF
from sklearn.exceptions import ConvergenceWarning

from mubridge_train.selectors.base import BandSelector
from mubridge_train.selectors.selection import Selection


class VotingSelector(BandSelector):
    """Each trial votes for its ``keep`` heaviest channels. Ties go to the better mean rank."""

    def trial_weights(self, covariance: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def search(
        self, epochs: np.ndarray, labels: np.ndarray, groups: np.ndarray | None, names: list[str] | None
    ) -> Selection:
        weights = np.array([self.trial_weights(np.atleast_2d(np.cov(trial))) for trial in self.filtered(epochs)])
        ranks = np.argsort(np.argsort(-weights, axis=1, kind="stable"), axis=1)
        return Selection.by_weight((ranks < self.keep).sum(0) + 1 - (ranks.mean(0) + 1) / epochs.shape[1])


class CcsSelector(VotingSelector):
    """Correlation-based channel selection: a channel's weight is its mean absolute correlation with the others."""

    def trial_weights(self, covariance: np.ndarray) -> np.ndarray:
        size = np.sqrt(np.diag(covariance)) + 1e-12
        return np.abs(covariance / np.outer(size, size)).mean(1)


class CnmfSelector(VotingSelector):
    """Weights from a rank-3 non-negative factorisation of the covariance: the factor that is furthest from uniform."""

    def trial_weights(self, covariance: np.ndarray) -> np.ndarray:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # only the order of the weights is used
            factors = (
                NMF(min(3, len(covariance)), init="nndsvda", random_state=0).fit(np.abs(covariance) + 1e-12).components_
            )
        scaled = (factors - factors.min(1, keepdims=True)) / (np.ptp(factors, axis=1, keepdims=True) + 1e-12)
        return scaled[((scaled - 0.5) ** 2).mean(1).argmax()]
