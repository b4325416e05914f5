"""Why a hand is held still, and how to get it going again.

A reason starts with one of these texts, and may go on to name electrodes.
"""

from __future__ import annotations

from mubridge_bridge.safety import EMERGENCY, EXPIRED, LOCKED

WAITING = "waiting for a full window of good signal"
ARTEFACT = "large artefact"
JAW = f"{ARTEFACT}: chewing or a tense jaw"
CHEWING = "muscle activity: chewing or a tense jaw"
LIFTED = "lifted electrode"
NOISY = "noisy electrode"
FAR = "level far from the calibration on"
SWAPPED = "swapped leads"
NO_EEG = "no EEG: the headset is off, or its reference is"
STRANGER = "signal unlike this wearer's"

_RESEAT = "part the hair under it, add gel and press it down"
_RELAX = "relax the jaw; lock the hand before eating"
_STALLED = "it resumes by itself; if this recurs, close other programs"
# The first match counts, so a text stands before any shorter one that it starts with.
_WAYS_OUT = {
    EMERGENCY: "release the stop button, then press r or run `mubridge-edge tell reset`",
    LOCKED: "press u, or run `mubridge-edge tell unlock`",
    JAW: _RELAX,
    CHEWING: _RELAX,
    ARTEFACT: "sit still, and fix the cables so that they cannot swing",
    LIFTED: _RESEAT,
    NOISY: f"{_RESEAT}; relax any muscle near it",
    FAR: _RESEAT,
    "railed electrode": _RESEAT,
    "flat electrode": "check that its lead is on its pin, and not shorted to SRB",
    SWAPPED: "put each lead on the pin that was listed at the start",
    NO_EEG: "put the headset on, and check both ear clips",
    STRANGER: "check the cap, the ear clips and the model; if all are right, start again with --recentre",
    "heavy packet loss": "bring the dongle closer, or choose another radio channel",
    "gap in the stream": "it resumes by itself; if this recurs, bring the dongle closer",
    "silence": "check the board's switch, battery and distance",
    "no board": "it reconnects by itself once the dongle is in and the board is on",
    "stale backlog": _STALLED,
    EXPIRED: _STALLED,
    "actuator error": "check the actuator's supply and wires; it is tried again every second",
    "non-finite": "train or export the model again",
}


def way_out(reason: str) -> str | None:
    """Say what a person can do about a reason.

    Parameters
    ----------
    reason : str
        Why the hand is held, or a warning.

    Returns
    -------
    str or None
        The advice; None if there is nothing to do but wait.
    """
    if reason == f"{EMERGENCY} cleared":
        return None
    for start, advice in _WAYS_OUT.items():
        if reason.startswith(start):
            return advice
    return None
