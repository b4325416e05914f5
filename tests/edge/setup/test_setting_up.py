"""`record` and `doctor`."""

import io
import os
import re
import shlex

import mne
import numpy as np
import pytest

from checkout import ROOT
from commands import background, emulator, events, run, wait_for
from mubridge_edge.board.driver import Cyton
from mubridge_edge.board.specs import UV_PER_COUNT
from mubridge_edge.emulator import Fault, FaultyBoard, Firmware, ReplayPort
from mubridge_edge.errors import BoardError
from mubridge_edge.setup import doctor
from mubridge_edge.setup.bdf import BdfWriter
from mubridge_edge.setup.cues import cue_schedule
from mubridge_edge.setup.electrode_check import check_impedance, check_signal
from mubridge_edge.setup.recorder import CueScreen, record_cues
from mubridge_train import read_recording
from mubridge_train.recordings.simulate import CHANNELS


def board_with(counts, *faults):
    return Cyton(ReplayPort(FaultyBoard(Firmware(counts, loop=True), map(Fault.parse, faults))))


def test_the_getting_started_page_ends_in_pulses(mcu, tmp_path):
    """The page's own commands, with the emulator for the dongle and simavr for the Arduino."""
    page = (ROOT / "docs" / "getting-started.md").read_text()
    steps = [
        shlex.split(line) for line in re.findall(r"^mubridge(?:-edge)? (?:record|train|doctor|run) .*", page, re.M)
    ]
    assert [step[1] for step in steps] == ["doctor", "record", "record", "train", "doctor", "run"]
    (tmp_path / "rig.toml").write_text(mcu.rig_text)
    for seed, (program, *arguments) in enumerate(steps):
        arguments = [word.replace("/dev/ttyUSB0", "tty") for word in arguments]
        extra = {"record": ["--seed", seed, "--trials", 5], "doctor": ["--yes"], "run": ["--duration", 12]}
        before = len(mcu.widths(1))
        subject = ["--simulate", "--seed", seed, "--trials", 5, "--speed", 3 if seed == 5 else 15]
        for _ in range(4):  # doctor moves joints in real time, and rightly fails if we or the simulated chip stall
            with emulator(tmp_path / "tty", *subject):
                result = run(program, *arguments, *extra.get(arguments[0], []), cwd=tmp_path)
            if not re.search("FAIL .*(permission expired|missed the heartbeat|nothing answers)", result.stdout):
                break
        assert result.returncode == 0, result.stdout + result.stderr
        assert arguments[0] != "train" or ("SIMULATED" in result.stdout and "good enough to try" in result.stdout)
    assert {line["name"] for line in events(tmp_path / "run.jsonl", "command")} == {"left", "right"}
    assert before > 0 and max(mcu.widths(1)[before:]) > 1500


@pytest.mark.parametrize("n_channels, rate_hz", [(3, 250), (12, 125)])
def test_mne_reads_the_samples_montage_and_cues_of_a_recording(n_channels, rate_hz, counts, tmp_path):
    names, signal = [*CHANNELS, "C1", "C2", "C5", "C6"][:n_channels], np.vstack([counts, counts])[:n_channels]
    schedule, shown = cue_schedule(["left", "füße"], 3, 0), []
    with BdfWriter(tmp_path / "run.bdf", names, rate_hz) as writer:
        assert record_cues(board_with(signal), n_channels, writer, schedule, shown.append) == 0
    raw = mne.io.read_raw(tmp_path / "run.bdf", verbose="error")
    assert raw.ch_names == names and raw.info["sfreq"] == rate_hz
    assert np.abs(raw.get_data() * 1e6 / UV_PER_COUNT - signal[:, : raw.n_times]).max() < 0.01
    assert list(raw.annotations.description) == shown == [cue.label for cue in schedule]
    assert np.allclose(raw.annotations.onset, [cue.onset_s for cue in schedule], atol=0.1)
    assert shown.count("left") == shown.count("füße") == 3 and set(shown[::2]) == {"idle"}


def test_a_gap_is_marked_and_a_dead_board_leaves_a_whole_file(counts, tmp_path):
    board = board_with(counts, "silence@6+1", "off@20.5+60")
    with BdfWriter(tmp_path / "run.bdf", CHANNELS, 250) as writer, pytest.raises(BoardError, match="sent nothing"):
        record_cues(board, 8, writer, cue_schedule(["left"], 9, 0), lambda label: None)
    recording = read_recording(tmp_path / "run.bdf")
    assert recording.duration_s == 19 and [round(e.onset_s) for e in recording.events if e.label == "BAD_gap"] == [6]


@pytest.mark.parametrize("stall_s", [0.4, 1.2, 3.0])
def test_a_slow_disk_costs_a_recording_no_sample_and_misplaces_no_cue(stall_s, counts, tmp_path):
    board, shown_at = board_with(counts), []
    with BdfWriter(tmp_path / "run.bdf", CHANNELS, 250) as writer:
        write = writer.write
        writer.write = lambda hop: (write(hop), board.port.sleep(stall_s * (round(writer.seconds * 10) % 40 == 0)))
        schedule = cue_schedule(["left"], 4, 0)
        gaps = record_cues(board, 8, writer, schedule, lambda label: shown_at.append(board.port.board.ticks / 250))
    raw = mne.io.read_raw(tmp_path / "run.bdf", verbose="error")
    assert gaps == board.hops.lost == 0
    assert np.abs(raw.get_data() * 1e6 / UV_PER_COUNT - counts[:, : raw.n_times]).max() < 0.01
    assert np.allclose(raw.annotations.onset, shown_at, atol=0.11)


def test_signal_that_is_mostly_filled_in_is_marked_bad(counts, tmp_path):
    with BdfWriter(tmp_path / "run.bdf", CHANNELS, 250) as writer:
        record_cues(board_with(counts, "lose@5+6:0.3"), 8, writer, cue_schedule(["left"], 2, 0), lambda label: None)
    bad = [event for event in read_recording(tmp_path / "run.bdf").events if event.label == "BAD_gap"]
    assert all(any(0 <= at - e.onset_s <= e.duration_s + 0.11 for e in bad) for at in np.arange(5.5, 10.5, 0.1))
    assert 4.9 < bad[0].onset_s < bad[-1].onset_s < 11.5


def test_a_link_that_pauses_fails_the_check(counts):
    link = check_signal(board_with(counts, *(f"burst@{0.5 * i}+0.48" for i in range(9))), CHANNELS)[0]
    assert link.status == "FAIL" and "0.0% lost, but" in link.detail


def test_doctor_compares_the_wiring_with_the_models_pins(model):
    assert doctor.check_model(model, [name.upper() for name in CHANNELS]).status == "ok"
    assert doctor.check_model(model, sorted(CHANNELS)).status == "FAIL"


def test_a_killed_recording_keeps_every_whole_second(tmp_path):
    link, out = tmp_path / "tty", tmp_path / "run.bdf"
    with emulator(link, "--simulate", "--speed", 5):
        with background("mubridge-edge", "record", "--port", link, "--channels", "C3,C4", "--out", out):
            wait_for(lambda: out.exists() and out.stat().st_size > 1024 + 12 * 1800)
        assert (
            "never overwritten"
            in run("mubridge-edge", "record", "--port", link, "--channels", "C3", "--out", out).stderr
        )
    recording = read_recording(out)
    assert recording.duration_s == (out.stat().st_size - 1024) // 1800 and len(recording.events) >= 3


def test_a_failed_signal_check_records_nothing(tmp_path):
    link, out = tmp_path / "tty", tmp_path / "run.bdf"
    with emulator(link, "--simulate", "--speed", 10, "--fault", "rail@0+99:2"):
        result = run("mubridge-edge", "record", "--port", link, "--channels", "C3,C4", "--out", out)
    assert result.returncode == 1 and "FAIL N2P C4: railed" in result.stdout and not out.exists()


def test_every_cue_is_drawn_on_the_same_central_spot():
    master, client = os.openpty()
    with open(client, "w") as terminal, CueScreen(terminal, ["left", "right"]) as screen:
        for label in ("left", "idle", "right"):
            screen.show(label)
        seen = b""
        while b"RIGHT" not in seen or not seen.endswith(b"[0m"):
            seen += os.read(master, 4096)
    os.close(master)
    drawn = re.findall(rb"\x1b\[(\d+;\d+)H\x1b\[[\d;]+m([^\x1b]*)", seen)
    assert [(place, len(text)) for place, text in drawn] == [(b"12;36", 9)] * 3
    CueScreen(plain := io.StringIO(), ["left"]).show("left")
    assert plain.getvalue() == "LEFT\n"


def test_each_electrode_fault_is_found_and_has_a_fix(counts):
    board = board_with(counts, "rail@0+9:2", "flat@0+9:3", "mains@0+9:4", "lose@0+9:0.04")
    findings = check_signal(board, CHANNELS)
    assert [f.status for f in findings] == ["warn", "ok", "FAIL", "FAIL", "FAIL", "ok", "ok", "ok", "ok"]
    assert [f.detail for f in findings[2:4]] == ["railed", "flat"] and "twist the leads" in findings[4].fix
    assert all(bool(f.fix) == (f.status != "ok") for f in findings)


@pytest.mark.parametrize("copies", [1, 2])
def test_impedance_is_measured_and_the_current_is_switched_off(counts, copies):
    board = board_with(np.vstack([counts] * copies))
    board.port.board.firmware.impedance_kohm[:3] = 10, 200, 3000
    findings = check_impedance(board, ["a", "b", "c"])
    assert [float(f.detail.split()[0]) for f in findings] == pytest.approx([10, 200, 3000], abs=2, rel=0.01)
    assert [f.status for f in findings] == ["ok", "warn", "FAIL"]
    assert {f.status for f in check_signal(board, ["a", "b", "c"])} == {"ok"}


@pytest.mark.parametrize("milliseconds, status", [(16, "warn"), (1, "ok")])
def test_the_latency_timer_is_found_through_a_link(milliseconds, status, tmp_path, monkeypatch):
    (tmp_path / "ttyUSB3").mkdir()
    (tmp_path / "ttyUSB3" / "latency_timer").write_text(f"{milliseconds}\n")
    (tmp_path / "openbci").symlink_to("dev/ttyUSB3")
    monkeypatch.setattr(doctor, "USB_SERIAL", tmp_path)
    assert doctor.check_latency_timer(str(tmp_path / "openbci")).status == status


def test_doctor_reports_every_failure_and_moves_nothing_unasked(mcu, tmp_path):
    (tmp_path / "rig.toml").write_text(mcu.rig_text)
    (tmp_path / "bad.onnx").write_text("text")
    result = run(
        "mubridge-edge", "doctor", "bad.onnx", "--port", "none", "--rig", "rig.toml", cwd=tmp_path, input="y\n"
    )
    assert result.returncode == 1 and re.findall(r"FAIL (\w+): .*\n +fix: \w", result.stdout) == ["port", "model"]
    assert result.stdout.count("not moved") == 5 and not mcu.lines("pulse")
