"""The safety layer's own thread."""

import threading

import pytest

from mubridge_bridge import Rig, SafetyLayer, SimulatedHand
from mubridge_bridge.safety import LEASE_S, TICK_S
from safety_bench import COMMANDS, GRIPS, JOINTS, Bench, fail


def test_the_watchdog_thread_needs_no_caller(clock):
    hand = SimulatedHand()
    with SafetyLayer(Rig(JOINTS, GRIPS, COMMANDS), hand) as layer:
        layer.permit()
        layer.command("close")
        clock.wait_for(lambda: layer.reason == "permission expired" and hand.history[-1][1] == "hold")
    assert 0.2 < hand.positions["thumb"] < 0.2 + 0.5 * (LEASE_S + 2 * TICK_S)


def test_the_thread_sees_the_open_button_steps_motions_and_never_waits_for_a_log(clock):
    hand, stuck, heard = SimulatedHand(), threading.Event(), []
    hand.has_open_button, hand.known_positions = True, {"index": 0.3}
    before = set(threading.enumerate())

    def slow_log(reason):
        heard.append((reason, threading.current_thread().daemon))
        if threading.current_thread() is not threading.main_thread():
            clock.wait(stuck.is_set, 9)

    with SafetyLayer(Rig(JOINTS, GRIPS, COMMANDS), hand, slow_log) as layer:
        (thread,) = set(threading.enumerate()) - before
        layer.permit()
        clock.wait_for(lambda: heard == [("permission expired", True)], 5)
        hand.open_button = True
        clock.wait_for(lambda: hand.positions.get("index") == 0, 5)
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


def test_the_thread_repeats_a_stop_that_failed_in_another(clock):
    hand = SimulatedHand()
    with SafetyLayer(Rig(JOINTS, GRIPS, COMMANDS, "release"), hand) as layer:
        layer.lock()
        clock.sleep(0.05)  # so that the thread is asleep, with nothing to wake for
        hand.release = fail
        layer.emergency_stop()
        del hand.release
        clock.wait_for(lambda: hand.history, 5)
        assert hand.history[-1][1] == "release"


def test_without_a_watchdog_there_is_no_thread():
    before = set(threading.enumerate())
    assert Bench() and set(threading.enumerate()) <= before
