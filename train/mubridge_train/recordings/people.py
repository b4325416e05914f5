"""Telling whose recording is whose in a folder of many people."""

from __future__ import annotations

import re
from pathlib import Path

from mubridge_edge.errors import InputError
from mubridge_train.recordings.readers.files import find_recordings

# BIDS, BCI Competition IV 2b (person, then day), PhysioNet and IV 2a; then whatever comes before a run's number.
_CERTAIN = r"(sub-[a-z0-9]+)|^(B\d\d)\d\d[TE](?![a-z0-9])|^([a-z]*\d+)(?:R\d+|[TE])(?![a-z0-9])"
_PERSON = re.compile(rf"{_CERTAIN}|^(.+?)[ _-]+(?:run|ses|session|r)[ _-]*\d+", re.IGNORECASE)


def person_in(file_name: str) -> str | None:
    """The person in a name such as ``sub-03_task-mi_eeg.edf``, ``S007R04.edf``, ``A01T.gdf`` or ``p3_run2.bdf``."""
    match = _PERSON.search(file_name)
    return next(part for part in match.groups() if part) if match else None


def find_people(folder: str | Path) -> dict[str, list[Path]]:
    """Each person's recordings: by the name in the file's name, else by subfolder, else one person a file."""
    people: dict[str, list[Path]] = {}
    homes: dict[str, set[str]] = {}
    for file in find_recordings(folder):
        parts = file.relative_to(folder).parts if file.is_relative_to(folder) else (file.name,)
        name = person_in(file.name) or (parts[0] if len(parts) > 1 else file.stem)
        people.setdefault(name, []).append(file)
        if len(parts) > 1 and not re.search(_CERTAIN, file.name, re.IGNORECASE):
            homes.setdefault(name, set()).add(parts[0])
    spread = [name for name, folders in homes.items() if len(folders) > 1]
    if spread and len(people) == 1:  # every file has the same name, so it is not a person's
        return {
            home: [f for f in people[spread[0]] if f.relative_to(folder).parts[0] == home]
            for home in sorted(homes[spread[0]])
        }
    if spread:
        raise InputError(
            f"Files named {spread[0]}... are in {' and '.join(sorted(homes[spread[0]])[:2])}, so either the name or "
            "the "
            "folder could be the person. Start each file's name with its person, as in sub-01_."
        )
    return people


def naming_warnings(folder: str | Path) -> list[str]:
    """A person whose runs pass for several people would be in their own pool."""
    lone = [name for name, files in find_people(folder).items() if name == files[0].stem]
    if not lone:
        return []
    return [
        f"{len(lone)} files, such as {lone[0]}, name no person, so each counts as one. If they share people, start "
        "their names as in sub-01_, or give each person a subfolder."
    ]
