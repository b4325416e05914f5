"""Band power into any head."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np

from mubridge_export.graph import Graph
from mubridge_export.summaries import Power, Waveform
from mubridge_train.decoders.balance import BalancedDecoder
from mubridge_train.decoders.base import POWER_FLOOR, Decoder
from mubridge_train.decoders.sparse import equal_classes
from mubridge_train.decoders.streamed import StreamedRun


class BandPowerDecoder(BalancedDecoder):
    """Classifies the logarithm of each channel's power, with no spatial filter (``--model bandpower``).

    Like every `Decoder`, it is a scikit-learn classifier of epochs, shape (trials, channels,
    samples), in uV and starting at the cue.

    Parameters
    ----------
    band : pair of float, default (7.5, 30.0)
        The edges of the causal Butterworth band-pass, in Hz.
    order : int, default 5
        The order of the band-pass, which has twice as many poles.
    head : str, default "lda"
        The classifier of the feature vector: ``lda``, ``logistic``, ``svm-linear``, ``svm-poly``,
        ``svm-rbf``, ``knn``, ``forest``, ``bayes``, ``mlp`` or ``vote``.
    window_s : float, default 2.0
        The seconds of signal behind each decision.
    rate_hz : float, default 250.0
        The sample rate of the epochs.
    seed : int, default 0
        Seeds the heads ``forest`` and ``mlp``.
    logarithm : bool, default True
        False classifies the power itself, as the paper does.
    like_sparse : bool, default False
        Take the data that `SparseDecoder` takes, to be a fair baseline for it: a training window at
        every hop instead of every third, `equal_classes` of them, and the rests too in a channel search.

    Attributes
    ----------
    classes_ : ndarray, shape (classes,)
        The sorted labels, in the order of the probabilities.
    head_ : sklearn.pipeline.Pipeline
        The fitted scaler and classifier.

    References
    ----------
    Padfield, Ren, Murray and Zhao (2021). Sparse learning of band power features with genetic
    channel selection for effective classification of EEG signals. Section 3.2.
    """

    context_fields = ("rate_hz", "seed")
    paper_options: ClassVar[Mapping[str, object]] = {
        "order": 10,
        "head": "knn-3",  # the best of the paper's three; the others are svm-rbf-100 and forest-500
        "window_s": 0.05,
        "logarithm": False,
        "like_sparse": True,
    }
    # For a subclass whose constructor does not call this one.
    logarithm = True
    like_sparse = False

    def __init__(
        self,
        band: Sequence[float] = (7.5, 30.0),
        order: int = 5,
        head: str = "lda",
        window_s: float = 2.0,
        rate_hz: float = 250.0,
        seed: int = 0,
        logarithm: bool = True,
        like_sparse: bool = False,
    ) -> None:
        super().__init__(band, order, head, window_s, rate_hz, seed)
        self.logarithm = logarithm
        self.like_sparse = like_sparse

    @property
    def stride_hops(self) -> int:  # type: ignore[override]
        """The hops between training windows."""
        return 1 if self.like_sparse else super().stride_hops

    @property
    def searches_with_idle(self) -> bool:  # type: ignore[override]
        """Whether a channel search sees the rests as well as the cued trials."""
        return self.like_sparse

    def fit_runs(self, runs: Sequence[StreamedRun]) -> Decoder:
        if self.like_sparse:  # balancing would repeat windows, and a repeated neighbour votes twice
            return Decoder.fit_runs(self, runs)
        return super().fit_runs(runs)

    def fit_features(self, features: np.ndarray, labels: np.ndarray, trials: np.ndarray) -> Decoder:
        taken = equal_classes(labels) if self.like_sparse else slice(None)
        return super().fit_features(features[taken], labels[taken], trials[taken])

    def summary(self) -> Waveform:
        return Power(max(int(self.window_s * self.rate_hz), 1))

    def vectors(self, features: np.ndarray) -> np.ndarray:
        power = features.reshape(len(features), -1)
        return np.log(power + POWER_FLOOR) if self.logarithm else power

    def emit_vector(self, graph: Graph, features: str) -> str:
        if not self.logarithm:
            return features
        return graph.op("Log", graph.op("Add", features, POWER_FLOOR))
