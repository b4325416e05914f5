"""Loading 16-channel OpenBCI GUI text beside `pandas.read_csv`, at one hour and at ten. The signal is simulated."""

from __future__ import annotations

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

HEAD = "%OpenBCI Raw EXG Data\n%Number of channels = 16\n%Sample Rate = 125 Hz\n%Board = BoardCytonSerialDaisy\n"
MEASURE = """
import resource, sys, time, pandas, mubridge_train.recordings.readers.text.text_files
from mubridge_train import read_recording
peak = lambda: resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
before, started = peak(), time.perf_counter()
{}
print(time.perf_counter() - started, peak() - before)
"""
CALLS = {"mubridge": "read_recording(sys.argv[1])", "pandas": "pandas.read_csv(sys.argv[1], skiprows=4)"}


def write(path: Path, hours: int) -> None:
    rows = [", ".join(f"{value:.6f}" for value in row) for row in np.random.default_rng(0).normal(2e4, 20, (1000, 16))]
    with open(path, "w") as file:
        file.write(HEAD + ", ".join(["Sample Index", *(f"EXG Channel {i}" for i in range(16)), *["Other"] * 16]) + "\n")
        for i in range(hours * 3600 * 125):
            rest = f"0.0, 0.0, 1.0, 192.0, {'0.0, ' * 9}{1.7e9 + i / 125:.6f}, 0.0"
            rest += f", 2024-01-24 16:28:{i % 60000 / 1e3:06.3f}"
            file.write(f"{2 * i % 256}.0, {rows[i % 1000]}, {rest}\n")


def measure(command: list) -> list[float]:
    return [*map(float, subprocess.check_output(command).split())]


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for hours in (1, 10):
            write(path := Path(folder, "raw.txt"), hours)
            commands = {name: [sys.executable, "-c", MEASURE.format(call), path] for name, call in CALLS.items()}
            rounds = [{name: measure(line) for name, line in commands.items()} for _ in range(3)]
            found = {name: np.median([one[name] for one in rounds], axis=0) for name in CALLS}
            for name, (seconds, megabytes) in found.items():
                print(
                    f"{hours:>2} h  {name:<9}{seconds:6.1f} s {seconds / found['pandas'][0]:5.2f} x {megabytes:7.0f} MB"
                )


if __name__ == "__main__":
    main()
