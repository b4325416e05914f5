"""Recordings that hold the same signal, in whole or in part.

A copy would be held out while its original is trained on, and so inflate every score.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

from mubridge_train.recordings.copies.outlines import MARGIN, Outline, alike_stretches, outline_of
from mubridge_train.recordings.copies.same_signal import same_signal
from mubridge_train.recordings.labels.meanings import read_labels
from mubridge_train.recordings.labels.vocabulary import Role
from mubridge_train.recordings.recording import Recording

_NAMED_IN_A_NOTE = 3


class Copy(NamedTuple):
    """A recording that shares signal with a better one.

    Attributes
    ----------
    copy, original : Recording
        The one to leave out, and the one to keep.
    """

    copy: Recording
    original: Recording


def without_copies(recordings: Sequence[Recording]) -> tuple[list[Recording], list[str]]:
    """Keep one of each set of recordings that share signal.

    Parameters
    ----------
    recordings : sequence of Recording
        As for `find_copies`.

    Returns
    -------
    kept : list of Recording
        In the order given. No two of them share signal.
    notes : list of str
        One note on all that were left out, or none.
    """
    originals = _originals(recordings)
    kept = [recording for index, recording in enumerate(recordings) if index not in originals]
    return kept, [_note(_copies(recordings, originals))] if originals else []


def find_copies(recordings: Sequence[Recording]) -> list[Copy]:
    """Find the recordings that repeat or overlap another.

    Two seconds in common are enough between plain copies. A copy may be trimmed, filtered,
    resampled, re-referenced, scaled or rounded, and have fewer channels under any names and in any
    order; the more was done to it, the more seconds it takes.

    Parameters
    ----------
    recordings : sequence of Recording
        Of those that share signal, the original is the one with cues, then the one with named
        channels, then the longer, then the first.

    Returns
    -------
    list of Copy
        In the order given.
    """
    return _copies(recordings, _originals(recordings))


def find_original(
    recording: Recording,
    outline: Outline,
    others: Sequence[Outline],
    load: Callable[[int], Recording],
    margin: float = MARGIN,
) -> int | None:
    """Look for a recording's signal among others, which need not be in memory.

    Parameters
    ----------
    recording : Recording
        The one to look for.
    outline : Outline
        Its outline.
    others : sequence of Outline
        Those of the others.
    load : callable
        Gives one of the others by its index. It is called only for the few that look alike.
    margin : float
        As for `alike_stretches`. `STRICT_MARGIN` spares calls of ``load``.

    Returns
    -------
    int or None
        The index of the first that shares signal with it.
    """
    for index, stretch in alike_stretches(outline, others, margin):
        if same_signal(recording, load(index), stretch):
            return index
    return None


def _originals(recordings: Sequence[Recording]) -> dict[int, int]:
    """The index of each copy's original, by the index of the copy."""
    if len(recordings) < 2:
        return {}
    kept: list[int] = []
    outlines: list[Outline] = []
    originals = {}
    for index in sorted(range(len(recordings)), key=lambda index: _worth(recordings[index]), reverse=True):
        outline = outline_of(recordings[index])
        found = find_original(recordings[index], outline, outlines, lambda place: recordings[kept[place]])
        if found is None:
            kept.append(index)
            outlines.append(outline)
        else:
            originals[index] = kept[found]
    return originals


def _copies(recordings: Sequence[Recording], originals: Mapping[int, int]) -> list[Copy]:
    return [Copy(recordings[index], recordings[originals[index]]) for index in sorted(originals)]


def _worth(recording: Recording) -> tuple[int, bool, float]:
    roles = {meaning.role for meaning in read_labels(recording).meanings.values()}
    n_events = len(recording.events) if Role.CUE in roles else 0
    has_events = min(n_events, 2)  # a lone label may be a remark
    return has_events, recording.named, round(recording.duration_s, 1)  # resampling may add a sample


def _note(copies: Sequence[Copy]) -> str:
    if len(copies) == 1:
        copy, original = copies[0]
        return f"{copy.name} is a copy of {original.name}, in whole or in part, and was left out."
    pairs = [f"{copy.name} of {original.name}" for copy, original in copies[:_NAMED_IN_A_NOTE]]
    more = f", and {len(copies) - len(pairs)} more" if len(copies) > len(pairs) else ""
    return (
        f"{len(copies)} recordings are copies of others, in whole or in part, and were left out: "
        f"{', '.join(pairs)}{more}."
    )
