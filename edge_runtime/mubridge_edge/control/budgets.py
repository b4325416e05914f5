"""From a budget of false activations to a threshold, by the curve that a model file stores.

Closing a hand unasked is a nuisance, and opening it drops what is held. So a rig may give each grip
its own budget, and a command's threshold then depends on where it would take the hand.
"""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

from mubridge_bridge import Rig, SafetyLayer
from mubridge_edge.control.controller import NEVER, Controller
from mubridge_edge.control.metadata import Metadata
from mubridge_edge.control.records import CurveStep
from mubridge_edge.errors import InputError

SMOOTHING_STEPS = 2.0  # a standard deviation, in steps of the curve
LEAST_OPENING_HITS = 0.1  # a hand that closes must open too, whatever the budget
_REACH = round(4 * SMOOTHING_STEPS)
_TIED = 0.01  # smoothed counts this close are equal


def best_step(net_hits: Sequence[int], within_budget: Sequence[bool]) -> int | None:
    """Within a budget, find the threshold with the most hits over wrong commands; of several, the middle one.

    Each count is first averaged with its neighbours', or one lucky trial would decide.

    Parameters
    ----------
    net_hits : sequence of int
        Hits less wrong commands, at falling thresholds.
    within_budget : sequence of bool
        For each. Those after the first that is not do not count: they can look quiet only because
        they never re-arm.

    Returns
    -------
    int or None
        Its index; None if none gives more hits than wrong commands.
    """
    allowed = itertools.takewhile(within_budget.__getitem__, range(len(net_hits)))
    # A curve starts with a threshold that never fires. On a vote's short curve its zero would reach
    # every step, and so favour the loosest.
    start = int(not any(net_hits[:1]))
    merits = {index: _smoothed(net_hits[start:], index - start) for index in allowed if net_hits[index] > 0}
    if not merits:
        return None
    most = max(merits.values())
    best = [index for index, merit in merits.items() if merit >= most - _TIED]
    return best[len(best) // 2]


def threshold_within(curve: Sequence[CurveStep], commands: Sequence[str], budget_per_minute: float) -> float:
    """Choose a threshold from a stored curve, as training does.

    Parameters
    ----------
    curve : sequence of CurveStep
        A model's.
    commands : sequence of str
        Those that share the budget.
    budget_per_minute : float
        The false activations allowed in a minute of rest.

    Returns
    -------
    float
        `NEVER` if no threshold within the budget is of use.
    """
    counts = [[step["commands"][name] for name in commands] for step in curve]
    net_hits = [sum(own["hits"] - own["wrong"] for own in step) for step in counts]
    within = [sum(own["false_per_minute"] for own in step) <= budget_per_minute for step in counts]
    index = best_step(net_hits, within)
    return NEVER if index is None else curve[index]["threshold"]


def check_curve(metadata: Metadata, name: str) -> None:
    """Refuse to set a budget for a model that cannot keep one.

    Parameters
    ----------
    metadata : Metadata
        The model's.
    name : str
        What to call it.

    Raises
    ------
    InputError
        If it holds no curve.
    """
    if not metadata.curve:
        raise InputError(
            f"--false-per-minute: {name} holds no curve of hits against false activations. "
            "A model has one if it is trained on cues by this release, and beats chance."
        )


class Move(NamedTuple):
    """A command, and a grip that it can lead to.

    Attributes
    ----------
    command, grip : str
        Their names.
    """

    command: str
    grip: str


class Budgets:
    """The threshold of each move that a rig allows.

    Parameters
    ----------
    metadata : Metadata
        The model's. Without a curve, its own threshold serves every move.
    rig : Rig
        Its ``false_per_minute`` has the budgets. A grip without one gets the model's threshold.

    Attributes
    ----------
    thresholds : dict of Move to float
        Empty if there are no budgets to apply.
    lines : list of str
        What each budget comes to, for the wearer.
    """

    def __init__(self, metadata: Metadata, rig: Rig) -> None:
        self.thresholds: dict[Move, float] = {}
        self.lines: list[str] = []
        self._curve = metadata.curve
        self._commands = [name for name in rig.commands if name in metadata.commands]
        self._settings = metadata.controller
        can_never_fire = not self._curve and self._settings.threshold > 1
        if not rig.false_per_minute or can_never_fire:
            return
        if not self._curve:
            self.lines.append(
                "warning: this model holds no curve of hits against false activations, so the rig's budgets "
                "are not kept, and the hand opens as readily as it closes. Train it again on cued runs."
            )
            return
        for move in _moves(rig, self._commands):
            budget = rig.false_per_minute.get(move.grip)
            own = self._settings.threshold
            self.thresholds[move] = own if budget is None else threshold_within(self._curve, [move.command], budget)
        self._let_it_open(rig)
        self.lines += [self._line(move, rig.false_per_minute.get(move.grip)) for move in self.thresholds]

    def apply(self, controller: Controller, safety: SafetyLayer) -> None:
        """Give each command the threshold of the move that it would make now.

        Parameters
        ----------
        controller : Controller
            It re-arms only below the lowest of all the thresholds. Otherwise the intent that had
            just opened the hand strictly could close it again readily.
        safety : SafetyLayer
            Knows where the hand is.
        """
        if not self.thresholds:
            return
        if not controller.thresholds:
            lowest = min(self.thresholds.values())
            rearm = lowest * self._settings.rearm / self._settings.threshold
            controller.settings = dataclasses.replace(self._settings, threshold=lowest, rearm=rearm)
        for command in self._commands:
            controller.thresholds[command] = self.thresholds[Move(command, safety.next_grip(command))]

    def _let_it_open(self, rig: Rig) -> None:
        """Ease a budget for opening that would hardly ever be met, but no further than the readiest closing."""
        openings = [move for move in self.thresholds if rig.opens(move.grip)]
        closings = [threshold for move, threshold in self.thresholds.items() if move not in openings]
        readiest = min(closings, default=NEVER)
        for move in openings:
            usable = (step["threshold"] for step in self._curve if _hit_rate(step, move.command) >= LEAST_OPENING_HITS)
            eased = max(next(usable, 0.0), readiest)
            self.thresholds[move] = min(self.thresholds[move], eased)

    def _line(self, move: Move, budget: float | None) -> str:
        threshold = self.thresholds[move]
        start = f"{move.command} to {move.grip}"
        if threshold > 1:
            return f"warning: {start} never fires: no threshold gives hits within its budget."
        step = min(self._curve, key=lambda step: abs(step["threshold"] - threshold))
        false_per_minute = step["commands"][move.command]["false_per_minute"]
        figures = f"{_hit_rate(step, move.command):.0%} hits and {false_per_minute:.1f} false activations a minute"
        line = f"{start}: threshold {threshold:.2f}, which gave {figures} in the calibration."
        if budget is not None and false_per_minute > budget:
            return f"warning: {line} Within its budget of {budget:g} the hand would hardly ever open."
        return line


def _moves(rig: Rig, commands: Sequence[str]) -> list[Move]:
    moves = []
    for command in commands:
        action = rig.commands[command]
        moves.append(Move(command, action.grip))
        if action.mode == "toggle" and action.otherwise:
            moves.append(Move(command, action.otherwise))
    return moves


def _hit_rate(step: CurveStep, command: str) -> float:
    counts = step["commands"][command]
    return counts["hits"] / max(counts["cues"], 1)


def _smoothed(values: Sequence[int], index: int) -> float:
    """A Gaussian mean about one of the values, which are mirrored at their ends."""
    mirrored = [*values, *reversed(values)]
    offsets = range(-_REACH, _REACH + 1)
    weights = [math.exp(-0.5 * (offset / SMOOTHING_STEPS) ** 2) for offset in offsets]
    near = [mirrored[(index + offset) % len(mirrored)] for offset in offsets]
    return sum(weight * value for weight, value in zip(weights, near, strict=True)) / sum(weights)
