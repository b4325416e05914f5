"""How much packet loss is too much to decide on."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence

from mubridge_edge.board.hops import Hop

LOSS_HOPS = 5  # half a second
HOP_LOSS = 0.25  # share of one hop's packets
SUSTAINED_LOSS = 0.10  # share of the packets of `LOSS_HOPS` hops

# A healthy link loses a burst of up to 10 packets now and then, which is 40% of a hop. While the
# gaps are this few, the limits leave room for two such bursts in a hop, and three in `LOSS_HOPS`.
FEW_GAPS_IN_A_HOP = 2
FEW_GAPS = 4
BURST_HOP_LOSS = 0.85
BURST_SUSTAINED_LOSS = 0.26


def is_heavy_loss(losses: Sequence[float], gaps: Sequence[int] | None = None) -> bool:
    """Judge the last `LOSS_HOPS` hops.

    Parameters
    ----------
    losses : sequence of float
        The share of its packets that each lost, the newest last.
    gaps : sequence of int, optional
        In how many separate gaps. Where that is unknown, or 0, the loss counts as scattered.

    Returns
    -------
    bool
        Whether too much is missing from the newest hop, or from all of them together.
    """
    gaps = gaps or [0]
    hop_limit = BURST_HOP_LOSS if 0 < gaps[-1] <= FEW_GAPS_IN_A_HOP else HOP_LOSS
    sustained_limit = BURST_SUSTAINED_LOSS if 0 < sum(gaps) <= FEW_GAPS else SUSTAINED_LOSS
    return losses[-1] > hop_limit or sum(losses) > LOSS_HOPS * sustained_limit


class LossWatch:
    """Applies `is_heavy_loss` to a stream, by remembering its last `LOSS_HOPS` hops."""

    def __init__(self) -> None:
        self._losses: deque[float] = deque(maxlen=LOSS_HOPS)
        self._gaps: deque[int] = deque(maxlen=LOSS_HOPS)

    def is_heavy(self, hop: Hop) -> bool:
        """Take the next hop and judge it.

        Parameters
        ----------
        hop : Hop
            Every hop of the stream must be given, in order.

        Returns
        -------
        bool
            Whether too much is missing from it and those before.
        """
        self._losses.append(hop.lost)
        self._gaps.append(hop.gaps)
        return any(self._losses) and is_heavy_loss(self._losses, self._gaps)
