"""What is known about motor imagery before any recording: where it lowers the rhythms, and that it is symmetric."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from mubridge_edge.control.controller import IDLE
from mubridge_train.recordings.places import distance_m, positions

REACH_M = 0.035  # the standard deviation of a patch on the scalp: one step of the 10-10 grid
TIE_M = 0.005  # the template head is not quite symmetric


def motor_areas(name: str) -> tuple[str, ...]:
    """The electrodes over the body part that a class is named after. A bare ``left`` or ``right`` is a hand."""
    words = set(re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name).lower()))
    sides = tuple(place for word, place in (("left", "C4"), ("right", "C3")) if word in words)
    if words & {"foot", "feet", "leg", "legs", "toe", "toes"}:
        return ("Cz",)
    return sides or (("C3", "C4") if words & {"hands", "fists", "arms"} else ())


def expected_drop(name: str, channels: Sequence[str]) -> np.ndarray:
    """How much each channel's power should fall during a class, with a length of at most one."""
    drop = np.zeros(len(channels))
    for area in motor_areas(name):
        far = np.array([distance_m(channel, area) if channel in positions() else np.inf for channel in channels])
        drop += np.exp(-0.5 * (far / REACH_M) ** 2)
    return drop / max(float(np.linalg.norm(drop)), 1.0)


def territories(classes: Sequence[str], channels: Sequence[str]) -> np.ndarray:
    """``[classes, channels]``: each channel belongs to the class whose motor area is nearest, or is shared in a tie.

    Every class must have a motor area. A channel of unknown place is shared by all.
    """
    far = np.zeros((len(classes), len(channels)))
    for i, name in enumerate(classes):
        for j, channel in enumerate(channels):
            if channel in positions():
                far[i, j] = min(distance_m(channel, area) for area in motor_areas(name))
    nearest = far <= far.min(0) + TIE_M
    return nearest / nearest.sum(0)


def mirrored(channels: Sequence[str], classes: Sequence[str]) -> tuple[list[int], list[int]] | None:
    """Where each channel and each class goes when left and right swap, or None if one has no counterpart."""

    def opposite(channel: str) -> str:
        return re.sub(r"\d+", lambda n: str(int(n[0]) + (1 if int(n[0]) % 2 else -1)), channel)

    areas = [frozenset(motor_areas(name)) for name in classes]
    swapped = [frozenset(map(opposite, own)) for own in areas]
    known = all(own or name == IDLE for own, name in zip(areas, classes, strict=True)) and len(set(areas)) == len(areas)
    if not (
        known and set(swapped) == set(areas) and set(map(opposite, channels)) == set(channels) <= positions().keys()
    ):
        return None
    return [list(channels).index(opposite(channel)) for channel in channels], [areas.index(own) for own in swapped]
