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

_DONGLE_COMMAND = 0xF0  # starts a write that is for the dongle itself; one of these codes follows
_GET_CHANNEL = 0x00
_SET_CHANNEL = 0x01  # of both ends
_SET_DONGLE_CHANNEL = 0x02
_GET_STATUS = 0x07
_BAUD_RATES = {0x05: 115200, 0x06: 230400, 0x0A: 921600}


class Radio:
    """The dongle's handling of commands, with the flaw that loses some.

    At one poll of the board the dongle queues what the host has written. At the next that leaves
    and the buffer is wiped, so whatever was written between the two is lost without a word.

    Parameters
    ----------
    poll_s : float, default 0.048
        The time between an idle board's polls. While it streams, every packet is a poll.
    phase_s : float, default 0
        How long before the emulator started the last poll came.
    chunk : int, default 1
        The packet periods for which the USB converter collects bytes: 4 with its default latency
        timer of 16 ms. Above 1, what it hands over ends at any byte.
    channel : int, default 7
        The radio channel that both ends start on.

    Attributes
    ----------
    dropped : bytes
        Every command byte that has been lost.
    dongle_channel, board_channel : int
        The radio channel of each end.

    Raises
    ------
    InputError
        If ``poll_s`` is not from 4 to 255 ms.
    """

    def __init__(self, poll_s: float = POLL_S, phase_s: float = 0.0, chunk: int = 1, channel: int = 7) -> None:
        if not 1 / PACKET_RATE_HZ <= poll_s <= MAX_POLL_S:
            raise InputError(f"The poll time must be from 4 to 255 ms; got {1000 * poll_s:g} ms.")
        self.dropped = b""
        self.dongle_channel = channel
        self.board_channel = channel
        self._poll_us = round(poll_s * 1e6)
        self._since_poll_us = round(phase_s * 1e6) % self._poll_us
        self._unheard_s = 0.0  # since the dongle last heard the board
        self._written = b""  # by the host, since the last poll
        self._queued = b""  # to leave at the next poll
        self._chunk = chunk
        self._collected = b""  # by the USB converter, for the host
        self._collected_ticks = 0
        self._random = random.Random(0)

    @property
    def busy(self) -> bool:
        """Whether a command is on its way."""
        return bool(self._written or self._queued)

    @property
    def tuned(self) -> bool:
        """Whether both ends are on the same radio channel."""
        return self.dongle_channel == self.board_channel

    def lose_board(self) -> None:
        """Behave as if the board had been off for a long time."""
        self._unheard_s = LINK_TIMEOUT_S

    def write(self, data: bytes) -> bytes:
        """Take one write of the host.

        Parameters
        ----------
        data : bytes
            Commands for the board, or one for the dongle.

        Returns
        -------
        bytes
            What the dongle answers by itself, at once.
        """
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
        return b"," * data.count(b"<")  # its receipt for each request for time stamps

    def wait(self, ticks: int, board_is_on: bool, streaming: bool) -> bytes:
        """Let time pass.

        Parameters
        ----------
        ticks : int
            Packet periods. A call makes at most one poll, so pass 1 while `busy`.
        board_is_on : bool
            Whether the board has power.
        streaming : bool
            Whether it sends packets, each of which is a poll.

        Returns
        -------
        bytes
            The commands that reach the board.
        """
        passed_us = ticks * 10**6 // PACKET_RATE_HZ
        polls, self._since_poll_us = divmod(self._since_poll_us + passed_us, self._poll_us)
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
        """Pass the board's bytes through the USB converter, which may hold some back.

        Parameters
        ----------
        data : bytes
            What the board has sent since the last call.
        ticks : int
            The packet periods since then.
        streaming : bool
            Whether the board is streaming, so that its last packet may be only partly there.

        Returns
        -------
        bytes
            What the host gets now.
        """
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
        if code == _GET_STATUS:
            return b"Success: System is Up$$$" if self._link_is_up else b"Failure: System is Down$$$"
        if code in _BAUD_RATES:
            return b"Success: Switch your baud rate to %d$$$" % _BAUD_RATES[code]
        if code == _SET_DONGLE_CHANNEL and len(command) == 2:
            self.dongle_channel = command[1]
            return b"Success: Host override - Channel number: " + self._channel_text()
        if code == _SET_CHANNEL and len(command) == 2:
            if not self._link_is_up:
                return DONGLE_TIMEOUT
            self.dongle_channel = command[1]
            self.board_channel = command[1]
        elif code != _GET_CHANNEL:
            return b""
        if self._link_is_up:
            return b"Success: Host and Device on Channel number: " + self._channel_text()
        return b"Failure: Host on Channel number: " + self._channel_text()

    def _channel_text(self) -> bytes:
        """The dongle gives the number twice: in digits, and as one byte."""
        return b"%d%c$$$" % (self.dongle_channel, self.dongle_channel)
