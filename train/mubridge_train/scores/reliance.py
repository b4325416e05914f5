"""What a model file leans on, found by changing its input. It works alike for every decoder."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import signal, stats

from mubridge_edge.board.specs import FULL_SCALE_COUNTS, NO_BOARD
from mubridge_edge.control.controller import IDLE
from mubridge_edge.control.model import Model
from mubridge_train.recordings.places import is_eye_side, is_muscle_side
from mubridge_train.recordings.runs import SKIP_S, Run, cut_epochs

SLOW_HZ = 7.0  # eye movements lie below
MUSCLE_HZ = (32.0, 46.0)  # above the brain's rhythms, and below mains hum
SIDE_SHARE = 0.35  # of the reliance; evenly spread, two of eight electrodes have 0.25
CHANGED_DECISIONS = 0.15
MUSCLE_RISE_DB = 3.0
_MUSCLE_SIGNIFICANCE = 0.01  # over all electrodes together
_PROBE_HOPS = 400
_PROBE_GAIN = 1.25


def leanings(model: Model, runs: Sequence[Run]) -> tuple[dict[str, float], list[str]]:
    """Find which electrodes a model responds to, and whether it may be reading eyes or muscles.

    Parameters
    ----------
    model : Model
        Trained by mubridge.
    runs : sequence of Run
        Its calibration. The model is probed on the start of the first.

    Returns
    -------
    shares : dict
        Each electrode's share of the response to a change in gain. Empty if no board can run the model.
    warnings : list of str
        Each names what to try.
    """
    metadata = model.metadata
    counts = runs[0].recording.counts(metadata.channels, metadata.sample_rate)[:, : _PROBE_HOPS * metadata.hop]
    varying = counts - counts[:, :1].astype(float)  # without the electrodes' offsets
    usual = _answers(model, varying)
    if not len(usual):
        return {}, []
    shares = {} if model.board is NO_BOARD else _gain_shares(model, varying, usual)
    warnings = _side_warnings(metadata.channels, shares)
    warnings += _slow_wave_warnings(model, varying, usual)
    warnings += _tensing_warnings(runs, metadata.channels, metadata.sample_rate)
    return shares, warnings


def _answers(model: Model, samples: np.ndarray) -> np.ndarray:
    """The probabilities of every hop that has a full window."""
    counts = np.rint(samples).clip(-FULL_SCALE_COUNTS - 1, FULL_SCALE_COUNTS).astype(np.int32)
    return model.stream(counts)[model.metadata.window_hops :]


def _gain_shares(model: Model, samples: np.ndarray, usual: np.ndarray) -> dict[str, float]:
    changes = np.full(len(samples), 1e-12)
    for channel in range(len(samples)):
        louder = samples.copy()
        louder[channel] *= _PROBE_GAIN
        changes[channel] += np.abs(_answers(model, louder) - usual).mean()
    shares = (changes / changes.sum()).round(3)
    return dict(zip(model.metadata.channels, shares.tolist(), strict=True))


def _side_warnings(channels: Sequence[str], shares: Mapping[str, float]) -> list[str]:
    warnings = []
    for is_side, what in ((is_eye_side, "eye"), (is_muscle_side, "jaw and temple muscle")):
        side = [name for name in channels if is_side(name)]
        share = sum(shares[name] for name in side) if shares else len(side) / len(channels)
        if share > SIDE_SHARE:
            warnings.append(
                f"The model may lean on {what} activity: {share:.0%} of its response comes from {', '.join(side)}. "
                "Train on electrodes over the motor cortex and compare."
            )
    return warnings


def _slow_wave_warnings(model: Model, samples: np.ndarray, usual: np.ndarray) -> list[str]:
    metadata = model.metadata
    lowest_hz = min(band[0] or 0.0 for band in metadata.provenance["bands"])
    if lowest_hz >= SLOW_HZ:
        return []
    high_pass = signal.butter(8, SLOW_HZ, "highpass", fs=metadata.sample_rate, output="sos")
    without_slow = _answers(model, signal.sosfiltfilt(high_pass, samples))
    changed = np.mean(without_slow.argmax(1) != usual.argmax(1))
    if changed <= CHANGED_DECISIONS:
        return []
    return [
        f"The model leans on slow waves, where eye movements lie: without them {changed:.0%} of its decisions "
        "change. A prosthesis has no cue to look at. Train with --band 8-30 and compare."
    ]


def _tensing_warnings(runs: Sequence[Run], channels: Sequence[str], rate_hz: int) -> list[str]:
    """Imagery lowers the rhythms. Muscle raises everything, also above the brain's bands."""
    if not any(run.cues for run in runs):
        return []
    epochs, labels, _ = cut_epochs(runs, channels, rate_hz, with_idle=True)
    level_db = _muscle_level_db(epochs[..., round(SKIP_S * rate_hz) :], rate_hz)
    warnings = []
    for name in sorted(set(labels) - {IDLE}):
        is_baseline = labels == IDLE if IDLE in labels else labels != name
        own = level_db[labels == name]
        baseline = level_db[is_baseline]
        if min(len(own), len(baseline)) <= 2:
            continue
        rise_db = own.mean(0) - baseline.mean(0)
        loudest = int(rise_db.argmax())
        if rise_db[loudest] <= MUSCLE_RISE_DB:
            continue
        if stats.ttest_ind(own[:, loudest], baseline[:, loudest]).pvalue < _MUSCLE_SIGNIFICANCE / len(channels):
            warnings.append(
                f"The model may lean on muscle activity: during {name}, {channels[loudest]} is "
                f"{rise_db[loudest]:.0f} dB louder above 30 Hz. Record again with the jaw, neck and forehead relaxed."
            )
    return warnings


def _muscle_level_db(epochs: np.ndarray, rate_hz: int) -> np.ndarray:
    """The power in `MUSCLE_HZ` of each trial and channel."""
    hertz, power = signal.welch(epochs, rate_hz, nperseg=min(rate_hz, epochs.shape[2]), detrend="linear")
    in_band = (hertz >= MUSCLE_HZ[0]) & (hertz <= MUSCLE_HZ[1])
    return 10 * np.log10(power[..., in_band].mean(2) + 1e-12)
