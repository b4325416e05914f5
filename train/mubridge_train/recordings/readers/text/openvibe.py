"""The CSV files of OpenViBE.

Since version 2 the header is ``Time:250Hz,Epoch,...,Event Id,Event Date,Event Duration``, and a row
lists its stimulations with colons between them. Before, it was ``Time (s);...;Sampling Rate``, with
the rate in the first row and the stimulations in a file of their own. Neither states a unit.
"""

from __future__ import annotations

import dataclasses
import re
from pathlib import Path

import numpy as np

from mubridge_edge.errors import InputError
from mubridge_train.recordings.readers.events import has_events_file, label_text
from mubridge_train.recordings.readers.label_fields import field_name
from mubridge_train.recordings.readers.options import Contents, ReadOptions
from mubridge_train.recordings.readers.text.clock import gap_warnings
from mubridge_train.recordings.readers.text.columns import read_table
from mubridge_train.recordings.readers.text.dialect import Dialect, to_number
from mubridge_train.recordings.readers.text.plain_table import table_plan
from mubridge_train.recordings.readers.text.plan import starts_with_row_numbers
from mubridge_train.recordings.recording import Event

_SIGNAL_TIME = re.compile(r"time:_?(\d+(?:\.\d+)?)_?hz")
_MATRIX_TIME = re.compile(r"time:\d+(x\d+)*(:\d+)?")  # of features, matrices and spectra
_STIMULATIONS = ("event_id", "event_date", "event_duration")
_OLD_TIME = "time_(s)"
_OLD_RATE = "sampling_rate"


def is_openvibe(dialect: Dialect) -> bool:
    """Tell whether a table is a signal that OpenViBE wrote.

    Parameters
    ----------
    dialect : Dialect
        Its header.

    Returns
    -------
    bool
        True for the layouts of versions 1 to 3.
    """
    titles = _titles(dialect)
    return any(map(_SIGNAL_TIME.fullmatch, titles)) or (_OLD_TIME in titles and _OLD_RATE in titles)


def refuse_openvibe_features(file: Path, dialect: Dialect) -> None:
    """Refuse a table in which OpenViBE wrote something other than a signal.

    Parameters
    ----------
    file : Path
        The table, for the message.
    dialect : Dialect
        Its header.

    Raises
    ------
    InputError
        If it holds feature vectors, matrices or spectra.
    """
    titles = _titles(dialect)
    if "end_time" in titles and any(map(_MATRIX_TIME.fullmatch, titles)):
        raise InputError(
            f"{file.name} holds features or spectra from OpenViBE, not a signal. "
            "Connect the CSV File Writer to the signal itself."
        )


def read_openvibe(file: Path, dialect: Dialect, options: ReadOptions) -> Contents:
    """Read a signal that OpenViBE wrote as CSV.

    Parameters
    ----------
    file : Path
        A table for which `is_openvibe` holds.
    dialect : Dialect
        How it was saved.
    options : ReadOptions
        A ``label_column`` other than ``Event Id`` replaces the stimulations.

    Returns
    -------
    Contents
        Each stimulation is an event at its own date, labelled with its code in decimal.

    Raises
    ------
    InputError
        If the signal was cut into overlapping epochs, or a row's stimulations are malformed.
    """
    titles = _titles(dialect)
    time = next(n for n, title in enumerate(titles) if title == _OLD_TIME or _SIGNAL_TIME.fullmatch(title))
    own = [n for n, title in enumerate(titles) if title in (*_STIMULATIONS, _OLD_RATE, "epoch")]
    stimulations = [titles.index(title) for title in _STIMULATIONS if title in titles]
    if "event_id" not in titles:
        stimulations = []
    elif options.label_column and field_name(options.label_column) in ("event_id", str(stimulations[0] + 1)):
        options = dataclasses.replace(options, label_column=None)

    plan = table_plan(file, dialect, options, reserved=[time, *own])
    label = [] if plan.label is None else [plan.label]
    values, texts = read_table(file, dialect, [*plan.eeg, time], label + stimulations, plan.notes, own + plan.sparse)
    times_s = values[-1]
    if (np.diff(times_s) < 0).any():
        raise InputError(
            f"{file.name}: its time runs backwards, so it holds overlapping epochs or several recordings. "
            "Write each recording to a file of its own, before any epoching box."
        )
    rate_hz = _rate_hz(dialect, titles, time)
    contents = Contents("OpenViBE CSV", values[:-1], plan.channels, rate_hz, plan.unit, warnings=plan.notes)
    contents.labels = texts[0] if label else plan.labels
    contents.times_s = times_s
    contents.warnings += gap_warnings(times_s)
    if stimulations and rate_hz and not label:
        cells = dict(zip((titles[column] for column in stimulations), texts, strict=True))
        contents.events = _events(file, cells, times_s, rate_hz)
    elif contents.labels is None and not has_events_file(file, options):
        contents.warnings.append("OpenViBE kept the stimulations in another CSV file. Give it as --events-file.")
    return contents


def _titles(dialect: Dialect) -> list[str]:
    titles = [field_name(title) for title in dialect.header or ()]
    has_untitled_index = len(titles) == dialect.width - 1 and starts_with_row_numbers(dialect)
    return ["", *titles] if has_untitled_index else titles


def _rate_hz(dialect: Dialect, titles: list[str], time: int) -> float | None:
    if stated := _SIGNAL_TIME.fullmatch(titles[time]):
        return float(stated[1])
    return to_number(dialect.typical[titles.index(_OLD_RATE)], dialect.decimal)


def _events(file: Path, cells: dict[str, np.ndarray], times_s: np.ndarray, rate_hz: float) -> list[Event]:
    events = []
    for row in np.flatnonzero(cells["event_id"] != "").tolist():
        listed = {title: column[row] for title, column in cells.items()}
        codes = [label_text(code) for code in listed["event_id"].split(":")]
        dates_s = _seconds(listed.get("event_date", ""), len(codes), float(times_s[row]))
        durations_s = _seconds(listed.get("event_duration", ""), len(codes), 0.0)
        if dates_s is None or durations_s is None:
            raise InputError(
                f"{file.name}: row {row + 1} of the samples does not give one date and one duration in "
                f"seconds for each of the stimulations {listed['event_id'][:40]}. Repair it."
            )
        for code, date_s, duration_s in zip(codes, dates_s, durations_s, strict=True):
            if code:
                events.append(Event(_onset_s(date_s, times_s, rate_hz), duration_s, code))
    return events


def _seconds(cell: str, count: int, default_s: float) -> list[float] | None:
    """So many times with colons between them, or None if the cell holds anything else."""
    if not cell.strip():
        return [default_s] * count
    numbers = [to_number(part.replace(",", "."), ".") for part in cell.split(":")]
    seconds = [number for number in numbers if number is not None and 0 <= number < np.inf]
    return seconds if len(seconds) == len(numbers) == count else None


def _onset_s(date_s: float, times_s: np.ndarray, rate_hz: float) -> float:
    """From the first row, whose time need not be 0, and without the time of rows that are missing."""
    row = max(int(np.searchsorted(times_s, date_s, "right")) - 1, 0)
    after_s = date_s - float(times_s[row])
    if row < len(times_s) - 1:
        after_s = min(after_s, 1 / rate_hz)
    return row / rate_hz + after_s
