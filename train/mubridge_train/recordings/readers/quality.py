"""What is suspicious about a recording that could be read."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mubridge_edge.board.specs import FULL_SCALE_COUNTS, UV_PER_COUNT
from mubridge_train.recordings.readers.options import Contents

EEG_RMS_UV = (0.5, 1000.0)  # within a second, around that second's own trend
_LOOKED_AT_S = 600  # seconds spread over the file; enough to judge it, and constant for any length

_RAIL_UV = FULL_SCALE_COUNTS * UV_PER_COUNT
_NEAR_RAIL_UV = 0.9 * _RAIL_UV
_PAST_RAIL_UV = 1.001 * _RAIL_UV  # allows for rounding in the file
_RAILED_SHARE = 0.05  # of a channel's samples
_FLAT_SHARE = 0.1  # of a channel's seconds

_SCRAMBLED_SHARE = 0.01  # of the counter's steps
_STRAY_STEPS = 2  # so few backward steps are not a scrambled counter, however short the file

_CLOCK_WINDOW_S = 1.0  # longer than a burst, so that some sample in it has arrived on time
_CLOCK_RESOLUTION_S = 0.1  # time stamps cannot disprove a shorter loss

_RATE_TOLERANCE = 0.03
_MAX_BURST_S = 0.5  # time stamps are arrival times, and a dongle can deliver this much at once


def quality_warnings(signal_uv: np.ndarray, channels: Sequence[str], rate_hz: float, contents: Contents) -> list[str]:
    """Warn of railed and flat channels, impossible amplitudes, lost rows and a wrong rate.

    Parameters
    ----------
    signal_uv : ndarray, shape (channels, samples)
        The EEG in microvolts. Of a long recording, 600 seconds spread over it are looked at.
    channels : sequence of str
        The name of each row.
    rate_hz : float
        The rate that the recording is taken to have.
    contents : Contents
        What the reader found, for its sample counter and time stamps.

    Returns
    -------
    list of str
        Sentences for the user.
    """
    counted = _count_losses(contents, rate_hz)
    return [
        *_amplitude_warnings(signal_uv, np.array(channels), rate_hz),
        *counted.warnings,
        *_clock_warnings(contents.times_s, rate_hz, counted.n_lost),
    ]


def _amplitude_warnings(signal_uv: np.ndarray, channels: np.ndarray, rate_hz: float) -> list[str]:
    seconds = _some_seconds(signal_uv, rate_hz)
    railed = _is_railed(seconds)
    flat = _is_flat(seconds) & ~railed
    live = ~(railed | flat)
    rms_uv = _rms_uv(seconds)
    lowest_uv, highest_uv = EEG_RMS_UV
    odd = live & ((rms_uv < lowest_uv) | (rms_uv > highest_uv))

    warnings = []
    if railed.any():
        warnings.append(f"Railed (at the converter's limit): {', '.join(channels[railed])}.")
    if flat.any():
        warnings.append(f"Flat (switched off or disconnected): {', '.join(channels[flat])}.")
    if odd.any():
        all_odd = odd.sum() == live.sum()
        suspects = "--unit, the gain and the reference electrode" if all_odd else ", ".join(channels[odd])
        warnings.append(
            f"An amplitude of {np.median(rms_uv[odd]):.3g} uV cannot be EEG, which has 5-100 uV: check {suspects}."
        )
    return warnings


def _some_seconds(signal_uv: np.ndarray, rate_hz: float) -> np.ndarray:
    """Evenly spaced pieces of one second, of shape (channels, seconds, samples)."""
    n_channels, n_samples = signal_uv.shape
    length = min(round(rate_hz), n_samples)
    n_seconds = n_samples // length
    seconds = signal_uv[:, : n_seconds * length].reshape(n_channels, n_seconds, length)
    return seconds[:, :: math.ceil(n_seconds / _LOOKED_AT_S)]


def _is_railed(seconds: np.ndarray) -> np.ndarray:
    level_uv = np.abs(seconds)
    at_rail = (level_uv > _NEAR_RAIL_UV) & (level_uv < _PAST_RAIL_UV)
    could_be_a_cyton = level_uv.max() < _PAST_RAIL_UV  # else another amplifier, or a wrong unit
    return (at_rail.mean((1, 2)) > _RAILED_SHARE) & could_be_a_cyton


def _is_flat(seconds: np.ndarray) -> np.ndarray:
    constant = np.ptp(seconds, axis=2) == 0
    return constant.mean(1) > _FLAT_SHARE


def _rms_uv(seconds: np.ndarray) -> np.ndarray:
    """Each channel's median amplitude, with the straight line through each second taken out."""
    length = seconds.shape[2]
    ramp = np.linspace(-1, 1, length)
    trend_variance = (seconds @ ramp) ** 2 / (ramp @ ramp) / length
    variance = np.maximum(seconds.var(2) - trend_variance, 0)
    return np.median(np.sqrt(variance), axis=1)


class _Losses(NamedTuple):
    warnings: list[str]
    n_lost: int = 0  # samples


def _count_losses(contents: Contents, rate_hz: float) -> _Losses:
    """The counter says how many samples are missing, and the clock whether that can be so."""
    if contents.counter is None:
        return _Losses([])
    step = contents.counter_step
    period = contents.counter_period
    moves = np.mod(np.diff(contents.counter.astype(np.int64)), period)
    backward = (moves == 0) | (moves > period // 2)
    if backward.mean() > _SCRAMBLED_SHARE and backward.sum() > _STRAY_STEPS:
        scrambled = (
            f"The sample counter is scrambled: it repeats or runs backwards {backward.sum()} times. "
            "The rows are out of order or duplicated, so do not train on this file."
        )
        return _Losses([scrambled])
    resumed = np.flatnonzero(moves != step) + 1
    lost = (moves[resumed - 1] - step) % period / step
    is_false = np.zeros(len(resumed), bool)
    times_s = contents.times_s
    if len(resumed) and times_s is not None and len(times_s) == len(contents.counter) and times_s[-1] > times_s[0]:
        lost, is_false = _checked_by_clock(resumed, lost, times_s, rate_hz, period / step)

    warnings = []
    n_lost = int(lost[~is_false].sum())
    if not is_false.all():
        warnings.append(f"The sample counter has {(~is_false).sum()} gaps: about {n_lost} samples are missing.")
    if is_false.any():
        last = resumed[is_false][-1]
        if last <= _CLOCK_WINDOW_S * rate_hz:
            cause = (
                f"after row {last}, but the time stamps show no loss: the first rows are left from an earlier stream"
            )
        else:
            cause = f"{is_false.sum()} times where the time stamps show no loss: rows may be repeated or joined"
        warnings.append(f"The sample counter jumps {cause}.")
    return _Losses(warnings, n_lost)


def _checked_by_clock(
    resumed: np.ndarray, lost: np.ndarray, times_s: np.ndarray, rate_hz: float, turn: float
) -> tuple[np.ndarray, np.ndarray]:
    """The samples lost before some rows, with whole turns of the counter; and which gaps are none."""
    window = math.ceil(_CLOCK_WINDOW_S * rate_hz)
    behind = (times_s - times_s[0]) * rate_hz - np.arange(len(times_s))  # in samples
    before = np.array([behind[max(row - window, 0) : row].min() for row in resumed])
    after = np.array([behind[row : row + window].min() for row in resumed])
    by_clock = after - before

    is_clear = (lost > _CLOCK_RESOLUTION_S * rate_hz) | ((resumed <= window) & (lost > _STRAY_STEPS))
    is_alone = np.diff(resumed, prepend=-window) >= window  # else the clock shows the earlier gap too
    turns = np.maximum(np.rint((by_clock - lost) / turn), 0) * is_alone
    return lost + turns * turn, is_clear & (by_clock < lost / 2)


def _clock_warnings(times_s: np.ndarray | None, rate_hz: float, n_lost: int) -> list[str]:
    if times_s is None or not np.isfinite(times_s[[0, -1]]).all():
        return []
    n_steps = len(times_s) - 1 + n_lost
    span_s = times_s[-1] - times_s[0]
    expected_s = n_steps / rate_hz
    slack_s = min(float(np.nanmax(np.diff(times_s))), _MAX_BURST_S)
    if span_s <= 0 or abs(span_s - expected_s) <= _RATE_TOLERANCE * expected_s + slack_s:
        return []
    return [f"The time stamps give a rate of {n_steps / span_s:.1f} Hz, not {rate_hz:g} Hz. Check --rate."]
