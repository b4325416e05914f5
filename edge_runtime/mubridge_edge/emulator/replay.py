"""An emulated board on simulated time, so that hours of stream and faults replay in seconds."""

from __future__ import annotations

import math
from collections.abc import Callable

from mubridge_edge.board.port import READ_BYTES
from mubridge_edge.emulator.faults import FaultyBoard
from mubridge_edge.errors import BoardError


class ReplayPort:
    """A `Port` whose clock moves only while its user waits. ``on_time`` is called at least every 20 ms of it."""

    name = "replay"

    def __init__(self, board: FaultyBoard) -> None:
        self.board = board
        self.on_time: Callable[[], object] = lambda: None
        self._ticks = 0
        self._buffer = b""
        self._connected = True

    def open(self) -> ReplayPort:
        if self.board.unplugged:
            raise BoardError(f"No serial port at {self.name}.")
        self._connected, self._buffer = True, b""
        return self

    def read(self, timeout_s: float) -> bytes:
        for _ in range(math.ceil(timeout_s * self.board.firmware.packets_per_s)):
            if self._buffer or not self._connected:
                break
            self._advance(1)
        self._check()
        data, self._buffer = self._buffer[:READ_BYTES], self._buffer[READ_BYTES:]
        return data

    def write(self, data: bytes) -> None:
        self._check()
        self._buffer += self.board.receive(data)

    def now(self) -> float:
        return self._ticks / self.board.firmware.packets_per_s

    def sleep(self, seconds: float) -> None:
        ticks = int(seconds * self.board.firmware.packets_per_s)
        for done in range(0, ticks, 5):
            self._advance(min(5, ticks - done))

    def close(self) -> None:
        self._connected = False

    def _advance(self, ticks: int) -> None:
        self._ticks += ticks
        self._buffer += self.board.advance(ticks)
        self._connected &= not self.board.unplugged
        self.on_time()

    def _check(self) -> None:
        if not self._connected:
            raise BoardError(f"{self.name} was unplugged.")
