"""What of a person's runs a decoder can be trained on: its classes, its rest, and the parts to hold out."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

from mubridge_edge.control.controller import IDLE
from mubridge_edge.errors import InputError
from mubridge_train.checks import MIN_TRIALS
from mubridge_train.recordings.copies.finding import find_copies
from mubridge_train.recordings.runs import CUE_S, SKIP_S, Run, classes_of, count_trials
from mubridge_train.recordings.splitting import is_stacked, splittable

FEWEST_TRIALS = MIN_TRIALS + 2  # of each class: those that a fit needs, and some to hold out
_HOP_S = 0.1  # windows end on hops, so a stretch needs this much to spare
_SHORTEST_WINDOW_S = 0.5

STACKED = (
    "The cues come class by class, so class and time of recording may be confounded: a slow drift would "
    "score as well as imagery. Record the classes in random order to be sure."
)


class TrainingSet(NamedTuple):
    """Runs that are ready for `Trainer`.

    Attributes
    ----------
    parts : list of Run
        Any one can be held out. They hold no rest that is too short to train on.
    classes : list of str
        In sorted order. Idle is among them only if there is enough rest.
    warnings : list of str
        About what was left out, and what the scores cannot show.
    """

    parts: list[Run]
    classes: list[str]
    warnings: list[str]


def training_set(runs: Sequence[Run], window_s: float) -> TrainingSet:
    """Check that runs can be trained on, and split them for holding out.

    Two or more commands can be trained and scored without rest, though not worn.

    Parameters
    ----------
    runs : sequence of Run
        All of one person's.
    window_s : float
        The decoder's. A rest must hold one.

    Returns
    -------
    TrainingSet
        Its parts are the runs themselves where that is possible.

    Raises
    ------
    InputError
        If a class has too few trials, or a single command has too little rest to be told from, or
        a recording repeats itself.
    """
    warnings = [f"{run.recording.name} has no cues and was not used." for run in runs if not run.trials]
    n_commands = len(set(count_trials(runs)) - {IDLE})
    labelled = [run for run in runs if run.trials]
    usable = [_with_rests_over(run, window_s) for run in labelled]
    if n_commands and count_trials(usable)[IDLE] < FEWEST_TRIALS:
        cause = _lack_of_rest(labelled, window_s)
        if n_commands == 1:
            raise InputError(f"One command is told from rest, so training needs at least two classes. {cause}")
        warnings.append(f"The model has no rest class, so it is not fit to drive a hand. {cause}")
        usable = [_with_rests_over(run, math.inf) for run in labelled]
    usable = [run for run in usable if run.trials] or list(runs)
    classes = classes_of(usable, FEWEST_TRIALS)
    if is_stacked(usable):
        warnings.append(STACKED)
    parts = splittable(usable, classes)
    if len(parts) > len(usable):
        _refuse_repeats(parts)
    return TrainingSet(parts, classes, warnings)


def _refuse_repeats(blocks: Sequence[Run]) -> None:
    """Blocks of one run that share signal would be held out from a model that has seen them."""
    copies = find_copies([block.recording for block in blocks])
    if copies:
        raise InputError(
            f"{copies[0].copy.name} repeats signal of {copies[0].original.name}, so no score would be held out. "
            "Give each trial once: do not oversample, or join a recording to its copy."
        )


def _with_rests_over(run: Run, window_s: float) -> Run:
    """Without the idle trials that cannot hold a window."""
    too_short = {trial for trial in run.trials if trial.label == IDLE and trial.duration_s < SKIP_S + window_s}
    if not too_short:
        return run
    return dataclasses.replace(
        run,
        trials=tuple(trial for trial in run.trials if trial not in too_short),
        shams=tuple(sham for sham in run.shams if sham not in too_short),
    )


def _lack_of_rest(runs: Sequence[Run], window_s: float) -> str:
    """A shorter window is offered only if the pauses would then be enough."""
    lengths_s = sorted((trial.duration_s for run in runs for trial in run.trials if trial.label == IDLE), reverse=True)
    record = f"Record at least {FEWEST_TRIALS * CUE_S:g} s of rest."
    if not lengths_s:
        return f"The recordings have no rest. {record}"
    cause = f"The recordings have almost no rest that holds a window of {window_s:g} s after {SKIP_S} s."
    if len(lengths_s) < 2 * FEWEST_TRIALS:
        return f"{cause} {record}"
    usual_s = lengths_s[len(lengths_s) // 2]
    fitting_s = math.floor((usual_s - SKIP_S - _HOP_S) * 4) / 4
    if fitting_s < _SHORTEST_WINDOW_S:
        return f"{cause} {record}"
    return f"{cause} {record} Or train on the pauses with --window {fitting_s:g}."
