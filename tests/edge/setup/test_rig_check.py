"""How `doctor` tries a rig's joints and buttons, with the sketch under simavr."""

import types

import pytest

from microcontroller import JITTER_US, RIG_TEXT
from mubridge_bridge import SafetyLayer
from mubridge_edge.setup.rig_check import check_rig


def test_doctor_notices_a_pressed_stop_button(mcu, tmp_path):
    mcu.pressed = True
    assert [*check_rig(tmp_path / "rig.toml", None, lambda question: False, False)][-1][:2] == (
        "emergency stop",
        "FAIL",
    )


def stepped_doctor(chip, tmp_path, monkeypatch, stall_s=0, joints=("index",), confirm=None):
    """Its findings on the simulated clock, when only ``joints`` may move."""

    def stepped_layer(rig, hand):
        def sleep(seconds):
            chip.sleep(stalls.pop() if stalls else 0)
            end_s = chip.monotonic() + seconds
            while chip.monotonic() < end_s:
                chip.sleep(layer.tick() or 0.001)

        layer, stalls = SafetyLayer(rig, hand, clock=chip.monotonic, watchdog=False), [stall_s]
        monkeypatch.setattr("mubridge_edge.setup.rig_check.time", types.SimpleNamespace(sleep=sleep))
        return layer

    monkeypatch.setattr("mubridge_edge.setup.rig_check.SafetyLayer", stepped_layer)
    (tmp_path / "rig.toml").write_text(RIG_TEXT)
    allowed = tuple(f"Move {name}" for name in joints)
    return list(check_rig(tmp_path / "rig.toml", None, confirm or (lambda text: text.startswith(allowed)), True))


@pytest.mark.parametrize("stall_s, problem", [(0.22, "missed the heartbeat"), (0.3, "permission expired")])
def test_doctor_does_not_blame_the_wires_for_a_stalled_computer(chip, tmp_path, monkeypatch, stall_s, problem):
    index, middle = map(str, stepped_doctor(chip, tmp_path, monkeypatch, stall_s, ("index", "middle"))[3:5])
    assert problem in index and "computer stalled" in index
    assert problem not in middle and max(chip.widths(2)) > 1200


def test_doctor_moves_only_what_is_confirmed(chip, tmp_path, monkeypatch):
    findings = stepped_doctor(chip, tmp_path, monkeypatch)
    assert [finding[:2] for finding in findings[2:4]] == [("thumb", "skip"), ("index", "FAIL")]
    assert "did not move as expected" in str(findings[3])
    assert {row[1] for row in chip.lines("pulse")} == {1} and max(chip.widths(1)) == pytest.approx(1270, abs=JITTER_US)


@pytest.mark.parametrize(
    "presses, releases, status, words",
    [(True, True, "ok", "was seen"), (False, True, "FAIL", "was not seen"), (True, False, "FAIL", "still reads")],
)
def test_doctor_asks_for_a_test_press(chip, tmp_path, monkeypatch, presses, releases, status, words):
    def person(question):
        chip.pressed = presses if question.startswith("Press") else chip.pressed and not releases
        chip.sleep(0.3 * (not question.startswith("Move")))
        return not question.startswith("Move")

    last = stepped_doctor(chip, tmp_path, monkeypatch, confirm=person)[-2]
    assert last[:2] == ("emergency stop", status) and words in last.detail and not chip.lines("pulse")


def test_a_button_that_nobody_pressed_is_not_ok(chip, tmp_path, monkeypatch):
    assert stepped_doctor(chip, tmp_path, monkeypatch, joints=())[-2][:2] == ("emergency stop", "warn")
