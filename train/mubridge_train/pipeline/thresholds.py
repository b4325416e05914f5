"""Choosing the controller's threshold from held-out runs, for a budget of false activations."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import ndimage

from mubridge_edge.control.controller import IDLE, ControllerSettings
from mubridge_train.scores.metrics import Stream, self_paced_scores

NEVER = 1.01
REARM_SHARE = 0.75
SMOOTHING_STEPS = 2.0  # a standard deviation, in points of the curve


def at_threshold(settings: ControllerSettings, threshold: float) -> ControllerSettings:
    return dataclasses.replace(settings, threshold=threshold, rearm=REARM_SHARE * threshold)


def threshold_curve(streams: Sequence[Stream], settings: ControllerSettings) -> list[dict[str, Any]]:
    """Self-paced scores at falling thresholds. They follow the evidence itself, whose scale varies by decoder."""
    columns = [i for i, name in enumerate(streams[0].classes) if name != IDLE]
    peaks = np.concatenate([stream.commands(settings)[1][stream.sound][:, columns].max(1) for stream in streams])
    levels = np.quantile(peaks, np.linspace(1, 0.4, 41)) if len(peaks) else []
    thresholds = [NEVER, *sorted({round(float(level), 6) - 1e-6 for level in levels if level > 0.01}, reverse=True)]
    return [{"threshold": t, **self_paced_scores(streams, at_threshold(settings, t))} for t in thresholds]


def choose_threshold(curve: Sequence[dict[str, Any]], budget_per_minute: float) -> float:
    """Within the budget, the threshold with the most hits over wrong commands; of several, the middle one.

    Each count is first averaged with its neighbours', or one lucky trial would decide.
    """
    allowed = _within(curve, budget_per_minute)
    gains = np.array([point["hits"] - point["wrong"] for point in curve], float)
    if gains[: len(allowed)].max() <= 0:
        return NEVER
    smoothed = np.where(gains > 0, ndimage.gaussian_filter1d(gains, SMOOTHING_STEPS), -np.inf)[: len(allowed)]
    best = np.flatnonzero(smoothed >= smoothed.max() - 0.01)
    return allowed[best[len(best) // 2]]["threshold"]


def lowest_threshold(curve: Sequence[dict[str, Any]], budget_per_minute: float) -> float:
    """For signal without cues, where there are no hits to count."""
    return _within(curve, budget_per_minute)[-1]["threshold"]


def _within(curve: Sequence[dict[str, Any]], budget_per_minute: float) -> list[dict[str, Any]]:
    """The points before the budget is first exceeded. Lower ones can look quiet only because they never re-arm."""
    return [*itertools.takewhile(lambda p: p["false_activations"] <= budget_per_minute * p["rest_minutes"], curve)]
