"""The whole loop beside BrainFlow + SciPy + MNE + scikit-learn, and beside its floors.

Each is a process that reads the same emulated Cyton in turn. 8-channel CSP; the signal is
simulated.
"""

from __future__ import annotations

import timing  # noqa: F401  # isort: skip  (limits threads, here and in every contestant)

import argparse
import bisect
import json
import pickle
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

from decision import empty_graph
from mubridge_edge.board.packets import PACKET_BYTES
from mubridge_edge.board.specs import CYTON
from mubridge_edge.emulator import EmulatedBoard, FaultyBoard, Firmware
from mubridge_edge.emulator.firmware import LEFTOVER_PACKETS
from mubridge_train import TrainSettings, simulate_run, train
from mubridge_train.recordings.runs import cut_epochs
from peers import LibraryLoop

CONTESTANTS = ("mubridge", "libraries", "mubridge_awake", "port_only", "onnxruntime_only")


class Round(NamedTuple):
    """What one run of one contestant cost."""

    cpu: float
    """The share of one core."""
    peak_mb: float
    start_s: float
    decided_at: list[float]


class TimedBoard(FaultyBoard):
    """Notes when the last packet of each hop leaves. A stream's first packet belongs to no hop."""

    def __init__(self, firmware: Firmware) -> None:
        super().__init__(firmware)
        self.packets = 0
        self.hop_ends: list[float] = []

    def advance(self, ticks: int) -> bytes:
        data = super().advance(ticks)
        hops_before = self._whole_hops()
        if self.firmware.streaming:
            self.packets += len(data) // PACKET_BYTES
        else:  # the next stream begins with what this one left in the radio
            self.packets = -LEFTOVER_PACKETS if self.ticks else 0
        if self._whole_hops() > hops_before:
            self.hop_ends.append(time.monotonic())
        return data

    def _whole_hops(self) -> int:
        return max(self.packets - 1, 0) // CYTON.hop


def measure(name: str, folder: str, seconds: float) -> Round:
    script = Path(__file__).with_name("contestants.py")
    command = [sys.executable, script, name, folder, f"{folder}/tty", str(seconds)]
    started = time.monotonic()
    output = subprocess.check_output(command, text=True)
    found = json.loads(output.splitlines()[-1])
    return Round(found["cpu"], found["peak_mb"], found["ready_at"] - started, found["decided_at"])


def median_costs(rounds: list[Round]) -> np.ndarray:
    return np.median([(found.cpu, found.peak_mb, found.start_s) for found in rounds], axis=0)


def print_costs(name: str, rounds: list[Round], ours: list[Round]) -> None:
    costs = median_costs(rounds)
    cpu, peak_mb, start_s = costs
    cpu_ratio, memory_ratio, start_ratio = costs / median_costs(ours)
    print(
        f"{name:<17} CPU {60 * cpu:5.2f} s/min ({cpu:5.2%}, {cpu_ratio:5.2f} x)  "
        f"memory {peak_mb:4.0f} MB ({memory_ratio:4.2f} x)  "
        f"start {start_s:4.2f} s ({start_ratio:5.2f} x)"
    )


def print_latency(name: str, rounds: list[Round], hop_ends: list[float]) -> None:
    late_us = []
    for found in rounds:
        for decided_at in found.decided_at:
            sent_at = hop_ends[bisect.bisect(hop_ends, decided_at) - 1]
            late_us.append(1e6 * (decided_at - sent_at))
    print(
        f"{name:<17} last byte sent to hop handled: "
        f"p50 {np.median(late_us):.0f} us, p99 {np.percentile(late_us, 99):.0f} us"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60, help="of stream in each round")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument(
        "--chunk",
        type=int,
        default=1,
        help="packets a write: 1 with our udev rule, 4 without",
    )
    args = parser.parse_args()
    runs = [simulate_run(seed) for seed in range(2)]
    trained = train(runs, TrainSettings(model="csp"))
    channels = runs[0].channels
    board = TimedBoard(Firmware(runs[0].counts(channels, CYTON.rate_hz), loop=True))
    rounds: dict[str, list[Round]] = {name: [] for name in CONTESTANTS}
    with tempfile.TemporaryDirectory() as folder, EmulatedBoard(board, f"{folder}/tty", args.chunk):
        trained.save(f"{folder}/hand.onnx")
        epochs, labels = cut_epochs(trained.runs, channels, CYTON.rate_hz, True)[:2]
        library = LibraryLoop(epochs, labels)
        Path(folder, "loop.pickle").write_bytes(pickle.dumps(library))
        Path(folder, "empty.onnx").write_bytes(empty_graph())
        for _ in range(args.rounds):
            for name in CONTESTANTS:
                rounds[name].append(measure(name, folder, args.seconds))
    for name in CONTESTANTS:
        print_costs(name, rounds[name], rounds["mubridge"])
    for name in ("mubridge", "mubridge_awake"):
        print_latency(name, rounds[name], board.hop_ends)


if __name__ == "__main__":
    main()
