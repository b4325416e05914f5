"""What every selector shares."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from mubridge_edge.errors import InputError
from mubridge_train.checks import check_epochs, check_labels, check_range, usable_channels
from mubridge_train.electrodes import is_eeg
from mubridge_train.runs import SKIP_S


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


class Selector(TransformerMixin, BaseEstimator):
    """Keeps ``keep`` channels of epochs ``[trials, channels, samples]`` in uV at ``rate_hz`` that start at the cue.

    A subclass gives `search`. It never sees a flat or duplicate channel nor, if ``channels`` names them, one that
    is not EEG. Fitted: ``selected_``, the kept indices in rising order, and ``selection_``.
    """

    keep: int
    rate_hz: float
    channels: Sequence[str] | None
    cost_name: ClassVar[str] = "cross-validated error"

    def search(
        self, epochs: np.ndarray, labels: np.ndarray, groups: np.ndarray | None, names: list[str] | None
    ) -> Selection:
        raise NotImplementedError

    def natural_size(self, default: int) -> int:
        """How many channels to keep when the user does not say."""
        return default

    def fit(self, X: Any, y: Any, groups: Any = None) -> Selector:
        epochs = check_epochs(X)
        labels = check_labels(y, len(epochs))
        check_range("keep", self.keep, 1)
        check_range("The length of an epoch in seconds", epochs.shape[2] / self.rate_hz, 2 * SKIP_S)
        if self.channels is not None and len(self.channels) != epochs.shape[1]:
            raise InputError(f"There are {len(self.channels)} channel names for {epochs.shape[1]} channels.")
        usable = [i for i in usable_channels(epochs) if self.channels is None or is_eeg(self.channels[i])]
        if self.keep > len(usable):
            raise InputError(
                f"Cannot keep {self.keep} channels: only {len(usable)} of {epochs.shape[1]} are usable EEG."
            )
        names = None if self.channels is None else [self.channels[i] for i in usable]
        groups = None if groups is None else np.asarray(groups)
        kept = epochs if len(usable) == epochs.shape[1] else epochs[:, usable]
        self.selection_ = self.search(kept, labels, groups, names).renumbered(usable)
        self.selected_ = np.array(self.selection_.at(self.keep))
        return self

    def transform(self, X: Any) -> np.ndarray:
        check_is_fitted(self, "selected_")
        return check_epochs(X)[:, self.selected_]
