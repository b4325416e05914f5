"""Writing a file so that a crash leaves the old one or the new one, never half of either."""

from __future__ import annotations

import os
from collections.abc import Callable
from pathlib import Path

from mubridge_edge.errors import InputError
from mubridge_edge.files import check_writable


def check_replaceable(path: str | os.PathLike[str], kind: str, is_kind: Callable[[Path], bool]) -> Path:
    """Check that a path can be written, and that it holds no file of another kind.

    One forgotten argument can make a recording the output of a command.

    Parameters
    ----------
    path : path-like
        Where a file is to be written.
    kind : str
        What belongs there, for the message, such as ``a mubridge model``.
    is_kind : callable
        Whether an existing, non-empty file is of that kind.

    Returns
    -------
    Path
        The path.

    Raises
    ------
    InputError
        If it cannot be written, or holds something else.
    """
    target = check_writable(path)
    if target.is_file() and target.stat().st_size and not is_kind(target):
        raise InputError(f"{target} exists and is not {kind}, so it will not be replaced. Choose another name.")
    return target


def starts_with(path: Path, start: bytes) -> bool:
    """Whether a file begins with certain bytes.

    Parameters
    ----------
    path : Path
        An existing file.
    start : bytes
        No more than this is read.

    Returns
    -------
    bool
    """
    with open(path, "rb") as file:
        return file.read(len(start)) == start


def write_atomically(path: str | os.PathLike[str], content: bytes) -> None:
    """Replace a file in one step, through a scratch file beside it.

    Parameters
    ----------
    path : path-like
        The file to write.
    content : bytes
        All of it.

    Raises
    ------
    InputError
        If it cannot be written. An earlier file is then untouched.
    """
    target = check_writable(path)
    scratch = target.with_name(f".{target.name}.{os.getpid()}.tmp")
    try:
        with open(scratch, "wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(scratch, target)
    except OSError as error:
        raise InputError(f"Cannot write {target}: {error.strerror}.") from error
    finally:
        scratch.unlink(missing_ok=True)
