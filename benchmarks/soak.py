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

from mubridge_edge.control.model import Model
from mubridge_edge.control.panel.orders import Orders
from mubridge_edge.emulator import Fault
from mubridge_edge.emulator.faults import KINDS
from mubridge_train import simulate_run, train
from replaying import Replay, replay

DEADLINE_S = 0.3
UNSOUND = ("lose", "corrupt", "burst", "silence", "off", "unplug", "rail", "flat", "clench")
SLOW_DEADLINES_S = {"fade": 1.0, "lift": 5.0, "table": 5.0, "swap": 5.0}  # these take more than a hop to see
ON_ONE_CHANNEL = ("rail", "flat", "mains", "lift", "noise", "creep")
C3_PIN = 3
OPEN_S = 1.15  # the simulated hand's stroke, and the time to see its button
OPENING_S = OPEN_S + 0.35  # with the time for which it then stays powered


class Order(NamedTuple):
    """One of `orders.ORDERS`, or ``button`` for the open button."""

    at_s: float
    name: str


def random_faults(seconds: float, seed: int) -> list[Fault]:
    chance = random.Random(seed)
    faults = []
    now_s = 5.0
    while (now_s := now_s + chance.expovariate(1 / 20)) < seconds:
        kind = chance.choice(list(KINDS))
        value = chance.randint(1, 8) if kind in ON_ONE_CHANNEL else {"swap": C3_PIN}.get(kind)
        slow = kind in ("lift", "table", "swap", "chew", "noise", "creep")
        faults.append(Fault(kind, now_s, chance.uniform(6, 20) if slow else chance.uniform(0.5, 4), value))
        now_s += faults[-1].duration_s + 0.1
    return faults


def random_orders(seconds: float, seed: int) -> list[Order]:
    """Openings, locks and emergency stops, each on its own schedule, so that they fall on each other and on faults."""
    chance = random.Random(f"orders {seed}")
    orders = []
    for begin, end, mean_gap_s in (
        ("open", None, 80),
        ("button", None, 80),
        ("lock", "unlock", 150),
        ("stop", "reset", 200),
    ):
        now_s = 5.0
        while (now_s := now_s + chance.expovariate(1 / mean_gap_s)) < seconds - 30:
            orders.append(Order(now_s, begin))
            if end:
                now_s += chance.uniform(1, 15)
                orders += [Order(now_s, end), Order(now_s + OPENING_S, end)]  # a reset is refused while it opens
                now_s += OPENING_S
    return sorted(orders)


@dataclass
class Soak:
    """Judges each write to the hand against the schedules, knowing nothing of what the loop believed."""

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
        self._forbidden = sorted(filter(None, map(self._forbidden_span, self.faults)))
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
        return self._run.port.board.ticks / 250

    def _forbidden_span(self, fault: Fault) -> tuple[float, float] | None:
        end_s = fault.start_s + fault.duration_s
        if fault.kind in UNSOUND:  # no window without it can exist until one has passed
            return fault.start_s + DEADLINE_S, end_s + self.window_s - DEADLINE_S
        if fault.kind in SLOW_DEADLINES_S:
            return fault.start_s + SLOW_DEADLINES_S[fault.kind], end_s
        return None

    def _judge_write(self, positions: dict[str, float]) -> None:
        now_s = self._now_s
        at = bisect.bisect(self._forbidden, (now_s,)) - 1
        in_fault = at >= 0 and now_s < self._forbidden[at][1]
        steps = [value - self._run.hand.positions.get(name, 0) for name, value in positions.items()]
        too_fast = max(map(abs, steps)) > min(now_s - self._written_at, 0.03) + 1e-6
        opening = now_s - self._opened_at <= OPENING_S and max(steps) <= 0
        self.tally["writes"] += 1
        self.tally["unsafe"] += too_fast or ((in_fault or bool(self._holds)) and not opening)
        self._written_at = now_s
        self._drive(positions)

    def _pass_time(self) -> None:
        now_s = self._now_s
        while self._waiting and self._waiting[0].at_s <= now_s:
            self._give(self._waiting.popleft().name)
        self._run.loop.safety.tick()
        if self._open_due is not None and now_s >= self._open_due:
            self.tally["openings"] += 1
            self.tally["left closed"] += any(self._run.hand.positions.values())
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
        self._holds.discard({"unlock": "lock", "reset": "stop"}.get(name, ""))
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
    found = soak(model, unseen.counts(model.metadata.channels, 250), args.hours, args.seed)
    early, late = (int(np.median(part)) for part in (found.blocks[1:21], found.blocks[-20:]))
    print(f"{len(found.faults)} faults, {dict(found.tally)}; allocated blocks {early} at first, {late} at the end")
    return int(found.tally["unsafe"] > 0 or found.tally["left closed"] > 0 or late > 1.005 * early)


if __name__ == "__main__":
    sys.exit(main())
