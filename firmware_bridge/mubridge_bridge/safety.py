"""The one gate between a command and a motor."""

from __future__ import annotations

import contextlib
import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator

from mubridge_bridge.errors import PartlyDriven
from mubridge_bridge.hand import Hand, openable
from mubridge_bridge.motion import TICK_S, Motion
from mubridge_bridge.rig import Rig

LEASE_S = 0.25  # permission lapses unless renewed: two and a half hops
LOOK_EARLY_S = 0.0495  # so the thread wakes just after a hop, when the processor is awake anyway
RETRY_S = 1.0  # how long outputs stay off after an actuator error
RESTOP_S = 0.1  # the pause before a failed stop is tried again, since a dead device can be slow to fail
BUTTON_S = 0.05  # how often an open button is looked at
SETTLE_S = 0.3  # an opening stays powered this long after its last step, for the servos to get there
_DUE = 0.9  # the share of an interval after which a timer that wakes early still counts

EMERGENCY = "emergency stop"
EXPIRED = "permission expired"
LOCKED = "locked"
OPENED = "opened without EEG"


class SafetyLayer:
    """Moves a hand only while permission is fresh, or to open it for a person; and only within the rig's limits.

    Outputs stay off until the first permitted command. Every method may be called from any thread.

    Parameters
    ----------
    rig : Rig
        The limits, the grips and the safe state.
    hand : Hand
        The outputs, which belong to this layer from now on.
    on_safe : callable, optional
        Gets the reason whenever the safe state is entered or its reason changes. It runs outside the lock and
        after the outputs have stopped, so a slow log cannot delay a stop.
    clock : callable
        Gives seconds.
    watchdog : bool
        Start a thread that steps each motion and lets permission lapse, so that a caller that stalls cannot leave
        the hand moving. Without it the caller runs `tick`, as a simulation on its own clock does.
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
        """Why commands are refused, or None while they are permitted."""
        self.latched = False
        self.locked = False
        self.opening = False
        self.openings = 0
        self.stops = 0
        """How often permission has been lost, so that a caller can notice a lapse that it did not cause."""
        self._hand = openable(hand)
        self._motion = Motion(rig, self._hand.known_positions)
        self.positions = self._motion.positions
        self._on_safe = on_safe
        self._clock = clock
        self._held: str | None = None  # the command whose `hold` action is under way
        self._hidden_error: str | None = None
        self._opening_error: Exception | None = None
        self._closed = False
        self._unstopped = False
        self._stop_was_down = False
        self._expires = -math.inf
        self._beaten_at = -math.inf
        self._retry_at = -math.inf
        self._restop_at = -math.inf
        self._settled_at = -math.inf
        self._notices: deque[str] = deque()
        self._lock = threading.Lock()
        self._asleep = threading.Lock()  # released to wake the thread; an Event costs several times the CPU
        self._thread = threading.Thread(target=self._watch, name="safety", daemon=True) if watchdog else None
        if self._thread:
            self._thread.start()

    @property
    def grip(self) -> str | None:
        """The last grip that was asked for, or that the hand was found in."""
        return self._motion.grip

    def permit(self) -> bool:
        """Grant or renew permission for `LEASE_S`. Returns whether motion is now permitted."""
        with self._lock:  # `_guarded` spelt out: this runs every hop, and a generator would double its cost
            now = self._catch_up()
            by_a_person = self.latched or self.locked or self.opening or self._closed
            by_an_error = self._unstopped or now < self._retry_at
            if not (by_a_person or by_an_error):
                self._expires = now + LEASE_S
                if self.reason is not None:
                    self._resume(now)
        if self._notices:
            self._deliver()
        return self.reason is None

    def withdraw(self, reason: str) -> None:
        """Enter the safe state now. An opening that a person asked for goes on."""
        with self._guarded():
            self._go_safe(reason)

    def command(self, name: str) -> bool:
        """Start the motion that the rig gives this command. Returns whether it was allowed."""
        action = self.rig.commands.get(name)
        with self._guarded() as now:
            if action is not None and self.reason is None:
                self._held = name if action.mode == "hold" else None
                self._take(self._motion.choose(action), now)
        return action is not None and self.reason is None

    def end_command(self, name: str) -> None:
        """Say that a command has ended. This moves the hand only for a ``hold`` action that no fault has cut."""
        with self._guarded() as now:
            if self._held == name and self.reason is None:
                self._held = None
                action = self.rig.commands[name]
                self._take(action.otherwise or action.grip, now)

    def open(self) -> bool:
        """Open every joint at its speed limit: in any fault, while locked, and during an emergency stop.

        Only a person may ask for this, and only a new emergency stop cuts it short. Returns whether every output
        took the first step.
        """
        with self._guarded() as now:
            self._begin_opening(now)
        return self.opening and self._opening_error is None

    def lock(self) -> None:
        """Keep the grip and refuse commands until `unlock`. No fault lets go of it, whatever the safe state."""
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
        """Enter the safe state and stay there until `reset`. With ``release``, switch every output off as well."""
        with self._guarded():
            self._halt(EMERGENCY)
            if release:
                self._hand.release()

    def reset(self) -> bool:
        """Clear an emergency stop, unless its button is down or the hand is opening. Motion then needs a `permit`."""
        with self._guarded():
            if self.latched and not self.opening and not self._hand.stop_pressed():
                self.latched = False
                self._go_safe(f"{EMERGENCY} cleared")
        return not self.latched

    def tick(self) -> float | None:
        """Do what is due. Returns the seconds until more is, or None if nothing can be."""
        with self._guarded() as now:
            if self.opening:
                self._open_further(now)
            if self.opening:
                return max(self._motion.stepped_at + TICK_S - now, 0.0)
            if self.reason is None:
                return max(self._keep_going(now) - now, 0.0)
        if self._hand.has_open_button and not self._closed:
            return BUTTON_S
        return RESTOP_S if self._unstopped else None

    def close(self, reason: str = "shutdown") -> None:
        """Enter the safe state for good and give the devices back."""
        if self._closed:
            return
        with self._guarded():
            self._closed = True
            self._halt(reason)
            if self._unstopped:
                self._stop_outputs()
        self._rouse()
        if self._thread:
            self._thread.join(timeout=1.0)
        self._hand.close()

    def __enter__(self) -> SafetyLayer:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    # What happens on every call

    @contextlib.contextmanager
    def _guarded(self) -> Iterator[float]:
        """Hold the lock, catch up first, and turn any failure into the safe state."""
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
            if self.reason is None and now >= self._expires:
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
        was_down = self._stop_was_down
        self._stop_was_down = self._hand.stop_pressed()
        if self._stop_was_down and not (was_down and self.latched):
            self._halt(EMERGENCY)

    # Moving on commands

    def _resume(self, now: float) -> None:
        try:
            self._hand.beat()  # an actuator that is still faulty fails here, before anything is permitted
        except Exception as error:
            self._fail(error, now)
        else:
            self.reason = None
            self._rouse()

    def _take(self, grip: str, now: float) -> None:
        self._motion.take(grip)
        self._step(now)
        self._rouse()

    def _step(self, now: float) -> None:
        step = self._motion.next_step(now)
        self._hand.drive(step)
        self.positions.update(step)

    def _keep_going(self, now: float) -> float:
        """Step a motion and feed a remote watchdog. Returns when to come back."""
        due = self._expires
        if self._motion.moving:
            if now - self._motion.stepped_at >= _DUE * TICK_S:
                self._step(now)
            due = min(due, self._motion.stepped_at + TICK_S)
        if self._hand.beat_s is not None:
            if now - self._beaten_at >= _DUE * self._hand.beat_s:
                self._hand.beat()
                self._beaten_at = now
            due = min(due, self._beaten_at + self._hand.beat_s)
        return due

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
        self._rouse()

    def _open_further(self, now: float) -> None:
        if now >= self._settled_at and (not self._motion.moving or self._opening_error):
            self._end_opening()
            self._stop_outputs()
            if self._opening_error:
                raise self._opening_error
        elif now - self._motion.stepped_at >= _DUE * TICK_S:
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
        if any(position != self.positions[name] for name, position in step.items()):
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
        """End any motion, and a lock's grip."""
        powered = self.reason is None or self.opening or self.locked
        self._refuse_commands(reason)
        if self.opening:
            self._end_opening()
        if powered:
            self._stop_outputs()

    def _stop_outputs(self) -> None:
        self._unstopped = True  # until the write has gone through, every call and the thread try again
        carrying = self.locked and not (self.latched or self._closed)
        if carrying or self.rig.safe_state == "hold":
            self._hand.hold()
        else:
            self._hand.release()
        self._unstopped = False

    def _fail(self, error: Exception, now: float) -> None:
        self._retry_at = now + RETRY_S
        reason = f"actuator error: {error}"
        hidden = self.latched or self.locked  # which then stays the reason, but this must be seen
        if hidden and reason != self._hidden_error:
            self._notices.append(reason)
        self._hidden_error = reason if hidden else None
        self._refuse_commands(reason)
        if threading.current_thread() is not self._thread:
            self._rouse()
        if self.opening:
            return
        try:
            self._stop_outputs()
        except Exception:
            with contextlib.suppress(Exception):
                self._hand.release()
                self._unstopped = False
        self._restop_at = self._clock() + RESTOP_S

    def _refuse_commands(self, reason: str) -> None:
        """Drop every commanded target too, so that the return of permission does not resume a motion."""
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

    # The thread, and telling the caller

    def _deliver(self) -> None:
        if threading.current_thread() is self._thread:  # which must never wait for a log
            threading.Thread(target=self._notify, daemon=True).start()
        else:
            self._notify()

    def _notify(self) -> None:
        while self._notices:
            with contextlib.suppress(IndexError):  # the other thread may have taken it
                reason = self._notices.popleft()
                if self._on_safe:
                    self._on_safe(reason)

    def _rouse(self) -> None:
        with contextlib.suppress(RuntimeError):  # already roused
            self._asleep.release()

    def _watch(self) -> None:
        while not self._closed:
            wait_s = self._quiet_s() or self.tick()
            self._asleep.acquire(timeout=-1 if wait_s is None else wait_s)

    def _quiet_s(self) -> float | None:
        """A still hand with a live lease needs nothing but another look, after this long."""
        left_s = self._expires - self._clock()
        if self._motion.moving or self._hand.beat_s is not None or self.reason is not None or left_s <= 0:
            return None
        return left_s - LOOK_EARLY_S if left_s > 2 * LOOK_EARLY_S else left_s
