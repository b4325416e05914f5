"""Finding where the whole rows of a text table end, if its recording was broken off."""

from __future__ import annotations

import re
from pathlib import Path

from mubridge_train.recordings.readers.text.dialect import HEAD_BYTES, PADDING, Dialect, split, to_number

_WIDEST_CODE_UNIT = 4  # bytes, in UTF-32
_BIG_ENDIAN_STARTS = (b"\xfe\xff", b"\0\0")  # of the byte-order marks of UTF-16 and UTF-32


def whole_rows_end(file: Path, dialect: Dialect, notes: list[str]) -> int:
    """Measure a table without a last line that was cut, or the zeros that a power cut leaves.

    Parameters
    ----------
    file : Path
        The table.
    dialect : Dialect
        How it was saved.
    notes : list of str
        A warning is appended to it if the last line was cut.

    Returns
    -------
    int
        The number of bytes to read.
    """
    size = file.stat().st_size
    with open(file, "rb") as handle:
        start = handle.read(2)
        handle.seek(max(size - HEAD_BYTES, 0) // _WIDEST_CODE_UNIT * _WIDEST_CODE_UNIT)
        tail = handle.read()
    encoding = _without_mark(dialect.encoding, start)
    unit_bytes = len("\n".encode(encoding))
    odd_bytes = len(tail) % unit_bytes
    # The tail may start or end inside a character, and its bytes must still add up.
    errors = "surrogateescape" if unit_bytes == 1 else "replace"
    text = tail[: len(tail) - odd_bytes].decode(encoding, errors)

    kept = text.rstrip(PADDING)
    last_line = re.split(r"[\r\n]", kept.rstrip("\r\n"))[-1]
    ended = kept.endswith(("\r", "\n"))
    if last_line.strip(' \t,;|"') and _is_cut(split(last_line, dialect.delimiter), dialect, ended):
        kept = kept[: kept.rindex(last_line)]
        notes.append("The last line is cut short and was left out.")
    dropped = text[len(kept) :]
    return size - odd_bytes - len(dropped.encode(encoding, errors))


def _without_mark(encoding: str, start: bytes) -> str:
    """The encoding for the middle of a file, where no byte-order mark is read or written."""
    if encoding == "utf-8-sig":
        return "utf-8"
    if encoding in ("utf-16", "utf-32"):
        order = "be" if start in _BIG_ENDIAN_STARTS else "le"
        return f"{encoding}-{order}"
    return encoding


def _is_cut(row: list[str], dialect: Dialect, ended: bool) -> bool:
    """A row is cut if it lacks values, or has no line ending and stops inside its last value."""
    if len(row) != dialect.width or ended:
        return len(row) < dialect.width
    cell = row[-1]
    others = [other[-1] for other in dialect.rows[:-1]]
    if dialect.numbers(dialect.width - 1) is None:  # labels: is it only the start of one?
        return cell not in others and any(other.startswith(cell) for other in others)
    usual_decimals = {_count_decimals(other, dialect.decimal) for other in others}
    lacks_decimals = len(usual_decimals) == 1 and _count_decimals(cell, dialect.decimal) < min(usual_decimals)
    return lacks_decimals or to_number(cell, dialect.decimal) is None


def _count_decimals(cell: str, decimal: str) -> int:
    return len(cell.partition(decimal)[2])
