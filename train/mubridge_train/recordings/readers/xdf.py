"""XDF files from the Lab Streaming Layer, through pyxdf."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pyxdf

from mubridge_edge.errors import InputError
from mubridge_train.recordings.readers.events import label_text
from mubridge_train.recordings.readers.options import UNITS, Contents, ReadOptions, check_size
from mubridge_train.recordings.recording import Event

_STREAM_HEADER, _SAMPLES = 2, 3
_DROPOUT_S = 0.2


def read(file: Path, kind: str, options: ReadOptions) -> Contents:
    notes = _check_chunks(file)
    # By default pyxdf smooths the clock over dropouts of up to two seconds, which moves the markers near them.
    loaded = pyxdf.load_xdf(str(file), jitter_break_threshold_seconds=_DROPOUT_S, jitter_break_threshold_samples=1)
    streams = [stream for stream in loaded[0] if len(stream["time_stamps"])]
    eeg = _choose(file, streams, options.stream)
    times_s, rate_hz = eeg["time_stamps"], float(_field(eeg["info"], "nominal_srate")) or options.rate_hz
    listed = _field(_field(eeg["info"], "desc"), "channels") or {}
    described = listed.get("channel", [])
    rows, names, unit = list(range(eeg["time_series"].shape[1])), None, None
    if len(described) == len(rows):
        rows = [i for i in rows if (_field(described[i], "type") or "eeg").lower() in ("eeg", "exg")]
        names = [_field(described[i], "label") or f"ch{i + 1}" for i in rows]
        units = {UNITS.get((_field(described[i], "unit") or "").lower()) for i in rows}
        unit = units.pop() if len(units) == 1 else None
    events = []
    for stream in streams if rate_hz else ():
        if stream is not eeg and not float(_field(stream["info"], "nominal_srate")):
            # By the nearest sample, not by the clock, so that events stay in place after a dropout.
            at = np.interp(stream["time_stamps"], times_s, np.arange(len(times_s)), -1e3, len(times_s) + 1e3)
            pairs = zip(at.tolist(), stream["time_series"], strict=True)
            events += [Event(i / (rate_hz or 1), 0.0, label_text(row[0])) for i, row in pairs if label_text(row[0])]
    if dropouts := int((np.diff(times_s) > _DROPOUT_S).sum()):
        notes.append(f"The stream has {dropouts} dropouts of over {_DROPOUT_S} s.")
    return Contents("XDF", eeg["time_series"].T[rows], names, rate_hz, unit, events, times_s=times_s, warnings=notes)


def _field(node: Any, name: str) -> Any:
    return ((node or {}).get(name) or [None])[0]


def _choose(file: Path, streams: list[Any], wanted: str | None) -> Any:
    numeric = [s for s in streams if _field(s["info"], "channel_format") != "string"]
    if wanted is None:
        found = [s for s in numeric if (_field(s["info"], "type") or "").lower() in ("eeg", "exg")]
    else:
        found = [s for s in numeric if _field(s["info"], "name") == wanted]
    if len(found) != 1:
        names = ", ".join(str(_field(s["info"], "name")) for s in numeric) or "none"
        raise InputError(f"{file.name} has {len(found)} such EEG streams. Choose with --stream among: {names}.")
    return found[0]


def _check_chunks(file: Path) -> list[str]:
    """pyxdf allocates by what each chunk claims, so the claims are checked against the bytes first."""
    size, channels, totals = file.stat().st_size, {}, dict[bytes, int]()
    with open(file, "rb") as handle:
        handle.seek(4)
        while handle.tell() < size:
            length = _varlen(handle)
            end, tag, stream = handle.tell() + length, int.from_bytes(handle.read(2), "little"), handle.read(4)
            if tag == _STREAM_HEADER:
                count = re.search(rb"<channel_count>\s*(\d+)", handle.read(min(max(length - 6, 0), 2**16)))
                channels[stream] = int(count[1]) if count else 1
                check_size(file.name, channels[stream], 1)
            elif tag == _SAMPLES:
                claimed, width = _varlen(handle), channels.get(stream, 1)
                totals[stream] = totals.get(stream, 0) + claimed
                if claimed * width > min(length, size):
                    raise InputError(f"{file.name} is damaged: a chunk claims {claimed} samples that it cannot hold.")
                check_size(file.name, width, totals[stream])
            if end > size + 2**26 or length < 2:
                raise InputError(f"{file.name} is damaged: a chunk claims {length} bytes, which the file cannot hold.")
            handle.seek(end)
        return ["The file is cut short; its last chunk was left out."] if handle.tell() > size else []


def _varlen(handle: BinaryIO) -> int:
    return int.from_bytes(handle.read(min((handle.read(1) or b"\0")[0], 8)), "little")
