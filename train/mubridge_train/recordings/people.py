"""Telling whose recording is whose in a folder of many people."""

from __future__ import annotations

import re
from pathlib import Path

from mubridge_edge.errors import InputError
from mubridge_train.recordings.readers.files import find_recordings

# Naming schemes that leave no doubt about which part is the person.
_KNOWN_SCHEMES = (
    r"(sub-[a-z0-9]+)"  # BIDS
    r"|^(B\d\d)\d\d[TE](?![a-z0-9])"  # BCI Competition IV 2b: the person, then the day
    r"|^([a-z]*\d+)(?:R\d+|[TE])(?![a-z0-9])"  # PhysioNet, and BCI Competition IV 2a
)
_BEFORE_A_RUN_NUMBER = r"^(.+?)[ _-]+(?:run|ses|session|r)[ _-]*\d+"
_CERTAIN_PERSON = re.compile(_KNOWN_SCHEMES, re.IGNORECASE)
_PERSON = re.compile(f"{_KNOWN_SCHEMES}|{_BEFORE_A_RUN_NUMBER}", re.IGNORECASE)


def person_in(file_name: str) -> str | None:
    """Find the person in the name of a file.

    Parameters
    ----------
    file_name : str
        Such as ``sub-03_task-mi_eeg.edf``, ``S007R04.edf``, ``A01T.gdf`` or ``p3_run2.bdf``.

    Returns
    -------
    str or None
        For those names ``sub-03``, ``S007``, ``A01`` and ``p3``. None if the name fits no scheme.
    """
    match = _PERSON.search(file_name)
    if match is None:
        return None
    return next(part for part in match.groups() if part)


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
        if subfolder and not _CERTAIN_PERSON.search(file.name):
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


def _subfolder(file: Path, folder: str | Path) -> str | None:
    """The first folder on the way from ``folder`` down to ``file``, if there is one."""
    if not file.is_relative_to(folder):
        return None
    parts = file.relative_to(folder).parts
    return parts[0] if len(parts) > 1 else None


def _files_under(subfolder: str, folder: str | Path, files: list[Path]) -> list[Path]:
    return [file for file in files if file.relative_to(folder).parts[0] == subfolder]
