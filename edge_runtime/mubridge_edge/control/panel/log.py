"""The JSON Lines log of a run."""

from __future__ import annotations

import contextlib
import itertools
import json
import math
import os
import re
import sys
import threading
import time
from collections.abc import Callable, Sequence
from typing import Any

from mubridge_edge.errors import InputError

MAX_BYTES = 32 * 2**20  # about 8 hours


_FIRST_LINE = re.compile(rb'\{"t":-?\d+\.\d{6},"event":"[a-z]+"[,}]')


def _is_foreign(path: str) -> bool:
    """Whether writing a log at ``path`` would spoil something else, such as a model or another program's JSON."""
    if not os.path.isfile(path):
        return False
    with open(path, "rb") as file:
        start = file.read(64)
    return bool(start) and not _FIRST_LINE.match(start)


def _older_name(path: str) -> str:
    """``path.1``, or the first later number that is free or holds a log."""
    names = (f"{path}.{number}" for number in itertools.count(1))
    return next(name for name in names if not os.path.lexists(name) or (os.path.isfile(name) and not _is_foreign(name)))


class EventLog:
    """Appends one line for each event. With ``path`` None it writes nothing.

    At ``max_bytes`` the file becomes ``path.1`` and a new one starts, so the log never holds more than twice
    that. A file that is not a log is never added to or replaced. A full disk costs lines,
    counted in ``dropped``, and never stops the hand.
    """

    def __init__(
        self, path: str | None, max_bytes: int = MAX_BYTES, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self.dropped = 0
        self._path, self._max_bytes, self._clock = path, max_bytes, clock
        self._lock = threading.Lock()
        self._fd: int | None = None
        self._size = 0
        if path is not None:
            try:
                if _is_foreign(path):
                    raise InputError(
                        f"{path} exists and is not a log, so it will not be added to. Choose another --log."
                    )
                self._open(path)
            except OSError as error:
                raise InputError(f"Cannot write the log {path}: {error.strerror}.") from error

    def decision(self, probabilities: Sequence[float], sound: bool) -> None:
        """Written ten times a second, so formatted by hand. Nine digits give a float32 back exactly."""
        if self._fd is not None:
            values = ",".join([f"{p:.9g}" if math.isfinite(p) else "null" for p in probabilities])
            self._write(f'"event":"decision","probabilities":[{values}],"sound":{"true" if sound else "false"}}}')

    def event(self, event: str, **details: Any) -> None:
        if self._fd is not None:
            self._write(json.dumps({"event": event, **details}, separators=(",", ":"))[1:])

    def close(self) -> None:
        with self._lock:
            if self._fd is not None:
                os.close(self._fd)
            self._fd = None

    def _open(self, path: str) -> None:
        fd = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o644)
        os.set_blocking(fd, False)  # a paused terminal or a full pipe costs lines, as a full disk does
        if self._fd is not None:
            os.close(self._fd)
        self._fd = fd
        self._size = os.fstat(fd).st_size
        if self._size and os.path.isfile(path) and not _ends_a_line(path):  # as after a power cut
            self._size += os.write(fd, b"\n")

    def _write(self, rest: str) -> None:
        with self._lock:
            if self._fd is None or self._path is None:
                return
            line = f'{{"t":{self._clock():.6f},{rest}\n'.encode()
            try:
                if self._size + len(line) > self._max_bytes:
                    self._rotate(self._path)
                if os.write(self._fd, line) < len(line):
                    os.ftruncate(self._fd, self._size)  # half a line would spoil the next one too
                    raise OSError(0, "No space left on device")
                self._size += len(line)
            except OSError as error:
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


def _ends_a_line(path: str) -> bool:
    with open(path, "rb") as file:
        file.seek(-1, os.SEEK_END)
        return file.read(1) == b"\n"
