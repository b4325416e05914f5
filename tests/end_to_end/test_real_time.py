"""What simulated time cannot show: real processes, signals, terminals and threads.

A stall of the machine rightly stops the hand, and can cost a connection. So each run here has
``--wait``, each test waits for events, and nothing that it asserts depends on when they come.
"""

import contextlib
import os
import select
import signal
import sys
import termios

import numpy as np
import pytest

from commands import PATIENCE_S, background, command, events, run, wait_for
from microcontroller import JITTER_US, in_real_time, rig_text
from mubridge_bridge import SafetyLayer, SimulatedHand, simulated_rig
from mubridge_edge.control.panel.control_socket import find_runs, tell
from mubridge_edge.emulator import EmulatedBoard, FaultyBoard, Firmware
from mubridge_edge.errors import InputError
from mubridge_edge.setup.cues import cue_schedule
from mubridge_train import simulate_run

SPEED = 8  # of the emulated board, so that a whole window soon fits between two stalls


def board(counts, link):
    return EmulatedBoard(FaultyBoard(Firmware(counts, loop=True, speed=SPEED)), link, chunk=5)


def running(model_path, link, *flags, **options):
    return background(command("mubridge-edge", "run", model_path, "--port", link, "--wait", *flags), **options)


def reasons(log):
    return [line["reason"] for line in events(log, "safe")]


def test_the_watchdog_lets_permission_lapse():
    hand = SimulatedHand()
    with SafetyLayer(simulated_rig(["go"]), hand) as layer:
        wait_for(lambda: layer.permit() and layer.command("go"))
        wait_for(lambda: layer.reason == "permission expired" and hand.history[-1][1] == "hold")


def test_an_emergency_stop_outlives_a_kill(model_path, tmp_path):
    link, latch, log = tmp_path / "tty", tmp_path / "stopped", tmp_path / "log"
    with background(command("mubridge", "emulate", "--link", link, "--simulate", "--speed", SPEED, "--loop")):
        wait_for(link.exists)
        with running(model_path, link, "--latch", latch, "--log", log) as process:
            wait_for(lambda: events(log, "decision"))
            process.send_signal(signal.SIGUSR2)
            wait_for(latch.exists)
        log.unlink()
        with running(model_path, link, "--latch", latch, "--log", log) as process:
            wait_for(lambda: len(events(log, "decision")) > 40)
            assert not events(log, "ready")
            process.send_signal(signal.SIGUSR1)
            wait_for(lambda: events(log, "ready") and not latch.exists())


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGHUP, signal.SIGTSTP], ids=lambda number: number.name)
def test_signals_latch_reset_and_stop_a_live_run(number, model_path, counts, tmp_path):
    link, log = tmp_path / "tty", tmp_path / "log"
    with board(counts, link), running(model_path, link, "--log", log) as process:
        wait_for(lambda: events(log, "ready"))
        process.send_signal(signal.SIGUSR2)
        wait_for(lambda: "emergency stop" in reasons(log))
        decisions = len(events(log, "decision"))
        readies = len(events(log, "ready"))
        wait_for(lambda: len(events(log, "decision")) > decisions + 30)
        assert len(events(log, "ready")) == readies
        process.send_signal(signal.SIGUSR1)
        wait_for(lambda: len(events(log, "ready")) > readies)
        process.send_signal(number)
        assert process.wait(PATIENCE_S) == 0 and reasons(log)[-1] == f"shutdown on {number.name}"


def test_a_run_that_waits_for_a_board_ends_cleanly_on_a_signal(model_path, tmp_path):
    with running(model_path, tmp_path / "none", "--log", tmp_path / "log") as process:
        wait_for(lambda: any("no board" in reason for reason in reasons(tmp_path / "log")))
        process.terminate()
        assert process.wait(PATIENCE_S) == 0 and not find_runs()


def test_a_run_on_a_terminal_says_what_is_worn_takes_keys_and_survives_a_pause(model_path, tmp_path):
    master, client = os.openpty()
    screen = bytearray()

    def shows(text):
        while select.select([master], [], [], 0)[0]:
            screen.extend(os.read(master, 65536))
        return text.encode() in screen

    def status_is(condition):
        with contextlib.suppress(InputError):  # a stalled run does not answer
            return condition(tell(find_runs()[0], "status"))

    only_fists = simulate_run(7, schedule=cue_schedule(["right"], 8, 0))  # so that nothing but a key opens the hand
    terminal = {"stdin": client, "stdout": client, "stderr": client}
    with (
        board(only_fists.counts(only_fists.channels, 250), tmp_path / "tty"),
        running(model_path, tmp_path / "tty", "--log", "/dev/stdout", **terminal) as process,
    ):
        wait_for(lambda: shows("] fist, lost"))
        assert shows("good enough to try") and shows("N3P C3, N4P C4") and shows("Keys: o open")
        os.write(master, b"s")
        wait_for(lambda: shows("to go on: release the stop button, then press r"))
        os.write(master, b"\x13")  # Ctrl-S
        os.write(master, b"o")
        wait_for(lambda: status_is(lambda hand: not any(hand["positions"].values()) and not hand["opening"]))
        os.write(master, b"r")
        wait_for(lambda: status_is(lambda hand: hand["grip"] == "fist"))  # so the loop has gone on deciding
        process.terminate()
        assert process.wait(PATIENCE_S) == 0
    assert termios.tcgetattr(client)[3] & termios.ECHO
    os.close(master)
    os.close(client)


def test_a_profile_passes_on_what_its_probe_complains_of(model_path, tmp_path):
    assert "No serial port" in run("mubridge-edge", "profile", model_path, "--port", tmp_path / "none").stderr


def test_a_stopped_profile_leaves_no_probe_behind(model_path, tmp_path):
    """The rig is a pipe, so that the probe stays where it is for as long as the test needs."""
    rig = tmp_path / "rig"
    os.mkfifo(rig)
    writers = []

    def probe_is_reading():
        with contextlib.suppress(OSError):
            writers.append(os.open(rig, os.O_WRONLY | os.O_NONBLOCK))
        return writers

    with background(command("mubridge-edge", "profile", model_path, "--rig", rig)) as process:
        wait_for(probe_is_reading)
        process.terminate()
        assert process.wait(PATIENCE_S) == 130
    with open(writers[0], "wb", buffering=0) as pipe, pytest.raises(BrokenPipeError):
        pipe.write(b"\n")


HOST = """
import contextlib, sys, time
from mubridge_bridge import ActuatorError, SafetyLayer, WiredHand
from mubridge_bridge.rig_file import parse_rig

rig, wiring = parse_rig(sys.argv[1])
hand = None
while hand is None:
    with contextlib.suppress(ActuatorError):
        hand = WiredHand(rig, wiring)
layer = SafetyLayer(rig, hand)
while True:
    layer.permit()
    layer.command("right")
    time.sleep(0.05)
"""


@pytest.mark.parametrize("safe_state", ["hold", "release"])
def test_the_hand_stops_when_its_host_is_killed(firmware_build, safe_state, tmp_path):
    """Every time here is the simulator's own, which stands still while it is stalled."""

    def has_stopped(pins):
        if safe_state == "release":
            return pins.lines("enable")[-1][1] == 0
        last_s = pins.lines("heard")[-1][0]
        late = [width for time_s, width in pins.pulses(1) if time_s > last_s + 0.25]
        assert not late or np.ptp(late) < JITTER_US
        return len(late) > 25

    text = rig_text(tmp_path / "mcu").replace('"hold"', f'"{safe_state}"').replace("_s = 1.0", "_s = 0.1")
    with in_real_time(firmware_build, tmp_path / "mcu") as pins_now:
        with background([sys.executable, "-c", HOST, text]):
            wait_for(lambda: max(pins_now().widths(1), default=0) > 1030)
        wait_for(lambda: has_stopped(pins_now()))
