"""Grading the radio link by how often it would stop the hand."""

from __future__ import annotations

import random
from collections.abc import Sequence

from mubridge_edge.board.driver import SILENCE_S, Cyton
from mubridge_edge.board.hops import Hop
from mubridge_edge.board.losses import LossWatch
from mubridge_edge.setup.findings import FAIL, WARN, Finding, graded

STOPS_PER_MINUTE = (0.3, 6.0)  # warn, fail. Each costs about 2 s
MAX_PAUSES = 2  # one or two may be this computer's doing
_ESTIMATE_MINUTES = 30
_STOP_S = 1.0  # heavy loss within this long of the last is the same stop

_RADIO_FIX = (
    "Bring the dongle closer on an extension lead, away from USB 3 ports and Wi-Fi, and check the battery. "
    "If that does not help, choose another radio channel in the OpenBCI GUI."
)
_PAUSE_FIX = "Set the dongle's latency timer to 1 ms, plug it in without a hub, and close busy programs."


def check_link(board: Cyton, hops: Sequence[Hop]) -> Finding:
    """Judge the ``hops`` that a board has just sent. It must have stopped streaming."""
    share = board.hops.lost / (board.hops.lost + board.hops.received)
    stops = stops_per_minute(hops, board.board.hop_s)
    breaks = sum(hop.broken for hop in hops)
    detail = f"{share:.1%} lost"
    if board.silences:
        detail += f", but {board.silences} pauses of over {SILENCE_S:g} s, each of which stops the hand"
    elif breaks:
        detail += f", with {breaks} gaps too long to fill, each of which stops the hand"
    else:
        detail += f", which would stop the hand about {stops:.1f} times a minute"
    channel = board.radio_channel()
    if channel is not None:
        detail += f"; radio channel {channel}"
    finding = graded("packets", stops, STOPS_PER_MINUTE, detail, _RADIO_FIX)
    interruptions = max(board.silences, breaks)
    if not interruptions or finding.status == FAIL:
        return finding
    # A pause that lost nothing was on this side of the radio.
    return Finding(
        "packets", FAIL if interruptions > MAX_PAUSES else WARN, detail, _RADIO_FIX if breaks else _PAUSE_FIX
    )


def stops_per_minute(hops: Sequence[Hop], hop_s: float) -> float:
    """An estimate from a few seconds: the guard's own rule, on half an hour of these hops in random order."""
    if not any(hop.lost for hop in hops):
        return 0.0
    watch = LossWatch()
    stops = 0
    stopped_until = 0
    for number, hop in enumerate(random.Random(0).choices(hops, k=round(60 * _ESTIMATE_MINUTES / hop_s))):
        if watch.is_heavy(hop) and number >= stopped_until:
            stops += 1
            stopped_until = number + round(_STOP_S / hop_s)
    return stops / _ESTIMATE_MINUTES
