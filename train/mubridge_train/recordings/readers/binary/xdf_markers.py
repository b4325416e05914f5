"""The events of an XDF file: those of its marker streams, and of triggers among the EEG."""

from __future__ import annotations

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mubridge_train.recordings.readers.events import MAX_LABELS, events_from_labels, label_text, one_hot_labels
from mubridge_train.recordings.readers.label_fields import (
    LARGEST_CODE,
    MOST_CLASSES,
    SHORTEST_MEAN_STEP,
    field_name,
    labels_from_fields,
)
from mubridge_train.recordings.recording import Event

# A stream's or channel's name or type that says that it holds markers.
_MARKERS = re.compile(r"mark|event|trig|stim|annot|^(trg|sti|status|ttl|labels?|cues?)(\b|_|\d)", re.IGNORECASE)
_SAMPLED_HZ = 20.0  # a stream with more samples a second holds a state, and does not list events
_FEWEST_SAMPLED = 100  # fewer markers may come that fast by chance
_OUTSIDE_SAMPLES = 1e3  # how far outside the signal a marker from before or after it is put
_MOST_FIELDS = 64  # of a stream; JSON can make up any number


@dataclass(eq=False)
class Source:
    """A stream other than the EEG, or one channel of the EEG's stream, that may hold markers.

    Parameters
    ----------
    name : str
        The name of the stream or channel.
    kind : str
        Its type, as the file gives it.
    times_s : ndarray, shape (samples,)
        The time of each sample.
    values : ndarray, shape (samples, channels)
        Numbers, or text as objects.
    channels : sequence of str
        The name of each column of ``values``.
    is_channel : bool
        True for a channel of the EEG's stream.
    """

    name: str
    kind: str
    times_s: np.ndarray
    values: np.ndarray
    channels: Sequence[str]
    is_channel: bool = False


def names_markers(*names: str) -> bool:
    """Tell whether a stream or channel is called after markers.

    Parameters
    ----------
    *names : str
        Its name and its type.

    Returns
    -------
    bool
        True for such as ``Markers``, ``TRG`` and ``STI 014``.
    """
    return any(_MARKERS.search(name) for name in names)


def holds_codes(values: np.ndarray) -> bool:
    """Tell whether a channel steps between a few whole numbers, as no EEG does.

    Parameters
    ----------
    values : ndarray, shape (samples,)
        The channel.

    Returns
    -------
    bool
        False also for a flat or railed channel.
    """
    changes = values[1:][values[1:] != values[:-1]]
    return 1 < len(changes) <= len(values) / SHORTEST_MEAN_STEP and _are_codes(changes)


def marker_events(
    sources: Sequence[Source], taken_s: np.ndarray, rate_hz: float, wanted: str | None, notes: list[str]
) -> list[Event]:
    """Gather the events of every source that holds markers.

    Parameters
    ----------
    sources : sequence of Source
        The other streams, and the channels that are not EEG.
    taken_s : ndarray, shape (samples,)
        When each sample of the EEG was taken.
    rate_hz : float
        The rate of the EEG.
    wanted : str or None
        The one stream, channel or JSON key to take the labels from.
    notes : list of str
        Warnings for the user are appended to it.

    Returns
    -------
    list of Event
        Timed by the EEG samples around them, so that they stay in place after a dropout.
    """
    chosen = _asked_for(sources, field_name(wanted)) if wanted else []
    if wanted and not chosen:
        notes.append(f"--label-column was not used: no stream, channel or JSON key is called {wanted!r}.")
    field = field_name(wanted) if wanted and chosen else None

    events: list[Event] = []
    used = []
    for source in chosen or [source for source in sources if _holds_markers(source)]:
        found = _on_samples(_events(source, field, notes), taken_s, rate_hz)
        if found:
            used.append(source)
        events += found
    if len(used) > 1:
        names = ", ".join(source.name for source in used)
        notes.append(f"The events of {names} were put together. --label-column chooses one of them.")
    unused = [source.name for source in sources if source not in used and _could_hold_markers(source)]
    if unused and not events:
        notes.append(f"Passed over, but could hold labels: {', '.join(unused)}. Choose one with --label-column.")
    return list(dict.fromkeys(events))


def _asked_for(sources: Sequence[Source], field: str) -> list[Source]:
    return [source for source in sources if field == field_name(source.name) or field in _field_names(source)]


def _field_names(source: Source) -> list[str]:
    return list(_fields(source)) if _is_text(source) else [field_name(name) for name in source.channels]


def _is_text(source: Source) -> bool:
    return source.values.dtype == object


def _is_sampled(source: Source) -> bool:
    """Going by its stamps, since a marker stream may claim any rate."""
    if source.is_channel:
        return True
    n_samples = len(source.times_s)
    return n_samples >= _FEWEST_SAMPLED and n_samples > _SAMPLED_HZ * np.ptp(source.times_s)


def _are_codes(values: np.ndarray) -> bool:
    different = np.unique(values[np.isfinite(values)]).astype(float)
    return len(different) <= MOST_CLASSES and bool(((different % 1 == 0) & (abs(different) < LARGEST_CODE)).all())


def _holds_markers(source: Source) -> bool:
    if _is_text(source) or names_markers(source.name, source.kind):
        return True
    return not _is_sampled(source) and _are_codes(source.values)


def _could_hold_markers(source: Source) -> bool:
    if _is_text(source):
        return any(source.values.flat)
    if not _is_sampled(source):
        return bool(source.values.any())
    return any(holds_codes(channel) for channel in source.values.T)


def _events(source: Source, field: str | None, notes: list[str]) -> list[Event]:
    """On the clock of the stamps."""
    is_sampled = _is_sampled(source)
    rows = np.arange(len(source.values))
    if is_sampled:  # only where it changes
        rows = np.flatnonzero(np.r_[True, _differ(source.values[1:], source.values[:-1]).any(1)])
    labels = _labels(_fields(source, rows), field, source.name, notes)
    if not any(labels):
        return []
    if not is_sampled:
        pairs = zip(source.times_s.tolist(), labels, strict=True)
        return [Event(time_s, 0.0, label) for time_s, label in pairs if label]
    if len(set(labels)) > MAX_LABELS:
        notes.append(f"{source.name} takes over {MAX_LABELS} values, so it was not read as markers.")
        return []
    if len(set(labels)) == 1:
        return []

    n_samples = len(source.times_s)
    rate_hz = n_samples / max(float(np.ptp(source.times_s)), 1.0)
    each = np.repeat(np.array(labels, object), np.diff(np.r_[rows, n_samples]))
    edges_s = np.r_[source.times_s, source.times_s[-1]]
    events = []
    for event in events_from_labels(source.name, each, rate_hz):
        start_s = float(edges_s[round(event.onset_s * rate_hz)])
        stop_s = float(edges_s[round((event.onset_s + event.duration_s) * rate_hz)])
        events.append(Event(start_s, max(stop_s - start_s, 0.0), event.label))
    return events


def _differ(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    both_nan = (first != first) & (second != second)
    return (first != second) & ~both_nan


def _labels(fields: dict[str, list[str]], field: str | None, name: str, notes: list[str]) -> list[str]:
    if field is not None and field in fields:
        return fields[field]
    if len(fields) == 1:
        return next(iter(fields.values()))
    joined = one_hot_labels({title: np.array(values, object) for title, values in fields.items()})
    if joined is not None:
        return list(joined)
    return labels_from_fields(fields, f"The stream {name}", notes)


def _fields(source: Source, rows: np.ndarray | None = None) -> dict[str, list[str]]:
    """The text of each channel in some rows. A JSON object gives a field for each of its keys."""
    values = source.values if rows is None else source.values[rows]
    fields: dict[str, list[str]] = {}
    for row, sample in enumerate(values):
        for channel, value in zip(source.channels, sample, strict=True):
            for key, text in _parts(channel, value).items():
                name = field_name(key)
                if name not in fields and len(fields) < _MOST_FIELDS:
                    fields[name] = [""] * len(values)
                if name in fields:
                    fields[name][row] = text
    return fields


def _parts(channel: str, value: object) -> dict[str, str]:
    parsed = _from_json(value) if isinstance(value, str) else None
    if isinstance(parsed, list) and len(parsed) == 1:
        parsed = parsed[0]
    if isinstance(parsed, dict):
        inner = [item for part in parsed.values() if isinstance(part, dict) for item in part.items()]
        items = [*inner, *parsed.items()]
        return {key: label_text(part) for key, part in items if isinstance(part, str | int | float)}
    return {channel: label_text(parsed if isinstance(parsed, str | int | float) else value)}


def _from_json(text: str) -> object:
    """None unless it is an object or a list, in JSON or as Python prints one."""
    if not text.lstrip().startswith(("{", "[")):
        return None
    as_python = text.replace("'", '"').replace("None", "null").replace("True", "true").replace("False", "false")
    for spelling in (text, as_python):
        try:
            return json.loads(spelling)
        except (ValueError, RecursionError):
            continue
    return None


def _on_samples(events: Sequence[Event], taken_s: np.ndarray, rate_hz: float) -> list[Event]:
    if not events:
        return []
    n_samples = len(taken_s)
    rows = np.arange(n_samples)
    starts_s = np.array([event.onset_s for event in events])
    stops_s = starts_s + [event.duration_s for event in events]
    starts = np.interp(starts_s, taken_s, rows)
    lengths = np.interp(stops_s, taken_s, rows) - starts
    starts[starts_s < taken_s[0] - 1 / rate_hz] = -_OUTSIDE_SAMPLES
    starts[starts_s > taken_s[-1] + 1 / rate_hz] = n_samples + _OUTSIDE_SAMPLES
    places = zip(starts.tolist(), lengths.tolist(), events, strict=True)
    return [Event(start / rate_hz, length / rate_hz, event.label) for start, length, event in places]
