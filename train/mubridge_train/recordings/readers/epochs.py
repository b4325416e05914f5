"""Trials that were already cut out, joined into one continuous run."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from mubridge_edge.errors import InputError
from mubridge_train.recordings.readers.events import label_text
from mubridge_train.recordings.readers.options import Contents
from mubridge_train.recordings.recording import Event


def joined_epochs(
    epochs: np.ndarray, channels: Sequence[str], rate_hz: float, unit: str, labels: Iterable[object], cue_s: float = 0.0
) -> Contents:
    """Join epochs end to end, with an event for each.

    Each is shifted to start at the value where the one before ended. A step would ring in the
    filters and be taken for a bad signal.

    Parameters
    ----------
    epochs : ndarray, shape (trials, channels, samples)
        The signal.
    channels : sequence of str
        The name of each channel.
    rate_hz : float
        Samples a second.
    unit : {"uV", "mV", "V", "counts"}
        The unit of ``epochs``.
    labels : iterable
        The label of each epoch, as text or a number.
    cue_s : float
        The time from the start of each epoch to its cue, in seconds.

    Returns
    -------
    Contents
        In the format ``"epochs"``, with a warning that it is not a continuous recording.

    Raises
    ------
    InputError
        If there is no epoch, or the epochs end before their cue.
    """
    if not epochs.size:
        raise InputError("There are no epochs; all of them may have been dropped as bad.")
    if cue_s > 0 and round(cue_s * rate_hz) >= epochs.shape[2] - 1:
        raise InputError(
            f"The epochs start {cue_s:g} s before their cue, and hold nothing after it. "
            "Cut them so that they include the task, with its start at time 0."
        )
    epochs = epochs.astype(float, copy=False)
    steps = epochs[:-1, :, -1:] - epochs[1:, :, :1]
    shifted = np.concatenate([epochs[:1], epochs[1:] + np.cumsum(steps, axis=0)])
    length_s = epochs.shape[2] / rate_hz
    events = [Event(i * length_s + cue_s, length_s - cue_s, label_text(label)) for i, label in enumerate(labels)]
    note = "These are epochs joined end to end, so self-paced scores do not describe continuous use."
    return Contents("epochs", np.hstack(list(shifted)), channels, rate_hz, unit, events, warnings=[note])
