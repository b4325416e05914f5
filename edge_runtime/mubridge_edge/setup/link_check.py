"""Grading the radio link by how often it would stop the hand."""

from __future__ import annotations

import random
from collections.abc import Sequence

from mubridge_edge.board.driver import SILENCE_S, Cyton
from mubridge_edge.board.hops import Hop
from mubridge_edge.board.losses import LossWatch
from mubridge_edge.setup.findings import FAIL, WARN, Finding, Limits, graded

STOPS_PER_MINUTE = Limits(0.3, 6.0)  # each stop costs about 2 s
MAX_PAUSES = 2  # one or two may be this computer's doing
_ESTIMATE_MINUTES = 30
_STOP_S = 1.0  # heavy loss within this long of the last is the same stop

_RADIO_FIX = (
    "Bring the dongle closer on an extension lead, away from USB 3 ports and Wi-Fi, "
    "and check the battery. "
    "If that does not help, choose another radio channel in the OpenBCI GUI."
)
_PAUSE_FIX = "Set the dongle's latency timer to 1 ms, plug it in without a hub, and close busy programs."


def check_link(board: Cyton, hops: Sequence[Hop]) -> Finding:
    """Judge the radio link by the signal that has just come over it.

    Parameters
    ----------
    board : Cyton
        It must have stopped streaming, since it is asked for its radio channel.
    hops : sequence of Hop
        All of its latest stream.

    Returns
    -------
    Finding
        The share of packets lost, and how often the hand would stop.
    """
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
    status = FAIL if interruptions > MAX_PAUSES else WARN
    # A pause that lost nothing was on this side of the radio.
    fix = _RADIO_FIX if breaks else _PAUSE_FIX
    return Finding("packets", status, detail, fix)


def stops_per_minute(hops: Sequence[Hop], hop_s: float) -> float:
    """Estimate from a few seconds of signal how often lost packets would stop the hand.

    It applies the rule of a live run to half an hour of these hops, drawn at random.

    Parameters
    ----------
    hops : sequence of Hop
        As a board sent them.
    hop_s : float
        The length of each.

    Returns
    -------
    float
        Stops a minute; the same for the same hops.
    """
    if not any(hop.lost for hop in hops):
        return 0.0
    drawn = random.Random(0).choices(hops, k=round(60 * _ESTIMATE_MINUTES / hop_s))
    stop_hops = round(_STOP_S / hop_s)
    watch = LossWatch()
    stops = 0
    stopped_until = 0
    for number, hop in enumerate(drawn):
        is_heavy = watch.is_heavy(hop)
        if is_heavy and number >= stopped_until:
            stops += 1
            stopped_until = number + stop_hops
    return stops / _ESTIMATE_MINUTES
