"""What a model file leans on, found by changing its input. It works alike for every decoder."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import signal, stats

from mubridge_edge.board.specs import NO_BOARD
from mubridge_edge.control.controller import IDLE
from mubridge_edge.control.model import Model
from mubridge_train.recordings.places import is_eye_side, is_muscle_side
from mubridge_train.recordings.runs import SKIP_S, Run, cut_epochs

SLOW_HZ, MUSCLE_HZ = 7.0, (32.0, 46.0)
SIDE_SHARE = 0.35  # of the reliance; evenly spread, two of eight electrodes have 0.25
CHANGED_DECISIONS = 0.15
MUSCLE_RISE_DB = 3.0
_HOPS = 400


def leanings(model: Model, runs: Sequence[Run]) -> tuple[dict[str, float], list[str]]:
    """Each electrode's share of the model's response to a change in gain, and warnings about eyes and muscles."""
    metadata = model.metadata
    counts = runs[0].recording.counts(metadata.channels, metadata.sample_rate)[:, : _HOPS * metadata.hop]
    varying = counts - counts[:, :1].astype(float)

    def answers(samples: np.ndarray) -> np.ndarray:
        return model.stream(np.rint(samples).clip(-(2**23), 2**23 - 1).astype(np.int32))[metadata.window_hops :]

    usual, warnings, shares = answers(varying), [], {}
    if not len(usual):
        return {}, []
    if model.board is not NO_BOARD:
        louder = np.eye(len(counts))[:, :, None] * 0.25 + 1
        changes = np.array([np.abs(answers(varying * gains) - usual).mean() for gains in louder], float) + 1e-12
        shares = dict(zip(metadata.channels, (changes / changes.sum()).round(3).tolist(), strict=True))
    for is_side, what in ((is_eye_side, "eye"), (is_muscle_side, "jaw and temple muscle")):
        side = [name for name in metadata.channels if is_side(name)]
        share = sum(shares.get(name, 0) for name in side) if shares else len(side) / len(counts)
        if share > SIDE_SHARE:
            warnings.append(
                f"The model may lean on {what} activity: {share:.0%} of its response comes from {', '.join(side)}. "
                "Train on electrodes over the motor cortex and compare."
            )
    if min(band[0] for band in metadata.provenance["bands"]) < SLOW_HZ:
        fast = signal.sosfiltfilt(signal.butter(8, SLOW_HZ, "highpass", fs=metadata.sample_rate, output="sos"), varying)
        if (changed := np.mean(answers(fast).argmax(1) != usual.argmax(1))) > CHANGED_DECISIONS:
            warnings.append(
                f"The model leans on slow waves, where eye movements lie: without them {changed:.0%} of its decisions "
                f"change. A prosthesis has no cue to look at. Train with --band 8-30 and compare."
            )
    return shares, warnings + _tensing(runs, metadata.channels, metadata.sample_rate)


def _tensing(runs: Sequence[Run], channels: Sequence[str], rate_hz: int) -> list[str]:
    """Imagery lowers the rhythms. Muscle raises everything, also above the brain's bands."""
    if not any(run.cues for run in runs):
        return []
    epochs, labels, _ = cut_epochs(runs, channels, rate_hz, with_idle=True)
    scored = epochs[..., round(SKIP_S * rate_hz) :]
    hertz, power = signal.welch(scored, rate_hz, nperseg=min(rate_hz, scored.shape[2]), detrend="linear")
    level_db = 10 * np.log10(power[..., (hertz >= MUSCLE_HZ[0]) & (hertz <= MUSCLE_HZ[1])].mean(2) + 1e-12)
    warnings = []
    for name in sorted(set(labels) - {IDLE}):
        own, others = level_db[labels == name], level_db[labels == IDLE if IDLE in labels else labels != name]
        rise_db = own.mean(0) - others.mean(0) if min(len(own), len(others)) > 2 else np.zeros(1)
        at = int(rise_db.argmax())
        if rise_db[at] > MUSCLE_RISE_DB and stats.ttest_ind(own[:, at], others[:, at]).pvalue < 0.01 / len(channels):
            warnings.append(
                f"The model may lean on muscle activity: during {name}, {channels[at]} is {rise_db[at]:.0f} dB louder "
                "above 30 Hz. Record again with the jaw, neck and forehead relaxed."
            )
    return warnings
