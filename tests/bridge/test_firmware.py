import contextlib
import random
import struct
import subprocess
import sys
import time
import types

import numpy as np
import pytest
import serial
from hypothesis import given
from hypothesis import strategies as st

from checkout import ROOT
from commands import wait_for
from microcontroller import RIG_TEXT, simulated, stepped
from mubridge_bridge import ActuatorError, SafetyLayer, WiredHand
from mubridge_bridge.outputs.frames import Frame, Kind, Status, find_frames
from mubridge_bridge.rig_file import parse_rig
from mubridge_edge import cli
from mubridge_edge.setup.doctor import check_rig

JITTER_US = 12  # other interrupts can delay an edge
STEP_US = 20  # the example rig's speed limit, in one 20 ms frame


@contextlib.contextmanager
def connected(build, folder, monkeypatch):
    with stepped(build, folder) as microcontroller:
        monkeypatch.setattr(serial, "Serial", microcontroller.open)
        monkeypatch.setattr("mubridge_bridge.outputs.mcu.time", microcontroller)
        yield microcontroller


@pytest.fixture
def chip(firmware_build, tmp_path, monkeypatch):
    """The real bridge and the real sketch on one simulated clock, so that the machine's load changes nothing."""
    with connected(firmware_build, tmp_path, monkeypatch) as microcontroller:
        yield microcontroller


@pytest.fixture(scope="module")
def first_sketch(tmp_path_factory, firmware_build):
    """The first release's, as people have it on their boards."""
    build = tmp_path_factory.mktemp("first-sketch")
    settings = [f"BUILD={build}", f"SKETCH={ROOT}/tests/stored/sketch-1.ino"]
    subprocess.run(["make", "-s", "-C", ROOT / "firmware_bridge/firmware", "simulator", *settings], check=True)
    return build


@pytest.fixture(params=["this sketch", "first sketch"])
def any_chip(request, firmware_build, tmp_path, monkeypatch):
    build = firmware_build if request.param == "this sketch" else request.getfixturevalue("first_sketch")
    with connected(build, tmp_path, monkeypatch) as microcontroller:
        yield microcontroller


def open_layer(text, **options):
    rig, wiring = parse_rig(text)
    return SafetyLayer(rig, WiredHand.remembering(rig, wiring), **options)


def open_stepped(chip, text=RIG_TEXT):
    return open_layer(text, clock=chip.monotonic, watchdog=False)


def renew_for(layer, chip, seconds):
    end_s = chip.monotonic() + seconds
    while chip.monotonic() < end_s:
        layer.permit()
        chip.sleep(layer.tick() or 0.001)


def renew_until(layer, condition):
    wait_for(lambda: (layer.permit(), condition())[1])


class Link:
    """Frames by hand, to say what the bridge never would."""

    def __init__(self, chip):
        self.chip, self.number = chip, 0

    def send(self, kind, payload=b"", number=None):
        self.number += number is None
        self.chip.write(Frame(self.number if number is None else number, kind, payload).encode())
        return Status(find_frames(self.chip.read(8))[0].payload[1])

    def configure(self, lowest=1000, highest=2000, step=10):
        return self.send(Kind.CONFIGURE, b"\1\0" + struct.pack("<3H", lowest, highest, step) + bytes(30))

    def drive(self, width_us, seconds):
        assert Status.ARMED in self.send(Kind.ARM) & self.send(Kind.DRIVE, pulse(width_us))
        self.chip.sleep(seconds)


def pulse(width_us):
    return struct.pack("<6H", width_us, width_us, 0, 0, 0, 0)


@pytest.mark.parametrize("phase_ms", range(0, 20, 2))
def test_pulses_follow_a_grip_at_the_rigs_speed(chip, phase_ms):
    with open_stepped(chip) as layer:
        layer.permit()
        chip.sleep(0.1 + phase_ms / 1000)
        assert not chip.lines("pulse") and not chip.lines("enable")
        commanded_s = chip.monotonic()
        assert layer.command("right")
        renew_for(layer, chip, 1.2)
    assert [np.median(chip.widths(i)[-9:]) for i in range(5)] == pytest.approx([1700, 1900, 1900, 1900, 1900], abs=3)
    assert np.median(np.diff([time_s for time_s, _ in chip.pulses(1)])) == pytest.approx(0.02, abs=2e-5)
    for channel in range(5):
        times_s, widths_us = np.transpose(chip.pulses(channel))
        frames = 1 + (times_s - commanded_s) / 0.02  # the command itself takes the first step
        assert np.all(widths_us - 1000 <= STEP_US * frames + JITTER_US)
        assert np.diff(widths_us).max() <= STEP_US + JITTER_US
    assert not chip.widths(5) and chip.lines("enable")[0][1] == 1


def test_the_sketch_enforces_its_own_limits(chip):
    link = Link(chip)
    assert Status.REFUSED in link.send(Kind.ARM) & link.configure(100, 2000) & link.configure(1000, 2600)
    assert link.configure(step=60000) == Status.CONFIGURED and Status.REFUSED in link.send(Kind.DRIVE, pulse(1500))
    for asked, given_us in ((1, 1000), (60000, 2000)):
        link.drive(asked, 0.18)
        assert np.median(chip.widths(0)[-3:]) == pytest.approx(given_us, abs=3)
    assert np.diff(chip.widths(0)).max() == pytest.approx(200, abs=JITTER_US) and not chip.widths(1)


def test_corrupt_and_old_frames_move_nothing(chip):
    link, chance = Link(chip), random.Random(0)
    link.configure()
    for bit in range(18 * 8):
        assert Status.ARMED in link.send(Kind.ARM)
        frame = bytearray(Frame(link.number + 1, Kind.DRIVE, pulse(1500)).encode())
        frame[bit // 8] ^= 1 << bit % 8
        chip.write(frame + chance.randbytes(bit % 7) + bytes(46))  # the zeros see a false length out
    for behind in (0, 1, 100):
        assert Status.ARMED in link.send(Kind.ARM)
        assert Status.REFUSED in link.send(Kind.DRIVE, pulse(1500), link.number - 1 - behind)
    link.send(Kind.DRIVE, pulse(1500), link.number)  # a repeat of the last number
    chip.sleep(0.1)
    assert not chip.lines("pulse")
    link.drive(1500, 0.05)
    assert chip.widths(0)


def test_a_motion_in_flight_ends_with_the_heartbeat(chip):
    link = Link(chip)
    link.configure(step=20)
    link.drive(1000, 0.05)
    link.drive(2000, 0.6)
    assert chip.widths(0)[-1] == pytest.approx(1200, abs=STEP_US + JITTER_US)  # ten frames
    assert Status.REFUSED in link.send(Kind.BEAT) & link.send(Kind.DRIVE, pulse(2000))


def test_a_silent_host_gets_its_outputs_released_in_time(chip):
    layer = open_stepped(chip, RIG_TEXT.replace('"hold"', '"release"'))
    assert layer.permit() and layer.command("right")
    renew_for(layer, chip, 0.3)
    chip.sleep(0.5)
    assert 0.15 < chip.lines("pulse")[-1][0] - chip.lines("heard")[-1][0] < 0.25 and chip.lines("enable")[-1][1] == 0


def test_stop_ends_the_held_pulses_only_on_request(chip, tmp_path):
    layer = open_stepped(chip)
    assert layer.permit() and layer.command("right")
    (tmp_path / "rig.toml").write_text(RIG_TEXT)
    for flags, pulsing in (([], True), (["--release"], False)):
        assert cli.main(["stop", "--rig", str(tmp_path / "rig.toml"), *flags]) == 0
        chip.sleep(0.5)
        assert (chip.lines("pulse")[-1][0] > chip.monotonic() - 0.1) == pulsing


def test_doctor_notices_a_pressed_stop_button(chip, tmp_path):
    (tmp_path / "rig.toml").write_text(RIG_TEXT)
    chip.pressed = True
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
        monkeypatch.setattr("mubridge_edge.setup.doctor.time", types.SimpleNamespace(sleep=sleep))
        return layer

    monkeypatch.setattr("mubridge_edge.setup.doctor.SafetyLayer", stepped_layer)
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


def test_a_nano_on_the_dongles_port_is_refused_before_it_is_opened(model_path, tmp_path, capsys):
    (tmp_path / "openbci").symlink_to("ttyUSB0")
    (tmp_path / "rig.toml").write_text(RIG_TEXT.replace("/dev/ttyACM0", f"{tmp_path}/ttyUSB0"))
    assert cli.main(["run", str(model_path), "--port", f"{tmp_path}/openbci", "--rig", f"{tmp_path}/rig.toml"]) == 1
    assert "also the dongle's port" in capsys.readouterr().err


def test_the_upload_speed_can_be_an_old_nanos(firmware_build):
    folder = ROOT / "firmware_bridge/firmware"
    plan = subprocess.check_output(["make", "-n", "-C", folder, "upload", "BAUD=57600", f"BUILD={firmware_build}"])
    assert b"-b 57600" in plan


def test_the_stop_button_latches_until_it_is_up_and_reset(chip):
    with open_stepped(chip) as layer:
        assert layer.permit() and layer.command("right")
        renew_for(layer, chip, 0.2)
        chip.pressed = True
        chip.sleep(0.025)  # the sketch stops without the host's help
        held = len(chip.widths(1)) - 1
        renew_for(layer, chip, 0.1)
        assert layer.latched and not layer.reset()
        chip.pressed = False
        renew_for(layer, chip, 0.3)
        assert not layer.command("right") and np.ptp(chip.widths(1)[held:]) < JITTER_US
        assert layer.reset() and layer.permit() and layer.command("right")
        renew_for(layer, chip, 0.2)
    assert chip.widths(1)[-1] > chip.widths(1)[held] + 5 * STEP_US


FAST_RIG = RIG_TEXT.replace("_s = 1.0", "_s = 3.0")


def closed_hand(chip, safe_state="hold"):
    layer = open_stepped(chip, FAST_RIG.replace('"hold"', f'"{safe_state}"'))
    assert layer.permit() and layer.command("right")
    renew_for(layer, chip, 0.4)
    assert chip.widths(1)[-1] == pytest.approx(1900, abs=JITTER_US)
    return layer


def tick_for(layer, chip, seconds):
    end_s = chip.monotonic() + seconds
    while chip.monotonic() < end_s:
        chip.sleep(layer.tick() or 0.02)


def check_opened(chip):
    """Since it was closed, the index finger has gone only toward open, within its speed, and all the way."""
    widths = chip.widths(1)
    steps = np.diff(widths[next(i for i, width in enumerate(widths) if width > 1900 - JITTER_US) :])
    steps = np.sort(steps)  # after a release, a motion's first two steps can fall in one frame
    assert steps[0] >= -6 * STEP_US - JITTER_US and steps[1] >= -3 * STEP_US - JITTER_US and steps[-1] <= JITTER_US
    assert [chip.widths(i)[-1] for i in range(5)] == pytest.approx([1000] * 5, abs=JITTER_US)


@pytest.mark.parametrize("safe_state", ["hold", "release"])
def test_the_host_opens_the_hand_while_the_stop_button_is_down(any_chip, safe_state):
    layer = closed_hand(any_chip, safe_state)
    any_chip.pressed = True
    renew_for(layer, any_chip, 0.15)
    assert layer.latched and layer.open() and not layer.reset()
    tick_for(layer, any_chip, 0.8)
    check_opened(any_chip)
    assert not layer.opening and not layer.reset() and not layer.permit()
    any_chip.pressed = False
    tick_for(layer, any_chip, 0.1)
    assert layer.reset() and layer.permit() and layer.command("right")
    any_chip.pressed = True  # and the sketch heeds its button again
    any_chip.sleep(0.1)
    assert any_chip.widths(1)[-1] < 1100


def test_the_first_sketch_runs_a_rig_with_an_open_button_and_is_warned_of(first_sketch, tmp_path, monkeypatch):
    with connected(first_sketch, tmp_path, monkeypatch):
        new, old = (
            WiredHand(*parse_rig(RIG_TEXT.replace("open_button = true", text))) for text in ("open_button = true", "")
        )
    assert "Upload it again" in new.warnings[0] and not new.has_open_button and not old.warnings


@pytest.mark.parametrize("safe_state", ["hold", "release"])
@pytest.mark.parametrize("state", ["running", "fault", "locked", "stopped", "host dead", "stopped, host dead"])
def test_the_open_button_opens_the_hand(chip, safe_state, state):
    layer = closed_hand(chip, safe_state)
    chip.pressed = "stopped" in state
    {"fault": lambda: layer.withdraw("test"), "locked": layer.lock}.get(state, lambda: None)()
    carry_on = {"running": renew_for, "locked": renew_for}.get(state, tick_for)
    if "dead" in state:
        carry_on = lambda layer, chip, seconds: chip.sleep(seconds)  # noqa: E731
    carry_on(layer, chip, 0.25)
    chip.tap_open()
    carry_on(layer, chip, 0.95)
    check_opened(chip)
    assert "dead" in state or (layer.positions["index"] == 0 and not layer.opening)
    assert (chip.lines("pulse")[-1][0] > chip.monotonic() - 0.03) == (safe_state == "hold" or state == "locked")


def test_a_spike_on_the_open_buttons_wire_moves_nothing(chip):
    layer = closed_hand(chip)
    chip.tap_open(0.015)
    renew_for(layer, chip, 0.2)
    assert chip.widths(1)[-1] > 1880 and not layer.openings


def test_a_new_press_of_stop_ends_an_opening_with_the_host_dead(chip):
    closed_hand(chip)
    chip.tap_open(0.15)
    chip.pressed = True
    chip.sleep(0.4)
    assert 1400 < chip.widths(1)[-1] < 1650


def test_a_new_press_ends_an_opening_that_began_with_the_stop_button_down(chip):
    layer = closed_hand(chip)
    chip.pressed = True
    renew_for(layer, chip, 0.1)
    layer.open()
    for chip.pressed in (False, True):
        tick_for(layer, chip, 0.3 if chip.pressed else 0.08)
    assert 1400 < chip.widths(1)[-1] < 1700 and not layer.opening


@pytest.mark.parametrize("stop_release", [False, True])
@pytest.mark.parametrize("opening_s, grip", [(0, "fist"), (0.2, None), (0.45, "open")])
def test_after_a_restart_the_first_motion_starts_where_the_hand_is(chip, tmp_path, opening_s, grip, stop_release):
    closed_hand(chip)._hand._memory.close()  # the host is killed
    chip.sleep(0.15)
    if opening_s:
        chip.tap_open()
        chip.sleep(opening_s - 0.05)
    if stop_release:
        (tmp_path / "rig.toml").write_text(FAST_RIG)
        assert cli.main(["stop", "--rig", str(tmp_path / "rig.toml"), "--release"]) == 0
        chip.sleep(0.05)
    layer, before = open_stepped(chip, FAST_RIG), len(chip.widths(1))
    assert layer.grip == grip and layer.permit() and layer.command("left")
    renew_for(layer, chip, 0.1)
    assert chip.widths(1)[before] == pytest.approx(chip.widths(1)[before - 1], abs=6 * STEP_US + JITTER_US)


def test_the_open_button_ramps_after_stop_has_released_the_hand(chip, tmp_path):
    closed_hand(chip).close()
    (tmp_path / "rig.toml").write_text(FAST_RIG)
    assert cli.main(["stop", "--rig", str(tmp_path / "rig.toml"), "--release"]) == 0
    chip.tap_open()
    chip.sleep(0.4)
    check_opened(chip)


HOST = """
import sys, time
from mubridge_bridge import *
from mubridge_bridge.rig_file import parse_rig
rig, wiring = parse_rig(sys.argv[1])
layer = SafetyLayer(rig, WiredHand(rig, wiring))
while True:
    layer.permit(), layer.command("right"), time.sleep(0.05)
"""


@pytest.mark.parametrize("safe_state", ["hold", "release"])
def test_killing_the_host_stops_the_hand(mcu, safe_state):
    text = mcu.rig_text.replace('"hold"', f'"{safe_state}"').replace("_s = 1.0", "_s = 0.1")
    with subprocess.Popen([sys.executable, "-c", HOST, text]) as host:
        try:
            wait_for(lambda: max(mcu.widths(1), default=0) > 1060)
        finally:
            host.kill()
    # A byte from elsewhere stamps the simulator's clock, which pulses cannot do once they have ended.
    with serial.Serial(str(mcu.link)) as port:
        time.sleep(0.1)
        last_s = mcu.lines("heard")[-1][0]
        wait_for(lambda: port.write(b"\0") and mcu.lines("heard")[-1][0] > last_s + 0.8)
    late = [width for time_s, width in mcu.pulses(1) if time_s > last_s + 0.25]
    if safe_state == "release":
        assert not late and mcu.lines("enable")[-1][1] == 0
    else:
        assert np.ptp(late) < JITTER_US and late[-1] < 1900


def test_the_bridge_recovers_from_a_replug_without_moving(firmware_build, tmp_path):
    with simulated(firmware_build, tmp_path) as mcu:
        layer = open_layer(mcu.rig_text)
        renew_until(layer, lambda: layer.command("right") and mcu.widths(0))
    with layer:
        renew_until(layer, lambda: (layer.reason or "").startswith("actuator error"))
        with simulated(firmware_build, tmp_path) as mcu:
            wait_for(layer.permit)
            time.sleep(0.1)
            assert not mcu.lines("pulse")
            renew_until(layer, lambda: layer.command("left") and mcu.widths(0))


def test_a_write_that_returns_late_is_no_fault(mcu, monkeypatch):
    monkeypatch.setattr(serial.serialutil.Timeout, "expired", lambda self: True)  # as after a stall of the host
    with open_layer(mcu.rig_text) as layer:
        wait_for(layer.permit)


def test_an_answer_that_came_while_the_host_stalled_counts(chip, monkeypatch):
    with open_stepped(chip) as layer:
        lost, read, write = [True, True], chip.read, chip.write

        def stalled_read(size):
            data = read(size)
            chip.sleep(0.045)
            return data

        monkeypatch.setattr(chip, "write", lambda data: lost.pop() if lost else write(data))
        monkeypatch.setattr(chip, "read", lambda size: stalled_read(size) if not lost else chip.sleep(0.01) or b"")
        layer.permit()
        assert layer.reason is None


def test_a_port_that_takes_nothing_fails_before_the_sketch_times_out(chip, monkeypatch):
    def stuck(data):
        chip.sleep(0.04)
        raise serial.SerialTimeoutException("Write timeout")

    rig, wiring = parse_rig(RIG_TEXT)
    hand = WiredHand(rig, wiring)
    monkeypatch.setattr(chip, "write", stuck)
    started_s = chip.monotonic()
    with pytest.raises(ActuatorError, match=r"cannot use .*Write timeout"):
        hand.beat()
    assert chip.monotonic() - started_s < 0.15


def test_a_missing_microcontroller_is_named(mcu):
    with pytest.raises(ActuatorError, match=r"mcu\.port: cannot use"):
        open_layer(mcu.rig_text.replace(str(mcu.link), f"{mcu.link}2"))


@given(st.binary(max_size=60), st.integers(0, 255), st.binary(max_size=40), st.integers(0, 10**6))
def test_frames_are_found_in_noise_and_a_flipped_bit_loses_them(noise, number, payload, bit):
    frame = Frame(number, Kind.DRIVE, payload)
    assert frame in find_frames(noise + frame.encode() + noise)
    damaged = bytearray(frame.encode())
    damaged[bit // 8 % len(damaged)] ^= 1 << bit % 8
    assert not find_frames(bytes(damaged))
