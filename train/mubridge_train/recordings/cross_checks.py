"""Mistakes that show only when recordings are compared: a processed copy, or a label spelt two ways."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from mubridge_edge.errors import InputError
from mubridge_train.recordings.recording import Recording

COMPARED_S = 20
COPY_COHERENCE = 0.3  # different real runs give at most 0.15, a re-referenced copy about 0.6, and a filtered one 1
_COMPARED_CHANNELS = 8


def refuse_copies(recordings: Sequence[Recording]) -> None:
    """A filtered, resampled or re-referenced copy would be held out while its original is trained on."""
    for first, second in itertools.combinations(recordings, 2):
        shared = [name for name in first.channels if name in second.channels][:_COMPARED_CHANNELS]
        if shared and first.duration_s >= COMPARED_S + 1 and abs(first.duration_s - second.duration_s) < 1:
            coherence = np.abs((_phases(first, shared) * _phases(second, shared).conj()).mean(1))
            if np.median(coherence) > COPY_COHERENCE:
                raise InputError(f"{second.name} is a processed copy of {first.name}. Give each run once.")


def spelling_warnings(
    recordings: Sequence[Recording], events: Mapping[str, str] | None, trained: Iterable[str] = ()
) -> list[str]:
    """Labels that differ only in case from one file to another, or from the ``trained`` ones.

    The readers warn about those within one file.
    """
    files, meaning = [{event.label for event in recording.events} for recording in recordings], events or {}
    present, warnings = set().union(*files), []
    for one, other in itertools.combinations(sorted(present.union(trained)), 2):
        joined = meaning.get(one, one) == meaning.get(other, other) or {one, other}.isdisjoint(present)
        if one.lower() == other.lower() and not joined and not any({one, other} <= labels for labels in files):
            warnings.append(f"The labels {one!r} and {other!r} are not taken for one class. Join them with --events.")
    return warnings


def _phases(recording: Recording, channels: Sequence[str]) -> np.ndarray:
    """Of the 8-24 Hz bins at the start. Without their sizes, no filter or single tone can sway the comparison."""
    rows = recording.signal_uv[[recording.channels.index(name) for name in channels]]
    start = np.diff(rows[:, : round(COMPARED_S * recording.rate_hz) + 1])
    spectrum = np.fft.rfft(start * np.hanning(start.shape[1]))[:, 8 * COMPARED_S : 24 * COMPARED_S]
    return spectrum / (np.abs(spectrum) + 1e-30)
