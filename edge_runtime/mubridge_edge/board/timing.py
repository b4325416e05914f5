"""Predicting when a hop is due, so that the driver wakes once a hop instead of once a packet."""

from __future__ import annotations

from mubridge_edge.board.hops import HopAssembler
from mubridge_edge.board.port import Port

_WAKE_EARLY_S = 0.0015  # covers the slack of the system's timer and a board clock that runs fast
_STEP_EARLIER_S = 0.002  # half a packet period: a large step, since oversleeping delays a decision
_STEP_LATER_S = 0.0002  # for each extra read: a small step, since waking early costs only CPU


class HopTimer:
    """Learns from the arrival of packets when the next hop will be whole.

    The board sends at an even pace, so one moment, the start of the stream, dates every packet. A
    packet can be read late but never early, so the timer keeps the earliest start that fits the
    arrivals. It also nudges that start after each hop, to follow a board whose clock is a little
    fast or slow.

    Parameters
    ----------
    period_s : float
        The nominal time from one packet to the next.

    Attributes
    ----------
    period_s : float
        As given.
    """

    def __init__(self, period_s: float) -> None:
        self.period_s = period_s
        self._start: float | None = None  # on the port's clock; None until a packet dates it

    def sleep_until_due(self, port: Port, hops: HopAssembler) -> bool:
        """Sleep until just before the next hop's last packet, if its time is known.

        Parameters
        ----------
        port : Port
            Whose clock to sleep on.
        hops : HopAssembler
            Says how far the stream has come.

        Returns
        -------
        bool
            Whether it slept.
        """
        if self._start is None:
            return False
        missing = hops.packets_missing
        due = self._start + (hops.elapsed + missing) * self.period_s
        wait_s = due - _WAKE_EARLY_S - port.now()
        if wait_s <= 0:
            return False
        # However wrong the prediction, never sleep longer than the missing packets take.
        port.sleep(min(wait_s, missing * self.period_s))
        return True

    def note_packets(self, now: float, elapsed: int) -> None:
        """Take the arrival of packets into account.

        Parameters
        ----------
        now : float
            When they were read, in seconds on the port's clock.
        elapsed : int
            `HopAssembler.elapsed`, with them. At 0 the stream has begun anew.
        """
        start = now - elapsed * self.period_s
        if self._start is None or elapsed == 0 or start < self._start:
            self._start = start

    def note_hop(self, reads: int, broken: bool) -> None:
        """Correct the prediction by how the wait for a hop went.

        Parameters
        ----------
        reads : int
            How many reads the hop took. With one, it was already whole and the sleep may have been
            too long. With more, the sleep was too short.
        broken : bool
            Whether the hop followed a break, across which no prediction holds.
        """
        if broken or self._start is None:
            self._start = None
        elif reads == 1:
            self._start -= _STEP_EARLIER_S
        else:
            self._start += _STEP_LATER_S * (reads - 1)

    def forget(self) -> None:
        """Predict nothing until packets arrive again."""
        self._start = None
