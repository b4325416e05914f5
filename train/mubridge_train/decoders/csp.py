"""Common spatial patterns."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np

from mubridge_export.filters import Band
from mubridge_export.graph import Graph
from mubridge_train.checks import check_range, inner_folds
from mubridge_train.decoders.balance import BalancedDecoder
from mubridge_train.decoders.base import Scorer, band_of, fitness
from mubridge_train.decoders.heads import LINEAR_HEADS
from mubridge_train.decoders.spatial import (
    CrossValidatedLda,
    class_means,
    command_filters,
    emit_log_variance,
    log_variance,
    reference_matrix,
)
from mubridge_train.recordings.runs import SKIP_S


class CspDecoder(BalancedDecoder):
    """Common spatial patterns, or CSP (``--model csp``).

    It finds the mixtures of channels whose variance differs most between two classes. The logarithm
    of each mixture's variance is a feature.

    Like every `Decoder`, it is a scikit-learn classifier of epochs, shape (trials, channels,
    samples), in uV and starting at the cue.

    Parameters
    ----------
    band : pair of float, default (8.0, 30.0)
        The edges of the causal band-pass, in Hz.
    order : int, default 4
        The order of the band-pass, which has twice as many poles.
    n_filters : int, default 6
        How many spatial filters, at least 2. Several commands share them among their pairs, at least
        two each, and rest then gets two more.
    head : str, default "lda"
        The classifier of the feature vector: ``lda``, ``logistic``, ``svm-linear``, ``svm-poly``,
        ``svm-rbf``, ``knn``, ``forest``, ``bayes``, ``mlp`` or ``vote``.
    window_s : float, default 2.0
        The seconds of signal behind each decision, rounded down to whole hops (about 0.1 s each).
    rate_hz : float, default 250.0
        The sample rate of the epochs.
    seed : int, default 0
        Seeds the heads ``forest`` and ``mlp``.
    normalise : bool, default False
        Divide each filter's variance by the total of all, as the papers do. That cancels a change of
        gain, and also the general fall in power that tells imagery from rest.
    reference : {"none", "average"}, default "none"
        ``average`` first takes the mean of the channels from each, if there are at least three.
    design : {"butterworth", "elliptic"}, default "butterworth"
        The kind of band-pass. The thesis uses an elliptic one, whose order is raised by one if it is
        even, so that it blocks an electrode's offset.
    soft_search : bool, default True
        In a channel search, score a subset by the mean probability of the true class. That is less a
        matter of luck than the share of right answers.

    Attributes
    ----------
    classes_ : ndarray, shape (classes,)
        The sorted labels, in the order of the probabilities.
    filters_ : ndarray, shape (bands, channels, filters)
        The spatial filters, with the reference folded in.
    head_ : sklearn.pipeline.Pipeline
        The fitted scaler and classifier.

    References
    ----------
    Kumar and Sharma (2018). A new parameter tuning approach for enhanced motor imagery EEG signal
    classification. Section 2.4.

    Padfield (2022). Effective EEG analysis for advanced AI-driven motor imagery BCI systems. PhD
    thesis, section 4.2.
    """

    context_fields: ClassVar[tuple[str, ...]] = ("rate_hz", "seed")
    # Those of Kumar and Sharma. The thesis has others.
    paper_options: ClassVar[Mapping[str, object]] = {
        "band": (7.0, 30.0),
        "order": 8,
        "head": "svm-linear",
        "normalise": True,
        "reference": "average",
        "soft_search": False,
    }
    # For a subclass whose constructor does not call this one.
    normalise = False
    reference = "none"
    design = "butterworth"
    soft_search = True

    def __init__(
        self,
        band: Sequence[float] = (8.0, 30.0),
        order: int = 4,
        n_filters: int = 6,
        head: str = "lda",
        window_s: float = 2.0,
        rate_hz: float = 250.0,
        seed: int = 0,
        normalise: bool = False,
        reference: str = "none",
        design: str = "butterworth",
        soft_search: bool = True,
    ) -> None:
        super().__init__(band, order, head, window_s, rate_hz, seed)
        self.n_filters = n_filters
        self.normalise = normalise
        self.reference = reference
        self.design = design
        self.soft_search = soft_search

    def bands(self) -> tuple[Band, ...]:
        return (band_of(self.band, self.order, self.design),)

    def fit_vectors(self, features: np.ndarray, labels: np.ndarray) -> None:
        check_range("n_filters", self.n_filters, 2)
        means_by_band = class_means(self._referenced(features), labels).swapaxes(0, 1)
        to_channels = reference_matrix(self.reference, features.shape[-1]).T
        self.filters_ = to_channels @ command_filters(means_by_band, np.unique(labels).tolist(), self.n_filters)

    def vectors(self, features: np.ndarray) -> np.ndarray:
        return log_variance(features, self.filters_, self.normalise).reshape(len(features), -1)

    def emit_vector(self, graph: Graph, features: str) -> str:
        return emit_log_variance(graph, features, self.filters_, self.normalise)

    def subset_scorer(self, epochs: np.ndarray, labels: np.ndarray, groups: np.ndarray | None) -> Scorer:
        if len(self.bands()) > 1 or self.head not in LINEAR_HEADS:
            return super().subset_scorer(epochs, labels, groups)
        return self.covariance_scorer(self.trial_covariances(epochs), labels, groups)

    def covariance_scorer(self, covariances: np.ndarray, labels: np.ndarray, groups: np.ndarray | None) -> Scorer:
        """Prepare to score subsets of the channels the quick way: with LDA, and all folds fitted together.

        Parameters
        ----------
        covariances : ndarray, shape (trials, channels, channels)
            As `trial_covariances` gives them.
        labels : ndarray, shape (trials,)
            The class of each trial.
        groups : ndarray of shape (trials,), or None
            The run of each trial. Validation leaves one run out where it can.

        Returns
        -------
        callable
            From a sequence of channel indices to their score on held-out trials, from 0 to 1.
        """
        validation = CrossValidatedLda(labels, inner_folds(labels, groups))
        classes = np.unique(labels).tolist()

        def score(subset: Sequence[int]) -> float:
            sliced = self._referenced(covariances[:, np.array(subset)[:, None], subset])
            filters = command_filters(validation.class_means(sliced), classes, self.n_filters)
            vectors = log_variance(sliced, filters[:, None], self.normalise)
            probabilities = validation.probabilities(vectors)
            if self.soft_search:
                return float(probabilities[np.arange(len(labels)), validation.truth].mean())
            return fitness(probabilities, validation.truth)

        return score

    def trial_covariances(self, epochs: np.ndarray) -> np.ndarray:
        """Compute one covariance for each whole trial, in the first band and past the response to the cue.

        Parameters
        ----------
        epochs : ndarray, shape (trials, channels, samples)
            In uV, each starting at its cue.

        Returns
        -------
        ndarray, shape (trials, channels, channels)
            In uV^2.
        """
        band = self.bands()[0]
        start = round(SKIP_S * self.rate_hz)
        filtered = (band.apply(epoch, self.rate_hz)[:, start:] for epoch in epochs)
        return np.stack([trial @ trial.T / trial.shape[1] for trial in filtered])

    def _referenced(self, covariances: np.ndarray) -> np.ndarray:
        if self.reference == "none":  # spares a search two products for each candidate
            return covariances
        matrix = reference_matrix(self.reference, covariances.shape[-1])
        return matrix @ covariances @ matrix.T
