import random
import signal
import struct
import subprocess
import sys
import time

import numpy as np
import pytest
import serial
from hypothesis import given
from hypothesis import strategies as st

from commands import wait_for
from microcontroller import simulated
from mubridge_bridge import ActuatorError, SafetyLayer, WiredHand
from mubridge_bridge.outputs.frames import Frame, Kind, Status, find_frames
from mubridge_bridge.rig_file import parse_rig

JITTER_US = 12  # other interrupts can delay an edge


def open_layer(text):
    rig, wiring = parse_rig(text)
    return SafetyLayer(rig, WiredHand(rig, wiring))


def renew_until(layer, condition):
    wait_for(lambda: (layer.permit(), condition())[1], 20)


class Link:
    """Frames by hand, to say what the bridge never would."""

    def __init__(self, mcu):
        self.port, self.number = serial.Serial(str(mcu.link), timeout=2), 0

    def send(self, kind, payload=b"", number=None):
        self.number += number is None
        self.port.reset_input_buffer()
        self.port.write(Frame(self.number if number is None else number, kind, payload).encode())
        return Status(find_frames(self.port.read(8))[0].payload[1])

    def configure(self, lowest=1000, highest=2000, step=10):
        return self.send(Kind.CONFIGURE, b"\1\0" + struct.pack("<3H", lowest, highest, step) + bytes(30))


def pulse(width_us):
    return struct.pack("<6H", width_us, width_us, 0, 0, 0, 0)


def test_pulses_follow_a_grip_at_the_rigs_speed(mcu):
    with open_layer(mcu.rig_text) as layer:
        layer.permit()
        time.sleep(0.1)
        assert not mcu.lines("pulse") and not mcu.lines("enable")
        renew_until(layer, lambda: layer.command("right") and sum(width > 1895 for width in mcu.widths(4)) > 12)
    assert [np.median(mcu.widths(i)[-9:]) for i in range(5)] == pytest.approx([1700, 1900, 1900, 1900, 1900], abs=3)
    assert np.median(np.diff([time_s for time_s, _ in mcu.pulses(1)])) == pytest.approx(0.02, abs=2e-5)
    assert mcu.widths(1)[0] < 1030 and np.diff(mcu.widths(1)).max() <= 20 + JITTER_US
    assert not mcu.widths(5) and mcu.lines("enable")[0][1] == 1


def test_the_sketch_enforces_its_own_limits(mcu):
    link = Link(mcu)
    assert Status.REFUSED in link.send(Kind.ARM) & link.configure(100, 2000) & link.configure(1000, 2600)
    assert link.configure(step=60000) == Status.CONFIGURED and Status.REFUSED in link.send(Kind.DRIVE, pulse(1500))
    for asked, given_us in ((1, 1000), (60000, 2000)):
        count = len(mcu.widths(0))
        wait_for(lambda: link.send(Kind.ARM) and link.send(Kind.DRIVE, pulse(asked)) and mcu.widths(0)[count + 15 :])  # noqa: B023
        assert np.median(mcu.widths(0)[-5:]) == pytest.approx(given_us, abs=3)
    assert np.diff(mcu.widths(0)).max() == pytest.approx(200, abs=JITTER_US) and not mcu.widths(1)


def test_corrupt_and_old_frames_move_nothing(mcu):
    link, chance = Link(mcu), random.Random(0)
    link.configure()
    for bit in range(18 * 8):
        link.send(Kind.ARM)
        frame = bytearray(Frame(link.number + 1, Kind.DRIVE, pulse(1500)).encode())
        frame[bit // 8] ^= 1 << bit % 8
        link.port.write(frame + chance.randbytes(bit % 7) + bytes(46))  # the zeros see a false length out
    for number in (link.number, link.number - 1, link.number - 100):
        assert Status.ARMED in link.send(Kind.ARM)
        assert Status.REFUSED in link.send(Kind.DRIVE, pulse(1500), number)
    time.sleep(0.1)
    assert not mcu.lines("pulse")
    wait_for(lambda: link.send(Kind.ARM) and link.send(Kind.DRIVE, pulse(1500)) and mcu.widths(0))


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
    if safe_state == "release":
        wait_for(lambda: mcu.lines("enable")[-1][1] == 0)
        time.sleep(0.2)
        assert 0.15 < mcu.lines("pulse")[-1][0] - mcu.lines("heard")[-1][0] < 0.25
    else:
        wait_for(lambda: mcu.pulses(1)[-1][0] > mcu.lines("heard")[-1][0] + 0.8)
        held = [width for time_s, width in mcu.pulses(1) if time_s > mcu.lines("heard")[-1][0] + 0.25]
        assert np.ptp(held) < JITTER_US and held[-1] < 1500


def test_a_motion_in_flight_ends_with_the_heartbeat(mcu):
    link = Link(mcu)
    link.configure(step=20)
    wait_for(lambda: link.send(Kind.ARM) and link.send(Kind.DRIVE, pulse(1000)) and mcu.widths(0))
    wait_for(lambda: link.send(Kind.ARM) and Status.REFUSED not in link.send(Kind.DRIVE, pulse(2000)))
    wait_for(lambda: mcu.pulses(0)[-1][0] > mcu.lines("heard")[-1][0] + 0.6)
    assert 1150 < mcu.widths(0)[-1] < 1250  # 20 us a frame, for under 250 ms
    assert Status.REFUSED in link.send(Kind.BEAT) & link.send(Kind.DRIVE, pulse(2000))


def test_the_stop_button_latches_until_it_is_up_and_reset(mcu):
    with open_layer(mcu.rig_text.replace("_s = 1.0", "_s = 0.1")) as layer:
        renew_until(layer, lambda: layer.command("right") and len(mcu.widths(1)) > 5)
        mcu.process.send_signal(signal.SIGUSR1)
        renew_until(layer, lambda: layer.latched)
        count = len(mcu.widths(1))
        assert not layer.reset()
        mcu.process.send_signal(signal.SIGUSR2)
        renew_until(layer, lambda: not layer.command("right") and len(mcu.widths(1)) > count + 25)
        assert np.ptp(mcu.widths(1)[count:]) < JITTER_US
        wait_for(layer.reset)
        renew_until(layer, lambda: layer.command("right") and mcu.widths(1)[-1] > mcu.widths(1)[count] + 30)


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
