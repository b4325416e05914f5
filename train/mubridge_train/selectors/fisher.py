"""The Fisher score of band power."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np

from mubridge_train.checks import check_range
from mubridge_train.decoders.base import POWER_FLOOR
from mubridge_train.selectors.base import BandSelector
from mubridge_train.selectors.selection import Selection


def fisher_scores(features: np.ndarray, labels: np.ndarray, weighted: bool = True) -> np.ndarray:
    """Divide each feature's variance between the classes by its variance within them.

    Parameters
    ----------
    features : ndarray, shape (trials, ...)
        The features of each trial.
    labels : ndarray, shape (trials,)
        The class of each trial.
    weighted : bool, default True
        Whether a class counts in proportion to its trials. Otherwise all count alike.

    Returns
    -------
    ndarray, shape (...)
        A score for each feature; higher separates better.
    """
    by_class = [features[labels == name] for name in np.unique(labels)]
    weights = [len(own) if weighted else 1 for own in by_class]
    pairs = list(zip(weights, by_class, strict=True))
    between = sum(weight * (own.mean(0) - features.mean(0)) ** 2 for weight, own in pairs)
    within = sum(weight * own.var(0) for weight, own in pairs)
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
    logarithm : bool, default True
        False scores the power itself.
    weighted : bool, default True
        Whether a class counts in proportion to its trials. Otherwise all count alike.
    window_s : float, optional
        Cut each trial into windows of this many seconds, and score their powers. By default a trial
        has one power.
    order : int, default 4
        The order of the causal Butterworth band-pass, which has twice as many poles.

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

    context_fields = ("rate_hz", "channels", "keep")
    paper_options: ClassVar[Mapping[str, object]] = {
        "logarithm": False,
        "weighted": False,
        "window_s": 0.05,
        "order": 10,
    }

    def __init__(
        self,
        keep: int = 8,
        band: Sequence[float] = (7.5, 30.0),
        channels: Sequence[str] | None = None,
        rate_hz: float = 250.0,
        logarithm: bool = True,
        weighted: bool = True,
        window_s: float | None = None,
        order: int = 4,
    ) -> None:
        super().__init__(keep, band, channels, rate_hz)
        self.logarithm = logarithm
        self.weighted = weighted
        self.window_s = window_s
        self.order = order

    def search(
        self, epochs: np.ndarray, labels: np.ndarray, groups: np.ndarray | None, names: list[str] | None
    ) -> Selection:
        by_trial = np.array([self._powers(trial) for trial in self.filtered(epochs)])
        power = np.concatenate(by_trial)
        features = np.log(power + POWER_FLOOR) if self.logarithm else power
        window_labels = np.repeat(labels, by_trial.shape[1])
        return Selection.by_weight(fisher_scores(features, window_labels, self.weighted))

    def _powers(self, trial: np.ndarray) -> np.ndarray:
        """Of one filtered trial: shape (windows, channels)."""
        squares = trial**2
        n_samples = squares.shape[1]
        window = n_samples
        if self.window_s is not None:
            check_range("window_s", self.window_s, 0.01, n_samples / self.rate_hz)
            window = max(int(self.window_s * self.rate_hz), 1)
        whole_windows = squares[:, : n_samples // window * window]
        return whole_windows.reshape(len(trial), -1, window).mean(2).T
