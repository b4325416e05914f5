"""Telling systemd that the loop is alive, and taking an operator's signals."""

from __future__ import annotations

import contextlib
import os
import signal
import threading
import time
from collections.abc import Callable
from pathlib import Path

from mubridge_bridge import SafetyLayer
from mubridge_edge.errors import InputError
from mubridge_edge.files import check_writable


def systemd_notifier() -> Callable[[], None] | None:
    """A function that reports readiness once and then feeds the watchdog, or None outside systemd."""
    address = os.environ.get("NOTIFY_SOCKET")
    if not address:
        return None
    import socket

    channel = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
    interval_s, due, message = int(os.environ.get("WATCHDOG_USEC", 10**7)) / 4e6, 0.0, b"READY=1\nWATCHDOG=1"

    def notify() -> None:
        nonlocal due, message
        if time.monotonic() >= due:
            with contextlib.suppress(OSError):  # tried again at the next turn
                channel.sendto(message, "\0" + address[1:] if address.startswith("@") else address)
                due, message = time.monotonic() + interval_s, b"WATCHDOG=1"

    return notify


def _mirror(file: Path | None, exists: bool, wanted: bool) -> bool:
    """Make a file exist or not. Returns whether it does; a failure is tried again at the next turn."""
    if file is None or exists == wanted:
        return exists
    try:
        file.touch() if wanted else file.unlink(missing_ok=True)
    except OSError:
        return exists
    return wanted


class Operator:
    """SIGUSR2 is an emergency stop and SIGUSR1 resets one. Use it as a context manager, and call `obey` between hops:
    a handler can interrupt the safety layer while it holds its lock, so it only takes a note.

    The file ``latch`` exists while an emergency stop is latched, so that a restart does not clear one.
    A file beside it, whose name ends in ``.locked``, does the same for a lock.
    """

    def __init__(self, latch: str | None = None) -> None:
        self._latch = check_writable(latch) if latch else None
        self._stored = bool(self._latch and self._latch.exists())
        if self._latch and self._stored and self._latch.stat().st_size:
            raise InputError(f"{latch} is not empty, and a reset would delete it. Give --latch a path of its own.")
        self._pending: list[int] = [signal.SIGUSR2] * self._stored
        self._lock_file = Path(f"{latch}.locked") if latch else None
        self._lock_stored = bool(self._lock_file and self._lock_file.exists())
        if self._lock_file and self._lock_stored and self._lock_file.stat().st_size:
            raise InputError(f"{self._lock_file} is not empty, and an unlock would delete it. Choose another --latch.")
        self._relock = self._lock_stored
        self._obeying = threading.Lock()

    def obey(self, safety: SafetyLayer) -> None:
        """Act on the signals so far, and keep the file in step with the latch. Any thread may call it."""
        with self._obeying:
            while self._pending:
                if self._pending.pop(0) == signal.SIGUSR1:
                    safety.reset()
                else:
                    safety.emergency_stop()
            if self._relock:
                self._relock = False
                safety.lock()
            self._stored = _mirror(self._latch, self._stored, safety.latched)
            self._lock_stored = _mirror(self._lock_file, self._lock_stored, safety.locked)

    def __enter__(self) -> Operator:
        self._before = {number: signal.signal(number, self._note) for number in (signal.SIGUSR1, signal.SIGUSR2)}
        return self

    def __exit__(self, *exception: object) -> None:
        self._store_pending()
        for number, handler in self._before.items():
            signal.signal(number, handler)

    def _note(self, number: int, _frame: object) -> None:
        self._pending.append(number)
        self._store_pending()

    def _store_pending(self) -> None:
        """A stop is kept at once, since the run may end before its next hop."""
        if self._latch and self._pending[-1:] == [signal.SIGUSR2]:
            with contextlib.suppress(OSError):  # `obey` tries again
                self._latch.touch()
                self._stored = True
