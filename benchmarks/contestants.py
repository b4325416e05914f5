"""The processes of `loop.py`. Each reads a board for a while and prints what that cost as JSON.

Imports are inside the functions, since they are part of what is measured.
"""

import json
import sys
import time

RATE_HZ = 250
HOP = 25  # samples


def report(ready_at: float, cpu_s: float, stream_s: float, decided_at: list[float]) -> None:
    with open("/proc/self/status") as status:
        peak_line = next(line for line in status if line.startswith("VmHWM"))
    found = {
        "ready_at": ready_at,
        "cpu": cpu_s / stream_s,
        "peak_mb": int(peak_line.split()[1]) * 1024 / 1e6,
        "decided_at": decided_at,
    }
    print(json.dumps(found))


def mubridge(folder: str, port: str, seconds: float, sleep: bool = True) -> None:
    """`mubridge-edge run` itself, watched by a hook. Like the libraries, it keeps no log."""
    import argparse
    import importlib

    from mubridge_edge import cli
    from mubridge_edge.commands import run
    from mubridge_edge.control.hook import Hook

    class Marks(Hook):
        def __init__(self):
            self.decided_at = []

        def loop_made(self):
            self.ready_at = time.monotonic()

        def run_started(self, board):
            if not sleep:
                board.port.sleep = lambda seconds: None
            self.cpu_before_s = time.process_time()

        def hop_handled(self, board):
            self.decided_at.append(time.monotonic())

        def run_ended(self):
            self.cpu_s = time.process_time() - self.cpu_before_s

    for name in cli.COMMANDS:  # the real program loads them all, so they count toward its start
        importlib.import_module(f"mubridge_edge.commands.{name}")
    parser = argparse.ArgumentParser()
    run.add_arguments(parser)
    args = parser.parse_args([f"{folder}/hand.onnx", "--port", port, "--duration", str(seconds)])
    marks = Marks()
    run.run(args, marks)
    report(marks.ready_at, marks.cpu_s, seconds, marks.decided_at)


def mubridge_awake(folder: str, port: str, seconds: float) -> None:
    """The same, waking for every packet."""
    mubridge(folder, port, seconds, sleep=False)


def libraries(folder: str, port: str, seconds: float) -> None:
    """BrainFlow, SciPy, MNE and scikit-learn, with a fitted model. It sleeps a hop at a time."""
    import pickle

    from brainflow.board_shim import BoardIds, BoardShim, BrainFlowInputParams

    with open(f"{folder}/loop.pickle", "rb") as file:
        loop = pickle.load(file)
    ready_at = time.monotonic()
    settings = BrainFlowInputParams()
    settings.serial_port = port
    BoardShim.disable_board_logger()
    board = BoardShim(BoardIds.CYTON_BOARD.value, settings)
    board.prepare_session()
    board.start_stream(10 * RATE_HZ)  # the samples that it buffers
    decided_at = []
    started = time.monotonic()
    cpu_before_s = time.process_time()
    while time.monotonic() - started < seconds:
        missing = HOP - board.get_board_data_count()
        if missing > 0:
            time.sleep(missing / RATE_HZ)
        else:
            loop.step(board.get_board_data(HOP)[1:9])  # row 0 is the packet counter
            decided_at.append(time.monotonic())
    cpu_s = time.process_time() - cpu_before_s
    board.release_session()
    report(ready_at, cpu_s, seconds, decided_at)


def port_only(folder: str, port: str, seconds: float) -> None:
    """The floor for CPU time: bare Python that wakes once a hop and throws the bytes away."""
    import os

    ready_at = time.monotonic()
    fd = os.open(port, os.O_RDWR | os.O_NOCTTY)
    os.write(fd, b"b")  # start the stream
    cpu_before_s = time.process_time()
    for _ in range(round(RATE_HZ / HOP * seconds)):
        time.sleep(HOP / RATE_HZ)
        os.read(fd, 65536)
    os.write(fd, b"s")  # stop it
    report(ready_at, time.process_time() - cpu_before_s, seconds, [])


def onnxruntime_only(folder: str, port: str, seconds: float) -> None:
    """The floor for memory and start-up: onnxruntime with a graph of one node."""
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    onnxruntime.InferenceSession(f"{folder}/empty.onnx", options, providers=["CPUExecutionProvider"])
    report(time.monotonic(), 0.0, seconds, [])


if __name__ == "__main__":
    contestant = globals()[sys.argv[1]]
    contestant(folder=sys.argv[2], port=sys.argv[3], seconds=float(sys.argv[4]))
