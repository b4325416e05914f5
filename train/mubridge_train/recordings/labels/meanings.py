"""Deciding what each label of a recording means.

A *label* is an event's text in the file, and a *class* is what a decoder is taught. A *marker* is an
event without a duration. The user's ``--events`` comes first, then the vocabularies. A label that
neither names is judged by where it stands among the cues, and where that leaves a doubt that would
change the model, the user is asked.
"""

from __future__ import annotations

import re
import shlex
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from mubridge_edge.control.controller import IDLE
from mubridge_train.recordings.labels import patterns
from mubridge_train.recordings.labels.patterns import RECURS, SHORTEST_TRIAL_S
from mubridge_train.recordings.labels.vocabulary import STOP_WORD, Meaning, Role, has_all_its_cues, known_meanings
from mubridge_train.recordings.recording import Event, Recording

RESERVED = {IDLE: Role.REST, "sham": Role.SHAM, "end": Role.END, "ignore": Role.IGNORED, "note": Role.NOTE}
"""The words in ``--events`` that are not the class of a command."""

_MOST_CLASSES = 16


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
        A class or a word of `RESERVED` for some labels. If it names a class or rest, no other label
        is a cue.
    classes : collection of str
        A model's classes. A word of `RESERVED` among them is that class.

    Returns
    -------
    Reading
        If ``events`` names the cues there is never a doubt.
    """
    events = events or {}
    timeline = sorted(recording.events)
    known = known_meanings(recording)
    labels = sorted({event.label for event in timeline})
    given = {label: _as_given(events[label], known.get(label), classes) for label in labels if label in events}
    names_the_cues = bool(classes and events) or any(word == IDLE or word not in RESERVED for word in events.values())

    meanings, doubt = dict(known), None
    if not has_all_its_cues(recording):
        meanings, doubt = _with_unknown_cues(known if names_the_cues else known | given, timeline)
    if names_the_cues:
        doubt = None
        meanings = _without_cues(meanings, known)
    meanings |= given

    by_label: dict[str, list[Event]] = {label: [] for label in labels}
    for event in timeline:
        by_label[event.label].append(event)
    cues = _with_roles(timeline, meanings, Role.CUE)
    cued = _with_roles(timeline, meanings, Role.CUE, Role.SHAM)
    for label, own in by_label.items():
        meaning = meanings.get(label)
        if meaning is None:
            meanings[label] = Meaning(_bystander_role(own, cued))
        elif meaning.role is Role.REST and patterns.is_drawn_like_a_cue(own, cues):
            meanings[label] = Meaning(Role.SHAM)
        elif meaning.role is Role.CUE:
            meanings[label] = meaning._replace(name=meaning.name or label)
    return Reading({label: meanings[label] for label in labels}, doubt)


def read_together(recordings: Sequence[Recording]) -> list[Reading]:
    """Read the labels of one person's recordings, with the doubts that show only across them.

    With one class in each file, a label that comes before every cue looks like a second class.

    Parameters
    ----------
    recordings : sequence of Recording
        For which the user named no labels.

    Returns
    -------
    list of Reading
        One for each.
    """
    readings = [read_labels(recording) for recording in recordings]
    joined = []
    start_s = 0.0
    for recording, reading in zip(recordings, readings, strict=True):
        cues = _with_roles(sorted(recording.events), reading.meanings, Role.CUE)
        joined += [cue._replace(onset_s=start_s + cue.onset_s) for cue in cues]
        start_s += recording.duration_s
    known = {label for recording in recordings for label in known_meanings(recording)}
    doubtful = [label for label in patterns.in_every_trial(joined) if label not in known]
    if not doubtful:
        return readings
    guesses = {label: _guess_for_every_trial(label, joined) for label in doubtful}
    return [Reading(reading.meanings | guesses, _every_trial_doubt(doubtful)) for reading in readings]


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
            escaped = label.replace(",", "\\,")
            pairs.append(f"{escaped}={re.sub('[,=]', '_', word)}")
    line = ",".join(pairs)
    separator = "=" if line.startswith("-") else " "  # or it would be taken for another flag
    return f"--events{separator}{shlex.quote(line)}"


def _with_roles(timeline: Sequence[Event], meanings: Mapping[str, Meaning], *roles: Role) -> list[Event]:
    return [event for event in timeline if event.label in meanings and meanings[event.label].role in roles]


def _as_given(word: str, usual: Meaning | None, classes: Collection[str]) -> Meaning:
    role = Role.CUE if word in classes and word != IDLE else RESERVED.get(word, Role.CUE)
    if usual is None:
        return Meaning(role, word if role is Role.CUE else None)
    if role is Role.REST and usual.role in (Role.CUE, Role.SHAM):  # a cue that asks for rest
        role = Role.SHAM
    return usual._replace(role=role, name=word if role is Role.CUE else None)


def _without_cues(meanings: Mapping[str, Meaning], known: Mapping[str, Meaning]) -> dict[str, Meaning]:
    """A vocabulary's cue is ignored. Any other is left to be judged beside the cues that the user names."""
    kept = {}
    for label, meaning in meanings.items():
        if meaning.role is not Role.CUE:
            kept[label] = meaning
        elif label in known:
            kept[label] = meaning._replace(role=Role.IGNORED, name=None)
    return kept


def _with_unknown_cues(known: Mapping[str, Meaning], timeline: Sequence[Event]) -> Reading:
    """A label that no vocabulary has is a class of its own name, unless its timing speaks against that."""
    candidates = [event for event in timeline if event.label not in known or known[event.label].role is Role.CUE]
    counts = Counter(event.label for event in candidates)
    if max(counts.values(), default=0) >= RECURS:  # then what comes only once is a remark
        candidates = [event for event in candidates if counts[event.label] > 1 or event.label in known]
    unknown = [label for label in dict.fromkeys(event.label for event in candidates) if label not in known]
    meanings = dict(known) | dict.fromkeys(unknown, Meaning(Role.CUE))

    in_every_trial = [label for label in patterns.in_every_trial(candidates) if label not in known]
    cues_are_ended = len(_with_roles(timeline, known, Role.END, Role.REST)) >= RECURS
    doubtful = []
    for label in in_every_trial:
        if STOP_WORD.search(label) and patterns.are_markers([event for event in candidates if event.label == label]):
            meanings[label] = Meaning(Role.END)
        else:
            meanings[label] = Meaning(Role.NOTE) if cues_are_ended else _guess_for_every_trial(label, candidates)
            doubtful.append(label)

    cues = _with_roles(timeline, meanings, Role.CUE)
    pairs = [pair for pair in patterns.fixed_pairs(cues) if not set(pair) <= set(known)]
    for first, second in pairs:
        ends_the_first = second not in known and patterns.usual_lag_s(second, cues) >= SHORTEST_TRIAL_S
        meanings |= {second: Meaning(Role.END)} if ends_the_first else {first: Meaning(Role.NOTE)}
    if doubtful:
        return Reading(meanings, _every_trial_doubt(doubtful))
    if pairs:
        return Reading(meanings, f"{pairs[0][0]!r} is always followed by {pairs[0][1]!r}, so the two may be one trial")
    if len(unknown) > _MOST_CLASSES:
        for label in sorted(unknown, key=counts.__getitem__, reverse=True)[2:]:
            del meanings[label]
        return Reading(meanings, f"its {len(unknown)} labels are too many to be classes")
    return Reading(meanings)


def _guess_for_every_trial(label: str, candidates: Sequence[Event]) -> Meaning:
    """It is rest if it follows the last cue, and leaves the cues time for a trial. Otherwise it leads up to them."""
    counts = Counter(event.label for event in candidates)
    cues = [event for event in candidates if counts[event.label] < patterns.NEARLY_ALWAYS * counts[label]]
    own = [event for event in candidates if event.label == label]
    follows_the_last = own[-1].onset_s > cues[-1].onset_s
    leaves_time = patterns.usual_lag_s(label, sorted(own + cues)) >= SHORTEST_TRIAL_S
    return Meaning(Role.REST if follows_the_last and leaves_time else Role.NOTE)


def _every_trial_doubt(labels: Sequence[str]) -> str:
    return f"every trial has {', '.join(map(repr, labels))}, which may mark rest or timing and not a movement"


def _bystander_role(own: Sequence[Event], cues: Sequence[Event]) -> Role:
    """What a label is that is no cue here."""
    if patterns.are_markers(own) and STOP_WORD.search(own[0].label):
        return Role.NOTE
    return Role.IGNORED if patterns.could_be_a_task(own, cues) else Role.NOTE
