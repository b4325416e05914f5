"""What the timing of events shows about labels that no vocabulary knows. Events are in order of onset throughout."""

from __future__ import annotations

import bisect
import itertools
import statistics
from collections import Counter
from collections.abc import Sequence

from mubridge_train.recordings.recording import Event

CUE_S = 4.0  # the length of a trial, and of a cue whose marker has none
SKIP_S = 0.5  # the response to the cue itself, which a prosthesis never has
GRACE_S = 1.0  # a command this long after a cue still answers it
SHORTEST_TRIAL_S = 2.5  # `SKIP_S` and the usual window
TICK_S = 0.1  # an event no longer than this marks a moment, and says nothing of a trial's length

NEARLY_ALWAYS = 0.8
RECURS = 4  # times; fewer events show no pattern
_ALWAYS = 0.9  # a class twice as common as two others comes between only half of theirs


def in_every_trial(events: Sequence[Event]) -> list[str]:
    """Find the labels that come between any two events of the rarer ones, which are the real classes.

    Parameters
    ----------
    events : sequence of Event
        Those that might be cues.

    Returns
    -------
    list of str
        Two labels that only take turns are not among them, since either could be the class.
    """
    counts = Counter(event.label for event in events)
    most = max(counts.values(), default=0)
    frequent = {label for label, count in counts.items() if count >= NEARLY_ALWAYS * most}
    rarer = [event for event in events if event.label not in frequent]
    if len({event.label for event in rarer}) < 2 or len(rarer) < RECURS:
        return []
    rarer_onsets_s = [event.onset_s for event in rarer]
    between = set(range(1, len(rarer)))
    found = []
    for label in sorted(frequent):
        slots = {bisect.bisect_right(rarer_onsets_s, event.onset_s) for event in events if event.label == label}
        if len(slots & between) >= _ALWAYS * len(between):
            found.append(label)
    return found


def fixed_pairs(events: Sequence[Event]) -> list[tuple[str, str]]:
    """Find labels that only come as the two halves of one trial, such as a code for its start and one for its end.

    Parameters
    ----------
    events : sequence of Event
        Those that might be cues.

    Returns
    -------
    list of (str, str)
        The first and the second of each pair. Empty if there is only one, or all come in a fixed order.
    """
    counts = Counter(event.label for event in events)
    steps = Counter((first.label, second.label) for first, second in itertools.pairwise(events))
    pairs = [
        (first, second)
        for (first, second), count in sorted(steps.items())
        if first != second and count >= max(RECURS, _ALWAYS * counts[first], _ALWAYS * counts[second])
    ]
    paired = [label for pair in pairs for label in pair]
    is_a_chain = len(set(paired)) < len(paired)
    return pairs if len(pairs) > 1 and not is_a_chain else []


def usual_lag_s(label: str, events: Sequence[Event]) -> float:
    """Find how long a label usually comes after the event before it.

    Parameters
    ----------
    label : str
        One of the events'.
    events : sequence of Event
        All that count.

    Returns
    -------
    float
        The median; 0 if nothing comes before it.
    """
    lags_s = [later.onset_s - earlier.onset_s for earlier, later in itertools.pairwise(events) if later.label == label]
    return statistics.median(lags_s or [0.0])


def are_markers(events: Sequence[Event]) -> bool:
    """Tell whether events mark moments and not stretches.

    Parameters
    ----------
    events : sequence of Event
        Of one label.

    Returns
    -------
    bool
        True if none has a duration.
    """
    return all(event.duration_s <= TICK_S for event in events)


def could_be_a_task(own: Sequence[Event], cues: Sequence[Event]) -> bool:
    """Tell whether a label that is no cue here could be the cue of something else that the person did.

    Parameters
    ----------
    own : sequence of Event
        Its events.
    cues : sequence of Event
        The cues and sham cues.

    Returns
    -------
    bool
        False if it shares its time with the cues, as a session, a trial's frame or a response does; if
        it is a marker close to every cue; or if it repeats too fast for a trial.
    """
    onsets_s = [cue.onset_s for cue in cues]
    during = 0
    close_to: set[int] = set()
    for event in own:
        following = bisect.bisect_right(onsets_s, event.onset_s)
        near = range(max(following - 1, 0), min(following + 1, len(cues)))
        during += any(_shares_time(event, cues[number]) for number in near)
        close_to.update(number for number in near if _is_close(event, cues[number]))
    if during >= NEARLY_ALWAYS * len(own):
        return False
    if not are_markers(own):
        return True
    comes_with_every_cue = len(cues) >= RECURS and len(close_to) >= NEARLY_ALWAYS * len(cues)
    is_a_tick = len(own) >= RECURS and usual_lag_s(own[0].label, own) < SHORTEST_TRIAL_S
    return not (comes_with_every_cue or is_a_tick)


def is_drawn_like_a_cue(rests: Sequence[Event], cues: Sequence[Event]) -> bool:
    """Tell a sham cue, which takes a cue's turn, from the rest that follows nearly every cue.

    Parameters
    ----------
    rests : sequence of Event
        Of one label that means rest.
    cues : sequence of Event
        The cues.

    Returns
    -------
    bool
        True if they last as long as the cues, and the cues often follow each other without one.
    """
    if min(len(rests), len(cues)) < RECURS:
        return False
    rest_s = statistics.median(event.duration_s for event in rests)
    cue_s = statistics.median(event.duration_s for event in cues)
    if abs(rest_s - cue_s) > max(0.25 * cue_s, TICK_S):
        return False
    label = rests[0].label
    turns = sorted([*rests, *cues])
    after_cues = [later.label for earlier, later in itertools.pairwise(turns) if earlier.label != label]
    return after_cues.count(label) < NEARLY_ALWAYS * len(after_cues)


def _cue_end_s(cue: Event) -> float:
    return cue.onset_s + (cue.duration_s if cue.duration_s > TICK_S else CUE_S)


def _shares_time(event: Event, cue: Event) -> bool:
    if event.duration_s <= TICK_S:
        return cue.onset_s <= event.onset_s < _cue_end_s(cue) - SKIP_S
    return min(_cue_end_s(cue), event.onset_s + event.duration_s) - max(cue.onset_s, event.onset_s) > TICK_S


def _is_close(marker: Event, cue: Event) -> bool:
    """Too near for a trial of its own before the cue, or for a pause after it."""
    return cue.onset_s - CUE_S + SKIP_S < marker.onset_s <= _cue_end_s(cue) + SKIP_S
