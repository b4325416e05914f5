"""Cross-validation over one person's trials."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable

import numpy as np

from mubridge_edge.control.records import TrialScores
from mubridge_edge.errors import InputError
from mubridge_train.benchmark.estimators import Trials, choose_channels, classify
from mubridge_train.benchmark.protocols import Protocol
from mubridge_train.checks import Folds
from mubridge_train.pipeline.settings import TrainSettings
from mubridge_train.pools.pool import Pool
from mubridge_train.progress import shown
from mubridge_train.scores.metrics import confusion_scores

N_FOLDS = 10

Classifier = Callable[[Trials, Trials], np.ndarray]
"""From training and test trials to the answer for each test trial."""


def deal_trials(labels: np.ndarray, protocol: Protocol, seed: int) -> Folds:
    """Deal trials into folds. Shuffled folds have equal shares of each class.

    Parameters
    ----------
    labels : ndarray, shape (trials,)
        The class of each trial, in the order of recording.
    protocol : Protocol
        Says whether to shuffle, and how often.
    seed : int
        Seeds the shuffles, so that every pipeline gets the same folds.

    Returns
    -------
    list of (ndarray, ndarray)
        The indices of each fold's training and test trials.

    Raises
    ------
    InputError
        If there are fewer trials than folds.
    """
    n_trials = len(labels)
    if n_trials < N_FOLDS:
        raise InputError(f"The protocol {protocol.name} needs at least {N_FOLDS} trials; there are {n_trials}.")
    random = np.random.default_rng(seed)
    folds = []
    for _ in range(protocol.repeats):
        fold_of = np.arange(n_trials) * N_FOLDS // n_trials
        if protocol.shuffles:
            shuffled = random.permutation(n_trials)
            by_class = shuffled[np.argsort(labels[shuffled], kind="stable")]
            fold_of[by_class] = np.arange(n_trials) % N_FOLDS
        folds += [(np.flatnonzero(fold_of != fold), np.flatnonzero(fold_of == fold)) for fold in range(N_FOLDS)]
    return folds


def cross_validate(
    trials: Trials, classifier: Classifier, protocol: Protocol, seed: int, progress: bool = False
) -> TrialScores:
    """Score a classifier on the folds of a protocol.

    Parameters
    ----------
    trials : Trials
        All of one person's.
    classifier : callable
        From training and test trials to the answer for each test trial.
    protocol : Protocol
        One that deals out trials.
    seed : int
        Seeds the shuffles.
    progress : bool
        Show a progress bar.

    Returns
    -------
    TrialScores
        Of all the answers together. Repeats count each trial again, except in ``n_trials``.
    """
    truth = []
    answers = []
    for training, test in shown(deal_trials(trials.labels, protocol, seed), "folds", progress):
        truth.append(trials.labels[test])
        answers.append(classifier(trials.take(training), trials.take(test)))
    scores = answer_scores(np.concatenate(truth), np.concatenate(answers))
    scores["n_trials"] = len(trials.labels)
    return scores


def score_folds(trials: Trials, settings: TrainSettings, pool: Pool | None, protocol: Protocol) -> TrialScores:
    """Score a selector and a decoder on the folds of a protocol.

    Parameters
    ----------
    trials : Trials
        All of one person's.
    settings : TrainSettings
        Names them.
    pool : Pool or None
        Other people's data.
    protocol : Protocol
        One that deals out trials.

    Returns
    -------
    TrialScores
        As `cross_validate` gives them.
    """
    if protocol.searches_once:
        trials = trials.pick(choose_channels(trials, settings, pool))
        settings = dataclasses.replace(settings, select=None)
    classifier = functools.partial(classify, settings=settings, pool=pool)
    return cross_validate(trials, classifier, protocol, settings.seed, settings.progress)


def answer_scores(truth: np.ndarray, answers: np.ndarray) -> TrialScores:
    """Score answers.

    Parameters
    ----------
    truth, answers : ndarray of str, shape (answers,)
        The true class of each trial or window, and the one that it was given.

    Returns
    -------
    TrialScores
    """
    names = np.union1d(truth, answers)
    confusion = np.zeros((len(names), len(names)), int)
    np.add.at(confusion, (np.searchsorted(names, truth), np.searchsorted(names, answers)), 1)
    return confusion_scores(names.tolist(), confusion)
