"""Mistakes that show only between recordings: a processed copy, or a label spelt two ways."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping, Sequence

from mubridge_edge.errors import InputError
from mubridge_train.recordings.copies.finding import find_copies
from mubridge_train.recordings.recording import Recording

# Public since 0.1.0. Nothing here depends on them.
COMPARED_S = 20
COPY_COHERENCE = 0.3


def refuse_copies(recordings: Sequence[Recording]) -> None:
    """Check that no recording is a copy of another, in whole or in part.

    A copy would be held out while its original is trained on, and so inflate every score.

    Parameters
    ----------
    recordings : sequence of Recording
        As for `find_copies`. `without_copies` leaves the copies out instead.

    Raises
    ------
    InputError
        Naming the first such pair.
    """
    if copies := find_copies(recordings):
        copy, original = copies[0]
        raise InputError(f"{copy.name} is a processed copy of {original.name}. Give each run once.")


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
