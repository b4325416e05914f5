"""Which column is what in the text files of the OpenBCI GUI and of BrainFlow.

In both, a row is the board's sample counter, the EEG in microvolts, and then auxiliary columns. A
program that saved the file again may have put row numbers in front.
"""

from __future__ import annotations

import re
from pathlib import Path

from mubridge_edge.errors import InputError
from mubridge_train.recordings.readers.options import ReadOptions
from mubridge_train.recordings.readers.text.dialect import Dialect
from mubridge_train.recordings.readers.text.plan import Plan, starts_with_row_numbers

UNIX_SECONDS = 1e9  # a larger number is a date, in seconds since 1970
UNIX_MILLISECONDS = 1e11  # and one larger than this is a date in milliseconds

_GUI_MARK = "OpenBCI Raw"
_GUI_MOST_OTHER_COLUMNS = 19  # beside the EEG, the counter included

_BRAINFLOW_RATES_HZ = {8: 250.0, 16: 125.0}  # by the number of channels
_BRAINFLOW_FOOTER = 4  # columns after the last of the EEG
_BRAINFLOW_TIME = 14
_BRAINFLOW_MOST_AFTER_TIME = 3
_PACKET_FOOTERS = range(0xC0, 0xD0)
_ACCELEROMETER_FOOTER = 0xC0


def is_openbci(dialect: Dialect) -> bool:
    """Tell whether a table comes from the OpenBCI GUI, or from BrainFlow with a Cyton.

    Parameters
    ----------
    dialect : Dialect
        Its preamble and first rows.

    Returns
    -------
    bool
        The GUI is known by its preamble, and BrainFlow by the column of packet footers.
    """
    return _GUI_MARK in dialect.preamble or _brainflow_plan(dialect) is not None


def openbci_plan(file: Path, dialect: Dialect, options: ReadOptions) -> Plan | None:
    """Find the columns of an OpenBCI GUI or BrainFlow file.

    Parameters
    ----------
    file : Path
        The table, for messages.
    dialect : Dialect
        Its preamble and first rows.
    options : ReadOptions
        With a rate, the BrainFlow file of another board is left to be read as a plain table.

    Returns
    -------
    Plan or None
        None if it is neither kind of file.

    Raises
    ------
    InputError
        If a GUI file's rows do not fit its preamble, or a BrainFlow file is not a Cyton's.
    """
    if _GUI_MARK in dialect.preamble:
        return _gui_plan(file, dialect)
    plan = _brainflow_plan(dialect)
    if plan is None and options.rate_hz is None and _ends_like_brainflow(dialect):
        raise InputError(
            f"{file.name} looks like a BrainFlow file, but not of a Cyton: no column holds its packet footer. "
            "Give --rate, --unit uV and --montage, with _ for each column that is not EEG."
        )
    return plan


def spare_columns(dialect: Dialect, plan: Plan) -> tuple[list[int], list[int]]:
    """List where else than in its marker column an OpenBCI file could hold labels.

    Parameters
    ----------
    dialect : Dialect
        Its first rows.
    plan : Plan
        What `openbci_plan` found.

    Returns
    -------
    inputs : list of int
        The board's auxiliary inputs, to which a button may be wired, unless they are its
        accelerometer's.
    added : list of int
        The columns after the time stamp, where a user adds one.
    """
    last_eeg = plan.eeg[-1]
    time = dialect.width if plan.time is None else plan.time
    inputs = list(range(last_eeg + 1, time))
    footer = last_eeg + _BRAINFLOW_FOOTER
    if footer < time and _last_number(dialect, footer) == _ACCELEROMETER_FOOTER:
        inputs = []
    added = list(range(time + 1, dialect.width))
    return [column for column in inputs if column != plan.label], [column for column in added if column != plan.label]


def _gui_plan(file: Path, dialect: Dialect) -> Plan:
    has_row_numbers = starts_with_row_numbers(dialect) and _is_counter(dialect, 1)
    counter = 1 if has_row_numbers else 0
    ends_in_delimiter = not any(row[-1] for row in dialect.rows)
    stop = dialect.width - 1 if ends_in_delimiter else dialect.width
    width = stop - counter
    n_channels = _gui_channels(dialect.preamble, width)
    fits = 0 < n_channels < width <= n_channels + _GUI_MOST_OTHER_COLUMNS
    if not (fits and _is_counter(dialect, counter)):
        raise InputError(
            f"{file.name}: its rows of {width} values are not a counter and {n_channels} channels, "
            "as the OpenBCI GUI writes."
        )

    eeg = range(counter + 1, counter + 1 + n_channels)
    plan = Plan("OpenBCI GUI text", list(eeg), rate_hz=_gui_rate_hz(dialect.preamble), counter=counter)
    auxiliary = range(eeg.stop, stop)
    if "%Board" in dialect.preamble:
        _find_time_and_marker_from_v5(plan, dialect, auxiliary)
    else:
        _find_time_and_marker_before_v5(plan, dialect, auxiliary)
    if "Synthetic" in dialect.preamble:
        plan.notes.append("The GUI's synthetic board made this signal. It is not EEG.")
    return plan


def _gui_channels(preamble: str, width: int) -> int:
    """Old versions do not state the number of channels, so the width of a row must tell."""
    if stated := re.search(r"Number of channels\s*=\s*(\d+)", preamble):
        return int(stated[1])
    if width >= 20:
        return 16
    if width >= 10:
        return 8
    return 4


def _gui_rate_hz(preamble: str) -> float | None:
    stated = re.search(r"Sample Rate\s*=\s*(\d+(?:[.,]\d+)?)", preamble)
    return float(stated[1].replace(",", ".")) if stated else None


def _find_time_and_marker_from_v5(plan: Plan, dialect: Dialect, auxiliary: range) -> None:
    """As in BrainFlow, the last date is the time stamp, and a number after it the marker."""
    dates = (column for column in reversed(auxiliary) if _last_number(dialect, column) > UNIX_SECONDS)
    plan.time = next(dates, None)
    if plan.time is not None and plan.time + 1 in auxiliary and dialect.numbers(plan.time + 1):
        plan.label = plan.time + 1


def _find_time_and_marker_before_v5(plan: Plan, dialect: Dialect, auxiliary: range) -> None:
    """In marker mode only the marker lies between EEG and time of day. A date may come last."""
    second = min(auxiliary.start + 1, dialect.width - 1)
    if ":" in dialect.typical[second]:
        plan.label = auxiliary.start
    last = auxiliary.stop - 1
    if _last_number(dialect, last) > UNIX_MILLISECONDS:
        plan.time = last


def _brainflow_plan(dialect: Dialect) -> Plan | None:
    """There is no header, so each layout is tried until the packet footer is in its column."""
    for n_channels, rate_hz in _BRAINFLOW_RATES_HZ.items():
        for counter in (0, 1):
            last_eeg = counter + n_channels
            time = last_eeg + _BRAINFLOW_TIME
            fits = 0 <= dialect.width - 1 - time <= _BRAINFLOW_MOST_AFTER_TIME
            if fits and _is_counter(dialect, counter) and _is_footer(dialect, last_eeg + _BRAINFLOW_FOOTER):
                eeg = list(range(counter + 1, last_eeg + 1))
                label = _brainflow_label(dialect, time)
                return Plan("BrainFlow", eeg, rate_hz=rate_hz, counter=counter, time=time, label=label)
    return None


def _brainflow_label(dialect: Dialect, time: int) -> int | None:
    """The marker follows the time stamp. A column after that is the user's label, and wins."""
    for column in reversed(range(time + 1, dialect.width)):
        cell = dialect.typical[column]
        is_time_of_day = cell.count(":") >= 2
        if not is_time_of_day and (cell or dialect.header):
            return column
    return None


def _ends_like_brainflow(dialect: Dialect) -> bool:
    """For any board, BrainFlow writes no header, and ends each row with a date and a marker."""
    if dialect.header is not None:
        return False
    stamps = dialect.numbers(dialect.width - 2)
    return bool(stamps and min(stamps) > UNIX_SECONDS)


def _is_counter(dialect: Dialect, column: int) -> bool:
    """A sample counter is a byte, and changes."""
    values = dialect.numbers(column)
    if not values or not all(value in range(256) for value in values):
        return False
    return len(set(values)) > 1 or len(values) < 3


def _is_footer(dialect: Dialect, column: int) -> bool:
    """The first row is passed over, since it may be all zeros."""
    values = dialect.numbers(column)
    return bool(values and all(value in _PACKET_FOOTERS for value in values[1:]))


def _last_number(dialect: Dialect, column: int) -> float:
    """The last value of a column in the first rows, or 0 if it holds text."""
    values = dialect.numbers(column)
    return values[-1] if values else 0
