"""A long rest, spliced from the pauses of a cued run.

A wearer rests for minutes on end, which a calibration never does. A model that remembers earlier
windows fires more often then, so its budget of false activations must be kept there too.
"""

from __future__ import annotations

import dataclasses
import math

import numpy as np

from mubridge_edge.board.specs import FULL_SCALE_COUNTS
from mubridge_edge.control.model import Model
from mubridge_train.recordings.runs import Run
from mubridge_train.scores.streams import Stream

SETTLING_S = 60.0  # twice the default decoder's memory


def spliced_rest(stream: Stream, counts: np.ndarray, hop: int) -> np.ndarray:
    """Join the hops of a run that are rest, and that the guard let through.

    Parameters
    ----------
    stream : Stream
        Says which those are.
    counts : ndarray, shape (channels, samples)
        The run's signal.
    hop : int
        The samples in a hop.

    Returns
    -------
    ndarray, shape (channels, samples)
        The difference of each sample from the one before it. Their running sum has no step at a joint.
    """
    kept = np.repeat(stream.is_rest(stream.ends_s) & stream.sound, hop)
    steps = np.diff(counts.astype(np.int64), prepend=counts[:, :1])
    return steps[:, : len(kept)][:, kept]


def stream_rest(model: Model, stream: Stream) -> Stream:
    """Play the rest of a run through a model without a break, once the model has settled on it.

    Parameters
    ----------
    model : Model
        The one that made ``stream``.
    stream : Stream
        Of a cued run.

    Returns
    -------
    Stream
        All of it counts as rest. It is empty if the run has none.
    """
    metadata = model.metadata
    counts = stream.run.recording.counts(metadata.channels, metadata.sample_rate)
    steps = spliced_rest(stream, counts, metadata.hop)
    n_hops = steps.shape[1] // metadata.hop
    probabilities = np.zeros((0, len(stream.classes)))
    if n_hops:
        settling = math.ceil(SETTLING_S / stream.hop_s) * metadata.hop
        round_and_round = steps.take(range(-settling, steps.shape[1]), axis=1, mode="wrap")
        signal = round_and_round.cumsum(1).clip(-FULL_SCALE_COUNTS, FULL_SCALE_COUNTS)
        probabilities = model.stream(signal)[-n_hops:].astype(float)
    return dataclasses.replace(
        stream, run=Run(stream.run.recording, ()), probabilities=probabilities, sound=np.ones(n_hops, bool)
    )
