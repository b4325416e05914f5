"""Checking a place to write to before the work starts."""

from __future__ import annotations

import os
from pathlib import Path

from mubridge_edge.errors import InputError


def check_writable(path: str | os.PathLike[str]) -> Path:
    """Fail at once, not after minutes of work, if a file cannot be written.

    Parameters
    ----------
    path : str or path-like
        The file. It may exist, and is not touched.

    Returns
    -------
    pathlib.Path
        The same path.

    Raises
    ------
    InputError
        If it is a folder, or its folder is missing or closed to this user.
    """
    target = Path(path)
    if target.is_dir():
        raise InputError(f"{target} is a folder. Give a file name.")
    if not target.parent.is_dir():
        raise InputError(f"Cannot write {target}: the folder {target.parent} does not exist.")
    if not os.access(target.parent, os.W_OK):
        raise InputError(f"Cannot write {target}: no permission in {target.parent}.")
    return target
