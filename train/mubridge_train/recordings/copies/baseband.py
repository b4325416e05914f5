"""The part of a signal that survives a change of format, rate or filter, on one common clock."""

from __future__ import annotations

import math

import numpy as np
from scipy import fft, ndimage

# Above drift and blinks, below the mains, and around whatever a filter for motor imagery keeps.
LOW_HZ = 4
WIDTH_HZ = 32
RATE_HZ = 2 * WIDTH_HZ  # twice what the band needs, so that no match falls between two samples
STRONGEST_QUANTILE = 0.9  # of a spectrum: a few hertz, so more than a tone
TINY = 1e-30  # added to a divisor that may be zero

_JUMP = 7  # times the median step between samples, which is about 5 standard deviations
_MOVING_SHARE = 0.1  # a channel that changes at fewer of its samples is flat or railed
_SAMPLED = 2000  # values are enough for a quantile
_SMOOTHING_HZ = 0.5
_SMOOTHING_BINS = 9  # at the least, or a short signal would be divided by its own noise
# What is this far below the strongest few hertz was filtered out, and is mostly rounding error.
_STOPBAND = 1e-3
_FADE_S = 0.25  # at both ends, which would otherwise spill into a stopband
_LEVELLING_S = 0.25
_PERIODS_S = (0.4, 8.0)  # whatever repeats faster also repeats within this range
_REPEATED_S = 0.75  # the least signal on which a repeat is judged
_REPEATED_SHARE = 0.2  # and the least share of its energy
_REPEAT_CORRELATION = 0.75
_COMB_HZ = 8  # whitening this coarse leaves a comb of harmonics, and gives one rhythm little weight


def band_spectra(signal_uv: np.ndarray, rate_hz: float) -> np.ndarray:
    """Take the band out of every channel that moves.

    Spikes, steps and the edges of a board's test signal are removed first, since they look alike
    in any two recordings.

    Parameters
    ----------
    signal_uv : ndarray, shape (channels, samples)
        In any unit.
    rate_hz : float
        Its rate.

    Returns
    -------
    ndarray of complex64, shape (moving channels, bins)
        The spectrum of each channel's slope, from `LOW_HZ` upwards over `WIDTH_HZ`. The signal is
        padded to whole seconds, so that its bins fall alike at any rate.
    """
    padded_s = fft.next_fast_len(math.ceil(signal_uv.shape[1] / rate_hz) + 1, real=True)
    spectra = np.zeros((len(signal_uv), WIDTH_HZ * padded_s), np.complex64)
    n_faded = min(round(_FADE_S * rate_hz), signal_uv.shape[1] // 4)
    fade = np.hanning(2 * n_faded)[:n_faded]
    n_moving = 0
    for row in signal_uv:
        steps = np.diff(row).astype(np.float32)
        sizes = np.abs(steps)
        sampled = sizes[:: len(sizes) // _SAMPLED | 1]
        moving = sampled[sampled > 0]
        if len(moving) <= _MOVING_SHARE * len(sampled):
            continue
        steps[sizes > _JUMP * np.median(moving)] = 0
        steps[:n_faded] *= fade
        steps[::-1][:n_faded] *= fade
        band = fft.rfft(steps, round(padded_s * rate_hz))[LOW_HZ * padded_s :][: spectra.shape[1]]
        spectra[n_moving, : len(band)] = band
        n_moving += 1
    spectra = spectra[:n_moving]
    spectra /= np.abs(spectra).max(initial=TINY)  # so that no unit overflows when it is squared
    return spectra


def whitened(spectra: np.ndarray, smoothing_hz: float = _SMOOTHING_HZ) -> np.ndarray:
    """Give every frequency the same weight, so that no filter, rhythm or tone counts for much.

    Parameters
    ----------
    spectra : ndarray, shape (channels, bins)
        From `band_spectra`.
    smoothing_hz : float
        Narrower peaks than this remain.

    Returns
    -------
    ndarray, shape (channels, bins)
        All divided by one curve, so that differences between channels keep their meaning.
    """
    power = smooth_power(spectra, smoothing_hz)
    floor = _STOPBAND * np.quantile(power[:: len(power) // _SAMPLED + 1], STRONGEST_QUANTILE) + TINY
    return spectra / np.sqrt(np.maximum(power, floor)).astype(np.float32)


def smooth_power(spectra: np.ndarray, smoothing_hz: float = _SMOOTHING_HZ) -> np.ndarray:
    """Average power over channels and neighbouring frequencies.

    Parameters
    ----------
    spectra : ndarray, shape (channels, bins)
        Over `WIDTH_HZ`.
    smoothing_hz : float
        The width of the average.

    Returns
    -------
    ndarray, shape (bins,)
        The power.
    """
    power = np.mean(np.abs(spectra) ** 2, axis=0, dtype=float)
    n_bins = max(_SMOOTHING_BINS, round(len(power) * smoothing_hz / WIDTH_HZ))
    return ndimage.uniform_filter1d(power, n_bins)


def in_time(spectra: np.ndarray, duration_s: float) -> np.ndarray:
    """Turn spectra of the band back into signals.

    Parameters
    ----------
    spectra : ndarray, shape (..., bins)
        From `band_spectra` or `whitened`.
    duration_s : float
        The length of the signal before it was padded.

    Returns
    -------
    ndarray of complex, shape (..., samples)
        At `RATE_HZ`, with `LOW_HZ` shifted to 0 Hz.
    """
    n_padded = spectra.shape[-1] * RATE_HZ // WIDTH_HZ
    return fft.ifft(spectra, n_padded)[..., : int(duration_s * RATE_HZ)]


def levelled(wave: np.ndarray) -> np.ndarray:
    """Give every moment the same weight, so that no burst counts for much.

    Parameters
    ----------
    wave : ndarray, shape (samples,)
        At `RATE_HZ`.

    Returns
    -------
    ndarray, shape (samples,)
        With a power of about 1 throughout.
    """
    power = ndimage.uniform_filter1d(np.abs(wave).astype(float) ** 2, round(_LEVELLING_S * RATE_HZ))
    return (wave / np.sqrt(np.maximum(power, TINY))).astype(wave.dtype)


def repeats(spectrum: np.ndarray, duration_s: float) -> bool:
    """Tell whether a signal is periodic, as a test signal or a counter is, and EEG is not.

    Parameters
    ----------
    spectrum : ndarray, shape (bins,)
        A row of `band_spectra`.
    duration_s : float
        The length of the signal.

    Returns
    -------
    bool
        If so, it would match another recording of the same source, and proves nothing.
    """
    wave = in_time(whitened(spectrum[None], _COMB_HZ)[0], duration_s)
    shortest, longest = (round(period_s * RATE_HZ) for period_s in _PERIODS_S)
    lags = np.arange(shortest, min(longest, len(wave) - round(_REPEATED_S * RATE_HZ)))
    sums = fft.ifft(np.abs(fft.fft(wave, fft.next_fast_len(2 * len(wave)))) ** 2)
    energy = np.cumsum(np.abs(wave) ** 2, dtype=float)
    earlier = energy[-1 - lags]
    later = energy[-1] - energy[lags - 1]
    both_count = np.minimum(earlier, later) > _REPEATED_SHARE * energy[-1]
    return bool(np.any(both_count & (np.abs(sums[lags]) > _REPEAT_CORRELATION * np.sqrt(earlier * later))))
