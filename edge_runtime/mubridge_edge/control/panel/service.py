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

_DEFAULT_WATCHDOG_US = 10**7  # where systemd names no period
_FEEDS_PER_PERIOD = 4  # so that one late message does not end the service


def systemd_notifier() -> Callable[[], None] | None:
    """Make a function that tells systemd that the loop is alive.

    Returns
    -------
    callable or None
        Call it at every turn of the loop: it reports readiness once, and then feeds the watchdog
        when that is due. None outside systemd.
    """
    address = os.environ.get("NOTIFY_SOCKET")
    if not address:
        return None
    import socket

    channel = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
    if address.startswith("@"):  # systemd's way to write an abstract socket's leading zero byte
        address = "\0" + address[1:]
    period_us = int(os.environ.get("WATCHDOG_USEC", _DEFAULT_WATCHDOG_US))
    interval_s = period_us / (_FEEDS_PER_PERIOD * 1e6)
    due = 0.0
    message = b"READY=1\nWATCHDOG=1"

    def notify() -> None:
        nonlocal due, message
        if time.monotonic() >= due:
            with contextlib.suppress(OSError):  # tried again at the next turn
                channel.sendto(message, address)
                due = time.monotonic() + interval_s
                message = b"WATCHDOG=1"

    return notify


class _FlagFile:
    """An empty file whose existence keeps a flag across restarts. With no path it does nothing."""

    def __init__(self, path: Path | None) -> None:
        self.path = path
        self.is_set = path is not None and path.exists()

    def has_content(self) -> bool:
        """Whether the file is something else, which must not be deleted."""
        return self.path is not None and self.is_set and self.path.stat().st_size > 0

    def follow(self, wanted: bool) -> None:
        """Touch the disk only if the flag has changed. The next call retries a failure."""
        if wanted != self.is_set:
            self.write(wanted)

    def write(self, wanted: bool) -> None:
        """Make the file exist or not, if that can be done."""
        if self.path is None:
            return
        with contextlib.suppress(OSError):
            if wanted:
                self.path.touch()
            else:
                self.path.unlink(missing_ok=True)
            self.is_set = wanted


class Operator:
    """Takes SIGUSR2 as an emergency stop and SIGUSR1 as a reset, while it is entered.

    Call `obey` between hops. A signal's handler can interrupt the safety layer while that holds its
    lock, so the handler only takes a note.

    Parameters
    ----------
    latch : str, optional
        A file that exists while an emergency stop is latched, so that a restart does not clear one.
        A file beside it, whose name ends in ``.locked``, does the same for a lock.

    Raises
    ------
    InputError
        If the latch cannot be written, or either file exists and is not empty.
    """

    def __init__(self, latch: str | None = None) -> None:
        self._stop_file = _FlagFile(check_writable(latch) if latch else None)
        if self._stop_file.has_content():
            raise InputError(f"{latch} is not empty, and a reset would delete it. Give --latch a path of its own.")
        self._lock_file = _FlagFile(Path(f"{latch}.locked") if latch else None)
        if self._lock_file.has_content():
            raise InputError(
                f"{self._lock_file.path} is not empty, and an unlock would delete it. Choose another --latch."
            )
        self._pending: list[int] = []  # signals that have not been obeyed yet
        if self._stop_file.is_set:
            self._pending.append(signal.SIGUSR2)
        self._relock = self._lock_file.is_set
        self._obeying = threading.Lock()

    def obey(self, safety: SafetyLayer) -> None:
        """Act on the signals so far, and keep the files in step. Any thread may call it.

        The first call also restores a stop or a lock that the files kept from an earlier run.

        Parameters
        ----------
        safety : SafetyLayer
            The running hand's.
        """
        with self._obeying:
            while self._pending:
                number = self._pending.pop(0)
                if number == signal.SIGUSR1:
                    safety.reset()
                else:
                    safety.emergency_stop()
            if self._relock:
                self._relock = False
                safety.lock()
            self._stop_file.follow(safety.latched)
            self._lock_file.follow(safety.locked)

    def __enter__(self) -> Operator:
        self._handlers_before = {}
        for number in (signal.SIGUSR1, signal.SIGUSR2):
            self._handlers_before[number] = signal.signal(number, self._note)
        return self

    def __exit__(self, *exception: object) -> None:
        self._store_pending()
        for number, handler in self._handlers_before.items():
            signal.signal(number, handler)

    def _note(self, number: int, _frame: object) -> None:
        self._pending.append(number)
        self._store_pending()

    def _store_pending(self) -> None:
        """A stop is kept at once, since the run may end before its next hop."""
        if self._pending[-1:] == [signal.SIGUSR2]:
            self._stop_file.write(True)
