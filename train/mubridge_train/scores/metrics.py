"""The two scores: accuracy on cued trials, and what a self-paced controller would have done."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import stats

from mubridge_edge.control import figures
from mubridge_edge.control.controller import IDLE, ControllerSettings
from mubridge_edge.control.records import Scores, SelfPacedScores, TrialScores
from mubridge_edge.setup.cues import Event
from mubridge_train.recordings.runs import CUE_S, GRACE_S, SKIP_S
from mubridge_train.scores.streams import Command, Stream

SCORED_FROM_S = 2.5
SIGNIFICANCE = 0.05
_ROUNDING_S = 1e-6


def score(streams: Sequence[Stream], settings: ControllerSettings) -> Scores:
    """Give both scores, ready for JSON.

    Parameters
    ----------
    streams : sequence of Stream
        Of models with the same classes.
    settings : ControllerSettings
        For the self-paced scores.

    Returns
    -------
    Scores
        Over all the streams.
    """
    scores: Scores = {**trial_scores(streams), "self_paced": self_paced_scores(streams, settings)}
    if settings.policy == "vote":
        scores["fused_trial_accuracy"] = trial_scores(streams, settings.vote_step_hops)["trial_accuracy"]
    return scores


def trial_scores(streams: Sequence[Stream], vote_step_hops: int | None = None) -> TrialScores:
    """Average the hops that end 2.5-4.0 s after each cue, and take the best class other than idle.

    A model with a single command is scored against idle instead: against the sham cues if there are
    any, else against rest.

    Parameters
    ----------
    streams : sequence of Stream
        Of models with the same classes.
    vote_step_hops : int, optional
        Decide by multi-segment fusion instead: a majority of the windows within the trial, this far apart.

    Returns
    -------
    TrialScores
        Over all the streams.
    """
    classes = streams[0].classes
    names = [name for name in classes if name != IDLE]
    if len(names) < 2:
        names = list(classes)
    columns = [classes.index(name) for name in names]
    confusion = np.zeros((len(names), len(names)), int)
    for stream in streams:
        from_s = SCORED_FROM_S if vote_step_hops is None else SKIP_S + stream.window_s
        for trial in stream.run.scored_trials:
            probabilities = _during(stream, trial, from_s)[:, columns]
            if trial.label in names and len(probabilities):
                confusion[names.index(trial.label), _answer(probabilities, vote_step_hops)] += 1
    return confusion_scores(names, confusion)


def confusion_scores(names: Sequence[str], confusion: np.ndarray) -> TrialScores:
    """Give the figures of a confusion matrix. Chance is always guessing the commonest class.

    Parameters
    ----------
    names : sequence of str
        The classes.
    confusion : ndarray of int, shape (classes, classes)
        Trials by cue (row) and answer (column).

    Returns
    -------
    TrialScores
        With None for what no trials can give.
    """
    total = int(confusion.sum())
    right = np.diag(confusion)
    cued = confusion.sum(1)
    answered = confusion.sum(0)
    accuracy = _ratio(right.sum(), total)
    chance = _ratio(cued.max(), total)
    interval = None
    p_value = None
    kappa = None
    if accuracy is not None:
        wilson = stats.binomtest(int(right.sum()), total).proportion_ci(method="wilson")
        interval = [float(wilson.low), float(wilson.high)]
        p_value = float(stats.binomtest(int(right.sum()), total, chance, "greater").pvalue)
        by_luck = float(cued @ answered / total**2)
        kappa = _ratio(accuracy - by_luck, 1 - by_luck)
    rightly_not = total - cued - answered + right
    return {
        "trial_accuracy": accuracy,
        "n_trials": total,
        "chance": chance,
        "interval": interval,
        "p_value": p_value,
        "better_than_chance": p_value is not None and p_value < SIGNIFICANCE,
        "kappa": kappa,
        "classes": list(names),
        "confusion": confusion.tolist(),
        "sensitivity": {name: _ratio(right[i], cued[i]) for i, name in enumerate(names)},
        "specificity": {name: _ratio(rightly_not[i], total - cued[i]) for i, name in enumerate(names)},
    }


def self_paced_scores(streams: Sequence[Stream], settings: ControllerSettings) -> SelfPacedScores:
    """Count what a controller does on whole runs.

    The first command from a cue's onset to 1 s after its end is a hit or wrong. One in the rest is false.

    Parameters
    ----------
    streams : sequence of Stream
        Of models with the same classes.
    settings : ControllerSettings
        Of that controller.

    Returns
    -------
    SelfPacedScores
        Over all the streams.
    """
    return command_scores(streams, [stream.commands(settings)[0] for stream in streams])


def command_scores(streams: Sequence[Stream], fired: Sequence[Sequence[Command]]) -> SelfPacedScores:
    """Give `self_paced_scores` for commands that are already known.

    Parameters
    ----------
    streams : sequence of Stream
        Of models with the same classes.
    fired : sequence of sequence of Command
        Those of each stream, in order.

    Returns
    -------
    SelfPacedScores
        Over all the streams.
    """
    cues = [cue for stream in streams for cue in stream.run.cues]
    n_shams = sum(len(stream.run.shams) for stream in streams)
    wrong = 0
    false = 0
    on_shams = 0
    rest_s = 0.0
    delays_s = []
    for stream, commands in zip(streams, fired, strict=True):
        false += int(stream.is_rest(np.array([command.time_s for command in commands])).sum())
        rest_s += stream.rest_s
        on_shams += sum(first_answer(commands, sham) is not None for sham in stream.run.shams)
        for cue in stream.run.cues:
            answer = first_answer(commands, cue)
            if answer is None:
                continue
            if answer.name == cue.label:
                delays_s.append(answer.time_s - cue.onset_s)
            else:
                wrong += 1
    hits = len(delays_s)
    rest_minutes = float(rest_s / 60)
    try_s = float(np.mean([cue.duration_s for cue in cues] or [CUE_S])) + GRACE_S
    n_commands = len(set(streams[0].classes) - {IDLE})
    by_chance = figures.chance_hit_rate(false / rest_minutes, try_s, n_commands) if rest_s else None
    to_grip_s = figures.seconds_to_grip(hits / len(cues), float(np.mean(delays_s)), try_s) if hits else None
    return {
        "cues": len(cues),
        "hits": hits,
        "wrong": wrong,
        "false_activations": false,
        "rest_minutes": rest_minutes,
        "hit_rate": _ratio(hits, len(cues)),
        "wrong_rate": _ratio(wrong, len(cues)),
        "false_per_minute": _ratio(false, rest_minutes),
        "median_delay_s": float(np.median(delays_s)) if delays_s else None,
        "delays_s": [round(delay_s, 2) for delay_s in delays_s],
        "sound_share": float(np.concatenate([stream.sound for stream in streams]).mean()),
        "shams": n_shams,
        "sham_activations": on_shams,
        "sham_rate": _ratio(on_shams, n_shams),
        "chance_hit_rate": by_chance,
        "false_interval": figures.rate_interval(false, rest_minutes),
        "seconds_to_grip": to_grip_s,
        "grip_kept_s": _ratio(rest_s, false),
    }


def first_answer(commands: Sequence[Command], cue: Event) -> Command | None:
    """Find the command that counts as the answer to a cue.

    Parameters
    ----------
    commands : sequence of Command
        Those of the cue's run, in order.
    cue : Event
        Or a sham cue.

    Returns
    -------
    Command or None
        The first from its onset to `GRACE_S` after its end.
    """
    for command in commands:
        if 0 < command.time_s - cue.onset_s <= cue.duration_s + GRACE_S:
            return command
    return None


def _during(stream: Stream, trial: Event, from_s: float) -> np.ndarray:
    """The probabilities of the hops that end from ``from_s`` into a trial; of a shorter trial, its last hop."""
    last_s = min(CUE_S, trial.duration_s)
    first_s = min(from_s, last_s - stream.hop_s)
    after_s = stream.ends_s - trial.onset_s
    return stream.probabilities[(after_s >= first_s - _ROUNDING_S) & (after_s <= last_s + _ROUNDING_S)]


def _answer(probabilities: np.ndarray, vote_step_hops: int | None) -> int:
    mean = probabilities.mean(0)
    if vote_step_hops is None:
        return int(mean.argmax())
    votes = np.bincount(probabilities[::vote_step_hops].argmax(1), minlength=len(mean))
    return int((votes + mean / 2).argmax())  # the mean is less than a vote, so it only breaks ties


def _ratio(top: float, bottom: float) -> float | None:
    return float(top / bottom) if bottom else None
