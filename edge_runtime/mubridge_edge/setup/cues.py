"""The order and timing of the cues in a calibration run."""

from __future__ import annotations

import random
from collections.abc import Sequence
from typing import NamedTuple

from mubridge_edge.control.controller import IDLE


class Event(NamedTuple):
    """A labelled stretch of a recording. A bare marker has no duration."""

    onset_s: float
    duration_s: float
    label: str


def cue_schedule(
    classes: Sequence[str], trials: int, seed: int, cue_s: float = 4.0, rest_s: float = 4.0
) -> list[Event]:
    """``trials`` cues of each class, with rest before, between and after them.

    Cues are shuffled in rounds of two of each class, so that a run cut short is still balanced and a slow drift
    cannot stand in for a class. Rests vary by up to a second, so that a cue cannot be anticipated.
    """
    chance = random.Random(seed)
    order: list[str] = []
    for done in range(0, trials, 2):
        order += chance.sample(list(classes) * min(2, trials - done), len(classes) * min(2, trials - done))
    events, now = [], 0.0
    for label in [*order, None]:
        events.append(Event(now, round(rest_s + chance.random(), 1), IDLE))
        now = round(now + events[-1].duration_s, 3)
        if label is not None:
            events.append(Event(now, cue_s, label))
            now = round(now + cue_s, 3)
    return events
