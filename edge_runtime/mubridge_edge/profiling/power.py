"""Sampling a sensor, and what the samples say about a run."""

from __future__ import annotations

import contextlib
import math
import os
import statistics
import sys
import threading
import time
from collections.abc import Sequence

from mubridge_edge.profiling.records import PowerFigures
from mubridge_edge.profiling.sensors import Sensor

INTERVAL_S = 0.23  # no multiple of a hop, so that samples fall on every phase of the loop
BLOCK = 4  # samples; neighbours are correlated, so the uncertainty comes from the means of blocks
_LOWEST_PRIORITY = 19


class Sampler:
    """Reads a sensor from a thread at the lowest priority, inside a ``with`` block.

    The loop that it measures is another process, so they share no lock, and the scheduler always
    puts the loop first.

    Parameters
    ----------
    sensor : Sensor
        What to read.
    interval_s : float, default 0.23
        The pause between readings.
    """

    def __init__(self, sensor: Sensor, interval_s: float = INTERVAL_S) -> None:
        self._sensor = sensor
        self._interval_s = interval_s
        self._samples: list[tuple[float, float]] = []  # when, and the watts
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._sample, name="power", daemon=True)

    def between(self, start: float, end: float) -> list[float]:
        """Give the readings from a span of time.

        A counter's reading covers the interval before it, so the span's first interval is left out.

        Parameters
        ----------
        start, end : float
            In seconds of `time.monotonic`.

        Returns
        -------
        list of float
            Watts.
        """
        first = start + self._interval_s
        return [watts for at, watts in self._samples if first <= at <= end and math.isfinite(watts)]

    def __enter__(self) -> Sampler:
        self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._stop.set()
        self._thread.join()

    def _sample(self) -> None:
        if sys.platform == "linux":  # where a priority belongs to one thread
            os.setpriority(os.PRIO_PROCESS, threading.get_native_id(), _LOWEST_PRIORITY)
        while not self._stop.is_set():
            # A missed reading only widens the uncertainty.
            with contextlib.suppress(OSError, ValueError):
                watts = self._sensor.watts()
                self._samples.append((time.monotonic(), watts))
            self._stop.wait(self._interval_s)


def power_figures(
    idle: Sequence[float],
    running: Sequence[float],
    decisions_per_s: float,
    battery_wh: float | None,
) -> PowerFigures | None:
    """Work out what a decision costs in energy.

    Parameters
    ----------
    idle, running : sequence of float
        Readings in watts, without the loop and with it.
    decisions_per_s : float
        While it ran.
    battery_wh : float or None
        The battery's capacity, if its hours are wanted.

    Returns
    -------
    PowerFigures or None
        None if there are too few readings, or there were no decisions.
    """
    if min(len(idle), len(running)) < 2 * BLOCK or not decisions_per_s:
        return None
    idle_w, idle_error = _mean_and_error(idle)
    running_w, running_error = _mean_and_error(running)
    return {
        "idle_w": idle_w,
        "running_w": running_w,
        "decision_mj": 1e3 * (running_w - idle_w) / decisions_per_s,
        "decision_uncertainty_mj": 2e3 * math.hypot(idle_error, running_error) / decisions_per_s,
        "battery_hours": battery_wh / running_w if battery_wh and running_w > 0 else None,
    }


def _mean_and_error(samples: Sequence[float]) -> tuple[float, float]:
    starts = range(0, len(samples) - BLOCK + 1, BLOCK)
    blocks = [statistics.fmean(samples[at : at + BLOCK]) for at in starts]
    return statistics.fmean(samples), statistics.stdev(blocks) / math.sqrt(len(blocks))
