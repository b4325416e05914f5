"""Choosing the controller's threshold from held-out runs, for a budget of false activations."""

from __future__ import annotations

import dataclasses
import itertools
from collections import Counter
from collections.abc import Sequence
from typing import TypedDict

import numpy as np

from mubridge_edge.control.budgets import best_step, threshold_within
from mubridge_edge.control.controller import IDLE, NEVER, ControllerSettings
from mubridge_edge.control.metadata import Metadata
from mubridge_edge.control.records import CommandCounts, CurveStep, SelfPacedScores
from mubridge_train.scores.metrics import command_scores, first_answer
from mubridge_train.scores.streams import Command, Stream

REARM_SHARE = 0.75
# Of the evidence. They crowd at the top, where strict budgets lie; lower ones would be exceeded most of the time.
_QUANTILES = 1 - 0.6 * np.linspace(0, 1, 51) ** 2
_LOWEST_THRESHOLD = 0.01


class _ByCommand(TypedDict, total=False):
    commands: dict[str, CommandCounts]


class CurvePoint(SelfPacedScores, _ByCommand):
    """`SelfPacedScores` at one threshold.

    Attributes
    ----------
    threshold : float
        The evidence at which a command fires.
    commands : dict of CommandCounts, optional
        The same for each command, with unbroken rest taken into account.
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


def with_budget(metadata: Metadata, budget_per_minute: float) -> Metadata:
    """Give a model the threshold that a training with another budget would have chosen.

    Parameters
    ----------
    metadata : Metadata
        With a curve.
    budget_per_minute : float
        The false activations allowed in a minute of rest.

    Returns
    -------
    Metadata
        With another controller. Its scores are still those of the training's threshold.
    """
    threshold = threshold_within(metadata.curve, metadata.commands, budget_per_minute)
    return dataclasses.replace(metadata, controller=at_threshold(metadata.controller, threshold))


def threshold_curve(
    streams: Sequence[Stream], settings: ControllerSettings, rests: Sequence[Stream] = ()
) -> list[CurvePoint]:
    """Score runs at falling thresholds. These follow the evidence itself, whose scale varies by decoder.

    Parameters
    ----------
    streams : sequence of Stream
        Held-out runs.
    settings : ControllerSettings
        Everything but the threshold.
    rests : sequence of Stream, optional
        Their rest played without a break, from `stream_rest`.

    Returns
    -------
    list of CurvePoint
        The first is at `NEVER`.
    """
    played = [*streams, *rests]
    evidence = [stream.commands(settings)[1] for stream in played]
    peaks = np.concatenate(list(map(_peak_evidence, streams, evidence)))
    levels = np.quantile(peaks, _QUANTILES) if len(peaks) else []
    just_below = {round(float(level) - 1e-6, 6) for level in levels if level > _LOWEST_THRESHOLD}
    as_lists = [each.tolist() for each in evidence]
    curve: list[CurvePoint] = []
    for threshold in (NEVER, *sorted(just_below, reverse=True)):
        moved = at_threshold(settings, threshold)
        fired = [stream.commands_given(moved, known) for stream, known in zip(played, as_lists, strict=True)]
        in_runs = fired[: len(streams)]
        unbroken = _false_per_minute(rests, fired[len(streams) :])
        commands = _by_command(streams, in_runs, unbroken)
        curve.append({"threshold": threshold, "commands": commands, **command_scores(streams, in_runs)})
    return curve


def stored_curve(curve: Sequence[CurvePoint]) -> list[CurveStep]:
    """Keep of a curve what a device needs in order to meet another budget.

    Parameters
    ----------
    curve : sequence of CurvePoint
        From `threshold_curve`.

    Returns
    -------
    list of CurveStep
        For the model's metadata.
    """
    return [CurveStep(threshold=point["threshold"], commands=point["commands"]) for point in curve]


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
    net_hits = [point["hits"] - point["wrong"] for point in curve]
    index = best_step(net_hits, [_is_within(point, budget_per_minute) for point in curve])
    return NEVER if index is None else curve[index]["threshold"]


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
    # Those after the first that exceeds it can look quiet only because they never re-arm.
    *_, lowest = itertools.takewhile(lambda point: _is_within(point, budget_per_minute), curve)
    return lowest["threshold"]


def _peak_evidence(stream: Stream, evidence: np.ndarray) -> np.ndarray:
    """The evidence of the leading command, at each hop that the guard let through."""
    commands = [i for i, name in enumerate(stream.classes) if name != IDLE]
    return evidence[stream.sound][:, commands].max(1)


def _is_within(point: CurvePoint, budget_per_minute: float) -> bool:
    if "commands" in point:
        return sum(own["false_per_minute"] for own in point["commands"].values()) <= budget_per_minute
    return point["false_activations"] <= budget_per_minute * point["rest_minutes"]


def _false_per_minute(streams: Sequence[Stream], fired: Sequence[Sequence[Command]]) -> dict[str, float]:
    """Of each command that fires at rest."""
    false: Counter[str] = Counter()
    for stream, commands in zip(streams, fired, strict=True):
        at_rest = stream.is_rest(np.array([command.time_s for command in commands]))
        false.update(command.name for command in itertools.compress(commands, at_rest))
    minutes = sum(stream.rest_s for stream in streams) / 60
    return {name: count / minutes for name, count in false.items()}


def _by_command(
    streams: Sequence[Stream], fired: Sequence[Sequence[Command]], unbroken: dict[str, float]
) -> dict[str, CommandCounts]:
    false = _false_per_minute(streams, fired)
    if sum(unbroken.values()) > sum(false.values()):
        false = unbroken
    names = [name for name in streams[0].classes if name != IDLE]
    counts = {name: CommandCounts(cues=0, hits=0, wrong=0, false_per_minute=false.get(name, 0.0)) for name in names}
    for stream, commands in zip(streams, fired, strict=True):
        for cue in stream.run.cues:
            counts[cue.label]["cues"] += 1
            answer = first_answer(commands, cue)
            if answer and answer.name == cue.label:
                counts[answer.name]["hits"] += 1
            elif answer:
                counts[answer.name]["wrong"] += 1
    return counts
