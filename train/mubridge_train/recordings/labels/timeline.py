"""Laying the events of a recording out in time, once their meanings are known.

A *trial* is a stretch of one class. Cues and sham cues get their lengths, ignored stretches theirs,
and all the time that is left is rest.
"""

from __future__ import annotations

import bisect
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from mubridge_edge.control.controller import IDLE
from mubridge_train.recordings.labels.meanings import CUE_S, SHORTEST_TRIAL_S, SKIP_S, TICK_S
from mubridge_train.recordings.labels.vocabulary import Meaning, Role
from mubridge_train.recordings.recording import Event, Recording

BAD_TRIAL = "BAD_rejected trial"
_LONGEST_CUE_S = 15.0  # an end marker later than this belongs to something else
_SHORTEST_REST_S = 1.0
_REJECTION_REACH_S = 8.0  # a marker at the start of a trial rejects the first cue within this time
_TAKE_TURNS = (Role.CUE, Role.SHAM, Role.REST)


class LabelUse(NamedTuple):
    """What became of one label.

    Attributes
    ----------
    label : str
        As in the file. It is empty for the rest that no event marks.
    role : Role
        What it was taken for.
    name : str or None
        The class, if it is a cue.
    n_events : int
        How many of its events were used.
    seconds : float
        The time that they cover.
    """

    label: str
    role: Role
    name: str | None
    n_events: int
    seconds: float


class Labelling(NamedTuple):
    """The time of one recording, sorted out.

    Attributes
    ----------
    trials : tuple of Event
        In order of onset, each labelled with its class. Rest and sham cues are idle.
    ignored : tuple of Event
        Stretches that are neither a trial nor rest, under their labels in the file.
    shams : tuple of Event
        The idle trials that are sham cues.
    uses : tuple of LabelUse
        One for each label.
    notes : tuple of str
        About cues that were left out.
    """

    trials: tuple[Event, ...]
    ignored: tuple[Event, ...]
    shams: tuple[Event, ...]
    uses: tuple[LabelUse, ...]
    notes: tuple[str, ...]


def lay_out(recording: Recording, meanings: Mapping[str, Meaning], cue_s: float | None = None) -> Labelling:
    """Sort the time of a recording into cues, sham cues, rest and stretches to ignore.

    Parameters
    ----------
    recording : Recording
        With its events as the file gives them.
    meanings : mapping of str to Meaning
        Of each of its labels.
    cue_s : float, optional
        The length of every cue. By default its own duration, else up to its end marker, else `CUE_S`.

    Returns
    -------
    Labelling
        It has rest only if some event is a trial, since a recording without labels may hold anything.
    """
    timed = _with_lengths(recording, meanings, cue_s)
    rejections = [event for event in timed if meanings[event.label].role is Role.REJECTED]
    ignored = [event for event in timed if meanings[event.label].role in (Role.IGNORED, Role.BAD)]
    ignored += [event._replace(label=BAD_TRIAL) for event in rejections]
    kept = []
    n_rejected = 0
    for event in timed:
        role = meanings[event.label].role
        if role not in _TAKE_TURNS or event.duration_s <= SKIP_S or event.onset_s < 0:
            continue
        if role is not Role.REST and any(_holds(rejection, event.onset_s) for rejection in rejections):
            ignored.append(event._replace(label=BAD_TRIAL))
            n_rejected += 1
        else:
            kept.append(event)

    gaps = []
    if kept and recording.format != "epochs":  # joined epochs have nothing between them
        gaps = _gaps([*kept, *ignored], recording.duration_s)
    trials = [event._replace(label=meanings[event.label].name or IDLE) for event in kept]
    shams = [event._replace(label=IDLE) for event in kept if meanings[event.label].role is Role.SHAM]
    notes = []
    if n_rejected:
        marks = ", ".join(sorted({event.label for event in rejections}))
        counted = "1 trial is" if n_rejected == 1 else f"{n_rejected} trials are"
        notes.append(f"{counted} marked as rejected ({marks}), and left out.")
    used = kept + [event for event in timed if meanings[event.label].role not in _TAKE_TURNS]
    return Labelling(
        trials=tuple(sorted(trials + gaps)),
        ignored=tuple(sorted(ignored)),
        shams=tuple(shams),
        uses=_uses(meanings, used, gaps),
        notes=tuple(notes),
    )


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


def _holds(stretch: Event, time_s: float) -> bool:
    return stretch.onset_s <= time_s < _end_s(stretch)


def _with_lengths(recording: Recording, meanings: Mapping[str, Meaning], cue_s: float | None) -> list[Event]:
    """Every event in order, with the time that it covers as its duration."""
    events = sorted(recording.events)

    def onsets_s(*roles: Role) -> list[float]:
        return [event.onset_s for event in events if meanings[event.label].role in roles]

    turns_s = onsets_s(*_TAKE_TURNS)
    tasks_s = onsets_s(*_TAKE_TURNS, Role.IGNORED)
    cues_s = onsets_s(Role.CUE, Role.SHAM)
    ends_s = onsets_s(Role.END)
    timed = []
    for event in dict.fromkeys(events):  # a marker that was written twice is one
        meaning = meanings[event.label]
        room_s = _until_next(event, turns_s, recording.duration_s)
        if meaning.role in (Role.CUE, Role.SHAM):
            length_s = min(_cue_length_s(event, meaning, ends_s, room_s, cue_s), room_s)
        elif meaning.role is Role.REST:
            length_s = min(_stated_s(event) or room_s, _until_next(event, tasks_s, recording.duration_s))
        elif meaning.role is Role.IGNORED and (meaning.shown_briefly or not _stated_s(event)):
            length_s = min(_cue_length_s(event, meaning, ends_s, room_s, cue_s), room_s)
        elif meaning.role is Role.REJECTED and not _stated_s(event):
            length_s = _through_next_cue_s(event, cues_s)
        elif meaning.role in (Role.NOTE, Role.END):
            length_s = 0.0
        else:
            length_s = event.duration_s
        timed.append(event._replace(duration_s=max(length_s, 0.0)))
    return timed


def _stated_s(event: Event) -> float | None:
    return event.duration_s if event.duration_s > TICK_S else None


def _until_next(event: Event, onsets_s: Sequence[float], end_s: float) -> float:
    following = bisect.bisect_right(onsets_s, event.onset_s)
    next_s = onsets_s[following] if following < len(onsets_s) else end_s
    return min(next_s, end_s) - event.onset_s


def _cue_length_s(event: Event, meaning: Meaning, ends_s: Sequence[float], room_s: float, cue_s: float | None) -> float:
    """An end or a duration too short for a trial is that of the picture on the screen."""
    if cue_s:
        return cue_s
    stated_s = _stated_s(event)
    if stated_s and not (meaning.shown_briefly and stated_s < SHORTEST_TRIAL_S):
        return stated_s
    first = bisect.bisect_left(ends_s, event.onset_s + SHORTEST_TRIAL_S)
    if first < len(ends_s) and ends_s[first] - event.onset_s <= min(room_s, _LONGEST_CUE_S):
        return ends_s[first] - event.onset_s
    return CUE_S


def _through_next_cue_s(event: Event, cues_s: Sequence[float]) -> float:
    following = bisect.bisect_left(cues_s, event.onset_s)
    if following < len(cues_s) and cues_s[following] - event.onset_s <= _REJECTION_REACH_S:
        return cues_s[following] - event.onset_s + TICK_S
    return 0.0


def _gaps(busy: Sequence[Event], end_s: float) -> list[Event]:
    """The stretches that no event covers."""
    gaps = []
    free_from_s = 0.0
    for event in [*sorted(busy), Event(end_s, 0, "")]:
        gap_s = min(event.onset_s, end_s) - free_from_s
        if gap_s > _SHORTEST_REST_S:
            gaps.append(Event(free_from_s, gap_s, IDLE))
        free_from_s = max(free_from_s, _end_s(event))
    return gaps


def _uses(meanings: Mapping[str, Meaning], used: Sequence[Event], gaps: Sequence[Event]) -> tuple[LabelUse, ...]:
    counts = Counter(event.label for event in used)
    seconds = dict.fromkeys(meanings, 0.0)
    for event in used:
        seconds[event.label] += event.duration_s
    uses = [
        LabelUse(label, meaning.role, meaning.name, counts[label], seconds[label])
        for label, meaning in meanings.items()
    ]
    if gaps:
        uses.append(LabelUse("", Role.REST, None, len(gaps), sum(gap.duration_s for gap in gaps)))
    return tuple(uses)
