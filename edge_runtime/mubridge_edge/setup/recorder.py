"""A cued calibration run. Cues are timed by the samples and marked on the host, never through the board."""

from __future__ import annotations

import contextlib
import os
from collections import deque
from collections.abc import Callable, Sequence
from typing import TextIO

from mubridge_edge.board.driver import Cyton
from mubridge_edge.board.hops import Hop
from mubridge_edge.board.losses import LossWatch
from mubridge_edge.control.controller import IDLE
from mubridge_edge.errors import BoardError
from mubridge_edge.setup.bdf import BdfWriter
from mubridge_edge.setup.cues import Event
from mubridge_edge.text import printable

GIVE_UP_S = 5.0
GAP = "BAD_gap"  # MNE and training both pass over what starts with BAD


def record_cues(
    board: Cyton, n_channels: int, writer: BdfWriter, schedule: Sequence[Event], show: Callable[[str], None]
) -> int:
    """Stream into ``writer`` until the schedule is over. Returns the number of gaps in the signal."""
    waiting = deque(schedule)
    losses = LossWatch()
    gaps = 0
    marked_to_s = 0.0
    end_s = schedule[-1].onset_s + schedule[-1].duration_s
    board.start(n_channels)
    while writer.records < end_s:
        # What is queued, or came while the disk held us up, happened before this cue could be seen.
        unread_hops = int((board.port.now() - board.read_at) / board.board.hop_s)
        now_s = writer.seconds + (len(board.hops.ready) + unread_hops) * board.board.hop_s
        while waiting and waiting[0].onset_s <= now_s + 1e-6:
            cue = waiting.popleft()
            show(cue.label)
            writer.annotate(Event(now_s, max(cue.onset_s + cue.duration_s - now_s, 0.0), cue.label))
        hop = _next_hop(board)
        mostly_filled_in = losses.is_heavy(hop)
        if hop.broken or (mostly_filled_in and writer.seconds >= marked_to_s):
            gaps, marked_to_s = gaps + 1, writer.seconds + 1.0
            writer.annotate(Event(writer.seconds, 1.0, GAP))
        writer.write(hop.counts[:n_channels])
    return gaps


def _next_hop(board: Cyton) -> Hop:
    give_up = board.port.now() + GIVE_UP_S
    while (hop := board.read_hop(keep_backlog=True)) is None:
        if board.port.now() > give_up:
            raise BoardError(f"The board sent nothing for {GIVE_UP_S:g} s. Check its battery and its distance.")
    return hop


class CueScreen:
    """Shows every cue on the same central spot of a terminal, so that the eyes have nowhere to go.

    Nothing else is on the screen. Without a terminal it prints a line for each cue.
    """

    def __init__(self, stream: TextIO, classes: Sequence[str]) -> None:
        self._stream, self._live = stream, stream.isatty()
        self._width = max(map(len, classes)) + 4

    def show(self, label: str) -> None:
        text = "+" if label == IDLE else printable(label.upper())
        if not self._live:
            self._write(f"{text}\n")
            return
        columns, rows = os.get_terminal_size(self._stream.fileno())
        # Every class fills the same box, so that not even the width of the word differs.
        style = "\x1b[1m" if label == IDLE else "\x1b[1;7m"
        place = f"\x1b[{(rows or 24) // 2};{max(((columns or 80) - self._width) // 2 + 1, 1)}H"
        self._write(f"\x1b[2J{place}{style}{text:^{self._width}}\x1b[0m")

    def __enter__(self) -> CueScreen:
        self._write("\x1b[?1049h\x1b[?25l" * self._live)
        return self

    def __exit__(self, *exception: object) -> None:
        with contextlib.suppress(OSError):  # the terminal may be gone
            self._write("\x1b[?25h\x1b[?1049l" * self._live)

    def _write(self, text: str) -> None:
        self._stream.write(text)
        self._stream.flush()
