"""The Fisher score of band power."""

from __future__ import annotations

import numpy as np

from mubridge_train.decoders.base import POWER_FLOOR
from mubridge_train.selectors.base import BandSelector
from mubridge_train.selectors.selection import Selection


def fisher_scores(features: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Divide each feature's variance between the classes by its variance within them.

    Parameters
    ----------
    features : ndarray, shape (trials, ...)
        The features of each trial.
    labels : ndarray, shape (trials,)
        The class of each trial.

    Returns
    -------
    ndarray, shape (...)
        A score for each feature; higher separates better.
    """
    by_class = [features[labels == name] for name in np.unique(labels)]
    between = sum(len(own) * (own.mean(0) - features.mean(0)) ** 2 for own in by_class)
    within = sum(len(own) * own.var(0) for own in by_class)
    return np.asarray(between / (within + 1e-12))


class FisherSelector(BandSelector):
    """Ranks each channel alone, by how well its log power separates the classes (``--select fisher``).

    Like every `Selector`, it is a scikit-learn transformer of epochs, shape (trials, channels,
    samples), in uV and starting at the cue.

    Parameters
    ----------
    keep : int, default 8
        How many channels to keep.
    band : pair of float, default (7.5, 30.0)
        The edges of the band that is looked at, in Hz.
    channels : sequence of str, optional
        The name of each channel of the epochs. With names, a channel that is not EEG is never kept.
    rate_hz : float, default 250.0
        The sample rate of the epochs.

    Attributes
    ----------
    selected_ : ndarray of int, shape (keep,)
        The indices of the kept channels, in rising order.
    selection_ : Selection
        The ranking of all usable channels, with their Fisher scores as weights.

    References
    ----------
    Padfield, Ren, Murray and Zhao (2021). Sparse learning of band power features with genetic
    channel selection for effective classification of EEG signals. Equation 9.
    """

    def search(
        self, epochs: np.ndarray, labels: np.ndarray, groups: np.ndarray | None, names: list[str] | None
    ) -> Selection:
        power = np.array([(trial**2).mean(1) for trial in self.filtered(epochs)])
        return Selection.by_weight(fisher_scores(np.log(power + POWER_FLOOR), labels))
