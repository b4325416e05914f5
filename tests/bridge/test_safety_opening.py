"""Opening the hand for a person, whatever else is going on."""

import types

import pytest

from mubridge_bridge import Joint, Rig, SafetyLayer, SimulatedHand
from mubridge_bridge.errors import PartlyDriven
from safety_bench import CLOSED, COMMANDS, GRIPS, JOINTS, OPEN, Bench, closed, fail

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


def test_a_failing_opening_is_one_error_at_its_end():
    bench = closed(open_to=fail)
    bench.layer.open(), bench.wait(0.5, renew=False)
    assert bench.reasons == ["opened without EEG", "actuator error: bus error"]


def test_an_open_button_is_watched_while_safe_and_its_errors_are_reported():
    bench = Bench(has_open_button=True)
    assert bench.layer.tick() == 0.05
    bench.hand.open_pressed = fail
    assert not bench.layer.permit() and bench.reasons == ["actuator error: bus error"]
    bench = Bench(open_button=True)
    assert bench.layer.tick() is None and not bench.hand.history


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


def test_each_opening_is_counted_and_a_toggle_then_closes():
    bench = closed()
    for _ in range(2):
        bench.layer.open(), bench.wait(1.5)
    assert bench.layer.openings == 2 and bench.do("flip", 1.2) and bench.hand.positions == CLOSED


def test_a_hand_of_the_first_release_can_be_opened(clock):
    inner, calls = SimulatedHand(), []
    plain = types.SimpleNamespace(beat_s=None, beat=lambda: calls.append("beat"))
    vars(plain).update({name: getattr(inner, name) for name in ("drive", "hold", "release", "stop_pressed", "close")})
    with SafetyLayer(Rig(JOINTS, GRIPS, COMMANDS), plain) as layer:
        assert layer.open()
        clock.wait_for(lambda: not layer.opening, 5)
    assert inner.positions == OPEN and calls and inner.history[-1][1] == "hold"
