"""Recordings from what is already in memory: MNE objects and arrays."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mubridge_edge.errors import InputError
from mubridge_train.recordings.readers.assemble import assemble
from mubridge_train.recordings.readers.epochs import joined_epochs
from mubridge_train.recordings.readers.files import read_recordings
from mubridge_train.recordings.readers.mne_files import epochs_from_mne, from_mne
from mubridge_train.recordings.readers.options import Contents, ReadOptions
from mubridge_train.recordings.recording import Event, Recording


def from_array(
    samples: Any,
    channels: Sequence[str],
    rate_hz: float,
    unit: str,
    *,
    labels: Any = None,
    events: Iterable[tuple[float, float, str]] = (),
    name: str = "array",
) -> Recording:
    """One run from ``[channels, samples]``, or from epochs ``[trials, channels, samples]`` that start at the cue.

    ``labels`` has one entry for each sample, or for each epoch. ``events`` are (onset_s, duration_s, label).
    """
    array = np.array(samples, float)
    if array.ndim not in (2, 3) or array.shape[-2] != len(channels) or not array.size:
        raise InputError(f"Need [{len(channels)} channels, samples] or [trials, channels, samples]; got {array.shape}.")
    wanted = len(array) if array.ndim == 3 else array.shape[1]
    if (labels is not None or array.ndim == 3) and np.shape(labels) != (wanted,):
        raise InputError(f"Need {wanted} labels, one for each {'epoch' if array.ndim == 3 else 'sample'}.")
    if array.ndim == 3:
        contents = joined_epochs(array, channels, rate_hz, unit, labels)
    else:
        found = [Event(float(onset_s), float(duration_s), str(label)) for onset_s, duration_s, label in events]
        contents = Contents(
            "array", array, channels, rate_hz, unit, found, None if labels is None else np.array(labels)
        )
    return assemble(name, contents, ReadOptions())


def as_recordings(sources: Any) -> list[Recording]:
    """Each of `Recording`, MNE ``Raw``, MNE ``Epochs`` and a path, alone or in a sequence."""
    alone = isinstance(sources, Recording | str | os.PathLike | np.ndarray) or hasattr(sources, "ch_names")
    found: list[Recording] = []
    for number, source in enumerate([sources] if alone else sources, 1):
        if isinstance(source, Recording):
            found.append(source)
        elif isinstance(source, str | os.PathLike):
            found += read_recordings(source)
        elif hasattr(source, "event_id"):
            found.append(assemble(f"epochs {number}", epochs_from_mne(source), ReadOptions()))
        elif hasattr(source, "ch_names"):
            path = next((Path(path).name for path in source.filenames if path), f"raw {number}")
            found.append(assemble(path, from_mne(source, "GDF" if path.endswith(".gdf") else "MNE"), ReadOptions()))
        else:
            raise InputError(
                f"A {type(source).__name__} does not say its channels, rate and unit. Use mubridge_train.from_array."
            )
    if not found:
        raise InputError("No recordings were given.")
    return found
