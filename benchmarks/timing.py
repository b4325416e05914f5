"""Timing that compares fairly on a noisy machine."""

from __future__ import annotations

import os
import statistics
import time
from collections.abc import Callable, Mapping

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ[variable] = "1"

QUICK_REPEATS = 100  # a call that is repeated this often is so quick that cold caches would show


def median_seconds(
    calls: Mapping[str, Callable[[], object]],
    repeats: int,
    rounds: int = 9,
) -> dict[str, float]:
    """Seconds for one call of each. The contestants take turns, so a slow spell hits them all."""
    times: dict[str, list[float]] = {name: [] for name in calls}
    for _ in range(rounds):
        for name, call in calls.items():
            if repeats >= QUICK_REPEATS:
                call()  # the contestant before has emptied the caches
            started = time.perf_counter()
            for _ in range(repeats):
                call()
            times[name].append((time.perf_counter() - started) / repeats)
    return {name: statistics.median(found) for name, found in times.items()}
