"""Writing CSV files."""

from __future__ import annotations

import csv
import io
import os
from collections.abc import Iterable, Sequence

from mubridge_export.files import write_atomically

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_csv(path: str | os.PathLike[str], header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Write a table that is safe to open in a spreadsheet.

    Parameters
    ----------
    path : path-like
        The file, which is replaced in one step.
    header : sequence of str
        The names of the columns.
    rows : iterable of sequence
        The cells. None is left empty, and text that looks like a formula gets a leading quote.
    """
    text = io.StringIO()
    writer = csv.writer(text)
    for row in [header, *rows]:
        writer.writerow([_cell(value) for value in row])
    write_atomically(path, text.getvalue().encode())


def _cell(value: object) -> object:
    """Text that a spreadsheet would run as a formula is marked as text."""
    if isinstance(value, str) and value.startswith(_FORMULA_STARTS):
        return f"'{value}"
    return value
