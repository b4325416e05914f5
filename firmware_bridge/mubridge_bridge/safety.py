"""The one gate between a command and a motor."""

from __future__ import annotations

import contextlib
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator

from mubridge_bridge.hand import Hand
from mubridge_bridge.rig import Rig

LEASE_S = 0.25  # permission lapses unless renewed: two and a half hops
LOOK_EARLY_S = 0.0495  # so the thread wakes just after a hop, when the processor is awake anyway
TICK_S = 0.02  # one servo frame; the step of a motion
RETRY_S = 1.0  # how long outputs stay off after an actuator error
RESTOP_S = 0.1  # the pause before a failed stop is tried again, since a dead device can be slow to fail
EMERGENCY = "emergency stop"
EXPIRED = "permission expired"


class SafetyLayer:
    """Moves a hand only while permission is fresh, and only within the rig's limits.

    Outputs stay off until the first permitted command. A thread of its own steps each motion and lets
    permission lapse, so a caller that stalls cannot leave the hand moving. With ``watchdog=False`` the caller
    runs `tick` instead, as a simulation on its own clock does.

    ``on_safe`` gets the reason whenever the safe state is entered or its reason changes. It runs outside the
    lock and after the outputs have stopped, so a slow log cannot delay a stop.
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
        self.positions = {name: joint.start for name, joint in rig.joints.items()}
        self.reason: str | None = "starting"
        """Why the hand is in its safe state, or None while motion is permitted."""
        self.latched = False
        self.stops = 0
        """How often permission has been lost, so that a caller can notice a lapse that it did not cause."""
        self._hand, self._on_safe, self._clock = hand, on_safe, clock
        self._targets: dict[str, float] = {}  # only joints that have been commanded are powered
        self._grip: str | None = None
        self._held: str | None = None
        self._hidden_error: str | None = None
        self._moving = self._closed = self._unstopped = False
        self._expires = self._stepped = self._beaten = self._retry_at = self._restop_at = float("-inf")
        self._notices: deque[str] = deque()
        self._lock = threading.Lock()
        self._asleep = threading.Lock()  # released to wake the thread; an Event costs several times the CPU
        self._thread = threading.Thread(target=self._watch, name="safety", daemon=True) if watchdog else None
        if self._thread:
            self._thread.start()

    def permit(self) -> bool:
        """Grant or renew permission for `LEASE_S`. Returns whether motion is now permitted."""
        with self._lock:  # `_guarded` spelt out: this runs every hop, and a generator would double its cost
            now = self._catch_up()
            if not (self.latched or self._closed or self._unstopped or now < self._retry_at):
                self._expires = now + LEASE_S
                if self.reason is not None:
                    self._resume(now)
        if self._notices:
            self._deliver()
        return self.reason is None

    def withdraw(self, reason: str) -> None:
        """Enter the safe state now."""
        with self._guarded():
            self._go_safe(reason)

    def command(self, name: str) -> bool:
        """Start the motion that the rig gives this command. Returns whether it was allowed."""
        action = self.rig.commands.get(name)
        with self._guarded() as now:
            if action is not None and self.reason is None:
                back = action.mode == "toggle" and self._grip == action.grip
                self._held = name if action.mode == "hold" else None
                self._take(action.otherwise if back and action.otherwise else action.grip, now)
        return action is not None and self.reason is None

    def end_command(self, name: str) -> None:
        """Say that a command has ended. This moves the hand only for a ``hold`` action that no fault has cut."""
        with self._guarded() as now:
            if self._held == name and self.reason is None:
                self._held = None
                self._take(self.rig.commands[name].otherwise or self.rig.commands[name].grip, now)

    def emergency_stop(self) -> None:
        """Enter the safe state and stay there until `reset`."""
        with self._guarded():
            self._go_safe(EMERGENCY)

    def reset(self) -> bool:
        """Clear an emergency stop, unless its button is still down. Motion then needs a new `permit`."""
        with self._guarded():
            if self.latched and not self._hand.stop_pressed():
                self.latched = False
                self._go_safe("emergency stop cleared")
        return not self.latched

    def tick(self) -> float | None:
        """Do what is due. Returns the seconds until more is, or None once the hand has safely stopped."""
        with self._guarded() as now:
            if self.reason is None:
                due = self._expires
                if self._moving:
                    if now - self._stepped >= TICK_S * 0.9:
                        self._step(now)
                    due = min(due, self._stepped + TICK_S)
                if self._hand.beat_s is not None:
                    if now - self._beaten >= self._hand.beat_s * 0.9:
                        self._hand.beat()
                        self._beaten = now
                    due = min(due, self._beaten + self._hand.beat_s)
                return max(due - now, 0.0)
        return RESTOP_S if self._unstopped else None

    def close(self, reason: str = "shutdown") -> None:
        """Enter the safe state for good and give the devices back."""
        if self._closed:
            return
        with self._guarded():
            self._closed = True
            self._go_safe(reason)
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

    @contextlib.contextmanager
    def _guarded(self) -> Iterator[float]:
        """Hold the lock, catch up first, and turn any failure into outputs off."""
        with self._lock:
            now = self._catch_up()
            try:
                yield now
            except Exception as error:
                self._fail(error, now)
        if self._notices:
            self._deliver()

    def _catch_up(self) -> float:
        """Apply the stop button and the lease, and retry a failed stop. Returns the time."""
        now = self._clock()
        try:
            if not self._closed and self._hand.stop_pressed():
                self._go_safe(EMERGENCY)
            if self.reason is None and now >= self._expires:
                self._go_safe(EXPIRED)
            if self._unstopped and now >= self._restop_at:
                self._stop_outputs()
        except Exception as error:
            self._fail(error, now)
        return now

    def _resume(self, now: float) -> None:
        try:
            self._hand.beat()  # an actuator that is still faulty fails here, before anything is permitted
        except Exception as error:
            self._fail(error, now)
        else:
            self.reason = None
            self._rouse()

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

    def _take(self, grip: str, now: float) -> None:
        self._grip = grip
        for name, position in self.rig.grips[grip].items():
            low, high = self.rig.joints[name].travel
            self._targets[name] = min(max(position, low), high)
        self._step(now)
        self._rouse()

    def _step(self, now: float) -> None:
        # A late tick does not catch up: that would be a jump.
        elapsed_s = min(now - self._stepped, 1.5 * TICK_S if self._moving else TICK_S)
        stepped = {}
        for name, target in self._targets.items():
            here, reach = self.positions[name], self.rig.joints[name].max_speed_per_s * elapsed_s
            stepped[name] = min(max(target, here - reach), here + reach)
        self._moving = any(self.positions[name] != target for name, target in self._targets.items())
        self._stepped = now
        self._hand.drive(stepped)
        self.positions.update(stepped)

    def _go_safe(self, reason: str) -> None:
        was_permitted = self.reason is None
        self._forget(reason)
        if was_permitted:
            self._stop_outputs()

    def _stop_outputs(self) -> None:
        self._unstopped = True  # until the write has gone through, every call and the thread try again
        (self._hand.hold if self.rig.safe_state == "hold" else self._hand.release)()
        self._unstopped = False

    def _fail(self, error: Exception, now: float) -> None:
        self._retry_at, reason = now + RETRY_S, f"actuator error: {error}"
        if self.latched and reason != self._hidden_error:  # the emergency stop stays the reason, but this must be seen
            self._notices.append(reason)
        self._hidden_error = reason if self.latched else None
        self._forget(reason)
        if threading.current_thread() is not self._thread:
            self._rouse()
        try:
            self._stop_outputs()
        except Exception:
            with contextlib.suppress(Exception):
                self._hand.release()
                self._unstopped = False
        self._restop_at = self._clock() + RESTOP_S

    def _forget(self, reason: str) -> None:
        """Drop every target, so that the return of permission does not resume a motion."""
        self._targets, self._moving, self._held = {}, False, None
        self.stops += self.reason is None
        if reason == EMERGENCY:
            self.latched = True  # set before any output call, which could raise
        elif self.latched:
            return
        if reason != self.reason:
            self._notices.append(reason)
        self.reason = reason

    def _rouse(self) -> None:
        with contextlib.suppress(RuntimeError):  # already roused
            self._asleep.release()

    def _watch(self) -> None:
        while not self._closed:
            left_s = self._expires - self._clock()
            if self._moving or self._hand.beat_s is not None or self.reason is not None or left_s <= 0:
                wait_s = self.tick()
            else:  # a still hand and a live lease need nothing but another look
                wait_s = left_s - LOOK_EARLY_S if left_s > 2 * LOOK_EARLY_S else left_s
            self._asleep.acquire(timeout=-1 if wait_s is None else wait_s)
