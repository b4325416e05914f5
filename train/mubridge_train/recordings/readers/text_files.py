"""OpenBCI GUI and BrainFlow text files, and plain tables: which column is what."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from mubridge_edge.board.electrodes import is_eeg, normalise
from mubridge_edge.errors import InputError
from mubridge_train.recordings.places import positions
from mubridge_train.recordings.readers.clock import TIME, dated_seconds, with_clock
from mubridge_train.recordings.readers.columns import read_columns
from mubridge_train.recordings.readers.dialect import Dialect, sniff
from mubridge_train.recordings.readers.options import NUMBERED, UNITS, Contents, ReadOptions

_LABEL = re.compile(
    r"(label|marker|event|trigger|stim|target|condition|annotation|cue)s?([ _]?(channel|id|code|name))?|"
    r"class(es)?|y|trial[ _]type|status|sti ?\d*",
    re.IGNORECASE,
)
_BOOKKEEPING = re.compile(r"|unnamed: ?\d+|(sample[ _]?)?(index|id|number)|samples?|epoch|trial|run|subject", re.I)
_WITH_UNIT = re.compile(r"([^(\[]+?)[ _]*[(\[_ /]((?:[u\u03bcm] ?)?V|counts)[)\]]?", re.IGNORECASE)


@dataclass
class Plan:
    """The columns to read, and what the file says about them."""

    format: str
    eeg: list[int]
    channels: list[str] | None = None
    rate_hz: float | None = None
    unit: str | None = "uV"
    counter: int | None = None
    time: int | None = None
    label: int | None = None
    notes: list[str] = field(default_factory=list)


def read(file: Path, kind: str, options: ReadOptions) -> Contents:
    dialect = sniff(file, options.encoding)
    if dialect is None:
        raise InputError(f"{file} is not in a known recording format: it is text, but not a table of samples.")
    plan = _openbci(file, dialect, options) or _table(file, dialect, options)
    if options.label_column is not None:
        plan.label = _named_column(file, dialect, options.label_column)
    extra = [column for column in (plan.counter, plan.time) if column is not None]
    values, labels = read_columns(file, dialect, plan.eeg + extra, plan.label, plan.notes)
    if plan.counter is not None and plan.time is not None and not values[:, 0].any():
        values, labels = values[:, 1:], None if labels is None else labels[1:]  # zeros where the names should be
    contents = Contents(plan.format, values[: len(plan.eeg)], plan.channels, plan.rate_hz, plan.unit, labels=labels)
    contents.from_openbci = plan.format != "table"
    contents.warnings = plan.notes
    if plan.counter is not None and values.shape[1] > 1:
        contents.counter = values[len(plan.eeg)]
        contents.counter_step = 2 if len(plan.eeg) == 16 and np.mean(np.diff(contents.counter) % 2 == 0) > 0.5 else 1
        contents.counter_period = 201 if len(plan.eeg) == 4 and contents.counter.max() <= 200 else 256
    if plan.time is not None and plan.counter is not None:
        contents.times_s = values[-1] / (1000 if values[-1, -1] > 1e11 else 1)
    elif plan.time is not None:
        return with_clock(contents, values[-1], (dialect.header or [])[plan.time])
    elif dated := [i for i, title in enumerate(dialect.header or ()) if TIME.fullmatch(title) and i < dialect.width]:
        contents.times_s = dated_seconds([row[dated[0]] for row in dialect.rows])
    return contents


def is_recording(file: Path) -> bool:
    """For a file met in a folder, where notes, results and lists of events lie beside the recordings."""
    dialect = sniff(file, "latin-1")
    if dialect is None or "OpenBCI Raw" in dialect.preamble or _brainflow(dialect):
        return dialect is not None
    if dialect.header is None:
        numeric = sum(dialect.numbers(i) is not None for i in range(min(dialect.width, 99)))
        return len(dialect.rows) >= 100 and numeric > 0.75 * min(dialect.width, 99)
    names = [_name_and_unit(name)[0] for name in dialect.header]
    return any(normalise(name) in positions() or NUMBERED.fullmatch(name) for name in names)


def _openbci(file: Path, dialect: Dialect, options: ReadOptions) -> Plan | None:
    if "OpenBCI Raw" not in dialect.preamble:
        plan = _brainflow(dialect)
        unix = dialect.numbers(dialect.width - 2) if dialect.header is None else None
        if plan is None and unix and min(unix) > 1e9 and options.rate_hz is None:
            raise InputError(
                f"{file.name} looks like a BrainFlow file, but not of a Cyton: no column holds its packet footer. "
                "Give --rate, --unit uV and --montage, with _ for each column that is not EEG."
            )
        return plan
    stated = re.search(r"Number of channels\s*=\s*(\d+)", dialect.preamble)
    rate = re.search(r"Sample Rate\s*=\s*(\d+(?:[.,]\d+)?)", dialect.preamble)
    start = int(_has_row_numbers(dialect))
    width = dialect.width - start - all(not row[-1] for row in dialect.rows)
    count = int(stated[1]) if stated else 16 if width >= 20 else 8 if width >= 10 else 4
    counters = dialect.numbers(start)
    if not (0 < count < width and width <= count + 19 and counters and _is_counter(counters)):
        raise InputError(
            f"{file.name}: its rows of {width} values are not a counter and {count} channels, as the OpenBCI GUI "
            "writes."
        )
    plan = Plan("OpenBCI GUI text", [*range(start + 1, start + 1 + count)], counter=start)
    plan.rate_hz = float(rate[1].replace(",", ".")) if rate else None
    if "%Board" in dialect.preamble:  # from v5 the columns are BrainFlow's
        later = range(start + count + 1, start + width)
        plan.time = next((i for i in reversed(later) if (dialect.numbers(i) or [0])[-1] > 1e9), None)
        if plan.time is not None and plan.time + 1 in later and dialect.numbers(plan.time + 1):
            plan.label = plan.time + 1
    else:
        if ":" in dialect.typical[min(start + count + 2, dialect.width - 1)]:  # marker mode has one auxiliary column
            plan.label = start + count + 1
        if (dialect.numbers(start + width - 1) or [0])[-1] > 1e11:
            plan.time = start + width - 1
    if "Synthetic" in dialect.preamble:
        plan.notes.append("The GUI's synthetic board made this signal. It is not EEG.")
    return plan


def _brainflow(dialect: Dialect) -> Plan | None:
    """Known by the packet footer, 0xC0-0xCF, in its column. A column after the marker is the user's label."""
    for count, rate_hz in ((8, 250.0), (16, 125.0)):
        for start in (0, 1):
            time = start + count + 14
            footers, counters = dialect.numbers(start + count + 4), dialect.numbers(start)
            if time < dialect.width <= time + 4 and footers and counters and _is_counter(counters):  # noqa: SIM102
                if all(footer in range(192, 208) for footer in footers[1:]):
                    later = [i for i in range(time + 1, dialect.width) if dialect.typical[i].count(":") < 2]
                    label = max((i for i in later if dialect.typical[i] or dialect.header), default=None)
                    eeg = [*range(start + 1, start + 1 + count)]
                    return Plan("BrainFlow", eeg, None, rate_hz, "uV", start, time, label)
    return None


def _table(file: Path, dialect: Dialect, options: ReadOptions) -> Plan:
    header, width = dialect.header, dialect.width
    if header is not None and len(header) == width - 1:  # R leaves out the name of its row numbers
        header = ["", *header] if _has_row_numbers(dialect, alone=True) else header
        header = [*header, ""] if len(header) < width and not any(row[-1] for row in dialect.rows) else header
    if header is not None and len(header) != width:
        raise InputError(
            f"{file.name}: the header names {len(header)} columns but the rows have {width}. "
            "If commas mark both columns and decimals, save it with semicolons or decimal points."
        )
    if header is not None and dialect.header is not None:
        dialect.header[:] = header
    titles = header or [str(i + 1) for i in range(width)]
    plan = Plan("table", [], unit=None)
    chosen = options.label_column
    plan.label = (
        _named_column(file, dialect, chosen)
        if chosen
        else _label_column(file, dialect, titles, plan.notes, len(options.montage or ()))
    )
    plan.time = next((i for i, title in enumerate(titles) if TIME.fullmatch(title) and dialect.numbers(i)), None)
    names, units = zip(*map(_name_and_unit, titles), strict=True)
    free = [i for i in range(width) if i not in (plan.label, plan.time) and not _BOOKKEEPING.fullmatch(titles[i])]
    placed = [i for i in free if normalise(names[i]) in positions()]
    others = [i for i in free if i not in placed and is_eeg(names[i]) and dialect.numbers(i)]
    if header is None and others[:1] == [0] and _has_row_numbers(dialect, alone=True):
        others = others[1:]
    # With --montage every column that could be EEG is offered to it, unless it names just the known ones.
    plan.eeg = placed if placed and len(options.montage or placed) == len(placed) else sorted(placed + others)
    if left_out := [titles[i] for i in others if i not in plan.eeg]:
        plan.notes.append(f"Not 10-10 names, and left out unless --montage names them: {', '.join(left_out[:12])}.")
    if not plan.eeg:
        raise InputError(f"{file.name} has no EEG column among {', '.join(titles[:12])}.")
    stated = {units[i] for i in plan.eeg}
    if len(stated - {None}) > 1:
        raise InputError(f"{file.name} has EEG columns in different units. Convert them to one.")
    plan.channels, plan.unit = (
        [names[i] for i in plan.eeg] if header else None,
        stated.pop() if len(stated) == 1 else None,
    )
    return plan


def _label_column(file: Path, dialect: Dialect, titles: list[str], notes: list[str], named: int) -> int | None:
    found = [i for i, title in enumerate(titles) if _LABEL.fullmatch(title)]
    if len(found) > 1:
        raise InputError(
            f"{file.name} could take its labels from {' or '.join(titles[i] for i in found)}. Choose with "
            "--label-column."
        )
    if not found and titles[-1].isdigit() and named != len(titles):
        last, before = dialect.numbers(len(titles) - 1), dialect.numbers(0)
        if before and (last is None or (len(set(last)) <= 8 < len(set(before)) and all(v % 1 == 0 for v in last))):
            notes.append("The last column was taken for labels. --label-column chooses another, counting from 1.")
            return len(titles) - 1
    return found[0] if found else None


def _named_column(file: Path, dialect: Dialect, wanted: str) -> int:
    titles = [title.lower() for title in dialect.header or ()]
    if titles.count(wanted.lower()) == 1 and len(titles) == dialect.width:
        return titles.index(wanted.lower())
    if wanted.isdecimal() and 1 <= int(wanted) <= dialect.width:
        return int(wanted) - 1
    names = f", or one of {', '.join((dialect.header or [])[-12:])}" if titles else ""
    raise InputError(f"--label-column: {file.name} has no column {wanted!r}. Give 1 to {dialect.width}{names}.")


def _name_and_unit(title: str) -> tuple[str, str | None]:
    match = _WITH_UNIT.fullmatch(unicodedata.normalize("NFKC", title))
    return (match[1], UNITS.get(match[2].lower().replace(" ", ""), "counts")) if match else (title, None)


def _is_counter(values: list[float]) -> bool:
    return all(value in range(256) for value in values) and (len(set(values)) > 1 or len(values) < 3)


def _has_row_numbers(dialect: Dialect, alone: bool = False) -> bool:
    """Whether a saved index comes first. Unless ``alone``, the board's own counter must follow it."""
    first, second = dialect.numbers(0), dialect.numbers(1)
    return bool(first and (np.diff(first) == 1).all() and (alone or (second and _is_counter(second))))
