"""GDF files, as BioSig and OpenViBE write them.

MNE's reader is not used. It fails on tagged header fields, on mixed sample types and on version 1
without events, takes most units for volts, and gives missing samples as large values.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mubridge_edge.board.electrodes import is_eeg
from mubridge_edge.errors import InputError
from mubridge_train.recordings.readers.binary.gdf_header import GdfHeader, Signal, read_event_table, read_header
from mubridge_train.recordings.readers.binary.graz import add_true_classes, electrode_names
from mubridge_train.recordings.readers.binary.missing import bridge_missing, stretches
from mubridge_train.recordings.readers.binary.triggers import add_triggers, is_trigger
from mubridge_train.recordings.readers.binary.units import apply_units
from mubridge_train.recordings.readers.options import Contents, ReadOptions, check_size

_MAX_TABLE_BYTES = 2**24  # over a million events
_SHORTEST_GAP = 25  # samples with every channel at its minimum; fewer are a blink that was clipped


def read(file: Path, kind: str, options: ReadOptions) -> Contents:
    """Read a GDF file of version 1 or 2.

    Parameters
    ----------
    file : Path
        The file, whatever its extension.
    kind : {"gdf"}
        Not used.
    options : ReadOptions
        Its ``events_file`` may be the label file of an evaluation session of BCI Competition IV 2a
        or 2b.

    Returns
    -------
    Contents
        The EEG channels, and the events with the durations that the file states.

    Raises
    ------
    InputError
        If the file is damaged, has no EEG channel, or claims more than it holds.
    """
    file_bytes = file.stat().st_size
    with open(file, "rb") as handle:
        header = read_header(handle, file.name, file_bytes)
        record_bytes = sum(signal.record_bytes for signal in header.signals)
        n_records = _count_records(file.name, header, (file_bytes - header.size) // max(record_bytes, 1))
        most_per_record = max(signal.per_record for signal in header.signals)
        check_size(file.name, len(header.signals), n_records * most_per_record)
        handle.seek(header.size)
        records = np.fromfile(handle, np.uint8, n_records * record_bytes).reshape(n_records, record_bytes)
        table = handle.read(_MAX_TABLE_BYTES)

    names = electrode_names([signal.label or f"ch{row + 1}" for row, signal in enumerate(header.signals)])
    edges = np.cumsum([signal.record_bytes for signal in header.signals])
    stored = np.split(records, edges[:-1], axis=1)
    rows, warnings = _eeg_rows(file.name, names, header.signals)
    per_record = header.signals[rows[0]].per_record
    rate_hz = _rate_hz(per_record, header)
    samples = _eeg_samples([header.signals[row] for row in rows], [stored[row] for row in rows])
    contents = Contents("GDF", samples, [names[row] for row in rows], rate_hz, warnings=warnings)
    apply_units(contents, [header.signals[row].size_uv for row in rows], options)

    events = read_event_table(table, header, _rate_hz(most_per_record, header)) if header.n_records >= 0 else None
    if events is None:
        contents.warnings.append("The table of events at the end of the file is damaged or was never written.")
    contents.events = events or []
    triggers = {
        name: _physical(signal, _digital(signal, columns))
        for name, signal, columns in zip(names, header.signals, stored, strict=True)
        if is_trigger(name) and signal.per_record == per_record
    }
    add_triggers(contents, triggers, rate_hz)
    bridge_missing(contents, rate_hz)
    add_true_classes(contents, file, options)
    return contents


def _count_records(name: str, header: GdfHeader, room: int) -> int:
    if header.n_records > room:
        raise InputError(f"{name} is cut short: its header claims {header.n_records} records and it holds {room}.")
    n_records = room if header.n_records < 0 else header.n_records
    if not n_records or not any(signal.per_record for signal in header.signals):
        raise InputError(f"{name} holds no signal.")
    return n_records


def _rate_hz(per_record: int, header: GdfHeader) -> float:
    """Rounded, since a record of 1/250 s is not exact in binary."""
    return round(per_record / header.record_s, 9) or math.inf


def _eeg_rows(name: str, names: Sequence[str], signals: Sequence[Signal]) -> tuple[list[int], list[str]]:
    """Those that may be EEG and have the highest rate, and a warning of any others."""
    rows = [row for row, channel in enumerate(names) if is_eeg(channel) and signals[row].per_record]
    if not rows:
        raise InputError(f"{name} has no EEG channel among {', '.join(names[:12])}.")
    in_volts = [row for row in rows if signals[row].size_uv]
    per_record = max(signals[row].per_record for row in in_volts or rows)
    others = [names[row] for row in rows if signals[row].per_record != per_record]
    warnings = [f"Sampled at another rate, and left out: {', '.join(others)}."] if others else []
    return [row for row in rows if signals[row].per_record == per_record], warnings


def _eeg_samples(signals: Sequence[Signal], stored: Sequence[np.ndarray]) -> np.ndarray:
    """In each signal's unit. Among integers, the minimum on every channel stands for NaN."""
    samples = np.empty((len(signals), len(stored[0]) * signals[0].per_record))
    at_minimum = np.ones(samples.shape[1], bool)
    for row, (signal, columns) in enumerate(zip(signals, stored, strict=True)):
        digital = _digital(signal, columns)
        at_minimum &= digital <= signal.digital[0]
        samples[row] = _physical(signal, digital)
    if not at_minimum.all():  # else the channels are flat, and are reported so
        for start, stop in stretches(at_minimum):
            if stop - start >= _SHORTEST_GAP:
                samples[:, start:stop] = np.nan
    return samples


def _digital(signal: Signal, columns: np.ndarray) -> np.ndarray:
    """The stored numbers of one signal, from its bytes in each record."""
    flat = np.ascontiguousarray(columns).reshape(-1)
    if signal.dtype.kind != "V":
        return flat.view(signal.dtype).astype(float)
    low, middle, high = flat.reshape(-1, 3).T
    return low + 2.0**8 * middle + 2.0**16 * high.astype(np.int8)


def _physical(signal: Signal, digital: np.ndarray) -> np.ndarray:
    physical_range = signal.physical[1] - signal.physical[0]
    digital_range = signal.digital[1] - signal.digital[0]
    if not (physical_range and digital_range and math.isfinite(physical_range / digital_range)):
        return digital  # no calibration was filled in
    gain = physical_range / digital_range
    return digital * gain + (signal.physical[0] - signal.digital[0] * gain)
