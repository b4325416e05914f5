"""Events from a column of labels, or from a BIDS-style ``events.tsv``."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mubridge_edge.errors import InputError
from mubridge_train.recordings.readers.dialect import decimal_mark, head_lines, split, to_number
from mubridge_train.recordings.recording import Event

MAX_BYTES = 2**24  # of an events file
MAX_LABELS = 256  # a column with more different values is a signal
_MARKER_S = 0.2  # a label that usually lasts no longer than this marks an onset, not a stretch
_NO_MARKER = ("", "0")
_LABEL_COLUMNS = ("trial_type", "label", "value", "event_type", "description")  # the best first
_HEADER_LINES = 50  # how far down the header is looked for
_MAX_SECONDS = 1e12


def label_text(value: object) -> str:
    """Spell a label in one way, however it was stored.

    Parameters
    ----------
    value : object
        Text or a number.

    Returns
    -------
    str
        Trimmed, and in one Unicode form. ``1.0`` gives ``"1"``; ``n/a`` and NaN give ``""``.
    """
    text = unicodedata.normalize("NFKC", str(value)).strip().strip("\0")
    if text.lower() in ("n/a", "nan"):
        return ""
    return re.sub(r"^(-?\d+)[.,]0*$", r"\1", text)


def events_from_labels(name: str, labels: np.ndarray, rate_hz: float) -> list[Event]:
    """Make an event of each stretch of equal labels.

    If labels usually last no more than 0.2 s they are markers: their events have no duration, and
    0 means that there is none.

    Parameters
    ----------
    name : str
        The recording's name, for the message.
    labels : ndarray, shape (samples,)
        Text or a number for each sample.
    rate_hz : float
        Samples a second.

    Returns
    -------
    list of Event
        In order of onset. Empty labels give none.

    Raises
    ------
    InputError
        If there are over `MAX_LABELS` different labels.
    """
    spans = _spans(name, labels)
    marked = [span for span in spans if span.text not in _NO_MARKER]
    if not marked or np.median([span.length for span in marked]) <= _MARKER_S * rate_hz:
        return [Event(span.start / rate_hz, 0.0, span.text) for span in marked]
    return [Event(span.start / rate_hz, span.length / rate_hz, span.text) for span in spans if span.text]


def events_file_beside(file: Path) -> Path | None:
    """Find the BIDS-style ``NAME_events.tsv`` of a recording.

    Parameters
    ----------
    file : Path
        The recording.

    Returns
    -------
    Path or None
        None if there is no such file.
    """
    return table_beside(file, "events")


def table_beside(file: Path, kind: str) -> Path | None:
    """Find a BIDS-style ``NAME_kind.tsv`` of a recording.

    Parameters
    ----------
    file : Path
        The recording, called ``NAME``, ``NAME_eeg`` or ``NAME_raw`` with any extension.
    kind : str
        Such as ``"events"`` or ``"channels"``.

    Returns
    -------
    Path or None
        None if there is no such file.
    """
    stem = Path(file.name.removesuffix(".gz")).stem
    name = re.sub(r"_(eeg|raw)$", "", stem)
    table = file.with_name(f"{name}_{kind}.tsv")
    return table if table.is_file() and table != file else None


def read_events(file: Path, encoding: str | None = None) -> list[Event]:
    """Read a BIDS-style table of events, with any usual delimiter and decimal mark.

    Parameters
    ----------
    file : Path
        It needs ``onset`` in seconds and one of ``trial_type``, ``label``, ``value``,
        ``event_type`` and ``description``; the first of those that holds a label is used.
        ``duration`` is optional.
    encoding : str, optional
        The code page, if the text is not Unicode.

    Returns
    -------
    list of Event
        In the file's order. Rows without a label are passed over.

    Raises
    ------
    InputError
        If the file cannot be read, lacks such a header, or has a malformed row.
    """
    lines = _read_lines(file, encoding)
    header = _find_header(file, lines)
    rows = _rows_by_line(file, lines, header)
    label_column = _label_column(header.titles, list(rows.values()))
    time_columns = [header.titles.index(title) for title in ("onset", "duration") if title in header.titles]
    times = {number: [row[column] for column in time_columns] for number, row in rows.items()}
    decimal = decimal_mark(file, list(times.values()))

    events = []
    for number, row in rows.items():
        onset_s, duration_s = _onset_and_duration(file, number, times[number], decimal)
        if label := label_text(row[label_column]):
            events.append(Event(onset_s, duration_s, label))
    return events


@dataclass
class _Span:
    """A stretch of samples with one label."""

    start: int
    length: int
    text: str


def _spans(name: str, labels: np.ndarray) -> list[_Span]:
    starts = np.r_[0, np.flatnonzero(labels[1:] != labels[:-1]) + 1]
    stops = np.r_[starts[1:], len(labels)]
    values = {value for value in labels[starts].tolist() if value == value}  # NaN is unequal to itself
    texts = {value: label_text(value) for value in values}
    if len(set(texts.values())) > MAX_LABELS:
        raise InputError(f"{name}: the labels take over {MAX_LABELS} values. Choose another with --label-column.")
    spans: list[_Span] = []
    for start, stop in zip(starts.tolist(), stops.tolist(), strict=True):
        text = texts.get(labels[start], "")
        if spans and spans[-1].text == text:  # another spelling, such as 2.0 after 2
            spans[-1].length += stop - start
        else:
            spans.append(_Span(start, stop - start, text))
    return spans


class _Header(NamedTuple):
    line_number: int  # counted from 1
    delimiter: str
    titles: list[str]  # in lower case, with _ between words


def _read_lines(file: Path, encoding: str | None) -> list[str]:
    try:
        if file.stat().st_size >= MAX_BYTES:
            raise InputError(f"{file.name} is over {MAX_BYTES // 2**20} MB, too large to be a list of events.")
        _, lines = head_lines(file, encoding, MAX_BYTES)
    except OSError as error:
        raise InputError(f"Cannot read the events in {file}: {error.strerror}.") from error
    return lines


def _find_header(file: Path, lines: list[str]) -> _Header:
    for number, line in enumerate(lines[:_HEADER_LINES], 1):
        for delimiter in "\t;,| ":
            titles = [re.sub(r"[\s-]+", "_", title.lower()) for title in split(line, delimiter)]
            if "onset" in titles and any(title in titles for title in _LABEL_COLUMNS):
                return _Header(number, delimiter, titles)
    raise InputError(f"{file.name} needs a header with onset and one of {', '.join(_LABEL_COLUMNS)}.")


def _rows_by_line(file: Path, lines: list[str], header: _Header) -> dict[int, list[str]]:
    """The rows below the header that are not empty, by line number."""
    width = len(header.titles)
    rows = {}
    for number, line in enumerate(lines[header.line_number :], header.line_number + 1):
        row = split(line, header.delimiter)
        if not any(row):
            continue
        if len(row) < width or any(row[width:]):
            raise InputError(f"{file.name}: line {number} has {len(row)} values and the header {width}.")
        rows[number] = row
    return rows


def _label_column(titles: list[str], rows: list[list[str]]) -> int:
    candidates = [titles.index(title) for title in _LABEL_COLUMNS if title in titles]
    for column in candidates:
        if any(label_text(row[column]) for row in rows):
            return column
    return candidates[0]


def _onset_and_duration(file: Path, line_number: int, cells: list[str], decimal: str) -> tuple[float, float]:
    """``cells`` is the onset, then the duration if there is such a column. No duration is 0."""
    onset_s = to_number(cells[0], decimal)
    has_duration = len(cells) > 1 and label_text(cells[1])
    duration_s = to_number(cells[1], decimal) if has_duration else 0.0
    if onset_s is None or duration_s is None or not (abs(onset_s) < _MAX_SECONDS and 0 <= duration_s < _MAX_SECONDS):
        raise InputError(f"{file.name}: line {line_number} has {cells} where seconds belong.")
    return onset_s, duration_s
