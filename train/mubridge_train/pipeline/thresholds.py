"""Choosing the controller's threshold from held-out runs, for a budget of false activations."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from mubridge_edge.control.controller import IDLE, ControllerSettings
from mubridge_edge.control.records import SelfPacedScores
from mubridge_train.scores.metrics import command_scores
from mubridge_train.scores.streams import Stream

NEVER = 1.01  # evidence is at most 1
REARM_SHARE = 0.75
SMOOTHING_STEPS = 2.0  # a standard deviation, in points of the curve
_QUANTILES = np.linspace(1, 0.4, 41)  # of the evidence; lower thresholds would be exceeded most of the time
_LOWEST_THRESHOLD = 0.01
_TIED = 0.01  # smoothed counts this close are equal


class CurvePoint(SelfPacedScores):
    """`SelfPacedScores` at one threshold.

    Attributes
    ----------
    threshold : float
        The evidence at which a command fires.
    """

    threshold: float


def at_threshold(settings: ControllerSettings, threshold: float) -> ControllerSettings:
    """Give a controller another threshold.

    Parameters
    ----------
    settings : ControllerSettings
        Left as they are.
    threshold : float
        The evidence at which a command fires.

    Returns
    -------
    ControllerSettings
        With the level at which it re-arms moved along.
    """
    return dataclasses.replace(settings, threshold=threshold, rearm=REARM_SHARE * threshold)


def threshold_curve(streams: Sequence[Stream], settings: ControllerSettings) -> list[CurvePoint]:
    """Score runs at falling thresholds. These follow the evidence itself, whose scale varies by decoder.

    Parameters
    ----------
    streams : sequence of Stream
        Held-out runs.
    settings : ControllerSettings
        Everything but the threshold.

    Returns
    -------
    list of CurvePoint
        The first is at `NEVER`.
    """
    evidence = [stream.commands(settings)[1] for stream in streams]
    peaks = np.concatenate(list(map(_peak_evidence, streams, evidence)))
    levels = np.quantile(peaks, _QUANTILES) if len(peaks) else []
    just_below = {round(float(level), 6) - 1e-6 for level in levels if level > _LOWEST_THRESHOLD}
    as_lists = [each.tolist() for each in evidence]
    curve: list[CurvePoint] = []
    for threshold in (NEVER, *sorted(just_below, reverse=True)):
        moved = at_threshold(settings, threshold)
        fired = [stream.commands_given(moved, known) for stream, known in zip(streams, as_lists, strict=True)]
        curve.append({"threshold": threshold, **command_scores(streams, fired)})
    return curve


def choose_threshold(curve: Sequence[CurvePoint], budget_per_minute: float) -> float:
    """Within the budget, find the threshold with the most hits over wrong commands; of several, the middle one.

    Each count is first averaged with its neighbours', or one lucky trial would decide.

    Parameters
    ----------
    curve : sequence of CurvePoint
        From `threshold_curve`.
    budget_per_minute : float
        The false activations allowed in a minute of rest.

    Returns
    -------
    float
        `NEVER` if no threshold gives more hits than wrong commands.
    """
    allowed = _within(curve, budget_per_minute)
    net_hits = np.array([point["hits"] - point["wrong"] for point in curve], float)
    if net_hits[: len(allowed)].max() <= 0:
        return NEVER
    smoothed = ndimage.gaussian_filter1d(net_hits, SMOOTHING_STEPS)
    merit = np.where(net_hits > 0, smoothed, -np.inf)[: len(allowed)]
    best = np.flatnonzero(merit >= merit.max() - _TIED)
    return allowed[best[len(best) // 2]]["threshold"]


def lowest_threshold(curve: Sequence[CurvePoint], budget_per_minute: float) -> float:
    """Find the lowest threshold within the budget, for signal without cues, where there are no hits to count.

    Parameters
    ----------
    curve : sequence of CurvePoint
        From `threshold_curve`.
    budget_per_minute : float
        The false activations allowed in a minute of rest.

    Returns
    -------
    float
        The threshold.
    """
    return _within(curve, budget_per_minute)[-1]["threshold"]


def _peak_evidence(stream: Stream, evidence: np.ndarray) -> np.ndarray:
    """The evidence of the leading command, at each hop that the guard let through."""
    commands = [i for i, name in enumerate(stream.classes) if name != IDLE]
    return evidence[stream.sound][:, commands].max(1)


def _within(curve: Sequence[CurvePoint], budget_per_minute: float) -> list[CurvePoint]:
    """The points before the budget is first exceeded. Lower ones can look quiet only because they never re-arm."""
    allowed = []
    for point in curve:
        if point["false_activations"] > budget_per_minute * point["rest_minutes"]:
            break
        allowed.append(point)
    return allowed
