"""What is known before any recording: where motor imagery lowers the rhythms, and that it is symmetric."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from mubridge_edge.control.controller import IDLE
from mubridge_train.recordings.places import distance_m, positions

REACH_M = 0.035  # the standard deviation of a patch on the scalp: one step of the 10-10 grid
TIE_M = 0.005  # the template head is not quite symmetric

_FOOT_WORDS = {"foot", "feet", "leg", "legs", "toe", "toes"}
_BOTH_HANDS_WORDS = {"hands", "fists", "arms"}
_HAND_AREAS = {"left": "C4", "right": "C3"}  # each hand is served by the opposite hemisphere


def motor_areas(name: str) -> tuple[str, ...]:
    """Find the electrodes over the body part that a class is named after.

    Parameters
    ----------
    name : str
        A class, such as ``left_hand``, ``bothFists`` or ``feet``. A bare ``left`` or ``right`` is a hand.

    Returns
    -------
    tuple of str
        Out of C3, C4 and Cz. Empty if the name says no body part.
    """
    spaced = re.sub("(?<=[a-z])(?=[A-Z])", " ", name)  # splits camelCase
    words = set(re.findall("[a-z]+", spaced.lower()))
    if words & _FOOT_WORDS:
        return ("Cz",)
    hands = tuple(area for side, area in _HAND_AREAS.items() if side in words)
    if hands:
        return hands
    if words & _BOTH_HANDS_WORDS:
        return ("C3", "C4")
    return ()


def expected_drop(name: str, channels: Sequence[str]) -> np.ndarray:
    """Guess how much each channel's power falls during a class.

    Parameters
    ----------
    name : str
        The class, as for `motor_areas`.
    channels : sequence of str
        Electrode names. One of unknown place gets zero.

    Returns
    -------
    ndarray, shape (channels,)
        A Gaussian patch around each motor area, scaled to a Euclidean length of at most one.
    """
    drop = np.zeros(len(channels))
    for area in motor_areas(name):
        distances_m = np.array(
            [distance_m(channel, area) if channel in positions() else np.inf for channel in channels]
        )
        drop += np.exp(-0.5 * (distances_m / REACH_M) ** 2)
    return drop / max(float(np.linalg.norm(drop)), 1.0)


def territories(classes: Sequence[str], channels: Sequence[str]) -> np.ndarray:
    """Give each channel to the class whose motor area is nearest, or share it in a tie.

    Parameters
    ----------
    classes : sequence of str
        Each must have a motor area.
    channels : sequence of str
        Electrode names. One of unknown place is shared by all classes.

    Returns
    -------
    ndarray, shape (classes, channels)
        Shares; each column sums to one.
    """
    distances_m = np.zeros((len(classes), len(channels)))
    for i, name in enumerate(classes):
        for j, channel in enumerate(channels):
            if channel in positions():
                distances_m[i, j] = min(distance_m(channel, area) for area in motor_areas(name))
    nearest = distances_m <= distances_m.min(0) + TIE_M
    return nearest / nearest.sum(0)


def mirrored(channels: Sequence[str], classes: Sequence[str]) -> tuple[list[int], list[int]] | None:
    """Find where each channel and each class goes when left and right swap.

    Parameters
    ----------
    channels : sequence of str
        Electrode names.
    classes : sequence of str
        Class names. ``idle`` is its own mirror image.

    Returns
    -------
    (list of int, list of int) or None
        The index of each channel's counterpart, and of each class's. None if any has no counterpart.
    """
    areas = [frozenset(motor_areas(name)) for name in classes]
    opposite_areas = [frozenset(map(_opposite, own)) for own in areas]
    opposite_channels = [_opposite(channel) for channel in channels]

    classes_placed = all(own or name == IDLE for own, name in zip(areas, classes, strict=True))
    classes_distinct = len(set(areas)) == len(areas)
    channels_placed = set(channels) <= positions().keys()
    symmetric = set(opposite_areas) == set(areas) and set(opposite_channels) == set(channels)
    if not (classes_placed and classes_distinct and channels_placed and symmetric):
        return None
    channel_order = [list(channels).index(channel) for channel in opposite_channels]
    class_order = [areas.index(own) for own in opposite_areas]
    return channel_order, class_order


def _opposite(channel: str) -> str:
    """C3 for C4, and C4 for C3: odd numbers are on the left, and the next even one faces each."""

    def facing(match: re.Match[str]) -> str:
        number = int(match[0])
        return str(number + 1 if number % 2 else number - 1)

    return re.sub(r"\d+", facing, channel)
