"""A Pareto front of error against channel count."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np
from pymoo.algorithms.moo.spea2 import SPEA2, SPEA2Survival
from pymoo.config import Config
from pymoo.core.mutation import Mutation
from pymoo.core.problem import Problem
from pymoo.operators.crossover.ux import UniformCrossover
from sklearn.base import clone

from mubridge_edge.board.specs import DAISY
from mubridge_train.checks import check_range
from mubridge_train.decoders.base import Decoder
from mubridge_train.decoders.rcsp import RcspDecoder
from mubridge_train.progress import shown
from mubridge_train.selectors.base import Selector
from mubridge_train.selectors.selection import Selection
from mubridge_train.selectors.wrapper import SubsetFitness

Config.warnings["not_compiled"] = False

_POPULATION = 80  # the paper's
_CHANGES = ((1, 0), (0, 1), (1, 1))  # how many channels a mutation adds, and how many it drops


class Spea2Selector(Selector):
    """Searches for few channels and a low error at once, with SPEA-II (``--select spea2``).

    One search answers for every size up to 16, the widest board's, or ``keep`` if that is more.
    ``selection_.pareto_sizes()`` are those on the Pareto front.

    Like every `Selector`, it is a scikit-learn transformer of epochs, shape (trials, channels,
    samples), in uV and starting at the cue.

    Parameters
    ----------
    keep : int, default 8
        How many channels to keep.
    decoder : Decoder, optional
        Scores the subsets; by default `CspDecoder`. It is copied, and given ``rate_hz`` and the names.
    population : int, optional
        How many subsets a generation has, at least 2. By default 80, or 5 if the decoder is a network.
    generations : int, default 25
        How many generations.
    crossover : float, default 0.75
        The chance that two parents are mixed, channel by channel.
    mutation : float, default 0.7
        The chance that a child gains a channel, loses one, or both.
    channels : sequence of str, optional
        The name of each channel of the epochs. With names, a channel that is not EEG is never kept.
    rate_hz : float, default 250.0
        The sample rate of the epochs.
    seed : int, default 0
        Seeds the search.
    progress : bool, default False
        Show a progress bar on stderr.
    ensemble : bool, default False
        Score the subsets with regularised CSP and its vote of classifiers, as the paper does. That is
        ``decoder`` in full if it is an `RcspDecoder`, and otherwise one with the paper's values, which
        needs ``channels``. It takes minutes.
    any_size : bool, default False
        Also try subsets that are larger than both the widest board and ``keep``, as the paper does.

    Attributes
    ----------
    selected_ : ndarray of int, shape (keep,)
        The indices of the kept channels, in rising order.
    selection_ : Selection
        The best subset of every size, and its cross-validated error.

    References
    ----------
    Esfahani, Sadati and Calhoun. Optimizing brain-computer interface performance: advancing EEG
    signals channel selection through regularized CSP and SPEA II multi-objective optimization.
    """

    context_fields = ("rate_hz", "seed", "progress", "channels", "keep", "decoder")
    paper_options: ClassVar[Mapping[str, object]] = {"ensemble": True, "any_size": True}

    def __init__(
        self,
        keep: int = 8,
        decoder: Decoder | None = None,
        population: int | None = None,
        generations: int = 25,
        crossover: float = 0.75,
        mutation: float = 0.7,
        channels: Sequence[str] | None = None,
        rate_hz: float = 250.0,
        seed: int = 0,
        progress: bool = False,
        ensemble: bool = False,
        any_size: bool = False,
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
        self.ensemble = ensemble
        self.any_size = any_size

    def search(
        self, epochs: np.ndarray, labels: np.ndarray, groups: np.ndarray | None, names: list[str] | None
    ) -> Selection:
        fitness = SubsetFitness(self._judge(), self.rate_hz, epochs, labels, groups, names)
        size = self.population
        if size is None:
            size = fitness.population_limit or _POPULATION
        check_range("population", size, 2)
        check_range("generations", self.generations, 1)
        random = np.random.default_rng(self.seed)
        n_channels = epochs.shape[1]
        widest = min(max(DAISY.n_channels, self.keep), n_channels)
        most = n_channels if self.any_size else widest
        # A subset is a mask over the channels. The first ones take each size in turn.
        first_masks = np.array([random.permutation(n_channels) <= i % most for i in range(size)])
        algorithm = SPEA2(
            pop_size=size,
            sampling=first_masks,
            crossover=UniformCrossover(prob=self.crossover),
            mutation=_Change(self.mutation, most, random),
            survival=SPEA2Survival(normalize=False),  # the default instance is shared, and remembers earlier runs
            eliminate_duplicates=False,  # repeats cost nothing, and a small montage has few subsets
        )
        problem = _Subsets(fitness, n_channels, most)
        algorithm.setup(problem, termination=("n_gen", self.generations), seed=self.seed)
        for _ in shown(range(self.generations), "spea2 generations", self.progress):
            algorithm.next()
        # The front may skip a size, so each size also tries the best one below it with one channel more.
        for count in shown(range(2, widest + 1), "spea2 sizes", self.progress):
            smaller = fitness.selection().at(count - 1)
            unused = np.setdiff1d(np.arange(n_channels), smaller)
            for channel in random.permutation(unused)[:size]:
                fitness([*smaller, channel])
        return fitness.selection()

    def _judge(self) -> Decoder | None:
        """The decoder that scores the subsets."""
        if not self.ensemble:
            return self.decoder
        if isinstance(self.decoder, RcspDecoder):
            return clone(self.decoder).set_params(quick_search=False)
        return RcspDecoder(seed=self.seed).set_params(**RcspDecoder.paper_options)


class _Subsets(Problem):
    """The two costs of a mask: its error, and its share of the most channels."""

    def __init__(self, fitness: SubsetFitness, n_channels: int, most: int) -> None:
        super().__init__(n_var=n_channels, n_obj=2, xl=0, xu=1, vtype=bool)
        self._fitness = fitness
        self._most = most

    def _evaluate(self, masks: np.ndarray, out: dict[str, np.ndarray], *args: object, **kwargs: object) -> None:
        errors = [1 - self._fitness(np.flatnonzero(mask)) for mask in masks]
        out["F"] = np.column_stack([errors, masks.sum(1) / self._most])


class _Change(Mutation):
    """Adds a channel, drops one or does both, and brings the subset back within its sizes."""

    def __init__(self, chance: float, most: int, random: np.random.Generator) -> None:
        super().__init__()
        self._chance = chance
        self._most = most
        self._random = random

    def _do(self, problem: Problem, masks: np.ndarray, *args: object, **kwargs: object) -> np.ndarray:
        masks = masks.astype(bool)
        for mask in masks:
            self._change(mask)
        return masks

    def _change(self, mask: np.ndarray) -> None:
        n_added = 0
        n_dropped = 0
        if self._random.random() < self._chance:
            n_added, n_dropped = _CHANGES[self._random.integers(len(_CHANGES))]
        inside = self._random.permutation(np.flatnonzero(mask))
        outside = self._random.permutation(np.flatnonzero(~mask))
        kept = np.concatenate([outside[:n_added], inside[n_dropped:]])[: self._most]
        mask[:] = False
        if len(kept):
            mask[kept] = True
        else:
            mask[self._random.integers(len(mask))] = True
