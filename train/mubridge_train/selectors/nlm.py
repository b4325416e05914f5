"""Channel selection by non-linear separability measurement: Chug and Agarwal."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator

import numpy as np

from mubridge_edge.board.specs import DAISY
from mubridge_export.summaries import HaarEnergy
from mubridge_train.decoders.base import POWER_FLOOR
from mubridge_train.selectors.base import BandSelector
from mubridge_train.selectors.fisher import fisher_scores
from mubridge_train.selectors.selection import Selection

EXACT_SUBSETS = 100_000  # of one size; 64 channels are exact up to 3, and 19 channels at every size
BEAM = 500
_BITS = np.array([byte.bit_count() for byte in range(256)], np.uint8)


class Overlap:
    """The measure for features ``[samples, channels, dimensions]``.

    For a pair of classes it is the share of their samples that lie within the other class's bounding box in every
    dimension of every chosen channel; the measure is the sum over pairs. Each channel gives a bit for each sample
    and pair, so a subset's overlap is the AND of its channels' bits.
    """

    def __init__(self, features: np.ndarray, labels: np.ndarray) -> None:
        masks, weights = [], []
        for first, second in itertools.combinations([features[labels == name] for name in np.unique(labels)], 2):
            inside = [
                ((own >= other.min(0)) & (own <= other.max(0))).all(2)
                for own, other in ((first, second), (second, first))
            ]
            masks.append(np.packbits(np.vstack(inside).T, axis=1))
            weights += [1 / (len(first) + len(second))] * masks[-1].shape[1]
        self.masks, self._weights = np.hstack(masks), np.array(weights)

    def __call__(self, subset: list[int]) -> float:
        return float(self.measure(np.bitwise_and.reduce(self.masks[subset])))

    def measure(self, masks: np.ndarray) -> np.ndarray:
        return np.round(np.einsum("...b,b->...", _BITS[masks], self._weights), 12)

    def every_subset(self) -> np.ndarray:
        """The paper's exhaustive table: entry ``n - 1`` is for the channels whose bits are set in ``n``."""
        table = np.full((1, self.masks.shape[1]), 255, np.uint8)
        for mask in self.masks:
            table = np.vstack([table, table & mask])
        return self.measure(table[1:])

    def best_subsets(self, most: int, merit: np.ndarray) -> Iterator[tuple[list[int], float]]:
        """The least overlapping subset of each size up to ``most``, ties going to the greatest summed ``merit``.

        Sizes are exhaustive while they have at most `EXACT_SUBSETS`; later ones extend the `BEAM` best before.
        """
        channels = np.arange(len(self.masks))
        subsets, masks, exact = channels[:, None], self.masks, True
        for size in range(1, most + 1):
            overlap = self.measure(masks)
            order = np.lexsort((-merit[subsets].sum(1), overlap))
            yield subsets[order[0]].tolist(), float(overlap[order[0]])
            exact = exact and math.comb(len(channels), size + 1) <= EXACT_SUBSETS
            if exact:
                parents, added = np.nonzero(channels > subsets[:, -1:])
            else:
                subsets, masks = subsets[order[:BEAM]], masks[order[:BEAM]]
                parents, added = np.nonzero((subsets[:, :, None] != channels).all(1))
            subsets = np.sort(np.column_stack([subsets[parents], added]), axis=1)
            distinct = slice(None) if exact else _distinct_rows(subsets)
            subsets, masks = subsets[distinct], masks[parents[distinct]] & self.masks[added[distinct]]


class NlmSelector(BandSelector):
    """The least overlap of Haar wavelet energies. With few trials many subsets reach zero, and the Fisher scores of
    their channels decide."""

    cost_name = "class overlap"

    def search(
        self, epochs: np.ndarray, labels: np.ndarray, groups: np.ndarray | None, names: list[str] | None
    ) -> Selection:
        features = np.log(np.array([_haar(trial) for trial in self.filtered(epochs)]) + POWER_FLOOR)
        most = min(max(DAISY.n_channels, self.keep), epochs.shape[1])
        found = Overlap(features, labels).best_subsets(most, fisher_scores(features, labels).mean(1))
        return Selection(subsets={len(subset): (subset, overlap) for subset, overlap in found})


def _haar(trial: np.ndarray) -> np.ndarray:
    size = trial.shape[1]
    return HaarEnergy(size // 32 * 32).compute(trial[None], size, np.array([0]))[0, 0]


def _distinct_rows(rows: np.ndarray) -> np.ndarray:
    order = np.lexsort(rows.T)
    return order[np.r_[True, (np.diff(rows[order], axis=0) != 0).any(1)]]
