"""Reading a rig file. Every mistake is reported by its key, and nothing is opened here."""

from __future__ import annotations

import dataclasses
import difflib
import os
import sys
from collections.abc import Iterable
from typing import Any, NamedTuple, TypeVar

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
_LARGEST = 1e15  # no setting comes near it, and a far larger integer would overflow a float
_SHORTEST_STROKE_S = 0.1  # five steps of a motion
_SHOWN_CHARACTERS = 60  # of a wrong value, in a message

Part = TypeVar("Part")
_Table = dict[str, Any]  # as TOML gives it, unchecked
_JointOutput = wiring.Switch | wiring.HBridge | wiring.Servo


class _Kind(NamedTuple):
    types: tuple[type, ...]  # what TOML may give
    wanted: str  # how a message asks for it


_DRIVERS: dict[str, type[_JointOutput]] = {
    "gpio": wiring.Switch,
    "hbridge": wiring.HBridge,
    **dict.fromkeys(wiring.SERVO_CHANNELS, wiring.Servo),
}
_DEVICES: dict[str, type] = {
    "enable": wiring.Switch,
    "stop": wiring.StopInput,
    "open": wiring.OpenInput,
    "gpio": wiring.GpioChip,
    "pwm": wiring.PwmChip,
    "pca9685": wiring.Pca9685Chip,
    "mcu": wiring.Microcontroller,
}
_TOP_KEYS = ["format", "safe_state", "remember_positions", "joints", "grips", "commands", "false_per_minute", *_DEVICES]
# By the annotation of a dataclass's field.
_KINDS = {
    "str": _Kind((str,), "text in quotes"),
    "str | None": _Kind((str,), "text in quotes"),
    "bool": _Kind((bool,), "true or false"),
    "int": _Kind((int,), "a whole number"),
    "float": _Kind((int, float), "a number"),
    "Line": _Kind((int, str), "a line's number or name"),
    "tuple[float, float]": _Kind((list,), "two numbers, such as [0.1, 0.9]"),
    "table": _Kind((dict,), "a table"),
}


def load_rig(path: str | os.PathLike[str]) -> tuple[Rig, wiring.Wiring]:
    """Read and check a rig file.

    Parameters
    ----------
    path : path-like
        A TOML file of at most 1 MB, in UTF-8, UTF-16 or UTF-32.

    Returns
    -------
    rig : Rig
        What the hand may do.
    wiring : Wiring
        Where it is connected.

    Raises
    ------
    RigError
        If the file cannot be read or has a mistake. The message names the file and the key.
    """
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
    """Check the text of a rig file, as `load_rig` does.

    Parameters
    ----------
    text : str
        TOML, with any kind of line ending.

    Returns
    -------
    rig : Rig
        What the hand may do.
    wiring : Wiring
        Where it is connected.

    Raises
    ------
    RigError
        At the first mistake, which the message names by its key.
    """
    top = _parse_toml(text)
    version = _typed("format", top.get("format", FORMAT), "int")
    if version != FORMAT:
        raise RigError(f"format: this release reads rig format {FORMAT}; got {version}. Upgrade mubridge.")
    _refuse_unknown_keys("", top, _TOP_KEYS)

    joints = {}
    outputs = {}
    for name, table in _tables(top, "joints").items():
        joints[name], outputs[name] = _joint(f"joints.{name}", table)
    grips = {}
    for name, table in _tables(top, "grips").items():
        grips[name] = _numbers(f"grips.{name}", table)
    commands = {}
    for name, table in _tables(top, "commands").items():
        commands[name] = _build(f"commands.{name}", Action, table)
    budgets = _numbers("false_per_minute", _typed("false_per_minute", top.get("false_per_minute", {}), "table"))
    safe_state = _typed("safe_state", top.get("safe_state", "hold"), "str")
    remember = _typed("remember_positions", top.get("remember_positions", True), "bool")
    devices: _Table = {key: _build(key, kind, top[key]) for key, kind in _DEVICES.items() if key in top}

    rig = Rig(joints, grips, commands, safe_state, remember, budgets)
    return rig, wiring.Wiring(outputs, **devices)


def _parse_toml(text: str) -> _Table:
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    text = text.replace("\xa0", " ")  # a no-break space, as pasted from a web page
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise RigError(f"not valid TOML: {error}. Text needs straight quotes, and decimals a point.") from error


def _joint(key: str, table: _Table) -> tuple[Joint, _JointOutput]:
    """Split a joint's table into its limits and its output."""
    driver = table.get("driver")
    if not isinstance(driver, str) or driver not in _DRIVERS:
        got = "it is missing" if driver is None else f"got {driver!r}"
        raise RigError(f"{key}.driver: must be one of {', '.join(_DRIVERS)}; {got}.")
    output_keys = _field_names(_DRIVERS[driver])
    limit_keys = ["travel", "max_speed_per_s", "start"]
    if driver == "hbridge":  # it runs at its motor's speed or not at all, so it can keep no limit
        limit_keys.remove("max_speed_per_s")
    _refuse_unknown_keys(f"{key}.", table, ["driver", *output_keys, *limit_keys])

    output = _build(key, _DRIVERS[driver], _pick(table, output_keys))
    limits = _build(key, Joint, _pick(table, limit_keys))
    if "start" not in table:
        limits = dataclasses.replace(limits, start=limits.travel[0])
    if isinstance(output, wiring.HBridge):
        if output.stroke_s < _SHORTEST_STROKE_S:
            raise RigError(f"{key}.stroke_s: must be at least {_SHORTEST_STROKE_S}; got {output.stroke_s}.")
        limits = dataclasses.replace(limits, max_speed_per_s=1 / output.stroke_s, reckoned=True)
    return limits, output


def _numbers(key: str, table: _Table) -> dict[str, float]:
    return {name: _typed(f"{key}.{name}", number, "float") for name, number in table.items()}


def _tables(top: _Table, key: str) -> dict[str, _Table]:
    """The named tables under a key, such as each of ``[joints.*]``."""
    tables = _typed(key, top.get(key, {}), "table")
    return {name: _typed(f"{key}.{name}", table, "table") for name, table in tables.items()}


def _build(key: str, kind: type[Part], given: object) -> Part:
    """Make a dataclass from a table whose keys are its fields."""
    table = _typed(key, given, "table")
    _refuse_unknown_keys(f"{key}.", table, _field_names(kind))
    values = {}
    for field in dataclasses.fields(kind):  # type: ignore[arg-type]
        annotation = str(field.type)
        if field.name in table:
            values[field.name] = _typed(f"{key}.{field.name}", table[field.name], annotation)
        elif field.default is dataclasses.MISSING:
            raise RigError(f"{key}.{field.name}: it is missing; give {_KINDS[annotation].wanted}.")
    return kind(**values)


def _typed(key: str, value: object, annotation: str) -> Any:
    """The value, if it is of the type that ``annotation`` names. A list comes back as a tuple."""
    kind = _KINDS[annotation]
    wrong_type = type(value) not in kind.types  # not isinstance, for which true is a whole number
    wild_number = isinstance(value, int | float) and not abs(value) < _LARGEST  # nan too
    wrong_length = isinstance(value, list) and len(value) != 2
    if wrong_type or wild_number or wrong_length:
        shown = str(value)[:_SHOWN_CHARACTERS]
        raise RigError(f"{key}: must be {kind.wanted}; got {shown!r}.")
    if isinstance(value, list):
        return tuple(_typed(key, item, "float") for item in value)
    return value


def _refuse_unknown_keys(prefix: str, table: Iterable[str], allowed: list[str]) -> None:
    for name in table:
        if name in allowed:
            continue
        close = difflib.get_close_matches(name, allowed, 1)
        if close:
            raise RigError(f"{prefix}{name}: unknown key. Did you mean {close[0]}?")
        without_repeats = ", ".join(dict.fromkeys(allowed))
        raise RigError(f"{prefix}{name}: unknown key. The keys here are {without_repeats}.")


def _pick(table: _Table, keys: list[str]) -> _Table:
    return {key: table[key] for key in keys if key in table}


def _field_names(kind: type) -> list[str]:
    return [field.name for field in dataclasses.fields(kind)]
