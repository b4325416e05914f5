"""Reading chosen columns of a text table through pandas' C parser, a block of rows at a time."""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pandas

from mubridge_edge.errors import InputError
from mubridge_train.readers.dialect import HEAD_BYTES, Dialect, not_unicode, split, to_number
from mubridge_train.readers.options import check_size

_BLOCK_VALUES = 2**20


def read_columns(
    file: Path, dialect: Dialect, numeric: Sequence[int], label: int | None, notes: list[str]
) -> tuple[np.ndarray, np.ndarray | None]:
    """``[len(numeric), rows]`` doubles, and the text of the label column. Empty rows are passed over."""
    size, width = _whole_rows_end(file, dialect, notes), dialect.width
    row_bytes = sum(len(dialect.delimiter.join(row).encode(dialect.encoding)) + 1 for row in dialect.rows)
    check_size(file.name, len(numeric), size * len(dialect.rows) // (2 * row_bytes))  # half the estimate, to be sure
    # A row that has lost a field shifts its values left, and shows only in the last column.
    last = width - 1 if label != width - 1 and all(row[-1] for row in dialect.rows[:-1]) else None
    blocks, labels, count = [], [], 0
    try:
        with open(file, "rb") as handle, warnings.catch_warnings():
            warnings.simplefilter("error", pandas.errors.ParserWarning)  # its way of saying that it dropped fields
            for frame in _frames(_Prefix(handle, size), dialect, label):
                frame = frame.dropna(how="all") if frame[numeric[0]].isna().any() else frame
                blocks.append(np.array([_numbers(file, dialect, frame[i], count) for i in numeric]))
                if last is not None and frame[last].isna().any():
                    at = count + int(frame[last].isna().argmax()) + 1
                    raise InputError(f"{file.name}: row {at} of the samples has fewer than {width} values. Repair it.")
                labels += [] if label is None else [frame[label].to_numpy(object, na_value="")]
                count += len(frame)
                check_size(file.name, len(numeric), count)
    except UnicodeError as error:
        raise not_unicode(file) from error
    except (pandas.errors.ParserError, pandas.errors.ParserWarning) as error:
        found = re.search(r"line (\d+), saw (\d+)", str(error))
        where = f"line {int(found[1]) + dialect.skip} has {found[2]} values" if found else "a row is malformed"
        raise InputError(f"{file.name}: {where} where the others have {width}. Repair or delete it.") from error
    return np.hstack(blocks), np.concatenate(labels) if labels else None


def _frames(stream: io.RawIOBase, dialect: Dialect, label: int | None) -> Any:
    text = io.TextIOWrapper(io.BufferedReader(stream), dialect.encoding, newline=None)
    # Skipped here and not by pandas, for which a quote in a title would open a field.
    for _ in range(dialect.skip):
        text.readline()
    return pandas.read_csv(
        text,
        sep=r"\s+" if dialect.delimiter == " " else dialect.delimiter,
        decimal=dialect.decimal,
        header=None,
        names=range(dialect.width),
        index_col=False,
        skipinitialspace=True,
        keep_default_na=False,
        na_values=[""],
        dtype=None if label is None else {label: "category"},
        low_memory=False,
        chunksize=_BLOCK_VALUES // dialect.width + 1,
    )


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
