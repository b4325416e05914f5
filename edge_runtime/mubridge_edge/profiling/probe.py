"""The real control loop with a stopwatch on each stage. It runs as a process of its own, so that its memory, its CPU
time and its start-up are one model's and nothing else's. Arguments and result are JSON."""

from __future__ import annotations

import dataclasses
import json
import resource
import select
import sys
import time
from collections.abc import Callable
from typing import Any

import numpy as np

from mubridge_bridge import Action, MubridgeError, SimulatedHand, WiredHand, load_rig, simulated_rig
from mubridge_edge.board.hops import Hop
from mubridge_edge.board.port import SerialPort
from mubridge_edge.commands.terminal import Stopped, stop_on_signals
from mubridge_edge.control.loop import ControlLoop
from mubridge_edge.control.model import Model

STAGES = ("read", "decode", "guard", "model", "controller", "actuator", "last_byte_to_actuator")


class Stopwatch:
    """Adds up the time in each stage over one hop."""

    def __init__(self) -> None:
        self.spent: dict[str, float] = {}
        self.times: dict[str, list[float]] = {stage: [] for stage in STAGES}

    def wrap(self, owner: object, method: str, stage: str, inner: Callable[..., Any] | None = None) -> None:
        call, spent = inner or getattr(owner, method), self.spent

        def timed(*arguments: Any) -> Any:
            started = time.perf_counter()
            result = call(*arguments)
            spent[stage] = spent.get(stage, 0.0) + time.perf_counter() - started
            return result

        setattr(owner, method, timed)

    def lap(self) -> None:
        for stage, seconds in self.spent.items():
            self.times[stage].append(seconds)
        self.spent.clear()

    def summary(self) -> dict[str, dict[str, float] | None]:
        """Microseconds; None for a stage that never ran."""
        return {
            stage: dict(zip(("p50", "p99", "worst"), np.percentile(times, (50, 99, 100)) * 1e6, strict=True))
            if times
            else None
            for stage, times in self.times.items()
        }


class TimedPort(SerialPort):
    """Waiting for bytes is not work, so only fetching them is timed."""

    def __init__(self, name: str, watch: Stopwatch) -> None:
        super().__init__(name)
        self.fetch = super().read
        watch.wrap(self, "fetch", "read")

    def read(self, timeout_s: float) -> bytes:
        return self.fetch(0.0) if select.select([self._fd], [], [], timeout_s)[0] else b""


def measure(path: str, port: str, seconds: float, rig_path: str | None, ignore_daisy: bool) -> dict[str, Any]:
    model, watch = Model(path), Stopwatch()
    if rig_path:
        load_rig(rig_path)[1].check_apart_from(port)
    ready_at, late = time.monotonic(), 0
    with _still_loop(model, lambda: TimedPort(port, watch), rig_path, ignore_daisy, watch) as loop:
        handle, hop_s = loop.handle, model.metadata.hop / model.metadata.sample_rate

        def timed_handle(hop: Hop) -> None:
            nonlocal late
            handle(hop)
            if loop.board is not None:
                took_s = time.monotonic() - loop.board.read_at
                late += took_s > hop_s or bool(loop.board.hops.ready)  # the next hop was already waiting
                watch.spent["decode"], loop.board.decode_s = loop.board.decode_s, 0.0
                watch.spent |= {"last_byte_to_actuator": took_s} if "actuator" in watch.spent else {}
            watch.lap()

        loop.handle = timed_handle  # type: ignore[method-assign]
        board = loop.connect()
        watch.spent.clear()
        started, cpu_s = time.monotonic(), time.process_time()
        loop.run(seconds)
        ended, cpu_s, peak_mb = time.monotonic(), time.process_time() - cpu_s, peak_memory_mb()
    return {
        "ready_at": ready_at,
        "span": [started, ended],
        "emulated": board.emulated,
        "decisions": loop.decisions,
        "missed_deadlines": late + max(int((ended - started) / hop_s) - 1 - loop.decisions, 0),
        "lost_packets": loop.lost,
        "cpu_share": cpu_s / (ended - started),
        "peak_memory_mb": peak_mb,
        "stages_us": watch.summary(),
    }


def peak_memory_mb() -> float:
    """``ru_maxrss`` starts at the parent's size, so on Linux the kernel's own figure for this program is read."""
    try:
        with open("/proc/self/status") as status:
            return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) * 1024 / 1e6
    except (OSError, StopIteration):
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6


def _still_loop(
    model: Model, open_port: Callable[[], SerialPort], rig_path: str | None, ignore_daisy: bool, watch: Stopwatch
) -> ControlLoop:
    """A loop that writes to the actuators after every sound hop, but only ever the positions that they have."""
    name = model.metadata.commands[0]
    rig, wiring = load_rig(rig_path) if rig_path else (simulated_rig([name]), None)
    hand = WiredHand.remembering(rig, wiring) if wiring else SimulatedHand(keep=1)
    still = {joint: hand.known_positions.get(joint, limits.start) for joint, limits in rig.joints.items()}
    rig = dataclasses.replace(rig, grips={"start": still}, commands={name: Action("start")})
    loop = ControlLoop(model, open_port, rig, hand, ignore_daisy=ignore_daisy)
    loop.decider.heed_wearer = False  # the check is timed, but the signal need not be anybody's
    update = loop.decider.controller.update
    watch.wrap(loop.decider.guard, "check", "guard")
    if loop.decider.wearer:
        watch.wrap(loop.decider, "_check_wearer", "guard")
    watch.wrap(model, "step", "model")
    watch.wrap(loop.decider.controller, "update", "controller", lambda values: (update(values), name)[1])
    watch.wrap(loop.safety, "permit", "actuator")
    watch.wrap(loop.safety, "command", "actuator")
    return loop


if __name__ == "__main__":
    try:
        with stop_on_signals(driving=True):
            print(json.dumps(measure(*json.loads(sys.argv[1]))))
    except (MubridgeError, ImportError) as error:
        sys.exit(str(error))
    except (KeyboardInterrupt, Stopped):
        sys.exit(130)
