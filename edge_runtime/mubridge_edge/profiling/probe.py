"""The real control loop with a stopwatch on each stage.

It runs as a process of its own, so that its memory, its CPU time and its start-up are one model's
and nothing else's. That process takes the arguments of `measure` as a JSON list, and prints the
result as JSON.
"""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import json
import resource
import select
import sys
import time
from collections.abc import Callable, Sequence

import numpy as np

from mubridge_bridge import Action, MubridgeError, SimulatedHand, WiredHand, load_rig, simulated_rig
from mubridge_edge.board.driver import Cyton
from mubridge_edge.board.port import SerialPort
from mubridge_edge.commands.terminal import Stopped, stop_on_signals
from mubridge_edge.control.controller import Controller
from mubridge_edge.control.hook import Hook, Result
from mubridge_edge.control.loop import ControlLoop
from mubridge_edge.control.metadata import Metadata
from mubridge_edge.control.model import Model
from mubridge_edge.profiling.records import Measurement, StageTimes

STAGES = ("read", "decode", "guard", "model", "controller", "actuator", "last_byte_to_actuator")
_INTERRUPTED_STATUS = 130  # as a shell reports Ctrl-C


class Stopwatch(Hook):
    """A `Hook` that adds up the time in each stage over one hop.

    Attributes
    ----------
    spent : dict of float
        The seconds in each stage since the last `lap`.
    times : dict of list of float
        For each of `STAGES`, its seconds in every lap in which it ran.
    """

    def __init__(self) -> None:
        self.spent: dict[str, float] = {}
        self.times: dict[str, list[float]] = {stage: [] for stage in STAGES}

    def run_stage(self, stage: str, work: Callable[..., Result], *arguments: object) -> Result:
        """Do some work, and add its time to a stage.

        Parameters
        ----------
        stage : str
            One of `STAGES`.
        work : callable
            The work.
        *arguments
            What to call it with.

        Returns
        -------
        object
            What ``work`` returned.
        """
        started = time.perf_counter()
        result = work(*arguments)
        took_s = time.perf_counter() - started
        self.spent[stage] = self.spent.get(stage, 0.0) + took_s
        return result

    def wrap(
        self,
        owner: object,
        method: str,
        stage: str,
        inner: Callable[..., object] | None = None,
    ) -> None:
        """Time a method of an object that takes no hook, by replacing it on that object.

        Parameters
        ----------
        owner : object
            Whose method it is.
        method : str
            Its name. It must be called with positional arguments only.
        stage : str
            The one of `STAGES` that its time counts toward.
        inner : callable, optional
            What to call in its place.
        """
        work = inner or getattr(owner, method)
        setattr(owner, method, functools.partial(self.run_stage, stage, work))

    def lap(self) -> None:
        """End a hop: move what is in `spent` to `times`."""
        for stage, seconds in self.spent.items():
            self.times[stage].append(seconds)
        self.spent.clear()

    def summary(self) -> dict[str, StageTimes | None]:
        """Sum up the laps so far.

        Returns
        -------
        dict of StageTimes
            In microseconds, for each of `STAGES`; None for a stage that never ran.
        """
        return {stage: _percentiles(times) for stage, times in self.times.items()}


class TimedPort(SerialPort):
    """A serial port that times the fetching of bytes. Waiting for them is not work, so is left out.

    Parameters
    ----------
    name : str
        The device, such as ``/dev/ttyUSB0``.
    watch : Stopwatch
        Gets the time, as the stage ``read``.
    """

    def __init__(self, name: str, watch: Stopwatch) -> None:
        super().__init__(name)
        self.fetch = functools.partial(watch.run_stage, "read", super().read)

    def read(self, timeout_s: float) -> bytes:
        """Fetch whatever has arrived.

        Parameters
        ----------
        timeout_s : float
            How long to wait for the first byte.

        Returns
        -------
        bytes
            Empty if none came.
        """
        readable, _, _ = select.select([self._fd], [], [], timeout_s)
        return self.fetch(0.0) if readable else b""


class _LoopWatch(Stopwatch):
    """Ends a lap after each hop, with the board's own times, and counts the hops that were late."""

    heeds_wearer = False  # the check is timed, but the signal need not be anybody's

    def __init__(self, hop_s: float) -> None:
        super().__init__()
        self.late_hops = 0
        self._hop_s = hop_s

    def hop_handled(self, board: Cyton | None) -> None:
        if board is not None:
            took_s = time.monotonic() - board.read_at
            next_is_waiting = bool(board.hops.ready)
            if took_s > self._hop_s or next_is_waiting:
                self.late_hops += 1
            self.spent["decode"] = board.decode_s
            board.decode_s = 0.0
            if "actuator" in self.spent:
                self.spent["last_byte_to_actuator"] = took_s
        self.lap()


class _AlwaysFiring(Controller):
    """Does a controller's work and fires anyway, so that every sound hop times the actuators."""

    def __init__(self, metadata: Metadata, command: str) -> None:
        super().__init__(metadata.classes, metadata.controller)
        self._command = command

    def update(self, probabilities: Sequence[float]) -> str:
        super().update(probabilities)
        return self._command


def measure(
    path: str,
    port: str,
    seconds: float,
    rig_path: str | None,
    ignore_daisy: bool,
) -> Measurement:
    """Run one model in the real loop, in this process, without moving the hand.

    Parameters
    ----------
    path : str
        The model file.
    port : str
        The dongle, or an emulator's link.
    seconds : float
        How long to run.
    rig_path : str or None
        A rig file, whose actuators are powered where they are. With None the hand is simulated.
    ignore_daisy : bool
        Use a Cyton+Daisy as a Cyton.

    Returns
    -------
    Measurement
        The times, the CPU share and the memory.

    Raises
    ------
    MubridgeError
        If the model, the board or the rig cannot be used.
    """
    model = Model(path)
    hop_s = model.metadata.hop / model.metadata.sample_rate
    watch = _LoopWatch(hop_s)
    if rig_path:
        _, wiring = load_rig(rig_path)
        wiring.check_apart_from(port)
    ready_at = time.monotonic()
    with _still_loop(model, lambda: TimedPort(port, watch), rig_path, ignore_daisy, watch) as loop:
        board = loop.connect()
        watch.spent.clear()  # the reads of the handshake belong to no hop
        started = time.monotonic()
        cpu_before_s = time.process_time()
        loop.run(seconds)
        ended = time.monotonic()
        cpu_s = time.process_time() - cpu_before_s
        peak_mb = peak_memory_mb()
    due_hops = int((ended - started) / hop_s) - 1  # the last may still have been on its way
    unhandled_hops = max(due_hops - loop.decisions, 0)
    return {
        "ready_at": ready_at,
        "span": [started, ended],
        "emulated": board.emulated,
        "decisions": loop.decisions,
        "missed_deadlines": watch.late_hops + unhandled_hops,
        "lost_packets": loop.lost,
        "cpu_share": cpu_s / (ended - started),
        "peak_memory_mb": peak_mb,
        "stages_us": watch.summary(),
    }


def peak_memory_mb() -> float:
    """Find the most memory that this process has held in RAM.

    ``ru_maxrss`` starts at the parent's size, so on Linux the kernel's figure for this program
    alone is read.

    Returns
    -------
    float
        In millions of bytes.
    """
    with contextlib.suppress(OSError), open("/proc/self/status") as status:
        for line in status:
            if line.startswith("VmHWM"):
                return int(line.split()[1]) * 1024 / 1e6
    unit_bytes = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit_bytes / 1e6


def _percentiles(times_s: list[float]) -> StageTimes | None:
    if not times_s:
        return None
    p50, p99, worst = np.percentile(times_s, (50, 99, 100)) * 1e6
    return {"p50": p50, "p99": p99, "worst": worst}


def _still_loop(
    model: Model,
    open_port: Callable[[], SerialPort],
    rig_path: str | None,
    ignore_daisy: bool,
    hook: Hook,
) -> ControlLoop:
    """A loop that writes to the actuators after each sound hop, but only where they already are."""
    command = model.metadata.commands[0]
    hand: WiredHand | SimulatedHand
    if rig_path:
        rig, wiring = load_rig(rig_path)
        hand = WiredHand.remembering(rig, wiring)
    else:
        rig = simulated_rig([command])
        hand = SimulatedHand(keep=1)
    known = hand.known_positions
    still = {name: known.get(name, joint.start) for name, joint in rig.joints.items()}
    rig = dataclasses.replace(rig, grips={"start": still}, commands={command: Action("start")}, false_per_minute={})
    loop = ControlLoop(model, open_port, rig, hand, ignore_daisy=ignore_daisy, hook=hook)
    loop.decider.controller = _AlwaysFiring(model.metadata, command)
    return loop


def _main() -> None:
    try:
        with stop_on_signals(driving=True):
            arguments = json.loads(sys.argv[1])
            print(json.dumps(measure(*arguments)))
    except (MubridgeError, ImportError) as error:
        sys.exit(str(error))
    except (KeyboardInterrupt, Stopped):
        sys.exit(_INTERRUPTED_STATUS)


if __name__ == "__main__":
    _main()
