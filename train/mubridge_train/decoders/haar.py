"""Haar wavelet features into an SVM."""

from __future__ import annotations

from collections.abc import Sequence

from mubridge_export.summaries import HaarEnergy, Waveform
from mubridge_train.checks import check_range
from mubridge_train.decoders.bandpower import BandPowerDecoder


class HaarDecoder(BandPowerDecoder):
    """Classifies the log energy of each channel's Haar wavelet details (``--model haar``).

    The paper uses the coefficients themselves, but their phase is random in a sliding window.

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

    def __init__(
        self,
        levels: int = 5,
        band: Sequence[float] = (7.5, 30.0),
        order: int = 4,
        head: str = "svm-rbf",
        window_s: float = 2.0,
        rate_hz: float = 250.0,
        seed: int = 0,
    ) -> None:
        super().__init__(band, order, head, window_s, rate_hz, seed)
        self.levels = levels

    def summary(self) -> Waveform:
        check_range("levels", self.levels, 1, 8)
        block = 2**self.levels
        n_blocks = max(int(self.window_s * self.rate_hz) // block, 1)
        return HaarEnergy(n_blocks * block, self.levels)
