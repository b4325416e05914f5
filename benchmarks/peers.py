"""The decision loop that a user writes today from SciPy, MNE and scikit-learn."""

from __future__ import annotations

import mne
import numpy as np
from scipy import signal
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

SOS = signal.butter(4, (8, 30), "bandpass", fs=250, output="sos")


class LibraryLoop:
    """Stateful ``sosfilt``, a 2 s window, MNE's CSP and scikit-learn's LDA."""

    def __init__(self, epochs_uv: np.ndarray, labels: np.ndarray) -> None:
        mne.set_log_level("error")
        windows = signal.sosfilt(SOS, epochs_uv - epochs_uv[..., :1])[..., -500:]
        self.csp = mne.decoding.CSP(6, log=True)
        self.lda = LinearDiscriminantAnalysis().fit(self.csp.fit_transform(windows, labels), labels)
        self.state, self.window = np.zeros((len(SOS), 8, 2)), np.ones((8, 500))

    def step(self, hop_uv: np.ndarray) -> np.ndarray:
        filtered, self.state = signal.sosfilt(SOS, hop_uv, zi=self.state)
        self.window = np.hstack([self.window[:, hop_uv.shape[1] :], filtered])
        return self.lda.predict_proba(self.csp.transform(self.window[None]))[0]
