"""From what a file holds, and the flags, to a `Recording`. Nothing that is missing is guessed."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mubridge_edge.board.electrodes import is_eeg, normalise
from mubridge_edge.board.specs import UV_PER_COUNT
from mubridge_edge.errors import InputError
from mubridge_train.recordings.readers.binary.mat_files import is_matlab
from mubridge_train.recordings.readers.channel_list import unusable_channels
from mubridge_train.recordings.readers.events import events_file_beside, events_from_labels, read_events
from mubridge_train.recordings.readers.options import (
    LEFT_OUT,
    MAX_RATE_HZ,
    MIN_RATE_HZ,
    NUMBERED,
    Contents,
    ReadOptions,
    check_size,
)
from mubridge_train.recordings.readers.quality import quality_warnings
from mubridge_train.recordings.recording import Event, Recording

_USUAL_GAIN = 24  # the one that UV_PER_COUNT holds for
_SAME_RATE = 0.001  # rates that differ by no more than this share need no warning


def assemble(name: str, contents: Contents, options: ReadOptions, file: Path | None = None) -> Recording:
    """Make a checked recording in microvolts from what a reader found.

    Parameters
    ----------
    name : str
        The name of the recording.
    contents : Contents
        What the file holds. Its ``samples`` are taken over and scaled in place.
    options : ReadOptions
        What the user says, which overrides the file.
    file : Path, optional
        The file itself, to look for BIDS-style tables of events and channels beside it.

    Returns
    -------
    Recording
        Only the EEG channels, under their standard names, with the events in order.

    Raises
    ------
    InputError
        If the rate or unit is unknown, the montage does not fit, no EEG channel is left, or a
        sample is not a finite number.
    """
    check_size(name, *contents.samples.shape)
    if contents.samples.shape[1] < 2:
        raise InputError(f"{name} holds no signal.")
    rate_hz, unit = _rate_and_unit(name, contents, options)

    row_of = _eeg_rows(name, contents, options)
    if file:
        row_of = _without_unusable(name, row_of, unusable_channels(file, options.encoding), contents.warnings)
    channels = tuple(row_of)
    rows = list(row_of.values())

    signal_uv = _microvolts(contents.samples, rows, unit, options.gain)
    _check_finite(name, signal_uv, channels)
    events = _events(name, contents, options, file, rate_hz)
    warnings = (
        *contents.warnings,
        *quality_warnings(signal_uv, channels, rate_hz, contents),
        *_rate_warnings(contents.rate_hz, rate_hz),
        *_outside_warnings(events, signal_uv.shape[1] / rate_hz),
        *_spelling_warnings(events),
    )
    return Recording(
        name=name,
        channels=channels,
        rate_hz=float(rate_hz),
        signal_uv=signal_uv,
        events=tuple(sorted(events)),
        warnings=warnings,
        simulated=contents.simulated,
        named=not all(NUMBERED.fullmatch(channel) for channel in channels),
        format=contents.format,
        in_pin_order=contents.from_openbci and rows == list(range(len(rows))),
    )


def _rate_and_unit(name: str, contents: Contents, options: ReadOptions) -> tuple[float, str]:
    rate_hz = options.rate_hz or contents.rate_hz
    unit = contents.unit if contents.unit_is_certain else options.unit or contents.unit
    if rate_hz is None or unit is None:
        flags = {}
        if rate_hz is None:
            flags["sample rate"] = "--rate HZ"
        if unit is None:
            flags["unit"] = "--unit uV, mV, V or counts"
        raise InputError(f"{name} does not state its {' or '.join(flags)}. Give {' and '.join(flags.values())}.")
    if not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
        raise InputError(
            f"{name}: a rate of {rate_hz:g} Hz is outside {MIN_RATE_HZ:g}-{MAX_RATE_HZ:g} Hz. Check --rate."
        )
    return rate_hz, unit


def _eeg_rows(name: str, contents: Contents, options: ReadOptions) -> dict[str, int]:
    """The row of each EEG channel by its standard name, in the file's order."""
    names = list(contents.channels or [f"ch{row + 1}" for row in range(len(contents.samples))])
    rows = [row for row, channel in enumerate(names) if is_eeg(channel)]
    if options.montage is not None:
        if len(options.montage) != len(rows):
            raise InputError(
                f"--montage has {len(options.montage)} names but {name} has {len(rows)} EEG channels. "
                "Name each in order, with _ for one to leave out."
            )
        for row, channel in zip(rows, options.montage, strict=True):
            names[row] = channel
        rows = [row for row in rows if names[row] not in LEFT_OUT and is_eeg(names[row])]
    channels = [normalise(names[row]) for row in rows]
    if not channels:
        raise InputError(f"{name} has no EEG channel among {', '.join(names[:12])}.")
    for channel in channels:
        if channels.count(channel) > 1:
            raise InputError(f"{name} has two channels that are both {channel}. Name them with --montage.")
    return dict(zip(channels, rows, strict=True))


def _without_unusable(name: str, row_of: dict[str, int], unusable: set[str], notes: list[str]) -> dict[str, int]:
    dropped = [channel for channel in row_of if channel.lower() in unusable]
    if len(dropped) == len(row_of):
        raise InputError(f"The channels.tsv of {name} lists no good EEG channel.")
    if dropped:
        notes.append(f"Bad or not EEG in channels.tsv, and left out: {', '.join(dropped)}.")
    return {channel: row for channel, row in row_of.items() if channel not in dropped}


def _microvolts(samples: np.ndarray, rows: list[int], unit: str, gain: int) -> np.ndarray:
    """Some rows in microvolts. A recording can be large, so it is copied only if it must be."""
    uv_per_unit = {"uV": 1.0, "mV": 1e3, "V": 1e6, "counts": UV_PER_COUNT * _USUAL_GAIN / gain}
    if unit not in uv_per_unit:
        raise InputError(f"The unit must be one of {', '.join(uv_per_unit)}; got {unit!r}.")
    if len(rows) != len(samples):
        samples = samples[rows]
    signal_uv = np.ascontiguousarray(samples, float)
    signal_uv *= uv_per_unit[unit]
    return signal_uv


def _check_finite(name: str, signal_uv: np.ndarray, channels: Sequence[str]) -> None:
    for channel, row in zip(channels, signal_uv, strict=True):
        finite = np.isfinite(row)
        if not finite.all():
            raise InputError(f"{name}: {channel} has a missing or infinite value at sample {finite.argmin() + 1}.")


def _events(name: str, contents: Contents, options: ReadOptions, file: Path | None, rate_hz: float) -> list[Event]:
    """Those of an events file if there is one, else the recording's own."""
    table = _events_table(name, contents, options, file)
    if table:
        return read_events(table, options.encoding, options.label_column, contents.warnings)
    contents.warnings += contents.event_warnings
    # If the user corrects the rate, each event stays on its sample.
    stretch = (contents.rate_hz or rate_hz) / rate_hz
    events = [Event(event.onset_s * stretch, event.duration_s * stretch, event.label) for event in contents.events]
    if contents.labels is not None:
        events += events_from_labels(name, contents.labels, rate_hz)
    return events


def _events_table(name: str, contents: Contents, options: ReadOptions, file: Path | None) -> Path | None:
    if contents.has_events_file:
        return None
    if not options.events_file:
        return events_file_beside(file) if file else None
    table = Path(options.events_file)
    if is_matlab(table):
        raise InputError(
            f"{table.name} is a MATLAB file, which can only give the classes that a BCI competition withheld, "
            f"and {name} withholds none. Leave out --events-file, or give a table with onset and trial_type."
        )
    return table


def _rate_warnings(stated_hz: float | None, used_hz: float) -> list[str]:
    if stated_hz and abs(stated_hz / used_hz - 1) > _SAME_RATE:
        return [f"The file gives a rate of {stated_hz:g} Hz, and --rate {used_hz:g} was used instead."]
    return []


def _outside_warnings(events: Sequence[Event], duration_s: float) -> list[str]:
    outside = sum(not 0 <= event.onset_s <= duration_s for event in events)
    return [f"{outside} events lie outside the signal."] if outside else []


def _spelling_warnings(events: Sequence[Event]) -> list[str]:
    """Of labels that differ only in letter case or a final full stop."""
    first_spellings: dict[str, str] = {}
    warnings = []
    for label in sorted({event.label for event in events}):
        plain = label.lower().rstrip(".")
        if plain in first_spellings:
            first = first_spellings[plain]
            warnings.append(f"The labels {first!r} and {label!r} count as two classes. Join them with --events.")
        else:
            first_spellings[plain] = label
    return warnings
