"""How `doctor` checks the link, the electrodes and the model."""

import numpy as np
import pytest

from mubridge_edge.board.driver import Cyton
from mubridge_edge.emulator import Fault, FaultyBoard, Firmware, ReplayPort
from mubridge_edge.setup import doctor
from mubridge_edge.setup.electrode_check import check_impedance, check_signal
from mubridge_train.recordings.simulate import CHANNELS


def board_with(counts, *faults):
    return Cyton(ReplayPort(FaultyBoard(Firmware(counts, loop=True), map(Fault.parse, faults))))


def test_a_link_that_pauses_fails_the_check(counts):
    link = check_signal(board_with(counts, *(f"burst@{0.5 * i}+0.48" for i in range(9))), CHANNELS)[0]
    assert link.status == "FAIL" and "0.0% lost, but" in link.detail


def test_doctor_compares_the_wiring_with_the_models_pins(model):
    assert doctor.check_model(model, [name.upper() for name in CHANNELS]).status == "ok"
    assert doctor.check_model(model, sorted(CHANNELS)).status == "FAIL"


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
