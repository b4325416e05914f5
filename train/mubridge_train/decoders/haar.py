"""Haar wavelet features into an SVM."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np

from mubridge_edge.errors import InputError
from mubridge_export.graph import Graph
from mubridge_export.summaries import HaarEnergy, Waveform
from mubridge_train.checks import check_range
from mubridge_train.decoders.bandpower import BandPowerDecoder

_MAX_LEVELS = 8


def haar_coefficients(signals: np.ndarray, levels: int = 5, finest: int = 1) -> np.ndarray:
    """Compute the orthonormal Haar wavelet transform along the last axis.

    Parameters
    ----------
    signals : ndarray, shape (..., samples)
        The oldest samples are dropped if ``2**levels`` does not divide their number.
    levels : int, default 5
        How often the signal is halved, from 1 to 8.
    finest : int, default 1
        The lowest level whose details are kept. Level 1 holds the highest frequencies.

    Returns
    -------
    ndarray, shape (..., coefficients)
        The approximation at ``levels``, then the details from ``levels`` down to ``finest``. There is
        one coefficient for every ``2**(finest - 1)`` samples.

    Raises
    ------
    InputError
        If a level is out of range, or there are under ``2**levels`` samples.
    """
    check_range("levels", levels, 1, _MAX_LEVELS)
    check_range("finest", finest, 1, levels)
    block = 2**levels
    n_samples = signals.shape[-1]
    if n_samples < block:
        raise InputError(f"{levels} Haar levels need at least {block} samples; got {n_samples}.")
    approximation = np.asarray(signals[..., n_samples % block :], float)
    details = []
    for _ in range(levels):
        earlier = approximation[..., ::2]
        later = approximation[..., 1::2]
        details.append((earlier - later) / np.sqrt(2))
        approximation = (earlier + later) / np.sqrt(2)
    return np.concatenate([approximation, *reversed(details[finest - 1 :])], axis=-1)


class HaarDecoder(BandPowerDecoder):
    """Classifies the log energy of each channel's Haar wavelet details (``--model haar``).

    The paper uses the coefficients themselves, as ``coefficients=True`` does. That is not the default,
    because their phase is random in a sliding window.

    Like every `Decoder`, it is a scikit-learn classifier of epochs, shape (trials, channels,
    samples), in uV and starting at the cue.

    Parameters
    ----------
    levels : int, default 5
        How many levels of details, from 1 to 8. Each gives one feature a channel.
    band : pair of float, default (7.5, 30.0)
        The edges of the causal Butterworth band-pass, in Hz.
    order : int, default 4
        The order of the band-pass, which has twice as many poles.
    head : str, default "svm-rbf"
        The classifier of the feature vector: ``lda``, ``logistic``, ``svm-linear``, ``svm-poly``,
        ``svm-rbf``, ``knn``, ``forest``, ``bayes``, ``mlp`` or ``vote``.
    window_s : float, default 2.0
        The seconds of signal behind each decision, rounded down to a multiple of ``2**levels`` samples.
    rate_hz : float, default 250.0
        The sample rate of the epochs.
    seed : int, default 0
        Seeds the heads ``forest`` and ``mlp``.
    coefficients : bool, default False
        Classify the `haar_coefficients` instead of their energies.
    finest : int, default 4
        With ``coefficients``, the lowest level whose details are kept. Levels 5 and 4 of 2 s at
        250 Hz give the paper's 60 features a channel.

    Attributes
    ----------
    classes_ : ndarray, shape (classes,)
        The sorted labels, in the order of the probabilities.
    head_ : sklearn.pipeline.Pipeline
        The fitted scaler and classifier.

    References
    ----------
    Chug and Agarwal. Channel selection for motor imagery task classification using non-linear
    separability measurement. Section 4.2.
    """

    context_fields = ("rate_hz", "seed")
    # The paper names no filter. The device needs one against the electrodes' offset and the mains.
    paper_options: ClassVar[Mapping[str, object]] = {"coefficients": True, "band": (0.5, 40.0)}

    def __init__(
        self,
        levels: int = 5,
        band: Sequence[float] = (7.5, 30.0),
        order: int = 4,
        head: str = "svm-rbf",
        window_s: float = 2.0,
        rate_hz: float = 250.0,
        seed: int = 0,
        coefficients: bool = False,
        finest: int = 4,
    ) -> None:
        super().__init__(band, order, head, window_s, rate_hz, seed)
        self.levels = levels
        self.coefficients = coefficients
        self.finest = finest

    def summary(self) -> Waveform:
        check_range("levels", self.levels, 1, _MAX_LEVELS)
        block = 2**self.levels
        n_blocks = max(int(self.window_s * self.rate_hz) // block, 1)
        if self.coefficients:
            return Waveform(n_blocks * block)
        return HaarEnergy(n_blocks * block, self.levels)

    def vectors(self, features: np.ndarray) -> np.ndarray:
        if not self.coefficients:
            return super().vectors(features)
        return haar_coefficients(features, self.levels, self.finest).reshape(len(features), -1)

    def emit_vector(self, graph: Graph, features: str) -> str:
        if not self.coefficients:
            return super().emit_vector(graph, features)
        window = self.summary().window
        transform = haar_coefficients(np.eye(window), self.levels, self.finest)
        by_channel = graph.linear(graph.reshape(features, -1, window), transform)
        return graph.reshape(by_channel, 1, -1)
