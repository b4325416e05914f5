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

import numpy as np

from mubridge_bridge import MubridgeError, simulated_rig
from mubridge_edge import __version__
from mubridge_edge.board.specs import UV_PER_COUNT, Board
from mubridge_edge.control.controller import ControllerSettings
from mubridge_edge.control.loop import check_runnable
from mubridge_edge.control.metadata import Metadata
from mubridge_edge.control.model import Model, onnxruntime
from mubridge_edge.emulator import EmulatedBoard, FaultyBoard, Firmware
from mubridge_edge.errors import InputError
from mubridge_edge.profiling import sensors
from mubridge_edge.profiling.power import Sampler, power_figures
from mubridge_edge.profiling.records import (
    FeltDelay,
    Machine,
    Measurement,
    ModelProfile,
    PowerFigures,
    Profile,
    SensorRecord,
)

MAX_IDLE_S = 20.0  # of power readings before the first model runs
_MAX_CLIMB_HOPS = 10**4  # evidence that needs this many is taken never to fire
_NOISE_UV = 10  # RMS; the emulated signal is about as large as EEG, so that the guard accepts it
_NOISE_S = 30  # after which it repeats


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
) -> Profile:
    """Measure what each model costs on this machine, in real time.

    Parameters
    ----------
    paths : sequence of str
        The model files. Each runs in a process of its own, one after the other.
    seconds : float, default 20
        How long each runs. With a power sensor, idle power is read first for as long, up to 20 s.
    port : str, optional
        The dongle. Without one, a board is emulated.
    rig : str, optional
        A rig file, to time real actuators. They are powered where they are, and never moved.
    battery_wh : float, optional
        The battery's capacity, for its hours.
    sensor_name : str, optional
        The start of a power sensor's name, in any case. By default, the sensor that covers most.
    ignore_daisy : bool, default False
        Use a Cyton+Daisy as a Cyton.
    sys_root : Path, default /sys
        Where to look for sensors.

    Returns
    -------
    Profile
        Everything that `mubridge-edge profile --json` prints.

    Raises
    ------
    MubridgeError
        If a model, the board or the rig cannot be used, or no sensor has that name.
    """
    models = [Model(path) for path in paths]
    for model in models:
        check_runnable(model, simulated_rig(model.metadata.commands))
    sensor, sensor_notes = _choose_sensor(sensor_name, sys_root)
    results = []
    with Sampler(sensor) if sensor else contextlib.nullcontext() as sampler:
        idle = _idle_watts(sampler, min(seconds, MAX_IDLE_S)) if sampler else []
        for model in models:
            with contextlib.nullcontext(port) if port else _emulated(model.board) as link:
                launched_at = time.monotonic()
                measured = _run_probe(model.name, link, seconds, rig, ignore_daisy)
            power = _power(sampler, idle, measured, battery_wh) if sampler else None
            temperature_c = sensors.temperature_c(sys_root)
            results.append(_model_profile(model, measured, launched_at, power, temperature_c))
    return {
        "machine": machine(),
        "seconds": seconds,
        "hand": rig or "simulated",
        "sensor": SensorRecord(name=sensor.name, omits=sensor.omits) if sensor else None,
        "sensor_notes": sensor_notes,
        "throttling": sensors.throttling(sys_root),
        "models": results,
    }


def felt_delay(metadata: Metadata) -> FeltDelay:
    """Estimate the seconds from an intent to its command.

    The estimate is for a signal that changes at once and is then unmistakable.

    Parameters
    ----------
    metadata : Metadata
        The model's.

    Returns
    -------
    FeltDelay
        The parts of the estimate, their sum, and the delay that was measured on held-out runs.
    """
    hop_s = metadata.hop / metadata.sample_rate
    half_window_s = metadata.window / metadata.sample_rate / 2
    delay: FeltDelay = {
        "window": half_window_s,
        "filter": metadata.filter_delay_s,
        "accumulation": None,
        "total": None,
        "held_out": None,
    }
    hops = _hops_to_fire(metadata.controller)
    if hops is not None:
        accumulation_s = hops * hop_s
        delay["accumulation"] = accumulation_s
        delay["total"] = half_window_s + metadata.filter_delay_s + accumulation_s
    if "self_paced" in metadata.scores:
        delay["held_out"] = metadata.scores["self_paced"].get("median_delay_s")
    return delay


def machine() -> Machine:
    """Describe this computer, so that a figure can be quoted with its hardware.

    Returns
    -------
    Machine
        The hardware, and the versions of what runs on it.
    """
    computer = _find_in("/proc/device-tree/model", r"([^\0]+)")
    return {
        "hardware": computer or _find_in("/proc/cpuinfo", r"model name\s*:(.*)"),
        "architecture": platform.machine(),
        "cores": os.cpu_count(),
        "governor": _find_in("/sys/devices/system/cpu/cpu0/cpufreq/scaling_governor", r"(.+)"),
        "system": platform.platform(),
        "python": platform.python_version(),
        "numpy": np.__version__,
        "onnxruntime": onnxruntime.__version__,
        "mubridge": __version__,
    }


def _find_in(path: str, pattern: str) -> str | None:
    """The pattern's first group, where it first matches in a file that may not exist."""
    try:
        text = Path(path).read_text(errors="replace")
    except OSError:
        return None
    match = re.search(pattern, text)
    return match[1].strip() if match else None


def _hops_to_fire(settings: ControllerSettings) -> int | None:
    """From no evidence, at a probability of 1. None if it never fires."""
    if settings.threshold > 1:
        return None
    if settings.policy == "vote":
        return math.ceil(settings.threshold * settings.votes) * settings.vote_step_hops
    for hops in range(1, _MAX_CLIMB_HOPS):
        evidence = 1 - (1 - settings.smoothing) ** hops
        if evidence >= settings.threshold:
            return hops
    return None


def _choose_sensor(name: str | None, sys_root: Path) -> tuple[sensors.Sensor | None, list[str]]:
    """The first sensor whose name starts with ``name``, and notes about the others."""
    found, notes = sensors.find_sensors(sys_root)
    start = (name or "").lower()
    matching = [sensor for sensor in found if sensor.name.lower().startswith(start)]
    if name and not matching:
        listed = ", ".join(sensor.name for sensor in found) or "none"
        raise InputError(f"No sensor is called {name!r}. Found: {listed}.")
    chosen = matching[0] if matching else None
    others = [sensor for sensor in found if sensor is not chosen]
    return chosen, notes + [f"Also found, for --sensor: {sensor.name}." for sensor in others]


def _idle_watts(sampler: Sampler, seconds: float) -> list[float]:
    started = time.monotonic()
    time.sleep(seconds)
    return sampler.between(started, time.monotonic())


def _power(
    sampler: Sampler,
    idle: list[float],
    measured: Measurement,
    battery_wh: float | None,
) -> PowerFigures | None:
    start, end = measured["span"]
    decisions_per_s = measured["decisions"] / (end - start)
    return power_figures(idle, sampler.between(start, end), decisions_per_s, battery_wh)


def _run_probe(
    path: str,
    port: str,
    seconds: float,
    rig: str | None,
    ignore_daisy: bool,
) -> Measurement:
    """`probe.measure`, in a new process."""
    arguments = json.dumps([path, port, seconds, rig, ignore_daisy])
    command = [sys.executable, "-m", "mubridge_edge.profiling.probe", arguments]
    environment = {"OPENBLAS_NUM_THREADS": "1", **os.environ}
    pipe = subprocess.PIPE
    with subprocess.Popen(command, stdout=pipe, stderr=pipe, text=True, env=environment) as probe:
        try:
            output, errors = probe.communicate()
        finally:
            probe.terminate()  # not a kill: it has a port and perhaps actuators to give back
    if probe.returncode:
        message = errors.strip() or f"The profiled run ended with {probe.returncode}."
        raise MubridgeError(message.splitlines()[-1])
    return json.loads(output)


def _model_profile(
    model: Model,
    measured: Measurement,
    launched_at: float,
    power: PowerFigures | None,
    temperature_c: float | None,
) -> ModelProfile:
    return {
        "model": model.name,
        "size_bytes": model.size_bytes,
        "hop_ms": 1e3 * model.metadata.hop / model.metadata.sample_rate,
        "startup_s": measured["ready_at"] - launched_at,
        "felt_delay_s": felt_delay(model.metadata),
        "emulated": measured["emulated"],
        "decisions": measured["decisions"],
        "missed_deadlines": measured["missed_deadlines"],
        "lost_packets": measured["lost_packets"],
        "cpu_share": measured["cpu_share"],
        "peak_memory_mb": measured["peak_memory_mb"],
        "stages_us": measured["stages_us"],
        "power": power,
        "temperature_c": temperature_c,
    }


@contextlib.contextmanager
def _emulated(board: Board) -> Iterator[str]:
    """Noise from a thread of this process, so that none of its cost is counted as the loop's."""
    shape = (board.n_channels, _NOISE_S * board.rate_hz)
    counts = np.random.default_rng(0).normal(0, _NOISE_UV / UV_PER_COUNT, shape)
    source = FaultyBoard(Firmware(counts.astype(np.int32), loop=True))
    with tempfile.TemporaryDirectory() as folder, EmulatedBoard(source, f"{folder}/board") as emulator:
        yield str(emulator.link)
