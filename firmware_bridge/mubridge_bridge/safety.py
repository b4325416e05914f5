"""The one gate between a command and a motor.

To review what can move a motor, read this file and `motion`, which keeps each step within the
rig's travel and speed. Only two calls here start or continue a motion:

- ``drive``, in ``_step``. It is reached only while ``reason`` is None, and only ``_resume`` makes
  it None, when `SafetyLayer.permit` finds nothing against it.
- ``open_to``, in ``_step_open``. It is reached only while ``opening``, and only
  ``_begin_opening`` sets that, for `SafetyLayer.open` or the open button.

Every change of state happens under one lock, after ``_catch_up`` has applied the buttons and the
lease. An exception from the hand ends in ``_fail``.
"""

from __future__ import annotations

import contextlib
import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator

from mubridge_bridge.errors import PartlyDriven
from mubridge_bridge.hand import Hand, SimulatedHand, openable
from mubridge_bridge.motion import TICK_S, Motion
from mubridge_bridge.rig import Rig
from mubridge_bridge.watchdog import Watchdog

LEASE_S = 0.25  # how long permission lasts: two and a half hops, the 0.1 s between decisions
LOOK_EARLY_S = 0.0495  # so the thread wakes just after a hop, when the processor is awake anyway
RETRY_S = 1.0  # how long commands are refused after an actuator error
RESTOP_S = 0.1  # the pause before a failed stop is tried again: a dead device can be slow to fail
BUTTON_S = 0.05  # how often an open button is looked at
SETTLE_S = 0.3  # an opening stays powered this long after its last step, for the servos to arrive
_DUE = 0.9  # the share of an interval after which a timer that wakes early still counts

# Values of `SafetyLayer.reason`
EMERGENCY = "emergency stop"
EXPIRED = "permission expired"
LOCKED = "locked"
OPENED = "opened without EEG"


class SafetyLayer:
    """Moves a hand within the rig's limits, and only with permission or to open it for a person.

    Outputs stay off until the first permitted command or opening. Whenever permission ends, the hand
    is put in the rig's safe state: it holds where it is, or its outputs are released. Every method
    may be called from any thread. Leaving a ``with`` block calls `close`.

    Parameters
    ----------
    rig : Rig
        The limits, the grips and the safe state.
    hand : Hand
        The outputs, which belong to this layer from now on.
    on_safe : callable, optional
        Gets the reason whenever the safe state is entered or its reason changes. It runs outside
        the lock and after the outputs have stopped, so a slow log cannot delay a stop.
    clock : callable, default time.monotonic
        Gives seconds.
    watchdog : bool, default True
        Start a thread that steps each motion and lets permission lapse, so that a caller that
        stalls cannot leave the hand moving. Without it the caller runs `tick`, as a simulation on
        its own clock does.

    Attributes
    ----------
    reason : str or None
        Why commands are refused, or None while they are permitted.
    positions : dict of str to float
        Where each joint is taken to be, from 0 (open) to 1 (closed).
    latched, locked, opening : bool
        Whether an emergency stop, a `lock`, or an opening for a person is in force.
    openings : int
        How many openings have begun.
    stops : int
        How often permission has been lost, so that a caller can notice a lapse it did not cause.
    """

    def __init__(
        self,
        rig: Rig,
        hand: Hand,
        on_safe: Callable[[str], None] | None = None,
        clock: Callable[[], float] = time.monotonic,
        watchdog: bool = True,
    ) -> None:
        self.rig = rig
        self.reason: str | None = "starting"
        self.latched = False
        self.locked = False
        self.opening = False
        self.openings = 0
        self.stops = 0
        self._hand = openable(hand)
        self._motion = Motion(rig, self._hand.known_positions)
        self.positions = self._motion.positions

        self._closed = False
        self._unstopped = False  # the outputs should be stopped, and no stop has gone through
        self._stop_was_down = False  # the stop button, at the last look
        self._held: str | None = None  # the command whose `hold` action is under way
        self._hidden_error: str | None = None  # the last error reported behind a lock or a stop
        self._opening_error: Exception | None = None  # from the latest step of an opening

        self._clock = clock
        self._expires_at = -math.inf  # permission lapses
        self._beaten_at = -math.inf  # the last regular heartbeat was sent
        self._retry_at = -math.inf  # permission may return after an actuator error
        self._restop_at = -math.inf  # a failed stop is tried again
        self._settled_at = -math.inf  # an opening may end

        self._on_safe = on_safe
        self._notices: deque[str] = deque()  # reasons that `on_safe` has yet to get
        self._lock = threading.Lock()
        self._watchdog = Watchdog()
        if watchdog:
            self._watchdog.start(self._watch, finished=lambda: self._closed)

    @property
    def grip(self) -> str | None:
        """The last grip that was asked for, or that the hand was found in."""
        return self._motion.grip

    def next_grip(self, name: str) -> str:
        """Say where a command would take the hand now. Nothing moves.

        Parameters
        ----------
        name : str
            A key of the rig's ``commands``.

        Returns
        -------
        str
            A grip's name.
        """
        return self._motion.choose(self.rig.commands[name])

    def permit(self) -> bool:
        """Grant or renew permission for `LEASE_S`.

        Returns
        -------
        bool
            Whether motion is permitted. If not, ``reason`` says why.
        """
        # `_guarded` spelt out: this runs every hop, and a generator would double its cost.
        with self._lock:
            now = self._catch_up()
            barred_by_person = self.latched or self.locked or self.opening or self._closed
            barred_by_error = self._unstopped or now < self._retry_at
            if not (barred_by_person or barred_by_error):
                self._expires_at = now + LEASE_S
                if self.reason is not None:
                    self._resume(now)
        if self._notices:
            self._deliver()
        return self.reason is None

    def withdraw(self, reason: str) -> None:
        """Enter the safe state now. An opening that a person asked for goes on.

        Parameters
        ----------
        reason : str
            What is wrong, in words for the wearer.
        """
        with self._guarded():
            self._go_safe(reason)

    def command(self, name: str) -> bool:
        """Start the motion that the rig gives a command.

        Parameters
        ----------
        name : str
            A key of the rig's ``commands``. Any other name moves nothing.

        Returns
        -------
        bool
            Whether the rig has the command and it was allowed.
        """
        action = self.rig.commands.get(name)
        with self._guarded() as now:
            if action is not None and self.reason is None:
                self._held = name if action.mode == "hold" else None
                self._take(self._motion.choose(action), now)
        return action is not None and self.reason is None

    def end_command(self, name: str) -> None:
        """Say that a command has ended. This moves only a ``hold`` action that no fault has cut.

        Parameters
        ----------
        name : str
            As it was given to `command`.
        """
        with self._guarded() as now:
            if self._held == name and self.reason is None:
                self._held = None
                action = self.rig.commands[name]
                self._take(action.otherwise or action.grip, now)

    def open(self) -> bool:
        """Open every joint at its speed limit, even in a fault, a lock or an emergency stop.

        Only a person may ask for this. Only a new emergency stop, or `close`, cuts it short.

        Returns
        -------
        bool
            Whether every output took the first step.
        """
        with self._guarded() as now:
            self._begin_opening(now)
        return self.opening and self._opening_error is None

    def lock(self) -> None:
        """Keep the grip through any signal fault, and refuse commands until `unlock`."""
        with self._guarded():
            self.locked = True
            self._go_safe(LOCKED)

    def unlock(self) -> None:
        """End a lock, and enter the safe state. Motion then needs a new `permit`."""
        with self._guarded():
            if self.locked:
                self.locked = False
                self._go_safe("unlocked")
                if not self.opening:
                    self._stop_outputs()

    def emergency_stop(self, release: bool = False) -> None:
        """Enter the safe state and stay there until `reset`.

        Parameters
        ----------
        release : bool, default False
            Also switch every output off, whatever the safe state.
        """
        with self._guarded():
            self._halt(EMERGENCY)
            if release:
                self._hand.release()

    def reset(self) -> bool:
        """Clear an emergency stop. Motion then needs a new `permit`.

        Returns
        -------
        bool
            False if the stop stays, as it does while its button is down, while the hand is opening,
            and after `close`.
        """
        with self._guarded():
            clearable = self.latched and not (self.opening or self._closed)
            if clearable and not self._hand.stop_pressed():
                self.latched = False
                self._go_safe(f"{EMERGENCY} cleared")
        return not self.latched

    def tick(self) -> float | None:
        """Do what is due: a look at the buttons and the lease, a step, a heartbeat.

        Returns
        -------
        float or None
            The seconds until more is due, or None if nothing can be before another call.
        """
        with self._guarded() as now:
            if self.opening:
                self._open_further(now)
            if self.opening:  # still, after that step
                return max(self._motion.stepped_at + TICK_S - now, 0.0)
            if self.reason is None:
                due_at = self._keep_going(now)
                return max(due_at - now, 0.0)
        if self._hand.has_open_button and not self._closed:
            return BUTTON_S
        return RESTOP_S if self._unstopped else None

    def close(self, reason: str = "shutdown") -> None:
        """Enter the safe state for good and give the devices back.

        Parameters
        ----------
        reason : str, default "shutdown"
            What ``on_safe`` is told.
        """
        if self._closed:
            return
        with self._guarded():
            self._closed = True
            self._halt(reason)
            if self._unstopped:
                self._stop_outputs()
        self._watchdog.join()
        with self._lock:  # a late call from another thread must not reach devices that were given back
            hand = self._hand
            self._hand = openable(SimulatedHand(keep=1))
        hand.close()

    def __enter__(self) -> SafetyLayer:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    # What happens on every call

    @contextlib.contextmanager
    def _guarded(self) -> Iterator[float]:
        """Hold the lock, catch up first, and turn any failure into the safe state. Yields the time."""
        with self._lock:
            now = self._catch_up()
            try:
                yield now
            except Exception as error:
                self._fail(error, now)
        if self._notices:
            self._deliver()

    def _catch_up(self) -> float:
        """Apply the buttons and the lease, and retry a failed stop. Returns the time."""
        now = self._clock()
        try:
            if not self._closed:
                self._look_at_stop_button()
            lapsed = self.reason is None and now >= self._expires_at
            if lapsed:
                self._go_safe(EXPIRED)
            if self._unstopped and now >= self._restop_at:
                self._stop_outputs()
        except Exception as error:
            self._fail(error, now)
        try:  # on its own, since it must work in any fault
            if self._hand.has_open_button and not self._closed and self._hand.open_pressed():
                self._begin_opening(now)
        except Exception as error:
            self._fail(error, now)
        return now

    def _look_at_stop_button(self) -> None:
        """A press halts once, so that a person can open the hand while the button stays down."""
        was_down = self._stop_was_down
        is_down = self._hand.stop_pressed()
        self._stop_was_down = is_down
        already_obeyed = was_down and self.latched
        if is_down and not already_obeyed:
            self._halt(EMERGENCY)

    # Moving on commands

    def _resume(self, now: float) -> None:
        try:
            self._hand.beat()  # an actuator that is still faulty fails here, before any permission
        except Exception as error:
            self._fail(error, now)
        else:
            self.reason = None
            self._watchdog.wake()

    def _take(self, grip: str, now: float) -> None:
        self._motion.take(grip)
        self._step(now)
        self._watchdog.wake()

    def _step(self, now: float) -> None:
        step = self._motion.next_step(now)
        self._hand.drive(step)
        self.positions.update(step)

    def _step_is_due(self, now: float) -> bool:
        return now - self._motion.stepped_at >= _DUE * TICK_S

    def _keep_going(self, now: float) -> float:
        """Step a motion and feed a remote watchdog. Returns when to come back."""
        due_at = self._expires_at
        if self._motion.moving:
            if self._step_is_due(now):
                self._step(now)
            due_at = min(due_at, self._motion.stepped_at + TICK_S)
        if self._hand.beat_s is not None:
            beat_is_due = now - self._beaten_at >= _DUE * self._hand.beat_s
            if beat_is_due:
                self._hand.beat()
                self._beaten_at = now
            due_at = min(due_at, self._beaten_at + self._hand.beat_s)
        return due_at

    # Opening for a person

    def _begin_opening(self, now: float) -> None:
        if self._closed or self.opening:
            return
        self._refuse_commands(self.reason or OPENED)
        self._motion.take_open()
        self.opening = True
        self.openings += 1
        self._unstopped = False  # the end of the opening stops the outputs anew
        self._settled_at = now + SETTLE_S
        self._step_open(now)
        self._watchdog.wake()

    def _open_further(self, now: float) -> None:
        settled = now >= self._settled_at
        arrived = not self._motion.moving
        failing = bool(self._opening_error)
        if settled and (arrived or failing):
            self._end_opening()
            self._stop_outputs()
            if self._opening_error:
                raise self._opening_error
        elif self._step_is_due(now):
            self._step_open(now)

    def _step_open(self, now: float) -> None:
        """A joint that fails is tried again at the next step, and does not hold the others back."""
        step = self._motion.next_step(now)
        self._opening_error = None
        try:
            self._hand.open_to(step)
        except Exception as error:
            self._opening_error = error
            step = dict(error.driven) if isinstance(error, PartlyDriven) else {}
        moved = any(position != self.positions[name] for name, position in step.items())
        if moved:
            self._settled_at = now + SETTLE_S
        self.positions.update(step)

    def _end_opening(self) -> None:
        self.opening = False
        self._motion.drop()
        self._unstopped = True  # in case the next call fails
        self._hand.end_opening()

    # Stopping

    def _go_safe(self, reason: str) -> None:
        """End any motion but an opening."""
        was_permitted = self.reason is None
        self._refuse_commands(reason)
        if was_permitted:
            self._stop_outputs()

    def _halt(self, reason: str) -> None:
        """End any motion, an opening too, and let the safe state overrule a lock's grip."""
        powered = self.reason is None or self.opening or self.locked
        self._refuse_commands(reason)
        if self.opening:
            self._end_opening()
        if powered:
            self._stop_outputs()

    def _stop_outputs(self) -> None:
        self._unstopped = True  # until the write has gone through, every call and the thread retry
        lock_keeps_grip = self.locked and not (self.latched or self._closed)
        if lock_keeps_grip or self.rig.safe_state == "hold":
            self._hand.hold()
        else:
            self._hand.release()
        self._unstopped = False

    def _fail(self, error: Exception, now: float) -> None:
        """Refuse commands for `RETRY_S` and stop the outputs, unless a person is opening the hand."""
        self._retry_at = now + RETRY_S
        reason = f"actuator error: {error}"
        self._report_if_hidden(reason)
        self._refuse_commands(reason)
        if not self._watchdog.is_current_thread():
            self._watchdog.wake()  # to repeat the stop, should it fail
        if self.opening:
            return
        try:
            self._stop_outputs()
        except Exception:
            with contextlib.suppress(Exception):  # a hand that cannot hold may still switch off
                self._hand.release()
                self._unstopped = False
        self._restop_at = self._clock() + RESTOP_S

    def _refuse_commands(self, reason: str) -> None:
        """Drop every commanded target too, so that the return of permission resumes no motion."""
        if not self.opening:
            self._motion.drop()
        self._held = None
        if self.reason is None:
            self.stops += 1
        if reason == EMERGENCY:
            self.latched = True  # set before any output call, which could raise
        if self.latched:
            reason = EMERGENCY
        elif self.locked and not self._closed:
            reason = LOCKED
        if reason != self.reason:
            self._notices.append(reason)
        self.reason = reason

    # Telling the caller, and when to look again. Nothing below calls the hand but through `tick`.

    def _report_if_hidden(self, error_reason: str) -> None:
        """A stop or a lock stays the reason, but an error behind it must be seen, once."""
        hidden = self.latched or self.locked
        if hidden and error_reason != self._hidden_error:
            self._notices.append(error_reason)
        self._hidden_error = error_reason if hidden else None

    def _deliver(self) -> None:
        if self._watchdog.is_current_thread():  # which must never wait for a log
            threading.Thread(target=self._notify, daemon=True).start()
        else:
            self._notify()

    def _notify(self) -> None:
        while self._notices:
            with contextlib.suppress(IndexError):  # the other thread may have taken it
                reason = self._notices.popleft()
                if self._on_safe:
                    self._on_safe(reason)

    def _watch(self) -> float | None:
        """One turn of the watchdog's thread. Returns how long it may sleep."""
        return self._quiet_s() or self.tick()

    def _quiet_s(self) -> float | None:
        """A still hand with a live lease needs nothing but another look, after this long."""
        left_s = self._expires_at - self._clock()
        busy = self._motion.moving or self._hand.beat_s is not None
        permitted = self.reason is None and left_s > 0
        if busy or not permitted:
            return None
        if left_s > 2 * LOOK_EARLY_S:
            return left_s - LOOK_EARLY_S
        return left_s
