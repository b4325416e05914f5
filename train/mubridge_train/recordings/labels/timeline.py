"""Laying the events of a recording out in time, once their meanings are known.

A *trial* is a stretch of one class. Cues and sham cues get their lengths, ignored stretches theirs,
and all the time that is left is rest.
"""

from __future__ import annotations

import bisect
import math
import statistics
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from mubridge_edge.control.controller import IDLE
from mubridge_train.recordings.labels.patterns import CUE_S, GRACE_S, NEARLY_ALWAYS, SHORTEST_TRIAL_S, SKIP_S, TICK_S
from mubridge_train.recordings.labels.vocabulary import Meaning, Role
from mubridge_train.recordings.recording import Event, Recording

BAD_TRIAL = "BAD_rejected trial"
_LONGEST_CUE_S = 15.0  # where cues seldom have an end, a later one belongs to something else
_LONGEST_OVER_USUAL = 3.0  # the same where they have, in times their usual length
_SHORTEST_REST_S = 1.0
_REJECTION_REACH_S = 8.0  # a marker at the start of a trial rejects the first cue within this time
_TAKE_TURNS = (Role.CUE, Role.SHAM, Role.REST)


class LabelUse(NamedTuple):
    """What became of one label.

    Attributes
    ----------
    label : str
        As in the file. It is empty for the time that no event marks.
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
        The length of every cue. By default its own duration, else up to its end or rest marker, else `CUE_S`.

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
    waits = _waits_for_rest(gaps, kept, meanings)
    gaps = sorted(set(gaps) - set(waits))
    ignored += [wait._replace(label="unmarked") for wait in waits]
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
        uses=_uses(meanings, used, {Role.REST: gaps, Role.IGNORED: waits}),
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
    events = sorted(set(recording.events))  # a marker that was written twice is one

    def onsets_s(*roles: Role) -> list[float]:
        """With infinity as the last."""
        return [*(event.onset_s for event in events if meanings[event.label].role in roles), math.inf]

    cues_s = onsets_s(Role.CUE, Role.SHAM)
    rests_s = onsets_s(Role.REST)
    turns_s = onsets_s(*_TAKE_TURNS)
    tasks_s = onsets_s(*_TAKE_TURNS, Role.IGNORED)
    endings = _Endings(cues_s, onsets_s(Role.END, Role.REST), tasks_s)
    # A column may hold a cue's code only briefly and then return to rest, which is not the cue's end.
    soonest_rest_s = SHORTEST_TRIAL_S if cue_s else SKIP_S
    timed = []
    cue_end_s = -math.inf
    for event in events:
        meaning = meanings[event.label]
        start_s = event.onset_s
        stated_s = event.duration_s if event.duration_s > TICK_S else None
        if meaning.role is Role.REST:
            end_s = min(start_s + (stated_s or math.inf), _after(tasks_s, start_s))
            start_s = max(start_s, cue_end_s)
        elif meaning.role is Role.IGNORED and meaning.is_a_state and not stated_s:
            end_s = _after(tasks_s, start_s)
        elif meaning.role is Role.IGNORED and (meaning.shown_briefly or not stated_s):
            end_s = min(start_s + (cue_s or endings.length_s(event, meaning)), _after(turns_s, start_s))
        elif meaning.role in (Role.CUE, Role.SHAM):
            limit_s = min(_after(cues_s, start_s), _after(rests_s, start_s + soonest_rest_s))
            end_s = cue_end_s = min(start_s + (cue_s or endings.length_s(event, meaning)), limit_s)
        elif meaning.role is Role.REJECTED and not stated_s:
            end_s = _through_next_cue_s(start_s, cues_s)
        elif meaning.role in (Role.NOTE, Role.END):
            end_s = start_s
        else:
            end_s = start_s + event.duration_s
        timed.append(_between(event, start_s, min(end_s, recording.duration_s)))
    return timed


class _Endings:
    """Finds the length of a cue: its own duration, else up to the end or rest marker that follows it."""

    def __init__(self, cues_s: Sequence[float], ends_s: Sequence[float], tasks_s: Sequence[float]) -> None:
        self._ends_s = ends_s
        self._tasks_s = tasks_s
        onsets_s = cues_s[:-1]
        lags_s = [lag_s for lag_s in map(self._lag_s, onsets_s) if lag_s < math.inf]
        self._usual_s = CUE_S
        self._longest_s = _LONGEST_CUE_S
        if lags_s and len(lags_s) >= NEARLY_ALWAYS * len(onsets_s):
            self._usual_s = statistics.median(lags_s)
            self._longest_s = _LONGEST_OVER_USUAL * self._usual_s

    def length_s(self, cue: Event, meaning: Meaning) -> float:
        """A duration too short for a trial is that of a picture or a pulse."""
        shortest_s = SHORTEST_TRIAL_S if meaning.shown_briefly else SKIP_S
        if cue.duration_s > shortest_s:
            return cue.duration_s
        lag_s = self._lag_s(cue.onset_s)
        return lag_s if lag_s <= self._longest_s else self._usual_s

    def _lag_s(self, onset_s: float) -> float:
        """Infinite if another task comes first."""
        end_s = self._ends_s[bisect.bisect_left(self._ends_s, onset_s + SHORTEST_TRIAL_S)]
        next_s = _after(self._tasks_s, onset_s + SKIP_S)
        return end_s - onset_s if end_s <= next_s else math.inf


def _after(onsets_s: Sequence[float], time_s: float) -> float:
    return onsets_s[bisect.bisect_right(onsets_s, time_s)]


def _between(event: Event, start_s: float, end_s: float) -> Event:
    """An event that is unchanged but for rounding keeps its own numbers."""
    if math.isclose(start_s, event.onset_s, abs_tol=1e-9) and math.isclose(end_s, _end_s(event), abs_tol=1e-9):
        return event
    return Event(start_s, max(round(end_s - start_s, 9), 0.0), event.label)


def _through_next_cue_s(start_s: float, cues_s: Sequence[float]) -> float:
    cue_s = cues_s[bisect.bisect_left(cues_s, start_s)]
    return cue_s + TICK_S if cue_s - start_s <= _REJECTION_REACH_S else start_s


def _waits_for_rest(gaps: Sequence[Event], kept: Sequence[Event], meanings: Mapping[str, Meaning]) -> list[Event]:
    """Where nearly every cue has its rest marked, a gap between the two is not rest: the imagery may go on."""
    roles = [meanings[event.label].role for event in kept]
    steps = [
        (_end_s(kept[number]), kept[number + 1].onset_s)
        for number in range(len(kept) - 1)
        if roles[number] is Role.CUE and roles[number + 1] is Role.REST
    ]
    if len(steps) < NEARLY_ALWAYS * roles.count(Role.CUE):
        return []
    wide = [(start_s, stop_s) for start_s, stop_s in steps if stop_s - start_s > GRACE_S]
    return [gap for gap in gaps if any(start_s <= gap.onset_s < stop_s for start_s, stop_s in wide)]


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


def _uses(
    meanings: Mapping[str, Meaning], used: Sequence[Event], unmarked: Mapping[Role, Sequence[Event]]
) -> tuple[LabelUse, ...]:
    counts = Counter(event.label for event in used)
    seconds = dict.fromkeys(meanings, 0.0)
    for event in used:
        seconds[event.label] += event.duration_s
    uses = [
        LabelUse(label, meaning.role, meaning.name, counts[label], seconds[label])
        for label, meaning in meanings.items()
    ]
    for role, stretches in unmarked.items():
        if stretches:
            uses.append(LabelUse("", role, None, len(stretches), sum(event.duration_s for event in stretches)))
    return tuple(uses)
