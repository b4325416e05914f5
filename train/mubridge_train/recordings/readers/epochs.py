"""Cut trials as one continuous run."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from mubridge_train.recordings.readers.events import label_text
from mubridge_train.recordings.readers.options import Contents
from mubridge_train.recordings.recording import Event


def joined_epochs(
    epochs: np.ndarray, channels: Sequence[str], rate_hz: float, unit: str, labels: Iterable[object], cue_s: float = 0.0
) -> Contents:
    """``[trials, channels, samples]`` end to end, with the cue ``cue_s`` into each.

    Each is shifted to start where the one before ended: a step would ring in the filters and trip the guard.
    """
    steps = epochs[:-1, :, -1:] - epochs[1:, :, :1]
    shifted = np.concatenate([epochs[:1], epochs[1:] + np.cumsum(steps, axis=0)])
    length_s = epochs.shape[2] / rate_hz
    events = [Event(i * length_s + cue_s, length_s - cue_s, label_text(label)) for i, label in enumerate(labels)]
    note = "These are epochs joined end to end, so self-paced scores do not describe continuous use."
    return Contents("epochs", np.hstack(list(shifted)), channels, rate_hz, unit, events, warnings=[note])
