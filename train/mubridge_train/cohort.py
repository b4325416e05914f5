"""Telling whose recording is whose in a folder of many people."""

from __future__ import annotations

import re
from pathlib import Path

from mubridge_train.readers import find_recordings

_PERSON = re.compile(
    r"(?P<a>sub-[a-z0-9]+)|^(?P<b>[a-z]*\d+)(?:R\d+|[TE])\b|^(?P<c>.+?)[ _-]+(?:run|ses|session|r)[ _-]*\d+",
    re.IGNORECASE,
)


def person_in(file_name: str) -> str | None:
    """The person in a name such as ``sub-03_task-mi_eeg.edf``, ``S007R04.edf``, ``A01T.gdf`` or ``p3_run2.bdf``."""
    match = _PERSON.search(file_name)
    return next(part for part in match.groups() if part) if match else None


def find_people(folder: str | Path) -> dict[str, list[Path]]:
    """Each person's recordings: by the name in the file's name, else by subfolder, else one person a file."""
    people: dict[str, list[Path]] = {}
    for file in find_recordings(folder):
        parts = file.relative_to(folder).parts if file.is_relative_to(folder) else (file.name,)
        people.setdefault(person_in(file.name) or (parts[0] if len(parts) > 1 else file.stem), []).append(file)
    return people
