"""Reading the events of a recording as trials, rest and time to ignore.

A *label* is an event's text in the file, and a *class* is what a decoder is taught. A *trial* is a
stretch of one class; it is a *cue* unless that class is idle. A *marker* is an event without a
duration. Each private function below is one rule, and the two public ones apply them in order.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from mubridge_edge.control.controller import IDLE
from mubridge_train.recordings.recording import NOT_A_CLASS, Event, Recording

CUE_S = 4.0  # the length of a trial, and of a cue whose marker has none
SKIP_S = 0.5  # the response to the cue itself, which a prosthesis never has
GRACE_S = 1.0  # a command this long after a cue still answers it

GDF_CUES = {"769": "left", "770": "right", "771": "feet", "772": "tongue"}

_IDLE_LABELS = {"idle", "rest", "t0"}
_PHYSIONET_NAME = re.compile(r"S\d{3}R(?P<run>\d\d)")
_PHYSIONET_ONE_FIST_RUNS = (3, 4, 7, 8, 11, 12)
_PHYSIONET_FISTS_OR_FEET_RUNS = (5, 6, 9, 10, 13, 14)

# Such as left_end, "stop" or cueOff, but not "bend".
_ENDING = re.compile(
    r"(?<![a-z])(end|stop|off|offset)(?![a-z])|(?<=[a-z])(?-i:End|Stop|Off)",
    re.IGNORECASE,
)
_TICK_S = 0.1  # an event no longer than this marks a moment, and says nothing of a trial's length
_CUE_FREQUENCY = 1.5  # times the count of the commonest cue; a more frequent marker is no cue
_STRAY_SHARE = 0.2  # of a marker's occurrences; with more away from the cues, it stands on its own
_FRAMED_TRIALS = 3  # a stretch that overlaps this many trials is a frame around them
_SHORTEST_GAP_S = 2 * GRACE_S


class Labelling(NamedTuple):
    """What the events of one recording mean.

    Attributes
    ----------
    trials : tuple of Event
        In order of onset, each labelled with its class, idle included.
    ignored : tuple of Event
        Stretches that are neither a trial nor rest, under their labels in the file.
    """

    trials: tuple[Event, ...]
    ignored: tuple[Event, ...]


def default_events(recording: Recording) -> dict[str, str]:
    """Give each label of a recording a class, for when the user names none.

    Each label is a class of its own name, except that ``rest``, ``idle``, ``T0`` and ``0`` are
    idle. PhysioNet's T1 and T2 are named after the run number in the file's name. Of a GDF file
    with the cue codes 769-772, only those are taken.

    Parameters
    ----------
    recording : Recording
        Its events, format and name are looked at.

    Returns
    -------
    dict of str to str
        The class of each label. Labels such as ``BAD_blink`` and ``boundary`` are left out.
    """
    labels = sorted({event.label for event in recording.events if not NOT_A_CLASS.match(event.label)})
    if gdf_classes := _gdf_classes(recording, labels):
        return gdf_classes
    classes = {label: IDLE if _means_rest(recording, label) else label for label in labels}
    return classes | _physionet_classes(recording, labels)


def label_events(recording: Recording, events: Mapping[str, str], cue_s: float | None = None) -> Labelling:
    """Sort the events of a recording into trials and time to ignore.

    Parameters
    ----------
    recording : Recording
        The recording, with its events as the file gives them.
    events : mapping of str to str
        The class of each label that is to give trials.
    cue_s : float, optional
        The length of every cue in seconds. By default the event's own duration, else `CUE_S`.

    Returns
    -------
    Labelling
        If no trial is idle, the gaps between the cues are added as idle trials.
    """
    trials = _mapped_trials(recording, events, cue_s)
    ignored = _unmapped_stretches(recording, events) + _unmapped_cues(recording, events, cue_s)
    ignored = _without_companions(ignored, trials, recording)
    ignored = _without_frames(ignored, trials)
    ignored = _without_rests(ignored)
    if _rest_is_unmarked(recording, trials):
        trials += _gaps([*trials, *ignored], recording.duration_s)
    return Labelling(tuple(sorted(trials)), tuple(ignored))


def overlap(first: Event, second: Event) -> bool:
    """Tell whether each of two events starts before the other ends.

    Parameters
    ----------
    first, second : Event
        In either order.

    Returns
    -------
    bool
        False for events that only touch.
    """
    return first.onset_s < _end_s(second) and second.onset_s < _end_s(first)


def _end_s(event: Event) -> float:
    return event.onset_s + event.duration_s


def _gdf_classes(recording: Recording, labels: Sequence[str]) -> dict[str, str]:
    """GDF has fixed codes for the cues."""
    if recording.format != "GDF":
        return {}
    return {code: name for code, name in GDF_CUES.items() if code in labels}


def _means_rest(recording: Recording, label: str) -> bool:
    """0 is a label column's value between the cues, but among epochs it numbers a class."""
    if label == "0":
        return recording.format != "epochs"
    return label.lower() in _IDLE_LABELS


def _physionet_classes(recording: Recording, labels: Sequence[str]) -> dict[str, str]:
    """PhysioNet uses T1 and T2 for different movements in different runs."""
    match = _PHYSIONET_NAME.search(recording.name)
    if not match or not set(labels) <= {"T0", "T1", "T2"}:
        return {}
    run = int(match["run"])
    if run in _PHYSIONET_ONE_FIST_RUNS:
        meanings = {"T1": "left", "T2": "right"}
    elif run in _PHYSIONET_FISTS_OR_FEET_RUNS:
        meanings = {"T1": "fists", "T2": "feet"}
    else:
        return {}
    return {label: name for label, name in meanings.items() if label in labels}


def _mapped_trials(recording: Recording, events: Mapping[str, str], cue_s: float | None) -> list[Event]:
    """An event that has a class is a trial, if it starts in the recording and outlasts `SKIP_S`."""
    mapped = sorted(event for event in recording.events if event.label in events)
    limits_s = [event.onset_s for event in mapped[1:]] + [recording.duration_s]
    trials = []
    for event, limit_s in zip(mapped, limits_s, strict=False):
        name = events[event.label]
        length_s = _trial_length_s(event, name, limit_s - event.onset_s, cue_s)
        if length_s > SKIP_S and event.onset_s >= 0:
            trials.append(Event(event.onset_s, length_s, name))
    return trials


def _trial_length_s(event: Event, name: str, room_s: float, cue_s: float | None) -> float:
    """A trial ends at the next one at the latest. Rest without a duration lasts until then."""
    stated_s = event.duration_s if event.duration_s > _TICK_S else None
    if name == IDLE:
        return min(stated_s or room_s, room_s)
    return min(cue_s or stated_s or CUE_S, room_s)


def _unmapped_stretches(recording: Recording, events: Mapping[str, str]) -> list[Event]:
    """The time under a label without a class is neither a trial nor rest."""
    return [event for event in recording.events if event.label not in events and event.duration_s > 0]


def _unmapped_cues(recording: Recording, events: Mapping[str, str], cue_s: float | None) -> list[Event]:
    """A marker without a class, about as frequent as a cue, is the cue of a class left out.

    What follows it is therefore not rest. A marker that is named like an ending starts nothing.
    """
    counts = Counter(event.label for event in recording.events)
    commonest_cue = max((counts[label] for label, name in events.items() if name != IDLE), default=0)
    cues = []
    for event in recording.events:
        if event.label in events or event.duration_s:
            continue
        if NOT_A_CLASS.match(event.label) or _ENDING.search(event.label):
            continue
        if counts[event.label] <= _CUE_FREQUENCY * commonest_cue:
            cues.append(event._replace(duration_s=cue_s or CUE_S))
    return cues


def _without_companions(ignored: Sequence[Event], trials: Sequence[Event], recording: Recording) -> list[Event]:
    """A marker that keeps to the cues, such as their end or a response, is not a cue of its own."""
    cues = [trial for trial in trials if trial.label != IDLE]
    counts = Counter(event.label for event in recording.events)
    strays = Counter(event.label for event in ignored if not _starts_during_a_cue(event, cues))
    markers = {event.label for event in recording.events if not event.duration_s}
    companions = {
        label for label in markers if not NOT_A_CLASS.match(label) and strays[label] <= _STRAY_SHARE * counts[label]
    }
    return [event for event in ignored if event.label not in companions]


def _starts_during_a_cue(event: Event, cues: Sequence[Event]) -> bool:
    return any(cue.onset_s <= event.onset_s <= _end_s(cue) + GRACE_S for cue in cues)


def _without_frames(ignored: Sequence[Event], trials: Sequence[Event]) -> list[Event]:
    """A stretch that only frames the trials, such as a session, does not hide the rest in it.

    A stretch that is marked as bad stays, however long it is.
    """
    kept = []
    for event in ignored:
        if NOT_A_CLASS.match(event.label) or sum(overlap(event, trial) for trial in trials) < _FRAMED_TRIALS:
            kept.append(event)
    return kept


def _without_rests(ignored: Sequence[Event]) -> list[Event]:
    """A stretch that is called rest stays free to be rest, even if its label was given no class."""
    return [event for event in ignored if event.label.lower() not in _IDLE_LABELS]


def _rest_is_unmarked(recording: Recording, trials: Sequence[Event]) -> bool:
    """There are cues and no idle trial. Joined epochs have no rest between them to find."""
    if not trials or recording.format == "epochs":
        return False
    return all(trial.label != IDLE for trial in trials)


def _gaps(busy: Sequence[Event], end_s: float) -> list[Event]:
    """With no rest marked, the time between the cues is rest."""
    gaps = []
    free_from_s = 0.0
    for event in [*sorted(busy), Event(end_s, 0, "")]:
        gap_s = event.onset_s - free_from_s
        if gap_s >= _SHORTEST_GAP_S:
            gaps.append(Event(free_from_s, gap_s, IDLE))
        free_from_s = max(free_from_s, _end_s(event))
    return gaps
