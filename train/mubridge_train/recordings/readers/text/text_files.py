"""Text files with a row for each sample: the OpenBCI GUI's, BrainFlow's, OpenViBE's and plain tables.

`dialect` finds how the text was saved, `openbci_text`, `openvibe` or `plain_table` finds which
column is what, and `columns` reads them.
"""

from __future__ import annotations

from pathlib import Path

import numpy as np

from mubridge_edge.errors import InputError
from mubridge_train.recordings.readers.events import NO_MARKER, has_events_file, label_text
from mubridge_train.recordings.readers.options import Contents, ReadOptions
from mubridge_train.recordings.readers.text.clock import TIME, dated_seconds, with_clock
from mubridge_train.recordings.readers.text.columns import read_table
from mubridge_train.recordings.readers.text.dialect import Dialect, sniff
from mubridge_train.recordings.readers.text.label_columns import find_labels, starts_steady
from mubridge_train.recordings.readers.text.openbci_text import (
    UNIX_MILLISECONDS,
    is_openbci,
    openbci_plan,
    spare_columns,
)
from mubridge_train.recordings.readers.text.openvibe import is_openvibe, read_openvibe, refuse_openvibe_features
from mubridge_train.recordings.readers.text.plain_table import holds_signal, table_plan
from mubridge_train.recordings.readers.text.plan import Plan, asked_label_column
from mubridge_train.recordings.readers.text.transposed import refuse_transposed

_DAISY_CHANNELS = 16
_GANGLION_CHANNELS = 4
_GANGLION_LAST_COUNT = 200


def read(file: Path, kind: str, options: ReadOptions) -> Contents:
    """Read a file of the OpenBCI GUI, BrainFlow or OpenViBE, or a plain table.

    Parameters
    ----------
    file : Path
        The text file.
    kind : str
        Not used; every reader takes it.
    options : ReadOptions
        Its encoding, label column, montage and rate help to tell which column is what.

    Returns
    -------
    Contents
        The EEG columns, with the labels, sample counter and time stamps that the file has.

    Raises
    ------
    InputError
        If the text is not a table of samples, is ambiguous, or has a damaged row.
    """
    dialect = sniff(file, options.encoding)
    refuse_transposed(file, dialect)
    if dialect is None:
        raise InputError(f"{file} is not in a known recording format: it is text, but not a table of samples.")
    refuse_openvibe_features(file, dialect)
    if is_openvibe(dialect):
        return read_openvibe(file, dialect, options)
    plan = openbci_plan(file, dialect, options) or table_plan(file, dialect, options)
    if options.label_column is not None:
        plan.label = asked_label_column(file, dialect, options)
    values, labels = _read_planned(file, dialect, plan)
    is_open = options.label_column is None and not has_events_file(file, options)
    if plan.counter is not None and is_open and not _marks_anything(labels):
        labels = _spare_labels(file, dialect, plan, values.shape[1])

    n_channels = len(plan.eeg)
    contents = Contents(
        format=plan.format,
        samples=values[:n_channels],
        channels=plan.channels,
        rate_hz=plan.rate_hz,
        unit=plan.unit,
        labels=labels,
        warnings=plan.notes,
        from_openbci=plan.format != "table",
    )
    if plan.counter is not None and values.shape[1] > 1:
        _add_counter(contents, values[n_channels])

    if plan.time is None:
        contents.times_s = _dated_times_s(dialect)
    elif plan.counter is not None:  # a board's rows are stamped as they arrive, which gives no rate
        stamps = values[-1]
        units_a_second = 1000 if stamps[-1] > UNIX_MILLISECONDS else 1
        contents.times_s = stamps / units_a_second
    else:
        titles = dialect.header or []
        return with_clock(contents, values[-1], titles[plan.time])
    return contents


def is_recording(file: Path) -> bool:
    """Tell whether a text file that was met in a folder is a recording.

    Parameters
    ----------
    file : Path
        Only its first lines are read.

    Returns
    -------
    bool
        False for the notes, results and lists of events that lie beside recordings.
    """
    dialect = sniff(file, "latin-1")  # any bytes are valid in it
    if dialect is None:
        return False
    return is_openbci(dialect) or is_openvibe(dialect) or holds_signal(dialect)


def _read_planned(file: Path, dialect: Dialect, plan: Plan) -> tuple[np.ndarray, np.ndarray | None]:
    """The rows of EEG, followed by the counter and the time if there are such; and the labels."""
    extra = [column for column in (plan.counter, plan.time) if column is not None]
    text = [] if plan.label is None else [plan.label]
    values, texts = read_table(file, dialect, plan.eeg + extra, text, plan.notes, plan.sparse)
    labels = texts[0] if texts else plan.labels
    # Some versions of the GUI write a row of zeros where the titles should be.
    if plan.counter is not None and plan.time is not None and not values[:, 0].any():
        values = values[:, 1:]
        if labels is not None:
            labels = labels[1:]
    return values, labels


def _marks_anything(labels: np.ndarray | None) -> bool:
    return labels is not None and any(label_text(label) not in NO_MARKER for label in set(labels))


def _spare_labels(file: Path, dialect: Dialect, plan: Plan, n_rows: int) -> np.ndarray | None:
    """Look through the other columns of an OpenBCI file whose marker column is empty."""
    inputs, added = spare_columns(dialect, plan)
    steady = [column for column in inputs + added if starts_steady(dialect, column)]
    if not steady:
        return None
    found = find_labels(file, dialect, steady, doubtful=inputs)
    plan.notes += found.notes
    if found.values is None:
        return None
    return found.values[len(found.values) - n_rows :]  # a first row of zeros may have been left out


def _add_counter(contents: Contents, counter: np.ndarray) -> None:
    """It counts packets. A Daisy's sample takes two, and a Ganglion starts again after 200."""
    contents.counter = counter
    n_channels = len(contents.samples)
    if n_channels == _DAISY_CHANNELS and np.mean(np.diff(counter) % 2 == 0) > 0.5:
        contents.counter_step = 2
    if n_channels == _GANGLION_CHANNELS and counter.max() <= _GANGLION_LAST_COUNT:
        contents.counter_period = _GANGLION_LAST_COUNT + 1


def _dated_times_s(dialect: Dialect) -> np.ndarray | None:
    """The times of the first rows, if a time column holds dates as text."""
    titles = dialect.header or []
    for column, title in enumerate(titles[: dialect.width]):
        if TIME.fullmatch(title):
            return dated_seconds([row[column] for row in dialect.rows])
    return None
