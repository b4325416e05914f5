"""The fitness of a channel subset, for searches that wrap a decoder."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np
from sklearn.base import clone

from mubridge_edge.control.controller import IDLE
from mubridge_train.decoders.base import Decoder
from mubridge_train.decoders.context import DecoderContext, apply_context
from mubridge_train.decoders.csp import CspDecoder
from mubridge_train.pools.pool import Pool
from mubridge_train.pools.trials import pool_trials
from mubridge_train.recordings.runs import cut_epochs
from mubridge_train.selectors.selection import Selection


class SubsetFitness:
    """Scores subsets of the channels with a decoder's own scorer, each once. Call it on a subset.

    Parameters
    ----------
    decoder : Decoder or None
        It is copied. None stands for `CspDecoder`.
    rate_hz : float
        The sample rate of the epochs.
    epochs : ndarray, shape (trials, channels, samples)
        In uV, each starting at its cue.
    labels : ndarray, shape (trials,)
        The class of each trial.
    groups : ndarray of shape (trials,), or None
        The run of each trial. Validation leaves one run out where it can.
    names : list of str, or None
        The name of each channel of ``epochs``.

    Attributes
    ----------
    population_limit : int or None
        The population that the decoder asks for because it is slow, if it does.
    n_trials : int
        How many trials a fitness is measured on.
    known : dict of tuple to float
        The fitness of every subset so far, by its sorted channel indices.
    """

    def __init__(
        self,
        decoder: Decoder | None,
        rate_hz: float,
        epochs: np.ndarray,
        labels: np.ndarray,
        groups: np.ndarray | None,
        names: list[str] | None,
    ) -> None:
        judge = CspDecoder() if decoder is None else clone(decoder)
        # Not `set_context`: any estimator with the two members below will do, whatever its base.
        apply_context(judge, DecoderContext(rate_hz=rate_hz, channels=names), DecoderContext)
        self.population_limit: int | None = judge.search_population
        self._score = judge.subset_scorer(epochs, labels, groups)
        self.n_trials = len(labels)
        self.known: dict[tuple[int, ...], float] = {}

    def __call__(self, subset: Iterable[int]) -> float:
        """Score one subset.

        Parameters
        ----------
        subset : iterable of int
            Channel indices, in any order.

        Returns
        -------
        float
            Its cross-validated fitness, from 0 to 1; higher is better.
        """
        key = tuple(sorted(map(int, subset)))
        if key not in self.known:
            self.known[key] = self._score(key)
        return self.known[key]

    def selection(self) -> Selection:
        """Collect the best of the subsets that have been scored.

        Returns
        -------
        Selection
            One subset of each size, with one minus its fitness as its cost.
        """
        best = {}
        for subset, value in sorted(self.known.items(), key=lambda item: item[1]):
            best[len(subset)] = (list(subset), 1 - value)  # a fitter one comes later, and replaces it
        return Selection(subsets=dict(sorted(best.items())))


class PoolFitness(SubsetFitness):
    """A `SubsetFitness` that is the mean over the people of a pool, with `CspDecoder` validated on each.

    Parameters
    ----------
    pool : Pool
        Its covariances are enough, so it may come from a pool file.
    names : sequence of str
        The channels that subsets are taken from.
    """

    def __init__(self, pool: Pool, names: Sequence[str]) -> None:
        people = pool_trials(pool, names)
        scorers = [
            CspDecoder().covariance_scorer(person.covariances.sum(1, dtype=float), person.labels, None)
            for person in people
        ]
        self._score = lambda subset: float(np.mean([score(subset) for score in scorers]))
        self.population_limit = None
        self.n_trials = sum(len(person.labels) for person in people)
        self.known = {}


def pool_epochs(
    pool: Pool, names: Sequence[str], rate_hz: float, with_idle: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cut everyone's trials as if they were one person's.

    Parameters
    ----------
    pool : Pool
        It must have its signals.
    names : sequence of str
        The channels to take, in this order.
    rate_hz : float
        The rate to resample to.
    with_idle : bool
        Whether rest gives epochs too. It always does if there is only one command.

    Returns
    -------
    epochs : ndarray, shape (trials, channels, samples)
        In uV, all as long as the shortest person's.
    labels : ndarray, shape (trials,)
        The class of each.
    people : ndarray of int, shape (trials,)
        Whose it is.

    Raises
    ------
    InputError
        If the pool has no signals.
    """
    with_idle = with_idle or len(set(pool.classes) - {IDLE}) < 2
    parts = []
    for person in pool.people:
        epochs, labels, _ = cut_epochs(person.runs(), names, rate_hz, with_idle)
        known = np.isin(labels, person.labels)
        parts.append((epochs[known], labels[known]))
    n_samples = min(epochs.shape[2] for epochs, _ in parts)
    return (
        np.concatenate([epochs[..., :n_samples] for epochs, _ in parts]),
        np.concatenate([labels for _, labels in parts]),
        np.repeat(np.arange(len(parts)), [len(labels) for _, labels in parts]),
    )
