"""Deciding what each label of a recording means.

A *label* is an event's text in the file, and a *class* is what a decoder is taught. A *marker* is an
event without a duration. The user's ``--events`` comes first, then the vocabularies. A label that
neither names is judged by where it stands among the cues, and where that leaves a doubt that would
change the model, the user is asked.
"""

from __future__ import annotations

import bisect
import itertools
import shlex
import statistics
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from mubridge_edge.control.controller import IDLE
from mubridge_train.recordings.labels.vocabulary import (
    START_WORD,
    STOP_WORD,
    Meaning,
    Role,
    look_up,
    spelling,
    vocabularies_of,
)
from mubridge_train.recordings.recording import Event, Recording

CUE_S = 4.0  # the length of a trial, and of a cue whose marker has none
SKIP_S = 0.5  # the response to the cue itself, which a prosthesis never has
GRACE_S = 1.0  # a command this long after a cue still answers it
SHORTEST_TRIAL_S = 2.5  # `SKIP_S` and the usual window
TICK_S = 0.1  # an event no longer than this marks a moment, and says nothing of a trial's length

RESERVED = {IDLE: Role.REST, "sham": Role.SHAM, "ignore": Role.IGNORED, "note": Role.NOTE}
"""The words in ``--events`` that are not the class of a command."""

_MOST_CLASSES = 16
_NEARLY_ALWAYS = 0.8
_RECURS = 4  # times in one recording; fewer events show no pattern
_TOO_FREQUENT = 1.5  # times the count of the commonest cue


class Reading(NamedTuple):
    """What the labels of one recording were taken for.

    Attributes
    ----------
    meanings : dict of str to Meaning
        For every label in it. A cue's meaning has its class.
    doubt : str or None
        Why this is only the likeliest reading, if it is.
    """

    meanings: dict[str, Meaning]
    doubt: str | None = None


def read_labels(
    recording: Recording, events: Mapping[str, str] | None = None, classes: Collection[str] = ()
) -> Reading:
    """Give every label of a recording its meaning.

    Parameters
    ----------
    recording : Recording
        Its events, format and name are looked at.
    events : mapping of str to str, optional
        A class or a word of `RESERVED` for some labels. No other label is then a cue.
    classes : collection of str
        A model's classes. A word of `RESERVED` among them is that class.

    Returns
    -------
    Reading
        With ``events`` there is never a doubt.
    """
    vocabularies = vocabularies_of(recording)
    labels = sorted({event.label for event in recording.events})
    known = {label: look_up(label, vocabularies) or _as_end_of_another(label, labels) for label in labels}
    timeline = sorted(recording.events)
    doubt = None
    if events:
        meanings = _as_given(known, events, classes)
    else:
        meanings = {label: meaning for label, meaning in known.items() if meaning}
        if not any(vocabulary.complete for vocabulary in vocabularies):
            meanings, doubt = _with_unknown_cues(meanings, timeline)

    cues = [event for event in timeline if _role(meanings, event) in (Role.CUE, Role.SHAM)]
    for label in labels:
        if label not in meanings:
            meanings[label] = Meaning(_bystander_role(label, timeline, cues))
        elif meanings[label].role is Role.REST and _is_drawn_like_a_cue(label, timeline, meanings):
            meanings[label] = Meaning(Role.SHAM)
        elif meanings[label].role is Role.CUE:
            meanings[label] = meanings[label]._replace(name=meanings[label].name or label)
    return Reading({label: meanings[label] for label in labels}, doubt)


def default_events(recording: Recording) -> dict[str, str]:
    """Give each label of a recording a class, for when the user names none.

    Parameters
    ----------
    recording : Recording
        Its events, format and name are looked at.

    Returns
    -------
    dict of str to str
        The class of each cue's label, and ``idle`` for rest and sham cues. Other labels are left out.
    """
    classes = {}
    for label, meaning in read_labels(recording).meanings.items():
        if meaning.role in (Role.CUE, Role.SHAM, Role.REST):
            classes[label] = meaning.name or IDLE
    return classes


def events_flag(meanings: Mapping[str, Meaning]) -> str:
    """Write meanings as a flag to paste.

    Parameters
    ----------
    meanings : mapping of str to Meaning
        As in a `Reading`.

    Returns
    -------
    str
        Such as ``--events 1=left,2=right,3=idle``, quoted for a shell if it must be.
    """
    words = {role: word for word, role in RESERVED.items()}
    pairs = []
    for label, meaning in meanings.items():
        word = meaning.name if meaning.role is Role.CUE else words.get(meaning.role)
        if word:
            pairs.append(f"{label}={word}")
    return f"--events {shlex.quote(','.join(pairs))}".replace("--events -", "--events=-")


def _role(meanings: Mapping[str, Meaning], event: Event) -> Role | None:
    return meanings[event.label].role if event.label in meanings else None


def _as_end_of_another(label: str, labels: Sequence[str]) -> Meaning | None:
    """``pinch_end`` ends ``pinch`` or ``pinch_start``."""
    stem, n_stop_words = STOP_WORD.subn("", label)
    if not n_stop_words or not spelling(stem):
        return None
    others = {spelling(other) for other in labels if other != label}
    others |= {START_WORD.sub("", other) for other in others}
    return Meaning(Role.END) if spelling(stem) in others else None


def _as_given(
    known: Mapping[str, Meaning | None], events: Mapping[str, str], classes: Collection[str]
) -> dict[str, Meaning]:
    """The labels that the user names, and those that a vocabulary knows. A cue that is not named is ignored."""
    meanings = {}
    for label, usual in known.items():
        is_usually_cued = usual is not None and usual.role in (Role.CUE, Role.SHAM)
        shown_briefly = usual is not None and usual.shown_briefly
        if label in events:
            word = events[label]
            role = Role.CUE if word in classes and word != IDLE else RESERVED.get(word, Role.CUE)
            if role is Role.REST and is_usually_cued:
                role = Role.SHAM
            meanings[label] = Meaning(role, word if role is Role.CUE else None, shown_briefly)
        elif usual is not None and usual.role is Role.CUE:
            meanings[label] = Meaning(Role.IGNORED, None, shown_briefly)
        elif usual is not None:
            meanings[label] = usual
    return meanings


def _with_unknown_cues(known: Mapping[str, Meaning], timeline: Sequence[Event]) -> Reading:
    """A label that no vocabulary has is a class of its own name, unless its timing speaks against that."""
    candidates = [event for event in timeline if _role(known, event) in (Role.CUE, None)]
    counts = Counter(event.label for event in candidates)
    if max(counts.values(), default=0) >= _RECURS:  # then what comes only once is a remark
        candidates = [event for event in candidates if counts[event.label] > 1 or event.label in known]
    unknown = sorted({event.label for event in candidates} - set(known))
    meanings = dict(known) | {label: Meaning(Role.CUE) for label in unknown}

    doubtful = []
    for label in _in_every_trial(candidates):
        if label in known:
            continue
        is_marker = all(event.duration_s <= TICK_S for event in candidates if event.label == label)
        if is_marker and STOP_WORD.search(label):
            meanings[label] = Meaning(Role.END)
        else:
            leaves_room = _usual_lag_s(label, candidates) >= SHORTEST_TRIAL_S
            meanings[label] = Meaning(Role.REST if leaves_room else Role.NOTE)
            doubtful.append(label)
    if doubtful:
        listed = ", ".join(map(repr, doubtful))
        return Reading(meanings, f"every trial has {listed}, which may mark rest or timing and not a movement")
    if len(unknown) > _MOST_CLASSES:
        return Reading(meanings, f"its {len(unknown)} labels are too many to be classes")
    return Reading(meanings)


def _in_every_trial(candidates: Sequence[Event]) -> list[str]:
    """The labels that come once between any two events of the rarer ones, which are the real classes.

    Two labels that take turns are not found, since either could be the class.
    """
    counts = Counter(event.label for event in candidates)
    most = max(counts.values(), default=0)
    frequent = {label for label, count in counts.items() if count >= _NEARLY_ALWAYS * most}
    rarer = [event for event in candidates if event.label not in frequent]
    if len({event.label for event in rarer}) < 2 or len(rarer) < _RECURS:
        return []
    rarer_onsets_s = [event.onset_s for event in rarer]
    found = []
    for label in sorted(frequent):
        onsets_s = [event.onset_s for event in candidates if event.label == label]
        slots = Counter(bisect.bisect_right(rarer_onsets_s, onset_s) for onset_s in onsets_s)
        filled = sum(slots[slot] > 0 for slot in range(1, len(rarer)))
        if filled >= 0.9 * (len(rarer) - 1):  # a class twice as common as two others fills half
            found.append(label)
    return found


def _usual_lag_s(label: str, events: Sequence[Event]) -> float:
    """How long a label usually comes after the event before it, or before the next if that is at once."""
    lags_s = [later.onset_s - earlier.onset_s for earlier, later in itertools.pairwise(events) if later.label == label]
    leads_s = [later.onset_s - first.onset_s for first, later in itertools.pairwise(events) if first.label == label]
    if statistics.median(leads_s or [0.0]) <= TICK_S:
        return 0.0
    return statistics.median(lags_s or [0.0])


def _bystander_role(label: str, timeline: Sequence[Event], cues: Sequence[Event]) -> Role:
    """A label that is no cue here is ignored if it could be another task's, and is a note if it cannot.

    It cannot if it shares its time with the cues, as a session, a trial's frame or a response does,
    or if it is a marker that comes more often than any cue.
    """
    own = [event for event in timeline if event.label == label]
    is_marker = all(event.duration_s <= TICK_S for event in own)
    if is_marker:
        commonest = max(Counter(cue.label for cue in cues).values(), default=0)
        if len(own) > _TOO_FREQUENT * commonest or STOP_WORD.search(label):
            return Role.NOTE
    shared = sum(any(_share_time(event, cue) for cue in cues) for event in own)
    return Role.NOTE if shared >= _NEARLY_ALWAYS * len(own) else Role.IGNORED


def _share_time(event: Event, cue: Event) -> bool:
    cue_end_s = cue.onset_s + (cue.duration_s if cue.duration_s > TICK_S else CUE_S)
    if event.duration_s > TICK_S:
        overlap_s = min(cue_end_s, event.onset_s + event.duration_s) - max(cue.onset_s, event.onset_s)
        return overlap_s > TICK_S
    return cue.onset_s - CUE_S + TICK_S < event.onset_s <= cue_end_s + GRACE_S


def _is_drawn_like_a_cue(label: str, timeline: Sequence[Event], meanings: Mapping[str, Meaning]) -> bool:
    """Rest that follows nearly every cue is the time between cues. Rest that takes a cue's turn is a sham cue."""
    own = [event for event in timeline if event.label == label]
    cues = [event for event in timeline if _role(meanings, event) is Role.CUE]
    if min(len(own), len(cues)) < _RECURS:
        return False
    own_s = statistics.median(event.duration_s for event in own)
    cue_s = statistics.median(event.duration_s for event in cues)
    if abs(own_s - cue_s) > max(0.25 * cue_s, TICK_S):
        return False
    turns = sorted(own + cues)
    after_cues = [later.label for earlier, later in itertools.pairwise(turns) if earlier.label != label]
    return after_cues.count(label) < _NEARLY_ALWAYS * len(after_cues)
