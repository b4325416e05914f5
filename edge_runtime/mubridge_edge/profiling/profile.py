"""Profiling models, one process each, with a board or an emulated one."""

from __future__ import annotations

import contextlib
import json
import math
import os
import platform
import re
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mubridge_bridge import MubridgeError, simulated_rig
from mubridge_edge import __version__
from mubridge_edge.board.specs import UV_PER_COUNT, Board
from mubridge_edge.control.loop import check_runnable
from mubridge_edge.control.metadata import Metadata
from mubridge_edge.control.model import Model, onnxruntime
from mubridge_edge.emulator import EmulatedBoard, FaultyBoard, Firmware
from mubridge_edge.errors import InputError
from mubridge_edge.profiling import sensors
from mubridge_edge.profiling.power import Sampler, power_figures

MAX_IDLE_S = 20.0


def profile(
    paths: Sequence[str],
    seconds: float = 20.0,
    port: str | None = None,
    *,
    rig: str | None = None,
    battery_wh: float | None = None,
    sensor_name: str | None = None,
    ignore_daisy: bool = False,
    sys_root: Path = sensors.SYS,
) -> dict[str, Any]:
    """Everything that `mubridge-edge profile --json` prints."""
    models = [Model(path) for path in paths]
    for model in models:
        check_runnable(model, simulated_rig(model.metadata.commands))
    found, notes = sensors.find_sensors(sys_root)
    sensor = next((s for s in found if s.name.lower().startswith((sensor_name or "").lower())), None)
    if sensor_name and sensor is None:
        raise InputError(f"No sensor is called {sensor_name!r}. Found: {', '.join(s.name for s in found) or 'none'}.")
    results = []
    with Sampler(sensor) if sensor else contextlib.nullcontext() as sampler:
        idle_from = time.monotonic()
        time.sleep(min(seconds, MAX_IDLE_S) if sampler else 0)
        idle = sampler.between(idle_from, time.monotonic()) if sampler else []
        for model in models:
            with contextlib.nullcontext(port) if port else _emulated(model.board) as link:
                result = _probe(model, [model.name, link, seconds, rig, ignore_daisy])
            start, end = result.pop("span")
            running = sampler.between(start, end) if sampler else []
            result["power"] = power_figures(idle, running, result["decisions"] / (end - start), battery_wh)
            results.append(result | {"temperature_c": sensors.temperature_c(sys_root)})
    return {
        "machine": machine(),
        "seconds": seconds,
        "hand": rig or "simulated",
        "sensor": sensor and {"name": sensor.name, "omits": sensor.omits},
        "sensor_notes": notes + [f"Also found, for --sensor: {s.name}." for s in found if s is not sensor],
        "throttling": sensors.throttling(sys_root),
        "models": results,
    }


def felt_delay(metadata: Metadata) -> dict[str, float | None]:
    """An estimate of the seconds from intent to command, for a signal that changes at once and is then unmistakable.

    ``held_out`` is the measured median from cue to command, which includes the person's own reaction.
    """
    settings, hop_s = metadata.controller, metadata.hop / metadata.sample_rate
    if settings.policy == "vote":
        hops = math.ceil(settings.threshold * settings.votes) * settings.vote_step_hops
    else:
        hops = next((n for n in range(1, 10**4) if 1 - (1 - settings.smoothing) ** n >= settings.threshold), 0)
    parts = {"window": metadata.window / metadata.sample_rate / 2, "filter": metadata.filter_delay_s}
    fires = settings.threshold <= 1 and hops > 0
    return {
        **parts,
        "accumulation": hops * hop_s if fires else None,
        "total": sum(parts.values()) + hops * hop_s if fires else None,
        "held_out": metadata.scores.get("self_paced", {}).get("median_delay_s"),
    }


def machine() -> dict[str, Any]:
    def first(path: str, pattern: str) -> str | None:
        with contextlib.suppress(OSError):
            if match := re.search(pattern, Path(path).read_text(errors="replace")):
                return match[1].strip()
        return None

    return {
        "hardware": first("/proc/device-tree/model", r"([^\0]+)") or first("/proc/cpuinfo", r"model name\s*:(.*)"),
        "architecture": platform.machine(),
        "cores": os.cpu_count(),
        "governor": first("/sys/devices/system/cpu/cpu0/cpufreq/scaling_governor", r"(.+)"),
        "system": platform.platform(),
        "python": platform.python_version(),
        "numpy": np.__version__,
        "onnxruntime": onnxruntime.__version__,
        "mubridge": __version__,
    }


def _probe(model: Model, arguments: list[Any]) -> dict[str, Any]:
    command = [sys.executable, "-m", "mubridge_edge.profiling.probe", json.dumps(arguments)]
    started = time.monotonic()
    settings, pipe = {"OPENBLAS_NUM_THREADS": "1", **os.environ}, subprocess.PIPE
    with subprocess.Popen(command, stdout=pipe, stderr=pipe, text=True, env=settings) as probe:
        try:
            output, errors = probe.communicate()
        finally:
            probe.terminate()  # not a kill: it has a port and perhaps actuators to give back
    if probe.returncode:
        raise MubridgeError((errors.strip() or f"The profiled run ended with {probe.returncode}.").splitlines()[-1])
    result = json.loads(output)
    return {
        "model": model.name,
        "size_bytes": model.size_bytes,
        "hop_ms": 1e3 * model.metadata.hop / model.metadata.sample_rate,
        "startup_s": result.pop("ready_at") - started,
        "felt_delay_s": felt_delay(model.metadata),
        **result,
    }


@contextlib.contextmanager
def _emulated(board: Board) -> Iterator[str]:
    """Noise from a thread of this process, so that none of its cost is counted as the loop's."""
    counts = np.random.default_rng(0).normal(0, 10 / UV_PER_COUNT, (board.n_channels, 30 * board.rate_hz))
    source = FaultyBoard(Firmware(counts.astype(np.int32), loop=True))
    with tempfile.TemporaryDirectory() as folder, EmulatedBoard(source, f"{folder}/board") as emulator:
        yield str(emulator.link)
