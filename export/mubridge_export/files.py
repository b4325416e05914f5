"""Writing a file so that a crash leaves the old one or the new one, never half of either."""

from __future__ import annotations

import os
from collections.abc import Callable
from pathlib import Path

from mubridge_edge.errors import InputError
from mubridge_edge.files import check_writable


def check_replaceable(path: str | os.PathLike[str], kind: str, is_kind: Callable[[Path], bool]) -> Path:
    """`check_writable`, and refuse to touch a file of another kind: one forgotten argument can name a recording."""
    target = check_writable(path)
    if target.is_file() and target.stat().st_size and not is_kind(target):
        raise InputError(f"{target} exists and is not {kind}, so it will not be replaced. Choose another name.")
    return target


def starts_with(path: Path, start: bytes) -> bool:
    with open(path, "rb") as file:
        return file.read(len(start)) == start


def write_atomically(path: str | os.PathLike[str], content: bytes) -> None:
    """Replace ``path`` with ``content`` in one step."""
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
