"""Genetic channel selection."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from mubridge_train.checks import check_range
from mubridge_train.decoders.base import Decoder
from mubridge_train.progress import shown
from mubridge_train.selectors.base import Selector
from mubridge_train.selectors.selection import Selection
from mubridge_train.selectors.wrapper import SubsetFitness

CROSSOVER_TRIES = 4
TOLERANCE = 9e-6  # a smaller gain in fitness counts as none

_POPULATION = 35  # the paper's
_EXCHANGED_GENES = 2


class GeneticSelector(Selector):
    """Evolves subsets of channels for a decoder's cross-validated accuracy (``--select ga``).

    Each individual is a subset of ``keep`` channels, its genes. Parents are drawn by roulette, exchange
    two adjacent genes, and may have one replaced at random.

    Like every `Selector`, it is a scikit-learn transformer of epochs, shape (trials, channels,
    samples), in uV and starting at the cue.

    Parameters
    ----------
    keep : int, default 8
        How many channels to keep.
    decoder : Decoder, optional
        Scores the subsets; by default `CspDecoder`. It is copied, and given ``rate_hz`` and the names.
    population : int, optional
        How many subsets a generation has, at least 2. By default 35, or 5 if the decoder is a network.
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

    Attributes
    ----------
    selected_ : ndarray of int, shape (keep,)
        The indices of the kept channels, in rising order.
    selection_ : Selection
        The best subset of ``keep`` channels, and its error. It has no other sizes.
    history_ : list of float
        The best fitness so far, after each generation.

    References
    ----------
    Padfield, Ren, Murray and Zhao (2021). Sparse learning of band power features with genetic
    channel selection for effective classification of EEG signals. Section 2.3.

    Padfield (2022). Effective EEG analysis for advanced AI-driven motor imagery BCI systems. PhD
    thesis, section 5.2.3.
    """

    context_fields = ("rate_hz", "seed", "progress", "channels", "keep", "decoder")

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

    def search(
        self, epochs: np.ndarray, labels: np.ndarray, groups: np.ndarray | None, names: list[str] | None
    ) -> Selection:
        fitness = SubsetFitness(self.decoder, self.rate_hz, epochs, labels, groups, names)
        size = self.population
        if size is None:
            size = fitness.population_limit or _POPULATION
        check_range("population", size, 2)
        check_range("generations", self.generations, 1)
        check_range("elites", self.elites, 0)
        random = np.random.default_rng(self.seed)
        n_channels = epochs.shape[1]
        people = self._first_generation(size, n_channels, random)
        self.history_: list[float] = []
        for _ in shown(range(self.generations), "ga generations", self.progress):
            scores = np.array([fitness(person) for person in people])
            self.history_.append(max(fitness.known.values()))
            if self._has_stalled():
                break
            people = self._breed(people, scores, n_channels, random)
        return fitness.selection()

    def _first_generation(self, size: int, n_channels: int, random: np.random.Generator) -> np.ndarray:
        """Shuffle the channels and cut them into subsets, as often as needed.

        Unlike independent draws, this tries every channel if the population has room for it.
        """
        per_shuffle = n_channels // self.keep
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
        elites = people[np.argsort(-scores, kind="stable")[:n_elites]]
        # Shares count from the worst score: accuracies of 0.6 and 0.7 would be drawn almost alike.
        shares = scores - scores.min() + TOLERANCE
        children = people[random.choice(len(people), len(people) - n_elites, p=shares / shares.sum())]
        for first, second in zip(children[::2], children[1::2], strict=False):
            exchange_genes(first, second, random)
        for child in children:
            if self.keep < n_channels and random.random() < self.mutation:
                newcomer = random.choice(np.setdiff1d(np.arange(n_channels), child))
                child[random.integers(self.keep)] = newcomer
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
