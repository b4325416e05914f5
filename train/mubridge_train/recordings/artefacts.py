"""Finding real muscle activity in a recording, for the emulator to replay."""

from __future__ import annotations

import numpy as np
from scipy import signal

from mubridge_train.recordings.recording import Recording


def strongest_clench(recording: Recording, rate_hz: int) -> np.ndarray:
    """Counts ``[channels, samples]`` above 20 Hz of the second whose weakest tenth holds the most muscle."""
    counts = recording.as_numbered().counts(recording.channels, rate_hz).astype(float)
    for mains_hz in (50, 60):
        counts = signal.filtfilt(*signal.iirnotch(mains_hz, 10, rate_hz), counts)
    fast = signal.sosfiltfilt(signal.butter(4, 20, "highpass", fs=rate_hz, output="sos"), counts)
    tenth = rate_hz // 10
    power = (fast[:, : fast.shape[1] // tenth * tenth] ** 2).reshape(len(fast), -1, tenth).mean(2).max(0)
    start = tenth * int(np.lib.stride_tricks.sliding_window_view(power, min(10, len(power))).min(1).argmax())
    return fast[:, start : start + 10 * tenth]
