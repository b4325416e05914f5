"""The serial link to the microcontroller: its frames, and ports that are late, stuck or gone."""

import pytest
import serial
from hypothesis import given
from hypothesis import strategies as st

from microcontroller import RIG_TEXT, plugged_in, rig_text
from mubridge_bridge import ActuatorError, WiredHand
from mubridge_bridge.outputs.frames import Frame, Kind, find_frames
from mubridge_bridge.rig_file import parse_rig
from mubridge_edge import cli
from sketch_bench import open_layer, open_stepped


@given(st.binary(max_size=60), st.integers(0, 255), st.binary(max_size=40), st.integers(0, 10**6))
def test_frames_are_found_in_noise_and_a_flipped_bit_loses_them(noise, number, payload, bit):
    frame = Frame(number, Kind.DRIVE, payload)
    assert frame in find_frames(noise + frame.encode() + noise)
    damaged = bytearray(frame.encode())
    damaged[bit // 8 % len(damaged)] ^= 1 << bit % 8
    assert not find_frames(bytes(damaged))


def test_the_bridge_recovers_from_a_replug_without_moving(clock, firmware_build, tmp_path):
    def renew_until(condition):
        clock.wait_for(lambda: (layer.permit(), condition())[1], 1)

    with plugged_in(clock, firmware_build, tmp_path) as mcu:
        layer = open_layer(rig_text(tmp_path / "mcu"))
        renew_until(lambda: layer.command("right") and mcu.widths(0))
    with layer:
        renew_until(lambda: (layer.reason or "").startswith("actuator error"))
        with plugged_in(clock, firmware_build, tmp_path) as mcu:
            clock.wait_for(layer.permit, 2)
            clock.sleep(0.1)
            assert not mcu.lines("pulse")
            renew_until(lambda: layer.command("left") and mcu.widths(0))


def test_a_write_that_returns_late_is_no_fault(mcu, tmp_path, monkeypatch):
    monkeypatch.setattr(serial.serialutil.Timeout, "expired", lambda self: True)  # as after a stall of the host
    with open_layer(rig_text(tmp_path / "mcu")) as layer:
        assert layer.permit()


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


def test_a_missing_microcontroller_is_named(tmp_path):
    with pytest.raises(ActuatorError, match=r"mcu\.port: cannot use"):
        open_layer(rig_text(tmp_path / "none"))


def test_a_nano_on_the_dongles_port_is_refused_before_it_is_opened(model_path, tmp_path, capsys):
    (tmp_path / "openbci").symlink_to("ttyUSB0")
    (tmp_path / "rig.toml").write_text(RIG_TEXT.replace("/dev/ttyACM0", f"{tmp_path}/ttyUSB0"))
    assert cli.main(["run", str(model_path), "--port", f"{tmp_path}/openbci", "--rig", f"{tmp_path}/rig.toml"]) == 1
    assert "also the dongle's port" in capsys.readouterr().err
