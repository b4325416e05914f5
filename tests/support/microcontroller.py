"""The sketch under simavr.

`stepped` is a clock of its own, for one thread. `plugged_in` is a serial port on a `lockstep.Clock`,
for whole commands. `in_real_time` is one for other processes.
"""

import contextlib
import os
import select
import subprocess
import threading
import tty

from checkout import FIRMWARE, RIGS
from commands import wait_for

RIG_TEXT = (RIGS / "arduino.toml").read_text()
BOOTLOADER_S = 2.0
JITTER_US = 12  # other interrupts can delay an edge
STEP_US = 20  # the example rig's speed limit, in one 20 ms frame
_BUSY_STEP_S = 0.002  # while the sketch may be about to answer
_IDLE_STEP_S = 0.02
_ANSWER_S = 0.01  # the longest frame and its answer are through by then


def build_simulator(folder, *settings):
    subprocess.run(["make", "-s", "-C", FIRMWARE, "simulator", f"BUILD={folder}", *settings], check=True)


def rig_text(port):
    return RIG_TEXT.replace("/dev/ttyACM0", str(port))


class Pins:
    """What the simulator has printed."""

    def lines(self, kind):
        """[simulated seconds, *values] of each line of one kind."""
        return [[int(row[0]) / 1e6, *map(float, row[2:])] for row in self.rows() if row[1:2] == [kind]]

    def pulses(self, channel):
        return [(time_s, width_us) for time_s, number, width_us in self.lines("pulse") if number == channel]

    def widths(self, channel):
        return [width_us for _, width_us in self.pulses(channel)]


class PrintedPins(Pins):
    """The pins up to now, from the output of a simulator that may be running on."""

    def __init__(self, output):
        self._rows = [line.split() for line in output.read_text().split("\n")[:-1]]

    def rows(self):
        return self._rows


class SteppedMicrocontroller(Pins):
    """Both the serial port and the clock. Time passes only in `sleep` and in a `read` that has to wait."""

    def __init__(self, build, eeprom):
        self.pressed = self.open_pressed = False
        self._settings = {"EEPROM": str(eeprom)}
        self._arguments = [build / "simulator", build / "mubridge_hand.elf"]
        self._process, self._rows, self._sent, self._now_s, self._booted_s = None, [], bytearray(), 0.0, 0.0

    def open(self, *arguments, **options):
        """Opening the port resets an Uno: its pins go low, and its bootloader is deaf to frames for a while."""
        self.switch_off()
        if self.lines("enable") and self.lines("enable")[-1][1]:
            self._rows.append([str(round(self._now_s * 1e6)), "enable", "0"])
        self._process = subprocess.Popen(
            self._arguments, env=self._settings, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        )
        self._sent, self._booted_s = bytearray(), self._now_s + BOOTLOADER_S
        return self

    def tap_open(self, seconds=0.05):
        self.open_pressed = True
        self.sleep(seconds)
        self.open_pressed = False

    def switch_off(self):
        if self._process:
            self._process.communicate()

    def rows(self):
        return self._rows

    def monotonic(self):
        return self._now_s

    def sleep(self, seconds, data=b""):
        if self._now_s < self._booted_s:
            booting_s = min(seconds, self._booted_s - self._now_s)
            self._now_s = min(self._now_s + seconds, self._booted_s)
            return self.sleep(seconds - booting_s) if seconds > booting_s else None
        print(
            round(seconds * 1e6),
            self.pressed + 2 * self.open_pressed,
            len(data),
            *data,
            file=self._process.stdin,
            flush=True,
        )
        for row in map(str.split, self._process.stdout):
            if row and row[0].isdigit():
                row[0] = str(int(row[0]) + round(self._booted_s * 1e6))
            if row[1:2] == ["done"]:
                self._now_s = int(row[0]) / 1e6
                return
            if row[1:2] == ["sent"]:
                self._sent.append(int(row[2]))
            else:
                self._rows.append(row)
        raise AssertionError("the sketch crashed")

    @property
    def in_waiting(self):
        return len(self._sent)

    def write(self, data):
        self.sleep(0, data)

    def read(self, size):
        deadline_s = self._now_s + 0.05
        while len(self._sent) < size and self._now_s < deadline_s:
            self.sleep(0.001)
        data, self._sent = bytes(self._sent[:size]), self._sent[size:]
        return data

    def close(self):
        """The chip runs on when its port is closed."""


@contextlib.contextmanager
def stepped(build, folder):
    microcontroller = SteppedMicrocontroller(build, folder / "eeprom").open()
    microcontroller.sleep(BOOTLOADER_S)
    try:
        yield microcontroller
    finally:
        microcontroller.switch_off()


@contextlib.contextmanager
def plugged_in(clock, build, folder):
    """A chip that has booted, behind the pseudo-terminal ``folder / "mcu"``. Its times are its own."""
    master, client = os.openpty()
    tty.setraw(client)
    link = folder / "mcu"
    link.symlink_to(os.ttyname(client))
    with stepped(build, folder) as chip:
        cable = threading.Thread(target=_carry_bytes, args=(clock, chip, master), daemon=True)
        clock.start(cable)
        try:
            yield chip
        finally:
            clock.interrupt(cable, SystemExit())
            clock.join(cable)
            link.unlink()
            os.close(master)
            os.close(client)


def _carry_bytes(clock, chip, master):
    def host_has_written():
        return select.select([master], [], [], 0)[0]

    ahead_s = clock.now_s - chip.monotonic()
    busy_until_s = 0.0
    while True:
        written = clock.wait(host_has_written, _BUSY_STEP_S if clock.now_s < busy_until_s else _IDLE_STEP_S)
        chip.sleep(max(clock.now_s - ahead_s - chip.monotonic(), 0.0))
        if chip.in_waiting:
            os.write(master, chip.read(chip.in_waiting))
        if written:
            chip.write(os.read(master, 1024))
            busy_until_s = clock.now_s + _ANSWER_S


@contextlib.contextmanager
def in_real_time(build, link):
    """Yields a function that gives the `PrintedPins`."""
    output = link.with_suffix(".txt")
    with open(output, "w") as file:
        process = subprocess.Popen([build / "simulator", build / "mubridge_hand.elf", link], stdout=file)
    try:
        wait_for(link.exists)
        yield lambda: PrintedPins(output)
    finally:
        process.terminate()
        process.wait()
