"""Measures of the covariances between electrodes that `spectra.band_covariances` gives.

Those that judge the signal ignore each electrode's gain, which has measures of its own.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from mubridge_edge.control.wearer.spectra import EDGES_HZ, EEG, FAST, SLOW

_RHYTHMS = (0, 2, 5, 7)  # the first bands of theta, alpha, low beta and high beta
# Hides the finest differences between neighbours, which a shifted cap changes most.
_SHRINKAGE = 0.03
# The independent samples that a segment adds for each hertz, given its taper and overlap.
_SAMPLES_PER_HZ = 1.2
_GAIN_BANDS = [0, 1, 4, 5, 6]  # below most muscle, and without alpha, which comes and goes
_MAX_CORRELATION = 0.9999  # keeps Fisher's z finite for a copied channel
_NEWTON_STEPS = 8
_VOLUME_LOADING = 1e-3  # added to the diagonal, so that a copied channel cannot zero a determinant
_USUAL_CHANNELS = 8  # distances are scaled to this many, so that one limit serves any headset


def powers(covariances: np.ndarray) -> np.ndarray:
    """Take each channel's power from covariances.

    Parameters
    ----------
    covariances : ndarray, shape (..., channels, channels)
        One matrix, or any stack of them.

    Returns
    -------
    ndarray, shape (..., channels)
        A read-only view of the diagonals.
    """
    return covariances.diagonal(axis1=-2, axis2=-1)


def typical(segments: Sequence[np.ndarray] | np.ndarray) -> np.ndarray:
    """Average segments so that each counts alike, however loud it is.

    Parameters
    ----------
    segments : sequence of ndarray, shape (bands, channels, channels)
        The covariances of each segment.

    Returns
    -------
    ndarray, shape (bands, channels, channels)
        Their mean, at the geometric mean of each band's levels.
    """
    stack = np.asarray(segments)
    levels = np.log(powers(stack)).mean(2)
    weights = np.exp(levels.mean(0) - levels) / len(stack)
    return np.einsum("sb,sbij->bij", weights, stack)


def own_power(covariance: np.ndarray) -> np.ndarray:
    """Find the part of each channel's power that no mix of the others explains.

    Parameters
    ----------
    covariance : ndarray, shape (channels, channels)
        Of one band.

    Returns
    -------
    ndarray, shape (channels,)
        In the covariance's units.
    """
    return 1 / powers(np.linalg.inv(covariance))


def shared_fraction(covariances: np.ndarray, bands: slice = EEG) -> np.ndarray:
    """Find the share of each channel's power that the other channels explain.

    Parameters
    ----------
    covariances : ndarray, shape (bands, channels, channels)
        Of the signal to measure.
    bands : slice, default EEG
        The bands to add up; by default 4-30 Hz.

    Returns
    -------
    ndarray, shape (channels,)
        From 0 to 1. On a scalp it is most of the power.
    """
    whole = covariances[bands].sum(0)
    return 1 - own_power(whole) / powers(whole)


def noise_level(covariances: np.ndarray) -> np.ndarray:
    """Measure each channel's own fast power, which noise on that one electrode raises.

    Parameters
    ----------
    covariances : ndarray, shape (bands, channels, channels)
        Of the signal to measure.

    Returns
    -------
    ndarray, shape (channels,)
        The logarithm of its `own_power` at 30-40 Hz over its power at 4-12 Hz.
    """
    return np.log(own_power(covariances[FAST]) / powers(covariances)[SLOW].sum(0))


def muscle_level(covariances: np.ndarray) -> np.ndarray:
    """Measure each channel's fast power, which muscle raises on many channels at once.

    Parameters
    ----------
    covariances : ndarray, shape (bands, channels, channels)
        Of the signal to measure.

    Returns
    -------
    ndarray, shape (channels,)
        The logarithm of its power at 30-40 Hz over that at 4-12 Hz.
    """
    each = powers(covariances)
    return np.log(each[FAST] / each[SLOW].sum(0))


def upper_median(values: np.ndarray) -> float:
    """Find what at least half of the channels reach, at a tenth of the cost of `numpy.median`.

    Parameters
    ----------
    values : ndarray, shape (channels,)
        One measure of each.

    Returns
    -------
    float
        The middle value; of an even number, the higher of the middle two.
    """
    return sorted(values.tolist())[len(values) // 2]


def correlations(covariances: np.ndarray) -> np.ndarray:
    """Find the correlations between the channels in 4-30 Hz.

    Parameters
    ----------
    covariances : ndarray, shape (bands, channels, channels)
        Of the signal to measure.

    Returns
    -------
    ndarray, shape (channels, channels)
        As Fisher's z, with zeros on the diagonal.
    """
    whole = covariances[EEG].sum(0)
    sizes = np.sqrt(powers(whole))
    found = whole / np.outer(sizes, sizes) - np.eye(len(whole))
    return np.arctanh(found.clip(-_MAX_CORRELATION, _MAX_CORRELATION))


def swaps(n_channels: int) -> list[tuple[int, int]]:
    """List the ways in which two leads can be swapped.

    Parameters
    ----------
    n_channels : int
        How many leads there are.

    Returns
    -------
    list of tuple of int
        Every pair of indices, the smaller first.
    """
    return list(itertools.combinations(range(n_channels), 2))


def level_gains(reference: np.ndarray, covariances: np.ndarray) -> np.ndarray:
    """Find the gains that give each channel the calibration's power, one channel at a time.

    Parameters
    ----------
    reference : ndarray, shape (bands, channels, channels)
        The calibration's covariances.
    covariances : ndarray, shape (bands, channels, channels)
        Those of the present signal.

    Returns
    -------
    ndarray, shape (channels,)
        What to multiply the present samples by.
    """
    log_ratios = np.log(powers(reference) / powers(covariances))
    return np.exp(log_ratios[_GAIN_BANDS].mean(0) / 2)


def gains_to(
    reference: np.ndarray,
    covariances: np.ndarray,
    bands: Sequence[int] = _GAIN_BANDS,
) -> np.ndarray:
    """Find the gains that make the present signal most likely under the calibration.

    Neighbours are strongly correlated, so this finds their relative gains far better than
    `level_gains` does.

    Parameters
    ----------
    reference : ndarray, shape (bands, channels, channels)
        The calibration's covariances.
    covariances : ndarray, shape (bands, channels, channels)
        Those of the present signal.
    bands : sequence of int, optional
        The bands to use. By default those below most muscle, without alpha.

    Returns
    -------
    ndarray, shape (channels,)
        What to multiply the present samples by.
    """
    coupling = (np.linalg.inv(reference[list(bands)]) * covariances[list(bands)]).mean(0)
    gains = level_gains(reference, covariances)
    for _ in range(_NEWTON_STEPS):  # Newton's method, in steps that keep every gain positive
        gradient = coupling @ gains - 1 / gains
        hessian = coupling + np.diag(gains**-2.0)
        step = np.linalg.solve(hessian, gradient)
        gains = gains - step.clip(-gains, gains / 2)
    return gains


def uneven_gain(reference: np.ndarray, covariances: np.ndarray) -> float:
    """Measure how far one electrode's gain has moved away from the others'.

    A gain changes all frequencies alike. Blinks, alpha and muscle each change only some, so only
    a change on which every rhythm agrees is counted.

    Parameters
    ----------
    reference : ndarray, shape (bands, channels, channels)
        The calibration's covariances.
    covariances : ndarray, shape (bands, channels, channels)
        Those of the present signal.

    Returns
    -------
    float
        The largest log ratio between an electrode's gain and the median electrode's.
    """
    rhythms = [range(first, last) for first, last in itertools.pairwise([*_RHYTHMS, FAST])]
    logs = np.log([gains_to(reference, covariances, bands) for bands in rhythms])
    medians = np.sort(logs)[:, logs.shape[1] // 2, None]
    relative = logs - medians
    agreed_rise = relative.min(0)
    agreed_fall = -relative.max(0)
    return float(np.maximum(agreed_rise, agreed_fall).max())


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
        """Compare the shapes of the two spectra, which no mixing of the electrodes changes.

        Parameters
        ----------
        covariances : ndarray, shape (bands, channels, channels)
            Of the signal to measure.
        n_segments : int
            How many segments they are the mean of.

        Returns
        -------
        float
            The RMS difference between the log spectra, without their overall levels.
        """
        samples = _SAMPLES_PER_HZ * n_segments * np.diff(EDGES_HZ)[EEG] + 1
        # A determinant from few samples comes out too small, by about this much for each channel.
        bias = (self._size + 1) / (2 * samples)
        return float(np.std(self._log_volumes(covariances) + bias - self._volumes))

    def spatial(self, covariances: np.ndarray) -> float:
        """Compare the spatial patterns, after levelling the gains.

        Parameters
        ----------
        covariances : ndarray, shape (bands, channels, channels)
            Of the signal to measure.

        Returns
        -------
        float
            The Riemannian distance that all rhythms have in common, scaled to 8 channels.
        """
        gains = np.exp(np.log(self._powers / powers(covariances[EEG])).mean(0) / 2)
        levelled = self._rhythms(covariances[EEG] * np.outer(gains, gains))
        values, vectors = np.linalg.eigh(self._whiteners @ levelled @ self._whiteners)
        logs = np.log(values)
        centred = logs - logs.mean(1, keepdims=True)  # without each rhythm's overall level
        matrix_logs = (vectors * centred[:, None]) @ vectors.swapaxes(1, 2)
        common = matrix_logs.mean(0)
        return float(np.linalg.norm(common) * np.sqrt(_USUAL_CHANNELS / self._size))

    def _log_volumes(self, covariances: np.ndarray) -> np.ndarray:
        """For each band, the log determinant over the number of channels."""
        loaded = covariances[EEG] * (1 + _VOLUME_LOADING * np.eye(self._size))
        return np.linalg.slogdet(loaded)[1] / self._size

    def _rhythms(self, bands: np.ndarray) -> np.ndarray:
        """The bands added up into theta, alpha, low beta and high beta."""
        return np.add.reduceat(bands, _RHYTHMS) * (1 + _SHRINKAGE * np.eye(self._size))
