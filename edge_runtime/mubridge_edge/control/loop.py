"""The control loop: board, decider, safety layer, and the way back from every fault."""

from __future__ import annotations

import math
import time
from collections.abc import Callable

from mubridge_bridge import Hand, Rig, SafetyLayer
from mubridge_bridge.safety import EMERGENCY, LOCKED
from mubridge_edge.board.driver import Cyton, Stale
from mubridge_edge.board.hops import Hop
from mubridge_edge.board.port import Port
from mubridge_edge.board.specs import CYTON, NO_BOARD
from mubridge_edge.control.decider import WAITING, Decider
from mubridge_edge.control.model import Model
from mubridge_edge.control.panel.log import EventLog
from mubridge_edge.control.panel.status_line import StatusLine
from mubridge_edge.control.reasons import STRANGER, way_out
from mubridge_edge.errors import BoardError, ModelError

RECONNECT_AFTER_S = 2.0  # a board that was switched off and on stays silent until it is started again
RETRY_S = 0.5
ADVICE_S = 60.0  # the same advice is not given again sooner


def check_runnable(model: Model, rig: Rig) -> None:
    if model.board is NO_BOARD:
        raise ModelError(
            f"{model.name} uses {len(model.metadata.channels)} channels and no board has more than 16. "
            "It can be evaluated, not run. Train with --keep 16 or fewer."
        )
    rig.check_commands(model.metadata.commands)


class ControlLoop:
    """Drives ``hand`` from the board behind ``open_port``. Use it as a context manager.

    Parameters
    ----------
    model : Model
        What decides.
    open_port : callable
        Opens the dongle, at the start and after each loss.
    rig : Rig
        The hand's limits and grips.
    hand : Hand
        Its outputs, which belong to the loop from now on.
    log : EventLog, optional
        Gets every decision and event.
    status : StatusLine, optional
        Gets what a person should see.
    ignore_daisy : bool
        Use a Cyton+Daisy as a Cyton.
    check_wearer : bool
        As for `Decider`.
    clock, sleep, watchdog
        For replays on simulated time, which pass ``watchdog=False`` and tick the safety layer themselves.
    """

    def __init__(
        self,
        model: Model,
        open_port: Callable[[], Port],
        rig: Rig,
        hand: Hand,
        *,
        log: EventLog | None = None,
        status: StatusLine | None = None,
        ignore_daisy: bool = False,
        check_wearer: bool = True,
        clock: Callable[[], float] = time.monotonic,
        sleep: Callable[[float], None] = time.sleep,
        watchdog: bool = True,
    ) -> None:
        check_runnable(model, rig)
        self.decider = Decider(model, check_wearer)
        self.board: Cyton | None = None
        self.decisions = 0
        self.commands = 0
        self.lost_before = 0
        self.warning: str | None = None
        """What the wearer check doubts, without holding the hand for it."""
        self.each_turn: list[Callable[[], None]] = []
        """Called after every hop, silence or failed reconnection, and so never while the loop is stalled."""
        self.before_hop: Callable[[], None] | None = None
        """Called when a hop has arrived and before it can move anything."""
        self.prepare: Callable[[Hop, bool], str | None] | None = None
        """Gets each hop and whether it was free of faults, and keeps the hand still while it returns a reason."""
        self._open_port = open_port
        self._ignore_daisy = ignore_daisy
        self._clock = clock
        self._sleep = sleep
        self._log = log or EventLog(None)
        self._status = status or StatusLine(None)
        self._stops_waited = 0
        self._advised_at: dict[str, float] = {}
        self._gains: object = None  # those last reported
        self._heard_at = 0.0
        self._warned_of_mains = False
        self.safety = SafetyLayer(rig, hand, self._report_safe, clock, watchdog)

    @property
    def lost(self) -> int:
        """Packets lost over all connections."""
        return self.lost_before + (self.board.hops.lost if self.board else 0)

    def connect(self) -> Cyton:
        """Open the board and start its stream."""
        metadata = self.decider.model.metadata
        self.board = Cyton(self._open_port(), self.decider.model.board, self._ignore_daisy)
        self.board.start(len(metadata.channels), metadata.hop)
        self._heard_at = self._clock()
        return self.board

    def run(self, duration_s: float | None = None, wait: bool = False) -> None:
        """Run for ``duration_s`` of stream, or until interrupted.

        Only the first connection may fail; with ``wait``, not even that, and the hand can be opened meanwhile.
        """
        if self.board is None and not wait:
            self.connect()
        emulated = self.board.emulated if self.board else None
        self._log.event("start", classes=self.decider.controller.classes, emulated=emulated)
        self.safety.withdraw(WAITING)
        end = self._clock() + (math.inf if duration_s is None else duration_s)
        while self._clock() < end:
            try:
                self._turn(self.board or self.connect())
            except Stale:
                self._interrupt("stale backlog")
            except BoardError as error:
                self._interrupt(f"no board: {error}")
                self._disconnect()
                self._sleep(RETRY_S)
            for callback in self.each_turn:
                callback()
            if self._status.live:
                self._draw()

    def handle(self, hop: Hop) -> None:
        """Everything between a whole hop and the actuators. The log comes last: a disk can be slow."""
        if self.safety.opening:  # only a window that follows an opening may close the hand again
            self.decider.interrupt(restart=False)
        decision = self.decider.decide(hop)
        was_safe = self.safety.reason is not None
        reason = self._reason_to_hold(hop, decision.fault)
        command = None
        if reason:
            self.safety.withdraw(reason)
        if reason or not decision.sound:
            self._stops_waited = self.safety.stops
        elif self._may_move():
            command = self._act(decision.probabilities)
        self.decisions += 1
        self._log.decision(decision.probabilities, decision.sound)
        if was_safe and self.safety.reason is None:
            self._log.event("ready")
            self._status.say("ready")
            self._warn_of_mains()
        if command is not None:
            self.commands += 1
            self._log.event("command", name=command)
            self._status.say(f"command: {command} ({self.safety.grip})")
        self._report_wearer()

    def report_order(self, order: str, source: str, refusal: str | None) -> None:
        """Note what a person told the hand. Any thread may call it."""
        self._log.event("order", name=order, source=source, refused=refusal)
        self._status.say(f"order: {order}" + (f", refused: {refusal}" if refusal else ""))

    def close(self, reason: str = "shutdown") -> None:
        """Stop the hand first, then the board."""
        try:
            self.safety.close(reason)
        finally:
            self._disconnect()

    def __enter__(self) -> ControlLoop:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _reason_to_hold(self, hop: Hop, fault: str | None) -> str | None:
        if self.prepare is None:
            return fault
        only_unfamiliar = fault in (None, STRANGER)  # which is what a recentring is for
        pending = self.prepare(hop, only_unfamiliar)
        return (pending or fault) if only_unfamiliar else fault

    def _act(self, probabilities: list[float]) -> str | None:
        """Returns the command that fired, if the safety layer took it."""
        controller = self.decider.controller
        lasting = controller.active
        command = controller.update(probabilities)
        if command is not None:
            return command if self.safety.command(command) else None
        if lasting is not None and controller.active is None:
            self.safety.end_command(lasting)
        return None

    def _may_move(self) -> bool:
        """Renew permission for a sound hop. After a stop that the decider did not cause, such as a lapse, an actuator
        error or a reset, the hand waits for a new window too."""
        if not self.safety.permit():
            self.decider.controller.interrupt()
            return False
        if self.safety.stops == self._stops_waited:
            return True
        self.safety.withdraw(WAITING)
        self.decider.interrupt(restart=False)
        return False

    def _warn_of_mains(self) -> None:
        mains = self.decider.mains
        model = self.decider.model
        # A Daisy folds the hum's harmonics into the EEG, past any filter.
        protected = model.metadata.rejects_mains and model.board is CYTON
        if mains and not protected and not self._warned_of_mains:
            self._warned_of_mains = True
            retrain = "" if model.metadata.rejects_mains else ", and train it again or export it with --reject-mains"
            self._status.say(
                f"warning: {mains.uv.max():.0f} uV of mains hum can reach this model's decoder and give wrong "
                f"commands. Improve the electrodes' contact{retrain}."
            )

    def _report_wearer(self) -> None:
        wearer = self.decider.wearer
        if wearer and wearer.warning != self.warning:
            self.warning = wearer.warning
            self._log.event("warning", reason=self.warning)
            if self.warning and self.warning != wearer.fault:
                self._status.say(f"warning: {self.warning}")
                self._advise(self.warning)
        matcher = self.decider.matcher
        if matcher and matcher.gains is not self._gains and matcher.gains is not None:
            if self._gains is None:
                self._status.say("The electrodes' gains are not the calibration's, and are being matched to it.")
            self._gains = matcher.gains
            channels = self.decider.model.metadata.channels
            self._log.event("matched", gains=dict(zip(channels, matcher.gains.round(3).tolist(), strict=True)))

    def _draw(self) -> None:
        safety = self.safety
        controller = self.decider.controller
        positions = dict(safety.positions)
        self._status.draw(safety.reason, controller.classes, controller.evidence, positions, self.lost, safety.grip)

    def _turn(self, board: Cyton) -> None:
        hop = board.read_hop()
        if hop is not None:
            self._heard_at = board.read_at
            if self.before_hop:
                self.before_hop()
            self.handle(hop)
            return
        self._interrupt("silence from the board")
        if self._clock() - self._heard_at > RECONNECT_AFTER_S:
            self._disconnect()

    def _interrupt(self, reason: str) -> None:
        self.safety.withdraw(reason)
        self.decider.interrupt()

    def _disconnect(self) -> None:
        self.lost_before = self.lost
        if self.board is not None:
            self.board.close()
        self.board = None

    def _report_safe(self, reason: str) -> None:
        self._log.event("safe", reason=reason)
        self._status.say(f"safe: {reason}")
        self._advise(reason)

    def _advise(self, reason: str) -> None:
        """Say how to go on; for what ends by itself, only now and then."""
        advice = way_out(reason)
        if advice is None:
            return
        now = self._clock()
        if reason in (EMERGENCY, LOCKED) or now - self._advised_at.get(advice, -math.inf) >= ADVICE_S:
            self._advised_at[advice] = now
            self._status.say(f"  to go on: {advice}")
