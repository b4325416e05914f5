"""The Cyton's 33-byte packet: finding packets in a byte stream, and converting their samples.

Byte 0 is 0xA0 and byte 1 a counter. Then come 8 big-endian 24-bit samples, 6 auxiliary bytes and a
footer from 0xC0 to 0xCF. There is no checksum and no escaping, so a header counts only when its
neighbours agree.
"""

from __future__ import annotations

import numpy as np

from mubridge_edge.board.specs import MAX_BURST

PACKET_BYTES = 33
HEADER = b"\xa0"
COUNTER_AT = 1
COUNTER_RANGE = 256  # it goes round about once a second
PACKET_CHANNELS = 8
AUX_AT = 26
FOOTER_AT = 32

_SAMPLES_AT = 2
_SAMPLE_BYTES = 3
_FOOTERS = bytes(range(0xC0, 0xD0))
_MAX_BLOCK = 1024  # packets that are checked at a time
_COUNTERS = bytes(range(COUNTER_RANGE)) * (_MAX_BLOCK // COUNTER_RANGE + 1)  # for any block
_MAX_STEP = MAX_BURST + 1  # of the counter, across the longest loss of a healthy link


class PacketFinder:
    """Cuts a byte stream into runs of packets whose counters are consecutive.

    Attributes
    ----------
    skipped_bytes : int
        How many bytes belonged to no packet.
    pending : bytes
        The end of the stream so far, which cannot be judged yet.
    """

    def __init__(self) -> None:
        self.skipped_bytes = 0
        self.pending = b""
        self._expected: int | None = None  # the next counter, while in step

    def feed(self, data: bytes) -> list[bytes]:
        """Take the next bytes of the stream.

        Parameters
        ----------
        data : bytes
            Any number, cut anywhere.

        Returns
        -------
        list of bytes
            The runs of whole packets that they complete.
        """
        buffer = self.pending + data
        at = 0
        runs = []
        while len(buffer) - at >= PACKET_BYTES:
            count = self._run_length(buffer, at)
            if count:
                run = buffer[at : at + count * PACKET_BYTES]
                runs.append(run)
                at += len(run)
                self._expected = next_counter(run)
                continue
            if buffer[at] == HEADER[0] and buffer[at + FOOTER_AT] in _FOOTERS:
                if at + PACKET_BYTES + COUNTER_AT >= len(buffer):
                    break  # the next packet's counter decides, and it has not come yet
                if self._next_packet_agrees(buffer, at):
                    self._expected = buffer[at + COUNTER_AT]
                    continue
            header_at = buffer.find(HEADER, at + 1)
            if header_at < 0:
                header_at = len(buffer)
            self.skipped_bytes += header_at - at
            at = header_at
            self._expected = None
        self.pending = buffer[at:]
        return runs

    def take_whole(self, data: bytes) -> bool:
        """Take bytes only if they are nothing but the packets that come next. Cheaper than `feed`.

        Parameters
        ----------
        data : bytes
            The next bytes of the stream; not empty.

        Returns
        -------
        bool
            Whether they were taken. If not, nothing has changed.
        """
        if self.pending or self._run_length(data, 0) * PACKET_BYTES != len(data):
            return False
        self._expected = next_counter(data)
        return True

    def _next_packet_agrees(self, buffer: bytes, at: int) -> bool:
        """Whether the packet at ``at`` is followed by a header and a counter that fits it."""
        next_at = at + PACKET_BYTES
        step = (buffer[next_at + COUNTER_AT] - buffer[at + COUNTER_AT]) % COUNTER_RANGE
        # While in step, a loss between the two is believed. Out of step it would prove too little.
        max_step = 1 if self._expected is None else _MAX_STEP
        return buffer[next_at] == HEADER[0] and 1 <= step <= max_step

    def _run_length(self, buffer: bytes, at: int) -> int:
        """How many packets from ``at`` continue the count. A clean block costs three slices."""
        if self._expected is None:
            return 0
        count = min((len(buffer) - at) // PACKET_BYTES, _MAX_BLOCK)
        end = at + count * PACKET_BYTES
        headers = buffer[at:end:PACKET_BYTES]
        counters = buffer[at + COUNTER_AT : end : PACKET_BYTES]
        footers = buffer[at + FOOTER_AT : end : PACKET_BYTES]
        # Stripping the good bytes leaves one for each packet from the first bad one on.
        framed = count - max(len(headers.lstrip(HEADER)), len(footers.lstrip(_FOOTERS)))
        wanted = _COUNTERS[self._expected : self._expected + count]
        if counters == wanted:
            return framed
        first_jump = next(i for i in range(count) if counters[i] != wanted[i])
        return min(framed, first_jump)


def next_counter(packets: bytes) -> int:
    """Give the counter of the packet that should come next.

    Parameters
    ----------
    packets : bytes
        At least one whole packet.

    Returns
    -------
    int
        From 0 to 255.
    """
    return (packets[COUNTER_AT - PACKET_BYTES] + 1) % COUNTER_RANGE


def decode(packets: bytes, daisy: bool = False) -> np.ndarray:
    """Take the samples out of packets.

    Parameters
    ----------
    packets : bytes
        Whole packets.
    daisy : bool, default False
        Whether two packets make a sample. They must then start on an even counter: that packet
        holds channels 9-16, and the next 1-8.

    Returns
    -------
    ndarray of int32, shape (8 or 16, samples)
        In counts of the converter.
    """
    stride = 2 if daisy else 1
    count = len(packets) // (stride * PACKET_BYTES)
    if count == 0:
        return np.empty((stride * PACKET_CHANNELS, 0), np.int32)
    # Each sample is viewed as four bytes. The shift drops the extra one and keeps the sign.
    if daisy:
        # Start in a pair's second packet and step back to its first, to put the channels in order.
        strides = (-PACKET_BYTES, _SAMPLE_BYTES, 2 * PACKET_BYTES)
        offset = PACKET_BYTES + _SAMPLES_AT
        halves = np.ndarray((2, PACKET_CHANNELS, count), ">i4", packets, offset, strides)
        return np.right_shift(halves, 8, order="C").reshape(2 * PACKET_CHANNELS, count)
    words = np.ndarray((PACKET_CHANNELS, count), ">i4", packets, _SAMPLES_AT, (_SAMPLE_BYTES, PACKET_BYTES))
    return np.right_shift(words, 8, order="C")


def encode(counts: np.ndarray, first_counter: int = 0, footer: int = 0xC0) -> bytes:
    """Put samples into packets: the inverse of `decode`.

    Parameters
    ----------
    counts : ndarray of int, shape (8 or 16, samples)
        In counts of the converter.
    first_counter : int, default 0
        Of the first packet.
    footer : int, default 0xC0
        The last byte of each packet.

    Returns
    -------
    bytes
        Whole packets, whose auxiliary bytes are zero.
    """
    rows = counts.T  # one for each packet
    if len(counts) != PACKET_CHANNELS:
        daisy_half_first = rows.reshape(-1, 2, PACKET_CHANNELS)[:, ::-1]
        rows = daisy_half_first.reshape(-1, PACKET_CHANNELS)
    words = np.ascontiguousarray(rows, ">i4").view(np.uint8).reshape(-1, PACKET_CHANNELS, 4)
    packets = np.zeros((len(rows), PACKET_BYTES), np.uint8)
    packets[:, 0] = HEADER[0]
    packets[:, COUNTER_AT] = (first_counter + np.arange(len(rows))) % COUNTER_RANGE
    packets[:, _SAMPLES_AT:AUX_AT] = words[:, :, 1:].reshape(-1, PACKET_CHANNELS * _SAMPLE_BYTES)
    packets[:, FOOTER_AT] = footer
    return packets.tobytes()
