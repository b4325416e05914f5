"""XDF files from the Lab Streaming Layer, through pyxdf."""

from __future__ import annotations

import logging
import re
import warnings
from collections import Counter
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, TypedDict

import numpy as np
import pyxdf

from mubridge_edge.board.electrodes import is_eeg, is_electrode
from mubridge_edge.errors import InputError
from mubridge_train.recordings.readers.binary.arrival import Timing, sample_timing
from mubridge_train.recordings.readers.binary.xdf_markers import Source, holds_codes, marker_events, names_markers
from mubridge_train.recordings.readers.options import UNITS, Contents, ReadOptions, check_size

_EEG_TYPES = ("eeg", "exg")
_LATE_S = 0.2  # a longer delay is worth telling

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


class _Channel(NamedTuple):
    name: str  # empty if the stream does not say, like the others
    kind: str
    unit: str


class _Damage(logging.Handler):
    """Takes pyxdf's log, and remembers whether it reported an error."""

    found = False

    def emit(self, record: logging.LogRecord) -> None:
        self.found |= record.levelno >= logging.ERROR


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
        Its ``label_column`` chooses one marker stream, channel or JSON key for the labels.

    Returns
    -------
    Contents
        The events are those of every marker stream, and of trigger channels among the EEG.

    Raises
    ------
    InputError
        If not exactly one stream is meant, or the file is too large or claims more than it holds.
    """
    notes = _check_chunks(file)
    streams = _load(file, notes)
    eeg = _choose(file, streams, options.stream)
    channels = _channels(eeg)
    series = eeg["time_series"]
    rows = _eeg_rows(channels, series, options)
    contents = Contents("XDF", series.T[rows], rate_hz=_nominal_rate_hz(eeg) or options.rate_hz, warnings=notes)
    names = [channel.name or f"ch{row + 1}" for row, channel in enumerate(channels)]
    contents.channels = [names[row] for row in rows]
    if not rows:
        raise InputError(f"{file.name} has no EEG channel among {', '.join(names[:12])}.")
    units = {UNITS.get(channels[row].unit.lower()) for row in rows if is_eeg(names[row])}
    contents.unit = units.pop() if len(units) == 1 else None
    if not contents.rate_hz or contents.rate_hz < 0:
        return contents

    if not np.isfinite(eeg["time_stamps"]).all():
        raise InputError(f"{file.name} is damaged: some time stamps of its EEG are not numbers.")
    timing = sample_timing(eeg["time_stamps"], contents.rate_hz)
    contents.times_s = timing.taken_s - np.cumsum(timing.lost_s)
    notes += _timing_warnings(timing)
    sources = [_as_source(stream) for stream in streams if stream is not eeg]
    for row, (name, channel) in enumerate(zip(names, channels, strict=True)):
        if row not in rows or not is_eeg(name) or holds_codes(series[:, row]):
            sources.append(Source(name, channel.kind, timing.taken_s, series[:, [row]], [name], is_channel=True))
    contents.events = marker_events(sources, timing.taken_s, contents.rate_hz, options.label_column, notes)
    return contents


def _load(file: Path, notes: list[str]) -> list[_Stream]:
    """The streams that have samples, with their stamps on one clock but not smoothed."""
    log = logging.getLogger("pyxdf")
    damage = _Damage()
    propagated = log.propagate
    log.addHandler(damage)
    log.propagate = False
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            # Its smoothing takes a delay for a loss, and spreads a short loss over the whole stream.
            loaded, _ = pyxdf.load_xdf(str(file), dejitter_timestamps=False)
    finally:
        log.removeHandler(damage)
        log.propagate = propagated
    if damage.found and not notes:
        notes.append("Part of the file is damaged and was left out.")
    return [stream for stream in loaded if len(stream["time_stamps"])]


def _timing_warnings(timing: Timing) -> list[str]:
    notes = []
    if n_dropouts := np.count_nonzero(timing.lost_s):
        notes.append(f"The stream has {n_dropouts} dropouts, in which {timing.lost_s.sum():.2f} s of signal were lost.")
    if timing.latest_s > _LATE_S:
        notes.append(
            f"Samples arrived in lumps, up to {timing.latest_s:.1f} s late. That loses none of them, "
            "and the events were placed by when the samples were taken."
        )
    if timing.n_resets:
        notes.append(f"The stream's clock runs backwards {timing.n_resets} times, so events may be misplaced.")
    return notes


def _child(element: _Element | None, tag: str) -> Any:
    """The first text or element under a tag, or None."""
    children = (element or {}).get(tag)
    return children[0] if children else None


def _text(element: _Element | None, tag: str) -> str:
    """The first text under a tag, or nothing."""
    text = _child(element, tag)
    return text.strip() if isinstance(text, str) else ""


def _nominal_rate_hz(stream: _Stream) -> float:
    """0 for a stream without a regular rate."""
    return float(_child(stream["info"], "nominal_srate"))


def _choose(file: Path, streams: list[_Stream], wanted: str | None) -> _Stream:
    numeric = [stream for stream in streams if _child(stream["info"], "channel_format") != "string"]
    if wanted is None:
        found = [stream for stream in numeric if (_child(stream["info"], "type") or "").lower() in _EEG_TYPES]
    else:
        found = [stream for stream in numeric if _child(stream["info"], "name") == wanted]
    if wanted is None and len(found) > 1:  # some programs give their marker streams the EEG's type
        found = [stream for stream in found if not names_markers(_text(stream["info"], "name"))] or found
    if len(found) != 1:
        names = ", ".join(str(_child(stream["info"], "name")) for stream in numeric) or "none"
        raise InputError(f"{file.name} has {len(found)} such EEG streams. Choose with --stream among: {names}.")
    return found[0]


def _channels(stream: _Stream) -> list[_Channel]:
    """Without names, types or units unless the stream describes each one."""
    listing = _child(_child(stream["info"], "desc"), "channels") or {}
    described = listing.get("channel", [])
    n_channels = len(stream["time_series"][0])
    if len(described) != n_channels:
        described = [None] * n_channels
    return [
        _Channel(_text(channel, "label") or _text(channel, "name"), _text(channel, "type"), _text(channel, "unit"))
        for channel in described
    ]


def _eeg_rows(channels: list[_Channel], series: np.ndarray, options: ReadOptions) -> list[int]:
    """Those of the EEG's type or of none, unless their name or their values show them to be triggers."""
    typed = [row for row, channel in enumerate(channels) if channel.kind.lower() in ("", *_EEG_TYPES)]
    rows = []
    for row in typed:
        name = channels[row].name
        if is_electrode(name) or not (names_markers(name) or holds_codes(series[:, row])):
            rows.append(row)
    # A montage may count the triggers too, to leave them out itself.
    n_named = len(options.montage or ())
    return typed if n_named == sum(is_eeg(channels[row].name) for row in typed) else rows


def _as_source(stream: _Stream) -> Source:
    info = stream["info"]
    is_text = _text(info, "channel_format") == "string"
    values = np.asarray(stream["time_series"], object if is_text else None)
    names = [channel.name or str(row + 1) for row, channel in enumerate(_channels(stream))]
    return Source(_text(info, "name"), _text(info, "type"), stream["time_stamps"], values, names)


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
