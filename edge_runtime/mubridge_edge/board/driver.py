"""The driver for a Cyton or Cyton+Daisy behind its radio dongle."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Iterator

from mubridge_edge.board.hops import Hop, HopAssembler
from mubridge_edge.board.link import ANY_REPLY, REPLY_S, TRIES, CommandLink, is_answer
from mubridge_edge.board.packets import HEADER, PACKET_BYTES
from mubridge_edge.board.port import READ_BYTES, Port
from mubridge_edge.board.specs import CYTON, DAISY, PACKET_RATE_HZ, Board
from mubridge_edge.board.timing import HopTimer
from mubridge_edge.errors import BoardError

SILENCE_S = 0.25  # without a packet for this long, `read_hop` hands control back
STALE_S = 0.25  # signal older than this is not what the wearer wants now
RESET_DEADLINE_S = 2.0  # for each try; a slower banner still counts during the next

# A hop that lacks at most this much at the first read is finished before any of it is parsed.
_NEARLY_WHOLE_BYTES = 4 * PACKET_BYTES  # what the dongle collects with its default latency timer
_NEARLY_WHOLE_WAIT_PERIODS = 5  # the time of those packets, and one to spare

# A terminal hands over a backlog in pieces.
_BACKLOG_WAIT_S = 0.002  # for each: enough for queued bytes, and too short for a live packet
_BACKLOG_PIECE_BYTES = 8 * PACKET_BYTES  # a smaller piece is the live stream again
_MAX_BACKLOG_PIECES = 256  # two minutes of signal; ends the reading of a port that never runs dry

# The board's commands. In the first three, the character at an index is for that channel.
CHANNEL_OFF = b"12345678qwertyui"
CHANNEL_ON = b"!@#$%^&*QWERTYUI"
CHANNEL_NAMES = b"12345678QWERTYUI"
_START = b"b"
_STOP = b"s"
_RESET = b"v"
_ASK_RATE = b"~~"
_SET_250_HZ = b"~6"
_DEFAULT_MODE = b"/0"
_TIME_STAMPS_OFF = b">"
_DAISY_OFF = b"c"
_ASK_RADIO_CHANNEL = b"\xf0\x00"
# It changes nothing and is always answered, so it vouches for silent commands in the same write.
_RECEIPT = b"D"

# Patterns of the board's replies.
_BANNER = rb"ADS1299.*\$\$\$"
_RATE_REPLY = rb"Hz\$\$\$"
_DEFAULT_MODE_REPLY = rb"default\$\$\$"
_IMPEDANCE_REPLY = rb"Lead off.*\$\$\$"
_RECEIPT_REPLY = rb"\d{6}.{0,16}\$\$\$"
_CONVERTER_ID = "3E"  # of an ADS1299 that works


class Stale(Exception):
    """The reader fell behind, and the signal that had piled up was thrown away."""


class Cyton:
    """A board that has been reset to gain 24 and identified. Use it as a context manager.

    Call `start`, then `read_hop` for each hop: the tenth of a second of samples from one decision
    to the next.

    Parameters
    ----------
    port : Port
        Freshly opened. It is closed with the board, and if connecting fails.
    expect : Board, optional
        Refuse any other board.
    ignore_daisy : bool, default False
        Switch a fitted Daisy off for this connection.

    Attributes
    ----------
    port : Port
        As given.
    board : Board
        `CYTON` or `DAISY`.
    banner : str
        The board's answer to the reset.
    firmware : str
        Its version, such as ``v3.1.2``.
    emulated : bool
        Whether it is the emulator.
    speed : float
        Times real time; 1 for a real board.
    hops : HopAssembler
        Of the latest stream. It counts the packets received and lost.
    read_at : float
        When the latest bytes were read, in seconds on the port's clock.
    decode_s : float
        Time spent decoding since the caller last zeroed it.
    silences : int
        How often `read_hop` has given up since `start`.

    Raises
    ------
    BoardError
        If no working board answers, or it is not the one expected.
    """

    def __init__(self, port: Port, expect: Board | None = None, ignore_daisy: bool = False) -> None:
        self.port = port
        self.decode_s = 0.0
        self.read_at = 0.0
        self.silences = 0
        self._link = CommandLink(port)
        self._streaming = False
        self._testing: set[int] = set()  # the channels whose test current may be on
        try:
            # Opening the port does not reset the board: it may still be streaming.
            self._link.send(_STOP)
            self._link.drain()
            self._identify(self._reset())
            self._undo_old_settings()
            self._choose_board(expect, ignore_daisy)
        except BaseException:
            port.close()
            raise
        self._powered = self.board.n_channels
        self.hops = HopAssembler(self.board, self.board.hop)
        self._timer = HopTimer(1 / (PACKET_RATE_HZ * self.speed))
        # A hop takes its own length to arrive, so that much of a wait is not yet a delay.
        self._backlog_s = STALE_S + self.board.hop_s
        self._backlog_bytes = self._backlog_s * self.speed * PACKET_RATE_HZ * PACKET_BYTES

    def start(self, n_channels: int | None = None, hop: int | None = None) -> None:
        """Start a new stream.

        Parameters
        ----------
        n_channels : int, optional
            How many inputs have an electrode; by default all. The rest are powered down, since they
            would float and disturb the bias.
        hop : int, optional
            The samples in a hop; by default the board's.

        Raises
        ------
        BoardError
            If no packet comes.
        """
        if self._streaming:
            self.stop()
        used = n_channels or self.board.n_channels
        switches = CHANNEL_ON[self._powered : used] + CHANNEL_OFF[used : self.board.n_channels]
        if switches:
            self._tell(switches)
        self._powered = used
        self.hops = HopAssembler(self.board, hop or self.board.hop)
        self._timer.forget()
        self.silences = 0
        self._streaming = True
        first = self._link.exchange(_START, HEADER)  # no reply has this byte, and every packet does
        if HEADER not in first:
            raise BoardError(
                f"The board on {self.port.name} does not start its stream. "
                "Check its battery, and bring it near the dongle."
            )
        self.read_at = self.port.now()
        self._feed(first)

    def stop(self) -> None:
        """Stop streaming and wait for the last packets."""
        self._tell(_STOP)
        self._streaming = False

    def read_hop(self, keep_backlog: bool = False) -> Hop | None:
        """Wait for the next hop, asleep for most of the time.

        Parameters
        ----------
        keep_backlog : bool, default False
            Hand over signal however old it is, as a recorder wants.

        Returns
        -------
        Hop or None
            None after `SILENCE_S` without a packet.

        Raises
        ------
        Stale
            After throwing away signal older than `STALE_S`. The stream goes on.
        BoardError
            If the dongle is unplugged.
        """
        hops = self.hops
        port = self.port
        if hops.ready and (keep_backlog or port.now() - self.read_at <= STALE_S):
            return hops.ready.popleft()

        deadline = port.now() + SILENCE_S
        just_woke = self._timer.sleep_until_due(port, hops)
        reads = 0
        while True:
            unwatched_s = port.now() - self.read_at
            # After a sleep, only look: whether the hop is there tells how good the prediction was.
            data = self._read(0.0 if just_woke else max(deadline - port.now(), 0.0))
            just_woke = False
            reads += 1
            if reads == 1 and data:
                for piece in self._last_pieces_of_hop(len(data)):
                    data += piece
                    reads += 1

            is_backlog = unwatched_s > self._backlog_s or len(data) > self._backlog_bytes
            if is_backlog and not keep_backlog and (data or hops.ready):
                self._drop_backlog()
                raise Stale

            received_before = hops.received
            self._feed(data)
            self.decode_s += port.now() - self.read_at
            if hops.received > received_before:
                deadline = self.read_at + SILENCE_S
                self._timer.note_packets(self.read_at, hops.elapsed)

            if hops.ready:
                hop = hops.ready.popleft()
                self._timer.note_hop(reads, hop.broken)
                return hop
            if self.read_at >= deadline:
                self._timer.forget()
                self.silences += 1
                return None

    def ask(self, command: bytes, deadline_s: float = REPLY_S) -> str:
        """Send a command while not streaming. If no reply comes, it is sent again.

        Parameters
        ----------
        command : bytes
            One of the firmware's commands. It must be harmless to obey twice.
        deadline_s : float, default 1
            How long to wait after each try.

        Returns
        -------
        str
            The reply, which ends in ``$$$``. Firmware v1 may give none.

        Raises
        ------
        BoardError
            If the reply reports a failure, or never comes.
        """
        return self._ask(command, ANY_REPLY, deadline_s)

    def radio_channel(self) -> int | None:
        """Ask which radio channel the dongle and the board share.

        Returns
        -------
        int or None
            None if their firmware is too old to say.
        """
        if self._generation < 2:
            return None
        reply = self._link.exchange(_ASK_RADIO_CHANNEL, ANY_REPLY, tries=1)
        found = re.search(rb"Channel number: ?(\d+)", reply)
        return int(found[1]) if found else None

    def set_impedance_test(self, channel: int, on: bool) -> None:
        """Switch a channel's 6 nA test current. `close` switches off any that is left on.

        Parameters
        ----------
        channel : int
            Counted from 0. The current flows in its N input, where electrodes go.
        on : bool
            Whether it is to flow.

        Raises
        ------
        BoardError
            If the board does not confirm it.
        """
        self._testing.add(channel)  # first: the command may arrive although its answer does not
        self._ask(b"z%c0%dZ" % (CHANNEL_NAMES[channel], on), _IMPEDANCE_REPLY)
        if not on:
            self._testing.remove(channel)

    @contextlib.contextmanager
    def impedance_test(self, channel: int) -> Iterator[None]:
        """Pass the test current through one electrode for as long as a ``with`` block lasts.

        Parameters
        ----------
        channel : int
            Counted from 0.

        Yields
        ------
        None
            Once the current flows.

        Raises
        ------
        BoardError
            If the board does not confirm that the current is on, or off again.
        """
        try:
            self.set_impedance_test(channel, True)
            yield
        finally:
            self._end_impedance_tests()

    def close(self) -> None:
        """Stop the stream and any test current, and close the port.

        Raises
        ------
        BoardError
            Only if a test current may still flow.
        """
        try:
            self._end_impedance_tests()
            with contextlib.suppress(BoardError):
                self._link.send(_STOP)
        finally:
            self.port.close()

    def __enter__(self) -> Cyton:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _read(self, timeout_s: float) -> bytes:
        """Read all that has arrived, and note when."""
        data = self.port.read(timeout_s)
        if len(data) >= READ_BYTES:
            # Judged by the clock, the first piece alone would look as if the rest had been lost.
            data += self._rest_of_backlog()
        self.read_at = self.port.now()
        return data

    def _last_pieces_of_hop(self, bytes_read: int) -> list[bytes]:
        """Wait for the rest of a hop that is nearly whole; otherwise read nothing.

        This is the usual case: the driver wakes just before the last packet, which a serial line
        delivers in pieces. Parsing once, with all of them, halves the work.
        """
        lacking = self.hops.packets_missing * PACKET_BYTES - bytes_read
        if not 0 < lacking <= _NEARLY_WHOLE_BYTES:
            return []
        pieces = []
        now = self.read_at
        until = now + _NEARLY_WHOLE_WAIT_PERIODS * self._timer.period_s
        while lacking > 0 and now < until:
            piece = self.port.read(until - now)
            if not piece:
                break
            pieces.append(piece)
            lacking -= len(piece)
            now = self.port.now()
        self.read_at = self.port.now()
        return pieces

    def _rest_of_backlog(self) -> bytes:
        pieces = []
        for _ in range(_MAX_BACKLOG_PIECES):
            piece = self.port.read(_BACKLOG_WAIT_S)
            pieces.append(piece)
            if len(piece) < _BACKLOG_PIECE_BYTES * self.speed:
                break
        return b"".join(pieces)

    def _drop_backlog(self) -> None:
        self._rest_of_backlog()
        self.hops.discard()
        self._timer.forget()
        self.read_at = self.port.now()

    def _feed(self, data: bytes) -> None:
        # A sped-up emulator waits for its reader, so there only the counter can show a loss.
        stream_time = self.read_at * self.speed if self.speed <= 1 else 0.0
        self.hops.feed(data, stream_time)

    def _end_impedance_tests(self) -> None:
        try:
            if self._testing and self._streaming:
                self.stop()  # a streaming board does not confirm
            for channel in sorted(self._testing):
                self.set_impedance_test(channel, False)
        except BoardError as error:
            raise BoardError(
                "The board stopped answering during the impedance test, "
                "so its test current may still be on. Switch the board off and on."
            ) from error

    def _reset(self) -> str:
        """Reset the board and return its banner."""
        name = self.port.name
        reply = self._link.exchange(_RESET, _BANNER, RESET_DEADLINE_S).decode("ascii", "replace")
        if "failure" in reply.lower():  # the dongle's own answer, which also ends in $$$
            raise BoardError(
                f"The dongle on {name} works but the board does not answer it. "
                "Switch the board to PC, and check its battery, its distance and its radio channel."
            )
        if not reply:
            raise BoardError(f"Nothing answers on {name}. Check --port, and that the dongle's switch is on GPIO6.")
        if "ADS1299" not in reply or "$$$" not in reply:
            raise BoardError(f"The device on {name} is not a Cyton: it answered {reply[:40]!r}. Check --port.")
        converter_ids = re.findall(r"ADS1299 Device ID: 0x(\w+)", reply)
        if any(found.upper() != _CONVERTER_ID for found in converter_ids):
            raise BoardError(f"A converter of the board on {name} does not respond. Check the battery and the Daisy.")
        return reply

    def _identify(self, banner: str) -> None:
        self.banner = banner
        self.board = DAISY if "On Daisy" in banner else CYTON
        version = re.search(r"Firmware: v(\d+)(\S*)", banner)  # firmware v1 has no such line
        self.firmware = f"v{version[1]}{version[2]}" if version else "v1"
        self._generation = int(version[1]) if version else 1
        self._link.bytewise = self._generation < 2
        emulator = re.search(r"Emulated at speed ([\d.]+)", banner)
        self.emulated = emulator is not None
        self.speed = float(emulator[1]) if emulator else 1.0

    def _undo_old_settings(self) -> None:
        """Undo what an earlier program may have set and a reset keeps: rate, mode, time stamps."""
        if self._generation >= 3:
            if f" {PACKET_RATE_HZ}Hz" not in self._ask(_ASK_RATE, _RATE_REPLY):
                # Starting the stream would change the rate too, but that would undo the channels'
                # settings and bring a Daisy back.
                self._ask(_SET_250_HZ, _RATE_REPLY)
                self._reset()  # a new rate ends the impedance tone, which only a reset sets up
            self._ask(_DEFAULT_MODE, _DEFAULT_MODE_REPLY)
        if self._generation >= 2:
            self._tell(_TIME_STAMPS_OFF)

    def _choose_board(self, expect: Board | None, ignore_daisy: bool) -> None:
        if ignore_daisy and self.board is DAISY:
            self._tell(_DAISY_OFF)
            self.board = CYTON
        if expect is not None and expect != self.board:
            fix = "Pass --ignore-daisy to use it as a Cyton" if self.board is DAISY else "Fit the Daisy"
            raise BoardError(
                f"The board does not match: {self.port.name} has a {self.board.title} "
                f"and the model is for a {expect.title}. {fix}, or train a model for this board."
            )

    def _tell(self, commands: bytes) -> None:
        """Send commands that have no dependable answer of their own."""
        if self._generation >= 2:
            self._ask(commands + _RECEIPT, _RECEIPT_REPLY)
        else:
            self._link.send(commands)
            self._link.drain()

    def _ask(self, command: bytes, expected: bytes, deadline_s: float = REPLY_S) -> str:
        must_answer = self._generation >= 2  # firmware v1 answers few commands
        reply = self._link.exchange(command, expected, deadline_s, TRIES if must_answer else 1)
        text = reply.decode("ascii", "replace")
        if "failure" in text.lower() or (must_answer and not is_answer(reply, expected)):
            asked = command.decode("ascii", "replace")
            raise BoardError(f"The board answered {asked!r} with {text[-80:]!r}. Switch it off and on.")
        return text
