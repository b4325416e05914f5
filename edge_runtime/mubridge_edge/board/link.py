"""Getting commands through the dongle.

The board fetches commands by polling the dongle, which drops a write that follows another within
two polls.
"""

from __future__ import annotations

import re

from mubridge_edge.board.port import Port

# Two polls at the usual 48 ms, and at 80. With slower polls a lost command is sent again.
WRITE_GAP_S = 0.18
REPLY_S = 1.0  # a command takes two polls to arrive, and a poll at most 255 ms
TRIES = 3
ANY_REPLY = rb"\$\$\$\s*\Z"

_FAILURE = re.compile(rb"failure.*\$\$\$", re.IGNORECASE | re.DOTALL)
_QUIET_S = 0.06  # a pause of more than a poll: the board has nothing left to send
_DRAIN_S = 1.0  # the longest wait for that, since the board may still be streaming
_OUT_OF_RANGE_S = 0.3  # the pause before another try when the dongle cannot hear the board
_KEPT_BYTES = 8192  # of a reply's end; a streaming board sends packets before it


class CommandLink:
    """The only writer to a board's port.

    Parameters
    ----------
    port : Port
        Freshly opened. Another program may have written to it a moment ago.

    Attributes
    ----------
    port : Port
        As given.
    bytewise : bool
        Whether to pause between characters, as firmware v1 needs.
    """

    def __init__(self, port: Port) -> None:
        self.port = port
        self.bytewise = False
        self._written_at = port.now()

    def send(self, command: bytes) -> None:
        """Write once the dongle has had time to pass on the write before.

        Parameters
        ----------
        command : bytes
            One or more commands. Nothing says whether they arrive.
        """
        pieces = [bytes([code]) for code in command] if self.bytewise else [command]
        for piece in pieces:
            self._wait_for_turn()
            self.port.write(piece)
            self._written_at = self.port.now()

    def exchange(self, command: bytes, expected: bytes, deadline_s: float = REPLY_S, tries: int = TRIES) -> bytes:
        """Send a command until the board's answer matches. It must be harmless to obey twice.

        Parameters
        ----------
        command : bytes
            One or more commands, which travel together.
        expected : bytes
            A regular expression to search for in the answer.
        deadline_s : float, default 1
            How long to wait after each try.
        tries : int, default 3
            How often to send it at most.

        Returns
        -------
        bytes
            What came after the last try, for `is_answer` to judge.
        """
        reply = b""
        for _ in range(tries):
            if _FAILURE.search(reply):
                self.port.sleep(_OUT_OF_RANGE_S)
            self._wait_for_turn()
            self.port.read(0.0)  # a late answer to something else
            self.send(command)
            reply = self._listen(expected, deadline_s)
            if is_answer(reply, expected):
                break
        return reply

    def drain(self) -> None:
        """Throw away what arrives, until there is a pause."""
        deadline = self.port.now() + _DRAIN_S
        while self.port.read(_QUIET_S) and self.port.now() < deadline:
            pass

    def _wait_for_turn(self) -> None:
        early_s = self._written_at + WRITE_GAP_S - self.port.now()
        if early_s > 0:
            self.port.sleep(early_s)

    def _listen(self, expected: bytes, deadline_s: float) -> bytes:
        deadline = self.port.now() + deadline_s
        reply = b""
        while True:
            left_s = deadline - self.port.now()
            # The last look comes after the deadline, in case this process was held up.
            reply += self.port.read(max(left_s, 0.0))
            reply = reply[-_KEPT_BYTES:]
            if left_s <= 0 or re.search(expected, reply, re.DOTALL) or _FAILURE.search(reply):
                return reply


def is_answer(reply: bytes, expected: bytes) -> bool:
    """Tell the board's answer from a complaint of the dongle, which also ends in ``$$$``.

    Parameters
    ----------
    reply : bytes
        What came back.
    expected : bytes
        A regular expression to search for in it.

    Returns
    -------
    bool
        Whether it matches and reports no failure.
    """
    return bool(re.search(expected, reply, re.DOTALL)) and not _FAILURE.search(reply)
