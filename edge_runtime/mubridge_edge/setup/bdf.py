"""A BDF+ writer whose file is complete after every second. Libraries that exist finish the file only on close."""

from __future__ import annotations

import contextlib
import datetime
import os
from collections.abc import Sequence

import numpy as np

from mubridge_edge.board.specs import FULL_SCALE_COUNTS
from mubridge_edge.errors import InputError
from mubridge_edge.setup.cues import Event

SIMULATED = "simulated"  # in the equipment field of a file that no real board made
MAX_LABEL_BYTES = 40
_ANNOTATION_SAMPLES = 100  # 300 bytes of text in each record
_RECORD_COUNT_AT = 236
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")


class BdfWriter:
    """Appends counts at gain 24 in records of one second. It never overwrites a file.

    Each record is synced before the header counts it, so a kill or a power cut loses only the second that
    was still being filled.
    """

    def __init__(
        self, path: str | os.PathLike[str], channels: Sequence[str], rate_hz: int, simulated: bool = False
    ) -> None:
        for name in channels:
            if not (name.isascii() and name.isprintable() and 0 < len(name) <= 16):
                raise InputError(f"The channel name {name!r} does not fit BDF: use up to 16 ASCII characters.")
        self.records = 0
        self._path, self._rate_hz = path, rate_hz
        self._held = np.zeros((len(channels), 0), np.int32)
        self._events: list[bytes] = []
        try:
            self._fd = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o644)
        except FileExistsError as error:
            raise InputError(
                f"{path} already exists, and a recording is never overwritten. Choose another name."
            ) from error
        self._end = os.write(self._fd, _header(channels, rate_hz, simulated))
        os.fsync(self._fd)
        with contextlib.suppress(OSError):  # the new name must survive a power cut too; some file systems refuse
            folder = os.open(os.path.dirname(os.path.abspath(path)), os.O_RDONLY)
            try:
                os.fsync(folder)
            finally:
                os.close(folder)

    @property
    def seconds(self) -> float:
        """How much signal has been given."""
        return self.records + self._held.shape[1] / self._rate_hz

    def annotate(self, event: Event) -> None:
        """Store an event with the next record."""
        check_label(event.label)
        self._events.append(f"+{event.onset_s:.3f}\x15{event.duration_s:.3f}\x14{event.label}\x14\0".encode())

    def write(self, counts: np.ndarray) -> None:
        self._held = np.hstack([self._held, counts])
        while self._held.shape[1] >= self._rate_hz:
            second, self._held = self._held[:, : self._rate_hz], self._held[:, self._rate_hz :]
            text = f"+{self.records}\x14\x14\0".encode()
            while self._events and len(text) + len(self._events[0]) <= 3 * _ANNOTATION_SAMPLES:
                text += self._events.pop(0)
            samples = (
                np.ascontiguousarray(np.maximum(second, -FULL_SCALE_COUNTS), "<i4").view(np.uint8).reshape(-1, 4)[:, :3]
            )
            self._append(samples.tobytes() + text.ljust(3 * _ANNOTATION_SAMPLES, b"\0"))

    def close(self) -> None:
        """Drop the unfinished second, which could only be padded with signal that was never measured."""
        os.close(self._fd)
        if not self.records:
            os.unlink(self._path)

    def __enter__(self) -> BdfWriter:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _append(self, record: bytes) -> None:
        try:
            if os.pwrite(self._fd, record, self._end) < len(record):
                raise OSError(0, "No space left on device")
            os.fsync(self._fd)
            os.pwrite(self._fd, _field(self.records + 1, 8), _RECORD_COUNT_AT)
            self._end, self.records = self._end + len(record), self.records + 1
            os.fsync(self._fd)
        except OSError as error:
            with contextlib.suppress(OSError):
                os.ftruncate(self._fd, self._end)
            raise InputError(
                f"Cannot write {self._path}: {error.strerror}. Its first {self.records} s are intact."
            ) from error


def check_label(label: str) -> None:
    if not (label.isprintable() and 0 < len(label.encode()) <= MAX_LABEL_BYTES):
        raise InputError(f"The label {label!r} must be printable text of 1 to {MAX_LABEL_BYTES} bytes.")


def _field(value: object, width: int) -> bytes:
    return str(value).encode("ascii").ljust(width)


def _header(channels: Sequence[str], rate_hz: int, simulated: bool) -> bytes:
    now, count = datetime.datetime.now(), len(channels) + 1
    started = f"Startdate {now.day:02}-{_MONTHS[now.month - 1]}-{now.year} X X {SIMULATED if simulated else 'OpenBCI'}"
    fixed = [("X X X X", 80), (started, 80), (f"{now:%d.%m.%y}", 8), (f"{now:%H.%M.%S}", 8), (256 * (count + 1), 8)]
    fixed += [("BDF+C", 44), (0, 8), (1, 8), (count, 4)]
    # A symmetric digital range makes the scale exactly the board's, with no offset.
    signals = [
        (name, "", "uV", -187500, 187500, -FULL_SCALE_COUNTS, FULL_SCALE_COUNTS, "", rate_hz, "") for name in channels
    ]
    signals.append(
        ("BDF Annotations", "", "", -1, 1, -FULL_SCALE_COUNTS - 1, FULL_SCALE_COUNTS, "", _ANNOTATION_SAMPLES, "")
    )
    widths = (16, 80, 8, 8, 8, 8, 8, 80, 8, 32)
    per_signal = [(signal[i], width) for i, width in enumerate(widths) for signal in signals]
    return b"\xffBIOSEMI" + b"".join(_field(*item) for item in fixed + per_signal)
