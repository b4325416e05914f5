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

from mubridge_edge.board.port import READ_BYTES
from mubridge_edge.emulator.faults import FaultyBoard
from mubridge_edge.errors import InputError

_CATCH_UP_STEPS = 25  # at a time, after a stall
_LINGER_S = 0.5  # closing a pseudo-terminal discards what the client has not read
_SLOW_READER_S = 10.0  # how much longer a sped-up stream waits for that


class EmulatedBoard:
    """Makes ``link`` a serial port with ``board`` behind it.

    Call `serve`, or use it as a context manager to serve from a thread. ``chunk`` packets go out in each
    write: 4 is what the dongle's default 16 ms latency timer gives.
    """

    def __init__(self, board: FaultyBoard, link: str | os.PathLike[str], chunk: int = 1) -> None:
        self.board, self.link, self._chunk = board, Path(link), chunk
        self._fds: tuple[int, ...] = ()
        self._unsent = b""
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self.serve, name="emulator", daemon=True)
        # Only a link that an earlier emulator left behind may be replaced.
        if os.path.lexists(link) and not (
            self.link.is_symlink() and os.readlink(link).startswith(("/dev/pts/", "/dev/ttys"))
        ):
            raise InputError(f"{link} already exists. Give --link a new path.")
        try:
            self._plug()
        except OSError as error:
            raise InputError(f"Cannot create the link {link}: {error.strerror}.") from error

    def serve(self) -> None:
        """Answer commands and stream until the recording ends or `stop` is called."""
        board = self.board
        tick_s = 1 / (board.firmware.packets_per_s * board.firmware.speed)
        done_at = time.monotonic()
        try:
            while not (self._stop.is_set() or board.firmware.finished):
                if board.unplugged == bool(self._fds):
                    self._unplug() if self._fds else self._plug()
                step = self._chunk if board.firmware.streaming else math.ceil(board.firmware.speed)
                wait_s = max(done_at + step * tick_s - time.monotonic(), 0.0)
                asked = select.select(self._fds[:1], self._fds[:1] if self._unsent else [], [], wait_s)[0]
                now = time.monotonic()
                data = b""
                if self._client_is_behind(READ_BYTES // 2):
                    done_at = now
                elif ticks := step * min(int((now - done_at) / (step * tick_s)), _CATCH_UP_STEPS):
                    done_at += ticks * tick_s
                    data = board.advance(ticks)
                if asked:
                    data += board.receive(os.read(self._fds[0], READ_BYTES))
                self._send(data)
            give_up = time.monotonic() + _SLOW_READER_S
            while not self._stop.wait(_LINGER_S) and self._client_is_behind(0) and time.monotonic() < give_up:
                self._send(b"")
        finally:
            self._unplug()

    def stop(self) -> None:
        self._stop.set()

    def __enter__(self) -> EmulatedBoard:
        self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self.stop()
        self._thread.join()

    def _client_is_behind(self, by_bytes: int) -> bool:
        """Faster than real time, the stream waits for its reader. At real time it overruns, as a board does."""
        if self.board.firmware.speed <= 1 or not self._fds:
            return False
        unread = struct.unpack("i", fcntl.ioctl(self._fds[1], termios.FIONREAD, bytes(4)))[0]
        return bool(self._unsent) or unread > by_bytes

    def _send(self, data: bytes) -> None:
        data, self._unsent = self._unsent + data, b""
        if data and self._fds:
            with contextlib.suppress(BlockingIOError):
                data = data[os.write(self._fds[0], data) :]
            if self.board.firmware.speed > 1:
                self._unsent = data

    def _plug(self) -> None:
        self._fds = os.openpty()  # the client's end stays open too, or ours would fail between clients
        tty.setraw(self._fds[1])
        os.set_blocking(self._fds[0], False)
        self.link.unlink(missing_ok=True)
        self.link.symlink_to(os.ttyname(self._fds[1]))

    def _unplug(self) -> None:
        if self._fds:
            self.link.unlink(missing_ok=True)
        for fd in self._fds:
            os.close(fd)
        self._fds = ()
