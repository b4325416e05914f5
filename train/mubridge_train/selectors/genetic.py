"""Genetic channel selection."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import ClassVar

import numpy as np

from mubridge_train.checks import check_range
from mubridge_train.decoders.base import Decoder
from mubridge_train.decoders.csp import CspDecoder
from mubridge_train.pools.pool import Pool
from mubridge_train.pools.trials import away_from_the_cue, shared_with
from mubridge_train.progress import shown
from mubridge_train.selectors.base import Selector
from mubridge_train.selectors.selection import Selection
from mubridge_train.selectors.static import motor_order
from mubridge_train.selectors.wrapper import PoolFitness, SubsetFitness, pool_epochs

CROSSOVER_TRIES = 4
TOLERANCE = 9e-6  # a smaller gain in fitness counts as none
DETOUR_COST = 0.05
"""What an electrode outside the motor montage must add to the accuracy, times the root of the number of trials.

That is a tenth of the accuracy's standard error.
"""

_POPULATION = 35  # the paper's
_EXCHANGED_GENES = 2


class GeneticSelector(Selector):
    """Evolves subsets of channels for a decoder's cross-validated accuracy (``--select ga``).

    Each individual is a subset of ``keep`` channels, its genes. Parents are drawn by roulette, exchange
    two adjacent genes, and may have one replaced at random.

    The best of hundreds of subsets is partly the luckiest. So the motor montage is in the first
    generation, and each electrode outside it has a small cost, which fades as the trials grow.

    Like every `Selector`, it is a scikit-learn transformer of epochs, shape (trials, channels,
    samples), in uV and starting at the cue.

    Parameters
    ----------
    keep : int, default 8
        How many channels to keep.
    decoder : Decoder, optional
        Scores the subsets; by default `CspDecoder`. It is copied, and given ``rate_hz`` and the names.
    population : int, optional
        How many subsets a generation has, at least 2. By default 35, or 5 if a network judges them.
    elites : int, default 5
        How many of the best pass on unchanged; at most a fifth of the population, or one.
    mutation : float, default 0.2
        The chance that a child has one channel replaced.
    patience : int, default 3
        The search ends after this many generations in a row without gain.
    generations : int, default 100
        The most generations.
    channels : sequence of str, optional
        The name of each channel of the epochs. With names, a channel that is not EEG is never kept.
    rate_hz : float, default 250.0
        The sample rate of the epochs.
    seed : int, default 0
        Seeds the search.
    progress : bool, default False
        Show a progress bar on stderr.
    anatomy : float, default 1.0
        Scales that cost. With 0 the motor montage has no part in the search.
    avoid_cue : bool, default True
        Leave out the electrodes beside the eyes and over the visual cortex, if enough others remain.
    as_published : bool, default False
        Use the paper's operators: independent first subsets, roulette in proportion to the accuracy
        itself, all of ``elites``, and one chance of a mutation a generation. On a pool, ``decoder``
        itself is fitted on everyone's signals together.
    pool : Pool, optional
        If given, the choice comes from these other people alone: a subset's fitness is its mean over
        them, with `CspDecoder` fitted on each. It needs ``channels``.
    on_pool : bool, default True
        False chooses on the epochs even if there is a pool.

    Attributes
    ----------
    selected_ : ndarray of int, shape (keep,)
        The indices of the kept channels, in rising order.
    selection_ : Selection
        The best subset of ``keep`` channels, and its error. It has no other sizes.
    history_ : list of float
        The best fitness so far, less any cost of leaving the montage, after each generation.

    References
    ----------
    Padfield, Ren, Murray and Zhao (2021). Sparse learning of band power features with genetic
    channel selection for effective classification of EEG signals. Section 2.3.

    Padfield (2022). Effective EEG analysis for advanced AI-driven motor imagery BCI systems. PhD
    thesis, section 5.2.3.
    """

    context_fields = ("rate_hz", "seed", "pool", "progress", "channels", "keep", "decoder")
    paper_options: ClassVar[Mapping[str, object]] = {"anatomy": 0.0, "avoid_cue": False, "as_published": True}

    def __init__(
        self,
        keep: int = 8,
        decoder: Decoder | None = None,
        population: int | None = None,
        elites: int = 5,
        mutation: float = 0.2,
        patience: int = 3,
        generations: int = 100,
        channels: Sequence[str] | None = None,
        rate_hz: float = 250.0,
        seed: int = 0,
        progress: bool = False,
        anatomy: float = 1.0,
        avoid_cue: bool = True,
        as_published: bool = False,
        pool: Pool | None = None,
        on_pool: bool = True,
    ) -> None:
        self.keep = keep
        self.decoder = decoder
        self.population = population
        self.elites = elites
        self.mutation = mutation
        self.patience = patience
        self.generations = generations
        self.channels = channels
        self.rate_hz = rate_hz
        self.seed = seed
        self.progress = progress
        self.anatomy = anatomy
        self.avoid_cue = avoid_cue
        self.as_published = as_published
        self.pool = pool
        self.on_pool = on_pool

    def search(
        self, epochs: np.ndarray, labels: np.ndarray, groups: np.ndarray | None, names: list[str] | None
    ) -> Selection:
        check_range("anatomy", self.anatomy, 0)
        pool = self.pool if self.on_pool else None
        candidates = shared_with(pool, names, self.keep) if pool else list(range(epochs.shape[1]))
        if self.avoid_cue:
            candidates = away_from_the_cue(candidates, names, self.keep)
        names = names and [names[i] for i in candidates]
        if pool and names:
            fitness = self._pool_fitness(pool, names)
        else:
            fitness = SubsetFitness(self.decoder, self.rate_hz, epochs[:, candidates], labels, groups, names)
        montage = motor_order(names)[: self.keep] if names and self.anatomy else []
        detour_cost = self.anatomy * DETOUR_COST / math.sqrt(fitness.n_trials)

        def merit(subset: Sequence[int]) -> float:
            return fitness(subset) - detour_cost * len(set(montage) - set(subset))

        self._evolve(merit, len(candidates), montage, fitness.population_limit)
        best = max(fitness.known, key=merit)
        return Selection(subsets={self.keep: (best, 1 - fitness(best))}).renumbered(candidates)

    def _pool_fitness(self, pool: Pool, names: list[str]) -> SubsetFitness:
        if not self.as_published:
            return PoolFitness(pool, names)
        judge = self.decoder or CspDecoder()
        epochs, labels, people = pool_epochs(pool, names, self.rate_hz, judge.searches_with_idle)
        return SubsetFitness(judge, self.rate_hz, epochs, labels, people, names)

    def _evolve(
        self, merit: Callable[[Sequence[int]], float], n_channels: int, montage: list[int], limit: int | None
    ) -> None:
        """Breed until the best stalls, and set ``history_``."""
        size = self.population
        if size is None:
            size = limit or _POPULATION
        check_range("population", size, 2)
        check_range("generations", self.generations, 1)
        check_range("elites", self.elites, 0)
        random = np.random.default_rng(self.seed)
        people = self._first_generation(size, n_channels, random)
        if len(montage) == self.keep:
            people[-1] = montage
        breed = self._breed_as_published if self.as_published else self._breed
        self.history_: list[float] = []
        for _ in shown(range(self.generations), "ga generations", self.progress):
            scores = np.array([merit(person) for person in people])
            self.history_.append(max([float(scores.max()), *self.history_]))
            if self._has_stalled():
                break
            people = breed(people, scores, n_channels, random)

    def _first_generation(self, size: int, n_channels: int, random: np.random.Generator) -> np.ndarray:
        """Shuffle the channels and cut them into subsets, as often as needed.

        Unlike independent draws, this tries every channel if the population has room for it.
        """
        per_shuffle = 1 if self.as_published else n_channels // self.keep
        subsets = []
        for _ in range(math.ceil(size / per_shuffle)):
            shuffled = random.permutation(n_channels)
            subsets.append(shuffled[: per_shuffle * self.keep].reshape(per_shuffle, -1))
        return np.vstack(subsets)[:size]

    def _has_stalled(self) -> bool:
        if len(self.history_) <= self.patience:
            return False
        return self.history_[-1] - self.history_[-1 - self.patience] < TOLERANCE

    def _breed(
        self, people: np.ndarray, scores: np.ndarray, n_channels: int, random: np.random.Generator
    ) -> np.ndarray:
        n_elites = min(self.elites, max(len(people) // 5, 1))
        # Shares count from the worst score: accuracies of 0.6 and 0.7 would be drawn almost alike.
        bred = _next_generation(people, scores - scores.min(), n_elites, random)
        for child in bred[n_elites:]:
            self._mutate(child, n_channels, random)
        return bred

    def _breed_as_published(
        self, people: np.ndarray, scores: np.ndarray, n_channels: int, random: np.random.Generator
    ) -> np.ndarray:
        bred = _next_generation(people, scores.clip(0), min(self.elites, len(people)), random)
        self._mutate(bred[random.integers(len(bred))], n_channels, random)
        return bred

    def _mutate(self, person: np.ndarray, n_channels: int, random: np.random.Generator) -> None:
        if self.keep < n_channels and random.random() < self.mutation:
            newcomer = random.choice(np.setdiff1d(np.arange(n_channels), person))
            person[random.integers(self.keep)] = newcomer


def _next_generation(people: np.ndarray, shares: np.ndarray, n_elites: int, random: np.random.Generator) -> np.ndarray:
    """The elites, and then children of parents that were drawn by roulette."""
    elites = people[np.argsort(-shares, kind="stable")[:n_elites]]
    chances = (shares + TOLERANCE) / (shares + TOLERANCE).sum()
    children = people[random.choice(len(people), len(people) - n_elites, p=chances)]
    for first, second in zip(children[::2], children[1::2], strict=False):
        exchange_genes(first, second, random)
    return np.vstack([elites, children])


def exchange_genes(first: np.ndarray, second: np.ndarray, random: np.random.Generator) -> None:
    """Swap two adjacent channels of one subset for two of another.

    A swap that would repeat a channel is drawn again. After four tries the subsets stay as they are.

    Parameters
    ----------
    first, second : ndarray of int, shape (keep,)
        Channel indices, changed in place.
    random : numpy.random.Generator
        Draws the places.
    """
    size = len(first)
    width = min(_EXCHANGED_GENES, size)
    for _ in range(CROSSOVER_TRIES):
        i, j = random.integers(size - width + 1, size=2)
        new_first = first.copy()
        new_second = second.copy()
        new_first[i : i + width] = second[j : j + width]
        new_second[j : j + width] = first[i : i + width]
        if len(set(new_first)) == size and len(set(new_second)) == size:
            first[:] = new_first
            second[:] = new_second
            return
