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
from mubridge_edge.errors import BoardError

SILENCE_S = 0.25
STALE_S = 0.25  # signal older than this is not what the wearer wants now
RESET_DEADLINE_S = 2.0  # for each try; a slower banner still counts during the next
CHANNEL_OFF = b"12345678qwertyui"
CHANNEL_ON = b"!@#$%^&*QWERTYUI"
CHANNEL_NAMES = b"12345678QWERTYUI"
_WAKE_EARLY_S = 0.0015  # covers the timer's slack and a board clock that runs fast
_BANNER = rb"ADS1299.*\$\$\$"
_RECEIPT = b"D"  # changes nothing and is always answered, so it vouches for silent commands in the same write
_RECEIPT_REPLY = rb"\d{6}.{0,16}\$\$\$"
_RADIO_QUERY = b"\xf0\x00"


class Stale(Exception):
    """A backlog was thrown away."""


class Cyton:
    """A board that has been reset to gain 24 and identified. Use it as a context manager.

    ``expect`` refuses any other board. ``ignore_daisy`` switches a fitted Daisy off for this connection.
    """

    def __init__(self, port: Port, expect: Board | None = None, ignore_daisy: bool = False) -> None:
        self.port = port
        self.decode_s = 0.0
        """Time spent decoding since the caller last zeroed it."""
        self.read_at = 0.0
        """When the latest bytes were read."""
        self.silences = 0
        """How often `read_hop` has given up since `start`."""
        self._origin: float | None = None
        self._link = CommandLink(port)
        self._streaming = False
        self._testing: set[int] = set()  # the channels whose test current may be on
        try:
            self._link.send(b"s")  # opening the port does not reset the board: it may still be streaming
            self._link.drain()
            self.banner = self._reset()
            self.board = DAISY if "On Daisy" in self.banner else CYTON
            version = re.search(r"Firmware: v(\d+)(\S*)", self.banner)
            self.firmware = f"v{version[1]}{version[2]}" if version else "v1"
            self._generation = int(version[1]) if version else 1
            self._link.bytewise = self._generation < 2
            emulated = re.search(r"Emulated at speed ([\d.]+)", self.banner)
            self.emulated = emulated is not None
            self.speed = float(emulated[1]) if emulated else 1.0
            self._configure(expect, ignore_daisy)
        except BaseException:
            port.close()
            raise
        self._powered = self.board.n_channels
        self.hops = HopAssembler(self.board, self.board.hop)

    def start(self, n_channels: int | None = None, hop: int | None = None) -> None:
        """Power down the channels past ``n_channels``, which would float and disturb the bias, and stream."""
        if self._streaming:
            self.stop()
        used = n_channels or self.board.n_channels
        switches = CHANNEL_ON[self._powered : used] + CHANNEL_OFF[used : self.board.n_channels]
        if switches:
            self._tell(switches)
        self._powered = used
        self.hops = HopAssembler(self.board, hop or self.board.hop)
        self._origin = None
        self.silences = 0
        self._streaming = True
        first = self._link.exchange(b"b", HEADER)  # no reply has this byte, and every packet does
        if HEADER not in first:
            raise BoardError(
                f"The board on {self.port.name} does not start its stream. "
                "Check its battery, and bring it near the dongle."
            )
        self.read_at = self.port.now()
        self._feed(first, self.read_at)

    def stop(self) -> None:
        """Stop streaming and wait for the last packets."""
        self._tell(b"s")
        self._streaming = False

    def read_hop(self, keep_backlog: bool = False) -> Hop | None:
        """The next hop, or None after `SILENCE_S` without a packet.

        Raises `Stale` after dropping a backlog, unless ``keep_backlog``, which a recorder wants.
        """
        hops, port = self.hops, self.port
        if hops.ready and (keep_backlog or port.now() - self.read_at <= STALE_S):
            return hops.ready.popleft()
        period_s = 1 / (PACKET_RATE_HZ * self.speed)
        deadline = port.now() + SILENCE_S
        slept = False
        if self._origin is not None:
            # Sleep through the hop rather than wake for each packet. `_origin` is the earliest start that
            # fits the arrivals so far, so the hop's last byte cannot come before we are back.
            early_s = self._origin + (hops.elapsed + hops.packets_missing) * period_s - _WAKE_EARLY_S - port.now()
            if slept := early_s > 0:
                port.sleep(min(early_s, hops.packets_missing * period_s))
        reads = 0
        while True:
            unwatched_s = port.now() - self.read_at
            data = port.read(0.0 if slept else max(deadline - port.now(), 0.0))
            slept = False
            if len(data) >= READ_BYTES:
                data += self._rest_of_backlog()
            now = self.read_at = port.now()
            reads += 1
            wanted = hops.packets_missing * PACKET_BYTES
            if reads == 1 and data and 0 < wanted - len(data) <= 4 * PACKET_BYTES:
                # The usual case: awake just before the last packet, which a serial line delivers in pieces.
                # Parsing once, with all of them, halves the work.
                until = now + 5 * period_s
                while len(data) < wanted and now < until and (piece := port.read(until - now)):
                    data, now, reads = data + piece, port.now(), reads + 1
                now = self.read_at = port.now()
            late = unwatched_s > STALE_S + self.board.hop_s or len(data) > self._backlog_bytes()
            if late and not keep_backlog and (data or hops.ready):
                self._drop_backlog()
            received = hops.received
            self._feed(data, now)
            self.decode_s += port.now() - now
            if hops.received > received:
                deadline = now + SILENCE_S
                start = now - hops.elapsed * period_s
                self._origin = start if self._origin is None or not hops.elapsed else min(self._origin, start)
            if hops.ready:
                if self._origin is not None:
                    # Complete at the first look, we may have overslept. Otherwise creep later, for a slow clock.
                    self._origin += -0.002 if reads == 1 else 0.0002 * (reads - 1)
                if hops.ready[0].broken:
                    self._origin = None
                return hops.ready.popleft()
            if now >= deadline:
                self._origin, self.silences = None, self.silences + 1
                return None

    def ask(self, command: bytes, deadline_s: float = REPLY_S) -> str:
        """Send a command while not streaming and return its reply. Without one, it is sent again."""
        return self._ask(command, ANY_REPLY, deadline_s)

    def radio_channel(self) -> int | None:
        """The channel that the dongle and the board share, or None if their firmware is too old to say."""
        if self._generation < 2:
            return None
        found = re.search(rb"Channel number: ?(\d+)", self._link.exchange(_RADIO_QUERY, ANY_REPLY, tries=1))
        return int(found[1]) if found else None

    def set_impedance_test(self, channel: int, on: bool) -> None:
        """Switch the 6 nA test current of a channel, counted from 0. It flows in the N input, where electrodes go.

        `close` switches off any that is left on.
        """
        self._testing.add(channel)  # before the command, which may arrive although its answer does not
        self._ask(b"z%c0%dZ" % (CHANNEL_NAMES[channel], on), rb"Lead off.*\$\$\$")
        if not on:
            self._testing.remove(channel)

    @contextlib.contextmanager
    def impedance_test(self, channel: int) -> Iterator[None]:
        """The test current of one channel, for as long as the block lasts."""
        try:
            self.set_impedance_test(channel, True)
            yield
        finally:
            self._end_impedance_tests()

    def close(self) -> None:
        """Stop the stream and any test current. Raises `BoardError` only if a test current may still flow."""
        try:
            self._end_impedance_tests()
            with contextlib.suppress(BoardError):
                self._link.send(b"s")
        finally:
            self.port.close()

    def __enter__(self) -> Cyton:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _backlog_bytes(self) -> float:
        return (STALE_S + self.board.hop_s) * self.speed * PACKET_RATE_HZ * PACKET_BYTES

    def _rest_of_backlog(self) -> bytes:
        """Judged by the clock, the first piece of a backlog alone would look as if the rest had been lost."""
        pieces = [self.port.read(0.002)]
        while len(pieces[-1]) >= 8 * PACKET_BYTES * self.speed and len(pieces) < 256:
            pieces.append(self.port.read(0.002))
        return b"".join(pieces)

    def _drop_backlog(self) -> None:
        self._rest_of_backlog()
        self.hops.discard()
        self._origin, self.read_at = None, self.port.now()
        raise Stale

    def _feed(self, data: bytes, now: float) -> None:
        # A sped-up emulator waits for its reader, so there only the counter can show a loss.
        self.hops.feed(data, now * self.speed if self.speed <= 1 else 0.0)

    def _end_impedance_tests(self) -> None:
        try:
            if self._testing and self._streaming:
                self.stop()  # a streaming board does not confirm
            for channel in sorted(self._testing):
                self.set_impedance_test(channel, False)
        except BoardError as error:
            raise BoardError(
                "The board stopped answering during the impedance test, so its test current may still be on. "
                "Switch the board off and on."
            ) from error

    def _reset(self) -> str:
        name = self.port.name
        reply = self._link.exchange(b"v", _BANNER, RESET_DEADLINE_S).decode("ascii", "replace")
        if "failure" in reply.lower():  # the dongle's own answer, which also ends in $$$
            raise BoardError(
                f"The dongle on {name} works but the board does not answer it. "
                "Switch the board to PC, and check its battery, its distance and its radio channel."
            )
        if not reply:
            raise BoardError(f"Nothing answers on {name}. Check --port, and that the dongle's switch is on GPIO6.")
        if "ADS1299" not in reply or "$$$" not in reply:
            raise BoardError(f"The device on {name} is not a Cyton: it answered {reply[:40]!r}. Check --port.")
        if any(found.upper() != "3E" for found in re.findall(r"ADS1299 Device ID: 0x(\w+)", reply)):
            raise BoardError(f"A converter of the board on {name} does not respond. Check the battery and the Daisy.")
        return reply

    def _configure(self, expect: Board | None, ignore_daisy: bool) -> None:
        """Undo what an earlier program may have left and a reset keeps: the rate, the mode and the time stamps."""
        if self._generation >= 3:
            if f" {PACKET_RATE_HZ}Hz" not in self._ask(b"~~", rb"Hz\$\$\$"):
                # Left to `b`, the change of rate would undo the channels' settings and bring a Daisy back.
                self._ask(b"~6", rb"Hz\$\$\$")
                self._reset()  # it also ends the impedance test's tone, which only a reset sets up
            self._ask(b"/0", rb"default\$\$\$")
        if self._generation >= 2:
            self._tell(b">")
        if ignore_daisy and self.board is DAISY:
            self._tell(b"c")
            self.board = CYTON
        if expect is not None and expect != self.board:
            fix = "Pass --ignore-daisy to use it as a Cyton" if self.board is DAISY else "Fit the Daisy"
            raise BoardError(
                f"The board does not match: {self.port.name} has a {self.board.title} and the model is for a "
                f"{expect.title}. {fix}, or train a model for this board."
            )

    def _tell(self, commands: bytes) -> None:
        """Send commands that have no dependable answer of their own."""
        if self._generation >= 2:
            self._ask(commands + _RECEIPT, _RECEIPT_REPLY)
        else:
            self._link.send(commands)
            self._link.drain()

    def _ask(self, command: bytes, expected: bytes, deadline_s: float = REPLY_S) -> str:
        answers = self._generation >= 2  # firmware v1 answers few commands
        reply = self._link.exchange(command, expected, deadline_s, TRIES if answers else 1)
        text = reply.decode("ascii", "replace")
        if "failure" in text.lower() or (answers and not is_answer(reply, expected)):
            raise BoardError(
                f"The board answered {command.decode('ascii', 'replace')!r} with {text[-80:]!r}. Switch it off and on."
            )
        return text
