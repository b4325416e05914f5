"""Reading a rig file. Every mistake is reported by its key, and nothing is opened here."""

from __future__ import annotations

import dataclasses
import difflib
import math
import os
import sys
from collections.abc import Iterable
from typing import Any, TypeVar

from mubridge_bridge import wiring
from mubridge_bridge.errors import RigError
from mubridge_bridge.rig import Action, Joint, Rig
from mubridge_bridge.text import encoding_of

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

FORMAT = 1
MAX_BYTES = 2**20

Part = TypeVar("Part")

_DRIVERS: dict[str, type] = {"gpio": wiring.Switch, "hbridge": wiring.HBridge}
_DRIVERS |= dict.fromkeys(wiring.SERVO_CHANNELS, wiring.Servo)
_DEVICES: dict[str, type] = {
    "enable": wiring.Switch,
    "stop": wiring.StopInput,
    "open": wiring.OpenInput,
    "gpio": wiring.GpioChip,
    "pwm": wiring.PwmChip,
    "pca9685": wiring.Pca9685Chip,
    "mcu": wiring.Microcontroller,
}
# By the annotation of a field: what TOML may give, and how to say so.
_KINDS: dict[str, tuple[tuple[type, ...], str]] = {
    "str": ((str,), "text in quotes"),
    "str | None": ((str,), "text in quotes"),
    "bool": ((bool,), "true or false"),
    "int": ((int,), "a whole number"),
    "float": ((int, float), "a number"),
    "Line": ((int, str), "a line's number or name"),
    "tuple[float, float]": ((list,), "two numbers, such as [0.1, 0.9]"),
    "table": ((dict,), "a table"),
}


def load_rig(path: str | os.PathLike[str]) -> tuple[Rig, wiring.Wiring]:
    """What the hand may do, and where it is connected."""
    try:
        with open(path, "rb") as file:
            content = file.read(MAX_BYTES + 1)
        if len(content) > MAX_BYTES:
            raise RigError("it is over 1 MB, too large to be a rig file.")
        return parse_rig(content.decode(encoding_of(content)))
    except OSError as error:
        raise RigError(f"Cannot read the rig {path}: {error.strerror}.") from error
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise RigError(f"{path}: line {line} is not Unicode text. Save the file as UTF-8.") from error
    except RigError as error:
        raise RigError(f"{path}: {error}") from error


def parse_rig(text: str) -> tuple[Rig, wiring.Wiring]:
    lines = text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")
    try:
        top = tomllib.loads(lines)
    except (ValueError, RecursionError) as error:
        raise RigError(f"not valid TOML: {error}. Text needs straight quotes, and decimals a point.") from error
    if _typed("format", top.get("format", FORMAT), "int") != FORMAT:
        raise RigError(f"format: this release reads rig format {FORMAT}; got {top['format']}. Upgrade mubridge.")
    _only("", top, ["format", "safe_state", "remember_positions", "joints", "grips", "commands", *_DEVICES])
    joints = {name: _joint(f"joints.{name}", table) for name, table in _tables(top, "joints").items()}
    grips = {
        name: {joint: _typed(f"grips.{name}.{joint}", position, "float") for joint, position in table.items()}
        for name, table in _tables(top, "grips").items()
    }
    commands = {name: _build(f"commands.{name}", Action, table) for name, table in _tables(top, "commands").items()}
    safe_state = _typed("safe_state", top.get("safe_state", "hold"), "str")
    remember = _typed("remember_positions", top.get("remember_positions", True), "bool")
    devices: dict[str, Any] = {key: _build(key, kind, top[key]) for key, kind in _DEVICES.items() if key in top}
    return (
        Rig({name: limits for name, (limits, _) in joints.items()}, grips, commands, safe_state, remember),
        wiring.Wiring({name: output for name, (_, output) in joints.items()}, **devices),
    )


def _joint(key: str, table: dict[str, Any]) -> tuple[Joint, Any]:
    driver = table.get("driver")
    if not isinstance(driver, str) or driver not in _DRIVERS:
        got = "it is missing" if driver is None else f"got {driver!r}"
        raise RigError(f"{key}.driver: must be one of {', '.join(_DRIVERS)}; {got}.")
    own = _names(_DRIVERS[driver])
    # An H-bridge runs at its motor's speed or not at all, so a speed limit could not be kept.
    shared = ["travel", "start"] if driver == "hbridge" else ["travel", "max_speed_per_s", "start"]
    _only(f"{key}.", table, ["driver", *own, *shared])
    output: Any = _build(key, _DRIVERS[driver], {name: table[name] for name in own if name in table})
    limits = _build(key, Joint, {name: table[name] for name in shared if name in table})
    if "start" not in table:
        limits = dataclasses.replace(limits, start=limits.travel[0])
    if driver == "hbridge":
        if not output.stroke_s >= 0.1:
            raise RigError(f"{key}.stroke_s: must be at least 0.1; got {output.stroke_s}.")
        limits = dataclasses.replace(limits, max_speed_per_s=1 / output.stroke_s, reckoned=True)
    return limits, output


def _tables(top: dict[str, Any], key: str) -> dict[str, dict[str, Any]]:
    tables = _typed(key, top.get(key, {}), "table")
    return {name: _typed(f"{key}.{name}", table, "table") for name, table in tables.items()}


def _build(key: str, kind: type[Part], table: Any) -> Part:
    _only(f"{key}.", _typed(key, table, "table"), _names(kind))
    values = {}
    for field in dataclasses.fields(kind):  # type: ignore[arg-type]
        if field.name in table:
            values[field.name] = _typed(f"{key}.{field.name}", table[field.name], str(field.type))
        elif field.default is dataclasses.MISSING:
            raise RigError(f"{key}.{field.name}: it is missing; give {_KINDS[str(field.type)][1]}.")
    return kind(**values)


def _typed(key: str, value: Any, annotation: str) -> Any:
    kinds, wanted = _KINDS[annotation]
    sized = not isinstance(value, int | float) or (abs(value) < 1e15 and math.isfinite(value))
    if type(value) not in kinds or not sized or (isinstance(value, list) and len(value) != 2):
        raise RigError(f"{key}: must be {wanted}; got {str(value)[:60]!r}.")
    return tuple(_typed(key, item, "float") for item in value) if isinstance(value, list) else value


def _only(prefix: str, table: Iterable[str], allowed: list[str]) -> None:
    for name in table:
        if name not in allowed:
            close = difflib.get_close_matches(name, allowed, 1)
            hint = f"Did you mean {close[0]}?" if close else f"The keys here are {', '.join(dict.fromkeys(allowed))}."
            raise RigError(f"{prefix}{name}: unknown key. {hint}")


def _names(kind: type) -> list[str]:
    return [field.name for field in dataclasses.fields(kind)]
