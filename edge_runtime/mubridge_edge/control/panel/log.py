"""The JSON Lines log of a run."""

from __future__ import annotations

import contextlib
import json
import math
import os
import re
import sys
import threading
import time
from collections.abc import Callable, Sequence

from mubridge_edge.errors import InputError

MAX_BYTES = 32 * 2**20  # about 8 hours

_FIRST_LINE = re.compile(rb'\{"t":-?\d+\.\d{6},"event":"[a-z]+"[,}]')
_START_BYTES = 64  # enough to hold what that pattern looks for


class EventLog:
    """Appends one line of JSON for each event. Any thread may write to it.

    A file that is not a log is never added to or replaced. A full disk costs lines, and never stops
    the hand.

    Parameters
    ----------
    path : str or None
        With None it writes nothing.
    max_bytes : int, default 32 MiB
        At this size the file becomes ``path.1`` and a new one starts, so the log never holds more
        than twice as much.
    clock : callable, default time.monotonic
        Gives each line's ``t``, in seconds.

    Attributes
    ----------
    dropped : int
        How many lines could not be written.

    Raises
    ------
    InputError
        If the file cannot be written, or holds something else.
    """

    def __init__(
        self,
        path: str | None,
        max_bytes: int = MAX_BYTES,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.dropped = 0
        self._path = path
        self._max_bytes = max_bytes
        self._clock = clock
        self._lock = threading.Lock()
        self._fd: int | None = None
        self._size = 0
        if path is None:
            return
        try:
            if _is_foreign(path):
                raise InputError(f"{path} exists and is not a log, so it will not be added to. Choose another --log.")
            self._open(path)
        except OSError as error:
            raise InputError(f"Cannot write the log {path}: {error.strerror}.") from error

    def decision(self, probabilities: Sequence[float], sound: bool) -> None:
        """Log the model's output for one hop.

        Parameters
        ----------
        probabilities : sequence of float
            One for each class. Any that is not finite is written as ``null``.
        sound : bool
            Whether its whole window was free of faults.
        """
        if self._fd is None:
            return
        # Formatted by hand, since it runs ten times a second. Nine digits hold a float32 exactly.
        values = ",".join([f"{p:.9g}" if math.isfinite(p) else "null" for p in probabilities])
        flag = "true" if sound else "false"
        self._write(f'"event":"decision","probabilities":[{values}],"sound":{flag}}}')

    def event(self, event: str, **details: object) -> None:
        """Log anything but a decision.

        Parameters
        ----------
        event : str
            Its kind, such as ``command``.
        **details
            The line's other keys, with values that JSON can hold.
        """
        if self._fd is not None:
            text = json.dumps({"event": event, **details}, separators=(",", ":"))
            self._write(text.removeprefix("{"))

    def close(self) -> None:
        """Close the file. Later events are ignored."""
        with self._lock:
            if self._fd is not None:
                os.close(self._fd)
            self._fd = None

    def _open(self, path: str) -> None:
        fd = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o644)
        os.set_blocking(fd, False)  # a paused terminal or a full pipe then only costs lines
        if self._fd is not None:
            os.close(self._fd)
        self._fd = fd
        self._size = os.fstat(fd).st_size
        if self._size and os.path.isfile(path) and not _ends_a_line(path):  # as after a power cut
            self._size += os.write(fd, b"\n")

    def _write(self, rest: str) -> None:
        """Write a line: an opening brace and the time, then ``rest``, which closes the brace."""
        with self._lock:
            if self._fd is None or self._path is None:
                return
            line = f'{{"t":{self._clock():.6f},{rest}\n'.encode()
            try:
                if self._size + len(line) > self._max_bytes:
                    self._rotate(self._path)
                written = os.write(self._fd, line)
                if written < len(line):
                    os.ftruncate(self._fd, self._size)  # half a line would spoil the next one too
                    raise OSError(0, "No space left on device")
                self._size += len(line)
            except OSError as error:
                self._count_dropped(error)

    def _count_dropped(self, error: OSError) -> None:
        self.dropped += 1
        if self.dropped == 1:
            with contextlib.suppress(OSError):
                print(f"warning: log lines are being lost: {error.strerror}.", file=sys.stderr)

    def _rotate(self, path: str) -> None:
        if _is_foreign(path):  # something has taken the log's place since it was opened
            raise OSError(0, f"{path} is no longer a log")
        if os.path.isfile(path) and not os.path.islink(path):  # never rename a device or a pipe
            os.replace(path, _older_name(path))
        self._open(path)
        self._size = 0


def _is_foreign(path: str) -> bool:
    """Whether a log at ``path`` would spoil something else, such as a model or other JSON."""
    if not os.path.isfile(path):
        return False
    with open(path, "rb") as file:
        start = file.read(_START_BYTES)
    return bool(start) and not _FIRST_LINE.match(start)


def _older_name(path: str) -> str:
    """``path.1``, or the first later number that is free or holds a log."""
    number = 1
    while True:
        name = f"{path}.{number}"
        is_free = not os.path.lexists(name)
        if is_free or (os.path.isfile(name) and not _is_foreign(name)):
            return name
        number += 1


def _ends_a_line(path: str) -> bool:
    with open(path, "rb") as file:
        file.seek(-1, os.SEEK_END)
        return file.read(1) == b"\n"
