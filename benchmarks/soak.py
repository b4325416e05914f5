"""Hours of stream with random faults, on simulated time: did anything move wrongly, and did memory grow?"""

from __future__ import annotations

import argparse
import bisect
import random
import sys
import tempfile
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from mubridge_edge.emulator import Fault
from mubridge_edge.emulator.faults import KINDS
from mubridge_edge.model import Model
from mubridge_train import simulate_run, train
from replaying import Replay, replay

DEADLINE_S = 0.3
UNSOUND = ("lose", "corrupt", "burst", "silence", "off", "unplug", "rail", "flat", "clench")


def random_faults(seconds: float, seed: int) -> list[Fault]:
    chance, faults, now_s = random.Random(seed), [], 5.0
    while (now_s := now_s + chance.expovariate(1 / 20)) < seconds:
        kind = chance.choice(list(KINDS))
        value = chance.randint(1, 8) if kind in ("rail", "flat", "mains") else None
        faults.append(Fault(kind, now_s, chance.uniform(0.5, 4), value))
        now_s += faults[-1].duration_s + 0.1
    return faults


@dataclass
class Soak:
    """Judges each write to the hand against the schedule of faults, knowing nothing of what the loop believed."""

    faults: list[Fault]
    window_s: float
    tally: Counter = field(default_factory=Counter)
    blocks: list[int] = field(default_factory=list)
    """Python's allocated blocks, every simulated minute."""

    def attach(self, run: Replay) -> None:
        unsound = [fault for fault in self.faults if fault.kind in UNSOUND]
        starts, drive, last = [fault.start_s for fault in unsound], run.hand.drive, [-1.0]

        def checked(positions: dict[str, float]) -> None:
            now_s = run.port.board.ticks / 250
            at = bisect.bisect(starts, now_s - DEADLINE_S) - 1
            # After a fault, no window without it can exist until one has passed. A burst's backlog is sound signal.
            tainted = at >= 0 and now_s < starts[at] + unsound[at].duration_s + self.window_s - DEADLINE_S
            step = max(abs(value - run.hand.positions.get(name, 0)) for name, value in positions.items())
            self.tally["writes"] += 1
            self.tally["unsafe"] += tainted or step > min(now_s - last[0], 0.03) + 1e-6
            last[0] = now_s
            drive(positions)

        def sample() -> None:
            if run.port.board.ticks >= 15000 * len(self.blocks):
                run.hand.history.clear()  # bounded, but slow to fill
                self.blocks.append(sys.getallocatedblocks())

        run.hand.drive = checked
        run.loop.each_turn.append(sample)


def soak(model: Model, counts: np.ndarray, hours: float, seed: int = 0) -> Soak:
    result = Soak(random_faults(3600 * hours, seed), model.metadata.window / model.board.rate_hz)
    with tempfile.TemporaryDirectory() as folder:
        run = replay(model, counts, 3600 * hours, result.faults, prepare=result.attach, log_path=f"{folder}/log")
        result.tally["log bytes"] = sum(file.stat().st_size for file in Path(folder).iterdir())
    result.tally["commands"] = run.loop.commands
    return result


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=8)
    model, unseen = Model(train([simulate_run(seed) for seed in range(2)]).content), simulate_run(2)
    found = soak(model, unseen.counts(unseen.channels, 250), parser.parse_args().hours)
    early, late = (int(np.median(part)) for part in (found.blocks[1:21], found.blocks[-20:]))
    print(f"{len(found.faults)} faults, {dict(found.tally)}; allocated blocks {early} at first, {late} at the end")
    return int(found.tally["unsafe"] > 0 or late - early > 1000)


if __name__ == "__main__":
    sys.exit(main())
