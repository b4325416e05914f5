"""Nothing moves without fresh permission."""

import pytest

from mubridge_bridge.safety import LEASE_S
from safety_bench import Bench, closed, fail


def test_outputs_are_off_until_a_permitted_command():
    bench = Bench()
    assert not bench.layer.command("close")
    bench.wait(1)
    assert not bench.layer.command("no such command") and not bench.hand.history
    assert bench.do("close", 2) and bench.hand.positions == {"thumb": 0.7, "index": 1}


def test_a_new_layer_refuses_commands_and_knows_no_grip():
    layer = Bench().layer
    assert (layer.reason, layer.grip, layer.stops, layer.openings) == ("starting", None, 0, 0)
    assert (layer.latched, layer.locked, layer.opening) == (False, False, False) and layer.tick() is None


@pytest.mark.parametrize("safe_state", ["hold", "release"])
def test_permission_lapses_and_its_return_moves_nothing(safe_state):
    bench = Bench(safe_state)
    bench.do("close", 0.1)
    bench.wait(1, renew=False)
    when, call, positions = bench.hand.history[-1]
    assert call == safe_state and when <= 0.1 + LEASE_S + 0.011 and bench.reasons == ["permission expired"]
    bench.wait(2)
    assert bench.hand.history[-1][0] == when and positions["thumb"] < 0.7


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


def test_a_remote_watchdog_is_fed_on_time_and_only_while_permitted():
    beats = []
    bench = Bench(beat_s=0.05, beat=lambda: beats.append(bench.now))
    bench.layer.permit()
    for bench.now, wait_s in [(0, 0.05), (0.044, 0.006), (0.046, 0.05), (0.22, 0.03), (0.3, None)]:
        assert bench.layer.tick() == pytest.approx(wait_s)
    assert beats == [0, 0, 0.046, 0.22]


def test_nothing_moves_after_close():
    bench = Bench()
    bench.layer.close()
    assert not bench.do("close", 1) and not bench.hand.positions


def test_a_closed_layer_touches_no_device_again():
    shut = []
    bench = closed("release", has_open_button=True, close=lambda: shut.append(1))
    bench.layer.lock()
    bench.layer.close()
    bench.hand.stop_pressed = bench.hand.open_pressed = fail
    bench.layer.close()
    assert not bench.layer.open() and bench.layer.tick() is None and shut == [1]
    assert bench.reasons == ["locked", "shutdown"] and bench.calls() == ["drive", "hold", "release"]
