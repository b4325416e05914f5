"""An emulated board on simulated time, so that hours of stream and faults replay in seconds."""

from __future__ import annotations

import math
from collections.abc import Callable

from mubridge_edge.board.port import READ_BYTES
from mubridge_edge.emulator.faulty_board import FaultyBoard
from mubridge_edge.errors import BoardError

_SLEEP_STEP_TICKS = 5  # 20 ms: how far a sleep goes without calling `on_time`


class ReplayPort:
    """A `Port` whose clock moves only while its user waits, in whole packet periods.

    Parameters
    ----------
    board : FaultyBoard
        What is behind it. The port starts open.

    Attributes
    ----------
    board : FaultyBoard
        As given.
    on_time : callable
        Called without arguments at least every 20 ms of simulated time. Set it to step whatever
        would run beside the reader, such as a safety layer.
    """

    name = "replay"

    def __init__(self, board: FaultyBoard) -> None:
        self.board = board
        self.on_time: Callable[[], object] = lambda: None
        self._ticks = 0
        self._buffer = b""
        self._connected = True

    def open(self) -> ReplayPort:
        """Connect again, and drop what was unread.

        Returns
        -------
        ReplayPort
            Itself, so that this method can be a control loop's ``open_port``.

        Raises
        ------
        BoardError
            While the dongle is unplugged.
        """
        if self.board.unplugged:
            raise BoardError(f"No serial port at {self.name}.")
        self._connected = True
        self._buffer = b""
        return self

    def read(self, timeout_s: float) -> bytes:
        """Take whatever has arrived.

        Parameters
        ----------
        timeout_s : float
            How long to wait for the first byte, rounded up to packet periods.

        Returns
        -------
        bytes
            At most `READ_BYTES`; empty if nothing came.

        Raises
        ------
        BoardError
            If the port has been closed or unplugged.
        """
        for _ in range(math.ceil(timeout_s * self.board.firmware.packets_per_s)):
            if self._buffer or not self._connected:
                break
            self._advance(1)
        self._check()
        data = self._buffer[:READ_BYTES]
        self._buffer = self._buffer[READ_BYTES:]
        return data

    def write(self, data: bytes) -> None:
        """Send bytes to the dongle, which takes no time.

        Parameters
        ----------
        data : bytes
            Written together.

        Raises
        ------
        BoardError
            If the port has been closed or unplugged.
        """
        self._check()
        self._buffer += self.board.receive(data)

    def now(self) -> float:
        """Read the simulated clock.

        Returns
        -------
        float
            Seconds since the port was made.
        """
        return self._ticks / self.board.firmware.packets_per_s

    def sleep(self, seconds: float) -> None:
        """Let simulated time pass, and leave what arrives unread.

        Parameters
        ----------
        seconds : float
            Rounded down to packet periods.
        """
        ticks = int(seconds * self.board.firmware.packets_per_s)
        for done in range(0, ticks, _SLEEP_STEP_TICKS):
            self._advance(min(_SLEEP_STEP_TICKS, ticks - done))

    def close(self) -> None:
        """Refuse reads and writes until `open` is called."""
        self._connected = False

    def _advance(self, ticks: int) -> None:
        self._ticks += ticks
        self._buffer += self.board.advance(ticks)
        if self.board.unplugged:
            self._connected = False
        self.on_time()

    def _check(self) -> None:
        if not self._connected:
            raise BoardError(f"{self.name} was unplugged.")
