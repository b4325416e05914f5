"""The fitness of a channel subset, for searches that wrap a decoder."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from sklearn.base import clone

from mubridge_train.registry import make_decoder, offer
from mubridge_train.selectors.selection import Selection


class SubsetFitness:
    """Cross-validated fitness by the decoder's own scorer, computed once for each subset."""

    def __init__(
        self,
        decoder: Any,
        rate_hz: float,
        epochs: np.ndarray,
        labels: np.ndarray,
        groups: np.ndarray | None,
        names: list[str] | None,
    ) -> None:
        decoder = offer(make_decoder("csp") if decoder is None else clone(decoder), rate_hz=rate_hz, channels=names)
        self.population_limit: int | None = decoder.search_population
        self.known: dict[tuple[int, ...], float] = {}
        self._score = decoder.subset_scorer(epochs, labels, groups)

    def __call__(self, subset: Iterable[int]) -> float:
        key = tuple(sorted(map(int, subset)))
        if key not in self.known:
            self.known[key] = self._score(key)
        return self.known[key]

    def selection(self) -> Selection:
        """The best subset seen of each size."""
        best = {
            len(subset): (list(subset), 1 - value)
            for subset, value in sorted(self.known.items(), key=lambda item: item[1])
        }
        return Selection(subsets=dict(sorted(best.items())))
