"""The ``.dat`` files of BCI2000: a text header, then each sample with a vector of states."""

from __future__ import annotations

import contextlib
import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

import numpy as np

from mubridge_edge.errors import InputError
from mubridge_train.recordings.readers.binary.units import apply_units, microvolts_in
from mubridge_train.recordings.readers.options import Contents, ReadOptions, check_size
from mubridge_train.recordings.recording import Event

_FIRST_LINE = re.compile(
    r"(BCI2000V= *\S+ +)?HeaderLen= *(?P<size>\d{1,9}) +SourceCh= *(?P<channels>\d{1,9}) +"
    r"StatevectorLen(gth)?= *(?P<states>\d{1,6})( +DataFormat= *(?P<format>\w+))?",
    re.IGNORECASE,
)
_STATE = re.compile(r"^(\w+) +(\d{1,2}) +\d+ +(\d{1,6}) +(\d{1,6}) *\r?$", re.MULTILINE)
_PARAMETER = re.compile(r"^\S+ +\S+ +(\w+)=(.*)$", re.MULTILINE)
_QUANTITY = re.compile(r"([-+]?[\d.]+(?:[eE][-+]?\d+)?)(.*)")
_SAMPLE_TYPES = {"int16": "<i2", "int32": "<i4", "float32": "<f4"}
_HZ_BY_UNIT = {"": 1.0, "hz": 1.0, "khz": 1e3}
_CUE_STATES = ("StimulusCode", "TargetCode")  # of the stimulus task and of the feedback tasks
_MAX_HEADER_BYTES = 2**24
_MAX_STATE_BITS = 32


class _State(NamedTuple):
    first_bit: int
    n_bits: int


class _Header(NamedTuple):
    size: int
    n_channels: int
    row_type: np.dtype
    states: dict[str, _State]
    parameters: dict[str, list[str]]


def read(file: Path, kind: str, options: ReadOptions) -> Contents:
    """Read a BCI2000 file.

    Parameters
    ----------
    file : Path
        The file, whatever its extension.
    kind : {"dat"}
        Not used.
    options : ReadOptions
        Its ``label_column`` names the state that holds the cues. By default that is StimulusCode,
        or TargetCode if only that is used.

    Returns
    -------
    Contents
        With an event, labelled by the number, for each stretch in which that state is not 0.

    Raises
    ------
    InputError
        If the header is damaged, lacks the rate or the gains, or has no such state.
    """
    header = _read_header(file)
    n_samples = (file.stat().st_size - header.size) // header.row_type.itemsize
    check_size(file.name, header.n_channels, n_samples)
    rate, rate_unit = _quantity(file, "SamplingRate", next(iter(header.parameters.get("SamplingRate", [])), ""))
    rate_hz = rate * _HZ_BY_UNIT.get(rate_unit.lower(), 0.0)
    gains = [_quantity(file, "SourceChGain", word) for word in _for_each_channel(file, header, "SourceChGain")]
    offsets = [_quantity(file, "SourceChOffset", word)[0] for word in _for_each_channel(file, header, "SourceChOffset")]
    if rate_hz <= 0:
        raise _lacks(file, "SamplingRate")

    rows = np.fromfile(file, header.row_type, n_samples, offset=header.size)
    samples = np.subtract(rows["signal"].T, np.array(offsets)[:, None], order="C")
    samples *= np.array([gain for gain, _ in gains])[:, None]
    names = [unquote(word, "latin-1") for word in _items(header.parameters.get("ChannelNames", []))]
    names += [f"ch{row + 1}" for row in range(len(names), header.n_channels)]
    contents = Contents("BCI2000", samples, names[: header.n_channels], rate_hz)
    apply_units(contents, [microvolts_in(unit or "uV") for _, unit in gains], options)
    _add_cues(contents, file, rows["states"], header.states, options.label_column, rate_hz)
    return contents


def _lacks(file: Path, what: str) -> InputError:
    return InputError(
        f"{file.name} is a BCI2000 file whose header has no usable {what}, so it cannot be read rightly. "
        "Copy it again, or export it from BCI2000 as EDF or GDF."
    )


def _read_header(file: Path) -> _Header:
    with open(file, "rb") as handle:
        text = handle.read(_MAX_HEADER_BYTES).decode("latin-1")
    first = _FIRST_LINE.match(text)
    if not first or not 0 < int(first["size"]) <= len(text) or not int(first["channels"]):
        raise _lacks(file, "first line")
    sample_type = _SAMPLE_TYPES.get((first["format"] or "int16").lower())
    if sample_type is None:
        raise _lacks(file, "DataFormat")
    size = int(first["size"])
    n_channels = int(first["channels"])
    n_state_bytes = int(first["states"])
    check_size(file.name, n_channels, 1)

    states = {}
    for name, n_bits, byte, bit in _STATE.findall(text[:size]):
        state = _State(8 * int(byte) + int(bit), int(n_bits))
        if state.n_bits <= _MAX_STATE_BITS and state.first_bit + state.n_bits <= 8 * n_state_bytes:
            states[name] = state
    parameters = {name: rest.split("//")[0].split() for name, rest in _PARAMETER.findall(text[:size])}
    row_type = np.dtype([("signal", sample_type, (n_channels,)), ("states", np.uint8, (n_state_bytes,))])
    return _Header(size, n_channels, row_type, states, parameters)


def _items(words: list[str]) -> list[str]:
    """A list starts with its length, or with a title for each item in brackets. Defaults follow it."""
    match = re.match(r"(?:(\d{1,9})\b|[{\[]([^}\]]*)[}\]])(.*)", " ".join(words))
    if not match:
        return []
    count = int(match[1]) if match[1] else len(match[2].split())
    return match[3].split()[:count]


def _for_each_channel(file: Path, header: _Header, parameter: str) -> list[str]:
    items = _items(header.parameters.get(parameter, []))
    if len(items) < header.n_channels:
        raise _lacks(file, parameter)
    return items[: header.n_channels]


def _quantity(file: Path, parameter: str, word: str) -> tuple[float, str]:
    """A number and its unit, as in ``256Hz`` or ``0.1muV``."""
    match = _QUANTITY.fullmatch(word)
    with contextlib.suppress(ValueError):
        if match and math.isfinite(float(match[1])):
            return float(match[1]), match[2]
    raise _lacks(file, parameter)


def _state_values(vectors: np.ndarray, state: _State) -> np.ndarray:
    """A state is a run of bits, the lowest first, that may start and end inside a byte."""
    first_byte, shift = divmod(state.first_bit, 8)
    n_bytes = math.ceil((shift + state.n_bits) / 8)
    whole = vectors[:, first_byte : first_byte + n_bytes] @ 256 ** np.arange(n_bytes, dtype=np.int64)
    return (whole >> shift) & (2**state.n_bits - 1)


def _add_cues(
    contents: Contents,
    file: Path,
    vectors: np.ndarray,
    states: Mapping[str, _State],
    chosen: str | None,
    rate_hz: float,
) -> None:
    wanted = [name for name in states if name.lower() == chosen.lower()] if chosen else _CUE_STATES
    if not wanted:
        raise InputError(f"{file.name} has no state {chosen!r}. Give --label-column one of {', '.join(states)}.")
    values_of = {name: _state_values(vectors, states[name]) for name in wanted if name in states}
    used = [name for name, values in values_of.items() if values.any()]
    if not used:
        contents.event_warnings.append(
            f"There are no cues in {' or '.join(wanted)}. Name another state with --label-column: {', '.join(states)}."
        )
        return
    if len(used) > 1:
        contents.event_warnings.append(f"The cues are from {used[0]}. For {used[1]}, give --label-column {used[1]}.")
    values = values_of[used[0]]
    starts = np.flatnonzero(np.diff(values, prepend=-1)).tolist()
    contents.events = [
        Event(start / rate_hz, (stop - start) / rate_hz, str(values[start]))
        for start, stop in zip(starts, [*starts[1:], len(values)], strict=True)
        if values[start]
    ]
