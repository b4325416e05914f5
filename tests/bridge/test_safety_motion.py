"""What commands do, and the limits of travel and speed."""

import itertools

import pytest
from hypothesis import given
from hypothesis import strategies as st

from mubridge_bridge import simulated_rig
from mubridge_bridge.safety import TICK_S
from safety_bench import CLOSED, COMMANDS, JOINTS, OPEN, Bench, closed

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


def test_toggle_and_hold():
    bench = Bench()
    assert [bench.do("flip", 2) and bench.hand.positions["index"] for _ in range(3)] == [1, 0, 1]
    bench.do("squeeze", 2)
    bench.layer.end_command("squeeze")
    bench.wait(2)
    assert bench.hand.positions["index"] == 0


def test_a_hold_command_always_takes_its_grip():
    bench = closed()
    assert bench.do("squeeze", 0.2) and bench.hand.positions == CLOSED


def test_a_fault_does_not_open_a_held_grip():
    bench = Bench()
    bench.do("squeeze", 2)
    bench.layer.withdraw("artefact")
    bench.wait(0.1)
    bench.layer.end_command("squeeze")
    bench.wait(2)
    assert bench.hand.positions["index"] == 1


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


def test_the_simulated_hand_has_the_example_rigs_grips():
    grips = {name: action.grip for name, action in simulated_rig(["feet", "left", "right"]).commands.items()}
    assert grips == {"left": "open", "right": "fist", "feet": "pinch"}
