"""Measures of band covariances ``[bands, channels, channels]``. All but those of gain ignore each electrode's gain."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from mubridge_edge.control.wearer.spectra import EDGES_HZ, EEG, FAST, SLOW

_RHYTHMS = (0, 2, 5, 7)  # the first bands of theta, alpha, low beta and high beta
_SHRINKAGE = 0.03  # hides the finest differences between neighbours, which a shifted cap changes most
_SAMPLES_PER_HZ = 1.2  # independent samples that a segment adds for each hertz, given its taper and overlap
_GAIN_BANDS = [0, 1, 4, 5, 6]  # below most muscle, and without alpha, which comes and goes


def powers(covariances: np.ndarray) -> np.ndarray:
    """The diagonals."""
    return covariances.diagonal(axis1=-2, axis2=-1)


def typical(segments: Sequence[np.ndarray] | np.ndarray) -> np.ndarray:
    """A mean in which every segment counts alike, however loud it is."""
    stack = np.asarray(segments)
    levels = np.log(powers(stack)).mean(2)
    return np.einsum("sb,sbij->bij", np.exp(levels.mean(0) - levels) / len(stack), stack)


def own_power(covariance: np.ndarray) -> np.ndarray:
    """Of each channel, what no mix of the others explains."""
    return 1 / powers(np.linalg.inv(covariance))


def shared_fraction(covariances: np.ndarray, bands: slice = EEG) -> np.ndarray:
    """Of each channel's power in ``bands``, the share that the others explain. On a scalp that is most of it."""
    whole = covariances[bands].sum(0)
    return 1 - own_power(whole) / powers(whole)


def noise_level(covariances: np.ndarray) -> np.ndarray:
    """The logarithm of each channel's own fast power over its slow power. Noise on one electrode raises it."""
    return np.log(own_power(covariances[FAST]) / powers(covariances)[SLOW].sum(0))


def muscle_level(covariances: np.ndarray) -> np.ndarray:
    """The logarithm of each channel's fast power over its slow power. Muscle raises it on many channels at once."""
    each = powers(covariances)
    return np.log(each[FAST] / each[SLOW].sum(0))


def correlations(covariances: np.ndarray) -> np.ndarray:
    """Fisher's z of the correlations in 4-30 Hz, ``[channels, channels]``, with zeros on the diagonal."""
    whole = covariances[EEG].sum(0)
    sizes = np.sqrt(powers(whole))
    found = whole / np.outer(sizes, sizes) - np.eye(len(whole))
    return np.arctanh(found.clip(-0.9999, 0.9999))


def swaps(n_channels: int) -> list[tuple[int, int]]:
    return list(itertools.combinations(range(n_channels), 2))


def level_gains(reference: np.ndarray, covariances: np.ndarray) -> np.ndarray:
    """The gain for each channel that gives ``covariances`` the levels of ``reference``."""
    return np.exp(np.log(powers(reference) / powers(covariances))[_GAIN_BANDS].mean(0) / 2)


def gains_to(reference: np.ndarray, covariances: np.ndarray, bands: Sequence[int] = _GAIN_BANDS) -> np.ndarray:
    """The gain for each channel that makes ``covariances`` most likely under ``reference``.

    Neighbours are strongly correlated, so this finds their relative gains far better than their levels would.
    """
    coupling = (np.linalg.inv(reference[list(bands)]) * covariances[list(bands)]).mean(0)
    gains = level_gains(reference, covariances)
    for _ in range(8):  # Newton's method, in steps that keep every gain positive
        step = np.linalg.solve(coupling + np.diag(gains**-2.0), coupling @ gains - 1 / gains)
        gains = gains - step.clip(-gains, gains / 2)
    return gains


def uneven_gain(reference: np.ndarray, covariances: np.ndarray) -> float:
    """The largest log ratio between one electrode's gain and the usual one on which every rhythm agrees.

    A gain changes all frequencies alike. Blinks, alpha and muscle each change only some.
    """
    groups = itertools.pairwise([*_RHYTHMS, FAST])
    logs = np.log([gains_to(reference, covariances, range(first, last)) for first, last in groups])
    relative = logs - np.sort(logs)[:, logs.shape[1] // 2, None]
    return float(np.maximum(relative.min(0), -relative.max(0)).max())


class Likeness:
    """How far covariances are from one person's, in two ways that a shifted cap hardly changes.

    Parameters
    ----------
    reference : ndarray, shape (bands, channels, channels)
        That person's `typical` covariances.
    """

    def __init__(self, reference: np.ndarray) -> None:
        self._size = reference.shape[-1]
        self._powers = powers(reference[EEG])
        self._volumes = self._log_volumes(reference)
        values, vectors = np.linalg.eigh(self._rhythms(reference[EEG]))
        self._whiteners = (vectors / np.sqrt(values)[:, None]) @ vectors.swapaxes(1, 2)

    def spectral(self, covariances: np.ndarray, n_segments: int) -> float:
        """The RMS difference between the shapes of the two log spectra, which no mixing of the electrodes changes."""
        samples = _SAMPLES_PER_HZ * n_segments * np.diff(EDGES_HZ)[EEG] + 1
        # A determinant from few samples comes out too small, by about this much for each channel.
        bias = (self._size + 1) / (2 * samples)
        return float(np.std(self._log_volumes(covariances) + bias - self._volumes))

    def spatial(self, covariances: np.ndarray) -> float:
        """The Riemannian distance that all rhythms have in common, after levelling the gains, for 8 channels."""
        gains = np.exp(np.log(self._powers / powers(covariances[EEG])).mean(0) / 2)
        levelled = self._rhythms(covariances[EEG] * np.outer(gains, gains))
        values, vectors = np.linalg.eigh(self._whiteners @ levelled @ self._whiteners)
        logs = np.log(values)
        common = ((vectors * (logs - logs.mean(1, keepdims=True))[:, None]) @ vectors.swapaxes(1, 2)).mean(0)
        return float(np.linalg.norm(common) * np.sqrt(8 / self._size))

    def _log_volumes(self, covariances: np.ndarray) -> np.ndarray:
        return np.linalg.slogdet(covariances[EEG] * (1 + 1e-3 * np.eye(self._size)))[1] / self._size

    def _rhythms(self, bands: np.ndarray) -> np.ndarray:
        return np.add.reduceat(bands, _RHYTHMS) * (1 + _SHRINKAGE * np.eye(self._size))
