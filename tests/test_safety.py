import itertools

import pytest
from hypothesis import given
from hypothesis import strategies as st

from commands import wait_for
from mubridge_bridge import Action, Joint, Rig, SafetyLayer, SimulatedHand
from mubridge_bridge.safety import LEASE_S, TICK_S

JOINTS = {"thumb": Joint((0.2, 0.7), 0.5, 0.2), "index": Joint(max_speed_per_s=2)}
GRIPS = {"fist": {"thumb": 1, "index": 1}, "open": {"thumb": 0, "index": 0}}
COMMANDS = {
    "close": Action("fist"),
    "open": Action("open"),
    "flip": Action("fist", "toggle", "open"),
    "squeeze": Action("fist", "hold", "open"),
}


class Bench:
    def __init__(self, safe_state="hold"):
        self.now, self.reasons = 0.0, []
        self.hand = SimulatedHand(lambda: self.now)
        rig = Rig(JOINTS, GRIPS, COMMANDS, safe_state)
        self.layer = SafetyLayer(rig, self.hand, self.reasons.append, lambda: self.now, watchdog=False)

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


@given(st.lists(st.tuples(st.sampled_from([*COMMANDS, "withdraw", "end", "stall"]), st.floats(0, 0.3)), max_size=30))
def test_no_sequence_exceeds_travel_or_speed(script):
    bench = Bench()
    for step, seconds in script:
        bench.now += 0.2 * (step == "stall")
        bench.layer.withdraw("test") if step == "withdraw" else bench.layer.end_command(
            "squeeze"
        ) if step == "end" else None
        bench.do(step, seconds)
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
