"""A BDF+ writer whose file is complete after every second.

Other libraries finish the file only when it is closed. A BDF+ file is a header of text fields and
then records, here of one second, that each hold 24-bit samples and some text for events.
"""

from __future__ import annotations

import contextlib
import datetime
import os
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mubridge_edge.board.specs import FULL_SCALE_COUNTS, GAIN, REFERENCE_UV
from mubridge_edge.errors import InputError
from mubridge_edge.setup.cues import Event

SIMULATED = "simulated"  # in the equipment field of a file that no real board made
MAX_LABEL_BYTES = 40
_MAX_NAME_CHARACTERS = 16  # the width of the header's field
_SAMPLE_BYTES = 3
_ANNOTATION_SAMPLES = 100  # a record's text is stored as one more signal, of this length
_ANNOTATION_BYTES = _SAMPLE_BYTES * _ANNOTATION_SAMPLES
_HEADER_BYTES = 256  # for the file, and as many again for each signal
_RECORD_COUNT_AT = 236
_RECORD_COUNT_BYTES = 8
_FULL_SCALE_UV = round(REFERENCE_UV / GAIN)
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")


class BdfWriter:
    """Appends counts at gain 24 to a new file, a second at a time. Use it as a context manager.

    Each record is synced before the header counts it, so a kill or a power cut loses only the
    second that was still being filled.

    Parameters
    ----------
    path : str or path-like
        The file. One that exists is never overwritten.
    channels : sequence of str
        Their names, of up to 16 ASCII characters.
    rate_hz : int
        The sample rate.
    simulated : bool, default False
        Say in the header that no real board made the signal.

    Attributes
    ----------
    records : int
        The whole seconds that are on the disk.

    Raises
    ------
    InputError
        If the file exists, or a name does not fit.
    """

    def __init__(
        self, path: str | os.PathLike[str], channels: Sequence[str], rate_hz: int, simulated: bool = False
    ) -> None:
        for name in channels:
            if not (name.isascii() and name.isprintable() and 0 < len(name) <= _MAX_NAME_CHARACTERS):
                raise InputError(
                    f"The channel name {name!r} does not fit BDF: use up to {_MAX_NAME_CHARACTERS} ASCII characters."
                )
        self.records = 0
        self._path = path
        self._rate_hz = rate_hz
        self._held = np.zeros((len(channels), 0), np.int32)  # the unfinished second
        self._events: list[bytes] = []  # not yet in a record
        try:
            self._fd = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o644)
        except FileExistsError as error:
            raise InputError(
                f"{path} already exists, and a recording is never overwritten. Choose another name."
            ) from error
        self._end = os.write(self._fd, _header(channels, rate_hz, simulated))
        os.fsync(self._fd)
        _sync_folder_of(path)

    @property
    def seconds(self) -> float:
        """How much signal has been given, the unfinished second included."""
        return self.records + self._held.shape[1] / self._rate_hz

    def annotate(self, event: Event) -> None:
        """Store an event with the next record that has room for it.

        Parameters
        ----------
        event : Event
            Its times are kept to the millisecond.

        Raises
        ------
        InputError
            If `check_label` refuses its label.
        """
        check_label(event.label)
        text = f"+{event.onset_s:.3f}\x15{event.duration_s:.3f}\x14{event.label}\x14\0"
        self._events.append(text.encode())

    def write(self, counts: np.ndarray) -> None:
        """Add signal, and write each second that it completes.

        Parameters
        ----------
        counts : ndarray of int, shape (channels, samples)
            Any number of samples, in counts of the converter.

        Raises
        ------
        InputError
            If the disk fails or is full. The seconds before are intact.
        """
        self._held = np.hstack([self._held, counts])
        while self._held.shape[1] >= self._rate_hz:
            second = self._held[:, : self._rate_hz]
            self._held = self._held[:, self._rate_hz :]
            self._append(_pack_samples(second) + self._take_annotations())

    def close(self) -> None:
        """Close the file, and remove it if it has not even one second.

        The unfinished second is dropped: it could only be padded with signal that nobody measured.
        """
        os.close(self._fd)
        if not self.records:
            os.unlink(self._path)

    def __enter__(self) -> BdfWriter:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _take_annotations(self) -> bytes:
        """The next record's text: its own start time, then as many waiting events as fit."""
        text = f"+{self.records}\x14\x14\0".encode()
        while self._events and len(text) + len(self._events[0]) <= _ANNOTATION_BYTES:
            text += self._events.pop(0)
        return text.ljust(_ANNOTATION_BYTES, b"\0")

    def _append(self, record: bytes) -> None:
        try:
            written = os.pwrite(self._fd, record, self._end)
            if written < len(record):
                raise OSError(0, "No space left on device")
            os.fsync(self._fd)
            os.pwrite(self._fd, _field(self.records + 1, _RECORD_COUNT_BYTES), _RECORD_COUNT_AT)
            self._end += len(record)
            self.records += 1
            os.fsync(self._fd)
        except OSError as error:
            with contextlib.suppress(OSError):
                os.ftruncate(self._fd, self._end)
            raise InputError(
                f"Cannot write {self._path}: {error.strerror}. Its first {self.records} s are intact."
            ) from error


def check_label(label: str) -> None:
    """Refuse an event's label that a recording cannot hold.

    Parameters
    ----------
    label : str
        Printable text of 1 to `MAX_LABEL_BYTES` bytes in UTF-8.

    Raises
    ------
    InputError
        If it is anything else.
    """
    if not (label.isprintable() and 0 < len(label.encode()) <= MAX_LABEL_BYTES):
        raise InputError(f"The label {label!r} must be printable text of 1 to {MAX_LABEL_BYTES} bytes.")


class _Signal(NamedTuple):
    """What the header says of one signal."""

    label: str
    unit: str
    physical_min: int
    physical_max: int
    digital_min: int
    digital_max: int
    samples_per_record: int

    def fields(self) -> list[bytes]:
        return [
            _field(self.label, _MAX_NAME_CHARACTERS),
            _field("", 80),  # the transducer
            _field(self.unit, 8),
            _field(self.physical_min, 8),
            _field(self.physical_max, 8),
            _field(self.digital_min, 8),
            _field(self.digital_max, 8),
            _field("", 80),  # the filters applied
            _field(self.samples_per_record, 8),
            _field("", 32),  # reserved
        ]


_ANNOTATIONS = _Signal("BDF Annotations", "", -1, 1, -FULL_SCALE_COUNTS - 1, FULL_SCALE_COUNTS, _ANNOTATION_SAMPLES)


def _field(value: object, width: int) -> bytes:
    return str(value).encode("ascii").ljust(width)


def _header(channels: Sequence[str], rate_hz: int, simulated: bool) -> bytes:
    # A symmetric digital range makes the scale exactly the board's, with no offset.
    ranges = (-_FULL_SCALE_UV, _FULL_SCALE_UV, -FULL_SCALE_COUNTS, FULL_SCALE_COUNTS)
    signals = [_Signal(name, "uV", *ranges, rate_hz) for name in channels]
    signals.append(_ANNOTATIONS)
    now = datetime.datetime.now()
    date = f"{now.day:02}-{_MONTHS[now.month - 1]}-{now.year}"  # in English, whatever the locale
    equipment = SIMULATED if simulated else "OpenBCI"
    fields = [
        b"\xffBIOSEMI",
        _field("X X X X", 80),  # the person, who is not named
        _field(f"Startdate {date} X X {equipment}", 80),
        _field(f"{now:%d.%m.%y}", 8),
        _field(f"{now:%H.%M.%S}", 8),
        _field(_HEADER_BYTES * (1 + len(signals)), 8),
        _field("BDF+C", 44),  # C: the records are continuous
        _field(0, _RECORD_COUNT_BYTES),
        _field(1, 8),  # the seconds in a record
        _field(len(signals), 4),
    ]
    # The format gives one field of every signal, then the next field of every signal.
    for same_field in zip(*(signal.fields() for signal in signals), strict=True):
        fields.extend(same_field)
    return b"".join(fields)


def _pack_samples(counts: np.ndarray) -> bytes:
    """Little-endian 24-bit samples, channel after channel."""
    in_range = np.maximum(counts, -FULL_SCALE_COUNTS)  # the header's range lacks the lowest count
    words = np.ascontiguousarray(in_range, "<i4").view(np.uint8).reshape(-1, 4)
    return words[:, :_SAMPLE_BYTES].tobytes()


def _sync_folder_of(path: str | os.PathLike[str]) -> None:
    """Make a new file's name survive a power cut too."""
    with contextlib.suppress(OSError):  # some file systems refuse
        folder = os.open(os.path.dirname(os.path.abspath(path)), os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
