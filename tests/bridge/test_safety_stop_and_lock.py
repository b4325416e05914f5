"""The emergency stop, and the lock that keeps a grip."""

import pytest

from safety_bench import CLOSED, OPEN, Bench, closed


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


def test_a_button_that_is_pressed_again_after_a_reset_stops_again():
    bench = Bench()
    presses = iter([True, True, False, True])
    bench.hand.stop_pressed = lambda: next(presses)
    bench.layer.tick()
    assert bench.layer.reset() and not bench.layer.permit() and bench.layer.latched


def test_a_stop_releases_only_on_request():
    bench = closed()
    bench.layer.emergency_stop()
    assert bench.calls()[-1] == "hold"
    bench.layer.emergency_stop(release=True)
    assert bench.calls()[-1] == "release"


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
