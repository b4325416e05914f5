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
_WRITE_TIMEOUT_S = 0.5  # a command is a few bytes, so only a stuck port takes this long


class Port(Protocol):
    """A byte pipe and the clock that it runs on. Its failures are `BoardError`.

    Attributes
    ----------
    name : str
        What messages call it.
    """

    name: str

    def read(self, timeout_s: float) -> bytes:
        """Take whatever has arrived.

        Parameters
        ----------
        timeout_s : float
            How long to wait for the first byte; 0 only looks.

        Returns
        -------
        bytes
            At most `READ_BYTES`; empty if nothing came.
        """

    def write(self, data: bytes) -> None:
        """Send bytes to the dongle.

        Parameters
        ----------
        data : bytes
            Written together.
        """

    def now(self) -> float:
        """Read the port's clock, which never goes back.

        Returns
        -------
        float
            Seconds since an arbitrary moment.
        """

    def sleep(self, seconds: float, /) -> None:
        """Wait, and leave what arrives unread.

        Parameters
        ----------
        seconds : float
            On the port's clock.
        """

    def close(self) -> None:
        """Give the port up."""


class SerialPort:
    """A `Port` on a POSIX serial device: raw, without echo, and locked against a second reader.

    Parameters
    ----------
    name : str
        The device's path, such as ``/dev/ttyUSB0``.

    Raises
    ------
    BoardError
        If it cannot be opened. The message says what to do.
    """

    now = staticmethod(time.monotonic)
    sleep = staticmethod(time.sleep)

    def __init__(self, name: str) -> None:
        self.name = name
        try:
            self._serial = serial.Serial(name, BAUD, timeout=0, write_timeout=_WRITE_TIMEOUT_S, exclusive=True)
        except (serial.SerialException, OSError) as error:
            raise BoardError(_explain(name, error)) from error
        self._fd = self._serial.fileno()

    def read(self, timeout_s: float) -> bytes:
        """Take whatever has arrived.

        Parameters
        ----------
        timeout_s : float
            How long to wait for the first byte; 0 only looks.

        Returns
        -------
        bytes
            At most `READ_BYTES`; empty if nothing came.

        Raises
        ------
        BoardError
            If the dongle is unplugged.
        """
        # pyserial's read() costs a timer object and a second select, ten times a second.
        try:
            if not timeout_s:
                data = os.read(self._fd, READ_BYTES)
                if data:
                    return data
            readable, _, _ = select.select([self._fd], [], [], timeout_s)
            if not readable:
                return b""
            data = os.read(self._fd, READ_BYTES)
        except BlockingIOError:
            return b""
        except OSError as error:
            raise self._unplugged() from error
        if not data:  # readable and yet empty: the end of the file
            raise self._unplugged()
        return data

    def write(self, data: bytes) -> None:
        """Send bytes to the dongle.

        Parameters
        ----------
        data : bytes
            Written together.

        Raises
        ------
        BoardError
            If the dongle is unplugged or takes nothing.
        """
        try:
            self._serial.write(data)
        except serial.SerialTimeoutException as error:
            # pyserial also raises this after a good write, if this process was held up.
            _, writable, _ = select.select([], [self._fd], [], 0)
            if not writable:
                raise self._unplugged() from error
        except OSError as error:
            raise self._unplugged() from error

    def close(self) -> None:
        """Close the device, which lets another program open it."""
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
