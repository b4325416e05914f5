"""What a running controller shows on the terminal."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Mapping, Sequence
from typing import TextIO

from mubridge_edge.text import printable

_LEVELS = "_.-=#"  # a joint, from open to closed
_BAR_COLUMNS = 8  # for evidence of 1
_DEFAULT_COLUMNS = 80
_ERASE_REST = "\x1b[K"  # of the terminal's line


class StatusLine:
    """Events scroll by; on a terminal one line below them is redrawn at every hop.

    A terminal that has gone away, as when SSH drops, is not an error.

    Parameters
    ----------
    stream : text stream or None
        With None it shows nothing.

    Attributes
    ----------
    live : bool
        Whether the stream is a terminal, on which `draw` makes sense.
    """

    def __init__(self, stream: TextIO | None) -> None:
        self._stream = stream
        self.live = stream is not None and stream.isatty()

    def say(self, text: str) -> None:
        """Show a line that stays.

        Parameters
        ----------
        text : str
            Characters that could control the terminal are made harmless.
        """
        erase_drawing = "\r" + _ERASE_REST if self.live else ""
        self._write(erase_drawing + printable(text) + "\n")

    def draw(
        self,
        reason: str | None,
        classes: Sequence[str],
        evidence: Sequence[float],
        joints: Mapping[str, float],
        lost: int,
        grip: str | None = None,
    ) -> None:
        """Redraw the bottom line, cut to the terminal's width.

        Parameters
        ----------
        reason : str or None
            Why the hand is held. It is shown in place of the evidence.
        classes : sequence of str
            The model's.
        evidence : sequence of float
            From 0 to 1, for each class.
        joints : mapping of float
            Each joint's position, from 0 (open) to 1 (closed).
        lost : int
            Packets lost so far.
        grip : str, optional
            The name of the present grip.
        """
        if reason is None:
            pairs = zip(classes, evidence, strict=True)
            state = " ".join(f"{name} {_bar(value)}|" for name, value in pairs)
        else:
            state = f"SAFE: {reason}"
        hand = "".join(_level(position) for position in joints.values())
        text = printable(f"hand [{hand}] {grip or '-'}, lost {lost} | {state}")
        self._write("\r" + text[: _columns() - 1] + _ERASE_REST)

    def _write(self, text: str) -> None:
        if self._stream is not None:
            with contextlib.suppress(OSError, ValueError):
                self._stream.write(text)
                self._stream.flush()


def _bar(evidence: float) -> str:
    return ("#" * round(_BAR_COLUMNS * evidence)).ljust(_BAR_COLUMNS)


def _level(position: float) -> str:
    return _LEVELS[round(position * (len(_LEVELS) - 1))]


def _columns() -> int:
    try:
        return os.get_terminal_size().columns or _DEFAULT_COLUMNS
    except OSError:
        return _DEFAULT_COLUMNS
