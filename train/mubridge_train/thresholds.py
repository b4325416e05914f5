"""Choosing the controller's threshold from held-out runs, for a budget of false activations."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from mubridge_edge.boards import IDLE
from mubridge_edge.controller import ControllerSettings
from mubridge_train.scoring import Stream, self_paced_scores

NEVER = 1.01
REARM_SHARE = 0.75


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
    """The threshold with the most hits over wrong commands, among those before the budget is first exceeded."""
    allowed = [curve[0]]
    for point in curve[1:]:
        if point["false_activations"] > budget_per_minute * point["rest_minutes"]:
            break
        allowed.append(point)
    return max(allowed, key=lambda point: point["hits"] - point["wrong"])["threshold"]
