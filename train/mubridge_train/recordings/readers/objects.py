"""Recordings from what is already in memory: MNE objects and arrays."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from mubridge_edge.errors import InputError
from mubridge_train.recordings.readers.assemble import assemble
from mubridge_train.recordings.readers.binary.mne_files import epochs_from_mne, from_mne
from mubridge_train.recordings.readers.epochs import joined_epochs
from mubridge_train.recordings.readers.files import PathLike, read_recordings, with_distinct_names
from mubridge_train.recordings.readers.options import Contents, ReadOptions
from mubridge_train.recordings.recording import Event, Recording

if TYPE_CHECKING:
    import mne

Source: TypeAlias = "Recording | PathLike | mne.io.BaseRaw | mne.BaseEpochs"
_MNE_TITLES = {".gdf": "GDF", ".bdf": "BDF"}  # the formats whose events have a meaning of their own


def from_array(
    samples: ArrayLike,
    channels: Sequence[str],
    rate_hz: float,
    unit: str,
    *,
    labels: Sequence[object] | np.ndarray | None = None,
    events: Iterable[tuple[float, float, str]] = (),
    name: str = "array",
    cue_s: float = 0.0,
) -> Recording:
    """Make one run from an array of continuous signal or of epochs.

    Parameters
    ----------
    samples : array-like, shape (channels, samples) or (trials, channels, samples)
        The signal, which is copied. Epochs are joined end to end, so their self-paced scores do
        not describe continuous use.
    channels : sequence of str
        The 10-10 name of each channel. Those that are not EEG, such as ``EOG``, are left out.
    rate_hz : float
        Samples a second, from 50 to 20000.
    unit : {"uV", "mV", "V", "counts"}
        The unit of ``samples``; ``"counts"`` are a Cyton's, at gain 24.
    labels : array-like, shape (samples,) or (trials,), optional
        Text or a number for each sample, or for each epoch. Epochs need it.
    events : iterable of (float, float, str)
        The onset in seconds, the duration in seconds and the label of each event of a continuous
        signal. Epochs take ``labels`` instead, and give a warning if they get these too.
    name : str
        What messages and reports call the recording.
    cue_s : float
        For epochs that start before their cue, the time from their start to it, in seconds.

    Returns
    -------
    Recording
        Checked as a file would be. Anything suspicious is in its ``warnings``.

    Raises
    ------
    InputError
        If the shapes do not agree, the rate or unit is not allowed, or a sample is not finite.
    """
    array = np.array(samples, float)
    if array.ndim not in (2, 3) or array.shape[-2] != len(channels) or not array.size:
        raise InputError(f"Need [{len(channels)} channels, samples] or [trials, channels, samples]; got {array.shape}.")
    listed = [Event(float(onset_s), float(duration_s), str(label)) for onset_s, duration_s, label in events]
    if array.ndim == 3:
        if labels is None or np.asarray(labels).shape != (len(array),):
            instead = " Give them as labels=, since events= is for a continuous signal." if listed else ""
            raise InputError(f"Need {len(array)} labels, one for each epoch.{instead}")
        if not (0 <= cue_s < math.inf and 0 < rate_hz < math.inf):
            raise InputError(f"Need a rate above 0 and a cue_s of 0 or more; got {rate_hz:g} and {cue_s:g}.")
        contents = joined_epochs(array, channels, rate_hz, unit, labels, cue_s)
        if listed:
            contents.warnings.append("events= is not used for epochs: labels= gives their classes, and cue_s= the cue.")
    else:
        sample_labels = None if labels is None else np.array(labels)
        if sample_labels is not None and sample_labels.shape != (array.shape[1],):
            raise InputError(f"Need {array.shape[1]} labels, one for each sample.")
        contents = Contents("array", array, channels, rate_hz, unit, listed, sample_labels)
    return assemble(name, contents, ReadOptions())


def as_recordings(sources: Source | Iterable[Source]) -> list[Recording]:
    """Turn whatever `train` and `evaluate` accept into recordings.

    Parameters
    ----------
    sources : Recording, mne.io.Raw, mne.Epochs, str, path-like, or an iterable of them
        A path may be a file, a folder or a glob, and is read with the default `ReadOptions`.

    Returns
    -------
    list of Recording
        In the order given.

    Raises
    ------
    InputError
        If there is none, a file cannot be read, or a source is of another type, such as an array.
    """
    listed = list(_listed(sources))
    recordings: list[Recording] = []
    for number, source in enumerate(listed, 1):
        recordings += _recordings_of(source, number)
    if not recordings:
        raise InputError("No recordings were given.")
    return with_distinct_names(recordings, listed)


def _listed(sources: Source | Iterable[Source]) -> Iterable[Source]:
    """Text, arrays and MNE objects can be iterated, but each is one source."""
    if isinstance(sources, Recording | str | os.PathLike | np.ndarray) or hasattr(sources, "ch_names"):
        return [sources]
    return sources


def _recordings_of(source: Source, number: int) -> list[Recording]:
    """``number`` names a source that has no name of its own."""
    if isinstance(source, Recording):
        return [source]
    if isinstance(source, str | os.PathLike):
        return read_recordings(source)
    if hasattr(source, "event_id"):
        return [assemble(f"epochs {number}", epochs_from_mne(source), ReadOptions())]
    if hasattr(source, "ch_names"):
        name = next((Path(path).name for path in source.filenames if path), f"raw {number}")
        title = _MNE_TITLES.get(Path(name).suffix.lower(), "MNE")
        return [assemble(name, from_mne(source, title), ReadOptions())]
    raise InputError(
        f"A {type(source).__name__} does not say its channels, rate and unit. Use mubridge_train.from_array."
    )
