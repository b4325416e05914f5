"""Noticing a table that has a row for each channel, where a row for each sample is needed."""

from __future__ import annotations

import re
from pathlib import Path

from mubridge_edge.board.electrodes import is_electrode
from mubridge_edge.errors import InputError
from mubridge_train.recordings.readers.options import MAX_CHANNELS
from mubridge_train.recordings.readers.text.dialect import HEAD_BYTES, Dialect

_FEWEST_SAMPLES = 100  # a narrower table that is also short is only short
_ONLY_NUMBERS = re.compile(rb'[-+\d.eE,;|"\t ]+')
_JUDGED_BYTES = 2**16  # far more than a row of `MAX_CHANNELS` numbers


def refuse_transposed(file: Path, dialect: Dialect | None) -> None:
    """Refuse a table that is much wider than it is long.

    Parameters
    ----------
    file : Path
        A text file.
    dialect : Dialect or None
        Its first rows. None if none were found, as when one row is longer than was looked at.

    Raises
    ------
    InputError
        If the file looks transposed.
    """
    if dialect is None:
        if not _has_an_endless_row(file):
            return
        shape = f"a row has over {MAX_CHANNELS} values"
    elif _is_wider_than_long(file, dialect):
        shape = f"it has few rows, of {dialect.width} values each"
    else:
        return
    raise InputError(
        f"{file.name} looks transposed: {shape}. Save it with a row for each sample and a column for "
        "each channel. If each row is a trial, load it in Python and pass it to mubridge_train.from_array."
    )


def _is_wider_than_long(file: Path, dialect: Dialect) -> bool:
    if dialect.width < _FEWEST_SAMPLES:
        return False
    if any(is_electrode(title) for title in dialect.header or ()):
        return False
    row_bytes = len(dialect.delimiter.join(dialect.typical).encode(dialect.encoding))
    n_rows = len(dialect.rows)
    size = file.stat().st_size
    if size > HEAD_BYTES:  # the first rows are not all
        n_rows = max(n_rows, size // row_bytes)
    return 2 * n_rows < dialect.width


def _has_an_endless_row(file: Path) -> bool:
    with open(file, "rb") as handle:
        start = handle.read(HEAD_BYTES).replace(b"\0", b"")  # UTF-16's digits, without their zeros
    return len(start) > _JUDGED_BYTES and _ONLY_NUMBERS.fullmatch(start[-_JUDGED_BYTES:]) is not None
