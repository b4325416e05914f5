"""Events from a column of labels, or from a BIDS-style ``events.tsv``."""

from __future__ import annotations

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mubridge_edge.errors import InputError
from mubridge_train.recordings.readers.label_fields import LABEL_FIELDS, field_name, labels_from_fields
from mubridge_train.recordings.readers.options import ReadOptions
from mubridge_train.recordings.readers.text.dialect import decimal_mark, head_lines, split, to_number
from mubridge_train.recordings.recording import Event

MAX_BYTES = 2**24  # of an events file
MAX_LABELS = 256  # a column with more different values is a signal
_MARKER_S = 0.2  # a label that usually lasts no longer than this marks an onset, not a stretch
_STRETCH_S = 1.0  # among markers, a label that always lasts this long keeps its length
NO_MARKER = ("", "0")
_FILLER_SHARE = 0.9  # of the samples; a label that fills so much between markers means none
_FEWEST_FILLERS = 3  # stretches
_ON = ("1", "True", "TRUE", "true")
_OFF = (*NO_MARKER, "False", "FALSE", "false")
_SCIENTIFIC = re.compile(r"-?\d[.,]\d+[eE][-+]?\d{1,2}")  # as numpy.savetxt writes every number
# The titles in OpenViBE's files of stimulations, before and since version 2.
_OPENVIBE_TITLES = {
    "time_(s)": "onset",
    "identifier": "value",
    "event_date": "onset",
    "event_id": "value",
    "event_duration": "duration",
}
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
    if _SCIENTIFIC.fullmatch(text):
        text = str(float(text.replace(",", ".")))
    text = re.sub(r"^(-?\d+)[.,]0*$", r"\1", text)
    return "0" if text == "-0" else text


def one_hot_labels(columns: Mapping[str, np.ndarray]) -> np.ndarray | None:
    """Join columns of which each says whether its own class is on.

    Parameters
    ----------
    columns : mapping of str to ndarray of str, shape (samples,)
        By the name of the class, spelled as by `label_text`.

    Returns
    -------
    ndarray of str, shape (samples,), or None
        The name of the column that is on, or nothing. None unless there are several columns, all
        of 0 and 1 or of true and false, and no two are on at once.
    """
    if len(columns) < 2 or not all(set(cells) <= {*_ON, *_OFF} for cells in columns.values()):
        return None
    is_on = np.array([np.isin(cells, _ON) for cells in columns.values()])
    if is_on.sum(0).max() != 1:
        return None
    names = np.array([*columns, ""], object)
    return names[np.where(is_on.any(0), is_on.argmax(0), -1)]


def events_from_labels(name: str, labels: np.ndarray, rate_hz: float) -> list[Event]:
    """Make an event of each stretch of equal labels.

    If labels usually last no more than 0.2 s they are markers: their events have no duration, and
    0, or whatever else fills the time between them, means that there is none.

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
    longest_marker = _MARKER_S * rate_hz
    no_marker = (*NO_MARKER, _filler(spans, longest_marker))
    marked = [span for span in spans if span.text not in no_marker]
    if not marked or np.median([span.length for span in marked]) <= longest_marker:
        lasting = _lasting(marked, _STRETCH_S * rate_hz)
        lengths = [span.length if span.text in lasting else 0 for span in marked]
        pairs = zip(marked, lengths, strict=True)
        return [Event(span.start / rate_hz, length / rate_hz, span.text) for span, length in pairs]
    return [Event(span.start / rate_hz, span.length / rate_hz, span.text) for span in spans if span.text]


def has_events_file(file: Path, options: ReadOptions) -> bool:
    """Tell whether a table of events replaces a recording's own.

    Parameters
    ----------
    file : Path
        The recording.
    options : ReadOptions
        It may name such a table.

    Returns
    -------
    bool
        True if one is named, or lies beside the recording.
    """
    return bool(options.events_file or events_file_beside(file))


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


def read_events(
    file: Path, encoding: str | None = None, label_column: str | None = None, notes: list[str] | None = None
) -> list[Event]:
    """Read a BIDS-style table of events, with any usual delimiter and decimal mark.

    Parameters
    ----------
    file : Path
        It needs ``onset`` in seconds and a column such as ``trial_type``, ``label`` or ``value``.
        The first of those is used, and where it is empty or does not tell the trials apart, the
        next. ``duration`` is optional. OpenViBE's CSV files of stimulations are read too.
    encoding : str, optional
        The code page, if the text is not Unicode.
    label_column : str, optional
        The title of the one column to take the labels from.
    notes : list of str, optional
        Warnings for the user are appended to it.

    Returns
    -------
    list of Event
        In the file's order. Rows without a label, or whose onset is ``n/a``, are passed over.

    Raises
    ------
    InputError
        If the file cannot be read, lacks such a header, or has a malformed row.
    """
    lines = _read_lines(file, encoding)
    header = _find_header(file, lines)
    rows = _rows_by_line(file, lines, header)
    notes = [] if notes is None else notes
    labels = _labels(file, header.titles, list(rows.values()), label_column, notes)
    time_columns = [header.titles.index(title) for title in ("onset", "duration") if title in header.titles]
    times = {number: [row[column] for column in time_columns] for number, row in rows.items()}
    decimal = decimal_mark(file, list(times.values()))

    events = []
    n_untimed = 0
    for (number, cells), label in zip(times.items(), labels, strict=True):
        if cells[0].lower() == "n/a":
            n_untimed += bool(label)
            continue
        onset_s, duration_s = _onset_and_duration(file, number, cells, decimal)
        if label:
            events.append(Event(onset_s, duration_s, label))
    if n_untimed:
        notes.append(f"{n_untimed} events in {file.name} have no onset and were left out.")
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


def _filler(spans: list[_Span], longest_marker: float) -> str:
    """The label, such as ``none`` or -1, of nearly all samples between brief markers; or nothing."""
    samples_of: Counter[str] = Counter()
    for span in spans:
        samples_of[span.text] += span.length
    text, n_samples = samples_of.most_common(1)[0]
    others = [span.length for span in spans if span.text != text]
    fills = n_samples > _FILLER_SHARE * samples_of.total() and len(spans) - len(others) >= _FEWEST_FILLERS
    has_markers = not samples_of.keys() & set(NO_MARKER)
    return text if fills and has_markers and np.median(others) <= longest_marker else ""


def _lasting(spans: list[_Span], shortest: float) -> set[str]:
    """The labels that never last less than so many samples."""
    return {span.text for span in spans} - {span.text for span in spans if span.length < shortest}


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
            titles = [field_name(title) for title in split(line, delimiter)]
            if "onset" not in titles:
                titles = [_OPENVIBE_TITLES.get(title, title) for title in titles]
            has_more_than_times = "duration" in titles and len(set(titles) - {""}) > 2
            if "onset" in titles and (has_more_than_times or any(title in titles for title in LABEL_FIELDS)):
                return _Header(number, delimiter, titles)
    raise InputError(f"{file.name} needs a header with onset and one of {', '.join(LABEL_FIELDS[:5])}.")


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


def _labels(file: Path, titles: list[str], rows: list[list[str]], wanted: str | None, notes: list[str]) -> list[str]:
    fields = {title: [label_text(row[titles.index(title)]) for row in rows] for title in titles if title}
    if wanted and field_name(wanted) in fields:
        return fields[field_name(wanted)]
    if wanted:
        notes.append(f"--label-column was not used: {file.name} has no {wanted!r}, but {', '.join(fields)}.")
    labels = labels_from_fields(fields, file.name, notes)
    if rows and not labels:
        notes.append(f"No column of {file.name} holds labels. Choose among {', '.join(fields)} with --label-column.")
    return labels or [""] * len(rows)


def _onset_and_duration(file: Path, line_number: int, cells: list[str], decimal: str) -> tuple[float, float]:
    """``cells`` is the onset, then the duration if there is such a column. No duration is 0."""
    onset_s = to_number(cells[0], decimal)
    has_duration = len(cells) > 1 and label_text(cells[1])
    duration_s = to_number(cells[1], decimal) if has_duration else 0.0
    if onset_s is None or duration_s is None or not (abs(onset_s) < _MAX_SECONDS and 0 <= duration_s < _MAX_SECONDS):
        raise InputError(f"{file.name}: line {line_number} has {cells} where seconds belong.")
    return onset_s, duration_s
