"""Writing to a terminal or a pipe without ever waiting for it.

Ctrl-S can pause a terminal for as long as it likes, and the hand must go on meanwhile.
"""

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
    """A text stream that queues what is written, for a thread to pass on.

    Parameters
    ----------
    fd : int
        The file descriptor that the text is for. It is never closed.
    encoding : str
        How to encode it. What cannot be encoded is replaced.
    """

    def __init__(self, fd: int, encoding: str) -> None:
        self._fd = fd
        self._encoding = encoding
        self._waiting: deque[str] = deque(maxlen=KEPT_WRITES)
        self._changed = threading.Condition()
        self._finishing = False
        self._thread = threading.Thread(target=self._pour, name="screen", daemon=True)
        self._thread.start()

    def isatty(self) -> bool:
        """Say whether the text goes to a terminal."""
        return os.isatty(self._fd)

    def fileno(self) -> int:
        """Give the file descriptor that the text goes to."""
        return self._fd

    def write(self, text: str) -> int:
        """Queue text, and return at once.

        Parameters
        ----------
        text : str
            If it starts with a carriage return, it replaces a queued line that it would draw over.

        Returns
        -------
        int
            Its length.
        """
        with self._changed:
            if self._waiting and text.startswith("\r") and _is_redraw(self._waiting[-1]):
                self._waiting.pop()
            self._waiting.append(text)
            self._changed.notify()
        return len(text)

    def finish(self) -> None:
        """Let the thread write what is left, and wait up to `FAREWELL_S` for that."""
        with self._changed:
            self._finishing = True
            self._changed.notify()
        self._thread.join(FAREWELL_S)

    def _pour(self) -> None:
        """Write to the descriptor: a thread stuck in Python's own stream would hang the exit."""
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._waiting or self._finishing)
                if not self._waiting:
                    return
                data = "".join(self._waiting).encode(self._encoding, "replace")
                self._waiting.clear()
            with contextlib.suppress(OSError):  # a terminal that has gone away is not an error
                while data:
                    written = os.write(self._fd, data)
                    data = data[written:]


def _is_redraw(text: str) -> bool:
    return text.startswith("\r") and "\n" not in text


@contextlib.contextmanager
def patient(stream: TextIO | None) -> Iterator[TextIO | None]:
    """Make writes to a stream return at once, for as long as the block lasts.

    Parameters
    ----------
    stream : text stream or None
        Such as ``sys.stdout``.

    Yields
    ------
    text stream or None
        A `PatientStream`, or ``stream`` itself if no file descriptor is behind it.
    """
    try:
        wrapped = PatientStream(stream.fileno(), stream.encoding) if stream else None
    except (OSError, ValueError):
        wrapped = None
    if wrapped is None:
        yield stream
        return
    try:
        yield cast(TextIO, wrapped)
    finally:
        wrapped.finish()
