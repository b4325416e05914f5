"""Simulated epochs with a known answer."""

import numpy as np
from scipy import signal

PLANTED = [5, 22, 41, 58]


def planted_epochs(n_trials=40, n_channels=64, planted=PLANTED, band_hz=(9, 13), rate_hz=250, seed=0, strength=5.0):
    """White noise everywhere. Each planted channel has a rhythm, partly shared, that one of the classes weakens."""
    random = np.random.default_rng(seed)
    epochs, labels = random.normal(0, 10, (n_trials, n_channels, 4 * rate_hz)), np.arange(n_trials) % 2
    sos = signal.butter(4, band_hz, "band", fs=rate_hz, output="sos")
    rhythms = signal.sosfilt(sos, random.normal(size=(n_trials, len(planted) + 1, 4 * rate_hz)))
    rhythms = (rhythms[:, 1:] + rhythms[:, :1]) / rhythms.std() * strength / 2**0.5
    weakened = labels[:, None] == np.arange(len(planted)) % 2
    epochs[:, planted] += rhythms * (np.where(weakened, 0.5, 1) * random.lognormal(0, 0.15, weakened.shape))[..., None]
    return epochs, labels
