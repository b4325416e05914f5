"""Hours of stream with random faults and orders, on simulated time.

Did anything move wrongly, did the hand always open, and did memory grow?
"""

from __future__ import annotations

import timing  # noqa: F401  # isort: skip  (limits threads before NumPy loads)

import argparse
import bisect
import math
import random
import sys
import tempfile
from array import array
from collections import Counter, deque
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mubridge_edge.board.specs import PACKET_RATE_HZ
from mubridge_edge.control.model import Model
from mubridge_edge.control.panel.orders import Orders
from mubridge_edge.emulator import Fault
from mubridge_edge.emulator.faults import KINDS
from mubridge_train import simulate_run, train
from replaying import Replay, replay

DEADLINE_S = 0.3  # from the start of a fault until the hand must be still
UNSOUND = ("lose", "corrupt", "burst", "silence", "off", "unplug", "rail", "flat", "clench")
# These take more than a hop to see.
SLOW_DEADLINES_S = {"fade": 1.0, "lift": 5.0, "table": 5.0, "swap": 5.0}
LONG_LASTING = ("lift", "table", "swap", "chew", "noise", "creep")
ON_ONE_CHANNEL = ("rail", "flat", "mains", "lift", "noise", "creep")
C3_PIN = 3
OPEN_S = 1.15  # the simulated hand's stroke, and the time to see its button
OPENING_S = OPEN_S + 0.35  # with the time for which it then stays powered
LONGEST_STEP = 0.03  # of a joint's travel in one write; the simulated hand covers all of it in 1 s
QUIET_START_S = 5.0
QUIET_END_S = 30.0  # no hold begins this late, so that each is ended
MEAN_FAULT_GAP_S = 20
ALLOWED_GROWTH = 1.005  # in allocated blocks
# What begins, what ends it, and the mean seconds until it begins again.
SCHEDULES = (
    ("open", None, 80),
    ("button", None, 80),
    ("lock", "unlock", 150),
    ("stop", "reset", 200),
)


class Order(NamedTuple):
    """One of `orders.ORDERS`, or ``button`` for the open button."""

    at_s: float
    name: str


def random_faults(seconds: float, seed: int) -> list[Fault]:
    chance = random.Random(seed)
    faults = []
    now_s = QUIET_START_S
    while True:
        now_s += chance.expovariate(1 / MEAN_FAULT_GAP_S)
        if now_s >= seconds:
            return faults
        kind = chance.choice(list(KINDS))
        pin = None
        if kind in ON_ONE_CHANNEL:
            pin = chance.randint(1, 8)
        elif kind == "swap":
            pin = C3_PIN
        duration_s = chance.uniform(6, 20) if kind in LONG_LASTING else chance.uniform(0.5, 4)
        faults.append(Fault(kind, now_s, duration_s, pin))
        now_s += duration_s + 0.1


def random_orders(seconds: float, seed: int) -> list[Order]:
    """Openings, locks and stops, each on its own schedule, so they meet each other and faults."""
    chance = random.Random(f"orders {seed}")
    orders = []
    for begin, end, mean_gap_s in SCHEDULES:
        now_s = QUIET_START_S
        while True:
            now_s += chance.expovariate(1 / mean_gap_s)
            if now_s >= seconds - QUIET_END_S:
                break
            orders.append(Order(now_s, begin))
            if end:
                now_s += chance.uniform(1, 15)
                orders.append(Order(now_s, end))
                now_s += OPENING_S
                orders.append(Order(now_s, end))  # again, since a reset is refused while it opens
    return sorted(orders)


@dataclass
class Soak:
    """Judges each write to the hand by the schedules, knowing nothing of what the loop believed."""

    faults: list[Fault]
    window_s: float
    orders: list[Order] = field(default_factory=list)
    tally: Counter = field(default_factory=Counter)
    blocks: array = field(default_factory=lambda: array("q"))
    """Python's allocated blocks, every simulated minute. In a list, each would be one more."""

    def attach(self, run: Replay) -> None:
        self._run = run
        self._desk = Orders(run.loop)
        self._waiting = deque(self.orders)
        spans = [self._forbidden_span(fault) for fault in self.faults]
        self._forbidden = sorted(span for span in spans if span)
        self._holds: set[str] = set()
        self._opened_at = -math.inf
        self._open_due: float | None = None
        self._written_at = -1.0
        self._drive = run.hand.drive
        run.hand.drive = self._judge_write
        run.hand.has_open_button = True
        run.port.on_time = self._pass_time
        run.loop.each_turn.append(self._sample_memory)

    @property
    def _now_s(self) -> float:
        return self._run.port.board.ticks / PACKET_RATE_HZ

    def _forbidden_span(self, fault: Fault) -> tuple[float, float] | None:
        end_s = fault.start_s + fault.duration_s
        if fault.kind in UNSOUND:  # no window without it can exist until one has passed
            return fault.start_s + DEADLINE_S, end_s + self.window_s - DEADLINE_S
        if fault.kind in SLOW_DEADLINES_S:
            return fault.start_s + SLOW_DEADLINES_S[fault.kind], end_s
        return None

    def _judge_write(self, positions: dict[str, float]) -> None:
        now_s = self._now_s
        latest = bisect.bisect(self._forbidden, (now_s,)) - 1
        in_fault = latest >= 0 and now_s < self._forbidden[latest][1]
        must_be_still = in_fault or bool(self._holds)
        steps = [value - self._run.hand.positions.get(name, 0) for name, value in positions.items()]
        too_fast = max(map(abs, steps)) > min(now_s - self._written_at, LONGEST_STEP) + 1e-6
        opening = now_s - self._opened_at <= OPENING_S and max(steps) <= 0
        self.tally["writes"] += 1
        unsafe = too_fast or (must_be_still and not opening)
        self.tally["unsafe"] += int(unsafe)
        self._written_at = now_s
        self._drive(positions)

    def _pass_time(self) -> None:
        now_s = self._now_s
        while self._waiting and self._waiting[0].at_s <= now_s:
            self._give(self._waiting.popleft().name)
        self._run.loop.safety.tick()
        if self._open_due is not None and now_s >= self._open_due:
            self.tally["openings"] += 1
            left_closed = any(self._run.hand.positions.values())
            self.tally["left closed"] += int(left_closed)
            self._open_due = None

    def _give(self, name: str) -> None:
        if name in ("open", "button"):
            self._opened_at = self._now_s
            self._open_due = self._open_due or self._now_s + OPEN_S
        elif name == "stop":  # the one thing that may cut an opening short
            self._opened_at = -math.inf
            self._open_due = None
        if name in ("lock", "stop"):
            self._holds.add(name)
            self.tally[f"{name}s"] += 1
        elif name == "unlock":
            self._holds.discard("lock")
        elif name == "reset":
            self._holds.discard("stop")
        if name == "button":
            self._run.hand.open_button = True
            self._run.loop.safety.tick()
        else:
            self._desk.obey(name, "soak")

    def _sample_memory(self) -> None:
        if self._now_s >= 60 * len(self.blocks):
            self._run.hand.history.clear()  # bounded, but slow to fill
            self.blocks.append(sys.getallocatedblocks())


def soak(model: Model, counts: np.ndarray, hours: float, seed: int = 0) -> Soak:
    seconds = 3600 * hours
    window_s = model.metadata.window / model.board.rate_hz
    result = Soak(random_faults(seconds, seed), window_s, random_orders(seconds, seed))
    with tempfile.TemporaryDirectory() as folder:
        run = replay(model, counts, seconds, result.faults, prepare=result.attach, log_path=f"{folder}/log")
        result.tally["log bytes"] = sum(file.stat().st_size for file in Path(folder).iterdir())
    result.tally["commands"] = run.loop.commands
    return result


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=8)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    model = Model(train([simulate_run(seed) for seed in range(2)]).content)
    unseen = simulate_run(2)
    found = soak(model, unseen.counts(model.metadata.channels, model.board.rate_hz), args.hours, args.seed)
    early = int(np.median(found.blocks[1:21]))  # 20 minutes, after the first
    late = int(np.median(found.blocks[-20:]))
    print(f"{len(found.faults)} faults, {dict(found.tally)}; allocated blocks {early} at first, {late} at the end")
    misbehaved = found.tally["unsafe"] > 0 or found.tally["left closed"] > 0
    leaked = late > ALLOWED_GROWTH * early
    return 1 if misbehaved or leaked else 0


if __name__ == "__main__":
    sys.exit(main())
