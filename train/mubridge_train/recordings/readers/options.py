"""What a file may fail to say, and what a reader makes of a file before that is filled in."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from mubridge_edge.errors import InputError
from mubridge_train.recordings.recording import Event

MAX_CHANNELS = 1024
MAX_VALUES = 2**29  # 4 GB as doubles: 37 hours of 16 channels at 250 Hz
MIN_RATE_HZ = 50.0
MAX_RATE_HZ = 20000.0
LEFT_OUT = ("-", "_")  # in a montage, in place of a name

# A channel name that gives a number and no place on the head, such as "EXG Channel 3" or "ch3".
NUMBERED = re.compile(r"(EEG|EXG)?[\s_-]*(ch|chan|channel)?[\s_-]*\d+", re.IGNORECASE)

# The spellings of each unit, in lower case.
UNITS = {
    "uv": "uV",
    "\xb5v": "uV",  # with the micro sign
    "\u03bcv": "uV",  # with a Greek mu
    "\x83\xcav": "uV",  # with a Shift JIS mu, read as Latin-1
    "microvolt": "uV",
    "microvolts": "uV",
    "mv": "mV",
    "millivolts": "mV",
    "v": "V",
    "volts": "V",
}


@dataclass(frozen=True)
class ReadOptions:
    """What a recording's file does not say, or says wrongly.

    Most EDF, BDF and FIF files need none of this. What is given overrides the file. If neither
    gives the rate or the unit, reading fails and names the flag that is needed. Each parameter is
    a flag of the commands: ``rate_hz`` is ``--rate``, and the others have their own names, as in
    ``--label-column``.

    Parameters
    ----------
    montage : sequence of str, optional
        The 10-10 name of each EEG channel in the file's order, which for an OpenBCI board is the
        order of its pins. ``"_"`` or ``"-"`` leaves a channel out. Channels that the file shows not
        to be EEG, such as eye and trigger channels, are not counted. OpenBCI GUI, BrainFlow and
        SD-card files only number their channels, and need this before they can be trained on.
    rate_hz : float, optional
        Samples a second, from 50 to 20000. Nothing is resampled: this says at which rate the
        samples were taken, and the file's own events stay on their samples. A table needs it unless
        it has an evenly spaced time column. An SD-card log is otherwise taken as 250 Hz.
    unit : {"uV", "mV", "V", "counts"}, optional
        The unit of the file's numbers, in place of any that it states; ``"counts"`` are the steps
        of a Cyton's converter. A table needs it unless its header says, as in ``C3 (uV)``. FIF
        holds volts, and takes another unit only if its numbers are too large for EEG in volts.
    gain : int, default 24
        The gain that the Cyton was set to: 1, 2, 4, 6, 8, 12 or 24. It matters only for counts,
        which is what an SD-card log holds.
    label_column : str, optional
        The column of a text file that holds labels or markers: its title in any letter case, or its
        number from 1, as text. It may also be a column of the events table, an XDF stream, channel
        or JSON key, or a BCI2000 state. By default the marker column of an OpenBCI GUI or BrainFlow
        file; a table's labels are found by their title, and then by their content.
    events_file : str, optional
        A BIDS-style table of events that replaces the file's own. It needs ``onset`` in seconds and
        a label column such as ``trial_type``; ``duration`` is optional. It serves one recording. By
        default ``NAME_events.tsv`` beside the recording is used, if it is there. For the test data
        of a BCI competition it may instead be the MATLAB file of true labels.
    encoding : str, optional
        The code page, such as ``"cp1252"``, of text that is not Unicode: a table, the events and
        channels files beside it, or the annotations of an EDF or BDF file.
    stream : str, optional
        The name of the stream to read from an XDF file. It is needed unless exactly one stream has
        the type EEG or EXG.

    Examples
    --------
    An OpenBCI GUI file with nothing on the last two pins, and a table of bare numbers:

    >>> gui = ReadOptions(montage=["FC3", "FC4", "C3", "C4", "CP3", "CP4", "_", "_"])
    >>> table = ReadOptions(montage=["C3", "Cz", "C4"], rate_hz=250, unit="uV", label_column="4")
    """

    montage: Sequence[str] | None = None
    rate_hz: float | None = None
    unit: str | None = None
    gain: int = 24
    label_column: str | None = None
    events_file: str | None = None
    encoding: str | None = None
    stream: str | None = None


@dataclass
class Contents:
    """A file as its reader found it. None means that the file does not say.

    Parameters
    ----------
    format : str
        The format's name, as shown to the user.
    samples : ndarray, shape (channels, samples)
        The signal, in ``unit``.
    channels : sequence of str, optional
        The name of each row, as the file spells it.
    rate_hz : float, optional
        Samples a second.
    unit : {"uV", "mV", "V", "counts"}, optional
        The unit of ``samples``.
    events : sequence of Event
        Timed by ``rate_hz``.
    labels : ndarray, shape (samples,), optional
        A label or marker for each sample.
    counter : ndarray, shape (samples,), optional
        The board's sample counter, which shows lost and repeated rows.
    counter_step : int
        How far the counter moves from one sample to the next.
    counter_period : int
        The number of values that the counter takes before it starts again.
    times_s : ndarray, shape (samples,), optional
        Time stamps in seconds, to check the rate against. Those of the first samples are enough.
    warnings : list of str
        What the reader found suspicious, as sentences for the user.
    simulated : bool
        True if the file says that its signal was simulated.
    from_openbci : bool
        True if an OpenBCI board recorded it, so that the rows are its pins in order.
    event_warnings : list of str
        Warnings about ``events``, which do not apply if a table of events replaces them.
    has_events_file : bool
        True if ``events`` already come from the file that the user named.
    unit_is_certain : bool
        True if ``unit`` holds even against the user's.
    """

    format: str
    samples: np.ndarray
    channels: Sequence[str] | None = None
    rate_hz: float | None = None
    unit: str | None = None
    events: Sequence[Event] = ()
    labels: np.ndarray | None = None
    counter: np.ndarray | None = None
    counter_step: int = 1
    counter_period: int = 256
    times_s: np.ndarray | None = None
    warnings: list[str] = field(default_factory=list)
    simulated: bool = False
    from_openbci: bool = False
    event_warnings: list[str] = field(default_factory=list)
    has_events_file: bool = False
    unit_is_certain: bool = False


def check_size(name: str, n_channels: int, n_samples: int) -> None:
    """Refuse a recording that is too large, before anything is allocated for it.

    Parameters
    ----------
    name : str
        The file's name, for the message.
    n_channels, n_samples : int
        The size that the file claims.

    Raises
    ------
    InputError
        If there are over `MAX_CHANNELS` channels, or over `MAX_VALUES` values in all.
    """
    if n_channels > MAX_CHANNELS or int(n_channels) * int(n_samples) > MAX_VALUES:
        raise InputError(
            f"{name} has {n_channels} channels of {n_samples} samples. "
            f"The limits are {MAX_CHANNELS} channels and {MAX_VALUES} values in all; split the recording."
        )
