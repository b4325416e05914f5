"""From what a file holds, and the flags, to a `Recording`. Nothing that is missing is guessed."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from mubridge_edge.board.electrodes import is_eeg, normalise
from mubridge_edge.board.specs import UV_PER_COUNT
from mubridge_edge.errors import InputError
from mubridge_train.recordings.readers.channel_list import unusable_channels
from mubridge_train.recordings.readers.events import events_file_beside, events_from_labels, read_events
from mubridge_train.recordings.readers.options import (
    MAX_RATE_HZ,
    MIN_RATE_HZ,
    NUMBERED,
    Contents,
    ReadOptions,
    check_size,
)
from mubridge_train.recordings.readers.quality import quality_warnings
from mubridge_train.recordings.recording import Event, Recording

_SKIP = ("-", "_")


def assemble(name: str, contents: Contents, options: ReadOptions, file: Path | None = None) -> Recording:
    """``contents.samples`` is taken over and scaled in place."""
    check_size(name, *contents.samples.shape)
    if contents.samples.shape[1] < 2:
        raise InputError(f"{name} holds no signal.")
    rate_hz, unit = options.rate_hz or contents.rate_hz, options.unit or contents.unit
    if rate_hz is None or unit is None:
        flags = {"sample rate": "--rate HZ"} if rate_hz is None else {}
        flags |= {"unit": "--unit uV, mV, V or counts"} if unit is None else {}
        raise InputError(f"{name} does not state its {' or '.join(flags)}. Give {' and '.join(flags.values())}.")
    if not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
        raise InputError(
            f"{name}: a rate of {rate_hz:g} Hz is outside {MIN_RATE_HZ:g}-{MAX_RATE_HZ:g} Hz. Check --rate."
        )
    channels, keep = _channels(name, contents, options)
    unusable = unusable_channels(file, options.encoding) if file else set()
    if dropped := [channel for channel in channels if channel.lower() in unusable]:
        if dropped == channels:
            raise InputError(f"The channels.tsv of {name} lists no good EEG channel.")
        keep = [row for row, channel in zip(keep, channels, strict=True) if channel not in dropped]
        channels = [channel for channel in channels if channel not in dropped]
        contents.warnings.append(f"Bad or not EEG in channels.tsv, and left out: {', '.join(dropped)}.")
    signal_uv = np.ascontiguousarray(
        contents.samples if len(keep) == len(contents.samples) else contents.samples[keep], float
    )
    scales = {"uV": 1.0, "mV": 1e3, "V": 1e6, "counts": UV_PER_COUNT * 24 / options.gain}
    if unit not in scales:
        raise InputError(f"The unit must be one of {', '.join(scales)}; got {unit!r}.")
    signal_uv *= scales[unit]
    for channel, row in zip(channels, signal_uv, strict=True):
        if not np.isfinite(row).all():
            raise InputError(
                f"{name}: {channel} has a missing or infinite value at sample {np.isfinite(row).argmin() + 1}."
            )
    stretch = (contents.rate_hz or rate_hz) / rate_hz
    events = [Event(e.onset_s * stretch, e.duration_s * stretch, e.label) for e in contents.events]
    if listed := options.events_file or (file and events_file_beside(file)):
        events = read_events(Path(listed), options.encoding)
    elif contents.labels is not None:
        events += events_from_labels(name, contents.labels, rate_hz)
    warnings = contents.warnings + quality_warnings(signal_uv, channels, rate_hz, contents)
    if contents.rate_hz and abs(stretch - 1) > 0.001:
        warnings.append(f"The file gives a rate of {contents.rate_hz:g} Hz, and --rate {rate_hz:g} was used instead.")
    if late := sum(not 0 <= event.onset_s <= signal_uv.shape[1] / rate_hz for event in events):
        warnings.append(f"{late} events lie outside the signal.")
    spellings: dict[str, str] = {}
    for label in sorted({event.label for event in events}):
        if spellings.setdefault(label.lower().rstrip("."), label) != label:
            alike = spellings[label.lower().rstrip(".")]
            warnings.append(f"The labels {alike!r} and {label!r} count as two classes. Join them with --events.")
    named = not all(NUMBERED.fullmatch(channel) for channel in channels)
    return Recording(
        name,
        tuple(channels),
        float(rate_hz),
        signal_uv,
        tuple(sorted(events)),
        tuple(warnings),
        contents.simulated,
        named,
        contents.format,
        contents.from_openbci and keep == list(range(len(keep))),
    )


def _channels(name: str, contents: Contents, options: ReadOptions) -> tuple[list[str], list[int]]:
    """The standard names of the EEG rows, and which rows those are."""
    names = list(contents.channels or [f"ch{i + 1}" for i in range(len(contents.samples))])
    rows = [i for i, channel in enumerate(names) if is_eeg(channel)]
    if options.montage is not None:
        if len(options.montage) != len(rows):
            raise InputError(
                f"--montage has {len(options.montage)} names but {name} has {len(rows)} EEG channels. "
                "Name each in order, with _ for one to leave out."
            )
        for row, channel in zip(rows, options.montage, strict=True):
            names[row] = channel
        rows = [row for row in rows if names[row] not in _SKIP and is_eeg(names[row])]
    channels = [normalise(names[row]) for row in rows]
    if not channels:
        raise InputError(f"{name} has no EEG channel among {', '.join(names[:12])}.")
    for channel in channels:
        if channels.count(channel) > 1:
            raise InputError(f"{name} has two channels that are both {channel}. Name them with --montage.")
    return channels, rows
