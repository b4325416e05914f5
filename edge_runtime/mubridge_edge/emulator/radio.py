"""The dongle and its radio link, which carry commands only when the board polls for them."""

from __future__ import annotations

import random

from mubridge_edge.board.packets import PACKET_BYTES
from mubridge_edge.board.specs import PACKET_RATE_HZ
from mubridge_edge.errors import InputError

POLL_S = 0.048
MAX_POLL_S = 0.255
LINK_TIMEOUT_S = 0.27  # after this long without a poll the dongle answers for the board
BUFFER_BYTES = 496  # sixteen radio packets
DONGLE_TIMEOUT = b"Failure: Communications timeout - Device failed to poll Host$$$"

_DONGLE_COMMAND = 0xF0
_BAUD_RATES = {0x05: 115200, 0x06: 230400, 0x0A: 921600}


class Radio:
    """At one poll the dongle queues what the host has written. At the next that leaves and the buffer is wiped, so
    whatever was written between the two is lost without a word.

    Parameters
    ----------
    poll_s : float
        The time between an idle board's polls. While it streams, every packet is a poll.
    phase_s : float
        How long before the emulator started the last poll came.
    chunk : int
        The packet periods for which the USB converter collects bytes: 4 with its default latency timer of 16 ms.
        Above 1, what it hands over ends at any byte.
    channel : int
        The radio channel that both ends start on.
    """

    def __init__(self, poll_s: float = POLL_S, phase_s: float = 0.0, chunk: int = 1, channel: int = 7) -> None:
        if not 1 / PACKET_RATE_HZ <= poll_s <= MAX_POLL_S:
            raise InputError(f"The poll time must be from 4 to 255 ms; got {1000 * poll_s:g} ms.")
        self.dropped = b""
        """Every command byte that has been lost."""
        self.dongle_channel = channel
        self.board_channel = channel
        self._poll_us = round(poll_s * 1e6)
        self._since_poll_us = round(phase_s * 1e6) % self._poll_us
        self._unheard_s = 0.0
        self._written = b""
        self._queued = b""
        self._chunk = chunk
        self._collected = b""
        self._collected_ticks = 0
        self._random = random.Random(0)

    @property
    def busy(self) -> bool:
        """Whether a command is on its way."""
        return bool(self._written or self._queued)

    @property
    def tuned(self) -> bool:
        return self.dongle_channel == self.board_channel

    def lose_board(self) -> None:
        """Behave as if the board had been off for a long time."""
        self._unheard_s = LINK_TIMEOUT_S

    def write(self, data: bytes) -> bytes:
        """Take one write of the host. Returns what the dongle answers by itself."""
        if not data:
            return b""
        if data[0] == _DONGLE_COMMAND:
            return self._own_command(data[1:])
        if not self._link_is_up:
            return DONGLE_TIMEOUT
        if len(self._written) + len(data) > BUFFER_BYTES:
            self.dropped += self._written + data
            self._written = b""
            return b"Failure: Input too large!$$$"
        self._written += data
        return b"," * data.count(b"<")

    def wait(self, ticks: int, board_is_on: bool, streaming: bool) -> bytes:
        """Let packet periods pass, one at a time while `busy`. Returns the commands that reach the board."""
        polls, self._since_poll_us = divmod(self._since_poll_us + ticks * 10**6 // PACKET_RATE_HZ, self._poll_us)
        if not (board_is_on and self.tuned):
            self._unheard_s += ticks / PACKET_RATE_HZ
            if not self._link_is_up:
                self._written = b""
                self._queued = b""
            return b""
        if not (polls or streaming):
            return b""
        self._unheard_s = 0.0
        return self._poll()

    def hand_over(self, data: bytes, ticks: int, streaming: bool) -> bytes:
        """What the host gets after ``ticks`` more packet periods, in which the board sent ``data``."""
        if self._chunk == 1:
            return data
        self._collected += data
        self._collected_ticks += ticks
        if self._collected_ticks < self._chunk:
            return b""
        self._collected_ticks = 0
        unfinished = self._random.randrange(PACKET_BYTES) if streaming and data else 0
        cut = max(len(self._collected) - unfinished, 0)
        handed = self._collected[:cut]
        self._collected = self._collected[cut:]
        return handed

    @property
    def _link_is_up(self) -> bool:
        return self._unheard_s < LINK_TIMEOUT_S

    def _poll(self) -> bytes:
        leaving = self._queued
        if leaving:
            self.dropped += self._written
            self._queued = b""
        else:
            self._queued = self._written
        self._written = b""
        return leaving

    def _own_command(self, command: bytes) -> bytes:
        code = command[0] if command else None
        if code == 0x07:
            return b"Success: System is Up$$$" if self._link_is_up else b"Failure: System is Down$$$"
        if code in _BAUD_RATES:
            return b"Success: Switch your baud rate to %d$$$" % _BAUD_RATES[code]
        if code == 0x02 and len(command) == 2:
            self.dongle_channel = command[1]
            return b"Success: Host override - Channel number: " + self._channel_text()
        if code == 0x01 and len(command) == 2:
            if not self._link_is_up:
                return DONGLE_TIMEOUT
            self.dongle_channel = command[1]
            self.board_channel = command[1]
        elif code != 0x00:
            return b""
        if self._link_is_up:
            return b"Success: Host and Device on Channel number: " + self._channel_text()
        return b"Failure: Host on Channel number: " + self._channel_text()

    def _channel_text(self) -> bytes:
        return b"%d%c$$$" % (self.dongle_channel, self.dongle_channel)
