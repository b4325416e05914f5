"""The whole control loop on simulated time."""

from __future__ import annotations

import json
import tempfile
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mubridge_bridge import Rig, SimulatedHand, simulated_rig
from mubridge_edge.board.specs import CYTON, PACKET_RATE_HZ
from mubridge_edge.control.loop import ControlLoop
from mubridge_edge.control.model import Model
from mubridge_edge.control.panel.log import EventLog
from mubridge_edge.emulator import Fault, FaultyBoard, Firmware, Hum, ReplayPort


@dataclass
class Replay:
    """Times are seconds from the start of the stream, as a fault's are."""

    loop: ControlLoop
    port: ReplayPort
    hand: SimulatedHand
    lines: list[dict]

    def events(self, kind: str) -> list[dict]:
        return [line for line in self.lines if line["event"] == kind]


def replay(
    model: Model,
    counts: np.ndarray,
    seconds: float,
    faults: Iterable[Fault] = (),
    clench: np.ndarray | None = None,
    prepare: Callable[[Replay], None] | None = None,
    log_path: str | None = None,
    hum: Hum | None = None,
    clock_error: float = 0.0,
    seed: int = 0,
    rig: Rig | None = None,
    **options: Any,
) -> Replay:
    """Without ``log_path`` the log is read back into ``lines``. ``options`` are the loop's."""
    daisy = model.board.n_channels > CYTON.n_channels
    firmware = Firmware(counts, daisy, loop=True, clock_error=clock_error)
    board = FaultyBoard(firmware, faults, seed, clench, hum=hum)
    port = ReplayPort(board)

    def stream_time() -> float:
        return board.ticks / PACKET_RATE_HZ

    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "run.jsonl")
        hand = SimulatedHand(stream_time)
        log = EventLog(log_path or str(path), clock=stream_time)
        rig = rig or simulated_rig(model.metadata.commands)
        with ControlLoop(
            model, port.open, rig, hand, log=log, clock=port.now, sleep=port.sleep, watchdog=False, **options
        ) as loop:
            port.on_time = loop.safety.tick
            result = Replay(loop, port, hand, [])
            if prepare:
                prepare(result)
            loop.run(seconds)
        log.close()
        if not log_path:
            result.lines = [json.loads(line) for line in path.read_text().splitlines()]
    return result
