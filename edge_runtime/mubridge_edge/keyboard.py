"""Single keys from the terminal of a run."""

from __future__ import annotations

import contextlib
import os
import re
import termios
from typing import TextIO

KEYS = {"o": "open", "s": "stop", " ": "stop", "r": "reset", "l": "lock", "u": "unlock"}
HELP = "Keys: o open, s or space stop, r reset, l lock, u unlock, Ctrl-C quit."

_ESCAPES = re.compile(rb"\x1b(?:\[[0-?]*[ -/]*[@-~]|O.|.)?", re.DOTALL)  # F3 ends in R, and Alt-O in o
_MOST_KEYS = 2  # different ones in one read; more is pasted text
_LOCAL_FLAGS = 3  # in the list that termios gives
_SPECIAL_KEYS = 6


class Keyboard:
    """Takes keys as they are pressed, without echo, until `close`. Make one with `attach`."""

    def __init__(self, fd: int) -> None:
        self.fd = fd
        self._before = termios.tcgetattr(fd)
        settings = termios.tcgetattr(fd)
        settings[_LOCAL_FLAGS] &= ~(termios.ICANON | termios.ECHO)
        settings[_SPECIAL_KEYS][termios.VMIN] = 0  # so that a read never waits
        settings[_SPECIAL_KEYS][termios.VTIME] = 0
        # Every other way to apply settings waits for the output, which Ctrl-S can pause for ever.
        termios.tcsetattr(fd, termios.TCSANOW, settings)
        termios.tcflush(fd, termios.TCIFLUSH)  # what was typed ahead was not meant for the hand

    @classmethod
    def attach(cls, stream: TextIO | None) -> Keyboard | None:
        """None unless ``stream`` is a terminal that this process has in the foreground."""
        if stream is None or not stream.isatty():
            return None
        with contextlib.suppress(OSError):  # not the controlling terminal, so there is no background to be in
            if os.tcgetpgrp(stream.fileno()) != os.getpgrp():
                return None
        try:
            return cls(stream.fileno())
        except termios.error:
            return None

    def read(self) -> list[str] | None:
        """The orders that have been typed, or None if nothing could be read."""
        try:
            typed = os.read(self.fd, 4096)
        except OSError:
            return None
        if not typed:
            return None
        keys = _ESCAPES.sub(b"", typed).decode("ascii", "replace").lower().strip("\r\n")
        if len(set(keys)) > _MOST_KEYS:
            return []
        return [KEYS[key] for key in keys if key in KEYS]

    def close(self) -> None:
        with contextlib.suppress(termios.error):  # the terminal may be gone
            termios.tcsetattr(self.fd, termios.TCSANOW, self._before)
