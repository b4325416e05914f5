"""The Cyton's 33-byte packet: finding packets in a byte stream, and converting their samples.

Byte 0 is 0xA0, byte 1 a counter, then 8 big-endian 24-bit samples, 6 auxiliary bytes and a footer 0xC0-0xCF.
There is no checksum and no escaping, so a header counts only when its neighbours agree.
"""

from __future__ import annotations

import numpy as np

from mubridge_edge.board.specs import MAX_BURST

PACKET_BYTES = 33
HEADER = b"\xa0"
_FOOTERS = bytes(range(0xC0, 0xD0))
_MAX_BLOCK = 1024
_COUNTERS = bytes(range(256)) * (_MAX_BLOCK // 256 + 1)
_NEARBY = MAX_BURST + 1  # packets; in step, a counter jump is believed if the packet after it is at most this far on


class PacketFinder:
    """Cuts a byte stream into runs of packets whose counters are consecutive."""

    def __init__(self) -> None:
        self.skipped_bytes = 0
        self.pending = b""
        self._expected: int | None = None  # the next counter, while in step

    def feed(self, data: bytes) -> list[bytes]:
        """Take any number of bytes; return the runs that they complete."""
        buffer, at, runs = self.pending + data, 0, []
        while len(buffer) - at >= PACKET_BYTES:
            count = self._run_length(buffer, at)
            if count:
                runs.append(buffer[at : at + count * PACKET_BYTES])
                at += count * PACKET_BYTES
                self._expected = (runs[-1][1 - PACKET_BYTES] + 1) & 0xFF
                continue
            if buffer[at] == HEADER[0] and buffer[at + PACKET_BYTES - 1] in _FOOTERS:
                if len(buffer) - at < PACKET_BYTES + 2:
                    break  # the next packet decides
                step = (buffer[at + PACKET_BYTES + 1] - buffer[at + 1]) & 0xFF
                if buffer[at + PACKET_BYTES] == HEADER[0] and 1 <= step <= (1 if self._expected is None else _NEARBY):
                    self._expected = buffer[at + 1]
                    continue
            found = buffer.find(HEADER, at + 1)
            found = len(buffer) if found < 0 else found
            self.skipped_bytes += found - at
            at, self._expected = found, None
        self.pending = buffer[at:]
        return runs

    def take_whole(self, data: bytes) -> bool:
        """Take ``data`` if it is nothing but the packets that come next. Otherwise nothing changes."""
        if self.pending or self._run_length(data, 0) * PACKET_BYTES != len(data):
            return False
        self._expected = (data[1 - PACKET_BYTES] + 1) & 0xFF
        return True

    def _run_length(self, buffer: bytes, at: int) -> int:
        """How many packets from ``at`` continue the count. A clean block costs three strided slices."""
        if self._expected is None:
            return 0
        count = min((len(buffer) - at) // PACKET_BYTES, _MAX_BLOCK)
        end = at + count * PACKET_BYTES
        counters, wanted = buffer[at + 1 : end : PACKET_BYTES], _COUNTERS[self._expected : self._expected + count]
        bad_headers = len(buffer[at:end:PACKET_BYTES].lstrip(HEADER))
        bad_footers = len(buffer[at + PACKET_BYTES - 1 : end : PACKET_BYTES].lstrip(_FOOTERS))
        framed = count - max(bad_headers, bad_footers)
        if counters == wanted:
            return framed
        return min(framed, next(i for i in range(count) if counters[i] != wanted[i]))


def decode(packets: bytes, daisy: bool = False) -> np.ndarray:
    """Counts as int32 ``[channels, samples]`` from whole packets.

    With a Daisy the packets must start on an even counter: that one holds channels 9-16, the next 1-8.
    """
    count = len(packets) // PACKET_BYTES // (2 if daisy else 1)
    if count == 0:
        return np.empty((16 if daisy else 8, 0), np.int32)
    # Each sample is read as four bytes; the arithmetic shift drops the extra one and keeps the sign.
    if daisy:
        pairs = np.ndarray((2, 8, count), ">i4", packets, PACKET_BYTES + 2, (-PACKET_BYTES, 3, 2 * PACKET_BYTES))
        return np.right_shift(pairs, 8, order="C").reshape(16, count)
    return np.right_shift(np.ndarray((8, count), ">i4", packets, 2, (3, PACKET_BYTES)), 8, order="C")


def encode(counts: np.ndarray, first_counter: int = 0, footer: int = 0xC0) -> bytes:
    """Packets for counts ``[8 or 16, samples]``: the inverse of `decode`."""
    rows = counts.T if len(counts) == 8 else counts.T.reshape(-1, 2, 8)[:, ::-1].reshape(-1, 8)
    packets = np.zeros((len(rows), PACKET_BYTES), np.uint8)
    packets[:, 0], packets[:, -1] = HEADER[0], footer
    packets[:, 1] = (first_counter + np.arange(len(rows))) & 0xFF
    packets[:, 2:26] = np.ascontiguousarray(rows, ">i4").view(np.uint8).reshape(-1, 8, 4)[:, :, 1:].reshape(-1, 24)
    return packets.tobytes()
