"""The control loop around a scripted model, on simulated time."""

import dataclasses
import io
import threading
import types

import numpy as np
import pytest

from checkout import STORED
from mubridge_bridge import Action, RigError, SimulatedHand, simulated_rig
from mubridge_edge.board.hops import Hop
from mubridge_edge.control import reasons
from mubridge_edge.control.decider import Decision
from mubridge_edge.control.loop import ControlLoop
from mubridge_edge.control.model import Model
from mubridge_edge.control.panel.status_line import StatusLine
from mubridge_edge.emulator import Fault, FaultyBoard, Firmware, Hum, ReplayPort
from mubridge_edge.errors import BoardError, ModelError
from replaying import replay
from scripted import GO, IDLE, ScriptedModel, noise

RIG = simulated_rig(["go"])
SIGNAL = noise(5000)


def efforts(*spans):
    return ScriptedModel(lambda hop: GO if any(first <= hop < last for first, last in spans) else IDLE)


def run(model, seconds, *faults, at=(), live=False, **options):
    """``at`` has (seconds, function of the loop) pairs. What the terminal got is in ``said``."""
    said, waiting = io.StringIO(), list(at)
    said.isatty = lambda: live

    def prepare(replayed):
        def interfere():
            while waiting and replayed.port.board.ticks / 250 >= waiting[0][0]:
                waiting.pop(0)[1](replayed.loop)

        replayed.loop.each_turn.append(interfere)

    result = replay(
        model, SIGNAL, seconds, map(Fault.parse, faults), prepare=prepare, status=StatusLine(said), **options
    )
    result.said = said.getvalue()
    return result


def story(result):
    """Every event but the decisions, as (time, kind, name or reason)."""
    lines = [line for line in result.lines if line["event"] != "decision"]
    return [(round(line["t"], 1), line["event"], line.get("name") or line.get("reason")) for line in lines]


def test_a_plain_run():
    result = run(efforts((0, 2), (10, 13), (30, 33)), 4.95)
    assert story(result) == [
        (0.0, "start", None),
        (0.0, "safe", reasons.WAITING),
        (0.6, "ready", None),
        (1.1, "command", "go"),
        (3.1, "command", "go"),
        (5.0, "safe", "shutdown"),
    ]
    assert result.lines[0] | {"t": 0} == {"t": 0, "event": "start", "classes": ["idle", "go"], "emulated": True}
    assert result.said.splitlines()[:4] == [
        f"safe: {reasons.WAITING}",
        "ready",
        "command: go (fist)",
        "command: go (open)",
    ]
    assert [(line["probabilities"], line["sound"]) for line in result.events("decision")[9:11]] == [
        (IDLE, True),
        (GO, True),
    ]
    assert (result.loop.decisions, result.loop.commands, result.loop.lost) == (50, 2, 0) and result.loop.board is None
    assert result.port.board.firmware.powered.sum() == 2 and result.loop.warning is None


def test_a_hold_grip_lasts_as_long_as_the_effort_and_is_released():
    rig = dataclasses.replace(RIG, commands={"go": Action("fist", "hold", "open")})
    result = run(efforts((10, 30)), 5, rig=rig)
    closed_s = [at for at, _, positions in result.hand.history if positions["index"] == 1]
    opening_s = next(at for at, _, positions in result.hand.history if at > closed_s[-1])
    assert opening_s == pytest.approx(3.1, abs=0.01) and result.hand.positions["index"] == 0


def test_a_command_that_the_rig_does_not_have_is_not_counted():
    result = run(efforts((10, 13)), 2, at=[(0, lambda loop: loop.safety.rig.commands.clear())])
    assert not result.events("command") and not result.loop.commands


def test_a_non_finite_output_moves_nothing():
    result = run(ScriptedModel(lambda hop: [0, float("inf")] if hop == 10 else IDLE), 2)
    assert story(result)[3:5] == [(1.1, "safe", "non-finite model output"), (1.7, "ready", None)]
    assert not result.hand.positions


def test_a_lock_ignores_efforts_and_an_unlock_waits_for_a_new_window():
    seen = []
    at = [(1, lambda loop: loop.safety.lock()), (1.5, lambda loop: seen.extend(loop.decider.controller.evidence))]
    at += [(2, lambda loop: loop.safety.unlock()), (3.5, lambda loop: loop.safety.lock())]
    model = efforts((12, 22), (30, 32))
    result = run(model, 4, at=at)
    assert story(result)[3:8] == [
        (1.0, "safe", "locked"),
        (2.0, "safe", "unlocked"),
        (2.1, "safe", reasons.WAITING),
        (2.7, "ready", None),
        (3.1, "command", "go"),
    ]
    assert seen == [0, 0] and model.resets == [0] and result.said.count("to go on: press u") == 2


def test_an_opening_is_not_undone_by_the_effort_that_closed_the_hand():
    result = run(efforts((10, 99)), 6, at=[(2.5, lambda loop: loop.safety.open())])
    assert len(result.events("command")) == 1 and result.hand.positions["index"] == 0


def test_an_opening_during_a_fault_is_followed_by_a_whole_window_too():
    model = efforts((15, 99))
    result = run(model, 4, "flat@0.9+0.1", at=[(1.3, lambda loop: loop.safety.open())])
    assert result.events("command")[0]["t"] == pytest.approx(1.3 + 0.3 + 0.5, abs=0.11) and len(model.resets) <= 2


@pytest.mark.parametrize("hold", ["lock", "emergency_stop"])
def test_a_run_that_starts_held_says_nothing_else(hold):
    result = replay(efforts((10, 13)), SIGNAL, 2, prepare=lambda replayed: getattr(replayed.loop.safety, hold)())
    assert reasons.WAITING not in str(result.lines) and not result.events("ready")


def test_silence_waits_two_seconds_and_then_reconnects():
    brief, long = (run(ScriptedModel(), 9, "lose@0.3+0.01:1", fault) for fault in ("silence@1+1.5", "off@1+2.5"))
    assert [run.port.board.firmware.resets for run in (brief, long)] == [1, 2]
    assert [(event, reason) for _, event, reason in story(long)[4:7]] == [
        ("safe", "silence from the board"),
        ("ready", None),
        ("safe", "shutdown"),
    ]
    assert long.loop.lost == long.loop.lost_before > 0 and len(long.loop.decider.model.resets) == 2


def test_an_unplugged_dongle_is_tried_twice_a_second():
    turns = []
    result = run(
        ScriptedModel(), 7, "unplug@1+2", at=[(0, lambda loop: loop.each_turn.append(lambda: turns.append(loop.board)))]
    )
    assert story(result)[3][2] == "no board: replay was unplugged." and len(result.events("ready")) == 2
    assert 4 <= turns.count(None) <= 5


def test_a_backlog_is_dropped():
    result = run(ScriptedModel(), 4, at=[(1, lambda loop: loop.board.port.sleep(1))])
    assert [line["reason"] for line in result.events("safe")[1:3]] == ["permission expired", "stale backlog"]


def test_a_run_can_wait_for_its_board():
    port = ReplayPort(FaultyBoard(Firmware(SIGNAL), [Fault("off", 0, 3)]))
    loop, events, _ = bare_loop(open_port=port.open, clock=port.now, sleep=port.sleep)
    loop.run(8, wait=True)
    assert events[0][1]["emulated"] is None and "no board" in events[2][1]["reason"] and events[-1][0] == "ready"


def test_advice_is_repeated_only_after_a_minute():
    result = run(ScriptedModel(), 66, "flat@1:2", "flat@58:2", "flat@63:2")
    assert (
        result.said.count("safe: flat electrode C4") == 3 and result.said.count("  to go on: check that its lead") == 2
    )


def test_a_terminal_shows_the_grip_and_the_evidence_or_the_reason():
    said = run(efforts((10, 30)), 3, "lose@0.3+0.004:1", live=True).said
    assert "\rhand [#####] fist, lost 1 | idle         | go ########|" in said
    assert f"\rhand [_____] -, lost 0 | SAFE: {reasons.WAITING}" in said


@pytest.mark.parametrize("rejection_db, hum, warnings", [(None, Hum(300), 1), (90, Hum(300), 0), (None, None, 0)])
def test_only_a_model_that_hum_can_reach_is_warned_of(rejection_db, hum, warnings):
    said = run(ScriptedModel(mains_rejection_db=rejection_db), 5, "flat@2", hum=hum).said
    assert said.count("ready") == 2 and said.count("uV of mains hum can reach") == warnings
    assert said.count("contact, and train it again or export it with --reject-mains.") == warnings


def bare_loop(model=None, open_port=None, rig=RIG, **options):
    events, said = [], io.StringIO()
    log = types.SimpleNamespace(event=lambda kind, **details: events.append((kind, details)), decision=lambda *_: None)
    loop = ControlLoop(
        model or ScriptedModel(),
        open_port,
        rig,
        SimulatedHand(),
        log=log,
        status=StatusLine(said),
        watchdog=False,
        **options,
    )
    return loop, events, said


@pytest.mark.parametrize(
    "fault, pending, reason",
    [
        (None, "wait", "wait"),
        (reasons.STRANGER, "wait", "wait"),
        (reasons.STRANGER, None, reasons.STRANGER),
        ("x", "wait", "x"),
        (None, None, None),
    ],
)
def test_a_preparation_gets_every_hop_that_is_at_worst_unfamiliar(fault, pending, reason):
    (loop, _, _), given, hop = bare_loop(), [], Hop(None)
    loop.decider.decide = lambda hop: Decision(GO, fault, fault is None)
    loop.prepare = lambda *arguments: given.append(arguments) or pending
    loop.handle(hop)
    assert given == [(hop, fault != "x")] and loop.safety.reason == reason and loop.commands == (reason is None)


def test_warnings_gains_and_orders_are_each_reported_once():
    loop, events, said = bare_loop()
    loop.decider.decide = lambda hop: Decision(IDLE, None, False)
    wearer = loop.decider.wearer = types.SimpleNamespace(warning=None, fault=None)
    matcher = loop.decider.matcher = types.SimpleNamespace(gains=None)
    changes = [("noisy electrode T7", None, None), ("noisy electrode C4",) * 2 + ([1, 0.12345],), (None, None, [1, 2])]
    changes.append((None, None, [1, 3]))
    for wearer.warning, wearer.fault, gains in changes:
        matcher.gains = gains and np.array(gains)
        loop.handle(Hop(None)), loop.handle(Hop(None))
    loop.report_order("open", "key", None), loop.report_order("reset", "socket", "no")
    assert events == [
        ("warning", {"reason": "noisy electrode T7"}),
        ("warning", {"reason": "noisy electrode C4"}),
        ("matched", {"gains": {"C3": 1, "C4": 0.123}}),
        ("warning", {"reason": None}),
        ("matched", {"gains": {"C3": 1, "C4": 2}}),
        ("matched", {"gains": {"C3": 1, "C4": 3}}),
        ("order", {"name": "open", "source": "key", "refused": None}),
        ("order", {"name": "reset", "source": "socket", "refused": "no"}),
    ]
    lines = said.getvalue().splitlines()
    assert lines[0] == "warning: noisy electrode T7" and "add gel" in lines[1] and "being matched" in lines[2]
    assert lines[3:] == ["order: open", "order: reset, refused: no"]


def test_what_cannot_run_is_refused():
    with pytest.raises(ModelError, match="no board has more than 16"):
        bare_loop(ScriptedModel(board="none"))
    with pytest.raises(RigError, match=r"commands\.other"):
        bare_loop(rig=simulated_rig(["other"]))


def test_a_daisy_is_ignored_only_on_request_and_the_board_is_stopped_at_the_end():
    port = ReplayPort(FaultyBoard(Firmware(SIGNAL, daisy=True)))
    with pytest.raises(BoardError, match="does not match"):
        bare_loop(open_port=port.open)[0].run(1)
    loop, looks = bare_loop(open_port=port.open, ignore_daisy=True, clock=port.now)[0], []
    loop.before_hop = lambda: looks.append(loop.decisions)
    loop.run(0.25)
    loop.close()
    port.sleep(0.1)
    assert looks == [0, 1, 2] and not port.board.firmware.streaming and loop.safety.reason == "shutdown"


@pytest.mark.parametrize("options, checked", [({}, True), ({"check_wearer": False}, False)])
def test_the_wearer_check_and_the_watchdog_are_on_unless_switched_off(clock, options, checked):
    model, before = Model(STORED / "model-1-wearer.onnx"), threading.active_count()
    with ControlLoop(model, None, simulated_rig(model.metadata.commands), SimulatedHand(), **options) as loop:
        assert bool(loop.decider.wearer) == checked and loop.safety.permit()
        clock.wait_for(lambda: loop.safety.reason == "permission expired", 5)
    assert bare_loop()[0] and threading.active_count() <= before


def test_a_run_without_a_duration_ends_only_when_it_is_stopped():
    port = ReplayPort(FaultyBoard(Firmware(SIGNAL), [Fault("lose", 0.008, 9, 1)]))  # it starts, but no hop comes
    loop = bare_loop(open_port=port.open, clock=port.now, sleep=port.sleep)[0]
    loop.each_turn.append(lambda: port.now() < 3 or 1 / 0)
    with pytest.raises(ZeroDivisionError):
        loop.run()
    assert loop.safety.reason == "silence from the board"


def test_the_models_own_hop_is_used():
    model = ScriptedModel()
    model.metadata = dataclasses.replace(model.metadata, hop=10)
    run(model, 0.2)
    assert model.fed[0].shape == (2, 10)


def test_evidence_does_not_build_up_on_the_hop_that_finds_a_lapse():
    loop = bare_loop()[0]
    loop.decider.decide = lambda hop: Decision(GO, None, True)
    loop.safety.permit(), loop.safety.withdraw("lapse")
    loop.handle(Hop(None))
    assert loop.decider.controller.evidence == [0, 0] and loop.safety.reason == reasons.WAITING
