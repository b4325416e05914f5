"""The thread that keeps the safety layer's time. It sleeps and wakes, and decides nothing."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Callable

_JOIN_S = 1.0  # a thread that hangs in a driver must not keep the process from ending
_FOR_EVER = -1  # as a lock's timeout


class Watchdog:
    """Does some work whenever that work is due. Until `start` there is no thread to wake or join."""

    def __init__(self) -> None:
        self._thread: threading.Thread | None = None
        # Released to wake the thread. An Event costs several times the CPU.
        self._asleep = threading.Lock()

    def start(self, work: Callable[[], float | None], finished: Callable[[], bool]) -> None:
        """Start the thread.

        Parameters
        ----------
        work : callable
            Returns the seconds to sleep before it is called again, or None to sleep until `wake`.
        finished : callable
            Asked before each call of ``work``. The thread ends when it returns True.
        """

        def watch() -> None:
            while not finished():
                wait_s = work()
                self._asleep.acquire(timeout=_FOR_EVER if wait_s is None else wait_s)

        self._thread = threading.Thread(target=watch, name="safety", daemon=True)
        self._thread.start()

    def is_current_thread(self) -> bool:
        """Whether the caller is the watchdog's own thread."""
        return threading.current_thread() is self._thread

    def wake(self) -> None:
        """End the thread's sleep, or its next one if it is awake."""
        with contextlib.suppress(RuntimeError):  # already woken
            self._asleep.release()

    def join(self) -> None:
        """Wake the thread so that it sees that it has finished, and wait up to a second for it."""
        self.wake()
        if self._thread:
            self._thread.join(timeout=_JOIN_S)
