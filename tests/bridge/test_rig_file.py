import codecs

import pytest
from hypothesis import given
from hypothesis import strategies as st

from checkout import RIGS
from commands import run
from mubridge_bridge import RigError, load_rig
from mubridge_bridge.rig_file import parse_rig

SERVOS, MOTOR = ((RIGS / name).read_text() for name in ("pi5-pca9685.toml", "pi5-motor.toml"))


@pytest.mark.parametrize("path", sorted(RIGS.iterdir()), ids=lambda path: path.name)
def test_the_examples_load_fit_a_default_model_and_have_a_stop_button(path):
    rig, wiring = load_rig(path)
    rig.check_commands(["left", "right"])
    rig.check_commands(["grasp"])
    grasp = rig.commands["grasp"]
    assert grasp.mode == "toggle" and rig.opens(grasp.otherwise) and not rig.opens(grasp.grip)
    assert rig.false_per_minute[grasp.otherwise] < rig.false_per_minute[grasp.grip] / 4
    with pytest.raises(RigError, match=r"commands\.grasp: must be one of feet"):
        rig.check_commands(["feet"])
    assert rig.joints.keys() == wiring.joints.keys() and (wiring.stop or wiring.mcu.stop_button)


@pytest.mark.parametrize(
    "text, old, new, message",
    [
        (SERVOS, "open_us = 1000", "open_uss = 1000", "joints.thumb.open_uss: unknown key. Did you mean open_us"),
        (SERVOS, "open_us = 1000", "", "joints.thumb.open_us: it is missing"),
        (SERVOS, "open_us = 1000", "open_us = 1.0", "joints.thumb.open_us: must be from 500 to 2500"),
        (SERVOS, "open_us = 1000", "open_us = nan", "joints.thumb.open_us: must be a number"),
        (SERVOS, "channel = 1", "channel = 0", "joints.index.channel: 0 is already used by joints.thumb.channel"),
        (SERVOS, "open = 0.3", "opne = 0.3", "false_per_minute.opne: must be one of open, fist"),
        (SERVOS, "open = 0.3", "open = -1", "false_per_minute.open: must be 0 or more"),
        (SERVOS, "open = 0.3", "open = 'few'", "false_per_minute.open: must be a number"),
        (SERVOS, "channel = 1", "channel = 16", "joints.index.channel: must be from 0 to 15"),
        (SERVOS, "channel = 1", "channel = true", "joints.index.channel: must be a whole number"),
        (SERVOS, '"pca9685"', '"servo"', "joints.thumb.driver: must be one of"),
        (SERVOS, '"pca9685"', '"mcu"', "mcu: this table is missing, and joints.thumb.channel needs it"),
        (SERVOS, "[0.0, 0.9]", "[0.9, 0.1]", "joints.thumb.travel"),
        (SERVOS, "[0.0, 0.9]", "[0,1, 0,9]", "joints.thumb.travel: must be two numbers"),
        (SERVOS, "_s = 1.0", "_s = 1,5", "line 27.*decimals a point"),
        (SERVOS, "_s = 1.0", "_s = 0", "joints.thumb.max_speed_per_s"),
        (SERVOS, "thumb = 0.7", "thmub = 0.7", "grips.fist.thmub"),
        (SERVOS, "thumb = 0.7", "thumb = 70", "grips.fist.thumb: a position runs from 0 to 1"),
        (SERVOS, ', otherwise = "open"', "", "commands.grasp.otherwise"),
        (SERVOS, '"hold"', '"open"', "safe_state: must be one of hold, release"),
        (SERVOS, "line = 17", "line = 27", "stop.line: 27 is already used by enable.line"),
        (SERVOS, "[stop]", "[stopp]", "stopp: unknown key"),
        (SERVOS, "0x40", "40", "pca9685.address"),
        (SERVOS, "safe_state", "format = 2\nsafe_state", "Upgrade mubridge"),
        (MOTOR, "stroke_s = 1.5", "stroke_s = 1.5\nmax_speed_per_s = 0.1", "joints.hand.max_speed_per_s: unknown key"),
        (MOTOR, "open_line = 24", "open_line = 23", "joints.hand.open_line: 23 is already used"),
    ],
    ids=lambda value: str(value)[:24],
)
def test_mistakes_are_reported_by_key(text, old, new, message):
    with pytest.raises(RigError, match=message):
        parse_rig(text.replace(old, new, 1))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\r\n", "\r", "\n\n"])
def test_a_rig_as_editors_save_it(encoding, newline, tmp_path):
    (tmp_path / "rig").write_bytes(codecs.encode(SERVOS.replace("\n", newline), encoding))
    assert load_rig(tmp_path / "rig") == parse_rig(SERVOS)


VALUES = st.sampled_from(["-1", "1e999", "1" * 400, '""', "[]", "{}", "[[1], 2]", "true", "1979-05-27", "[{a=1}]", "0"])


@given(st.sampled_from([SERVOS, MOTOR]), st.integers(0, 60), VALUES)
def test_no_wrong_value_crashes(text, at, value):
    lines = text.splitlines()
    at %= len(lines)
    lines[at] = f"{lines[at].partition('=')[0].strip('[] ')} = {value}"
    try:
        rig, _ = parse_rig("\n".join(lines))
    except RigError as error:
        assert ": " in str(error)
    else:
        assert all(0 < joint.max_speed_per_s < 1e15 for joint in rig.joints.values())


def test_a_rig_that_does_not_fit_the_model_is_refused_before_any_device_is_opened(model_path, tmp_path):
    (tmp_path / "rig.toml").write_text(SERVOS.replace("[commands]", '[commands]\nfeet = { grip = "open" }'))
    result = run("mubridge-edge", "run", model_path, "--port", tmp_path / "none", "--rig", tmp_path / "rig.toml")
    assert result.returncode == 1 and "commands.feet: must be one of left, right" in result.stderr
