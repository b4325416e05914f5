"""Actuators and buttons that fail."""

import pytest

from safety_bench import Bench, closed, fail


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


def test_an_error_that_was_shown_is_shown_again_behind_a_lock():
    bench = Bench(beat=fail)
    bench.layer.permit(), bench.layer.lock()
    bench.hand.stop_pressed = fail
    bench.layer.tick()
    assert bench.reasons == ["actuator error: bus error", "locked", "actuator error: bus error"]
