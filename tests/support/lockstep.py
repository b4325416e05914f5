"""Threads that take turns on a simulated clock.

One thread runs at a time, until it waits. When all of them wait, the clock jumps to the first
moment at which one has something to do. So the machine's load changes neither the order of events
nor any time that the code can read. `stand_ins` makes mubridge wait on this clock.
"""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass, field

START_S = 1000.0  # a real monotonic clock does not start at 0 either
READING_S = 1e-6  # a look at the clock takes this long, so that a loop that only looks still ends
LIMIT_S = 900.0  # a test that is still waiting after this much simulated time is stuck


@dataclass(eq=False)
class _Waiter:
    thread: threading.Thread
    ready: Callable[[], object]
    until_s: float
    turn: threading.Event = field(default_factory=threading.Event)


class Clock:
    """Shared by the thread that makes it and by those given to `start`."""

    def __init__(self):
        self.now_s = START_S
        self._owner = threading.current_thread()
        self._waiters = []
        self._alive = []
        self._ended = []
        self._interrupts = {}
        self._errors = []

    def monotonic(self):
        self.now_s += READING_S
        return self.now_s

    def sleep(self, seconds):
        self.wait(lambda: False, seconds)

    def wait(self, ready, timeout_s=None):
        """Let the others run until ``ready()``, which must change nothing. False on a timeout."""
        if ready():
            return True
        if timeout_s is not None and timeout_s <= 0:
            return False
        until_s = math.inf if timeout_s is None else self.now_s + timeout_s
        waiter = _Waiter(threading.current_thread(), ready, until_s)
        self._waiters.append(waiter)
        self._hand_over()
        self._take_turn(waiter)
        return bool(ready())

    def wait_for(self, condition, seconds=60):
        """Try ``condition`` every 20 ms. It may act, and wait itself."""
        deadline_s = self.now_s + seconds
        while not condition():
            assert self.now_s < deadline_s, "it never happened"
            self.sleep(0.02)

    def start(self, thread):
        """Start a thread. Its first turn comes when the caller next waits."""
        waiter = _Waiter(thread, lambda: True, math.inf)
        work = thread.run

        def in_turn():
            try:
                self._take_turn(waiter)
                work()
            except SystemExit:
                pass
            except BaseException as error:
                self._errors.append(error)
            self._alive.remove(thread)
            self._ended.append(thread)
            self._hand_over()

        thread.run = in_turn
        self._alive.append(thread)
        self._waiters.append(waiter)
        threading.Thread.start(thread)

    def join(self, thread, timeout_s=None):
        self.wait(lambda: thread not in self._alive, timeout_s)

    def interrupt(self, thread, error):
        """Raise ``error`` where another thread waits, as a signal's handler would."""
        self._interrupts[thread] = error

    def close(self):
        """End the threads that are left, and raise the first error that any thread died of."""
        while self._alive:
            self.interrupt(self._alive[0], SystemExit())
            self.sleep(READING_S)
        if self._errors:
            raise self._errors[0]

    def _hand_over(self):
        waiter = next(filter(self._is_due, self._waiters), None)
        if waiter is None:
            waiter = min(self._waiters, key=lambda other: other.until_s)
            if waiter.until_s <= START_S + LIMIT_S:
                self.now_s = waiter.until_s
            else:
                waiter = next(other for other in self._waiters if other.thread is self._owner)
                self.interrupt(self._owner, AssertionError("this would wait for ever"))
        self._waiters.remove(waiter)
        waiter.turn.set()

    def _is_due(self, waiter):
        return waiter.until_s <= self.now_s or waiter.thread in self._interrupts or waiter.ready()

    def _take_turn(self, waiter):
        waiter.turn.wait()
        while self._ended:  # so that `threading.enumerate` does not depend on timing either
            threading.Thread.join(self._ended.pop())
        if waiter.thread in self._interrupts:
            raise self._interrupts.pop(waiter.thread)
