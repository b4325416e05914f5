"""The result of a channel search."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from mubridge_edge.control.records import SearchRecord
from mubridge_edge.errors import InputError


@dataclass(frozen=True)
class Selection:
    """All that a search found, so that another size can be had without searching again.

    A method gives either a ranking or subsets.

    Parameters
    ----------
    ranking : sequence of int, optional
        Channel indices, best first.
    weights : sequence of float, optional
        What the ranking was made by, in its order.
    subsets : mapping of int to (sequence of int, float), optional
        For each size, the best subset of channel indices and its cost on the training data.
    """

    ranking: Sequence[int] = ()
    weights: Sequence[float] = ()
    subsets: Mapping[int, tuple[Sequence[int], float]] = field(default_factory=dict)

    def at(self, keep: int) -> list[int]:
        """Give the best channels for one size.

        Parameters
        ----------
        keep : int
            How many.

        Returns
        -------
        list of int
            Channel indices, in rising order.

        Raises
        ------
        InputError
            If the search has no result of that size.
        """
        if keep in self.subsets:
            subset, _ = self.subsets[keep]
            return sorted(subset)
        if keep > len(self.ranking):
            sizes = ", ".join(map(str, sorted(self.subsets))) or f"up to {len(self.ranking)}"
            raise InputError(f"The search has no result for {keep} channels, only for {sizes}.")
        return sorted(self.ranking[:keep])

    def pareto_sizes(self) -> list[int]:
        """Find the sizes that are worth their channels.

        Returns
        -------
        list of int
            The sizes whose subset costs less than every smaller one, in rising order.
        """
        costs = {size: cost for size, (_, cost) in self.subsets.items()}
        front = []
        for size in sorted(costs):
            if all(costs[size] < costs[smaller] for smaller in costs if smaller < size):
                front.append(size)
        return front

    def renumbered(self, index: Sequence[int]) -> Selection:
        """Translate a search of some channels into the numbering of all.

        Parameters
        ----------
        index : sequence of int
            The new index of each channel that was searched.

        Returns
        -------
        Selection
            The same result in the new indices.
        """

        def translated(channels: Sequence[int]) -> list[int]:
            return [int(index[i]) for i in channels]

        subsets = {size: (translated(subset), cost) for size, (subset, cost) in self.subsets.items()}
        return Selection(translated(self.ranking), self.weights, subsets)

    @classmethod
    def by_weight(cls, weights: np.ndarray) -> Selection:
        """Rank channels by a weight each.

        Parameters
        ----------
        weights : ndarray, shape (channels,)
            Higher is better. Ties go to the earlier channel.

        Returns
        -------
        Selection
            The ranking and its weights.
        """
        order = np.argsort(-weights, kind="stable")
        return cls(order.tolist(), weights[order].tolist())

    @classmethod
    def from_json(cls, entry: SearchRecord) -> Selection:
        """Read a search that a model file has stored.

        Parameters
        ----------
        entry : SearchRecord
            One of ``metadata.selection["searches"]``.

        Returns
        -------
        Selection
            The same, with the sizes as numbers again.
        """
        subsets = {int(size): (subset, cost) for size, (subset, cost) in entry["subsets"].items()}
        return cls(entry["ranking"], entry["weights"], subsets)
