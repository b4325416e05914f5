"""The serial port of an OpenBCI dongle."""

from __future__ import annotations

import errno
import os
import select
import time
from typing import Protocol

import serial

from mubridge_edge.errors import BoardError

BAUD = 115200
READ_BYTES = 4095  # the most that a terminal hands over at once


class Port(Protocol):
    """A byte pipe and the clock that it runs on. Failures are `BoardError`."""

    name: str

    def read(self, timeout_s: float) -> bytes:
        """Whatever has arrived, waiting up to ``timeout_s`` for the first byte."""

    def write(self, data: bytes) -> None: ...

    def now(self) -> float: ...

    def sleep(self, seconds: float, /) -> None: ...

    def close(self) -> None: ...


class SerialPort:
    """A `Port` on a POSIX serial device: raw, without echo, and locked against a second reader."""

    now = staticmethod(time.monotonic)
    sleep = staticmethod(time.sleep)

    def __init__(self, name: str) -> None:
        self.name = name
        try:
            self._serial = serial.Serial(name, BAUD, timeout=0, write_timeout=0.5, exclusive=True)
        except (serial.SerialException, OSError) as error:
            raise BoardError(_explain(name, error)) from error
        self._fd = self._serial.fileno()

    def read(self, timeout_s: float) -> bytes:
        # pyserial's read() costs a timer object and a second select for each call, ten times a second.
        try:
            if not timeout_s and (data := os.read(self._fd, READ_BYTES)):
                return data
            if not select.select([self._fd], [], [], timeout_s)[0]:
                return b""
            data = os.read(self._fd, READ_BYTES)
        except BlockingIOError:
            return b""
        except OSError as error:
            raise self._unplugged() from error
        if not data:
            raise self._unplugged()
        return data

    def write(self, data: bytes) -> None:
        try:
            self._serial.write(data)
        except serial.SerialTimeoutException as error:  # also raised after a good write, if this process was held up
            if not select.select([], [self._fd], [], 0)[1]:
                raise self._unplugged() from error
        except OSError as error:
            raise self._unplugged() from error

    def close(self) -> None:
        self._serial.close()

    def _unplugged(self) -> BoardError:
        return BoardError(f"{self.name} was unplugged. Plug the dongle back in.")


def _explain(name: str, error: OSError) -> str:
    if error.errno in (errno.ENOENT, errno.ENODEV, errno.ENXIO):
        return f"No serial port at {name}. Plug in the dongle; it usually appears as /dev/ttyUSB0."
    if error.errno in (errno.EACCES, errno.EPERM):
        return f"No permission to open {name}. Run `sudo usermod -aG dialout $USER` and log in again."
    if error.errno in (errno.EBUSY, errno.EAGAIN):
        return f"{name} is in use by another program. Close that program first."
    return f"{name} is not a usable serial port ({error}). Check --port."
