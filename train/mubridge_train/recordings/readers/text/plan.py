"""Which column of a text file is what, and the look-ups that every kind of text file needs."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from mubridge_edge.errors import InputError
from mubridge_train.recordings.readers.events import has_events_file
from mubridge_train.recordings.readers.options import ReadOptions
from mubridge_train.recordings.readers.text.dialect import Dialect


@dataclass
class Plan:
    """The columns of a text file to read, counted from 0, and what the file says about them.

    Parameters
    ----------
    format : str
        The format's name, as shown to the user.
    eeg : list of int
        The columns of EEG.
    channels : list of str, optional
        Their names, if the file gives any.
    rate_hz : float, optional
        Samples a second, if the format or the file's preamble gives it.
    unit : str or None, default "uV"
        The unit of the EEG. None if the file does not say.
    counter : int, optional
        The column of the board's sample counter.
    time : int, optional
        The column of time stamps.
    label : int, optional
        The column of labels or markers.
    notes : list of str
        Warnings for the user.
    labels : ndarray of str, shape (rows,), optional
        The labels themselves, if they had to be read to be found. ``label`` is then None.
    sparse : list of int
        The columns in which an empty cell is no sign of damage.
    """

    format: str
    eeg: list[int]
    channels: list[str] | None = None
    rate_hz: float | None = None
    unit: str | None = "uV"
    counter: int | None = None
    time: int | None = None
    label: int | None = None
    notes: list[str] = field(default_factory=list)
    labels: np.ndarray | None = None
    sparse: list[int] = field(default_factory=list)


def named_column(file: Path, dialect: Dialect, wanted: str) -> int:
    """Find the column that ``--label-column`` names.

    Parameters
    ----------
    file : Path
        The table, for the message.
    dialect : Dialect
        Its header and first rows.
    wanted : str
        A title in any letter case, or a number counted from 1.

    Returns
    -------
    int
        The column, counted from 0.

    Raises
    ------
    InputError
        If that is not exactly one column.
    """
    header = dialect.header or []
    titles = [title.lower() for title in header]
    if titles.count(wanted.lower()) == 1 and len(titles) == dialect.width:
        return titles.index(wanted.lower())
    if wanted.isdecimal() and 1 <= int(wanted) <= dialect.width:
        return int(wanted) - 1
    names = f", or one of {', '.join(header[-12:])}" if header else ""
    raise InputError(f"--label-column: {file.name} has no column {wanted!r}. Give 1 to {dialect.width}{names}.")


def asked_label_column(file: Path, dialect: Dialect, options: ReadOptions) -> int | None:
    """Find the column that ``--label-column`` names, unless it is meant for a table of events.

    Parameters
    ----------
    file : Path
        The table.
    dialect : Dialect
        Its header and first rows.
    options : ReadOptions
        Its ``label_column`` and ``events_file``.

    Returns
    -------
    int or None
        The column, counted from 0, if one was asked for.

    Raises
    ------
    InputError
        As `named_column` does, if no table of events could have the column instead.
    """
    if options.label_column is None:
        return None
    try:
        return named_column(file, dialect, options.label_column)
    except InputError:
        if has_events_file(file, options):
            return None
        raise


def starts_with_row_numbers(dialect: Dialect) -> bool:
    """Tell whether the first column counts up in ones, as the index that pandas or R saves does.

    Parameters
    ----------
    dialect : Dialect
        The table's first rows.

    Returns
    -------
    bool
        True also for a board's sample counter that has not yet started again.
    """
    first = dialect.numbers(0)
    return bool(first and (np.diff(first) == 1).all())
