"""The order and timing of the cues in a calibration run."""

from __future__ import annotations

import random
from collections.abc import Sequence
from typing import NamedTuple

from mubridge_edge.control.controller import IDLE

_CUES_IN_A_ROUND = 2  # of each class


class Event(NamedTuple):
    """A labelled stretch of a recording.

    Parameters
    ----------
    onset_s : float
        From the recording's start.
    duration_s : float
        0 for a bare marker.
    label : str
        A class, ``idle`` for rest, or another note such as ``BAD_gap``.
    """

    onset_s: float
    duration_s: float
    label: str


def cue_schedule(
    classes: Sequence[str], trials: int, seed: int, cue_s: float = 4.0, rest_s: float = 4.0
) -> list[Event]:
    """Plan a calibration run: cues, with rest before, between and after them.

    Cues are shuffled in rounds of two of each class, so that a run cut short is still balanced and
    a slow drift cannot stand in for a class. Rests vary, so that a cue cannot be anticipated.

    Parameters
    ----------
    classes : sequence of str
        What the person is to imagine.
    trials : int
        The cues of each class.
    seed : int
        Fixes their order and the rests' lengths.
    cue_s : float, default 4
        The length of a cue.
    rest_s : float, default 4
        The shortest rest. Each is up to a second longer.

    Returns
    -------
    list of Event
        In order and without gaps, from 0 s. A rest is labelled ``idle``.
    """
    chance = random.Random(seed)
    order: list[str] = []
    for done in range(0, trials, _CUES_IN_A_ROUND):
        one_round = list(classes) * min(_CUES_IN_A_ROUND, trials - done)
        order += chance.sample(one_round, len(one_round))

    def rest(onset_s: float) -> Event:
        return Event(onset_s, round(rest_s + chance.random(), 1), IDLE)

    events = [rest(0.0)]
    for label in order:
        cue = Event(_end_s(events[-1]), cue_s, label)
        events += [cue, rest(_end_s(cue))]
    return events


def _end_s(event: Event) -> float:
    return round(event.onset_s + event.duration_s, 3)  # a recording stores milliseconds
