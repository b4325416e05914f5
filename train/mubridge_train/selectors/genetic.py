"""Genetic channel selection: Padfield, Ren, Murray and Zhao 2021, section 2.3; Padfield 2022, section 5.2.3."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from mubridge_train.checks import check_range
from mubridge_train.progress import shown
from mubridge_train.selectors.base import Selector
from mubridge_train.selectors.selection import Selection
from mubridge_train.selectors.wrapper import SubsetFitness

CROSSOVER_TRIES = 4
TOLERANCE = 9e-6


class GeneticSelector(Selector):
    """Evolves subsets of ``keep`` channels for the cross-validated accuracy of ``decoder`` (default: CSP).

    ``population`` None is 35, or 5 for a network. The search ends after ``patience`` generations in a row
    without gain. Fitted: also ``history_``, the best fitness of each generation.
    """

    def __init__(
        self,
        keep: int = 8,
        decoder: Any = None,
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
        size = (fitness.population_limit or 35) if self.population is None else self.population
        for name, value, least in (
            ("population", size, 2),
            ("generations", self.generations, 1),
            ("elites", self.elites, 0),
        ):
            check_range(name, value, least)
        random, n_channels = np.random.default_rng(self.seed), epochs.shape[1]
        # Dealt from shuffled decks, so that every channel is in the first generation if there is room for it.
        hands = n_channels // self.keep
        decks = [
            random.permutation(n_channels)[: hands * self.keep].reshape(hands, -1) for _ in range(-(-size // hands))
        ]
        people = np.vstack(decks)[:size]
        self.history_: list[float] = []
        for _ in shown(range(self.generations), "ga generations", self.progress):
            scores = np.array([fitness(person) for person in people])
            self.history_.append(max(fitness.known.values()))
            if len(self.history_) > self.patience and self.history_[-1] - self.history_[-1 - self.patience] < TOLERANCE:
                break
            people = self._breed(people, scores, n_channels, random)
        return fitness.selection()

    def _breed(
        self, people: np.ndarray, scores: np.ndarray, n_channels: int, random: np.random.Generator
    ) -> np.ndarray:
        elites = min(self.elites, max(len(people) // 5, 1))
        # The wheel is measured from the worst: accuracies of 0.6 and 0.7 would otherwise be picked almost alike.
        wheel = scores - scores.min() + TOLERANCE
        children = people[random.choice(len(people), len(people) - elites, p=wheel / wheel.sum())]
        for first, second in zip(children[::2], children[1::2], strict=False):
            exchange_genes(first, second, random)
        for child in children:
            if self.keep < n_channels and random.random() < self.mutation:
                child[random.integers(self.keep)] = random.choice(np.setdiff1d(np.arange(n_channels), child))
        return np.vstack([people[np.argsort(-scores, kind="stable")[:elites]], children])


def exchange_genes(first: np.ndarray, second: np.ndarray, random: np.random.Generator) -> None:
    """Swap two adjacent genes of each parent in place, unless every try would repeat a channel."""
    width = min(2, len(first))
    for _ in range(CROSSOVER_TRIES):
        i, j = random.integers(len(first) - width + 1, size=2)
        one, other = first.copy(), second.copy()
        one[i : i + width], other[j : j + width] = second[j : j + width], first[i : i + width]
        if len(set(one)) == len(set(other)) == len(first):
            first[:], second[:] = one, other
            return
