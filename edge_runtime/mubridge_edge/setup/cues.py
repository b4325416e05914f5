"""The order and timing of the cues in a calibration run."""

from __future__ import annotations

import random
from collections.abc import Sequence
from typing import NamedTuple

from mubridge_edge.control.controller import GRASP, IDLE

SHAM = "sham"  # a cue to do nothing
LOOK_AROUND = "idle: look around"
TALK = "idle: talk"
LIFE_S = 35.0  # of each of those two
USUAL_TRIALS = 10  # of each class, in a run of several
GRASP_TRIALS = 20  # in a grasp run; three runs then give the 120 trials from which the data choose the electrodes

_CUES_IN_A_ROUND = 2  # of each class
_LONG_REST_SHARE = 0.15  # of a grasp run's rests; they teach the model that no cue need be due
_LONG_REST_S = 8.0  # added to such a rest
_REST_SPREAD_S = 3.0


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
    order = _shuffled(classes, trials, chance)

    def rest(onset_s: float) -> Event:
        return Event(onset_s, round(rest_s + chance.random(), 1), IDLE)

    events = [rest(0.0)]
    for label in order:
        cue = Event(_end_s(events[-1]), cue_s, label)
        events += [cue, rest(_end_s(cue))]
    return events


def grasp_schedule(trials: int, seed: int, cue_s: float = 4.0, rest_s: float = 4.0) -> list[Event]:
    """Plan a calibration run for a switch: one imagined grasp, against everything else.

    Any cue lowers the brain's rhythms, so there are as many sham cues as grasps, in random order. A
    third of the way through the person looks around, and at two thirds talks, since a hand must stay
    still through those too.

    Parameters
    ----------
    trials : int
        The cues to grasp.
    seed : int
        Fixes the order of the cues and the rests' lengths.
    cue_s : float, default 4
        The length of a cue.
    rest_s : float, default 4
        The shortest rest. Most are up to 3 s longer, and a few up to 11 s.

    Returns
    -------
    list of Event
        In order and without gaps, from 0 s: `GRASP`, `SHAM`, ``idle``, `LOOK_AROUND` and `TALK`.
    """
    chance = random.Random(seed)
    cues = [(label, cue_s) for label in _shuffled([GRASP, SHAM], trials, chance)]
    third = len(cues) // 3
    tasks = [*cues[:third], (LOOK_AROUND, LIFE_S), *cues[third : 2 * third], (TALK, LIFE_S), *cues[2 * third :]]

    def rest(onset_s: float) -> Event:
        extra_s = _LONG_REST_S if chance.random() < _LONG_REST_SHARE else 0.0
        return Event(onset_s, round(rest_s + _REST_SPREAD_S * chance.random() + extra_s, 1), IDLE)

    events = [rest(0.0)]
    for label, length_s in tasks:
        task = Event(_end_s(events[-1]), length_s, label)
        events += [task, rest(_end_s(task))]
    return events


def _shuffled(classes: Sequence[str], trials: int, chance: random.Random) -> list[str]:
    order: list[str] = []
    for done in range(0, trials, _CUES_IN_A_ROUND):
        one_round = list(classes) * min(_CUES_IN_A_ROUND, trials - done)
        order += chance.sample(one_round, len(one_round))
    return order


def _end_s(event: Event) -> float:
    return round(event.onset_s + event.duration_s, 3)  # a recording stores milliseconds
