"""What a running controller shows on the terminal."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Mapping, Sequence
from typing import TextIO

from mubridge_edge.text import printable

_LEVELS = "_.-=#"


class StatusLine:
    """Events scroll by; on a terminal one line below them is redrawn at every hop.

    A terminal that has gone away, as when SSH drops, is not an error.
    """

    def __init__(self, stream: TextIO | None) -> None:
        self._stream = stream
        self.live = stream is not None and stream.isatty()

    def say(self, text: str) -> None:
        self._write(("\r\x1b[K" if self.live else "") + printable(text) + "\n")

    def draw(
        self,
        reason: str | None,
        classes: Sequence[str],
        evidence: Sequence[float],
        joints: Mapping[str, float],
        lost: int,
        grip: str | None = None,
    ) -> None:
        bars = " ".join(f"{name} {'#' * round(8 * value):<8}|" for name, value in zip(classes, evidence, strict=True))
        hand = "".join(_LEVELS[round(position * (len(_LEVELS) - 1))] for position in joints.values())
        text = f"hand [{hand}] {grip or '-'}, lost {lost} | " + (bars if reason is None else f"SAFE: {reason}")
        width = 80
        with contextlib.suppress(OSError):
            width = os.get_terminal_size().columns or width
        self._write("\r" + printable(text)[: width - 1] + "\x1b[K")

    def _write(self, text: str) -> None:
        if self._stream is not None:
            with contextlib.suppress(OSError, ValueError):
                self._stream.write(text)
                self._stream.flush()
