"""Writing to a terminal or a pipe without ever waiting for it. Ctrl-S can pause a terminal for as long as it likes."""

from __future__ import annotations

import contextlib
import io
import os
import threading
from collections import deque
from collections.abc import Iterator
from typing import TextIO, cast

KEPT_WRITES = 500  # while nothing can be written; older ones are dropped
FAREWELL_S = 0.5  # how long the end of a run waits for its last words


class PatientStream(io.TextIOBase):
    """Queues text for a thread to write to ``fd``. A line that only redraws the last one replaces it in the queue."""

    def __init__(self, fd: int, encoding: str) -> None:
        self._fd = fd
        self._encoding = encoding
        self._waiting: deque[str] = deque(maxlen=KEPT_WRITES)
        self._changed = threading.Condition()
        self._finishing = False
        self._thread = threading.Thread(target=self._pour, name="screen", daemon=True)
        self._thread.start()

    def isatty(self) -> bool:
        return os.isatty(self._fd)

    def fileno(self) -> int:
        return self._fd

    def write(self, text: str) -> int:
        with self._changed:
            if self._waiting and text.startswith("\r") and _is_redraw(self._waiting[-1]):
                self._waiting.pop()
            self._waiting.append(text)
            self._changed.notify()
        return len(text)

    def finish(self) -> None:
        with self._changed:
            self._finishing = True
            self._changed.notify()
        self._thread.join(FAREWELL_S)

    def _pour(self) -> None:
        """It writes to the descriptor, since a thread stuck inside Python's own stream would hang the exit."""
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting or self._finishing)
                if not self._waiting:
                    return
                data = "".join(self._waiting).encode(self._encoding, "replace")
                self._waiting.clear()
            with contextlib.suppress(OSError):  # a terminal that has gone away is not an error
                while data:
                    data = data[os.write(self._fd, data) :]


def _is_redraw(text: str) -> bool:
    return text.startswith("\r") and "\n" not in text


@contextlib.contextmanager
def patient(stream: TextIO | None) -> Iterator[TextIO | None]:
    """``stream`` as a `PatientStream`, or as it is if no descriptor is behind it."""
    try:
        wrapped = PatientStream(stream.fileno(), stream.encoding) if stream else None
    except (OSError, ValueError):
        wrapped = None
    try:
        yield cast(TextIO, wrapped) if wrapped else stream
    finally:
        if wrapped:
            wrapped.finish()
