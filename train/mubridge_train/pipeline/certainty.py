"""How sure a choice of channels is: whether it comes out the same again, and whether it beats having no search."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import stats

from mubridge_edge.control.records import Certainty
from mubridge_train.decoders.csp import CspDecoder
from mubridge_train.decoders.spatial import CrossValidatedLda, csp_filters, log_variance
from mubridge_train.pipeline.cued_fit import has_one_command
from mubridge_train.recordings.runs import Run, cut_epochs
from mubridge_train.scores.metrics import SIGNIFICANCE
from mubridge_train.selectors.static import motor_order

RANDOM_SETS = 40
MOST_BETTER = 0.2  # of the random sets; if more do better than a choice, it cannot be told from them


class Choices(NamedTuple):
    """All that a selector chose in one training, as indices into its candidates.

    Attributes
    ----------
    by_fold : list of list of int
        For each run, what was chosen without it.
    final : list of int
        What the model uses.
    every : list of list of int
        The result of each distinct search: folds, seeds, or halves of a pool.
    """

    by_fold: list[list[int]]
    final: list[int]
    every: list[list[int]]


def certainty_of(choices: Choices, candidates: Sequence[str], runs: Sequence[Run], rate_hz: float) -> Certainty:
    """Count how often each electrode was chosen, and compare the choices with others on the held-out runs.

    The comparison needs dozens of fits, so it is made with CSP and LDA, whatever the model's decoder.

    Parameters
    ----------
    choices : Choices
        Of a selector.
    candidates : sequence of str
        The electrodes that it chose from.
    runs : sequence of Run
        Those that were held out in turn.
    rate_hz : float
        The board's sample rate.

    Returns
    -------
    Certainty
        For the model's metadata.
    """
    judge = _Judge(candidates, runs, rate_hz)
    keep = len(choices.final)
    montage = motor_order(candidates)[:keep]
    random = np.random.default_rng(0)
    by_luck = [judge([random.permutation(len(candidates))[:keep].tolist()] * len(runs)) for _ in range(RANDOM_SETS)]
    accuracy = judge(choices.by_fold)
    counts = Counter(channel for chosen in choices.every for channel in chosen)
    differs = len(montage) == keep and set(montage) != set(choices.final)
    return Certainty(
        searches=len(choices.every),
        chosen={candidates[channel]: count for channel, count in counts.most_common()},
        accuracy=accuracy,
        better_than_guessing=judge.is_significant(accuracy),
        montage_accuracy=judge([montage] * len(runs)) if differs else None,
        random_accuracy=float(np.mean(by_luck)),
        random_sets_better=float(np.mean(np.array(by_luck) > accuracy)),
    )


def doubts(certainty: Certainty, selector: str) -> list[str]:
    """Warn of a choice that has not earned its place.

    Parameters
    ----------
    certainty : Certainty
        From `certainty_of`.
    selector : str
        The selector's name.

    Returns
    -------
    list of str
        Sentences for the user; none if the choice beat both the motor montage and chance.
    """
    accuracy = certainty["accuracy"]
    montage_accuracy = certainty["montage_accuracy"]
    subject = f"The channels that {selector} chose are no better than"
    warnings = []
    beats_random = accuracy > certainty["random_accuracy"] and certainty["random_sets_better"] <= MOST_BETTER
    if not (beats_random and certainty["better_than_guessing"]):
        warnings.append(
            f"{subject} chance: CSP scores {accuracy:.0%} with them on the held-out runs, and "
            f"{certainty['random_accuracy']:.0%} with random channels. Read nothing into where they lie."
        )
    if montage_accuracy is not None and accuracy <= montage_accuracy:
        warnings.append(
            f"{subject} the motor montage: {accuracy:.0%} against {montage_accuracy:.0%}, "
            "by CSP on the held-out runs. --select static takes that montage."
        )
    return warnings


class _Judge:
    """The accuracy of CSP on each run in turn. Call it with the channels to use for each."""

    def __init__(self, candidates: Sequence[str], runs: Sequence[Run], rate_hz: float) -> None:
        epochs, labels, self._groups = cut_epochs(runs, candidates, rate_hz, has_one_command(runs))
        self._decoder = CspDecoder(rate_hz=rate_hz)
        self._covariances = self._decoder.trial_covariances(epochs)
        held_out = [self._groups == group for group in np.unique(self._groups)]
        self._validation = CrossValidatedLda(labels, [(np.flatnonzero(~own), np.flatnonzero(own)) for own in held_out])

    def __call__(self, by_run: Sequence[Sequence[int]]) -> float:
        right = {subset: self._right(subset) for subset in set(map(tuple, by_run))}
        return float(np.mean([right[tuple(by_run[run])][trial] for trial, run in enumerate(self._groups)]))

    def is_significant(self, accuracy: float) -> bool:
        truth = self._validation.truth
        chance = np.bincount(truth).max() / len(truth)
        return bool(stats.binomtest(round(accuracy * len(truth)), len(truth), chance, "greater").pvalue < SIGNIFICANCE)

    def _right(self, subset: Sequence[int]) -> np.ndarray:
        sliced = self._covariances[:, np.array(subset)[:, None], subset]
        filters = csp_filters(self._validation.class_means(sliced), self._decoder.n_filters)
        vectors = log_variance(sliced, filters[:, None], self._decoder.normalise)
        return self._validation.probabilities(vectors).argmax(1) == self._validation.truth
