"""Filter-bank CSP."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np

from mubridge_export.filters import Band
from mubridge_export.graph import Graph
from mubridge_train.checks import check_range
from mubridge_train.decoders.base import Decoder, band_of
from mubridge_train.decoders.csp import CspDecoder


class FbcspDecoder(CspDecoder):
    """CSP in each of several bands, of which the most telling features are kept (``--model fbcsp``).

    Like every `Decoder`, it is a scikit-learn classifier of epochs, shape (trials, channels,
    samples), in uV and starting at the cue.

    Parameters
    ----------
    band : pair of float, default (4.0, 40.0)
        The range that the bands cover together, in Hz.
    n_bands : int, default 6
        Into how many equal bands it is cut, from 1 to 16.
    order : int, default 4
        The order of each causal Butterworth band-pass.
    n_filters : int, default 6
        How many spatial filters in each band, at least 2. Several commands share them among their
        pairs, at least two each, and rest then gets two more.
    n_features : int, default 10
        How many features go to the head: those with the most mutual information with the class.
        0 keeps all, as a channel search does.
    head : str, default "svm-linear"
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

    Attributes
    ----------
    classes_ : ndarray, shape (classes,)
        The sorted labels, in the order of the probabilities.
    filters_ : ndarray, shape (bands, channels, filters)
        The spatial filters.
    kept_ : ndarray of int
        The indices of the kept features, counting through the filters of one band after another.
    head_ : sklearn.pipeline.Pipeline
        The fitted scaler and classifier.

    References
    ----------
    Kumar and Sharma (2018). A new parameter tuning approach for enhanced motor imagery EEG signal
    classification. Section 2.2.
    """

    context_fields = ("rate_hz", "seed")
    paper_options: ClassVar[Mapping[str, object]] = {"order": 8, "normalise": True, "reference": "average"}

    def __init__(
        self,
        band: Sequence[float] = (4.0, 40.0),
        n_bands: int = 6,
        order: int = 4,
        n_filters: int = 6,
        n_features: int = 10,
        head: str = "svm-linear",
        window_s: float = 2.0,
        rate_hz: float = 250.0,
        seed: int = 0,
        normalise: bool = False,
        reference: str = "none",
    ) -> None:
        super().__init__(band, order, n_filters, head, window_s, rate_hz, seed, normalise)
        self.reference = reference
        self.n_bands = n_bands
        self.n_features = n_features

    def bands(self) -> tuple[Band, ...]:
        check_range("n_bands", self.n_bands, 1, 16)
        edges = np.linspace(self.band[0], self.band[-1], self.n_bands + 1).tolist()
        return tuple(band_of(pair, self.order) for pair in itertools.pairwise(edges))

    def fit_vectors(self, features: np.ndarray, labels: np.ndarray) -> None:
        check_range("n_features", self.n_features, 0)
        super().fit_vectors(features, labels)
        vectors = super().vectors(features)
        self.kept_ = np.arange(vectors.shape[1])
        if 0 < self.n_features < len(self.kept_):
            best_first = np.argsort(-_information(vectors, labels), kind="stable")
            self.kept_ = np.sort(best_first[: self.n_features])

    def vectors(self, features: np.ndarray) -> np.ndarray:
        return super().vectors(features)[:, self.kept_]

    def emit_vector(self, graph: Graph, features: str) -> str:
        return graph.op("Gather", super().emit_vector(graph, features), self.kept_, axis=1)

    def for_search(self) -> Decoder:
        # Selecting features would be nine tenths of each candidate's time.
        return super().for_search().set_params(n_features=0)


def _information(vectors: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Each feature's mutual information with the class, in nats, taking the classes for Gaussian.

    An estimate from nearest neighbours would find each window's overlapping twins, whatever the feature.
    """
    within = sum(np.mean(labels == name) * vectors[labels == name].var(0) for name in np.unique(labels))
    return 0.5 * np.log((vectors.var(0) + 1e-12) / (within + 1e-12))
