import dataclasses
import json
import signal

import numpy as np
import pytest

import replaying
from mubridge_bridge import Action, SafetyLayer, simulated_rig
from mubridge_edge.board.specs import UV_PER_COUNT
from mubridge_edge.control.decider import WAITING
from mubridge_edge.control.guard import SignalGuard
from mubridge_edge.control.model import Model
from mubridge_edge.control.panel.log import EventLog
from mubridge_edge.control.panel.service import Operator
from mubridge_edge.control.wearer import WearerCheck
from mubridge_edge.emulator import Fault
from mubridge_edge.errors import InputError
from mubridge_train import read_recording
from mubridge_train.recordings.artefacts import strongest_clench
from soak import soak

REASONS = {
    "lose": ("heavy packet loss", "gap"),
    "corrupt": ("heavy packet loss", "large artefact", "gap"),
    "burst": ("silence", "permission expired"),
    "restart": ("gap in the stream",),
    "silence": ("silence", "permission expired"),
    "off": ("silence", "permission expired"),
    "unplug": ("no board",),
    "rail": ("railed electrode FC3", "large artefact"),
    "flat": ("flat electrode FC3",),
    "clench": ("large artefact",),
}


def replay(*arguments, **options):
    """On a hand that every command moves, from wherever it is."""
    toggles = dict.fromkeys(("left", "right"), Action("fist", "toggle", "open"))
    return replaying.replay(*arguments, rig=dataclasses.replace(simulated_rig(["left"]), commands=toggles), **options)


@pytest.fixture(scope="module")
def moving_s(model_path, counts):
    """When the first command comes. The motion lasts a second."""
    return replay(Model(model_path), counts, 12).events("command")[0]["t"]


def check_stops_and_resumes(result, fault):
    stop = next(line for line in result.events("safe") if line["t"] >= fault.start_s)
    ready = next(line["t"] for line in result.events("ready") if line["t"] > stop["t"])
    assert stop["t"] - fault.start_s <= 0.3 and stop["reason"].startswith(REASONS[fault.kind])
    assert fault.start_s + fault.duration_s < ready < fault.start_s + fault.duration_s + 7
    calls = [(time_s, call) for time_s, call, _ in result.hand.history if time_s >= fault.start_s - 0.05]
    assert calls[0][1] == "drive" and next(t for t, call in calls if call == "hold") <= fault.start_s + 0.3
    command_s = next(line["t"] for line in result.events("command") if line["t"] > ready)
    assert not [t for t, call in calls if call == "drive" and stop["t"] < t < command_s - 1e-6]


@pytest.mark.parametrize("kind", REASONS)
@pytest.mark.parametrize("phase_s", [0.11, 0.15, 0.19])
def test_a_fault_stops_a_motion_within_300_ms_and_the_run_resumes(model, counts, moving_s, kind, phase_s):
    fault = Fault(kind, moving_s + phase_s, 0.01 if kind == "restart" else 3)
    check_stops_and_resumes(replay(model, counts, 40, [fault]), fault)


def test_a_real_jaw_clench(data, model, counts, moving_s):
    clench = strongest_clench(read_recording(data / "openbci" / "gui_v4_cyton_blinks_alpha.txt"), 250)
    fault = Fault("clench", moving_s + 0.15, 2)
    check_stops_and_resumes(replay(model, counts, 40, [fault], clench), fault)


@pytest.mark.parametrize("fault", [Fault("lose", 3, 60, 0.01), Fault("burst", 5, 0.1), Fault("mains", 0, 60)], ids=str)
def test_an_occasional_lost_packet_or_hum_does_not_stop_the_hand(model, unseen, counts, fault):
    result = replay(model, counts, 60, [fault])
    assert len(result.events("ready")) == 1 and (result.loop.lost > 50) == (fault.kind == "lose")
    for cue in unseen.events[1:12:2]:
        assert {c["name"] for c in result.events("command") if 0 < c["t"] - cue.onset_s < 5} == {cue.label}


def test_a_stalled_loop_stops_the_hand_and_its_backlog_is_dropped(model, counts, moving_s):
    def prepare(run):
        def stall():
            if moving_s + 0.05 < run.port.board.ticks / 250 < moving_s + 1:
                run.port.sleep(20)

        run.loop.each_turn.append(stall)

    result = replay(model, counts, 45, prepare=prepare)
    stops = [line for line in result.events("safe") if line["t"] > moving_s]
    assert [line["reason"] for line in stops[:2]] == ["permission expired", "stale backlog"]
    assert stops[0]["t"] < moving_s + 0.1 + 0.3 and result.events("command")[1]["t"] > moving_s + 22


def test_a_brief_lapse_waits_for_a_new_window(model, counts, moving_s):
    def prepare(run):
        def stall():
            if moving_s + 0.05 < run.port.board.ticks / 250 < moving_s + 0.15:
                run.port.sleep(0.3)

        run.loop.each_turn.append(stall)

    result = replay(model, counts, 20, prepare=prepare)
    assert result.events("safe")[1]["reason"] == "permission expired"
    assert result.events("command")[1]["t"] > result.events("ready")[1]["t"] > moving_s + 2


def test_a_stop_is_kept_even_if_no_hop_follows(tmp_path):
    with Operator(tmp_path / "stopped"):
        signal.raise_signal(signal.SIGUSR2)
        assert (tmp_path / "stopped").exists()


def test_shorted_electrodes_move_nothing(model):
    shorted = np.random.default_rng(0).normal(1e5, 0.14 / UV_PER_COUNT, (8, 2500)).round().astype(np.int32)
    result = replay(model, shorted, 10)
    assert not result.hand.history and result.events("safe")[1]["reason"].startswith("flat electrode")


def test_a_log_is_never_added_to_another_kind_of_file(model_path):
    with pytest.raises(InputError, match="is not a log"):
        EventLog(str(model_path))


def test_an_actuator_error_and_an_emergency_stop(model, counts, moving_s):
    def prepare(run):
        drive = run.hand.drive

        def failing(positions):
            if moving_s + 0.2 < run.port.board.ticks / 250 < moving_s + 1:
                raise OSError("bus error")
            drive(positions)

        run.hand.drive = failing
        run.hand.stop_pressed = lambda: 30 < run.port.board.ticks / 250 < 30.2

    result = replay(model, counts, 60, prepare=prepare)
    assert [line["reason"] for line in result.events("safe")[1:]] == [
        "actuator error: bus error",
        WAITING,
        "emergency stop",
    ]
    assert len(result.events("ready")) == 2 and 20 < result.events("command")[-1]["t"] < 30


def test_a_full_disk_costs_log_lines_and_nothing_else(model, counts, capsys):
    full, clean = replay(model, counts, 30, log_path="/dev/full"), replay(model, counts, 30)
    assert list(full.hand.history) == list(clean.hand.history) and capsys.readouterr().err.count("being lost") == 1


def test_the_log_is_bounded_and_keeps_the_latest(tmp_path):
    log = EventLog(str(tmp_path / "log"), max_bytes=1000)
    for number in range(500):
        log.event("command", name=number)
    assert sorted((file.name, file.stat().st_size <= 1000) for file in tmp_path.iterdir()) == [("log", 1), ("log.1", 1)]
    assert json.loads((tmp_path / "log").read_text().splitlines()[-1])["name"] == 499


def test_half_an_hour_of_random_faults_and_orders(model, counts):
    found = soak(model, counts, 0.5)
    assert found.tally["unsafe"] == found.tally["left closed"] == 0
    assert found.tally["commands"] > 100 and found.tally["openings"] > 30 and len(found.faults) > 50
    assert np.median(found.blocks[-8:]) - np.median(found.blocks[8:16]) < 500


@pytest.mark.parametrize(
    "owner, method, stand_in, finding, hours",
    [
        (SignalGuard, "check", lambda self, hop: None, "unsafe", 0.075),
        (WearerCheck, "update", lambda self, segment: None, "unsafe", 0.15),
        (SafetyLayer, "lock", lambda self: None, "unsafe", 0.075),
        (SafetyLayer, "open", lambda self: True, "left closed", 0.15),
    ],
    ids=["guard", "wearer check", "lock", "open"],
)
def test_the_soak_notices_what_is_missing(model, counts, monkeypatch, owner, method, stand_in, finding, hours):
    monkeypatch.setattr(owner, method, stand_in)
    assert soak(model, counts, hours, seed=1).tally[finding] > 0
