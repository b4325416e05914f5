"""Finding the labels of a table by what its columns hold, as well as by their titles.

Cues may begin minutes into a recording, so a column cannot be judged by its first rows. Those only
rule out the columns that vary like a signal; the others are read to their end.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas

from mubridge_edge.errors import InputError
from mubridge_train.recordings.readers.events import NO_MARKER, one_hot_labels
from mubridge_train.recordings.readers.label_fields import LARGEST_CODE, MOST_CLASSES, SHORTEST_MEAN_STEP
from mubridge_train.recordings.readers.text.columns import read_steady_columns
from mubridge_train.recordings.readers.text.dialect import Dialect, to_number

# The title of a column that is meant for labels.
LABEL = re.compile(
    r"(label|marker|event|trigger|stim|target|condition|annotation|cue)s?([ _]?(channel|id|code|name))?|"
    r"class(es)?|y|trial[ _]type|status|sti ?\d*",
    re.IGNORECASE,
)
# The title of a column that numbers the rows or the parts of a recording.
BOOKKEEPING = re.compile(
    r"|unnamed: ?\d+|(sample[ _]?)?(index|id|number)|samples?|epoch|trial|run|subject",
    re.IGNORECASE,
)
_NUMBERED_MARKER = re.compile(r"markers?[ _]?\d+", re.IGNORECASE)  # as muse-lsl writes
# Titles of what also changes in steps, but seldom says what the person did.
_OTHER_STATE = re.compile(
    r"batter|accel|gyro|digital|analog|aux|quality|valid|interpolat|headband|impedance|blink"
    r"|session|block|participant|patient|user|file|date|duration|^(acc|cq|eq|hsi)(\b|_|[xyz]$)",
    re.IGNORECASE,
)
_TIME_OF_DAY = re.compile(r"\d:\d\d")
_FEW_VALUES = 8  # no signal has so few for long, so such a column is a label however fast it changes
_LONG_ENOUGH = 100  # rows
_MOST_LISTED = 8


@dataclass
class Labels:
    """What some columns of a table turned out to hold.

    Parameters
    ----------
    values : ndarray of str, shape (rows,), optional
        The label of each row, if any column plainly holds them.
    columns : list of int
        The columns that they come from, counted from 0.
    stepwise : list of int
        Every column that changes in steps as labels do, and so is not EEG.
    notes : list of str
        Warnings that say what was chosen and what was passed over.
    """

    values: np.ndarray | None = None
    columns: list[int] = field(default_factory=list)
    stepwise: list[int] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def starts_steady(dialect: Dialect, column: int) -> bool:
    """Tell whether the first rows of a column leave it possible that it holds labels.

    Parameters
    ----------
    dialect : Dialect
        The table's first rows.
    column : int
        Counted from 0.

    Returns
    -------
    bool
        False for a signal, a counter and a time of day.
    """
    cells = [row[column] for row in dialect.rows if column < len(row)]
    if any(_TIME_OF_DAY.search(cell) for cell in cells):
        return False
    if len(set(cells)) <= _FEW_VALUES and len(cells) >= _LONG_ENOUGH:
        return True
    n_changes = sum(before != after for before, after in pairwise(cells))
    return n_changes * SHORTEST_MEAN_STEP <= len(cells)


def find_labels(file: Path, dialect: Dialect, columns: Sequence[int], doubtful: Sequence[int] = ()) -> Labels:
    """Read some columns to their end, and choose the labels among them.

    A column titled ``label`` or the like comes first, then ``Marker0`` and its fellows, then one
    that changes in steps between a few words or codes. Columns of 0 and 1 that are never on
    together are read as one class each.

    Parameters
    ----------
    file : Path
        The table.
    dialect : Dialect
        How it was saved.
    columns : sequence of int
        The columns that could hold labels, counted from 0.
    doubtful : sequence of int
        Those of them that may be named in a warning, but not chosen.

    Returns
    -------
    Labels
        Without values if no column holds labels, or if several could.

    Raises
    ------
    InputError
        If several columns are titled as labels and disagree.
    """
    header = dialect.header or []
    titles = header if len(header) == dialect.width else [str(n + 1) for n in range(dialect.width)]
    titled = [column for column in columns if LABEL.fullmatch(titles[column])]
    cells = read_steady_columns(file, dialect, columns, titled)
    read = [_Column.of(number, titles[number], labels, dialect.decimal) for number, labels in cells.items()]
    filled = [column for column in read if column.marks]
    stepwise = [column for column in filled if column.is_stepwise]

    by_title = [column for column in filled if column.number in titled]
    markers = [column for column in filled if _NUMBERED_MARKER.fullmatch(column.title)]
    plain = [column for column in stepwise if column.is_plain and column.number not in doubtful]
    found = _choose(file, by_title, markers, plain + _unused_classes(read, plain))
    found.stepwise = [column.number for column in stepwise]

    if found.values is None:
        rivals = [column for column in filled if column.is_worth_naming]
    else:
        rivals = [column for column in filled if column in markers or column in plain]
        rivals = [column for column in rivals if not _same_steps(column.labels, found.values)]
    rivals = [column for column in rivals if column.number not in found.columns]
    if rivals:
        found.notes.append(
            f"Passed over, but could hold labels: {_listed(rivals)}. "
            f"Choose one as with --label-column {_as_argument(rivals[0])}."
        )
    return found


@dataclass(eq=False)
class _Column:
    number: int  # counted from 0
    title: str
    labels: np.ndarray  # of each row
    steps: list[str]  # the label of each stretch of equal rows
    marks: list[str]  # the different labels, without those that mean none
    codes: list[float] | None  # the marks as numbers, if all are

    @classmethod
    def of(cls, number: int, title: str, labels: np.ndarray, decimal: str) -> _Column:
        steps = labels[np.r_[True, labels[1:] != labels[:-1]]].tolist()
        marks = [label for label in dict.fromkeys(steps) if label not in NO_MARKER]
        numbers = [to_number(mark, decimal) for mark in marks]
        codes = [number for number in numbers if number is not None]
        return cls(number, title, labels, steps, marks, codes if len(codes) == len(marks) else None)

    @property
    def is_slow(self) -> bool:
        return len(self.steps) <= len(self.labels) / SHORTEST_MEAN_STEP

    @property
    def is_whole(self) -> bool:
        return all(code % 1 == 0 for code in self.codes or ())

    @property
    def is_stepwise(self) -> bool:
        has_few_values = self.is_whole and len(self.marks) <= _FEW_VALUES and len(self.labels) >= _LONG_ENOUGH
        if len(self.steps) == 1 or not (self.is_slow or has_few_values):
            return False
        return self.codes is None or max(map(abs, self.codes)) < LARGEST_CODE

    @property
    def counts(self) -> bool:
        """Whether it is numbers of which none comes back, as of trials or of a battery's charge."""
        n_marked = sum(step not in NO_MARKER for step in self.steps)
        return self.codes is not None and n_marked == len(self.marks) > 2

    @property
    def is_plain(self) -> bool:
        if BOOKKEEPING.fullmatch(self.title) or _OTHER_STATE.search(self.title):
            return False
        return self.is_whole and self.is_slow and len(self.marks) <= MOST_CLASSES and not self.counts

    @property
    def is_worth_naming(self) -> bool:
        """Text may be the one class of a whole file. Numbers must change."""
        if self.codes is None:
            return True
        return self.is_stepwise and not (self.counts and BOOKKEEPING.fullmatch(self.title))


def _choose(file: Path, by_title: list[_Column], markers: list[_Column], plain: list[_Column]) -> Labels:
    best = by_title or markers or plain
    if not best:
        return Labels()
    joined = one_hot_labels({column.title: column.labels for column in best})
    if joined is not None:
        names = ", ".join(column.title for column in best[:_MOST_LISTED])
        note = f"The columns {names} were taken for one class each. --label-column chooses a single column."
        return Labels(joined, [column.number for column in best], notes=[note])

    if all(_same_steps(column.labels, best[0].labels) for column in best[1:]):
        chosen = next((column for column in best if column.codes is None), best[0])  # words say more
    elif by_title:
        raise InputError(
            f"{file.name} could take its labels from {' or '.join(column.title for column in best)}. "
            "Choose with --label-column."
        )
    elif markers:
        chosen = markers[0]
    else:
        return Labels()
    found = Labels(chosen.labels, [chosen.number])
    if not by_title:
        found.notes.append(f"The labels were taken from {_listed([chosen])}. --label-column chooses another.")
    return found


def _unused_classes(read: list[_Column], plain: list[_Column]) -> list[_Column]:
    """The titled columns of zeros beside a lone one of 0 and 1: a one-hot run with one class."""
    if len(plain) != 1 or plain[0].marks != ["1"] or plain[0].title.isdigit():
        return []
    beside = [column for column in read if abs(column.number - plain[0].number) == 1]
    return [column for column in beside if column.steps == ["0"] and column.is_plain]


def _same_steps(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether two columns say the same in other words, as a class's name and its number do."""
    return np.array_equal(pandas.factorize(first)[0], pandas.factorize(second)[0])


def _listed(columns: Sequence[_Column]) -> str:
    described = []
    for column in columns[:_MOST_LISTED]:
        examples = ", ".join(mark[:20] for mark in column.marks[:3])
        more = ", ..." if len(column.marks) > 3 else ""
        described.append(f"column {column.title or column.number + 1} ({examples}{more})")
    return ", ".join(described)


def _as_argument(column: _Column) -> str:
    """Its title if a shell would leave that alone, and else its number."""
    return column.title if re.fullmatch(r"[\w.]+", column.title) else str(column.number + 1)
