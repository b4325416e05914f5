"""What the control loop logs, and its words to a person: events, warnings and advice."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from mubridge_bridge import SafetyLayer
from mubridge_bridge.safety import EMERGENCY, LOCKED
from mubridge_edge.control.controller import Controller
from mubridge_edge.control.decider import Decider, Decision
from mubridge_edge.control.mains import reaches_decoder
from mubridge_edge.control.panel.log import EventLog
from mubridge_edge.control.panel.status_line import StatusLine
from mubridge_edge.control.reasons import way_out

ADVICE_S = 60.0  # the same advice is not given again sooner


class Reporter:
    """Puts a loop's events into words, and remembers what it has said so as not to repeat it.

    Nothing here can move or stop the hand.

    Parameters
    ----------
    log : EventLog
        Gets every decision and event.
    status : StatusLine
        Gets what a person should see.
    clock : callable
        Gives seconds, by which repeated advice is spaced.

    Attributes
    ----------
    warning : str or None
        The wearer check's present warning, as last reported.
    """

    def __init__(self, log: EventLog, status: StatusLine, clock: Callable[[], float]) -> None:
        self.warning: str | None = None
        self._log = log
        self._status = status
        self._clock = clock
        self._advised_at: dict[str, float] = {}
        self._reported_gains: np.ndarray | None = None
        self._warned_of_mains = False

    def start(self, classes: Sequence[str], emulated: bool | None) -> None:
        """Log the start of a run.

        Parameters
        ----------
        classes : sequence of str
            The model's classes, in the order of the probabilities that will be logged.
        emulated : bool or None
            Whether the board is an emulator; None if no board has answered yet.
        """
        self._log.event("start", classes=classes, emulated=emulated)

    def decision(self, decision: Decision) -> None:
        """Log one hop's probabilities.

        Parameters
        ----------
        decision : Decision
            Sound or not.
        """
        self._log.decision(decision.probabilities, decision.sound)

    def ready(self, decider: Decider) -> None:
        """Say that the hand may move, and warn once if mains hum can mislead it.

        Parameters
        ----------
        decider : Decider
            It knows the hum and the model.
        """
        self._log.event("ready")
        self._status.say("ready")
        if not self._warned_of_mains:
            self._warn_of_mains(decider)

    def command(self, name: str, grip: str | None) -> None:
        """Report a command that the safety layer took.

        Parameters
        ----------
        name : str
            The class that fired.
        grip : str or None
            The grip that it led to.
        """
        self._log.event("command", name=name)
        self._status.say(f"command: {name} ({grip})")

    def safe(self, reason: str) -> None:
        """Say why the hand is held still, and how to go on. Any thread may call it.

        Parameters
        ----------
        reason : str
            As the safety layer gives it.
        """
        self._log.event("safe", reason=reason)
        self._status.say(f"safe: {reason}")
        self._advise(reason)

    def order(self, order: str, source: str, refusal: str | None) -> None:
        """Report what a person told the hand. Any thread may call it.

        Parameters
        ----------
        order : str
            Such as ``open``.
        source : str
            Where it came from, such as ``key`` or ``socket``.
        refusal : str or None
            Why it was not carried out, if it was not.
        """
        self._log.event("order", name=order, source=source, refused=refusal)
        refused = f", refused: {refusal}" if refusal else ""
        self._status.say(f"order: {order}{refused}")

    def wearer_changes(self, decider: Decider) -> None:
        """Report the wearer check's warning and the matched gains, if they have changed.

        Parameters
        ----------
        decider : Decider
            After its latest hop.
        """
        wearer = decider.wearer
        if wearer and wearer.warning != self.warning:
            self._report_warning(wearer.warning, wearer.fault)
        gains = decider.matcher.gains if decider.matcher else None
        if gains is not None and gains is not self._reported_gains:
            self._report_gains(decider.model.metadata.channels, gains)

    def draw(self, safety: SafetyLayer, controller: Controller, lost: int) -> None:
        """Redraw the terminal's bottom line.

        Parameters
        ----------
        safety : SafetyLayer
            Gives the positions, the grip and any reason to hold still.
        controller : Controller
            Gives the evidence.
        lost : int
            Packets lost so far.
        """
        positions = dict(safety.positions)  # a copy, since the safety layer's thread changes them
        self._status.draw(safety.reason, controller.classes, controller.evidence, positions, lost, safety.grip)

    def _warn_of_mains(self, decider: Decider) -> None:
        filtered = decider.model.metadata.rejects_mains
        if decider.mains is None or not reaches_decoder(filtered, decider.model.board):
            return
        self._warned_of_mains = True
        retrain = "" if filtered else ", and train it again or export it with --reject-mains"
        self._status.say(
            f"warning: {decider.mains.uv.max():.0f} uV of mains hum can reach this model's decoder "
            f"and give wrong commands. Improve the electrodes' contact{retrain}."
        )

    def _report_warning(self, warning: str | None, fault: str | None) -> None:
        self.warning = warning
        self._log.event("warning", reason=warning)
        if warning and warning != fault:  # a fault is announced as the reason to hold still
            self._status.say(f"warning: {warning}")
            self._advise(warning)

    def _report_gains(self, channels: Sequence[str], gains: np.ndarray) -> None:
        if self._reported_gains is None:
            self._status.say("The electrodes' gains are not the calibration's, and are being matched to it.")
        self._reported_gains = gains
        self._log.event("matched", gains=dict(zip(channels, gains.round(3).tolist(), strict=True)))

    def _advise(self, reason: str) -> None:
        """Say how to go on; for what can end by itself, only now and then."""
        advice = way_out(reason)
        if advice is None:
            return
        now = self._clock()
        needs_a_person = reason in (EMERGENCY, LOCKED)
        said_lately = now - self._advised_at.get(advice, -math.inf) < ADVICE_S
        if needs_a_person or not said_lately:
            self._advised_at[advice] = now
            self._status.say(f"  to go on: {advice}")
