"""The ways of splitting one person's data into what is fitted on and what is scored."""

from __future__ import annotations

import enum
from dataclasses import dataclass

from mubridge_edge.errors import InputError

NO_LEAK = "none"
MAY_LEAK = "may leak"
LEAKS = "leaks"


class Unit(enum.Enum):
    """What a protocol never splits."""

    RUN = "run"
    SESSION = "session"
    TRIAL = "trial"
    WINDOW = "window"


@dataclass(frozen=True)
class Protocol:
    """One way of splitting.

    Parameters
    ----------
    name : str
        For ``--protocol``.
    unit : Unit
        What it deals out.
    summary : str
        How it splits, as a sentence.
    leak : {"none", "may leak", "leaks"}
        Whether what is scored can help the fit.
    cause : str
        How it can, as a sentence.
    leak_free : str, optional
        The name of the nearest protocol that does not leak.
    shuffles : bool
        Whether trials or windows are dealt at random, rather than in the order of recording.
    repeats : int
        How often all the trials are dealt.
    searches_once : bool
        Whether the channels are chosen on all the trials, before they are dealt.
    """

    name: str
    unit: Unit
    summary: str
    leak: str = NO_LEAK
    cause: str = ""
    leak_free: str | None = None
    shuffles: bool = False
    repeats: int = 1
    searches_once: bool = False

    @property
    def plays_runs(self) -> bool:
        """Whether it holds out unbroken signal, which a model file can be played through."""
        return self.unit in (Unit.RUN, Unit.SESSION)

    @property
    def warning(self) -> str:
        """What a reader of its scores must know; empty if it does not leak."""
        if self.leak == NO_LEAK:
            return ""
        return f"The protocol {self.name} {self.leak.upper()}: {self.cause} The protocol {self.leak_free} does not."


_DRIFT = (
    "each test trial has its neighbours in time among the training trials, so the fit has seen the slow changes "
    "of the signal that a later run would bring unseen."
)

DEFAULT_PROTOCOL = "runs"
PROTOCOLS = {
    protocol.name: protocol
    for protocol in (
        Protocol("runs", Unit.RUN, "Each run is held out in turn; selection, fit and threshold see only the others."),
        Protocol("sessions", Unit.SESSION, "The training session is fitted on, and the evaluation session is scored."),
        Protocol("competition", Unit.SESSION, "The trials whose classes the competition withheld are scored."),
        Protocol("blocks", Unit.TRIAL, "Each of 10 blocks of consecutive trials is held out in turn."),
        Protocol(
            "10-fold",
            Unit.TRIAL,
            "The trials are shuffled into 10 folds, and each is held out in turn.",
            MAY_LEAK,
            _DRIFT,
            leak_free="blocks",
            shuffles=True,
        ),
        Protocol(
            "10x10-fold",
            Unit.TRIAL,
            "Ten times over, the trials are shuffled into 10 folds, and each is held out in turn.",
            MAY_LEAK,
            _DRIFT,
            leak_free="blocks",
            shuffles=True,
            repeats=10,
        ),
        Protocol(
            "search-then-10-fold",
            Unit.TRIAL,
            "The channels are chosen on all the trials, which are then shuffled into 10 folds to hold out in turn.",
            LEAKS,
            f"a channel search has seen the classes of the test trials. Also, {_DRIFT}",
            leak_free="blocks",
            shuffles=True,
            searches_once=True,
        ),
        Protocol(
            "shuffled-windows",
            Unit.WINDOW,
            "Overlapping windows are shuffled: 80% are fitted on, 10% guide a channel search, and 10% are scored.",
            LEAKS,
            "a test window shares most of its samples with training windows, so even noise can be classified.",
            leak_free="ordered-windows",
            shuffles=True,
        ),
        Protocol(
            "ordered-windows",
            Unit.WINDOW,
            "The windows of the first 80% of the trials are fitted on, those of the next 10% guide a channel search, "
            "and those of the last 10% are scored.",
        ),
    )
}
"""Every protocol, by its name."""


def find_protocol(name: str) -> Protocol:
    """Look a protocol up.

    Parameters
    ----------
    name : str
        One of `PROTOCOLS`.

    Returns
    -------
    Protocol

    Raises
    ------
    InputError
        If there is none of that name.
    """
    if name not in PROTOCOLS:
        raise InputError(f"--protocol must be one of {', '.join(PROTOCOLS)}; got {name!r}.")
    return PROTOCOLS[name]
