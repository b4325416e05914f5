"""Mistakes that show only between recordings: a processed copy, or a label spelt two ways."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from mubridge_edge.errors import InputError
from mubridge_train.recordings.recording import Recording

COMPARED_S = 20
# Different real runs give at most 0.15, a re-referenced copy about 0.6, and a filtered one 1.
COPY_COHERENCE = 0.3
_COMPARED_CHANNELS = 8
_COMPARED_HZ = (8, 24)


def refuse_copies(recordings: Sequence[Recording]) -> None:
    """Check that no recording is a filtered, resampled or re-referenced copy of another.

    A copy would be held out while its original is trained on, and so inflate every score.

    Parameters
    ----------
    recordings : sequence of Recording
        Those within a second of the same length are compared over their first `COMPARED_S`
        seconds. Recordings under 21 s are not compared.

    Raises
    ------
    InputError
        Naming the first such pair.
    """
    for first, second in itertools.combinations(recordings, 2):
        if _is_copy(first, second):
            raise InputError(f"{second.name} is a processed copy of {first.name}. Give each run once.")


def spelling_warnings(
    recordings: Sequence[Recording], events: Mapping[str, str] | None, trained: Iterable[str] = ()
) -> list[str]:
    """Warn of labels that differ only in letter case from one file to another.

    The readers warn about those within one file.

    Parameters
    ----------
    recordings : sequence of Recording
        The files to compare.
    events : mapping of str to str or None
        The class of each label. Two spellings that it gives one class need no warning.
    trained : iterable of str
        The labels that a model was trained with, to compare the files' labels with as well.

    Returns
    -------
    list of str
        A sentence for each pair of spellings.
    """
    class_of = events or {}
    labels_by_file = [{event.label for event in recording.events} for recording in recordings]
    present: set[str] = set().union(*labels_by_file)
    warnings = []
    for one, other in itertools.combinations(sorted(present.union(trained)), 2):
        if one.lower() != other.lower():
            continue
        joined = class_of.get(one, one) == class_of.get(other, other)
        in_a_file = one in present or other in present
        in_the_same_file = any({one, other} <= labels for labels in labels_by_file)
        if in_a_file and not joined and not in_the_same_file:
            warnings.append(f"The labels {one!r} and {other!r} are not taken for one class. Join them with --events.")
    return warnings


def _is_copy(first: Recording, second: Recording) -> bool:
    channels = [name for name in first.channels if name in second.channels][:_COMPARED_CHANNELS]
    long_enough = first.duration_s >= COMPARED_S + 1
    same_length = abs(first.duration_s - second.duration_s) < 1
    if not (channels and long_enough and same_length):
        return False
    phase_differences = _phases(first, channels) * _phases(second, channels).conj()
    coherence = np.abs(phase_differences.mean(1))
    return bool(np.median(coherence) > COPY_COHERENCE)


def _phases(recording: Recording, channels: Sequence[str]) -> np.ndarray:
    """The spectrum of the start, with every bin scaled to size 1.

    Without the sizes, no filter or single tone can sway the comparison.
    """
    rows = recording.signal_uv[[recording.channels.index(name) for name in channels]]
    start = np.diff(rows[:, : round(COMPARED_S * recording.rate_hz) + 1])
    spectrum = np.fft.rfft(start * np.hanning(start.shape[1]))
    low_hz, high_hz = _COMPARED_HZ
    bins = spectrum[:, low_hz * COMPARED_S : high_hz * COMPARED_S]
    return bins / (np.abs(bins) + 1e-30)
