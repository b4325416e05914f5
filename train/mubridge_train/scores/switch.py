"""What a model with several commands would score if they were all one."""

from __future__ import annotations

import dataclasses

import numpy as np

from mubridge_edge.control.controller import GRASP, IDLE
from mubridge_train.scores.streams import Stream


def as_switch(stream: Stream) -> Stream:
    """Merge a stream's commands.

    It only estimates what a model that is trained as a switch would do, and costs no training.

    Parameters
    ----------
    stream : Stream
        Of a model with an idle class.

    Returns
    -------
    Stream
        With the classes ``grasp`` and ``idle``. Decoders weigh all their classes alike, so the mean
        of the commands stands against rest, and not their sum.
    """
    idle = stream.classes.index(IDLE)
    merged = np.column_stack([np.delete(stream.probabilities, idle, 1).mean(1), stream.probabilities[:, idle]])
    merged /= merged.sum(1, keepdims=True)
    return dataclasses.replace(stream, run=stream.run.merged(GRASP), classes=(GRASP, IDLE), probabilities=merged)
