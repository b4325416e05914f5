"""Telling systemd that the loop is alive, and taking an operator's signals."""

from __future__ import annotations

import contextlib
import os
import signal
import time
from collections.abc import Callable, Iterator

from mubridge_bridge import SafetyLayer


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


@contextlib.contextmanager
def operator_signals(safety: SafetyLayer) -> Iterator[Callable[[], None]]:
    """SIGUSR2 is an emergency stop and SIGUSR1 resets one. Yields the function that acts on them between hops:
    a handler can interrupt the safety layer while it holds its lock, so it only takes a note."""
    pending: list[int] = []

    def act() -> None:
        while pending:
            safety.reset() if pending.pop(0) == signal.SIGUSR1 else safety.emergency_stop()

    before = {n: signal.signal(n, lambda number, _: pending.append(number)) for n in (signal.SIGUSR1, signal.SIGUSR2)}
    try:
        yield act
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
