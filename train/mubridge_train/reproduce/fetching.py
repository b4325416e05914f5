"""Downloading a data set's published files through MOABB.

Only MOABB's downloader is used. Its loaders drop the test trials of III IVa, and ours read the same files.
"""

from __future__ import annotations

import zipfile
from collections.abc import Sequence
from pathlib import Path, PurePosixPath

from mubridge_edge.errors import InputError
from mubridge_export.errors import first_line
from mubridge_export.files import write_atomically
from mubridge_train.reproduce.data_sets import DataSet


def fetch(data_set: DataSet, people: Sequence[str], folder: Path) -> None:
    """Download some people's recordings. MOABB skips those that it already has there.

    Parameters
    ----------
    data_set : DataSet
        One that MOABB has.
    people : sequence of str
        Some of its people.
    folder : Path
        Made if need be. The recordings end up in it or in its subfolders.

    Raises
    ------
    InputError
        If the installed MOABB lacks the data set, or a download fails.
    """
    from moabb import datasets

    kind = getattr(datasets, str(data_set.moabb), None)
    if kind is None:
        raise InputError(f"The installed MOABB has no {data_set.moabb}, which is {data_set.name}. Upgrade it.")
    folder.mkdir(parents=True, exist_ok=True)
    source = kind()
    for person in people:
        try:
            files = source.data_path(data_set.people.index(person) + 1, path=str(folder), update_path=False)
        except OSError as error:
            reason = first_line(error, 160)
            raise InputError(f"MOABB cannot fetch {person} of {data_set.name}: {reason} It needs a network.") from error
        for file in map(Path, files):
            if file.suffix == ".zip":
                _unpack(file, folder / f"{data_set.stems[0].format(person)}.mat")


def _unpack(archive: Path, target: Path) -> None:
    """Take out the one recording. A file that is there stays, so that its stored scores remain valid."""
    if target.exists():
        return
    try:
        with zipfile.ZipFile(archive) as contents:
            members = [name for name in contents.namelist() if PurePosixPath(name).name == target.name]
            if not members:
                raise InputError(f"{archive} does not hold {target.name}. Delete it, and try again.")
            write_atomically(target, contents.read(members[0]))
    except zipfile.BadZipFile as error:
        raise InputError(f"{archive} is damaged. Delete it, and try again.") from error
