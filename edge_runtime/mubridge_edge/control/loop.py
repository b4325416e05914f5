"""The control loop: board, decider, safety layer, and the way back from every fault.

The board delivers its samples in hops of about 0.1 s. For each hop the decider checks the signal
and runs the model, the controller may turn the probabilities into a command, and the safety layer
moves the hand. Whatever goes wrong on the way holds the hand still until a full window of good
signal has come.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable

from mubridge_bridge import Hand, Rig, SafetyLayer
from mubridge_edge.board.driver import Cyton, Stale
from mubridge_edge.board.hops import Hop
from mubridge_edge.board.port import Port
from mubridge_edge.board.specs import NO_BOARD
from mubridge_edge.control.budgets import Budgets
from mubridge_edge.control.decider import Decider
from mubridge_edge.control.hook import Hook
from mubridge_edge.control.model import Model
from mubridge_edge.control.panel.log import EventLog
from mubridge_edge.control.panel.status_line import StatusLine
from mubridge_edge.control.reasons import STRANGER, WAITING
from mubridge_edge.control.reporter import Reporter
from mubridge_edge.errors import BoardError, ModelError

RECONNECT_AFTER_S = 2.0  # a board that was switched off and on is silent until it is started again
RETRY_S = 0.5  # between attempts to reach a board that has gone


def check_runnable(model: Model, rig: Rig) -> None:
    """Refuse a model and a rig that cannot run together, without touching any hardware.

    Parameters
    ----------
    model : Model
        It must be for a real board.
    rig : Rig
        It must have an action for each of the model's commands.

    Raises
    ------
    ModelError
        If no board has enough channels for the model.
    RigError
        If the rig does not fit the model's commands.
    """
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
        Opens the dongle and returns its `Port`, at the start and after each loss.
    rig : Rig
        The hand's limits and grips.
    hand : Hand
        Its outputs, which belong to the loop from now on.
    log : EventLog, optional
        Gets every decision and event.
    status : StatusLine, optional
        Gets what a person should see.
    ignore_daisy : bool, default False
        Use a Cyton+Daisy as a Cyton.
    check_wearer : bool, default True
        Compare the signal with the wearer's calibration, as `Decider` describes.
    clock : callable, default time.monotonic
        Gives seconds. A replay on simulated time passes its own.
    sleep : callable, default time.sleep
        Waits for a number of seconds on that clock.
    watchdog : bool, default True
        Give the safety layer its own thread. A replay passes False, and calls `SafetyLayer.tick`.
    hook : Hook, optional
        Watches the work, as the profiler does.

    Attributes
    ----------
    decider : Decider
        Turns each hop into probabilities, and holds the controller.
    budgets : Budgets
        The threshold of each move, if the rig has budgets of false activations.
    safety : SafetyLayer
        The only way to the hand. A person's orders go straight to it.
    board : Cyton or None
        None while there is no connection.
    decisions, commands : int
        How many hops were handled, and how many commands the safety layer took.
    lost_before : int
        Packets lost over the connections that have ended.
    each_turn : list of callable
        Called after every hop, silence or failed reconnection, so never while the loop is stalled.
    before_hop : callable or None
        Called when a hop has arrived and before it can move anything.
    prepare : callable or None
        Gets each hop and whether it was free of faults, and keeps the hand still for as long as it
        returns a reason. `Recentring` is one.

    Raises
    ------
    ModelError, RigError
        As `check_runnable` does.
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
        hook: Hook | None = None,
    ) -> None:
        check_runnable(model, rig)
        self._hook = hook or Hook()
        self.decider = Decider(model, check_wearer, self._hook)
        self.budgets = Budgets(model.metadata, rig)
        self.board: Cyton | None = None
        self.decisions = 0
        self.commands = 0
        self.lost_before = 0
        self.each_turn: list[Callable[[], None]] = []
        self.before_hop: Callable[[], None] | None = None
        self.prepare: Callable[[Hop, bool], str | None] | None = None
        self._open_port = open_port
        self._ignore_daisy = ignore_daisy
        self._clock = clock
        self._sleep = sleep
        self._status = status or StatusLine(None)
        self._report = Reporter(log or EventLog(None), self._status, clock)
        self._stops_waited = 0  # the safety layer's count of stops when the last wait was under way
        self._heard_at = 0.0
        self.safety = SafetyLayer(rig, hand, self._report.safe, clock, watchdog)
        self._hook.loop_made()

    @property
    def lost(self) -> int:
        """Packets lost over all connections."""
        return self.lost_before + (self.board.hops.lost if self.board else 0)

    @property
    def warning(self) -> str | None:
        """What the wearer check doubts, without holding the hand for it."""
        return self._report.warning

    def connect(self) -> Cyton:
        """Open the board and start its stream.

        Returns
        -------
        Cyton
            The new `board`.

        Raises
        ------
        BoardError
            If it does not answer, or is not the board that the model is for.
        """
        model = self.decider.model
        self.board = Cyton(self._open_port(), model.board, self._ignore_daisy)
        self.board.start(len(model.metadata.channels), model.metadata.hop)
        self._heard_at = self._clock()
        return self.board

    def run(self, duration_s: float | None = None, wait: bool = False) -> None:
        """Handle hops as they come, and reconnect whenever the board is lost.

        Parameters
        ----------
        duration_s : float, optional
            How long to run. By default, until interrupted.
        wait : bool, default False
            Keep trying the first connection too. The hand can be opened meanwhile.

        Raises
        ------
        BoardError
            If the first connection fails, and ``wait`` is False.
        """
        if self.board is None and not wait:
            self.connect()
        emulated = self.board.emulated if self.board else None
        self._report.start(self.decider.controller.classes, emulated)
        self.safety.withdraw(WAITING)
        end = self._clock() + (math.inf if duration_s is None else duration_s)
        self._hook.run_started(self.board)
        try:
            while self._clock() < end:
                self._turn()
        finally:
            self._hook.run_ended()

    def handle(self, hop: Hop) -> None:
        """Do everything between a whole hop and the actuators.

        Parameters
        ----------
        hop : Hop
            The next samples of the stream.
        """
        if self.safety.opening:  # only a window that follows an opening may close the hand again
            self.decider.interrupt(restart=False)
        decision = self.decider.decide(hop)
        was_held = self.safety.reason is not None
        reason = self._reason_to_hold(hop, decision.fault)
        command = None
        if reason:
            self.safety.withdraw(reason)
        if reason or not decision.sound:
            self._stops_waited = self.safety.stops
        elif self._may_move():
            command = self._act(decision.probabilities)

        # Reports come last, since a disk can be slow.
        self.decisions += 1
        self._report.decision(decision)
        if was_held and self.safety.reason is None:
            self._report.ready(self.decider)
        if command is not None:
            self.commands += 1
            self._report.command(command, self.safety.grip)
        self._report.wearer_changes(self.decider)
        self._hook.hop_handled(self.board)

    def report_order(self, order: str, source: str, refusal: str | None) -> None:
        """Log and show what a person told the hand. Any thread may call it.

        Parameters
        ----------
        order : str
            Such as ``open``.
        source : str
            Where it came from, such as ``key`` or ``socket``.
        refusal : str or None
            Why it was not carried out, if it was not.
        """
        self._report.order(order, source, refusal)

    def close(self, reason: str = "shutdown") -> None:
        """Stop the hand first, then the board.

        Parameters
        ----------
        reason : str, default "shutdown"
            For the log and the terminal.
        """
        try:
            self.safety.close(reason)
        finally:
            self._disconnect()

    def __enter__(self) -> ControlLoop:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    # From the board to a hop

    def _turn(self) -> None:
        """Handle one hop, or one failure to get it."""
        try:
            self._read_and_handle(self.board or self.connect())
        except Stale:
            self._interrupt("stale backlog")
        except BoardError as error:
            self._interrupt(f"no board: {error}")
            self._disconnect()
            self._sleep(RETRY_S)
        for callback in self.each_turn:
            callback()
        if self._status.live:
            self._report.draw(self.safety, self.decider.controller, self.lost)

    def _read_and_handle(self, board: Cyton) -> None:
        hop = board.read_hop()
        if hop is None:
            self._interrupt("silence from the board")
            if self._clock() - self._heard_at > RECONNECT_AFTER_S:
                self._disconnect()
            return
        self._heard_at = board.read_at
        if self.before_hop:
            self.before_hop()
        self.handle(hop)

    def _interrupt(self, reason: str) -> None:
        self.safety.withdraw(reason)
        self.decider.interrupt()

    def _disconnect(self) -> None:
        self.lost_before = self.lost
        if self.board is not None:
            self.board.close()
        self.board = None

    # From a decision to the hand

    def _reason_to_hold(self, hop: Hop, fault: str | None) -> str | None:
        if self.prepare is None:
            return fault
        usable = fault in (None, STRANGER)  # an unfamiliar signal is what a recentring is for
        pending = self.prepare(hop, usable)
        if usable and pending:
            return pending
        return fault

    def _may_move(self) -> bool:
        """Renew permission for a sound hop.

        After a stop that the decider did not cause, such as a lapse, an actuator error or a reset,
        the hand waits for a new window too.
        """
        if not self._hook.run_stage("actuator", self.safety.permit):
            self.decider.controller.interrupt()
            return False
        if self.safety.stops == self._stops_waited:
            return True
        self.safety.withdraw(WAITING)
        self.decider.interrupt(restart=False)
        return False

    def _act(self, probabilities: list[float]) -> str | None:
        """Feed the controller. Returns the command that fired, if the safety layer took it."""
        controller = self.decider.controller
        self.budgets.apply(controller, self.safety)
        lasting = controller.active
        command = self._hook.run_stage("controller", controller.update, probabilities)
        if command is not None:
            taken = self._hook.run_stage("actuator", self.safety.command, command)
            return command if taken else None
        if lasting is not None and controller.active is None:
            self.safety.end_command(lasting)
        return None
