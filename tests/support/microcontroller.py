"""The sketch under simavr: in real time for other processes, and in steps wherever a test judges timing."""

import contextlib
import fcntl
import os
import subprocess

from checkout import ROOT
from commands import wait_for

RIG_TEXT = (ROOT / "hardware/rigs/arduino.toml").read_text()
BOOTLOADER_S = 2.0


class Pins:
    """What the simulator has printed."""

    def lines(self, kind):
        """[simulated seconds, *values] of each line of one kind."""
        return [[int(row[0]) / 1e6, *map(float, row[2:])] for row in self.rows() if row[1:2] == [kind]]

    def pulses(self, channel):
        return [(time_s, width_us) for time_s, number, width_us in self.lines("pulse") if number == channel]

    def widths(self, channel):
        return [width_us for _, width_us in self.pulses(channel)]


class Microcontroller(Pins):
    def __init__(self, process, link, output):
        self.process, self.link, self._output = process, link, output
        self.rig_text = RIG_TEXT.replace("/dev/ttyACM0", str(link))

    def rows(self):
        return [line.split() for line in self._output.read_text().split("\n")[:-1]]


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
def simulated(build, folder):
    """One at a time over all test workers: each can fill a core, and two would starve the tests that drive them."""
    with open(__file__) as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield from _in_real_time(build, folder)


def _in_real_time(build, folder):
    link, output = folder / "mcu", folder / "pins.txt"
    with open(output, "w") as file:
        process = subprocess.Popen([build / "simulator", build / "mubridge_hand.elf", link], stdout=file)
    with contextlib.suppress(PermissionError):  # a real one does not share a processor with the other tests
        os.setpriority(os.PRIO_PROCESS, process.pid, -10)
    try:
        wait_for(link.exists)
        yield Microcontroller(process, link, output)
    finally:
        process.terminate()
        process.wait()
