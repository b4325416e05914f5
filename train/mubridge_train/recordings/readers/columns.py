"""Reading chosen columns of a text table through pandas' C parser, a few blocks of rows at a time."""

from __future__ import annotations

import io
import os
import re
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pandas

from mubridge_edge.errors import InputError
from mubridge_train.recordings.readers.dialect import HEAD_BYTES, Dialect, not_unicode, split, to_number
from mubridge_train.recordings.readers.options import check_size

_PIECE_CHARACTERS = 2**22
_THREADS = min(os.cpu_count() or 1, 8)  # the parser lets go of the interpreter's lock


def read_columns(
    file: Path, dialect: Dialect, numeric: Sequence[int], label: int | None, notes: list[str]
) -> tuple[np.ndarray, np.ndarray | None]:
    """``[len(numeric), rows]`` doubles, and the text of the label column. Empty rows are passed over."""
    size, width = _whole_rows_end(file, dialect, notes), dialect.width
    row_bytes = sum(len(dialect.delimiter.join(row).encode(dialect.encoding)) + 1 for row in dialect.rows)
    check_size(file.name, len(numeric), size * len(dialect.rows) // (2 * row_bytes))  # half the estimate, to be sure
    # A row that has lost a field shifts its values left, and shows only in the last column.
    last = width - 1 if label != width - 1 and all(row[-1] for row in dialect.rows[:-1]) else None
    types: dict[int, str] = {i: "S1" for i in range(width) if i not in numeric}  # a first byte is all that is kept
    types |= {} if label is None else {label: "category"}
    blocks, labels, count, lines = [], [], 0, dialect.skip
    try:
        with open(file, "rb") as handle, warnings.catch_warnings(), ThreadPoolExecutor(_THREADS) as threads:
            warnings.simplefilter("error", pandas.errors.ParserWarning)  # its way of saying that it dropped fields
            pieces = _pieces(_Prefix(handle, size), dialect)
            # A few pieces at a time, so that memory follows the samples and not the text.
            while batch := [
                (piece, threads.submit(_parse, piece, dialect, types)) for piece in islice(pieces, _THREADS)
            ]:
                for piece, parsed in batch:
                    frame = parsed.result()
                    if frame[numeric[0]].isna().any():
                        frame = frame[~np.all([_blank(frame[i]) for i in range(width)], axis=0)]
                    blocks.append(np.array([_numbers(file, dialect, frame[i], count) for i in numeric]))
                    if last is not None and (short := _blank(frame[last])).any():
                        at = count + int(short.argmax()) + 1
                        raise InputError(
                            f"{file.name}: row {at} of the samples has fewer than {width} values. Repair it."
                        )
                    labels += [] if label is None else [frame[label].to_numpy(object, na_value="")]
                    count, lines = count + len(frame), lines + piece.count(b"\n")
                    check_size(file.name, len(numeric), count)
    except UnicodeError as error:
        raise not_unicode(file) from error
    except (pandas.errors.ParserError, pandas.errors.ParserWarning) as error:
        found = re.search(r"line (\d+), saw (\d+)", str(error))
        where = f"line {int(found[1]) + lines} has {found[2]} values" if found else "a row is malformed"
        raise InputError(f"{file.name}: {where} where the others have {width}. Repair or delete it.") from error
    if not blocks:
        raise InputError(f"{file.name} holds no whole row of samples.")
    return np.hstack(blocks), np.concatenate(labels) if labels else None


def _pieces(stream: io.RawIOBase, dialect: Dialect) -> Iterator[bytes]:
    """Whole lines as UTF-8, from the first row on."""
    text = io.TextIOWrapper(io.BufferedReader(stream, _PIECE_CHARACTERS), dialect.encoding, newline=None)
    # Skipped here and not by pandas, for which a quote in a title would open a field.
    for _ in range(dialect.skip):
        text.readline()
    while piece := text.read(_PIECE_CHARACTERS) + text.readline():
        if not piece.isspace():
            yield piece.encode()


def _parse(piece: bytes, dialect: Dialect, types: dict[int, str]) -> Any:
    return pandas.read_csv(
        io.BytesIO(piece),
        sep=r"\s+" if dialect.delimiter == " " else dialect.delimiter,
        decimal=dialect.decimal,
        header=None,
        names=range(dialect.width),
        index_col=False,
        skipinitialspace=True,
        keep_default_na=False,
        na_values=[""],
        dtype=types,
        low_memory=False,
    )


def _blank(column: Any) -> np.ndarray:
    return np.asarray(column.isna()) | (np.asarray(column) == b"" if column.dtype.kind in "SO" else False)


def _numbers(file: Path, dialect: Dialect, column: Any, before: int) -> np.ndarray:
    if column.dtype.kind in "if":
        values = column.to_numpy(float)
    else:  # stray blanks or a typographic minus, if not something worse
        values = np.array([to_number(str(cell), dialect.decimal) for cell in column], float)
    if not np.isfinite(values).all():
        at = int(np.isfinite(values).argmin())
        cell, named = column.iloc[at], dialect.header and len(dialect.header) == dialect.width
        found = "is empty" if pandas.isna(cell) else f"holds {str(cell)[:30]!r}, which is not a plain number"
        name = dialect.header[column.name] if dialect.header and named else column.name + 1
        raise InputError(f"{file.name}: row {before + at + 1} of the samples, column {name}, {found}. Repair it.")
    return values


def _whole_rows_end(file: Path, dialect: Dialect, notes: list[str]) -> int:
    """The size of the file without a last line that was cut, or the zeros that a power cut leaves."""
    size = file.stat().st_size
    with open(file, "rb") as handle:
        mark = handle.read(2)
        handle.seek(max(size - HEAD_BYTES, 0) // 4 * 4)
        tail = handle.read()
    order = "-be" if mark in (b"\xfe\xff", b"\0\0") else "-le"
    plain = {"utf-8-sig": "utf-8", "utf-16": f"utf-16{order}", "utf-32": f"utf-32{order}"}
    encoding = plain.get(dialect.encoding, dialect.encoding)
    unit = len("\n".encode(encoding))
    text = tail[: len(tail) // unit * unit].decode(encoding, "surrogateescape" if unit == 1 else "replace")
    kept = text.rstrip("\0\x1a")
    last = re.split(r"[\r\n]", kept.rstrip("\r\n"))[-1]
    if last.strip(' \t,;|"') and _is_cut(split(last, dialect.delimiter), dialect, kept.endswith(("\r", "\n"))):
        kept = kept[: kept.rindex(last)]
        notes.append("The last line is cut short and was left out.")
    return (
        size - len(tail) % unit - len(text[len(kept) :].encode(encoding, "surrogateescape" if unit == 1 else "replace"))
    )


def _is_cut(row: list[str], dialect: Dialect, ended: bool) -> bool:
    if len(row) != dialect.width or ended:
        return len(row) < dialect.width
    others = [other[-1] for other in dialect.rows[:-1]]
    if dialect.numbers(dialect.width - 1) is None:
        return row[-1] not in others and any(other.startswith(row[-1]) for other in others)
    decimals = {len(cell.partition(dialect.decimal)[2]) for cell in others}
    short = len(decimals) == 1 and len(row[-1].partition(dialect.decimal)[2]) < min(decimals)
    return short or to_number(row[-1], dialect.decimal) is None


class _Prefix(io.RawIOBase):
    """The first ``size`` bytes of a file."""

    def __init__(self, handle: BinaryIO, size: int) -> None:
        self._handle, self._left = handle, size

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._handle.read(min(len(buffer), self._left))
        buffer[: len(data)], self._left = data, self._left - len(data)
        return len(data)
