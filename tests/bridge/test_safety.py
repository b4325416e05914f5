import itertools
import threading
import time
import types

import pytest
from hypothesis import given
from hypothesis import strategies as st

from commands import wait_for
from mubridge_bridge import Action, Joint, Rig, SafetyLayer, SimulatedHand, simulated_rig
from mubridge_bridge.errors import PartlyDriven
from mubridge_bridge.safety import LEASE_S, TICK_S

JOINTS = {"thumb": Joint((0.2, 0.7), 0.5, 0.2), "index": Joint(max_speed_per_s=2)}
GRIPS = {"fist": {"thumb": 1, "index": 1}, "open": {"thumb": 0, "index": 0}}
OPEN, CLOSED = {"thumb": 0.2, "index": 0}, {"thumb": 0.7, "index": 1}
COMMANDS = {
    "close": Action("fist"),
    "open": Action("open"),
    "flip": Action("fist", "toggle", "open"),
    "squeeze": Action("fist", "hold", "open"),
}


class Bench:
    def __init__(self, safe_state="hold", known=None, joints=JOINTS, **traits):
        self.now, self.reasons = 0.0, []
        self.hand = SimulatedHand(lambda: self.now)
        vars(self.hand).update(known_positions=known or {}, **traits)
        rig = Rig(joints, GRIPS, COMMANDS, safe_state)
        self.layer = SafetyLayer(rig, self.hand, self.reasons.append, lambda: self.now, watchdog=False)

    def calls(self, since=0.0):
        """The kinds of call that the hand has had, without repeats."""
        return [call for call, _ in itertools.groupby(call for at, call, _ in self.hand.history if at >= since)]

    def wait(self, seconds, renew=True):
        for _ in range(round(seconds / 0.01)):
            self.now += 0.01
            self.layer.permit() if renew else None
            self.layer.tick()

    def do(self, name, seconds):
        self.layer.permit()
        allowed = self.layer.command(name)
        self.wait(seconds)
        return allowed


def test_outputs_are_off_until_a_permitted_command():
    bench = Bench()
    assert not bench.layer.command("close")
    bench.wait(1)
    assert not bench.layer.command("no such command") and not bench.hand.history
    assert bench.do("close", 2) and bench.hand.positions == {"thumb": 0.7, "index": 1}


@pytest.mark.parametrize("safe_state", ["hold", "release"])
def test_permission_lapses_and_its_return_moves_nothing(safe_state):
    bench = Bench(safe_state)
    bench.do("close", 0.1)
    bench.wait(1, renew=False)
    when, call, positions = bench.hand.history[-1]
    assert call == safe_state and when <= 0.1 + LEASE_S + 0.011 and bench.reasons == ["permission expired"]
    bench.wait(2)
    assert bench.hand.history[-1][0] == when and positions["thumb"] < 0.7


def test_the_watchdog_thread_needs_no_caller():
    hand = SimulatedHand()
    with SafetyLayer(Rig(JOINTS, GRIPS, COMMANDS), hand) as layer:
        layer.permit()
        layer.command("close")
        wait_for(lambda: layer.reason == "permission expired" and hand.history[-1][1] == "hold")
    assert 0.2 < hand.positions["thumb"] < 0.2 + 0.5 * (LEASE_S + 2 * TICK_S)


STEPS = [*COMMANDS, "withdraw", "end", "stall", "open!", "lock", "unlock", "emergency_stop", "reset"]


@given(st.lists(st.tuples(st.sampled_from(STEPS), st.floats(0, 0.3)), max_size=30))
def test_no_sequence_exceeds_travel_or_speed_and_the_hand_opens_after_any(script):
    bench = Bench()
    layer = bench.layer
    others = {
        "withdraw": lambda: layer.withdraw("test"),
        "end": lambda: layer.end_command("squeeze"),
        "open!": layer.open,
    }
    others |= {name: getattr(layer, name) for name in STEPS[-4:]}
    for step, seconds in script:
        bench.now += 0.2 * (step == "stall")
        others.get(step, lambda: None)()
        bench.do(step, seconds)
    assert layer.open()
    bench.wait(1.1)
    assert bench.hand.positions == OPEN
    drives = [(-1, {"thumb": 0.2, "index": 0})] + [(t, at) for t, call, at in bench.hand.history if call == "drive"]
    for (before, old), (after, new) in itertools.pairwise(drives):
        for name, joint in JOINTS.items():
            assert joint.travel[0] <= new[name] <= joint.travel[1]
            assert abs(new[name] - old[name]) <= joint.max_speed_per_s * min(after - before, 1.5 * TICK_S) + 1e-9


def test_toggle_and_hold():
    bench = Bench()
    assert [bench.do("flip", 2) and bench.hand.positions["index"] for _ in range(3)] == [1, 0, 1]
    bench.do("squeeze", 2)
    bench.layer.end_command("squeeze")
    bench.wait(2)
    assert bench.hand.positions["index"] == 0


def test_a_fault_does_not_open_a_held_grip():
    bench = Bench()
    bench.do("squeeze", 2)
    bench.layer.withdraw("artefact")
    bench.wait(0.1)
    bench.layer.end_command("squeeze")
    bench.wait(2)
    assert bench.hand.positions["index"] == 1


def test_an_emergency_stop_latches_until_reset():
    bench = Bench()
    bench.do("close", 0.1)
    bench.hand.stop_button = True
    bench.wait(0.01)
    stopped_at = dict(bench.hand.positions)
    assert not bench.layer.reset()
    bench.hand.stop_button = False
    bench.layer.withdraw("some other fault")
    assert not bench.do("close", 5) and bench.hand.positions == stopped_at and bench.reasons == ["emergency stop"]
    assert bench.layer.reset() and bench.do("close", 2) and bench.hand.positions["index"] == 1


def test_an_actuator_error_stops_everything_and_heals():
    def broken(positions):
        raise OSError("bus error")

    bench = Bench()
    bench.hand.drive = broken
    assert not bench.do("close", 0.5)
    assert bench.reasons == ["actuator error: bus error"] and bench.hand.history[-1][1] == "hold"
    del bench.hand.drive
    bench.wait(1)
    assert not bench.hand.positions and bench.do("close", 2) and bench.hand.positions["index"] == 1


def test_nothing_moves_after_close():
    bench = Bench()
    bench.layer.close()
    assert not bench.do("close", 1) and not bench.hand.positions


def fail(*arguments):
    raise OSError("bus error")


def closed(safe_state="hold", **traits):
    bench = Bench(safe_state, **traits)
    bench.do("close", 1.2)
    return bench


def test_a_new_layer_refuses_commands_and_knows_no_grip():
    layer = Bench().layer
    assert (layer.reason, layer.grip, layer.stops, layer.openings) == ("starting", None, 0, 0)
    assert (layer.latched, layer.locked, layer.opening) == (False, False, False) and layer.tick() is None


def test_permission_ends_exactly_with_its_lease():
    bench = Bench()
    assert bench.layer.permit() and bench.layer.tick() == LEASE_S
    bench.now = LEASE_S - 0.001
    assert bench.layer.tick() == pytest.approx(0.001)
    bench.now = LEASE_S
    assert not bench.layer.command("close") and bench.calls() == ["hold"]
    for count in (2, 3):
        bench.layer.permit(), bench.layer.withdraw("one"), bench.layer.withdraw("two")
        assert bench.layer.stops == count
    assert len(bench.hand.history) == 3


def test_a_lapse_is_reported_by_the_renewal_that_comes_too_late():
    bench = Bench()
    bench.layer.permit()
    bench.now = 1.0
    assert bench.layer.permit() and bench.reasons == ["permission expired"]


@pytest.mark.parametrize("start", ["command", "open"])
def test_steps_come_once_a_frame_at_full_speed_and_a_late_one_is_no_jump(start):
    bench = Bench(known={"index": 0.5})
    layer, direction = bench.layer, 1 if start == "command" else -1
    bench.now = 5.0
    layer.permit()
    layer.command("close") if start == "command" else layer.open()
    for now, travelled, wait_s in [(0, 0.04, 0.02), (0.017, 0.04, 0.003), (0.019, 0.078, 0.02), (0.1, 0.138, 0.02)]:
        bench.now = 5 + now
        assert layer.tick() == pytest.approx(wait_s)
        assert bench.hand.positions["index"] == pytest.approx(0.5 + direction * travelled)


def test_a_motion_ends_with_one_repeated_step_and_then_nothing():
    bench = closed()
    drives = [positions for _, _, positions in bench.hand.history]
    assert drives[-1] == drives[-2] == CLOSED != drives[-3] and bench.layer.grip == "fist"
    bench.do("open", 0)
    assert bench.hand.positions["index"] == pytest.approx(0.96)


def test_a_remote_watchdog_is_fed_on_time_and_only_while_permitted():
    beats = []
    bench = Bench(beat_s=0.05, beat=lambda: beats.append(bench.now))
    bench.layer.permit()
    for bench.now, wait_s in [(0, 0.05), (0.044, 0.006), (0.046, 0.05), (0.22, 0.03), (0.3, None)]:
        assert bench.layer.tick() == pytest.approx(wait_s)
    assert beats == [0, 0, 0.046, 0.22]


def test_an_actuator_that_is_still_faulty_gets_no_permission_for_a_second():
    bench = Bench(beat=fail)
    assert not bench.layer.permit() and bench.reasons == ["actuator error: bus error"]
    del bench.hand.beat
    for bench.now, permitted in [(0.999, False), (1.0, True)]:
        assert bench.layer.permit() == permitted


def test_a_stop_that_fails_falls_back_on_release_and_is_repeated():
    bench = closed(hold=fail)
    bench.layer.withdraw("test")
    assert bench.calls()[-1] == "release" and bench.layer.tick() is None
    tries = []
    bench = closed(release=fail)
    bench.hand.hold = lambda: tries.append(bench.now) or fail()
    bench.now = 10.0
    assert bench.layer.tick() == 0.1
    for bench.now in (10.099, 10.1, 12.0):
        assert not bench.layer.permit()
    assert sorted(set(tries)) == [10.0, 10.1, 12.0]
    del bench.hand.hold
    bench.now = 12.01
    bench.layer.close()
    assert bench.calls()[-1] == "hold"


def test_no_permission_until_a_failed_stop_has_gone_through():
    bench = closed(release=fail)
    bench.hand.hold = lambda: setattr(bench, "now", bench.now + 2) or fail()  # slow to fail
    bench.layer.withdraw("test")
    assert not bench.layer.permit()


def test_a_stop_button_that_cannot_be_read_stops_the_hand():
    bench = closed()
    bench.hand.stop_pressed = fail
    assert not bench.layer.permit() and bench.reasons == ["actuator error: bus error"] and bench.calls()[-1] == "hold"


@pytest.mark.parametrize("hide, reason", [("lock", "locked"), ("emergency_stop", "emergency stop")])
def test_an_error_behind_a_lock_or_a_stop_is_reported_once(hide, reason):
    bench = Bench()
    getattr(bench.layer, hide)()
    bench.hand.stop_pressed = fail
    bench.wait(0.5)
    assert bench.reasons == [reason, "actuator error: bus error"] and bench.layer.reason == reason


def test_only_the_command_that_holds_a_grip_can_end_it_and_only_once():
    bench = Bench()
    bench.do("squeeze", 1.2)
    bench.layer.end_command("flip")
    bench.wait(0.1)
    assert bench.hand.positions == CLOSED
    bench.layer.end_command("squeeze")
    bench.do("close", 1.2)
    bench.layer.end_command("squeeze"), bench.layer.end_command("close")
    bench.wait(0.1)
    assert bench.hand.positions == CLOSED


@pytest.mark.parametrize("cut", ["opening", "closing", "a person's opening"])
def test_after_a_fault_cuts_a_toggle_short_the_next_effort_opens(cut):
    bench = Bench() if cut == "closing" else closed()
    if cut == "a person's opening":
        bench.layer.open(), bench.wait(0.2), bench.layer.emergency_stop(), bench.layer.reset()
    else:
        bench.do("flip", 0.2), bench.layer.withdraw("artefact"), bench.layer.withdraw("another")
    assert 0 < bench.hand.positions["index"] < 1
    assert [bench.do("flip", 1.2) and bench.hand.positions["index"] for _ in range(3)] == [0, 1, 0]


def test_a_fault_after_a_finished_opening_does_not_cost_an_effort():
    bench = closed()
    bench.do("flip", 1.2)
    bench.layer.withdraw("artefact")
    assert bench.do("flip", 1.2) and bench.hand.positions == CLOSED


@pytest.mark.parametrize(
    "known, grip, then",
    [
        (CLOSED, "fist", OPEN),
        ({"index": 0.9995, "thumb": 9}, "fist", OPEN),
        ({"index": 0.5}, None, OPEN),
        (OPEN, "open", CLOSED),
    ],
)
def test_a_toggle_goes_on_from_where_the_last_run_left_it(known, grip, then):
    bench = Bench(known=known)
    assert bench.layer.grip == grip and bench.layer.positions["thumb"] <= 0.7
    bench.do("flip", 0)
    assert abs(bench.hand.positions["index"] - known["index"]) == pytest.approx(0.04)
    bench.wait(1.2)
    assert bench.hand.positions == then


STATES = {
    "opened without EEG": lambda bench: None,
    "artefact": lambda bench: bench.layer.withdraw("artefact"),
    "locked": lambda bench: bench.layer.lock(),
    "emergency stop": lambda bench: setattr(bench.hand, "stop_button", True),
}


@pytest.mark.parametrize("safe_state", ["hold", "release"])
@pytest.mark.parametrize("by_button", [False, True])
@pytest.mark.parametrize("state", STATES)
def test_a_person_can_open_the_hand_in_any_state(state, by_button, safe_state):
    bench = closed(safe_state, has_open_button=True)
    STATES[state](bench)
    bench.layer.tick()
    bench.now = began = 1.25
    bench.hand.open_button = by_button
    assert bench.layer.tick() if by_button else bench.layer.open()
    assert bench.layer.opening and bench.layer.reason == state and bench.layer.grip == "open"
    assert not bench.do("close", 0.2) and bench.layer.open() and bench.layer.openings == 1
    bench.layer.withdraw("another fault"), bench.layer.reset()
    bench.wait(1.2, renew=False)
    assert bench.hand.positions == OPEN and bench.layer.opening is False
    assert bench.calls(began) == ["drive", "hold" if state == "locked" else safe_state]
    assert bench.hand.history[-1][0] - began == pytest.approx(1.0 + 0.3, abs=0.035)
    assert bench.layer.permit() == (state in ("opened without EEG", "artefact")) and bench.layer.stops == 1


def test_an_open_hand_is_powered_to_be_sure_and_no_reset_comes_between():
    bench = Bench()
    bench.layer.emergency_stop()
    assert bench.layer.open() and not bench.layer.reset()
    bench.wait(0.28)
    assert bench.layer.opening and bench.hand.positions == OPEN
    bench.wait(0.04)
    assert bench.layer.reset() and bench.reasons == ["emergency stop", "emergency stop cleared"]


def test_a_stalled_opening_goes_on():
    bench = closed()
    bench.layer.open()
    bench.now += 5
    bench.wait(1.2)
    assert bench.hand.positions == OPEN


@pytest.mark.parametrize("how", ["order", "button", "close"])
def test_a_new_stop_ends_an_opening(how):
    ended = []
    bench = closed(end_opening=lambda: ended.append(1))
    bench.layer.emergency_stop()
    bench.layer.open()
    bench.wait(0.1)
    bench.hand.stop_button = how == "button"
    {"order": bench.layer.emergency_stop, "button": bench.layer.tick, "close": bench.layer.close}[how]()
    bench.wait(1)
    assert 0.7 < bench.hand.positions["index"] < 0.8 and bench.calls()[-1] == "hold" and ended == [1]


def test_a_button_that_is_pressed_again_after_a_reset_stops_again():
    bench = Bench()
    presses = iter([True, True, False, True])
    bench.hand.stop_pressed = lambda: next(presses)
    bench.layer.tick()
    assert bench.layer.reset() and not bench.layer.permit() and bench.layer.latched


def test_an_opening_outlasts_errors_and_reports_one_that_stays():
    def only_the_thumb(positions):
        raise PartlyDriven("bus error", {"thumb": positions["thumb"]})

    bench = closed(open_to=fail)
    assert not bench.layer.open()
    bench.wait(0.2)
    assert bench.layer.positions == CLOSED
    bench.hand.open_to = only_the_thumb
    bench.wait(1.5, renew=False)
    assert bench.layer.positions == {"thumb": 0.2, "index": 1} and bench.reasons[-1] == "actuator error: bus error"
    assert not bench.layer.opening and not bench.layer.permit()
    del bench.hand.open_to
    bench.hand.stop_pressed = fail
    assert bench.layer.open()
    began = bench.now
    bench.wait(0.6)
    assert bench.hand.positions == OPEN and bench.calls(began + 0.001) == ["drive"]


def test_a_failed_stop_is_not_repeated_into_an_opening_and_one_follows_it_whatever_fails():
    bench = closed(hold=fail, release=fail, end_opening=fail)
    bench.layer.withdraw("test")
    del bench.hand.hold
    bench.layer.open()
    began = bench.now
    bench.wait(1.5)
    assert bench.calls(began) == ["drive", "hold"]


def test_an_open_button_is_watched_while_safe_and_its_errors_are_reported():
    bench = Bench(has_open_button=True)
    assert bench.layer.tick() == 0.05
    bench.hand.open_pressed = fail
    assert not bench.layer.permit() and bench.reasons == ["actuator error: bus error"]
    bench = Bench(open_button=True)
    assert bench.layer.tick() is None and not bench.hand.history


def test_a_closed_layer_touches_no_device_again():
    shut = []
    bench = closed("release", has_open_button=True, close=lambda: shut.append(1))
    bench.layer.lock()
    bench.layer.close()
    bench.hand.stop_pressed = bench.hand.open_pressed = fail
    bench.layer.close()
    assert not bench.layer.open() and bench.layer.tick() is None and shut == [1]
    assert bench.reasons == ["locked", "shutdown"] and bench.calls() == ["drive", "hold", "release"]


def test_a_motor_without_feedback_opens_a_little_further():
    for at, reckoned, first in (
        (0, True, 0.21),
        (0, False, 0),
        (0.1, True, 0.06),
        (None, True, 0.96),
        (None, False, 0),
    ):
        bench = Bench(
            known={} if at is None else {"index": at},
            joints=JOINTS | {"index": Joint(max_speed_per_s=2, reckoned=reckoned)},
        )
        bench.layer.open()
        assert bench.hand.positions["index"] == pytest.approx(first)
    bench = Bench(joints={name: Joint(joint.travel, 9, joint.start, True) for name, joint in JOINTS.items()})
    bench.layer.open(), bench.wait(1), bench.layer.open()
    assert bench.hand.history[0][2]["thumb"] == 0.2 and bench.hand.positions["index"] == pytest.approx(0.07)


@pytest.mark.parametrize("safe_state", ["hold", "release"])
def test_a_lock_keeps_the_grip_through_commands_and_faults(safe_state):
    bench = Bench(safe_state)
    bench.layer.unlock()
    bench.do("squeeze", 1.2)
    bench.layer.lock()
    bench.layer.end_command("squeeze"), bench.layer.withdraw("chewing")
    assert not bench.do("open", 1) and bench.hand.positions == CLOSED
    assert bench.reasons == ["locked"] and bench.calls() == ["drive", "hold"]
    bench.layer.unlock()
    assert bench.layer.locked is False and bench.reasons[-1] == "unlocked" and bench.calls()[-1] == safe_state
    assert bench.do("open", 1.2) and bench.hand.positions == OPEN


def test_an_unlock_does_not_disturb_an_opening():
    bench = closed("release")
    bench.layer.lock(), bench.layer.open(), bench.layer.unlock()
    assert bench.calls() == ["drive", "hold", "drive"]


def test_a_stop_overrules_a_lock_and_a_reset_does_not_end_one():
    bench = closed("release")
    bench.layer.lock(), bench.layer.emergency_stop()
    assert bench.calls()[-1] == "release" and bench.layer.reason == "emergency stop"
    assert bench.layer.reset() and bench.layer.reason == "locked" and not bench.layer.permit()


def test_a_stop_releases_only_on_request():
    bench = closed()
    bench.layer.emergency_stop()
    assert bench.calls()[-1] == "hold"
    bench.layer.emergency_stop(release=True)
    assert bench.calls()[-1] == "release"


def test_a_hand_of_the_first_release_can_be_opened():
    inner, calls = SimulatedHand(), []
    plain = types.SimpleNamespace(beat_s=None, beat=lambda: calls.append("beat"))
    vars(plain).update({name: getattr(inner, name) for name in ("drive", "hold", "release", "stop_pressed", "close")})
    with SafetyLayer(Rig(JOINTS, GRIPS, COMMANDS), plain) as layer:
        assert layer.open()
        wait_for(lambda: not layer.opening, 5)
    assert inner.positions == OPEN and calls and inner.history[-1][1] == "hold"


def test_the_thread_sees_the_open_button_steps_motions_and_never_waits_for_a_log():
    hand, stuck, heard = SimulatedHand(), threading.Event(), []
    hand.has_open_button, hand.known_positions = True, {"index": 0.3}
    before = set(threading.enumerate())

    def slow_log(reason):
        heard.append((reason, threading.current_thread().daemon))
        stuck.wait(9 * (threading.current_thread() is not threading.main_thread()))

    with SafetyLayer(Rig(JOINTS, GRIPS, COMMANDS), hand, slow_log) as layer:
        (thread,) = set(threading.enumerate()) - before
        layer.permit()
        wait_for(lambda: heard == [("permission expired", True)], 5)
        hand.open_button = True
        wait_for(lambda: hand.positions.get("index") == 0, 5)
    stuck.set()
    thread.join(5)
    assert thread.daemon and not thread.is_alive()


@pytest.mark.parametrize(
    "prepare, left_s, wait_s",
    [
        (lambda bench: None, 0.25, 0.2005),
        (lambda bench: None, 0.1, 0.0505),
        (lambda bench: None, 0.09, 0.09),
        (lambda bench: None, 0, None),
        (lambda bench: bench.layer.command("close"), 0.25, None),
        (lambda bench: bench.layer.withdraw("test"), 0.25, None),
        (lambda bench: setattr(bench.hand, "beat_s", 0.05), 0.25, None),
    ],
)
def test_the_thread_sleeps_only_beside_a_still_hand_and_never_past_the_lease(prepare, left_s, wait_s):
    bench = Bench()
    bench.layer.permit()
    prepare(bench)
    bench.now = LEASE_S - left_s
    assert bench.layer._quiet_s() == pytest.approx(wait_s)


def test_the_simulated_hand_has_the_example_rigs_grips():
    grips = {name: action.grip for name, action in simulated_rig(["feet", "left", "right"]).commands.items()}
    assert grips == {"left": "open", "right": "fist", "feet": "pinch"}


def test_without_a_watchdog_there_is_no_thread():
    before = set(threading.enumerate())
    assert Bench() and set(threading.enumerate()) <= before


def test_each_opening_is_counted_and_a_toggle_then_closes():
    bench = closed()
    for _ in range(2):
        bench.layer.open(), bench.wait(1.5)
    assert bench.layer.openings == 2 and bench.do("flip", 1.2) and bench.hand.positions == CLOSED


def test_a_hold_command_always_takes_its_grip():
    bench = closed()
    assert bench.do("squeeze", 0.2) and bench.hand.positions == CLOSED


def test_an_error_that_was_shown_is_shown_again_behind_a_lock():
    bench = Bench(beat=fail)
    bench.layer.permit(), bench.layer.lock()
    bench.hand.stop_pressed = fail
    bench.layer.tick()
    assert bench.reasons == ["actuator error: bus error", "locked", "actuator error: bus error"]


def test_a_failing_opening_is_one_error_at_its_end():
    bench = closed(open_to=fail)
    bench.layer.open(), bench.wait(0.5, renew=False)
    assert bench.reasons == ["opened without EEG", "actuator error: bus error"]


def test_the_thread_repeats_a_stop_that_failed_in_another():
    hand = SimulatedHand()
    with SafetyLayer(Rig(JOINTS, GRIPS, COMMANDS, "release"), hand) as layer:
        layer.lock()
        time.sleep(0.05)  # so that the thread is asleep, with nothing to wake for
        hand.release = fail
        layer.emergency_stop()
        del hand.release
        wait_for(lambda: hand.history, 5)
        assert hand.history[-1][1] == "release"
