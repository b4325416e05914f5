"""Results that are kept as they come, so that interrupted work can resume."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import mubridge_edge
import mubridge_export
import mubridge_train
from mubridge_edge.errors import InputError
from mubridge_export.files import write_atomically

_SUBFOLDER = "scores"


class Store:
    """A JSON file for each result, named by a hash of mubridge's code and of all else that it depends on.

    Parameters
    ----------
    folder : Path
        The files go in its ``scores`` folder, which is made.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder / _SUBFOLDER
        self._code_stamp = _code_stamp()
        self._folder.mkdir(parents=True, exist_ok=True)

    def read(self, inputs: Sequence[object]) -> Any:
        """Give an earlier result.

        Parameters
        ----------
        inputs : sequence
            What it depends on. Their ``repr`` must tell different values apart.

        Returns
        -------
        object
            None if there is none, or its file is damaged.
        """
        try:
            return json.loads(self._file(inputs).read_bytes())
        except (OSError, ValueError):
            return None

    def write(self, inputs: Sequence[object], result: object) -> None:
        """Keep a result.

        Parameters
        ----------
        inputs : sequence
            What it depends on.
        result : object
            Anything that JSON can hold.
        """
        write_atomically(self._file(inputs), json.dumps(result).encode())

    def _file(self, inputs: Sequence[object]) -> Path:
        digest = hashlib.sha256(repr([self._code_stamp, *inputs]).encode()).hexdigest()
        return self._folder / f"{digest[:24]}.json"


def check_replaceable(folder: Path, names: Sequence[str], maker: str) -> None:
    """Refuse to replace files in a folder that has no store, since they are somebody else's.

    Parameters
    ----------
    folder : Path
        Where results are to go. It need not exist.
    names : sequence of str
        The files that will be written.
    maker : str
        What writes them, for the message.

    Raises
    ------
    InputError
        If one of them exists, and no store does.
    """
    if not (folder / _SUBFOLDER).is_dir() and any((folder / name).exists() for name in names):
        raise InputError(
            f"{folder} holds files that are not a {maker}'s, and they would be replaced. Choose another --out."
        )


def _code_stamp() -> str:
    """Someone who edits a decoder and runs again must not be shown the old decoder's scores."""
    digest = hashlib.sha256()
    for package in (mubridge_train, mubridge_export, mubridge_edge):
        folder = Path(package.__path__[0])
        # The stubs count too, since they decide what each package's names refer to.
        for file in sorted([*folder.rglob("*.py"), *folder.rglob("*.pyi")]):
            digest.update(file.read_bytes())
    return digest.hexdigest()
