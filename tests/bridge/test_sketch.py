"""The sketch's pulses, its own limits, and what it does when the host falls silent."""

import random
import struct
import subprocess

import numpy as np
import pytest

from checkout import FIRMWARE
from microcontroller import JITTER_US, RIG_TEXT, STEP_US
from mubridge_bridge.outputs.frames import Frame, Kind, Status, find_frames
from sketch_bench import open_stepped, renew_for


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


@pytest.mark.parametrize("safe_state", ["hold", "release"])
def test_killing_the_host_stops_the_hand(chip, safe_state):
    layer = open_stepped(chip, RIG_TEXT.replace('"hold"', f'"{safe_state}"').replace("_s = 1.0", "_s = 0.1"))
    assert layer.permit() and layer.command("right")
    renew_for(layer, chip, 0.7)
    assert max(chip.widths(1)) > 1060
    chip.sleep(0.8)  # a killed host says no more, not even goodbye
    last_s = chip.lines("heard")[-1][0]
    late = [width for time_s, width in chip.pulses(1) if time_s > last_s + 0.25]
    if safe_state == "release":
        assert not late and chip.lines("enable")[-1][1] == 0
    else:
        assert np.ptp(late) < JITTER_US and late[-1] < 1900


def test_the_upload_speed_can_be_an_old_nanos(firmware_build):
    plan = subprocess.check_output(["make", "-n", "-C", FIRMWARE, "upload", "BAUD=57600", f"BUILD={firmware_build}"])
    assert b"-b 57600" in plan
