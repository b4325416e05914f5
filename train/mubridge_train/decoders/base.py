"""What every decoder shares."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, ClassVar, TypeVar

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, clone
from sklearn.utils.validation import check_is_fitted

from mubridge_edge.board.specs import CYTON, DAISY
from mubridge_edge.errors import InputError
from mubridge_export.filters import Band
from mubridge_export.frontend import FrontEnd
from mubridge_export.graph import Graph
from mubridge_export.stream import TOLERANCE
from mubridge_export.summaries import Covariance, Waveform
from mubridge_train.checks import check_epochs, check_labels, check_range, inner_folds
from mubridge_train.decoders.context import ContextMixin, DecoderContext, apply_context
from mubridge_train.recordings.runs import SKIP_S

POWER_FLOOR = 1e-6  # uV^2, far below the converter's noise; keeps the logarithm of a dead channel finite
Scorer = Callable[[Sequence[int]], float]
_Self = TypeVar("_Self", bound="Decoder")


class Decoder(ContextMixin, ClassifierMixin, BaseEstimator):
    """A classifier of windows of front-end features.

    `bands` and `summary` define the front end: by default the covariance in ``band``. A subclass gives
    `fit_features`, `predict_features` and `emit`, which training calls on features from the integer front end.

    `fit` and `predict` are the scikit-learn face. They take epochs ``[trials, channels, samples]`` in uV at
    ``rate_hz`` that start at the cue, and use the front end's float twin.
    """

    band: Sequence[float]
    order: int
    rate_hz: float
    window_s: float
    stride_hops: ClassVar[int] = 3
    """Neighbouring windows are nearly the same, so training takes every third."""
    searches_with_idle: ClassVar[bool] = False
    search_population: ClassVar[int | None] = None
    """Set by a decoder that is too slow to fit for the usual population of a wrapper search."""
    self_test_tolerance: float = TOLERANCE

    def set_context(self: _Self, context: DecoderContext) -> _Self:
        """Take the fields of a context that the class declares in ``context_fields``.

        Parameters
        ----------
        context : DecoderContext
            What the training knows so far, such as ``DecoderContext(channels=names)``.

        Returns
        -------
        Decoder
            This decoder, changed in place.
        """
        apply_context(self, context, DecoderContext)
        return self

    @property
    def trains_without_cues(self) -> bool:
        """Whether the class has its own `fit_unlabelled`."""
        return type(self).fit_unlabelled is not Decoder.fit_unlabelled

    @property
    def network_name(self) -> str | None:
        """The name under which a pool keeps this decoder's network; None if it has no network."""
        # A subclass with a network is known by its ``architecture`` method and its ``name``.
        return getattr(self, "name", None) if hasattr(self, "architecture") else None

    def spatial_filters(self) -> np.ndarray | None:
        """Give the fitted spatial filters, from which the report draws scalp patterns.

        Returns
        -------
        ndarray, shape (bands, channels, filters), or None
            The attribute ``filters_``; None before fitting, or if the decoder has no such filters.
        """
        return getattr(self, "filters_", None)

    def int8_report(self) -> dict[str, float] | None:
        """Tell how the quantised model compares with the float one, for the model's provenance.

        Returns
        -------
        dict or None
            The attribute ``int8_report_``; None if nothing was quantised.
        """
        return getattr(self, "int8_report_", None)

    def fit_unlabelled(self, features: np.ndarray) -> Decoder:
        """Fit on windows of a recording without cues, if `trains_without_cues`."""
        raise NotImplementedError

    def bands(self) -> tuple[Band, ...]:
        return (band_of(self.band, self.order),)

    def summary(self) -> Waveform:
        return Covariance(self.window_hops * self.hop)

    def fit_features(self, features: np.ndarray, labels: np.ndarray, trials: np.ndarray) -> Decoder:
        """Fit on windows. ``trials`` numbers the trial of each, so that no validation splits one."""
        raise NotImplementedError

    def predict_features(self, features: np.ndarray) -> np.ndarray:
        """Probabilities ``[windows, classes]``, in the order of ``classes_``."""
        raise NotImplementedError

    def emit(self, graph: Graph, features: str) -> str:
        """Add the nodes of `predict_features` for one window."""
        raise NotImplementedError

    def tune(self, epochs: np.ndarray, labels: np.ndarray, groups: np.ndarray | None) -> None:
        """Choose what must be known before features are taken, such as the band."""

    @property
    def tunes(self) -> bool:
        return type(self).tune is not Decoder.tune

    @property
    def hop(self) -> int:
        return {CYTON.rate_hz: CYTON.hop, DAISY.rate_hz: DAISY.hop}.get(int(self.rate_hz), round(self.rate_hz / 10))

    @property
    def window_hops(self) -> int:
        return max(int(self.window_s * self.rate_hz / self.hop + 1e-6), 1)

    def front_end(self) -> FrontEnd:
        check_range("window_s", self.window_s, 0.01, 30)
        return FrontEnd(self.rate_hz, self.hop, self.bands(), self.summary(), reject_mains=True)

    def window_ends(self, onset_s: float, duration_s: float, stride: int | None = None) -> np.ndarray:
        """The hops whose windows lie within a trial, clear of the response to its cue."""
        first = int(np.ceil(((onset_s + SKIP_S) * self.rate_hz + self.summary().window) / self.hop - 1e-6))
        last = int((onset_s + duration_s) * self.rate_hz / self.hop + 1e-6)
        return np.arange(last, first - 1, -(stride or self.stride_hops))[::-1] - 1

    def epoch_features(self, epochs: np.ndarray, stride: int | None = None) -> np.ndarray:
        """Twin features ``[trials, windows, ...]``."""
        front_end, length_s = self.front_end(), epochs.shape[2] / self.rate_hz
        at = self.window_ends(0, length_s, stride)
        if not len(at):
            raise InputError(
                f"Trials of {length_s:.2f} s are too short for a window of {self.window_s} s after {SKIP_S} s."
            )
        return np.stack([front_end.twin(epoch, at) for epoch in epochs])

    def fit(self, X: Any, y: Any, groups: Any = None) -> Decoder:
        epochs = check_epochs(X)
        labels = check_labels(y, len(epochs))
        self.tune(epochs, labels, None if groups is None else np.asarray(groups))
        self.n_channels_ = epochs.shape[1]
        return self.fit_windows(self.epoch_features(epochs), labels)

    def fit_windows(self, features: np.ndarray, labels: np.ndarray) -> Decoder:
        """Fit on ``[trials, windows, ...]``."""
        trials = np.repeat(np.arange(len(features)), features.shape[1])
        return self.fit_features(features.reshape(-1, *features.shape[2:]), labels[trials], trials)

    def predict_windows(self, features: np.ndarray) -> np.ndarray:
        """Probabilities ``[trials, windows, classes]``."""
        return self.predict_features(features.reshape(-1, *features.shape[2:])).reshape(*features.shape[:2], -1)

    def predict_proba(self, X: Any) -> np.ndarray:
        """The mean over each trial's windows."""
        check_is_fitted(self, "classes_")
        epochs = check_epochs(X)
        if epochs.shape[1] != getattr(self, "n_channels_", epochs.shape[1]):
            raise InputError(f"The decoder was fitted on {self.n_channels_} channels; got {epochs.shape[1]}.")
        return self.predict_windows(self.epoch_features(epochs)).mean(1)

    def predict(self, X: Any) -> np.ndarray:
        best = self.predict_proba(X).argmax(1)
        return self.classes_[best]

    def subset_scorer(self, epochs: np.ndarray, labels: np.ndarray, groups: np.ndarray | None) -> Scorer:
        """A function from channel indices to cross-validated `fitness`. Features are taken once and sliced."""
        features = self.epoch_features(epochs, max(self.stride_hops, self.window_hops // 4))
        folds, truth = inner_folds(labels, groups, 3), np.unique(labels, return_inverse=True)[1]
        names = getattr(self, "channels", None)

        def score(subset: Sequence[int]) -> float:
            sliced = features[:, :, :, list(subset)]
            sliced = sliced[..., list(subset)] if isinstance(self.summary(), Covariance) else sliced
            candidate = self.for_search()
            if names is not None:
                candidate.set_params(channels=[names[i] for i in subset])
            probabilities = np.zeros((len(labels), truth.max() + 1))
            for train, test in folds:
                probabilities[test] = (
                    candidate.fit_windows(sliced[train], labels[train]).predict_windows(sliced[test]).mean(1)
                )
            return fitness(probabilities, truth)

        return score

    def for_search(self) -> Decoder:
        """The copy that is fitted for each candidate of a search."""
        return clone(self)


def fitness(probabilities: np.ndarray, truth: np.ndarray) -> float:
    """Accuracy. Thirty trials give many ties, so confidence in the truth adds less than one trial's worth."""
    right = np.count_nonzero(probabilities.argmax(1) == truth)
    return float(right + 0.9 * probabilities[np.arange(len(truth)), truth].mean()) / (len(truth) + 0.9)


def band_of(edges: Sequence[float], order: int) -> Band:
    if len(edges) != 2:
        raise InputError(f"A band is two frequencies in Hz; got {edges}.")
    return Band(float(edges[0]), float(edges[1]), int(order))
