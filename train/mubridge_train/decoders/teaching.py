"""The default decoder as a network's teacher.

It starts from what anatomy predicts, which a network cannot learn from a few trials.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy import fft

from mubridge_train.decoders.guided import GuidedDecoder

TAUGHT_BAND_HZ = (8.0, 30.0)
FEW_TRIALS = 20  # of a class; up to here a network learns better from the teacher than from the labels


def teachers_share(labels: np.ndarray, trials: np.ndarray) -> float:
    """Say how much of a network's training the teacher should label.

    Parameters
    ----------
    labels, trials : ndarray, shape (windows,)
        The class and the trial of each training window.

    Returns
    -------
    float
        1 up to `FEW_TRIALS` of the scarcest class, and then falling with the square of their number.
    """
    fewest = min(len(np.unique(trials[labels == name])) for name in np.unique(labels))
    return min(FEW_TRIALS / fewest, 1.0) ** 2


def fit_teacher(
    crops: np.ndarray, labels: np.ndarray, trials: np.ndarray, channels: Sequence[str] | None, rate_hz: float
) -> Callable[[np.ndarray], np.ndarray]:
    """Fit a `GuidedDecoder` on a network's own input.

    Parameters
    ----------
    crops : ndarray, shape (windows, channels, samples)
        Filtered signal that holds `TAUGHT_BAND_HZ`.
    labels, trials : ndarray, shape (windows,)
        The class and the trial of each window.
    channels : sequence of str, or None
        Their 10-10 names.
    rate_hz : float
        The sample rate of the crops.

    Returns
    -------
    callable
        From such crops to probabilities, shape (windows, classes), with the classes as common as in ``labels``.
    """
    decoder = GuidedDecoder(TAUGHT_BAND_HZ, channels=channels, rate_hz=rate_hz)
    hz = fft.rfftfreq(crops.shape[2], 1 / rate_hz)
    bins = [(hz >= band.low_hz) & (hz < (band.high_hz or np.inf)) for band in decoder.bands()]
    _, counts = np.unique(labels, return_counts=True)

    def covariances(windows: np.ndarray) -> np.ndarray:
        spectra = fft.rfft(windows.astype(float)) / windows.shape[2]
        # Real and imaginary parts side by side: their product is the real part of the cross-spectrum.
        parts = [np.ascontiguousarray(spectra[..., own]).view(float) for own in bins]
        return np.stack([2 * part @ part.swapaxes(1, 2) for part in parts], 1)

    def probabilities(windows: np.ndarray) -> np.ndarray:
        odds = decoder.predict_features(covariances(windows)) * counts
        return odds / odds.sum(1, keepdims=True)

    decoder.fit_features(covariances(crops), labels, trials)
    return probabilities
