"""Finding real muscle activity in a recording, for the emulator to replay."""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal

from mubridge_train.recordings.recording import Recording

_MAINS_HZ = (50, 60)
_NOTCH_QUALITY = 10
_MUSCLE_FROM_HZ = 20
_SLICES = 10  # in a second


def strongest_clench(recording: Recording, rate_hz: int) -> np.ndarray:
    """Find the second with the most sustained muscle activity, such as a clenched jaw.

    Each second is judged by its weakest tenth, so that one spike cannot win.

    Parameters
    ----------
    recording : Recording
        Its channels need no names.
    rate_hz : int
        The rate of the board that is emulated.

    Returns
    -------
    ndarray, shape (channels, samples)
        That second in converter counts, without mains hum and what lies below 20 Hz.
    """
    counts = recording.as_numbered().counts(recording.channels, rate_hz).astype(float)
    for mains_hz in _MAINS_HZ:
        counts = signal.filtfilt(*signal.iirnotch(mains_hz, _NOTCH_QUALITY, rate_hz), counts)
    high_pass = signal.butter(4, _MUSCLE_FROM_HZ, "highpass", fs=rate_hz, output="sos")
    muscle = signal.sosfiltfilt(high_pass, counts)

    slice_samples = rate_hz // _SLICES
    whole = muscle.shape[1] // slice_samples * slice_samples
    squares = (muscle[:, :whole] ** 2).reshape(len(muscle), -1, slice_samples)
    power = squares.mean(2).max(0)  # of each slice, in its strongest channel
    sustained = sliding_window_view(power, min(_SLICES, len(power))).min(1)
    start = slice_samples * int(sustained.argmax())
    return muscle[:, start : start + _SLICES * slice_samples]
