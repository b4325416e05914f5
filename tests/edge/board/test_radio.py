"""The driver behind a dongle that drops commands, on simulated time."""

import contextlib

import numpy as np
import pytest

from mubridge_edge.board.driver import Cyton
from mubridge_edge.board.specs import CYTON, DAISY, UV_PER_COUNT
from mubridge_edge.commands.terminal import Stopped
from mubridge_edge.emulator import Fault, FaultyBoard, Firmware, Hum, Radio, ReplayPort
from mubridge_edge.errors import BoardError
from mubridge_edge.setup.electrode_check import check_impedance, check_signal

SIGNAL = np.random.default_rng(0).normal(0, 8 / UV_PER_COUNT, (16, 2000)).astype(np.int32)
PHASES = [(poll_ms, phase_ms) for poll_ms in (48, 80) for phase_ms in range(0, poll_ms, 4)]  # time moves by 4 ms


def port_with(n_channels=8, poll_ms=48, phase_ms=0, faults=(), chunk=1, hum=None, clock_error=0.0):
    firmware = Firmware(SIGNAL[:n_channels], loop=True, clock_error=clock_error)
    radio = Radio(poll_ms / 1000, phase_ms / 1000, chunk)
    return ReplayPort(FaultyBoard(firmware, map(Fault.parse, faults), radio=radio, hum=hum))


def answer(port, command, seconds=0.3):
    port.write(command)
    port.sleep(seconds)
    return port.read(0)


def first_hop(board):
    return board.read_hop(keep_backlog=True).counts


def lose_writes(port, lost):
    """The dongle drops each write for which ``lost`` says so."""
    receive = port.board.receive
    port.board.receive = lambda data: b"" if lost(data) else receive(data)


@pytest.mark.parametrize("gap_ms, losses", [(0, 0), (24, 6), (48, 12), (72, 6), (96, 0)])
def test_the_dongle_drops_a_write_between_two_polls(gap_ms, losses):
    replies = []
    for phase_ms in range(0, 48, 4):
        port = port_with(phase_ms=phase_ms)
        replies.append(answer(port, b"V", gap_ms / 1000 + 1e-9) + answer(port, b"D"))
    assert replies.count(b"v3.1.2$$$") == losses and replies.count(b"v3.1.2$$$060110$$$") == 12 - losses


@pytest.mark.parametrize("poll_ms, phase_ms", PHASES)
@pytest.mark.parametrize("board", [CYTON, DAISY], ids=lambda board: board.name)
def test_every_phase_and_channel_count_connects_without_a_lost_command(board, poll_ms, phase_ms):
    for used in range(1, board.n_channels + 1):
        port = port_with(board.n_channels, poll_ms, phase_ms)
        with Cyton(port, board) as cyton:
            cyton.start(used)
            assert np.array_equal(first_hop(cyton)[:used], SIGNAL[:used, : board.hop])
        port.sleep(0.2)
        assert port.board.firmware.powered.tolist() == [i < used for i in range(board.n_channels)]
        assert not port.board.firmware.streaming and not port.board.radio.dropped


@pytest.mark.parametrize("poll_ms, phase_ms", [*PHASES, *((255, phase_ms) for phase_ms in range(0, 255, 16))])
def test_impedance_beside_an_ignored_daisy_at_every_phase(poll_ms, phase_ms):
    port = port_with(16, poll_ms, phase_ms, chunk=4)
    answer(port, b"~5/2<b", 1)  # as another program may leave it
    port.board.firmware.impedance_kohm[:2] = 500, 10
    with Cyton(port, CYTON, ignore_daisy=True) as cyton:
        findings = check_impedance(cyton, ["a", "b"])
        assert not port.board.firmware.converter.testing.any()
        cyton.start(2)
        assert np.array_equal(first_hop(cyton)[:2], SIGNAL[:2, :25])
    assert [float(finding.detail.split()[0]) for finding in findings] == pytest.approx([500, 10], abs=2)


@pytest.mark.parametrize("number", range(14))
def test_any_one_write_may_be_lost(number):
    port, writes = port_with(16), []
    lose_writes(port, lambda data: writes.append(data) or len(writes) == number + 1)
    with Cyton(port, CYTON, ignore_daisy=True) as cyton:
        assert check_impedance(cyton, ["a"])[0].detail == "5 kOhm"
        cyton.start(6)
        assert np.array_equal(first_hop(cyton), SIGNAL[:8, :25] * (np.arange(8) < 6)[:, None])
    assert len(writes) > number and not port.board.firmware.converter.testing.any()


def test_a_stream_that_never_starts_is_an_error():
    port = port_with()
    lose_writes(port, lambda data: data == b"b")
    with Cyton(port) as cyton, pytest.raises(BoardError, match="does not start its stream"):
        cyton.start()


@pytest.mark.parametrize("error", [Stopped("SIGINT"), KeyboardInterrupt(), BoardError("x"), ValueError()], ids=repr)
def test_the_test_current_is_off_however_and_whenever_the_check_ends(error):
    flowed = 0
    for when_s in np.arange(0, 2.6, 0.05):
        port = port_with()
        with contextlib.suppress(type(error), BoardError), Cyton(port) as cyton:
            due = [port.now() + when_s]

            def interrupt(port=port, due=due):
                nonlocal flowed
                if due and port.now() >= due[0]:
                    flowed += port.board.firmware.converter.testing.any()
                    due.clear()
                    raise error

            port.on_time = interrupt
            check_impedance(cyton, ["a"])
        port.on_time = lambda: None
        port.sleep(1)
        assert not port.board.firmware.converter.testing.any()
    assert flowed > 30


def test_a_test_current_that_cannot_be_switched_off_is_reported():
    with pytest.raises(BoardError, match="may still be on"), Cyton(port_with(faults=["silence@0.5+99"])) as cyton:
        check_impedance(cyton, ["a"])


@pytest.mark.parametrize("noise_uv", [1, 300])
def test_a_missing_tone_is_never_ok(noise_uv):
    noise = np.random.default_rng(1).normal(0, noise_uv / UV_PER_COUNT, (8, 2000)).astype(np.int32)
    with Cyton(ReplayPort(FaultyBoard(Firmware(noise)))) as cyton:
        cyton.ask(b"~6")
        assert {(f.status, "tone is missing" in f.detail) for f in check_impedance(cyton, "abcdefgh")} == {
            ("FAIL", True)
        }


@pytest.mark.parametrize("seconds", np.arange(0.94, 1.06, 0.004).round(3))
def test_packets_left_from_the_stream_before_are_dropped(seconds):
    port = port_with()
    cyton = Cyton(port)
    cyton.start()
    port.sleep(seconds + 0.1)
    cyton.start()
    hop = cyton.read_hop()
    assert np.array_equal(hop.counts, SIGNAL[:8, :25]) and not hop.broken and cyton.hops.lost == 0


@pytest.mark.parametrize(
    "fault, status",
    [("lose@0+99:0.01", "ok"), ("fade@0+99:0.01", "ok"), ("lose@0+99:0.04", "warn"), ("fade@0+99:0.15", "FAIL")],
)
def test_a_link_is_graded_by_its_stops_and_names_its_channel(fault, status):
    link = check_signal(Cyton(port_with(faults=[fault])), ["a"], 8)[0]
    assert link.status == status and "times a minute; radio channel 7" in link.detail
    assert ("another radio channel" in link.fix) == (status != "ok")


@pytest.mark.parametrize(
    "n_channels, hz, status", [(8, 50, "warn"), (8, 60, "warn"), (16, 60, "FAIL"), (16, 50, "FAIL")]
)
def test_hum_is_measured_off_its_frequency_and_fails_only_where_it_reaches_the_decoder(n_channels, hz, status):
    cyton = Cyton(port_with(n_channels, hum=Hum(600, hz), clock_error=0.02))
    found = check_signal(cyton, ["a"], 5, mains_filtered=True)[1]
    signal_uv, mains_uv = (float(part.split()[0]) for part in found.detail.split(", "))
    assert found.status == status and signal_uv < 45 and mains_uv == pytest.approx(600, rel=0.06)
    assert check_signal(cyton, ["a"])[1].status == "FAIL"


@pytest.mark.parametrize(
    "command, reply",
    [
        (b"x1060110X", b"Success: Channel set for 1$$$"),
        (b"x106X", b"Failure: too few chars$$$"),
        (b"z101Y", b"Failure: Err: 5th char not Z$$$"),
        (b"~9", b"Failure: sample value out of bounds$$$"),
        (b"/2v//", b"$$$Success: analog$$$"),
        (b"/5V", b"Success: BLE$$$"),
        (b"<", b",Time stamp ON$$$"),
        (b"x10", b"please send all commands at once as of v2$$$"),
        (b"\xf0\x00", b"Success: Host and Device on Channel number: 7\x07$$$"),
        (b"V" * 999, b"Failure: Input too large!$$$"),
    ],
    ids=lambda value: ascii(value[:9]),
)
def test_the_emulator_answers_as_the_firmware_does(command, reply):
    assert answer(port_with(), command, 1.5).endswith(reply)


def test_the_emulator_is_as_slow_and_as_silent_as_the_firmware():
    port = port_with()
    assert not answer(port, b"c") and not answer(port, b"v", 0.5) and b"OpenBCI" in answer(port, b"")
    answer(port, b"b")
    assert b"$$$" not in answer(port, b"d~6z101Z") and len(answer(port, b"s")) >= 33


def test_a_wrong_radio_channel_looks_like_a_board_that_is_off():
    port = port_with()
    answer(port, b"\xf0\x02\x09")
    with pytest.raises(BoardError, match="radio channel"):
        Cyton(port)
