"""A profile in words, with one column for each model."""

from __future__ import annotations

import os

from mubridge_edge.profiling.probe import STAGES
from mubridge_edge.profiling.records import ModelProfile, PowerFigures, Profile, StageTimes

Result = Profile
"""What `profile` returns."""

_Cell = tuple[str, str]  # the title of a row, and one model's text in it
_COLUMN_GAP = 3
_MISSING = "n/a"


def profile_lines(found: Result) -> list[str]:
    """Lay out a profile for a terminal.

    Parameters
    ----------
    found : Profile
        Of at least one model.

    Returns
    -------
    list of str
        A heading, the table, and notes on what its figures leave out.
    """
    return [_heading(found), *_table(found), *_notes(found)]


def _heading(found: Profile) -> str:
    hardware = found["machine"]["hardware"] or found["machine"]["architecture"]
    source = "an EMULATED board" if found["models"][0]["emulated"] else "a real board"
    return f"{hardware}: {found['seconds']:g} s each on {source}, {found['hand']} hand"


def _table(found: Profile) -> list[str]:
    with_power = bool(found["sensor"])
    columns = [_column(model, with_power) for model in found["models"]]
    titles = [title for title, _ in columns[0]]
    title_width = max(map(len, titles))
    lines = [title.ljust(title_width) for title in titles]
    for column in columns:
        texts = [text for _, text in column]
        width = max(map(len, texts)) + _COLUMN_GAP
        lines = [line + text.rjust(width) for line, text in zip(lines, texts, strict=True)]
    return lines


def _column(model: ModelProfile, with_power: bool) -> list[_Cell]:
    cells = [
        ("", os.path.basename(model["model"])),
        ("Microseconds a hop", "p50 / p99 / worst"),
    ]
    for stage in STAGES:
        cells.append((f"  {stage.replace('_', ' ')}", _stage_text(model["stages_us"][stage])))
    delay = model["felt_delay_s"]
    cells += [
        ("Missed deadlines", f"{model['missed_deadlines']} of {model['decisions']}"),
        ("CPU, share of one core", _text("{:.2%}", model["cpu_share"])),
        ("Peak memory", _text("{:.0f} MB", model["peak_memory_mb"])),
        ("Start to model ready", _text("{:.2f} s", model["startup_s"])),
        ("Model size", _text("{:.0f} kB", model["size_bytes"] / 1000)),
        ("Felt delay, estimated", _text("{:.2f} s", delay["total"])),
        ("  half the window", _text("{:.2f} s", delay["window"])),
        ("  filter", _text("{:.2f} s", delay["filter"])),
        ("  accumulation", _text("{:.2f} s", delay["accumulation"])),
        ("Cue to command, held-out median", _text("{:.2f} s", delay["held_out"])),
    ]
    if with_power:
        cells += _power_cells(model["power"])
    cells.append(("Temperature", _text("{:.0f} C", model["temperature_c"])))
    return cells


def _stage_text(times: StageTimes | None) -> str:
    if times is None:
        return _MISSING
    return f"{times['p50']:.0f} / {times['p99']:.0f} / {times['worst']:.0f}"


def _power_cells(power: PowerFigures | None) -> list[_Cell]:
    titles = [
        "Idle power",
        "Running power",
        "Energy a decision, over idle",
        "Battery (--battery-wh), at most",
    ]
    if power is None:
        return [(title, _MISSING) for title in titles]
    texts = [
        f"{power['idle_w']:.3f} W",
        f"{power['running_w']:.3f} W",
        f"{power['decision_mj']:.2f} +- {power['decision_uncertainty_mj']:.2f} mJ",
        _text("{:.1f} h", power["battery_hours"]),
    ]
    return list(zip(titles, texts, strict=True))


def _text(form: str, value: float | None) -> str:
    return _MISSING if value is None else form.format(value)


def _notes(found: Profile) -> list[str]:
    sensor = found["sensor"]
    models = found["models"]
    notes = [f"Throttling: {_throttling_text(found['throttling'])}."]
    if sensor is None:
        notes.append("No power sensor was found, so no power is reported.")
    else:
        notes.append(f"Power is from {sensor['name']}, which leaves out {sensor['omits']}.")
        if models[0]["emulated"]:
            notes.append("Running power includes the emulator. Give --port for the true figure.")
        if any(not model["power"] for model in models):
            notes.append("Too few power readings: use a longer --duration.")
    if any(model["stages_us"]["actuator"] is None for model in models):
        notes.append("There was never a full window of good signal, so the last stages did not run.")
    return notes + found["sensor_notes"]


def _throttling_text(causes: list[str] | None) -> str:
    if causes is None:
        return "not reported here"
    return ", ".join(causes) or "none"
