"""What the names of files and folders say about people, and names that tell recordings apart."""

from __future__ import annotations

import collections
import itertools
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple


class _Scheme(NamedTuple):
    """A way of naming files. The one group of its pattern is the person."""

    pattern: str
    certain: bool = True  # False if the group could as well be a task or a day


_END = r"(?![a-z0-9])"
_BIDS = r"sub-[a-z0-9]+"
_WORDED = r"(?:subject|subj|sub|participant|patient|person|volunteer|user)[ _-]?\d+"
_LETTERED = r"(?!p300)[sp]\d{1,3}"  # P300 is a paradigm
# The first that fits decides.
_SCHEMES = (
    _Scheme(rf"({_BIDS})"),
    _Scheme(rf"^(B\d\d)\d\d[TE]{_END}"),  # BCI Competition IV 2b: the person, then the day
    _Scheme(rf"^BCICIV_(?:calib|eval)_(ds1[a-z]){_END}"),  # IV 1
    _Scheme(rf"^data_set_IV[abc]_(a[a-z]){_END}"),  # III IVa, IVb and IVc
    _Scheme(rf"^(?!r\d)([a-z]{{1,2}}\d+)(?:R\d+|[TE]){_END}"),  # PhysioNet, and IV 2a
    _Scheme(rf"^({_WORDED})"),
    _Scheme(rf"^([a-z]*\d+)(?:R\d+|[TE]){_END}", certain=False),
    _Scheme(r"^(.+?)[ _-]+(?:run|ses|session|r)[ _-]*\d+", certain=False),
    _Scheme(rf"(?<![a-z])({_WORDED})"),
)
_WORDED_START = re.compile(rf"({_BIDS}|{_WORDED}){_END}", re.IGNORECASE)
_LETTERED_START = re.compile(rf"({_LETTERED}){_END}", re.IGNORECASE)


def person_by_scheme(file_name: str, only_certain: bool = False) -> str | None:
    """Find the person in the name of a file, by the known ways of naming them.

    Parameters
    ----------
    file_name : str
        Without folders.
    only_certain : bool
        Leave out the schemes in which the person could as well be a task or a day.

    Returns
    -------
    str or None
        As the name spells them. None if it fits no scheme.
    """
    for scheme in _SCHEMES:
        match = re.search(scheme.pattern, file_name, re.IGNORECASE)
        if match and (scheme.certain or not only_certain):
            return match[1]
    return None


def plain_person(parts: Sequence[str]) -> str | None:
    """Find a part of a path that starts with what is plainly a person.

    Parameters
    ----------
    parts : sequence of str
        From the outermost folder inwards.

    Returns
    -------
    str or None
        Such as ``sub-01`` or ``subject2``. Failing those, the outermost such as ``S3`` or ``P04``,
        since inside a person's folder they number sessions.
    """
    for pattern, ordered in ((_WORDED_START, parts[::-1]), (_LETTERED_START, parts)):
        for part in ordered:
            if match := pattern.match(part):
                return match[1]
    return None


def distinct_names(files: Sequence[Path]) -> list[str]:
    """Name files by the shortest ends of their paths that tell them, and their people, apart.

    Parameters
    ----------
    files : sequence of Path
        They need not exist.

    Returns
    -------
    list of str
        Such as ``run1.bdf``; ``a/raw.fif`` if another is ``b/raw.fif``; and ``S3/hands.fif`` if
        only the folders say that ``S4/feet.fif`` is another person's.
    """
    paths = [Path(os.path.abspath(file)).parts for file in files]
    depths = _depths_to_people(paths)
    while True:
        counts = collections.Counter(path[-depth:] for path, depth in set(zip(paths, depths, strict=True)))
        clashing = [index for index, path in enumerate(paths) if counts[path[-depths[index] :]] > 1]
        if not clashing:
            return [Path(*path[-depth:]).as_posix() for path, depth in zip(paths, depths, strict=True)]
        for index in clashing:
            depths[index] += 1


def _depths_to_people(paths: Sequence[tuple[str, ...]]) -> list[int]:
    """How many parts of each path show whose it is, where its folders differ in a person."""
    folders = [path[:-1] for path in paths]
    levels = zip(*folders, strict=False)
    n_shared = len(list(itertools.takewhile(lambda names: len(set(names)) == 1, levels)))
    if len({plain_person(folder[n_shared:]) for folder in folders} - {None}) < 2:
        return [1] * len(paths)
    depths = []
    for path in paths:
        own = path[max(n_shared - 1, 0) : -1]
        # The shared folder may be a person whose sessions are S1 and S2, but S1 may be a study.
        if own and not _WORDED_START.match(own[0]):
            own = own[1:]
        person = plain_person(own)
        if person is None or person_by_scheme(path[-1], only_certain=True):
            depths.append(1)
        else:
            place = next(place for place, part in enumerate(own) if plain_person([part]) == person)
            depths.append(len(own) - place + 1)
    return depths
