"""What is suspicious about a recording that could be read."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mubridge_edge.board.specs import FULL_SCALE_COUNTS, UV_PER_COUNT
from mubridge_train.recordings.readers.options import Contents

EEG_RMS_UV = (0.5, 1000.0)  # within a second, around that second's own trend
_LOOKED_AT_S = 600  # seconds spread over the file; enough to judge it, and constant for any length
_RATE_TOLERANCE = 0.03


def quality_warnings(signal_uv: np.ndarray, channels: Sequence[str], rate_hz: float, contents: Contents) -> list[str]:
    return _amplitudes(signal_uv, np.array(channels), rate_hz) + _counter(contents) + _clock(contents, rate_hz)


def _amplitudes(signal_uv: np.ndarray, channels: np.ndarray, rate_hz: float) -> list[str]:
    size = min(round(rate_hz), signal_uv.shape[1])
    seconds = signal_uv[:, : signal_uv.shape[1] // size * size].reshape(len(signal_uv), -1, size)
    seconds = seconds[:, :: -(-seconds.shape[1] // _LOOKED_AT_S)]
    rail_uv, level = FULL_SCALE_COUNTS * UV_PER_COUNT, np.abs(seconds)
    railed = ((level > 0.9 * rail_uv) & (level < 1.001 * rail_uv)).mean((1, 2)) > 0.05
    railed &= level.max() < 1.001 * rail_uv  # larger values mean another amplifier or a wrong unit
    flat = ((np.ptp(seconds, axis=2) == 0).mean(1) > 0.1) & ~railed
    warnings = [f"Railed (at the converter's limit): {', '.join(channels[railed])}."] if railed.any() else []
    warnings += [f"Flat (switched off or disconnected): {', '.join(channels[flat])}."] if flat.any() else []
    ramp = np.linspace(-1, 1, size)
    trend = (seconds @ ramp) ** 2 / (ramp @ ramp) / size
    rms = np.median(np.sqrt(np.maximum(seconds.var(2) - trend, 0)), axis=1)
    odd = ~(railed | flat) & ((rms < EEG_RMS_UV[0]) | (rms > EEG_RMS_UV[1]))
    if odd.any():
        whole = odd.sum() == (~(railed | flat)).sum()
        warnings.append(
            f"An amplitude of {np.median(rms[odd]):.3g} uV cannot be EEG, which has 5-100 uV: "
            + ("check --unit, the gain and the reference electrode." if whole else f"check {', '.join(channels[odd])}.")
        )
    return warnings


def _counter(contents: Contents) -> list[str]:
    if contents.counter is None:
        return []
    step, period = contents.counter_step, contents.counter_period
    moves = np.mod(np.diff(contents.counter.astype(np.int64)), period)
    backward = (moves == 0) | (moves > period // 2)
    if backward.mean() > 0.01 and backward.sum() > 2:
        return [
            f"The sample counter is scrambled: it repeats or runs backwards {backward.sum()} times. "
            "The rows are out of order or duplicated, so do not train on this file."
        ]
    gaps = moves[moves != step]
    lost = int(((gaps - step) % period).sum()) // step
    return [f"The sample counter has {len(gaps)} gaps: about {lost} samples are missing."] if len(gaps) else []


def _clock(contents: Contents, rate_hz: float) -> list[str]:
    times_s = contents.times_s
    if times_s is None or not np.isfinite(times_s[[0, -1]]).all():
        return []
    span_s, expected_s = times_s[-1] - times_s[0], (len(times_s) - 1) / rate_hz
    # Time stamps are arrival times, and a dongle can deliver half a second at once.
    slack_s = min(float(np.nanmax(np.diff(times_s))), 0.5)
    if span_s <= 0 or abs(span_s - expected_s) <= _RATE_TOLERANCE * expected_s + slack_s:
        return []
    return [f"The time stamps give a rate of {(len(times_s) - 1) / span_s:.1f} Hz, not {rate_hz:g} Hz. Check --rate."]
