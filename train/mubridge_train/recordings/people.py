"""Telling whose recording is whose in a folder of many people."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path, PurePath

from mubridge_edge.errors import InputError
from mubridge_train.recordings.naming import person_by_scheme, plain_person
from mubridge_train.recordings.readers.files import find_recordings
from mubridge_train.recordings.recording import Recording

_LISTED_PEOPLE = 4


def person_in(file_name: str) -> str | None:
    """Find the person in the name of a file.

    Parameters
    ----------
    file_name : str
        Such as ``sub-03_task-mi_eeg.edf``, ``S007R04.edf``, ``A01T.gdf``, ``p3_run2.bdf``,
        ``BCICIV_eval_ds1a.mat`` or ``data_set_IVa_aa.mat``. Folders before it count only if the
        name fits no scheme and one of them is plainly a person, as in ``S3/raw.fif``.

    Returns
    -------
    str or None
        For those names ``sub-03``, ``S007``, ``A01``, ``p3``, ``ds1a``, ``aa`` and ``S3``. None if
        the name fits no scheme.
    """
    path = PurePath(file_name)
    return person_by_scheme(path.name) or plain_person(path.parts[:-1])


def several_people_warnings(recordings: Sequence[Recording]) -> list[str]:
    """Warn if recordings that are taken for one person's are plainly of several.

    Parameters
    ----------
    recordings : sequence of Recording
        Judged by their names, and by the folders that `read_recordings` found them in. Dates, runs
        and sessions are not taken for people.

    Returns
    -------
    list of str
        One warning, or none.
    """
    people: dict[str, str] = {}
    for recording in recordings:
        path = PurePath(recording.name)
        person = person_by_scheme(path.name, only_certain=True) or plain_person(path.parts)
        if person:
            people.setdefault(_identity(person), person)
    if len(people) < 2:
        return []
    names = sorted(people.values())
    listed = ", ".join(names[:_LISTED_PEOPLE]) + (", ..." if len(names) > _LISTED_PEOPLE else "")
    return [
        f"These recordings are named for {len(names)} people ({listed}), and are trained as if they were one. "
        "A model serves one person: give only their files, and the others' folder as --pool."
    ]


def find_people(folder: str | Path) -> dict[str, list[Path]]:
    """Group the recordings in a folder by person.

    The person is taken from the file's name, else from its subfolder. Failing both, the file counts
    as a person of its own.

    Parameters
    ----------
    folder : str or Path
        Searched with all its subfolders.

    Returns
    -------
    dict of str to list of Path
        Each person's files.

    Raises
    ------
    InputError
        If there are no recordings, or if both the names and the subfolders could be the people.
    """
    people: dict[str, list[Path]] = {}
    subfolders: dict[str, set[str]] = {}  # of the files whose names leave a doubt
    for file in find_recordings(folder):
        subfolder = _subfolder(file, folder)
        name = person_in(file.name) or subfolder or file.stem
        people.setdefault(name, []).append(file)
        if subfolder and not person_by_scheme(file.name, only_certain=True):
            subfolders.setdefault(name, set()).add(subfolder)

    scattered = [name for name, found in subfolders.items() if len(found) > 1]
    if not scattered:
        return people
    name = scattered[0]
    homes = sorted(subfolders[name])
    if len(people) > 1:
        raise InputError(
            f"Files named {name}... are in {' and '.join(homes[:2])}, "
            "so either the name or the folder could be the person. "
            "Start each file's name with its person, as in sub-01_."
        )
    # Every file has the same name, so it is not a person's.
    return {home: _files_under(home, folder, people[name]) for home in homes}


def naming_warnings(folder: str | Path) -> list[str]:
    """Warn of files that name no person.

    Each of them counts as a person, so someone with several would be in their own pool.

    Parameters
    ----------
    folder : str or Path
        As for `find_people`.

    Returns
    -------
    list of str
        One warning, or none.
    """
    lone = [name for name, files in find_people(folder).items() if name == files[0].stem]
    if not lone:
        return []
    return [
        f"{len(lone)} files, such as {lone[0]}, name no person, so each counts as one. "
        "If they share people, start their names as in sub-01_, or give each person a subfolder."
    ]


def _identity(person: str) -> str:
    """The same for S007, s7 and sub-07, which are one person's files before and after a conversion."""
    numbered = re.fullmatch(r"(?:[sp]|[a-z]{3,}[ _-]?[sp]?)0*(\d+)", person, re.IGNORECASE)
    return numbered[1] if numbered else person.lower().removeprefix("sub-")


def _subfolder(file: Path, folder: str | Path) -> str | None:
    """The first folder on the way from ``folder`` down to ``file``, if there is one."""
    if not file.is_relative_to(folder):
        return None
    parts = file.relative_to(folder).parts
    return parts[0] if len(parts) > 1 else None


def _files_under(subfolder: str, folder: str | Path, files: list[Path]) -> list[Path]:
    return [file for file in files if file.relative_to(folder).parts[0] == subfolder]
