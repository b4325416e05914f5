"""Simulated recordings as files and tables."""

import numpy as np
import pandas

from mubridge_edge.setup.bdf import BdfWriter


def write_bdf(recording, path):
    with BdfWriter(path, recording.channels, 250, simulated=True) as writer:
        for event in recording.events:
            writer.annotate(event)
        writer.write(recording.counts(recording.channels, 250))
    return path


def as_table(recording):
    labels = np.full(recording.n_samples, "idle", object)
    for event in recording.events:
        labels[round(event.onset_s * 250) : round((event.onset_s + event.duration_s) * 250)] = event.label
    return pandas.DataFrame(recording.signal_uv.T.round(2), columns=recording.channels).assign(label=labels)
