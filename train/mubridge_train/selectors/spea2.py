"""A Pareto front of error against channel count: Esfahani, Sadati and Calhoun."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from pymoo.algorithms.moo.spea2 import SPEA2, SPEA2Survival
from pymoo.config import Config
from pymoo.core.mutation import Mutation
from pymoo.core.problem import Problem
from pymoo.operators.crossover.ux import UniformCrossover

from mubridge_edge.board.specs import DAISY
from mubridge_train.checks import check_range
from mubridge_train.progress import shown
from mubridge_train.selectors.base import Selector
from mubridge_train.selectors.selection import Selection
from mubridge_train.selectors.wrapper import SubsetFitness

Config.warnings["not_compiled"] = False


class Spea2Selector(Selector):
    """SPEA-II over subsets of up to 16 channels, or ``keep`` if that is more.

    ``population`` None is 80, or 5 for a network. ``selection_`` holds the best subset of every size, and its
    ``pareto_sizes()`` are the front.
    """

    def __init__(
        self,
        keep: int = 8,
        decoder: Any = None,
        population: int | None = None,
        generations: int = 25,
        crossover: float = 0.75,
        mutation: float = 0.7,
        channels: Sequence[str] | None = None,
        rate_hz: float = 250.0,
        seed: int = 0,
        progress: bool = False,
    ) -> None:
        self.keep = keep
        self.decoder = decoder
        self.population = population
        self.generations = generations
        self.crossover = crossover
        self.mutation = mutation
        self.channels = channels
        self.rate_hz = rate_hz
        self.seed = seed
        self.progress = progress

    def search(
        self, epochs: np.ndarray, labels: np.ndarray, groups: np.ndarray | None, names: list[str] | None
    ) -> Selection:
        fitness = SubsetFitness(self.decoder, self.rate_hz, epochs, labels, groups, names)
        size = (fitness.population_limit or 80) if self.population is None else self.population
        check_range("population", size, 2)
        check_range("generations", self.generations, 1)
        random, n_channels = np.random.default_rng(self.seed), epochs.shape[1]
        most = min(max(DAISY.n_channels, self.keep), n_channels)
        first = np.array([random.permutation(n_channels) <= i % most for i in range(size)])
        algorithm = SPEA2(
            pop_size=size,
            sampling=first,
            crossover=UniformCrossover(prob=self.crossover),
            mutation=_Change(self.mutation, most, random),
            survival=SPEA2Survival(normalize=False),  # the default instance is shared, and remembers earlier runs
            eliminate_duplicates=False,  # repeats cost nothing, and a small montage has few subsets
        )
        algorithm.setup(_Subsets(fitness, n_channels, most), termination=("n_gen", self.generations), seed=self.seed)
        for _ in shown(range(self.generations), "spea2 generations", self.progress):
            algorithm.next()
        # The front may skip a size, so each size also tries the best one below it with one channel more.
        for count in shown(range(2, most + 1), "spea2 sizes", self.progress):
            smaller = fitness.selection().at(count - 1)
            for channel in random.permutation(np.setdiff1d(np.arange(n_channels), smaller))[:size]:
                fitness([*smaller, channel])
        return fitness.selection()


class _Subsets(Problem):
    def __init__(self, fitness: SubsetFitness, n_channels: int, most: int) -> None:
        super().__init__(n_var=n_channels, n_obj=2, xl=0, xu=1, vtype=bool)
        self._fitness, self._most = fitness, most

    def _evaluate(self, masks: np.ndarray, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        out["F"] = np.array([(1 - self._fitness(np.flatnonzero(mask)), mask.sum() / self._most) for mask in masks])


class _Change(Mutation):
    """Adds a channel, drops one or does both, and brings the subset back within its sizes."""

    def __init__(self, chance: float, most: int, random: np.random.Generator) -> None:
        super().__init__()
        self._chance, self._most, self._random = chance, most, random

    def _do(self, problem: Problem, masks: np.ndarray, *args: Any, **kwargs: Any) -> np.ndarray:
        masks, random = masks.astype(bool), self._random
        for mask in masks:
            add, drop = [(1, 0), (0, 1), (1, 1)][random.integers(3)] if random.random() < self._chance else (0, 0)
            inside, outside = (random.permutation(np.flatnonzero(side)) for side in (mask, ~mask))
            kept = np.r_[outside[:add], inside[drop:]][: self._most]
            mask[:] = False
            mask[kept if len(kept) else random.integers(len(mask))] = True
        return masks
