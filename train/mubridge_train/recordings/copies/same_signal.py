"""Deciding whether a stretch of two recordings came from the same electrodes at the same time."""

from __future__ import annotations

import itertools

import numpy as np
from scipy import fft

from mubridge_train.recordings.copies.baseband import (
    RATE_HZ,
    STRONGEST_QUANTILE,
    TINY,
    WIDTH_HZ,
    band_spectra,
    in_time,
    levelled,
    repeats,
    smooth_power,
    whitened,
)
from mubridge_train.recordings.copies.outlines import Stretch
from mubridge_train.recordings.recording import Recording

_COMPARED_CHANNELS = 5
_SUB_BANDS = 8  # each is narrow enough for a filter to shift its phase as a whole
# A copy is coherent over half of the band that both recordings have. Simulations that share
# their rhythms are not, though they come closer when little else is left of the band.
_COHERENCE = 0.45
_NARROW_COHERENCE = 0.65
_NARROW_HZ = 16
_NARROWEST_HZ = 4
_PASSBAND = 0.1  # of the power of a whitened signal's strongest few hertz
# The log-likelihood ratio against chance. It asks more of a short stretch.
_EVIDENCE = 70.0
_FULL_COHERENCE = 0.99  # more is no further evidence


def same_signal(first: Recording, second: Recording, stretch: Stretch) -> bool:
    """Tell whether two recordings hold the same signal at some place.

    Parameters
    ----------
    first, second : Recording
        The recordings.
    stretch : Stretch
        The place, from `alike_stretches`.

    Returns
    -------
    bool
        Whether their `likeness` reaches 1.
    """
    return likeness(first, second, stretch) >= 1


def likeness(first: Recording, second: Recording, stretch: Stretch) -> float:
    """Measure how well the channels of one recording are found in the other.

    A few channels of the recording that has fewer are each paired with the channel of the other,
    or difference of two, that fits best. So are differences between them, which are the same under
    any reference.

    Parameters
    ----------
    first, second : Recording
        The recordings.
    stretch : Stretch
        The place to compare.

    Returns
    -------
    float
        The median over those channels or over those differences, whichever is greater, as a
        multiple of what a copy must reach.
    """
    duration_s = stretch.duration_s
    one = _spectra(first, stretch.first_s, duration_s)
    other = _spectra(second, stretch.second_s, duration_s)
    fewer, more = sorted((one, other), key=len)
    spaced = np.linspace(0, len(fewer) - 1, min(len(fewer), _COMPARED_CHANNELS)).round().astype(int)
    picks = [row for row in spaced if not repeats(fewer[row], duration_s)]
    if not picks:
        return 0.0
    channels = list(in_time(whitened(fewer[picks]), duration_s).astype(complex))
    differences = [left - right for left, right in itertools.pairwise(channels)]
    partners = _Partners(in_time(whitened(more), duration_s).astype(complex))
    medians = []
    for waves in (channels, differences):
        # Two channels that are wired together have no difference.
        scores = [_wave_likeness(wave, partners.best_for(wave)) for wave in waves if wave.any()]
        medians.append(float(np.median(scores)) if scores else 0.0)
    return max(medians)


def _spectra(recording: Recording, start_s: float, duration_s: float) -> np.ndarray:
    start = round(start_s * recording.rate_hz)
    stop = start + round(duration_s * recording.rate_hz)
    return band_spectra(recording.signal_uv[:, start:stop], recording.rate_hz)


class _Partners:
    """Every channel of a recording, and every difference between two of them."""

    def __init__(self, channels: np.ndarray) -> None:
        self._rows = np.vstack([channels, np.zeros(channels.shape[1])])  # a channel less 0 is itself
        self._spectra = _by_sub_band(self._rows)
        products = (self._spectra @ self._spectra.conj().swapaxes(1, 2)).real
        powers = np.diagonal(products, axis1=1, axis2=2)
        together = powers[:, :, None] + powers[:, None, :]
        # The small share keeps rounding errors from making equal channels a perfect partner.
        self._powers = together - 2 * products + 1e-9 * together + TINY

    def best_for(self, wave: np.ndarray) -> np.ndarray:
        spectrum = _by_sub_band(wave[None])
        spectrum /= np.linalg.norm(spectrum, axis=2, keepdims=True) + TINY
        sums = self._spectra @ spectrum.conj().swapaxes(1, 2)
        fits = (np.abs(sums - sums.swapaxes(1, 2)) ** 2 / self._powers).sum(0)
        left, right = np.unravel_index(fits.argmax(), fits.shape)
        return self._rows[left] - self._rows[right]


def _by_sub_band(waves: np.ndarray) -> np.ndarray:
    """The spectra of some rows, with shape (sub-bands, rows, bins)."""
    n_bins = waves.shape[1] * WIDTH_HZ // RATE_HZ // _SUB_BANDS
    spectra = fft.fft(waves)[:, : n_bins * _SUB_BANDS]
    return spectra.reshape(len(waves), _SUB_BANDS, n_bins).swapaxes(0, 1)


def _wave_likeness(one: np.ndarray, other: np.ndarray) -> float:
    duration_s = len(one) / RATE_HZ
    n_bins = len(one) * WIDTH_HZ // RATE_HZ
    spectra = fft.fft([one, other])[:, :n_bins]
    powers = [smooth_power(spectrum[None]) for spectrum in spectra]
    in_both = np.all([power > _PASSBAND * np.quantile(power, STRONGEST_QUANTILE) for power in powers], axis=0)
    width_hz = in_both.sum() / duration_s
    if width_hz < _NARROWEST_HZ or in_both.sum() < 2 * _SUB_BANDS:
        return 0.0
    pair = [levelled(wave) for wave in fft.ifft(spectra * in_both, len(one))]

    spectra = fft.fft(pair)[:, :n_bins][:, in_both]
    phases = spectra / (np.abs(spectra) + TINY)  # a tone then counts as one bin, however strong
    sub_bands = np.array_split(phases[0] * phases[1].conj(), _SUB_BANDS)
    coherences = np.array([np.abs(sub_band.mean()) ** 2 for sub_band in sub_bands])
    needed = _NARROW_COHERENCE if width_hz < _NARROW_HZ else _COHERENCE
    free_bins = in_both.sum() / _SUB_BANDS - 1  # one goes to fitting the phase
    evidence = -free_bins * np.log1p(-np.minimum(coherences, _FULL_COHERENCE)).sum()
    return float(min(np.median(coherences) / needed, evidence / _EVIDENCE))
