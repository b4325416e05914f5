"""Reading chosen columns of a text table with pandas' C parser, a few pieces at a time."""

from __future__ import annotations

import contextlib
import io
import os
import re
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

import numpy as np
import pandas

from mubridge_edge.errors import InputError
from mubridge_train.recordings.readers.events import label_text
from mubridge_train.recordings.readers.options import check_size
from mubridge_train.recordings.readers.text.dialect import Dialect, not_unicode, to_number
from mubridge_train.recordings.readers.text.last_line import whole_rows_end

if TYPE_CHECKING:
    from _typeshed import WriteableBuffer

_PIECE_CHARACTERS = 2**22
_MOST_STEADY_VALUES = 4096  # a column with more different ones is a signal that began flat
_THREADS = min(os.cpu_count() or 1, 8)  # the parser lets go of the interpreter's lock


def read_columns(
    file: Path, dialect: Dialect, numeric: Sequence[int], label: int | None, notes: list[str]
) -> tuple[np.ndarray, np.ndarray | None]:
    """Read some columns of a whole table. Empty rows and a cut last line are passed over.

    Parameters
    ----------
    file : Path
        The table.
    dialect : Dialect
        How it was saved.
    numeric : sequence of int
        The columns to read as numbers, counted from 0.
    label : int or None
        A column to read as text.
    notes : list of str
        Warnings for the user are appended to it.

    Returns
    -------
    values : ndarray, shape (len(numeric), rows)
        The numbers, as float64.
    labels : ndarray of str, shape (rows,), or None
        The text of the label column, if one was asked for.

    Raises
    ------
    InputError
        If the table is too large, a row has too many or too few values, or a cell is not a number.
        The message names the place.
    """
    values, texts = read_table(file, dialect, numeric, [] if label is None else [label], notes)
    return values, texts[0] if texts else None


def read_table(
    file: Path,
    dialect: Dialect,
    numeric: Sequence[int],
    text: Sequence[int],
    notes: list[str],
    sparse: Sequence[int] = (),
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Read a table as `read_columns` does, with any number of columns of text.

    Parameters
    ----------
    file : Path
        The table.
    dialect : Dialect
        How it was saved.
    numeric, text : sequence of int
        The columns to read as numbers and as text, counted from 0.
    notes : list of str
        Warnings for the user are appended to it.
    sparse : sequence of int
        Other columns in which an empty cell is no sign of damage.

    Returns
    -------
    values : ndarray, shape (len(numeric), rows)
        The numbers, as float64.
    texts : list of ndarray of str, shape (rows,)
        One for each of ``text``.

    Raises
    ------
    InputError
        As `read_columns` does.
    """
    n_bytes = whole_rows_end(file, dialect, notes)
    check_size(file.name, len(numeric), _fewest_rows(dialect, n_bytes))
    width = dialect.width
    # A row that has lost a field shifts its values left, and shows only in the last column.
    last_is_filled = width - 1 not in (*text, *sparse) and all(row[-1] for row in dialect.rows[:-1])

    blocks = []
    texts: list[list[np.ndarray]] = [[] for _ in text]
    n_rows = 0
    types = _text_types(width, numeric, text)
    with contextlib.closing(_frames(file, n_bytes, dialect, types)) as frames:
        for frame in frames:
            if frame[numeric[0]].isna().any():
                frame = _without_empty_rows(frame)
            blocks.append(np.array([_numbers(file, dialect, frame[column], n_rows) for column in numeric]))
            if last_is_filled:
                _refuse_short_rows(file, frame, n_rows)
            for column, pieces in zip(text, texts, strict=True):
                pieces.append(_texts(frame[column], str))
            n_rows += len(frame)
            check_size(file.name, len(numeric), n_rows)
    if not blocks:
        raise InputError(f"{file.name} holds no whole row of samples.")
    return np.hstack(blocks), [np.concatenate(pieces) for pieces in texts]


def read_steady_columns(
    file: Path, dialect: Dialect, columns: Sequence[int], kept: Sequence[int]
) -> dict[int, np.ndarray]:
    """Read some columns as labels, giving up on those that take thousands of values.

    Parameters
    ----------
    file : Path
        The table.
    dialect : Dialect
        How it was saved.
    columns : sequence of int
        Counted from 0.
    kept : sequence of int
        Those of them that are never given up on.

    Returns
    -------
    dict of int to ndarray of str, shape (rows,)
        The same rows as `read_table` gives, spelled as by `label_text`.

    Raises
    ------
    InputError
        If the table is too large, or a row has too many values.
    """
    n_bytes = whole_rows_end(file, dialect, [])
    check_size(file.name, len(columns), _fewest_rows(dialect, n_bytes))
    pieces: dict[int, list[np.ndarray]] = {column: [] for column in columns}
    seen: dict[int, set[str]] = {column: set() for column in columns}
    n_rows = 0
    types = _text_types(dialect.width, (), columns)
    with contextlib.closing(_frames(file, n_bytes, dialect, types)) as frames:
        for frame in frames:
            if _blank(frame[0]).any():
                frame = _without_empty_rows(frame)
            for column in list(pieces):
                seen[column].update(frame[column].cat.categories)
                if len(seen[column]) > _MOST_STEADY_VALUES and column not in kept:
                    del pieces[column]
                    continue
                pieces[column].append(_texts(frame[column], label_text))
            n_rows += len(frame)
            check_size(file.name, len(columns), n_rows)
    return {column: np.concatenate(parts) for column, parts in pieces.items() if n_rows}


def _texts(column: pandas.Series, spell: Callable[[str], str]) -> np.ndarray:
    """Each different cell is spelled once. An empty one has the code -1, and so the last spelling."""
    spellings = np.array([*map(spell, column.cat.categories), ""], object)
    return spellings[column.cat.codes.to_numpy()]


def _fewest_rows(dialect: Dialect, n_bytes: int) -> int:
    """Half the number of rows that the length of the first ones suggests, to be sure."""
    head_bytes = sum(len(dialect.delimiter.join(row).encode(dialect.encoding)) + 1 for row in dialect.rows)
    return n_bytes * len(dialect.rows) // (2 * head_bytes)


def _text_types(width: int, numeric: Sequence[int], text: Sequence[int]) -> dict[int, str]:
    """The pandas type of each column that is not numeric. Of an unused one, a byte is kept."""
    types = {column: "S1" for column in range(width) if column not in numeric}
    return types | dict.fromkeys(text, "category")


def _frames(
    file: Path, n_bytes: int, dialect: Dialect, types: dict[int, str]
) -> Generator[pandas.DataFrame, None, None]:
    """The rows in order, a few pieces at a time so that the whole text is never in memory."""
    lines_before = dialect.skip
    try:
        with open(file, "rb") as handle, warnings.catch_warnings(), ThreadPoolExecutor(_THREADS) as threads:
            # A warning is the parser's way of saying that it dropped fields.
            warnings.simplefilter("error", pandas.errors.ParserWarning)
            pieces = _pieces(_Prefix(handle, n_bytes), dialect)
            while True:
                # Each piece is parsed while the next is read.
                batch = [(piece, threads.submit(_parse, piece, dialect, types)) for piece in islice(pieces, _THREADS)]
                if not batch:
                    return
                for piece, parsing in batch:
                    yield parsing.result()
                    lines_before += piece.count(b"\n")
    except UnicodeError as error:
        raise not_unicode(file) from error
    except (pandas.errors.ParserError, pandas.errors.ParserWarning) as error:
        found = re.search(r"line (\d+), saw (\d+)", str(error))
        where = f"line {int(found[1]) + lines_before} has {found[2]} values" if found else "a row is malformed"
        raise InputError(f"{file.name}: {where} where the others have {dialect.width}. Repair or delete it.") from error


def _pieces(stream: io.RawIOBase, dialect: Dialect) -> Iterator[bytes]:
    """Whole lines as UTF-8, from the first row on."""
    text = io.TextIOWrapper(io.BufferedReader(stream, _PIECE_CHARACTERS), dialect.encoding, newline=None)
    # Skipped here and not by pandas, for which a quote in a title would open a field.
    for _ in range(dialect.skip):
        text.readline()
    while piece := text.read(_PIECE_CHARACTERS) + text.readline():
        if not piece.isspace():
            yield piece.encode()


def _parse(piece: bytes, dialect: Dialect, types: dict[int, str]) -> pandas.DataFrame:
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


def _blank(column: pandas.Series) -> np.ndarray:
    missing = np.asarray(column.isna())
    if column.dtype.kind in "SO":  # bytes or objects
        return missing | (np.asarray(column) == b"")
    return missing


def _without_empty_rows(frame: pandas.DataFrame) -> pandas.DataFrame:
    empty = np.all([_blank(frame[column]) for column in frame.columns], axis=0)
    return frame[~empty]


def _refuse_short_rows(file: Path, frame: pandas.DataFrame, rows_before: int) -> None:
    width = len(frame.columns)
    short = _blank(frame[width - 1])
    if short.any():
        row = rows_before + int(short.argmax()) + 1
        raise InputError(f"{file.name}: row {row} of the samples has fewer than {width} values. Repair it.")


def _numbers(file: Path, dialect: Dialect, column: pandas.Series, rows_before: int) -> np.ndarray:
    if column.dtype.kind in "if":  # integers or floats
        values = column.to_numpy(float)
    else:  # stray blanks or a typographic minus, if not something worse
        values = np.array([to_number(str(cell), dialect.decimal) for cell in column], float)
    finite = np.isfinite(values)
    if finite.all():
        return values

    index = int(finite.argmin())
    cell = column.iloc[index]
    fault = "is empty" if pandas.isna(cell) else f"holds {str(cell)[:30]!r}, which is not a plain number"
    header = dialect.header or []
    title = header[column.name] if len(header) == dialect.width else column.name + 1
    raise InputError(f"{file.name}: row {rows_before + index + 1} of the samples, column {title}, {fault}. Repair it.")


class _Prefix(io.RawIOBase):
    """The first ``size`` bytes of a file."""

    def __init__(self, handle: BinaryIO, size: int) -> None:
        self._handle = handle
        self._left = size

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: WriteableBuffer) -> int:
        view = memoryview(buffer)
        data = self._handle.read(min(len(view), self._left))
        view[: len(data)] = data
        self._left -= len(data)
        return len(data)
