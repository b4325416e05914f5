"""Which column is what in a table from any program, going by its header and first rows."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from mubridge_edge.board.electrodes import is_eeg, normalise
from mubridge_edge.errors import InputError
from mubridge_train.recordings.places import positions
from mubridge_train.recordings.readers.clock import TIME
from mubridge_train.recordings.readers.dialect import Dialect
from mubridge_train.recordings.readers.options import NUMBERED, UNITS, ReadOptions
from mubridge_train.recordings.readers.plan import Plan, named_column, starts_with_row_numbers

_LABEL = re.compile(
    r"(label|marker|event|trigger|stim|target|condition|annotation|cue)s?([ _]?(channel|id|code|name))?|"
    r"class(es)?|y|trial[ _]type|status|sti ?\d*",
    re.IGNORECASE,
)
_BOOKKEEPING = re.compile(
    r"|unnamed: ?\d+|(sample[ _]?)?(index|id|number)|samples?|epoch|trial|run|subject",
    re.IGNORECASE,
)
# Such as "C3 (uV)", "C3_mV" or "C3/counts".
_WITH_UNIT = re.compile(r"([^(\[]+?)[ _]*[(\[_ /]((?:[u\u03bcm] ?)?V|counts)[)\]]?", re.IGNORECASE)
_MOST_CLASSES = 8  # an untitled column with more different values is a signal

# What a table without a header needs to pass for a recording.
_FEWEST_ROWS = 100
_NUMERIC_SHARE = 0.75
_JUDGED_COLUMNS = 99


def holds_signal(dialect: Dialect) -> bool:
    """Tell a table of EEG from one of notes, results or events.

    Parameters
    ----------
    dialect : Dialect
        Its header and first rows.

    Returns
    -------
    bool
        With a header, whether it names an electrode or a numbered channel. Without one, whether the
        table is long and nearly all numbers.
    """
    if dialect.header is None:
        n_columns = min(dialect.width, _JUDGED_COLUMNS)
        n_numeric = sum(dialect.numbers(column) is not None for column in range(n_columns))
        return len(dialect.rows) >= _FEWEST_ROWS and n_numeric > _NUMERIC_SHARE * n_columns
    names = [_parse_title(title).name for title in dialect.header]
    return any(_is_electrode(name) or NUMBERED.fullmatch(name) for name in names)


def table_plan(file: Path, dialect: Dialect, options: ReadOptions) -> Plan:
    """Find the EEG, time and label columns of a plain table.

    Parameters
    ----------
    file : Path
        The table, for messages.
    dialect : Dialect
        Its header and first rows. A header that lacks one title is completed in place.
    options : ReadOptions
        Its ``label_column`` and ``montage`` help to tell the columns apart.

    Returns
    -------
    Plan
        Without a rate, which only the time column can give.

    Raises
    ------
    InputError
        If the header does not fit the rows, no column is EEG, the EEG columns have different units,
        or several columns could be the labels.
    """
    _complete_header(file, dialect)
    titles = dialect.header or [str(column + 1) for column in range(dialect.width)]
    n_named = len(options.montage or ())
    plan = Plan("table", [], unit=None)
    if options.label_column:
        plan.label = named_column(file, dialect, options.label_column)
    else:
        plan.label = _label_column(file, dialect, titles, n_named, plan.notes)
    plan.time = _time_column(dialect, titles)
    plan.eeg = _eeg_columns(dialect, titles, n_named, plan)
    if not plan.eeg:
        raise InputError(f"{file.name} has no EEG column among {', '.join(titles[:12])}.")

    eeg_titles = [_parse_title(titles[column]) for column in plan.eeg]
    units = {title.unit for title in eeg_titles}
    if len(units - {None}) > 1:
        raise InputError(f"{file.name} has EEG columns in different units. Convert them to one.")
    if len(units) == 1:
        plan.unit = units.pop()
    if dialect.header:
        plan.channels = [title.name for title in eeg_titles]
    return plan


class _Title(NamedTuple):
    name: str
    unit: str | None


def _parse_title(title: str) -> _Title:
    match = _WITH_UNIT.fullmatch(unicodedata.normalize("NFKC", title))
    if match is None:
        return _Title(title, None)
    spelling = match[2].lower().replace(" ", "")
    return _Title(match[1], UNITS.get(spelling, "counts"))


def _is_electrode(name: str) -> bool:
    return normalise(name) in positions()


def _complete_header(file: Path, dialect: Dialect) -> None:
    header = dialect.header
    if header is None:
        return
    width = dialect.width
    if len(header) == width - 1:
        if starts_with_row_numbers(dialect):  # R gives them no title
            header.insert(0, "")
        elif not any(row[-1] for row in dialect.rows):  # each row ends in a delimiter
            header.append("")
    if len(header) != width:
        raise InputError(
            f"{file.name}: the header names {len(header)} columns but the rows have {width}. "
            "If commas mark both columns and decimals, save it with semicolons or decimal points."
        )


def _label_column(file: Path, dialect: Dialect, titles: Sequence[str], n_named: int, notes: list[str]) -> int | None:
    """The column titled "label" or the like; else an untitled last one that no montage names."""
    found = [column for column, title in enumerate(titles) if _LABEL.fullmatch(title)]
    if len(found) > 1:
        raise InputError(
            f"{file.name} could take its labels from {' or '.join(titles[column] for column in found)}. "
            "Choose with --label-column."
        )
    if found:
        return found[0]
    last = len(titles) - 1
    if titles[last].isdigit() and n_named != len(titles) and _looks_like_labels(dialect, last):
        notes.append("The last column was taken for labels. --label-column chooses another, counting from 1.")
        return last
    return None


def _looks_like_labels(dialect: Dialect, column: int) -> bool:
    """Labels are text, or only a few different whole numbers while the first column has many."""
    first = dialect.numbers(0)
    if not first:
        return False
    values = dialect.numbers(column)
    if values is None:
        return True
    has_few_values = len(set(values)) <= _MOST_CLASSES < len(set(first))
    return has_few_values and all(value % 1 == 0 for value in values)


def _time_column(dialect: Dialect, titles: Sequence[str]) -> int | None:
    for column, title in enumerate(titles):
        if TIME.fullmatch(title) and dialect.numbers(column):
            return column
    return None


def _eeg_columns(dialect: Dialect, titles: Sequence[str], n_named: int, plan: Plan) -> list[int]:
    """The columns that name an electrode, or else every column that could be EEG.

    A montage is offered all that could be EEG, unless it has one name for each electrode column.
    """
    electrodes = []
    others = []
    for column, title in enumerate(titles):
        if column in (plan.label, plan.time) or _BOOKKEEPING.fullmatch(title):
            continue
        name = _parse_title(title).name
        if _is_electrode(name):
            electrodes.append(column)
        elif is_eeg(name) and dialect.numbers(column):
            others.append(column)
    if dialect.header is None and 0 in others and starts_with_row_numbers(dialect):
        others.remove(0)

    if not electrodes or n_named not in (0, len(electrodes)):
        return sorted(electrodes + others)
    if others:
        left_out = ", ".join(titles[column] for column in others[:12])
        plan.notes.append(f"Not 10-10 names, and left out unless --montage names them: {left_out}.")
    return electrodes
