"""Single keys from the terminal of a run."""

from __future__ import annotations

import contextlib
import os
import re
import termios
import time
from typing import TextIO

KEYS = {"o": "open", "s": "stop", " ": "stop", "r": "reset", "l": "lock", "u": "unlock"}
HELP = "Keys: o open, s or space stop, r reset, l lock, u unlock, Ctrl-C quit."
TYPING_S = 1.0  # for this long after a key that means nothing, only a stop counts
DELAY_S = 0.4  # how long a reset or an unlock waits to see whether such a key follows

# What function keys and arrows send. It could pass for orders: F3 ends in R, and Alt-O in o.
_ESCAPES = re.compile(rb"\x1b(?:\[[0-?]*[ -/]*[@-~]|O.|.)?", re.DOTALL)
_READ_BYTES = 4096
_DELAYED = {"reset": "stop", "unlock": "lock"}  # and what calls each off
_LOCAL_FLAGS = 3  # in the list that termios gives
_SPECIAL_KEYS = 6


class Keyboard:
    """Takes keys as they are pressed, without echo, until `close`. Make one with `attach`.

    Parameters
    ----------
    fd : int
        The terminal's file descriptor.
    """

    def __init__(self, fd: int) -> None:
        self.fd = fd
        self._typing_until = 0.0
        self._delayed: list[str] = []
        self._delayed_until = 0.0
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
        """Take keys from a stream, if it can give them.

        Parameters
        ----------
        stream : text stream or None
            Usually ``sys.stdin``.

        Returns
        -------
        Keyboard or None
            None unless the stream is a terminal that this process has in the foreground.
        """
        if stream is None or not stream.isatty():
            return None
        # This fails for any but the controlling terminal, and the others have no background.
        with contextlib.suppress(OSError):
            if os.tcgetpgrp(stream.fileno()) != os.getpgrp():
                return None
        try:
            return cls(stream.fileno())
        except termios.error:
            return None

    @property
    def wait_s(self) -> float | None:
        """The seconds until `due` has an order; None if none is waiting."""
        return max(self._delayed_until - time.monotonic(), 0.0) if self._delayed else None

    def read(self) -> list[str] | None:
        """Turn the keys that have been pressed into orders, without waiting for any.

        Somebody who types a word into the wrong window gives no order but a stop. So a key is
        ignored just after one that means nothing, and a reset or an unlock first waits to see
        whether such a key follows. Those two come from `due`.

        Returns
        -------
        list of str or None
            The orders that count at once; None if nothing could be read.
        """
        try:
            typed = os.read(self.fd, _READ_BYTES)
        except OSError:
            return None
        if not typed:
            return None
        keys = _ESCAPES.sub(b"", typed).decode("ascii", "replace").lower().strip("\r\n")
        orders = [KEYS[key] for key in keys if key in KEYS]
        now = time.monotonic()
        if len(orders) < len(keys):
            self._typing_until = now + TYPING_S
            self._delayed = []
        if now < self._typing_until:
            orders = [order for order in orders if order == "stop"]
        return self._hold_back_delayed(orders, now)

    def due(self) -> list[str]:
        """Hand over the resets and unlocks that have waited long enough.

        Returns
        -------
        list of str
            Each order is given only once.
        """
        if time.monotonic() < self._delayed_until:
            return []
        orders = self._delayed
        self._delayed = []
        return orders

    def close(self) -> None:
        """Give the terminal its settings back."""
        with contextlib.suppress(termios.error):  # the terminal may be gone
            termios.tcsetattr(self.fd, termios.TCSANOW, self._before)

    def _hold_back_delayed(self, orders: list[str], now: float) -> list[str]:
        """Keep resets and unlocks for `due`, and return the other orders."""
        at_once = []
        for order in orders:
            if order in _DELAYED:
                self._delayed.append(order)
                self._delayed_until = now + DELAY_S
            else:
                self._delayed = [earlier for earlier in self._delayed if _DELAYED[earlier] != order]
                at_once.append(order)
        return at_once
