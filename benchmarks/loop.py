"""The whole loop beside BrainFlow + SciPy + MNE + scikit-learn and beside its floors, each a process that reads the
same emulated Cyton in turn. 8-channel CSP; the signal is simulated."""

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

import numpy as np

from decision import empty_graph
from mubridge_edge.emulator import EmulatedBoard, FaultyBoard, Firmware
from mubridge_edge.emulator.firmware import LEFTOVER_PACKETS
from mubridge_train import TrainSettings, simulate_run, train
from mubridge_train.recordings.runs import cut_epochs
from peers import LibraryLoop

CONTESTANTS = ("mubridge", "libraries", "mubridge_awake", "port_only", "onnxruntime_only")


class TimedBoard(FaultyBoard):
    """Notes when the last packet of each hop leaves. The first packet of a stream belongs to no hop."""

    def __init__(self, firmware: Firmware) -> None:
        super().__init__(firmware)
        self.packets, self.hop_ends = 0, []

    def advance(self, ticks: int) -> bytes:
        data = super().advance(ticks)
        before = self.packets
        if self.firmware.streaming:
            self.packets += len(data) // 33
        else:  # the next stream begins with what this one left in the radio
            self.packets = -LEFTOVER_PACKETS if self.ticks else 0
        if self.packets > 1 and (self.packets - 1) // 25 > max(before - 1, 0) // 25:
            self.hop_ends.append(time.monotonic())
        return data


def measure(name: str, folder: str, seconds: float) -> dict:
    script, started = Path(__file__).with_name("contestants.py"), time.monotonic()
    output = subprocess.check_output([sys.executable, script, name, folder, f"{folder}/tty", str(seconds)], text=True)
    found = json.loads(output.splitlines()[-1])
    return found | {"start_s": found["ready_at"] - started}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60, help="of stream in each round")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--chunk", type=int, default=1, help="packets a write: 1 with our udev rule, 4 without")
    args, runs = parser.parse_args(), [simulate_run(seed) for seed in range(2)]
    trained = train(runs, TrainSettings(model="csp"))
    board = TimedBoard(Firmware(runs[0].counts(runs[0].channels, 250), loop=True))
    with tempfile.TemporaryDirectory() as folder, EmulatedBoard(board, f"{folder}/tty", args.chunk):
        trained.save(f"{folder}/hand.onnx")
        library = LibraryLoop(*cut_epochs(trained.runs, runs[0].channels, 250, True)[:2])
        Path(folder, "loop.pickle").write_bytes(pickle.dumps(library))
        Path(folder, "empty.onnx").write_bytes(empty_graph())
        rounds = [{name: measure(name, folder, args.seconds) for name in CONTESTANTS} for _ in range(args.rounds)]
    medians = {
        n: [np.median([r[n][key] for r in rounds]) for key in ("cpu", "peak_mb", "start_s")] for n in CONTESTANTS
    }
    for name, (cpu, peak_mb, start_s) in medians.items():
        ratios = np.divide(medians[name], medians["mubridge"])
        print(
            f"{name:<17} CPU {60 * cpu:5.2f} s/min ({cpu:5.2%}, {ratios[0]:5.2f} x)  "
            f"memory {peak_mb:4.0f} MB ({ratios[1]:4.2f} x)  start {start_s:4.2f} s ({ratios[2]:5.2f} x)"
        )
    for name in ("mubridge", "mubridge_awake"):
        decided = [at for found in rounds for at in found[name]["decided_at"]]
        late_us = [1e6 * (at - board.hop_ends[bisect.bisect(board.hop_ends, at) - 1]) for at in decided]
        print(
            f"{name:<17} last byte sent to hop handled: p50 {np.median(late_us):.0f} us, p99 "
            f"{np.percentile(late_us, 99):.0f} us"
        )


if __name__ == "__main__":
    main()
