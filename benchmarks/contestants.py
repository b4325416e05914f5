"""The processes of `loop.py`. Each reads a board for a while and prints what that cost as JSON.

Imports are inside the functions, since they are part of what is measured.
"""

import json
import sys
import time


def report(ready_at: float, cpu_s: float, stream_s: float, decided_at: list[float]) -> None:
    with open("/proc/self/status") as status:
        peak_mb = next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) * 1024 / 1e6
    print(json.dumps({"ready_at": ready_at, "cpu": cpu_s / stream_s, "peak_mb": peak_mb, "decided_at": decided_at}))


def mubridge(folder: str, port: str, seconds: float, sleep: bool = True) -> None:
    """`mubridge-edge run` itself, with three probes. Like the libraries, it keeps no log."""
    from mubridge_edge import cli
    from mubridge_edge.board.port import SerialPort
    from mubridge_edge.control.loop import ControlLoop

    marks, decided_at, inner = {}, [], {name: getattr(ControlLoop, name) for name in ("__init__", "handle", "run")}

    def create(self, *arguments, **options):
        marks["ready"] = time.monotonic()
        inner["__init__"](self, *arguments, **options)

    def handle(self, hop):
        inner["handle"](self, hop)
        decided_at.append(time.monotonic())

    def run(self, duration_s, wait):
        if not sleep:
            SerialPort.sleep = staticmethod(lambda seconds: None)
        started = time.process_time()
        inner["run"](self, duration_s, wait)
        marks["cpu"] = time.process_time() - started

    ControlLoop.__init__, ControlLoop.handle, ControlLoop.run = create, handle, run
    cli.main(["run", f"{folder}/hand.onnx", "--port", port, "--duration", str(seconds)])
    report(marks["ready"], marks["cpu"], seconds, decided_at)


def mubridge_awake(folder: str, port: str, seconds: float) -> None:
    """The same, waking for every packet."""
    mubridge(folder, port, seconds, sleep=False)


def libraries(folder: str, port: str, seconds: float) -> None:
    """BrainFlow, SciPy, MNE and scikit-learn, with a model that was fitted beforehand. It sleeps a hop at a time."""
    import pickle

    from brainflow.board_shim import BoardShim, BrainFlowInputParams

    with open(f"{folder}/loop.pickle", "rb") as file:
        loop = pickle.load(file)
    ready_at, settings, decided_at = time.monotonic(), BrainFlowInputParams(), []
    settings.serial_port = port
    BoardShim.disable_board_logger()
    board = BoardShim(0, settings)
    board.prepare_session()
    board.start_stream(2500)
    started, cpu_s = time.monotonic(), time.process_time()
    while time.monotonic() - started < seconds:
        if (missing := 25 - board.get_board_data_count()) > 0:
            time.sleep(missing / 250)
        else:
            loop.step(board.get_board_data(25)[1:9])
            decided_at.append(time.monotonic())
    cpu_s = time.process_time() - cpu_s
    board.release_session()
    report(ready_at, cpu_s, seconds, decided_at)


def port_only(folder: str, port: str, seconds: float) -> None:
    """The floor for CPU time: bare Python that wakes once a hop and throws the bytes away."""
    import os

    ready_at, fd = time.monotonic(), os.open(port, os.O_RDWR | os.O_NOCTTY)
    os.write(fd, b"b")
    cpu_s = time.process_time()
    for _ in range(round(10 * seconds)):
        time.sleep(0.1)
        os.read(fd, 65536)
    os.write(fd, b"s")
    report(ready_at, time.process_time() - cpu_s, seconds, [])


def onnxruntime_only(folder: str, port: str, seconds: float) -> None:
    """The floor for memory and start-up: onnxruntime with a graph of one node."""
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    onnxruntime.InferenceSession(f"{folder}/empty.onnx", options, providers=["CPUExecutionProvider"])
    report(time.monotonic(), 0.0, seconds, [])


if __name__ == "__main__":
    globals()[sys.argv[1]](sys.argv[2], sys.argv[3], float(sys.argv[4]))
