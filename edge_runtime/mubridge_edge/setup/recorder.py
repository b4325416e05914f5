"""A cued calibration run.

Cues are timed by the samples and marked on the host, never through the board.
"""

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
from mubridge_edge.setup.cues import LOOK_AROUND, SHAM, TALK, Event
from mubridge_edge.text import printable

GIVE_UP_S = 5.0  # of silence, which ends a recording
GAP = "BAD_gap"  # MNE and training both pass over what starts with BAD
_GAP_MARK_S = 1.0  # how much signal one such mark covers
_ROUNDING_S = 1e-6  # so that a cue that is due exactly now does not wait a hop

# Escape sequences of a terminal.
_ENTER_SCREEN = "\x1b[?1049h\x1b[?25l"  # to the alternate screen, and hide the cursor
_LEAVE_SCREEN = "\x1b[?25h\x1b[?1049l"
_CLEAR = "\x1b[2J"
_BOLD = "\x1b[1m"
_BOLD_INVERSE = "\x1b[1;7m"
_PLAIN = "\x1b[0m"
_BELL = "\a"
_DEFAULT_COLUMNS = 80  # for a terminal that reports no size
_DEFAULT_ROWS = 24
_MARGIN = 2  # columns on each side of the longest class
_SHAM_WORD = "RELAX"  # as long as GRASP
_PLAIN_TEXTS = {
    IDLE: "+",
    LOOK_AROUND: "Look around the room, as you like.",
    TALK: "Talk aloud, about anything.",
}


def record_cues(
    board: Cyton, n_channels: int, writer: BdfWriter, schedule: Sequence[Event], show: Callable[[str], None]
) -> int:
    """Show cues and record the signal, until the schedule is over.

    Each cue is stored with the time at which it was shown. A break in the stream, and signal that
    is mostly filled in, are marked `GAP`.

    Parameters
    ----------
    board : Cyton
        Connected. Its stream is started, and left running.
    n_channels : int
        How many of its inputs to record, from the first.
    writer : BdfWriter
        New, for that many channels.
    schedule : sequence of Event
        The cues and rests in order, as `cue_schedule` gives them.
    show : callable
        Called with the label of each as it begins.

    Returns
    -------
    int
        The number of gaps marked.

    Raises
    ------
    BoardError
        If the board is unplugged, or silent for `GIVE_UP_S`.
    InputError
        If the file cannot be written.
    """
    waiting = deque(schedule)
    losses = LossWatch()
    gaps = 0
    marked_to_s = 0.0
    end_s = schedule[-1].onset_s + schedule[-1].duration_s
    board.start(n_channels)
    while writer.records < end_s:
        now_s = writer.seconds + _unwritten_s(board)
        while waiting and waiting[0].onset_s <= now_s + _ROUNDING_S:
            cue = waiting.popleft()
            show(cue.label)
            left_s = max(cue.onset_s + cue.duration_s - now_s, 0.0)
            writer.annotate(Event(now_s, left_s, cue.label))
        hop = _next_hop(board)
        mostly_filled_in = losses.is_heavy(hop)
        if hop.broken or (mostly_filled_in and writer.seconds >= marked_to_s):
            gaps += 1
            marked_to_s = writer.seconds + _GAP_MARK_S
            writer.annotate(Event(writer.seconds, _GAP_MARK_S, GAP))
        writer.write(hop.counts[:n_channels])
    return gaps


def _unwritten_s(board: Cyton) -> float:
    """The signal that is queued, or came while the disk held us up. It precedes a cue shown now."""
    hop_s = board.board.hop_s
    unread_hops = int((board.port.now() - board.read_at) / hop_s)
    return (len(board.hops.ready) + unread_hops) * hop_s


def _next_hop(board: Cyton) -> Hop:
    give_up = board.port.now() + GIVE_UP_S
    while True:
        hop = board.read_hop(keep_backlog=True)
        if hop is not None:
            return hop
        if board.port.now() > give_up:
            raise BoardError(f"The board sent nothing for {GIVE_UP_S:g} s. Check its battery and its distance.")


class CueScreen:
    """Shows every cue on the same central spot of a terminal, so that the eyes have nowhere to go.

    As a context manager it takes over the screen, so that nothing else is on it.

    Parameters
    ----------
    stream : text file
        Where to draw. If it is no terminal, it gets a line for each cue.
    classes : sequence of str
        The labels that will be shown.
    sound : bool, default False
        Ring the terminal's bell whenever the person is to do something else, alike for every cue.
    """

    def __init__(self, stream: TextIO, classes: Sequence[str], sound: bool = False) -> None:
        self._stream = stream
        self._bell = _BELL if sound else ""
        self._eyes_are_away = False
        self._live = stream.isatty()
        self._width = max(map(len, classes)) + 2 * _MARGIN

    def show(self, label: str) -> None:
        """Replace the cue on the screen.

        Parameters
        ----------
        label : str
            A class, shown in capitals; ``idle``, shown as a cross; or another label of `grasp_schedule`.
        """
        text = _PLAIN_TEXTS.get(label) or (_SHAM_WORD if label == SHAM else printable(label.upper()))
        if not self._live:
            self._write(f"{text}\n")
            return
        columns, rows = os.get_terminal_size(self._stream.fileno())
        row = (rows or _DEFAULT_ROWS) // 2
        spare_columns = (columns or _DEFAULT_COLUMNS) - max(self._width, len(text))
        column = max(spare_columns // 2 + 1, 1)
        move_there = f"\x1b[{row};{column}H"
        style = _BOLD if label in _PLAIN_TEXTS else _BOLD_INVERSE
        bell = self._bell if label != IDLE or self._eyes_are_away else ""
        self._eyes_are_away = label in (LOOK_AROUND, TALK)
        # Every class fills the same box, so that not even the width of the word differs.
        self._write(f"{_CLEAR}{move_there}{style}{text:^{self._width}}{_PLAIN}{bell}")

    def __enter__(self) -> CueScreen:
        if self._live:
            self._write(_ENTER_SCREEN)
        return self

    def __exit__(self, *exception: object) -> None:
        if self._live:
            with contextlib.suppress(OSError):  # the terminal may be gone
                self._write(_LEAVE_SCREEN)

    def _write(self, text: str) -> None:
        self._stream.write(text)
        self._stream.flush()
