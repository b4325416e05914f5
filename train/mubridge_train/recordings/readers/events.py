"""Events from a column of labels, or from a BIDS-style ``events.tsv``."""

from __future__ import annotations

import re
import unicodedata
from pathlib import Path

import numpy as np

from mubridge_edge.errors import InputError
from mubridge_train.recordings.readers.dialect import decimal_mark, head_lines, split, to_number
from mubridge_train.recordings.recording import Event

MAX_BYTES = 2**24
MAX_LABELS = 256
_MARKER_S = 0.2  # a label that usually lasts no longer than this marks an onset, not a stretch
_LABEL_COLUMNS = ("trial_type", "label", "value", "event_type", "description")


def label_text(value: object) -> str:
    """``1.0`` is ``1``, and what stands for nothing is empty."""
    text = unicodedata.normalize("NFKC", str(value)).strip().strip("\0")
    return "" if text.lower() in ("n/a", "nan") else re.sub(r"^(-?\d+)[.,]0*$", r"\1", text)


def events_from_labels(name: str, labels: np.ndarray, rate_hz: float) -> list[Event]:
    """One event for each stretch of equal labels. Among one-sample markers, 0 means none."""
    starts = np.r_[0, np.flatnonzero(labels[1:] != labels[:-1]) + 1]
    texts = {value: label_text(value) for value in set(labels[starts].tolist()) if value == value}
    if len(set(texts.values())) > MAX_LABELS:
        raise InputError(f"{name}: the labels take over {MAX_LABELS} values. Choose another with --label-column.")
    spans: list[list] = []
    for start, stop in zip(starts.tolist(), [*starts[1:].tolist(), len(labels)], strict=True):
        text = texts.get(labels[start], "")
        if spans and spans[-1][2] == text:
            spans[-1][1] = stop
        else:
            spans.append([start, stop, text])
    lengths = [stop - start for start, stop, text in spans if text not in ("", "0")]
    if not lengths or np.median(lengths) <= _MARKER_S * rate_hz:
        return [Event(start / rate_hz, 0.0, text) for start, _, text in spans if text not in ("", "0")]
    return [Event(start / rate_hz, (stop - start) / rate_hz, text) for start, stop, text in spans if text]


def events_file_beside(file: Path) -> Path | None:
    return table_beside(file, "events")


def table_beside(file: Path, kind: str) -> Path | None:
    """The BIDS-style ``NAME_kind.tsv`` of a recording."""
    stem = re.sub(r"_(eeg|raw)$", "", Path(file.name.removesuffix(".gz")).stem)
    return next((path for path in [file.with_name(f"{stem}_{kind}.tsv")] if path.is_file() and path != file), None)


def read_events(file: Path, encoding: str | None = None) -> list[Event]:
    """Needs ``onset`` in seconds and a label column such as ``trial_type``; ``duration`` is optional."""
    try:
        if file.stat().st_size >= MAX_BYTES:
            raise InputError(f"{file.name} is over {MAX_BYTES >> 20} MB, too large to be a list of events.")
        lines = head_lines(file, encoding, MAX_BYTES)[1]
    except OSError as error:
        raise InputError(f"Cannot read the events in {file}: {error.strerror}.") from error
    for at, delimiter in ((at, delimiter) for at in range(min(len(lines), 50)) for delimiter in "\t;,| "):
        header = [re.sub(r"[\s-]+", "_", title.lower()) for title in split(lines[at], delimiter)]
        columns = [header.index(title) for title in _LABEL_COLUMNS if title in header]
        if "onset" in header and columns:
            break
    else:
        raise InputError(f"{file.name} needs a header with onset and one of {', '.join(_LABEL_COLUMNS)}.")
    rows = {n: row for n, line in enumerate(lines[at + 1 :], at + 2) if any(row := split(line, delimiter))}
    timing = [header.index(title) for title in ("onset", "duration") if title in header]
    for number, row in rows.items():
        if len(row) < len(header) or any(row[len(header) :]):
            raise InputError(f"{file.name}: line {number} has {len(row)} values and the header {len(header)}.")
    column = next((i for i in columns if any(label_text(row[i]) for row in rows.values())), columns[0])
    decimal, events = decimal_mark(file, [[row[i] for i in timing] for row in rows.values()]), []
    for number, row in rows.items():
        values = [to_number(row[i], decimal) if label_text(row[i]) or i == timing[0] else 0.0 for i in timing]
        onset_s, duration_s = [*values, 0.0][:2]
        if onset_s is None or duration_s is None or not (abs(onset_s) < 1e12 and 0 <= duration_s < 1e12):
            raise InputError(f"{file.name}: line {number} has {[row[i] for i in timing]} where seconds belong.")
        events += [Event(onset_s, duration_s, label_text(row[column]))] if label_text(row[column]) else []
    return events
