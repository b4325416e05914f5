"""The header and the event table of a GDF file, in versions 1 and 2."""

from __future__ import annotations

import math
import struct
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

from mubridge_edge.errors import InputError
from mubridge_train.recordings.readers.binary.units import microvolts_in
from mubridge_train.recordings.readers.events import label_text
from mubridge_train.recordings.readers.options import MAX_CHANNELS
from mubridge_train.recordings.recording import Event

# A header has one block about the file, then as many bytes again for each signal, then tagged fields.
_BLOCK_BYTES = 256
_VERSION = slice(4, 8)
_HEADER_SIZE_AT = 184
_N_RECORDS_AT = 236
_RECORD_LENGTH_AT = 244
_N_SIGNALS_AT = 252

# The versions that brought each change.
_SECOND_LAYOUT = 1.9
_EVENT_COUNT_FIRST = 1.94
_RECORD_LENGTH_AS_FLOAT = 2.21

_SAMPLE_TYPES = {1: "i1", 2: "u1", 3: "<i2", 4: "<u2", 5: "<i4", 6: "<u4", 7: "<i8", 8: "<u8", 16: "<f4", 17: "<f8"}
_INT24 = 279  # of files converted from BDF
_SAMPLE_TYPES[_INT24] = "V3"

# A unit's code is that of the quantity plus that of a decimal prefix, as in ISO 11073.
_VOLT = 4256
_UV_BY_CODE = {_VOLT: 1e6, _VOLT + 16: 1e5, _VOLT + 17: 1e4, _VOLT + 18: 1e3, _VOLT + 19: 1.0, _VOLT + 20: 1e-3}

_EVENT_NAMES_TAG = 1
_EVENT_MODES = (1, 3, 5, 7)
_HAS_DURATIONS = 2  # a bit of the mode
_SPARSE_SAMPLE = 0x7FFF  # an entry of the event table that is a sample of a slow channel


@dataclass(frozen=True)
class Signal:
    """One channel of a GDF file.

    Parameters
    ----------
    label : str
        Its name, which need not be unique.
    size_uv : float or None
        Its unit in microvolts, or None if that is not a voltage.
    physical, digital : (float, float)
        The least and the greatest value, in that unit and as stored.
    per_record : int
        The number of its samples in each record.
    dtype : numpy.dtype
        How a sample is stored; three raw bytes for a 24-bit integer.
    """

    label: str
    size_uv: float | None
    physical: tuple[float, float]
    digital: tuple[float, float]
    per_record: int
    dtype: np.dtype

    @property
    def record_bytes(self) -> int:
        """The bytes that it takes in each record."""
        return self.per_record * self.dtype.itemsize


@dataclass(frozen=True)
class GdfHeader:
    """What a GDF file says before its samples.

    Parameters
    ----------
    version : float
        Such as 1.25 or 2.51.
    size : int
        In bytes.
    n_records : int
        Negative if the recording was not closed.
    record_s : float
        The length of a record in seconds.
    signals : list of Signal
        In the order in which each record holds them.
    event_names : dict of int to str
        The names that the file gives to event codes of its own.
    """

    version: float
    size: int
    n_records: int
    record_s: float
    signals: list[Signal]
    event_names: dict[int, str]


def read_header(handle: BinaryIO, name: str, file_bytes: int) -> GdfHeader:
    """Read the header of a GDF file.

    Parameters
    ----------
    handle : binary file
        At its start.
    name : str
        The file's name, for messages.
    file_bytes : int
        The file's size.

    Returns
    -------
    GdfHeader
        Of at least one signal.

    Raises
    ------
    InputError
        If the header is damaged or cut short, or samples are stored in an unknown way.
    """
    damaged = InputError(f"{name} has a damaged or incomplete GDF header.")
    fixed = handle.read(_BLOCK_BYTES)
    try:
        version = float(fixed[_VERSION])
        (n_signals,) = struct.unpack_from("<H", fixed, _N_SIGNALS_AT)
        (n_records,) = struct.unpack_from("<q", fixed, _N_RECORDS_AT)
        size = _header_size(fixed, version)
        record_s = _record_s(fixed, version)
    except (ValueError, ZeroDivisionError, struct.error) as error:
        raise damaged from error
    tags_at = _BLOCK_BYTES * (n_signals + 1)
    if not (0 < n_signals <= MAX_CHANNELS and tags_at <= size <= file_bytes and 0 < record_s < math.inf):
        raise damaged
    signals = _signals(handle.read(_BLOCK_BYTES * n_signals), version, name)
    event_names = _event_names(handle.read(size - tags_at)) if version >= _SECOND_LAYOUT else {}
    return GdfHeader(version, size, n_records, record_s, signals, event_names)


def read_event_table(table: bytes, header: GdfHeader, rate_hz: float) -> list[Event] | None:
    """Read the events that follow the samples of a GDF file.

    Parameters
    ----------
    table : bytes
        All that follows the last record.
    header : GdfHeader
        The file's header.
    rate_hz : float
        The rate of the fastest signal, by which events are timed unless the table has its own.

    Returns
    -------
    list of Event or None
        Labelled with their decimal codes, or the file's names for them. None if the table is
        damaged or cut short.
    """
    if not table.strip(b"\0"):
        return []
    if len(table) < 8 or table[0] not in _EVENT_MODES:
        return None
    if header.version < _EVENT_COUNT_FIRST:
        table_hz = float(int.from_bytes(table[1:4], "little"))
        count = int.from_bytes(table[4:8], "little")
    else:
        count = int.from_bytes(table[1:4], "little")
        (table_hz,) = struct.unpack_from("<f", table, 4)
    # Writers leave the table's rate at 0, or round the signal's.
    if 0 < table_hz < math.inf and abs(table_hz - rate_hz) >= 1:
        rate_hz = table_hz

    # Whole columns follow each other: positions from 1, codes, and perhaps channels and durations.
    has_durations = table[0] & _HAS_DURATIONS
    if len(table) < 8 + count * (12 if has_durations else 6):
        return None
    positions = np.frombuffer(table, "<u4", count, 8).tolist()
    codes = np.frombuffer(table, "<u2", count, 8 + 4 * count).tolist()
    lengths = np.frombuffer(table, "<u4", count, 8 + 8 * count).tolist() if has_durations else [0] * count
    return [
        Event(max(position - 1, 0) / rate_hz, length / rate_hz, header.event_names.get(code, str(code)))
        for position, code, length in zip(positions, codes, lengths, strict=True)
        if code != _SPARSE_SAMPLE
    ]


def _header_size(fixed: bytes, version: float) -> int:
    if version < _SECOND_LAYOUT:
        return struct.unpack_from("<q", fixed, _HEADER_SIZE_AT)[0]
    return struct.unpack_from("<H", fixed, _HEADER_SIZE_AT)[0] * _BLOCK_BYTES


def _record_s(fixed: bytes, version: float) -> float:
    if version >= _RECORD_LENGTH_AS_FLOAT:
        return struct.unpack_from("<d", fixed, _RECORD_LENGTH_AT)[0]
    numerator, denominator = struct.unpack_from("<II", fixed, _RECORD_LENGTH_AT)
    return (numerator or 1) / denominator


def _signals(table: bytes, version: float, name: str) -> list[Signal]:
    count = len(table) // _BLOCK_BYTES
    is_old = version < _SECOND_LAYOUT

    def field(bytes_before: int, form: str) -> list:
        """The header stores the signals field by field, not one after another."""
        return np.frombuffer(table, form, count, bytes_before * count).tolist()

    labels = field(0, "S16")
    units = field(96, "S8" if is_old else "S6")
    unit_codes = [0] * count if is_old else field(102, "<u2")
    physical = list(zip(field(104, "<f8"), field(112, "<f8"), strict=True))
    digital_form = "<i8" if is_old else "<f8"
    digital = list(zip(field(120, digital_form), field(128, digital_form), strict=True))
    per_record = field(216, "<u4")
    types = field(220, "<u4")

    signals = []
    for row in range(count):
        if types[row] not in _SAMPLE_TYPES:
            raise InputError(f"{name} stores samples as GDF type {types[row]}, which is not read. Convert it to EDF.")
        size_uv = _UV_BY_CODE.get(unit_codes[row]) or microvolts_in(_text(units[row]))
        dtype = np.dtype(_SAMPLE_TYPES[types[row]])
        signals.append(Signal(_text(labels[row]), size_uv, physical[row], digital[row], per_record[row], dtype))
    return signals


def _text(field: bytes) -> str:
    return field.split(b"\0")[0].decode("latin-1").strip(" ")


def _event_names(tags: bytes) -> dict[int, str]:
    """Each field is a tag of one byte, a length of three, and a value. Tag 0 ends them."""
    at = 0
    while at + 4 <= len(tags) and tags[at]:
        end = at + 4 + int.from_bytes(tags[at + 1 : at + 4], "little")
        if tags[at] == _EVENT_NAMES_TAG:
            # The names of the codes from 0, each ended by a zero byte. That of 0 is empty.
            names = tags[at + 4 : end].split(b"\0")[:256]
            return {code: label_text(text.decode("utf-8", "replace")) for code, text in enumerate(names) if text}
        at = end
    return {}
