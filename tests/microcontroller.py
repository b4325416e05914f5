"""The sketch under simavr."""

import contextlib
import os
import subprocess
from pathlib import Path

from commands import wait_for

ROOT = Path(__file__).parent.parent


class Microcontroller:
    def __init__(self, process, link, output):
        self.process, self.link, self._output = process, link, output
        self.rig_text = (ROOT / "hardware/rigs/arduino.toml").read_text().replace("/dev/ttyACM0", str(link))

    def lines(self, kind):
        """[simulated seconds, *values] of each line of one kind."""
        rows = [line.split() for line in self._output.read_text().split("\n")[:-1]]
        return [[int(row[0]) / 1e6, *map(float, row[2:])] for row in rows if row[1:2] == [kind]]

    def pulses(self, channel):
        return [(time_s, width_us) for time_s, number, width_us in self.lines("pulse") if number == channel]

    def widths(self, channel):
        return [width_us for _, width_us in self.pulses(channel)]


@contextlib.contextmanager
def simulated(build, folder):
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
