"""From runs of packets to hops of samples on an even time base, with losses accounted for."""

from __future__ import annotations

from collections import deque
from typing import NamedTuple

import numpy as np

from mubridge_edge.board.gaps import GapFiller
from mubridge_edge.board.packets import COUNTER_AT, COUNTER_RANGE, PACKET_BYTES, PacketFinder, decode, next_counter
from mubridge_edge.board.specs import MAX_BURST, PACKET_RATE_HZ, Board

MAX_FILL = 50  # packets, 0.2 s; a longer gap breaks the stream instead of being filled
_TRUST_COUNTER_S = 0.5  # half a turn of the counter; a longer pause may hide a whole turn


class Hop(NamedTuple):
    """The samples from one decision to the next, about 0.1 s, on every channel of the board.

    Parameters
    ----------
    counts : ndarray of int32, shape (channels, samples)
        In counts of the converter; `UV_PER_COUNT` gives microvolts.
    lost : float, default 0
        The share of its packets that never came, and were filled in.
    broken : bool, default False
        Whether it does not continue the previous hop.
    gaps : int, default 0
        The number of separate gaps in which those packets were lost.
    """

    counts: np.ndarray
    lost: float = 0.0
    broken: bool = False
    gaps: int = 0


class HopAssembler:
    """Turns a board's bytes into hops, filling short gaps and marking long ones as a break.

    Samples stay bytes until a hop is whole.

    Parameters
    ----------
    board : Board
        Which sends the bytes.
    hop : int
        The samples in a hop.

    Attributes
    ----------
    ready : collections.deque of Hop
        Whole hops, the oldest first, for the caller to take.
    received, lost : int
        How many packets came, and how many did not.
    restarts : int
        How often the board's counter jumped back to 0.
    elapsed : int
        Packet periods covered since the stream last broke, filled ones included.
    """

    def __init__(self, board: Board, hop: int) -> None:
        self.ready: deque[Hop] = deque()
        self.received = 0
        self.lost = 0
        self.restarts = 0
        self.elapsed = 0
        self._finder = PacketFinder()
        self._filler = GapFiller()
        self._stride = board.packets_per_sample
        self._sample_bytes = self._stride * PACKET_BYTES
        self._hop_packets = hop * self._stride
        self._hop_bytes = self._hop_packets * PACKET_BYTES
        self._partial = b""  # the packets of the next hop so far
        self._tail = b""  # the latest sample's worth of packets; empty after a break
        self._missing: list[int] = []  # the places in the next hop of packets that never came
        self._begun = False  # whether there has been a hop
        self._broken = False  # whether the next hop follows a break
        self._expected: int | None = None  # the next packet's counter
        self._heard_at: float | None = None  # when the latest packet was read

    @property
    def packets_missing(self) -> int:
        """How many more packets the next hop needs."""
        return self._hop_packets - len(self._partial) // PACKET_BYTES

    def feed(self, data: bytes, now: float) -> None:
        """Take the next bytes of the stream, and add the hops that they complete to ``ready``.

        Parameters
        ----------
        data : bytes
            Any number, cut anywhere.
        now : float
            When they were read, in seconds at the stream's own pace. It reveals a loss that is too
            long for the packets' counter. Pass a constant to go by the counter alone.
        """
        is_one_hop = not self._partial and len(data) == self._hop_bytes
        follows_on = is_one_hop and self._tail and data[COUNTER_AT] == self._expected
        pause_s = now - (self._heard_at or 0.0)
        if follows_on and pause_s < _TRUST_COUNTER_S and self._finder.take_whole(data):
            self._take_hop(data, now)
            return
        runs = self._finder.feed(data)
        if not runs:
            return
        count = sum(map(len, runs)) // PACKET_BYTES
        self.received += count
        lost_by_clock = 0.0 if self._heard_at is None else pause_s * PACKET_RATE_HZ - count
        self._heard_at = now
        for run in runs:
            self._take_run(run, lost_by_clock)
            lost_by_clock = 0.0  # the whole pause counts as before the first run

    def discard(self) -> None:
        """Drop everything held, as after a stall. The next hop is marked as broken."""
        self.ready.clear()
        self._finder = PacketFinder()
        self._break()

    def _take_hop(self, packets: bytes, now: float) -> None:
        """Take exactly the next hop, intact.

        Nearly every read is this, and the general path costs twice the CPU.
        """
        self.received += self._hop_packets
        self.elapsed += self._hop_packets
        self._heard_at = now
        self._expected = (packets[COUNTER_AT] + self._hop_packets) % COUNTER_RANGE
        self._tail = packets[-self._sample_bytes :]
        self._finish_hop(packets)

    def _take_run(self, run: bytes, lost_by_clock: float) -> None:
        """Take consecutive packets, after dealing with any gap before them."""
        gap = self._gap_before(run, lost_by_clock)
        starts_at_zero = run[COUNTER_AT] == 0
        self._expected = next_counter(run)
        if gap and not self._begun and (starts_at_zero or gap > 2 * MAX_BURST):
            self._break()  # what came so far was left in the radio by the stream before
            self._broken = False
        elif starts_at_zero and gap > MAX_BURST:
            self.restarts += 1
            self._break()
        elif gap:
            self.lost += gap
            if gap > MAX_FILL or len(self._tail) < self._sample_bytes:
                self._break()
            elif starts_at_zero:
                # This may be a restart after all, and a stream's first sample is junk.
                junk = min(self._stride, len(run) // PACKET_BYTES)
                run = run[junk * PACKET_BYTES :]
                self._append_stand_ins(gap + junk)
            else:
                self._append_stand_ins(gap)
        if not self._tail:
            run = self._align(run)
        self._append(run)

    def _gap_before(self, run: bytes, lost_by_clock: float) -> int:
        """In packets. The counter knows it modulo 256, and the clock gives the whole turns."""
        by_counter = 0 if self._expected is None else (run[COUNTER_AT] - self._expected) % COUNTER_RANGE
        turns = max(round((lost_by_clock - by_counter) / COUNTER_RANGE), 0)
        return by_counter + turns * COUNTER_RANGE

    def _align(self, run: bytes) -> bytes:
        """Cut a run to start on a whole sample."""
        counter = run[COUNTER_AT]
        is_first_sample = counter < self._stride  # of a stream: the converter has not settled
        skip = self._stride - counter if is_first_sample else counter % self._stride
        return run[skip * PACKET_BYTES :]

    def _append_stand_ins(self, count: int) -> None:
        """Keep the places of lost packets until their hop is whole and they can be filled in."""
        for _ in range(count):
            self._missing.append(len(self._partial) // PACKET_BYTES)
            self._append(self._tail[:PACKET_BYTES])  # with a Daisy, a packet of the same half

    def _append(self, packets: bytes) -> None:
        self.elapsed += len(packets) // PACKET_BYTES
        self._tail = (self._tail + packets)[-self._sample_bytes :]
        held = self._partial + packets
        at = 0
        while len(held) - at >= self._hop_bytes:
            self._finish_hop(held[at : at + self._hop_bytes])
            at += self._hop_bytes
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
        lost_packets = np.zeros(self._hop_packets, bool)
        lost_packets[self._missing] = True
        gaps = sum(place - 1 not in self._missing for place in self._missing)
        self._missing = []
        # With a Daisy, the half of a sample that did arrive is replaced too: beside a filled half
        # it would make a spatial pattern that no brain gives.
        lost_samples = np.logical_or.reduce(lost_packets.reshape(-1, self._stride), axis=1)
        self._filler.fill(counts, lost_samples)
        return Hop(counts, float(lost_packets.mean()), self._broken, gaps)

    def _break(self) -> None:
        self._partial = b""
        self._tail = b""
        self._missing = []
        self._filler.history.clear()
        self._broken = True
        self.elapsed = 0
