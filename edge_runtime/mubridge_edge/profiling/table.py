"""A profile in words, with one column for each model."""

from __future__ import annotations

import os
from collections.abc import Callable
from typing import Any

from mubridge_edge.profiling.probe import STAGES

Result = dict[str, Any]


def profile_lines(found: Result) -> list[str]:
    machine, models, sensor = found["machine"], found["models"], found["sensor"]
    rows = [["", *(os.path.basename(model["model"]) for model in models)]]

    def row(title: str, form: str, pick: Callable[[Result], Any]) -> None:
        values = [pick(model) for model in models]
        rows.append([title, *("n/a" if value is None else form.format(value) for value in values)])

    def nested(title: str, form: str, group: str, key: str) -> None:
        row(title, form, lambda model: (model[group] or {}).get(key))

    rows.append(["Microseconds a hop", *["p50 / p99 / worst"] * len(models)])
    for stage in STAGES:
        nested(f"  {stage.replace('_', ' ')}", "{0[p50]:.0f} / {0[p99]:.0f} / {0[worst]:.0f}", "stages_us", stage)
    row("Missed deadlines", "{0[missed_deadlines]} of {0[decisions]}", lambda model: model)
    row("CPU, share of one core", "{:.2%}", lambda model: model["cpu_share"])
    row("Peak memory", "{:.0f} MB", lambda model: model["peak_memory_mb"])
    row("Start to model ready", "{:.2f} s", lambda model: model["startup_s"])
    row("Model size", "{:.0f} kB", lambda model: model["size_bytes"] / 1000)
    nested("Felt delay, estimated", "{:.2f} s", "felt_delay_s", "total")
    for key, title in (("window", "half the window"), ("filter", "filter"), ("accumulation", "accumulation")):
        nested(f"  {title}", "{:.2f} s", "felt_delay_s", key)
    nested("Cue to command, held-out median", "{:.2f} s", "felt_delay_s", "held_out")
    if sensor:
        nested("Idle power", "{:.3f} W", "power", "idle_w")
        nested("Running power", "{:.3f} W", "power", "running_w")
        row(
            "Energy a decision, over idle",
            "{0[decision_mj]:.2f} +- {0[decision_uncertainty_mj]:.2f} mJ",
            lambda m: m["power"],
        )
        nested("Battery (--battery-wh), at most", "{:.1f} h", "power", "battery_hours")
    row("Temperature", "{:.0f} C", lambda model: model["temperature_c"])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    table = [
        cells[0].ljust(widths[0]) + "".join(f"{c:>{w + 3}}" for c, w in zip(cells[1:], widths[1:], strict=True))
        for cells in rows
    ]
    source = "an EMULATED board" if models[0]["emulated"] else "a real board"
    hardware = machine["hardware"] or machine["architecture"]
    return [f"{hardware}: {found['seconds']:g} s each on {source}, {found['hand']} hand", *table, *_notes(found)]


def _notes(found: Result) -> list[str]:
    sensor, models, throttling = found["sensor"], found["models"], found["throttling"]
    notes = [f"Throttling: {'not reported here' if throttling is None else ', '.join(throttling) or 'none'}."]
    if sensor is None:
        notes.append("No power sensor was found, so no power is reported.")
    else:
        notes.append(f"Power is from {sensor['name']}, which leaves out {sensor['omits']}.")
        notes += ["Running power includes the emulator. Give --port for the true figure."] * models[0]["emulated"]
        notes += ["Too few power readings: use a longer --duration."] * any(not model["power"] for model in models)
    if any(model["stages_us"]["actuator"] is None for model in models):
        notes.append("There was never a full window of good signal, so the last stages did not run.")
    return notes + found["sensor_notes"]
