"""From runs of packets to hops of samples on an even time base, with losses accounted for."""

from __future__ import annotations

from collections import deque
from typing import NamedTuple

import numpy as np

from mubridge_edge.board.gaps import GapFiller
from mubridge_edge.board.packets import PACKET_BYTES, PacketFinder, decode
from mubridge_edge.board.specs import MAX_BURST, PACKET_RATE_HZ, Board

MAX_FILL = 50  # packets, 0.2 s; a longer gap breaks the stream instead of being filled


class Hop(NamedTuple):
    """One hop of every channel of the board."""

    counts: np.ndarray
    """int32 ``[channels, hop]``."""
    lost: float = 0.0
    """The share of its packets that never came, and were filled in."""
    broken: bool = False
    """It does not continue the previous hop."""
    gaps: int = 0
    """The number of separate gaps in which those packets were lost."""


class HopAssembler:
    """Feed it bytes and take hops from ``ready``. Samples stay bytes until a hop is whole."""

    def __init__(self, board: Board, hop: int) -> None:
        self.ready: deque[Hop] = deque()
        self.received = self.lost = self.restarts = 0
        self.elapsed = 0
        """Packet periods covered since the stream last broke, filled ones included."""
        self._finder = PacketFinder()
        self._stride = board.packets_per_sample
        self._hop_packets = hop * self._stride
        self._partial = self._tail = b""
        self._filler = GapFiller()
        self._missing: list[int] = []  # the places in the next hop of packets that never came
        self._begun = False  # whether there has been a hop
        self._expected: int | None = None
        self._broken = False
        self._heard_at: float | None = None

    @property
    def packets_missing(self) -> int:
        """How many more packets the next hop needs."""
        return self._hop_packets - len(self._partial) // PACKET_BYTES

    def feed(self, data: bytes, now: float) -> None:
        """Take bytes that were read at ``now``, in seconds of stream time."""
        usual = not self._partial and len(data) == self._hop_packets * PACKET_BYTES and data[1] == self._expected
        if usual and self._tail and now - (self._heard_at or 0.0) < 0.5 and self._finder.take_whole(data):
            self._take_hop(data, now)
            return
        runs = self._finder.feed(data)
        if not runs:
            return
        count = sum(map(len, runs)) // PACKET_BYTES
        self.received += count
        # The counter knows a loss only modulo 256; the clock says how many times it went round.
        unheard = 0.0 if self._heard_at is None else (now - self._heard_at) * PACKET_RATE_HZ - count
        self._heard_at = now
        for run in runs:
            self._take(run, unheard)
            unheard = 0.0

    def discard(self) -> None:
        """Drop everything held, as after a stall. The next hop is marked as broken."""
        self.ready.clear()
        self._finder = PacketFinder()
        self._break()

    def _take_hop(self, packets: bytes, now: float) -> None:
        """Exactly the next hop, intact. Nearly every read is this, and the general path costs twice the CPU."""
        self.received += self._hop_packets
        self.elapsed += self._hop_packets
        self._heard_at, self._expected = now, (packets[1] + self._hop_packets) & 0xFF
        self._tail = packets[-self._stride * PACKET_BYTES :]
        self._finish_hop(packets)

    def _take(self, run: bytes, unheard: float) -> None:
        counter = run[1]
        gap = 0 if self._expected is None else (counter - self._expected) & 0xFF
        gap += 256 * max(round((unheard - gap) / 256), 0)
        self._expected = (run[1 - PACKET_BYTES] + 1) & 0xFF
        if gap and not self._begun and (counter == 0 or gap > 2 * MAX_BURST):
            self._break()  # what came so far was left in the radio by the stream before
            self._broken = False
        elif counter == 0 and gap > MAX_BURST:
            self.restarts += 1
            self._break()
        elif gap:
            self.lost += gap
            if gap > MAX_FILL or len(self._tail) < self._stride * PACKET_BYTES:
                self._break()
            else:
                if counter == 0:  # this may be a restart after all, and a stream's first sample is junk
                    junk = min(self._stride, len(run) // PACKET_BYTES)
                    run, gap = run[junk * PACKET_BYTES :], gap + junk
                for _ in range(gap):
                    self._missing.append(len(self._partial) // PACKET_BYTES)
                    self._append(self._tail[:PACKET_BYTES])  # a stand-in; with a Daisy, from the same half
        if not self._tail:
            run = self._align(run)
        self._append(run)

    def _align(self, run: bytes) -> bytes:
        """Start on a whole sample, and never on the first of a stream, which the converter has not settled for."""
        skip = self._stride - run[1] if run[1] < self._stride else run[1] % self._stride
        return run[skip * PACKET_BYTES :]

    def _append(self, packets: bytes) -> None:
        self.elapsed += len(packets) // PACKET_BYTES
        self._tail = (self._tail + packets)[-self._stride * PACKET_BYTES :]
        held, size, at = self._partial + packets, self._hop_packets * PACKET_BYTES, 0
        while len(held) - at >= size:
            self._finish_hop(held[at : at + size])
            at += size
        self._partial = held[at:]

    def _finish_hop(self, packets: bytes) -> None:
        counts = decode(packets, self._stride == 2)
        if self._missing:
            self.ready.append(self._filled(counts))
        else:
            self.ready.append(Hop(counts, 0.0, self._broken))
        self._filler.history.append(counts)
        self._broken = False
        self._begun = True

    def _filled(self, counts: np.ndarray) -> Hop:
        missing = np.zeros(self._hop_packets, bool)
        missing[self._missing] = True
        gaps = sum(place - 1 not in self._missing for place in self._missing)
        self._missing = []
        # With a Daisy, the half of a sample that did arrive is replaced too: beside a filled half it would make a
        # spatial pattern that no brain gives.
        self._filler.fill(counts, np.logical_or.reduce(missing.reshape(-1, self._stride), axis=1))
        return Hop(counts, float(missing.mean()), self._broken, gaps)

    def _break(self) -> None:
        self._partial = b""
        self._tail = b""
        self._missing = []
        self._filler.history.clear()
        self._broken = True
        self.elapsed = 0
