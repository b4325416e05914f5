import errno
import os
import termios

import numpy as np
import pytest
import serial
from brainflow.board_shim import BoardIds, BoardShim, BrainFlowInputParams

from commands import wait_for
from mubridge_edge.board.driver import Cyton
from mubridge_edge.board.packets import encode
from mubridge_edge.board.port import SerialPort
from mubridge_edge.board.specs import CYTON, DAISY, UV_PER_COUNT
from mubridge_edge.emulator import EmulatedBoard, Fault, FaultyBoard, Firmware, ReplayPort
from mubridge_edge.errors import BoardError, InputError


def signal(channels):
    return np.random.default_rng(0).integers(-(2**23), 2**23, (channels, 5000), dtype=np.int32)


def replay(channels, *faults):
    return ReplayPort(FaultyBoard(Firmware(signal(channels)), faults))


def next_hops(cyton, count):
    return np.hstack([cyton.read_hop(keep_backlog=True).counts for _ in range(count)])


@pytest.mark.parametrize("board, used", [(CYTON, 8), (CYTON, 3), (DAISY, 16), (DAISY, 11)])
def test_samples_arrive_and_unused_channels_are_off(clock, board, used, tmp_path):
    firmware = Firmware(signal(board.n_channels))
    with (
        EmulatedBoard(FaultyBoard(firmware), tmp_path / "tty"),
        Cyton(SerialPort(str(tmp_path / "tty")), board) as cyton,
    ):
        cyton.start(used)
        found = next_hops(cyton, 4)
    assert np.array_equal(found[:used], signal(board.n_channels)[:used, : 4 * board.hop])
    assert firmware.powered.tolist() == [i < used for i in range(board.n_channels)]


@pytest.mark.parametrize("chunk", [1, 1500])  # the second is more than a pseudo-terminal takes at once
def test_a_sped_up_emulator_waits_for_its_reader(clock, chunk, tmp_path):
    with (
        EmulatedBoard(FaultyBoard(Firmware(signal(8), speed=50)), tmp_path / "tty", chunk),
        Cyton(SerialPort(str(tmp_path / "tty"))) as cyton,
    ):
        cyton.start()
        first = next_hops(cyton, 1)
        clock.sleep(1)
        found = np.hstack([first, next_hops(cyton, 99)])
    assert np.array_equal(found, signal(8)[:, :2500]) and cyton.hops.lost == 0


def test_a_sped_up_emulator_keeps_its_last_samples_for_a_slow_reader(clock, tmp_path):
    board = FaultyBoard(Firmware(signal(8)[:, :50], speed=10))
    with EmulatedBoard(board, tmp_path / "tty"), Cyton(SerialPort(str(tmp_path / "tty"))) as cyton:
        cyton.start()
        clock.wait_for(lambda: board.firmware.finished)
        clock.sleep(1)
        assert np.array_equal(next_hops(cyton, 2), signal(8)[:, :50])


@pytest.mark.parametrize("board_id, channels", [(BoardIds.CYTON_BOARD, 8), (BoardIds.CYTON_DAISY_BOARD, 16)])
def test_brainflow_reads_the_right_microvolts(board_id, channels, tmp_path):
    """In real time, since BrainFlow reads the port from C++."""
    params = BrainFlowInputParams()
    params.serial_port = str(tmp_path / "tty")
    BoardShim.disable_board_logger()
    client = BoardShim(board_id, params)
    with EmulatedBoard(FaultyBoard(Firmware(signal(channels))), tmp_path / "tty"):
        client.prepare_session()
        client.start_stream()
        wait_for(lambda: client.get_board_data_count() > 150)
        rows = client.get_board_data()[BoardShim.get_eeg_channels(board_id)]
        client.release_session()
    assert np.allclose(rows[:, 1:151], signal(channels)[:, :150] * UV_PER_COUNT, atol=0.01, rtol=0)


def test_a_board_left_streaming_with_time_stamps_is_taken_over():
    port = replay(8)
    port.write(b"<b")
    port.sleep(1)
    cyton = Cyton(port)
    cyton.start()
    assert np.array_equal(cyton.read_hop().counts, signal(8)[:, :25])


def test_a_real_v1_banner(data):
    port, banner = replay(8), (data / "openbci" / "serial_reset_banner_v1.raw").read_bytes()
    port.board.receive = lambda command: banner if command == b"v" else b""
    cyton = Cyton(port)
    assert (cyton.board, cyton.firmware, cyton.emulated) == (CYTON, "v1", False)


def test_a_real_register_dump_is_one_reply(data):
    port, dump = replay(16), (data / "openbci" / "serial_register_dump_daisy.txt").read_bytes()
    cyton = Cyton(port)
    port.board.receive = lambda command: dump
    assert "Daisy" in cyton.ask(b"?")


def test_each_failure_has_its_own_message(tmp_path, monkeypatch):
    def denied(*arguments, **options):
        raise serial.SerialException(errno.EACCES, "Permission denied")

    with pytest.raises(BoardError, match="No serial port at"):
        SerialPort(str(tmp_path / "none"))
    with pytest.raises(BoardError, match="board does not answer"):
        Cyton(replay(8, Fault("off", 0, 99)))
    with pytest.raises(BoardError, match="Nothing answers"):
        Cyton(replay(8, Fault("silence", 0, 99)))
    with pytest.raises(BoardError, match=r"has a Cyton\+Daisy and the model is for a Cyton\."):
        Cyton(replay(16), CYTON)
    with pytest.raises(BoardError, match="Fit the Daisy"):
        Cyton(replay(8), DAISY)
    with EmulatedBoard(FaultyBoard(Firmware(signal(8))), tmp_path / "tty"):
        first = SerialPort(str(tmp_path / "tty"))
        with pytest.raises(BoardError, match="in use"):
            SerialPort(str(tmp_path / "tty"))
        first.close()
    monkeypatch.setattr(serial, "Serial", denied)  # root may open anything, so the refusal is staged
    with pytest.raises(BoardError, match=r"No permission.*dialout"):
        SerialPort("/dev/ttyUSB0")


@pytest.mark.parametrize("left_over", [b"", b"~5"])
def test_a_daisy_can_be_ignored(left_over):
    port = replay(16)
    port.write(left_over)
    cyton = Cyton(port, CYTON, ignore_daisy=True)
    cyton.start()
    assert np.array_equal(cyton.read_hop().counts, signal(16)[:8, :25])


def test_sleeping_through_a_hop_does_not_delay_it():
    port = replay(8)
    cyton = Cyton(port)
    cyton.start()
    for number in range(1, 150):
        cyton.read_hop()
        assert port.board.ticks == 1 + 25 * number  # simulated time stands at the hop's last packet


class SlowLine:
    """A stream as a serial line hands it over: 11 bytes a millisecond, on simulated time."""

    def __init__(self, stream):
        self.stream, self.at, self.time_s = stream, 0, 0.0

    @staticmethod
    def arrival_s(byte):
        return 0.004 * (byte // 33) + 0.001 * (1 + byte % 33 // 11)

    def read(self, timeout_s):
        self.time_s = min(max(self.time_s, self.arrival_s(self.at)), self.time_s + timeout_s)
        start = self.at
        while self.arrival_s(self.at) <= self.time_s:
            self.at += 1
        return self.stream[start : self.at]

    def now(self):
        return self.time_s

    def sleep(self, seconds):
        self.time_s += seconds


def test_a_hop_that_ends_in_pieces_is_parsed_once_and_not_delayed():
    cyton = Cyton(replay(8))
    cyton.start()
    counts = np.tile(signal(8)[:, :25], 61)
    line = cyton.port = SlowLine(encode(counts))
    cyton.read_at, parsed, feed = 0.0, [], cyton.hops.feed
    cyton.read_hop()
    cyton.hops.feed = lambda data, now: (parsed.append(len(data)), feed(data, now))
    for end in range(51, 1500, 25):
        assert np.array_equal(cyton.read_hop().counts, counts[:, end - 25 : end])
        assert line.now() == pytest.approx(line.arrival_s(33 * end - 1), abs=1e-3)
    assert parsed == [25 * 33] * 58


def test_a_late_write_is_not_an_unplugged_dongle_but_a_stuck_one_is(monkeypatch):
    master, client = os.openpty()
    port = SerialPort(os.ttyname(client))
    monkeypatch.setattr(serial.serialutil.Timeout, "expired", lambda self: True)  # as after a stall of the host
    port.write(b"v")
    assert os.read(master, 1) == b"v"
    termios.tcflow(client, termios.TCOOFF)
    with pytest.raises(BoardError, match="unplugged"):
        port.write(b"v")
    port.close()
    os.close(master)
    os.close(client)


def test_the_link_never_replaces_a_file_and_is_removed(clock, tmp_path):
    board = FaultyBoard(Firmware(signal(8)))
    (tmp_path / "notes").write_text("mine")
    with pytest.raises(InputError, match="already exists"):
        EmulatedBoard(board, tmp_path / "notes")
    with EmulatedBoard(board, tmp_path / "tty"):
        clock.sleep(0.05)
    assert os.listdir(tmp_path) == ["notes"]
