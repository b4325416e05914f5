"""The two scores: accuracy on cued trials, and what a self-paced controller would have done."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

from mubridge_edge.board.hops import Hop
from mubridge_edge.control.controller import IDLE, Controller, ControllerSettings
from mubridge_edge.control.decider import Decider
from mubridge_edge.control.model import Model
from mubridge_train.recordings.runs import CUE_S, GRACE_S, SKIP_S, Run

SCORED_FROM_S = 2.5
SIGNIFICANCE = 0.05


@dataclass(frozen=True, eq=False)
class Stream:
    """What a model file made of one run, hop by hop."""

    run: Run
    classes: tuple[str, ...]
    hop_s: float
    window_s: float
    probabilities: np.ndarray
    sound: np.ndarray

    @property
    def ends_s(self) -> np.ndarray:
        return np.arange(1, len(self.sound) + 1) * self.hop_s

    def commands(self, settings: ControllerSettings) -> tuple[list[tuple[float, str]], np.ndarray]:
        """The commands as (time, name), and the evidence ``[hops, classes]``, as the live loop has them."""
        controller, fired, evidence = Controller(self.classes, settings), [], []
        for i, (probabilities, sound) in enumerate(zip(self.probabilities.tolist(), self.sound.tolist(), strict=True)):
            if not sound:
                controller.interrupt()
            elif (name := controller.update(probabilities)) is not None:
                fired.append(((i + 1) * self.hop_s, name))
            evidence.append(controller.evidence)
        return fired, np.array(evidence).reshape(-1, len(self.classes))

    def is_rest(self, times_s: np.ndarray) -> np.ndarray:
        rest = np.ones(len(times_s), bool)
        for event in [*self.run.cues, *self.run.ignored]:
            rest &= (times_s <= event.onset_s) | (times_s > event.onset_s + event.duration_s + GRACE_S)
        return rest


def stream_run(model: Model, run: Run, counts: np.ndarray | None = None) -> Stream:
    """Play a run through the guard and the model file, exactly as the device would."""
    metadata, decider = model.metadata, Decider(model)
    counts = run.recording.counts(metadata.channels, metadata.sample_rate) if counts is None else counts
    hop = metadata.hop
    decisions = [decider.decide(Hop(counts[:, at : at + hop])) for at in range(0, counts.shape[1] - hop + 1, hop)]
    probabilities = np.array([d.probabilities for d in decisions]).reshape(-1, len(metadata.classes))
    hop_s, window_s = hop / metadata.sample_rate, metadata.window / metadata.sample_rate
    return Stream(run, metadata.classes, hop_s, window_s, probabilities, np.array([d.sound for d in decisions], bool))


def trial_scores(streams: Sequence[Stream], vote_step_hops: int | None = None) -> dict[str, Any]:
    """Average the hops that end 2.5-4.0 s after each cue and take the best class other than idle.

    A model with a single command is scored against idle instead. With ``vote_step_hops`` the trial is decided by
    multi-segment fusion: a majority of the windows that lie within it.
    """
    classes = streams[0].classes
    names = [name for name in classes if name != IDLE]
    names = names if len(names) > 1 else list(classes)
    columns = [classes.index(name) for name in names]
    confusion = np.zeros((len(names), len(names)), int)
    for stream in streams:
        for trial in stream.run.trials:
            last_s = min(CUE_S, trial.duration_s)
            first_s = min(SCORED_FROM_S if vote_step_hops is None else SKIP_S + stream.window_s, last_s - stream.hop_s)
            after_s = stream.ends_s - trial.onset_s
            scored = stream.probabilities[(after_s >= first_s - 1e-6) & (after_s <= last_s + 1e-6)][:, columns]
            if trial.label in names and len(scored):
                mean = scored.mean(0)
                if vote_step_hops is not None:  # the mean, below 1, only breaks ties
                    mean = mean / 2 + np.bincount(scored[::vote_step_hops].argmax(1), minlength=len(names))
                confusion[names.index(trial.label), mean.argmax()] += 1
    return confusion_scores(names, confusion)


def confusion_scores(names: Sequence[str], confusion: np.ndarray) -> dict[str, Any]:
    """Figures of a confusion matrix whose rows are the truth. Chance is always guessing the commonest class."""
    total, right, truth, said = int(confusion.sum()), np.diag(confusion), confusion.sum(1), confusion.sum(0)
    chance, expected = _ratio(truth.max(), total), _ratio(truth @ said, total**2)
    accuracy = _ratio(right.sum(), total)
    test = stats.binomtest(int(right.sum()), total, chance, "greater") if total else None
    interval = stats.binomtest(int(right.sum()), total).proportion_ci(method="wilson") if total else None
    return {
        "trial_accuracy": accuracy,
        "n_trials": total,
        "chance": chance,
        "interval": [float(interval.low), float(interval.high)] if interval else None,
        "p_value": float(test.pvalue) if test else None,
        "better_than_chance": bool(test and test.pvalue < SIGNIFICANCE),
        "kappa": None if accuracy is None or expected is None else _ratio(accuracy - expected, 1 - expected),
        "classes": list(names),
        "confusion": confusion.tolist(),
        "sensitivity": {name: _ratio(right[i], truth[i]) for i, name in enumerate(names)},
        "specificity": {
            name: _ratio(total - truth[i] - said[i] + right[i], total - truth[i]) for i, name in enumerate(names)
        },
    }


def self_paced_scores(streams: Sequence[Stream], settings: ControllerSettings) -> dict[str, Any]:
    """The first command from a cue's onset to 1 s after its end is a hit or wrong; one in the rest is false."""
    cues = hits = wrong = false = 0
    rest_s, delays_s = 0.0, []
    for stream in streams:
        fired, _ = stream.commands(settings)
        false += int(stream.is_rest(np.array([time_s for time_s, _ in fired])).sum())
        rest_s += stream.is_rest(stream.ends_s).sum() * stream.hop_s
        for cue in stream.run.cues:
            cues += 1
            answer = next((c for c in fired if 0 < c[0] - cue.onset_s <= cue.duration_s + GRACE_S), None)
            if answer and answer[1] == cue.label:
                hits += 1
                delays_s.append(answer[0] - cue.onset_s)
            elif answer:
                wrong += 1
    return {
        "cues": cues,
        "hits": hits,
        "wrong": wrong,
        "false_activations": false,
        "rest_minutes": float(rest_s / 60),
        "hit_rate": _ratio(hits, cues),
        "wrong_rate": _ratio(wrong, cues),
        "false_per_minute": _ratio(false, rest_s / 60),
        "median_delay_s": float(np.median(delays_s)) if delays_s else None,
        "delays_s": [round(delay_s, 2) for delay_s in delays_s],
        "sound_share": float(np.concatenate([stream.sound for stream in streams]).mean()),
    }


def score(streams: Sequence[Stream], settings: ControllerSettings) -> dict[str, Any]:
    """Both scores, ready for JSON."""
    scores = {**trial_scores(streams), "self_paced": self_paced_scores(streams, settings)}
    if settings.policy == "vote":
        scores["fused_trial_accuracy"] = trial_scores(streams, settings.vote_step_hops)["trial_accuracy"]
    return scores


def _ratio(top: float, bottom: float) -> float | None:
    return float(top / bottom) if bottom else None
