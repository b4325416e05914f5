"""Writing CSV files."""

from __future__ import annotations

import csv
import io
import os
from collections.abc import Iterable, Sequence

from mubridge_export.files import write_atomically


def write_csv(path: str | os.PathLike[str], header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    text = io.StringIO()
    csv.writer(text).writerows([_cell(value) for value in row] for row in [header, *rows])
    write_atomically(path, text.getvalue().encode())


def _cell(value: object) -> object:
    """Text that a spreadsheet would run as a formula is marked as text."""
    return f"'{value}" if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")) else value
