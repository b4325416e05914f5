"""The result of a channel search."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mubridge_edge.errors import InputError


@dataclass(frozen=True)
class Selection:
    """All that a search found, as channel indices, so that another size can be had without searching again."""

    ranking: Sequence[int] = ()
    """Best first."""
    weights: Sequence[float] = ()
    """What the ranking was made by, in its order."""
    subsets: Mapping[int, tuple[Sequence[int], float]] = field(default_factory=dict)
    """The best subset of each size, and its cost on the training data."""

    def at(self, keep: int) -> list[int]:
        if keep in self.subsets:
            return sorted(self.subsets[keep][0])
        if keep > len(self.ranking):
            sizes = ", ".join(map(str, sorted(self.subsets))) or f"up to {len(self.ranking)}"
            raise InputError(f"The search has no result for {keep} channels, only for {sizes}.")
        return sorted(self.ranking[:keep])

    def pareto_sizes(self) -> list[int]:
        """The sizes that no smaller subset equals."""
        costs = {size: cost for size, (_, cost) in self.subsets.items()}
        return [size for size in sorted(costs) if all(costs[size] < costs[other] for other in costs if other < size)]

    def renumbered(self, index: Sequence[int]) -> Selection:
        subsets = {size: ([int(index[i]) for i in subset], cost) for size, (subset, cost) in self.subsets.items()}
        return Selection([int(index[i]) for i in self.ranking], self.weights, subsets)

    @classmethod
    def by_weight(cls, weights: np.ndarray) -> Selection:
        order = np.argsort(-weights, kind="stable")
        return cls(order.tolist(), weights[order].tolist())

    @classmethod
    def from_json(cls, entry: Mapping[str, Any]) -> Selection:
        subsets = {int(size): (subset, cost) for size, (subset, cost) in entry["subsets"].items()}
        return cls(entry["ranking"], entry["weights"], subsets)
