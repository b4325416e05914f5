"""Events from trigger channels, beside those that a file lists itself."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from mubridge_train.recordings.labels.patterns import SHORTEST_TRIAL_S
from mubridge_train.recordings.readers.events import MAX_LABELS
from mubridge_train.recordings.readers.options import Contents
from mubridge_train.recordings.recording import NOT_A_CLASS, Event

_NAME = re.compile(r"(sti|stim|trig|triggers?|status|markers?|events?)[\s_-]*\d*", re.IGNORECASE)
_SUMS_OF_LINES = ("STI101", "STI 014")  # where one of these is, the other channels are its bits
_ROUNDING = 0.1  # how far from a whole number a code can be after a file has scaled it
_SAME_MOMENT_S = 0.02  # a marker sent by software and one sent by wire are seldom further apart

_BIOSEMI_INPUTS = 0xFFFF  # the higher bits are the amplifier's status
_BIOSEMI_UPPER_INPUTS = 0xFF00  # these read 1 when a cable of eight lines leaves them open


def is_trigger(channel: str) -> bool:
    """Tell by its name whether a channel holds event codes.

    Parameters
    ----------
    channel : str
        Such as ``"STI 014"``, ``"Status"`` or ``"Trigger"``.

    Returns
    -------
    bool
        False for any other name.
    """
    return bool(_NAME.fullmatch(channel.strip()))


def biosemi_codes(status: np.ndarray) -> np.ndarray:
    """Take the trigger codes out of the Status channel of a BDF file.

    Parameters
    ----------
    status : ndarray, shape (samples,)
        The channel's whole numbers.

    Returns
    -------
    ndarray of int, shape (samples,)
        Without the amplifier's own bits, and without inputs that were not connected.
    """
    codes = np.rint(status).astype(np.int64) & _BIOSEMI_INPUTS
    always_high = np.bitwise_and.reduce(codes) & _BIOSEMI_UPPER_INPUTS
    is_resting_level = (codes == always_high).any()
    return codes - always_high if is_resting_level else codes


def add_triggers(contents: Contents, channels: Mapping[str, np.ndarray], rate_hz: float) -> None:
    """Add an event for each change of a trigger channel to a code above 0, in place.

    Triggers that only repeat the events already there are left out.

    Parameters
    ----------
    contents : Contents
        Its ``events`` are extended, and its ``warnings`` if a channel holds no codes.
    channels : mapping of str to ndarray
        The samples of each trigger channel. The first with events gives labels such as ``2``, and
        any other such as ``NAME/2``.
    rate_hz : float
        Samples a second.
    """
    names = [name for name in _SUMS_OF_LINES if name in channels][:1] or list(channels)
    is_first = True
    for name in names:
        triggers = _triggers(channels[name], rate_hz)
        if triggers is None:
            contents.warnings.append(f"The channel {name} holds a signal and not codes, so it gives no events.")
        elif triggers:
            new = _without_repeats(triggers, contents.events)
            prefix = "" if is_first else f"{name}/"
            contents.events = [*contents.events, *(event._replace(label=prefix + event.label) for event in new)]
            is_first = False


def _triggers(values: np.ndarray, rate_hz: float) -> list[Event] | None:
    """None if the values are not codes."""
    values = np.nan_to_num(values, posinf=0, neginf=0)
    if not len(values) or values.min() == values.max():
        return []
    codes = np.rint(values)
    starts = np.flatnonzero((np.diff(codes, prepend=0) != 0) & (codes > 0))
    if np.median(np.abs(values - codes)) > _ROUNDING or len(np.unique(codes[starts])) > MAX_LABELS:
        return None
    if not codes.any():
        return None
    changes = np.r_[np.flatnonzero(np.diff(codes)) + 1, len(codes)]
    events = []
    for start in starts.tolist():
        stop = int(changes[np.searchsorted(changes, start, "right")])
        held_s = (stop - start) / rate_hz
        # A level that is held until the next code says nothing of how long its trial was.
        is_a_stretch = held_s >= SHORTEST_TRIAL_S and stop < len(codes) and codes[stop] <= 0
        events.append(Event(start / rate_hz, held_s if is_a_stretch else 0.0, f"{codes[start]:.0f}"))
    return events


def _without_repeats(triggers: Sequence[Event], listed: Sequence[Event]) -> list[Event]:
    """A label repeats a code if it comes with no other, and such labels come with most of its triggers.

    So neither a note that falls on one trigger hides it, nor a label that comes with every cue.
    """
    labels_at = _labels_at(triggers, listed)
    codes_of: dict[str, set[str]] = defaultdict(set)
    for trigger, labels in zip(triggers, labels_at, strict=True):
        for label in labels:
            codes_of[label].add(trigger.label)

    is_named = [any(len(codes_of[label]) == 1 for label in labels) for labels in labels_at]
    named_of: dict[str, list[bool]] = defaultdict(list)
    for trigger, named in zip(triggers, is_named, strict=True):
        named_of[trigger.label].append(named)
    repeated = {code for code, named in named_of.items() if 2 * sum(named) > len(named)}
    return [
        trigger
        for trigger, labels, named in zip(triggers, labels_at, is_named, strict=True)
        if trigger.label not in labels and not (named and trigger.label in repeated)
    ]


def _labels_at(triggers: Sequence[Event], listed: Sequence[Event]) -> list[set[str]]:
    """For each trigger, the labels of the listed events that are nearest to it and start with it."""
    onsets_s = np.array([trigger.onset_s for trigger in triggers])
    midpoints_s = (onsets_s[1:] + onsets_s[:-1]) / 2
    labels_at: list[set[str]] = [set() for _ in triggers]
    for event in listed:
        nearest = int(np.searchsorted(midpoints_s, event.onset_s))
        if abs(onsets_s[nearest] - event.onset_s) <= _SAME_MOMENT_S and not NOT_A_CLASS.match(event.label):
            labels_at[nearest].add(event.label)
    return labels_at
