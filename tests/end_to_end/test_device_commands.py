"""The subcommands of `mubridge-edge`, in lock step with the emulated board and the sketch."""

import json
import re
import socket

import pytest

from commands import alongside, emulator, events, run
from mubridge_edge.control.panel.control_socket import find_runs
from mubridge_edge.profiling.probe import STAGES
from mubridge_train import read_recording

HEADER_BYTES = 1024  # of a BDF+ file with two channels
SECOND_BYTES = 1800


def test_a_killed_recording_keeps_every_whole_second(clock, tmp_path):
    link, out, left = tmp_path / "tty", tmp_path / "run.bdf", tmp_path / "left.bdf"
    with emulator(clock, link, "--simulate"):
        with alongside(clock, "mubridge-edge", "record", "--port", link, "--channels", "C3,C4", "--out", out):
            clock.wait_for(lambda: out.exists() and out.stat().st_size > HEADER_BYTES + 12 * SECOND_BYTES)
            clock.sleep(0.5)
            left.write_bytes(out.read_bytes())  # a kill leaves what the kernel has at that moment
        again = run("mubridge-edge", "record", "--port", link, "--channels", "C3", "--out", left)
    assert "never overwritten" in again.stderr
    recording = read_recording(left)
    assert recording.duration_s == (left.stat().st_size - HEADER_BYTES) // SECOND_BYTES == 13
    assert len(recording.events) >= 3


def test_a_failed_signal_check_records_nothing(clock, tmp_path):
    link, out = tmp_path / "tty", tmp_path / "run.bdf"
    with emulator(clock, link, "--simulate", "--fault", "rail@0+99:2"):
        result = run("mubridge-edge", "record", "--port", link, "--channels", "C3,C4", "--out", out)
    assert result.returncode == 1 and "FAIL N2P C4: railed" in result.stdout and not out.exists()


def test_doctor_reports_every_failure_and_moves_nothing_unasked(mcu, tmp_path):
    (tmp_path / "bad.onnx").write_text("text")
    flags = ["--port", "none", "--rig", "rig.toml"]
    result = run("mubridge-edge", "doctor", "bad.onnx", *flags, cwd=tmp_path, input="y\n")
    assert result.returncode == 1 and re.findall(r"FAIL (\w+): .*\n +fix: \w", result.stdout) == ["port", "model"]
    assert result.stdout.count("not moved") == 5 and not mcu.lines("pulse")


def test_a_profile_with_a_board_and_a_rig_moves_nothing(clock, model_path, mcu, tmp_path):
    flags = ["--port", tmp_path / "tty", "--rig", tmp_path / "rig.toml", "--duration", 4, "--json"]
    with emulator(clock, tmp_path / "tty", "--simulate"):
        found = json.loads(run("mubridge-edge", "profile", model_path, *flags).stdout)
    (profiled,) = found["models"]
    assert found["machine"]["onnxruntime"] and profiled["size_bytes"] == model_path.stat().st_size
    assert all(profiled["stages_us"][stage]["p50"] > 0 for stage in STAGES)
    assert mcu.widths(1) and max(mcu.widths(1)) < 1015


def test_a_hand_can_be_opened_while_its_run_waits_for_a_board(clock, model_path, mcu, own_folders, tmp_path):
    rig, log, control = tmp_path / "rig.toml", tmp_path / "log", own_folders / "c"
    flags = ["--port", tmp_path / "none", "--rig", rig, "--control", control, "--log", log, "--wait"]
    with alongside(clock, "mubridge-edge", "run", model_path, *flags):
        clock.wait_for(lambda: any("no board" in line["reason"] for line in events(log, "safe")))
        assert run("mubridge-edge", "tell", "open", "--control", control).stdout == "Opening.\n"
        clock.wait_for(lambda: mcu.widths(1), 0.1)
        assert run("mubridge-edge", "stop", "--rig", rig).stdout.startswith("Stopped the run")
    assert [line["name"] for line in events(log, "order")] == ["open", "stop"] and not find_runs()


def test_systemd_hears_of_readiness_and_gets_its_heartbeat(clock, model_path, own_folders, tmp_path, monkeypatch):
    monkeypatch.setenv("NOTIFY_SOCKET", str(own_folders / "notify"))
    monkeypatch.setenv("WATCHDOG_USEC", "1000000")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK) as manager:
        manager.bind(str(own_folders / "notify"))
        with emulator(clock, tmp_path / "tty", "--simulate"):
            result = run("mubridge-edge", "run", model_path, "--port", tmp_path / "tty", "--duration", 1.45)
        assert result.returncode == 0
        assert [manager.recv(99) for _ in range(5)] == [b"READY=1\nWATCHDOG=1"] + [b"WATCHDOG=1"] * 4
        with pytest.raises(BlockingIOError):
            manager.recv(99)
