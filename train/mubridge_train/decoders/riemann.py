"""Tangent space and a linear model."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mubridge_export.graph import Graph
from mubridge_train.decoders.balance import BalancedDecoder
from mubridge_train.decoders.tangent import TangentMap


class RiemannDecoder(BalancedDecoder):
    """Classifies covariances in the tangent space at the person's mean (``--model riemann``).

    Each window's covariance is whitened by the Riemannian mean of the training windows. The upper
    triangle of its matrix logarithm is the feature vector.

    Like every `Decoder`, it is a scikit-learn classifier of epochs, shape (trials, channels,
    samples), in uV and starting at the cue.

    Parameters
    ----------
    band : pair of float, default (8.0, 30.0)
        The edges of the causal Butterworth band-pass, in Hz.
    order : int, default 4
        The order of the band-pass, which has twice as many poles.
    head : str, default "logistic"
        The classifier of the feature vector: ``lda``, ``logistic``, ``svm-linear``, ``svm-poly``,
        ``svm-rbf``, ``knn``, ``forest``, ``bayes``, ``mlp`` or ``vote``.
    window_s : float, default 2.0
        The seconds of signal behind each decision, rounded down to whole hops (about 0.1 s each).
    rate_hz : float, default 250.0
        The sample rate of the epochs.
    seed : int, default 0
        Seeds the heads ``forest`` and ``mlp``.

    Attributes
    ----------
    classes_ : ndarray, shape (classes,)
        The sorted labels, in the order of the probabilities.
    map_ : TangentMap
        From covariances to vectors.
    head_ : sklearn.pipeline.Pipeline
        The fitted scaler and classifier.
    """

    context_fields = ("rate_hz", "seed")

    def __init__(
        self,
        band: Sequence[float] = (8.0, 30.0),
        order: int = 4,
        head: str = "logistic",
        window_s: float = 2.0,
        rate_hz: float = 250.0,
        seed: int = 0,
    ) -> None:
        super().__init__(band, order, head, window_s, rate_hz, seed)

    def fit_vectors(self, features: np.ndarray, labels: np.ndarray) -> None:
        self.map_ = TangentMap.around(features)

    def vectors(self, features: np.ndarray) -> np.ndarray:
        return self.map_(features)

    def emit_vector(self, graph: Graph, features: str) -> str:
        return self.map_.emit(graph, features)
