"""An emulated board on a pseudo-terminal, in real time."""

from __future__ import annotations

import contextlib
import fcntl
import math
import os
import select
import struct
import termios
import threading
import time
import tty
from pathlib import Path
from typing import NamedTuple

from mubridge_edge.board.port import READ_BYTES
from mubridge_edge.emulator.faulty_board import FaultyBoard
from mubridge_edge.errors import InputError

_CATCH_UP_STEPS = 25  # at a time, after a stall
_LINGER_S = 0.5  # closing a pseudo-terminal discards what the client has not read
_SLOW_READER_S = 10.0  # how much longer a sped-up stream waits for that
_MAX_UNREAD_BYTES = READ_BYTES // 2  # beyond this, a sped-up stream waits for its reader
_PSEUDO_TERMINALS = ("/dev/pts/", "/dev/ttys")  # on Linux and on macOS


class _Ends(NamedTuple):
    """The file descriptors of a pseudo-terminal."""

    board: int
    client: int


class EmulatedBoard:
    """A serial port with an emulated board behind it, for any program that reads a Cyton.

    Call `serve`, or use it as a context manager to serve from a thread.

    Parameters
    ----------
    board : FaultyBoard
        What answers.
    link : str or path-like
        The port's name: a symbolic link that is made at once, and removed when serving ends.
    chunk : int, default 1
        The packets in each write. The dongle's default latency timer of 16 ms gives 4.

    Attributes
    ----------
    board : FaultyBoard
        As given.
    link : pathlib.Path
        As given.

    Raises
    ------
    InputError
        If the link cannot be made, or something other than an emulator's old link has its name.
    """

    def __init__(self, board: FaultyBoard, link: str | os.PathLike[str], chunk: int = 1) -> None:
        self.board = board
        self.link = Path(link)
        self._chunk = chunk
        self._fds: _Ends | None = None  # None while unplugged
        self._unsent = b""
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self.serve, name="emulator", daemon=True)
        is_left_behind = os.path.islink(self.link) and os.readlink(link).startswith(_PSEUDO_TERMINALS)
        if os.path.lexists(link) and not is_left_behind:
            raise InputError(f"{link} already exists. Give --link a new path.")
        try:
            self._plug()
        except OSError as error:
            raise InputError(f"Cannot create the link {link}: {error.strerror}.") from error

    def serve(self) -> None:
        """Answer commands and stream until the recording ends or `stop` is called."""
        try:
            self._play()
            self._linger()
        finally:
            self._unplug()

    def stop(self) -> None:
        """Make `serve` return. It can be called from any thread."""
        self._stop.set()

    def __enter__(self) -> EmulatedBoard:
        self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self.stop()
        self._thread.join()

    def _play(self) -> None:
        """Keep the board's time level with the real one, and carry bytes both ways."""
        board = self.board
        firmware = board.firmware
        tick_s = 1 / (firmware.packets_per_s * firmware.speed)
        played_to = time.monotonic()
        while not (self._stop.is_set() or firmware.finished):
            if board.unplugged:
                self._unplug()
            elif self._fds is None:
                self._plug()
            step_ticks = self._chunk if firmware.streaming else math.ceil(firmware.speed)
            step_s = step_ticks * tick_s
            client_wrote = self._wait_for_client(max(played_to + step_s - time.monotonic(), 0.0))
            now = time.monotonic()
            data = b""
            if self._client_is_behind(_MAX_UNREAD_BYTES):
                played_to = now
            else:
                steps = min(int((now - played_to) / step_s), _CATCH_UP_STEPS)
                if steps:
                    ticks = steps * step_ticks
                    played_to += ticks * tick_s
                    data = board.advance(ticks)
            if client_wrote and self._fds:
                data += board.receive(os.read(self._fds.board, READ_BYTES))
            self._send(data)

    def _linger(self) -> None:
        """Give the client time to read the last packets."""
        give_up = time.monotonic() + _SLOW_READER_S
        while not self._stop.wait(_LINGER_S):
            if not self._client_is_behind(0) or time.monotonic() >= give_up:
                return
            self._send(b"")

    def _wait_for_client(self, timeout_s: float) -> bool:
        """Wait until the client writes, or has room for what is unsent. True if it wrote."""
        to_read = [self._fds.board] if self._fds else []
        to_write = to_read if self._unsent else []
        readable, _, _ = select.select(to_read, to_write, [], timeout_s)
        return bool(readable)

    def _client_is_behind(self, by_bytes: int) -> bool:
        """Only a sped-up stream waits for its reader. At real time it overruns, as a board does."""
        if self.board.firmware.speed <= 1 or self._fds is None:
            return False
        answer = fcntl.ioctl(self._fds.client, termios.FIONREAD, bytes(4))
        (unread_bytes,) = struct.unpack("i", answer)
        return bool(self._unsent) or unread_bytes > by_bytes

    def _send(self, data: bytes) -> None:
        data = self._unsent + data
        self._unsent = b""
        if not data or self._fds is None:
            return
        written = 0
        with contextlib.suppress(BlockingIOError):
            written = os.write(self._fds.board, data)
        if self.board.firmware.speed > 1:
            self._unsent = data[written:]

    def _plug(self) -> None:
        # The client's end stays open here too, or the board's would fail between two clients.
        self._fds = _Ends(*os.openpty())
        tty.setraw(self._fds.client)
        os.set_blocking(self._fds.board, False)
        self.link.unlink(missing_ok=True)
        self.link.symlink_to(os.ttyname(self._fds.client))

    def _unplug(self) -> None:
        if self._fds is None:
            return
        self.link.unlink(missing_ok=True)
        for fd in self._fds:
            os.close(fd)
        self._fds = None
