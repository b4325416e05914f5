"""Undoing the blur between one person's channels, without labels.

Every electrode sees much the same sources, and what tells a movement is a small local difference.
Symmetric whitening takes from each channel what its neighbours share, and leaves it in its place on
the scalp. It also makes people alike, so that their trials can be learned from together.
"""

from __future__ import annotations

import numpy as np

RIDGE = 1e-3  # of the mean power; directions that are fainter than this are not amplified further
_FLOOR = 1e-6  # keeps a silent window or channel finite


def unmixer(covariances: np.ndarray) -> np.ndarray:
    """Find the symmetric matrix that whitens some windows. Each counts alike, so an artefact cannot dominate.

    Parameters
    ----------
    covariances : ndarray, shape (windows, ..., channels, channels)
        Of channels that have about unit variance.

    Returns
    -------
    ndarray, shape (..., channels, channels)
        Multiply the signal by it.
    """
    n_channels = covariances.shape[-1]
    totals = np.trace(covariances, axis1=-2, axis2=-1)[..., None, None]
    values, vectors = np.linalg.eigh(n_channels * (covariances / (totals + _FLOOR)).mean(0))
    return (vectors / np.sqrt(values + RIDGE)[..., None, :]) @ vectors.swapaxes(-1, -2)


def window_unmixer(windows: np.ndarray) -> np.ndarray:
    """Find the `unmixer` of windows of signal.

    Parameters
    ----------
    windows : ndarray, shape (windows, channels, samples)
        Filtered, and scaled to about unit variance.

    Returns
    -------
    ndarray, shape (channels, channels)
        Multiply the windows by it.
    """
    return unmixer((windows @ windows.swapaxes(1, 2)).astype(float) / windows.shape[2])


def local_power(covariances: np.ndarray) -> np.ndarray:
    """Give the power of each channel after unmixing, relative to its median.

    Parameters
    ----------
    covariances : ndarray, shape (trials, bands, channels, channels)
        One person's.

    Returns
    -------
    ndarray, shape (trials, bands, channels)
        Positive, and about one.
    """
    sizes = np.sqrt(np.median(np.diagonal(covariances, axis1=2, axis2=3), axis=0) + _FLOOR)
    scaled = covariances / sizes[:, :, None] / sizes[:, None, :]
    matrices = unmixer(scaled)
    power = np.maximum(((matrices @ scaled) * matrices).sum(-1), 0) + _FLOOR
    return power / np.median(power, axis=0)
