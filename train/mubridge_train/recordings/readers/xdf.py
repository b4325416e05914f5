"""XDF files from the Lab Streaming Layer, through pyxdf."""

from __future__ import annotations

import re
from collections import Counter
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, TypedDict

import numpy as np
import pyxdf

from mubridge_edge.errors import InputError
from mubridge_train.recordings.readers.events import label_text
from mubridge_train.recordings.readers.options import UNITS, Contents, ReadOptions, check_size
from mubridge_train.recordings.recording import Event

_EEG_TYPES = ("eeg", "exg")
_DROPOUT_S = 0.2
_OUTSIDE_SAMPLES = 1e3  # how far outside the signal a marker from before or after it is put

_MAGIC_BYTES = 4
_TAG_BYTES = 2
_STREAM_ID_BYTES = 4
_STREAM_HEADER_TAG = 2
_SAMPLES_TAG = 3
_SEARCHED_HEADER_BYTES = 2**16
_MAX_MISSING_BYTES = 2**26  # a last chunk that lacks more than this is damaged, and not just cut

# An XML element as pyxdf gives it: for each tag, a list of texts or of further elements.
_Element = dict[str, list[Any]]


class _Stream(TypedDict):
    """A stream as pyxdf gives it."""

    info: _Element
    time_stamps: np.ndarray
    time_series: np.ndarray  # (samples, channels); nested lists in a stream of text


class _Channels(NamedTuple):
    rows: list[int]
    names: list[str] | None = None
    unit: str | None = None


def read(file: Path, kind: str, options: ReadOptions) -> Contents:
    """Read one EEG stream of an XDF file, with the markers of the others.

    Parameters
    ----------
    file : Path
        The recording.
    kind : str
        Not used; every reader takes it.
    options : ReadOptions
        Its ``stream`` chooses the stream, and its ``rate_hz`` serves if that has no nominal rate.

    Returns
    -------
    Contents
        The events are the samples of every other stream that has no regular rate.

    Raises
    ------
    InputError
        If not exactly one stream is meant, or the file is too large or claims more than it holds.
    """
    notes = _check_chunks(file)
    # By default pyxdf smooths the clock over dropouts of up to two seconds, which moves the markers
    # near them.
    loaded, _ = pyxdf.load_xdf(str(file), jitter_break_threshold_seconds=_DROPOUT_S, jitter_break_threshold_samples=1)
    streams: list[_Stream] = [stream for stream in loaded if len(stream["time_stamps"])]
    eeg = _choose(file, streams, options.stream)
    times_s = eeg["time_stamps"]
    rate_hz = _nominal_rate_hz(eeg) or options.rate_hz
    channels = _eeg_channels(eeg)

    events = []
    for stream in streams:
        if rate_hz and stream is not eeg and not _nominal_rate_hz(stream):
            events += _markers(stream, times_s, rate_hz)
    dropouts = int((np.diff(times_s) > _DROPOUT_S).sum())
    if dropouts:
        notes.append(f"The stream has {dropouts} dropouts of over {_DROPOUT_S} s.")
    samples = eeg["time_series"].T[channels.rows]
    return Contents("XDF", samples, channels.names, rate_hz, channels.unit, events, times_s=times_s, warnings=notes)


def _child(element: _Element | None, tag: str) -> Any:
    """The first text or element under a tag, or None."""
    children = (element or {}).get(tag)
    return children[0] if children else None


def _nominal_rate_hz(stream: _Stream) -> float:
    """0 for a stream without a regular rate."""
    return float(_child(stream["info"], "nominal_srate"))


def _choose(file: Path, streams: list[_Stream], wanted: str | None) -> _Stream:
    numeric = [stream for stream in streams if _child(stream["info"], "channel_format") != "string"]
    if wanted is None:
        found = [stream for stream in numeric if (_child(stream["info"], "type") or "").lower() in _EEG_TYPES]
    else:
        found = [stream for stream in numeric if _child(stream["info"], "name") == wanted]
    if len(found) != 1:
        names = ", ".join(str(_child(stream["info"], "name")) for stream in numeric) or "none"
        raise InputError(f"{file.name} has {len(found)} such EEG streams. Choose with --stream among: {names}.")
    return found[0]


def _eeg_channels(stream: _Stream) -> _Channels:
    """Those that the stream describes as EEG; all, unnamed, if it does not describe each one."""
    listing = _child(_child(stream["info"], "desc"), "channels") or {}
    described = listing.get("channel", [])
    n_channels = stream["time_series"].shape[1]
    if len(described) != n_channels:
        return _Channels(list(range(n_channels)))
    rows = []
    names = []
    units = set()
    for row, channel in enumerate(described):
        kind = _child(channel, "type") or "eeg"
        if kind.lower() in _EEG_TYPES:
            rows.append(row)
            names.append(_child(channel, "label") or f"ch{row + 1}")
            units.add(UNITS.get((_child(channel, "unit") or "").lower()))
    return _Channels(rows, names, units.pop() if len(units) == 1 else None)


def _markers(stream: _Stream, eeg_times_s: np.ndarray, rate_hz: float) -> list[Event]:
    """Timed by the EEG samples around them, so that they stay in place after a dropout."""
    n_samples = len(eeg_times_s)
    places = np.interp(
        stream["time_stamps"],
        eeg_times_s,
        np.arange(n_samples),
        left=-_OUTSIDE_SAMPLES,
        right=n_samples + _OUTSIDE_SAMPLES,
    )
    events = []
    for place, values in zip(places.tolist(), stream["time_series"], strict=True):
        if label := label_text(values[0]):
            events.append(Event(place / rate_hz, 0.0, label))
    return events


def _check_chunks(file: Path) -> list[str]:
    """Check each chunk's claims, since pyxdf allocates by them, and warn if the file is cut."""
    size = file.stat().st_size
    channels_of: dict[bytes, int] = {}
    samples_of: Counter[bytes] = Counter()
    with open(file, "rb") as handle:
        handle.seek(_MAGIC_BYTES)
        while handle.tell() < size:
            length = _read_count(handle)
            end = handle.tell() + length
            tag = int.from_bytes(handle.read(_TAG_BYTES), "little")
            stream_id = handle.read(_STREAM_ID_BYTES)
            if tag == _STREAM_HEADER_TAG:
                channels_of[stream_id] = _read_channel_count(handle, length - _TAG_BYTES - _STREAM_ID_BYTES)
                check_size(file.name, channels_of[stream_id], 1)
            elif tag == _SAMPLES_TAG:
                claimed = _read_count(handle)
                n_channels = channels_of.get(stream_id, 1)
                if claimed * n_channels > min(length, size):
                    raise InputError(f"{file.name} is damaged: a chunk claims {claimed} samples that it cannot hold.")
                samples_of[stream_id] += claimed
                check_size(file.name, n_channels, samples_of[stream_id])
            if end > size + _MAX_MISSING_BYTES or length < _TAG_BYTES:
                raise InputError(f"{file.name} is damaged: a chunk claims {length} bytes, which the file cannot hold.")
            handle.seek(end)
        if handle.tell() > size:
            return ["The file is cut short; its last chunk was left out."]
    return []


def _read_channel_count(handle: BinaryIO, xml_bytes: int) -> int:
    xml = handle.read(min(max(xml_bytes, 0), _SEARCHED_HEADER_BYTES))
    stated = re.search(rb"<channel_count>\s*(\d+)", xml)
    return int(stated[1]) if stated else 1


def _read_count(handle: BinaryIO) -> int:
    """XDF stores a count as one byte that gives its width, then that many bytes, at most 8."""
    width = int.from_bytes(handle.read(1), "little")
    return int.from_bytes(handle.read(min(width, 8)), "little")
