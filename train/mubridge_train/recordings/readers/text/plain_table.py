"""Which column is what in a table from any program, going by its header and what it holds."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from mubridge_edge.board.electrodes import is_eeg, is_electrode
from mubridge_edge.errors import InputError
from mubridge_train.recordings.readers.events import has_events_file
from mubridge_train.recordings.readers.options import LEFT_OUT, NUMBERED, UNITS, ReadOptions
from mubridge_train.recordings.readers.text.clock import TIME
from mubridge_train.recordings.readers.text.dialect import Dialect
from mubridge_train.recordings.readers.text.label_columns import BOOKKEEPING, LABEL, Labels, find_labels, starts_steady
from mubridge_train.recordings.readers.text.plan import Plan, asked_label_column, starts_with_row_numbers

# Such as "C3 (uV)", "C3_mV" or "C3/counts".
_WITH_UNIT = re.compile(r"([^(\[]+?)[ _]*[(\[_ /]((?:[u\u03bcm] ?)?V|counts)[)\]]?", re.IGNORECASE)
_MOST_CLASSES = 8  # an untitled column with more different values is a signal
_COUNTING_SHARE = 0.9  # of the rows
_FEWEST_COUNTED = 20  # rows; fewer may rise evenly by chance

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
    return any(is_electrode(name) or NUMBERED.fullmatch(name) for name in names)


def table_plan(file: Path, dialect: Dialect, options: ReadOptions, reserved: Sequence[int] = ()) -> Plan:
    """Find the EEG, time and label columns of a plain table.

    Parameters
    ----------
    file : Path
        The table. It is read through if its titles leave open where the labels are.
    dialect : Dialect
        Its header and first rows. A header that lacks one title is completed in place.
    options : ReadOptions
        Its ``label_column`` and ``montage`` help to tell the columns apart.
    reserved : sequence of int
        Columns, counted from 0, that are known to be neither EEG nor labels.

    Returns
    -------
    Plan
        Without a rate, which only the time column can give.

    Raises
    ------
    InputError
        If the header does not fit the rows, no column is EEG, the EEG columns have different units,
        several columns are titled as labels, or the montage names a column of labels.
    """
    _complete_header(file, dialect)
    titles = dialect.header or [str(column + 1) for column in range(dialect.width)]
    plan = Plan("table", [], unit=None)
    plan.time = _time_column(dialect, titles)
    plan.label = asked_label_column(file, dialect, options)
    free = [column for column in range(len(titles)) if column not in (plan.time, plan.label, *reserved)]
    not_eeg = _find_labels(file, dialect, titles, free, options, plan)
    free = [column for column in free if column != plan.label and not LABEL.fullmatch(titles[column])]
    plan.eeg = _eeg_columns(dialect, titles, free, not_eeg, len(options.montage or ()), plan.notes)
    _refuse_named_labels(file, titles, plan, options.montage or ())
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


def _find_labels(
    file: Path, dialect: Dialect, titles: Sequence[str], free: Sequence[int], options: ReadOptions, plan: Plan
) -> list[int]:
    """Put the labels in the plan unless it has some, and list the columns that are not EEG for it."""
    is_settled = plan.label is not None
    titled = [] if is_settled else [column for column in free if LABEL.fullmatch(titles[column])]
    steady = [column for column in free if _could_be_labels(dialect, titles[column], column)]
    if len(titled) == 1 and not steady:
        plan.label = titled[0]
        return []
    found = find_labels(file, dialect, sorted(titled + steady)) if titled or steady else Labels()
    plan.sparse = found.stepwise + found.columns + titled
    if is_settled:
        return plan.sparse

    plan.labels = found.values
    # Without titles the last column is for labels, even if it marks little or nothing in this run.
    last = len(titles) - 1
    is_spare = titles[last].isdigit() and len(options.montage or ()) != len(titles)
    has_rival = found.values is not None or any(column != last for column in found.stepwise)
    if is_spare and not has_rival and _looks_like_labels(dialect, last):
        plan.label = last
        plan.notes.append("The last column was taken for labels. --label-column chooses another, counting from 1.")
    elif not has_events_file(file, options):
        plan.notes += found.notes
    return plan.sparse


def _could_be_labels(dialect: Dialect, title: str, column: int) -> bool:
    """For a column that is not titled as labels. A bare number is no title."""
    name = _parse_title(title).name
    is_channel = is_electrode(name) or (NUMBERED.fullmatch(name) and not name.isdigit())
    if is_channel or LABEL.fullmatch(title) or TIME.fullmatch(title):
        return False
    return starts_steady(dialect, column)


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


def _refuse_named_labels(file: Path, titles: Sequence[str], plan: Plan, montage: Sequence[str]) -> None:
    if len(montage) != len(plan.eeg):
        return
    for column, name in zip(plan.eeg, montage, strict=True):
        if column in plan.sparse and name not in LEFT_OUT and is_eeg(name):
            raise InputError(
                f"--montage calls column {titles[column]} of {file.name} {name}, but it changes in steps, "
                "as labels do and EEG does not. Put _ in its place."
            )


def _time_column(dialect: Dialect, titles: Sequence[str]) -> int | None:
    for column, title in enumerate(titles):
        if TIME.fullmatch(title) and dialect.numbers(column):
            return column
    return None


def _eeg_columns(
    dialect: Dialect, titles: Sequence[str], free: Sequence[int], labels: Sequence[int], n_named: int, notes: list[str]
) -> list[int]:
    """The columns that name an electrode, or else a numbered channel, or else any signal.

    A montage with more names is offered more: every signal, and then every column of numbers.
    """
    names = {column: _parse_title(titles[column]).name for column in free if not BOOKKEEPING.fullmatch(titles[column])}
    electrodes = [column for column, name in names.items() if is_electrode(name)]
    numeric = [column for column, name in names.items() if column in electrodes or _is_numeric(dialect, name, column)]
    if dialect.header is None and 0 in numeric and starts_with_row_numbers(dialect):
        numeric.remove(0)
    unlabelled = [column for column in numeric if column not in labels]
    signals = [column for column in unlabelled if column in electrodes or not _counts_up(dialect, column)]
    numbered = [column for column in signals if NUMBERED.fullmatch(names[column])]

    likeliest = electrodes or numbered or signals
    if n_named not in (0, len(likeliest)):
        return next((offer for offer in (signals, unlabelled, numeric) if len(offer) == n_named), signals)
    if others := [titles[column] for column in unlabelled if column not in likeliest]:
        notes.append(f"Not 10-10 names, and left out unless --montage names them: {', '.join(others[:12])}.")
    return likeliest


def _is_numeric(dialect: Dialect, name: str, column: int) -> bool:
    return is_eeg(name) and dialect.numbers(column) is not None


def _counts_up(dialect: Dialect, column: int) -> bool:
    """A counter rises evenly, except where it starts again. A drifting electrode only rises."""
    values = dialect.numbers(column) or []
    n_even = sum(after - before == 1 for before, after in pairwise(values))
    return len(values) >= _FEWEST_COUNTED and n_even > _COUNTING_SHARE * len(values)
