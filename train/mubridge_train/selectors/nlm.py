"""Channel selection by non-linear separability measurement."""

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
BEAM = 500  # subsets that are extended, where there are too many to try all

_HAAR_LEVELS = 5
_BITS_SET = np.array([byte.bit_count() for byte in range(256)], np.uint8)
_DECIMALS = 12  # rounding makes equal overlaps tie, whatever the order of the sum


class Overlap:
    """How much the classes overlap in any subset of the channels. Call it on a subset.

    For a pair of classes, the overlap is the share of their samples that lie within the other class's
    bounding box, in every dimension of every chosen channel. The measure is the sum over the pairs.
    Each channel gives one bit for each sample and pair, so a subset's overlap is read from the AND of
    its channels' bits.

    Parameters
    ----------
    features : ndarray, shape (samples, channels, dimensions)
        The features of each sample, which is usually a trial.
    labels : ndarray, shape (samples,)
        The class of each sample.

    Attributes
    ----------
    masks : ndarray of uint8, shape (channels, bytes)
        Each channel's bits, packed.

    References
    ----------
    Chug and Agarwal. Channel selection for motor imagery task classification using non-linear
    separability measurement.
    """

    def __init__(self, features: np.ndarray, labels: np.ndarray) -> None:
        by_class = [features[labels == name] for name in np.unique(labels)]
        masks = []
        byte_weights = []
        for first, second in itertools.combinations(by_class, 2):
            inside = np.vstack([_inside_box(first, second), _inside_box(second, first)])
            packed = np.packbits(inside.T, axis=1)
            masks.append(packed)
            byte_weights.append(np.full(packed.shape[1], 1 / len(inside)))
        self.masks = np.hstack(masks)
        self._weights = np.concatenate(byte_weights)

    def __call__(self, subset: list[int]) -> float:
        """Measure one subset.

        Parameters
        ----------
        subset : list of int
            Channel indices.

        Returns
        -------
        float
            From 0 to the number of pairs of classes; lower separates better.
        """
        return float(self.measure(np.bitwise_and.reduce(self.masks[subset])))

    def measure(self, masks: np.ndarray) -> np.ndarray:
        """Measure subsets from their bits.

        Parameters
        ----------
        masks : ndarray of uint8, shape (..., bytes)
            For each subset, the AND of its channels' ``masks``.

        Returns
        -------
        ndarray, shape (...)
            The overlap of each.
        """
        return np.round(np.einsum("...b,b->...", _BITS_SET[masks], self._weights), _DECIMALS)

    def every_subset(self) -> np.ndarray:
        """Measure every subset, as the paper does. Only a few channels are within reach.

        Returns
        -------
        ndarray, shape (2**channels - 1,)
            Entry ``n - 1`` is for the channels whose bits are set in ``n``.
        """
        table = np.full((1, self.masks.shape[1]), 255, np.uint8)
        for mask in self.masks:
            table = np.vstack([table, table & mask])
        return self.measure(table[1:])

    def best_subsets(self, most: int, merit: np.ndarray) -> Iterator[tuple[list[int], float]]:
        """Find the least overlapping subset of each size.

        All subsets are tried while a size has at most `EXACT_SUBSETS`. From then on, each size extends
        the `BEAM` best of the size before.

        Parameters
        ----------
        most : int
            The largest size.
        merit : ndarray, shape (channels,)
            Ties go to the subset with the greatest sum of this.

        Yields
        ------
        subset : list of int
            Channel indices, for the sizes from 1 to ``most``.
        overlap : float
            Its measure.
        """
        channels = np.arange(len(self.masks))
        subsets = channels[:, None]
        masks = self.masks
        exact = True
        for size in range(1, most + 1):
            overlaps = self.measure(masks)
            order = np.lexsort((-merit[subsets].sum(1), overlaps))
            yield subsets[order[0]].tolist(), float(overlaps[order[0]])
            if size == most:
                return

            exact = exact and math.comb(len(channels), size + 1) <= EXACT_SUBSETS
            if exact:
                can_add = channels > subsets[:, -1:]  # only later channels, so each subset is made once
            else:
                subsets = subsets[order[:BEAM]]
                masks = masks[order[:BEAM]]
                can_add = (subsets[:, :, None] != channels).all(1)
            parents, added = np.nonzero(can_add)
            grown = np.sort(np.column_stack([subsets[parents], added]), axis=1)
            distinct = slice(None) if exact else _distinct_rows(grown)
            subsets = grown[distinct]
            masks = masks[parents[distinct]] & self.masks[added[distinct]]


class NlmSelector(BandSelector):
    """Keeps the channels in which the classes' bounding boxes overlap least (``--select nlm``).

    The features are the log energies of five levels of Haar wavelet details, and the measure is
    `Overlap`. With few trials many subsets reach zero, and the Fisher scores of their channels decide.

    Like every `Selector`, it is a scikit-learn transformer of epochs, shape (trials, channels,
    samples), in uV and starting at the cue.

    Parameters
    ----------
    keep : int, default 8
        How many channels to keep.
    band : pair of float, default (7.5, 30.0)
        The edges of the band that is looked at, in Hz.
    channels : sequence of str, optional
        The name of each channel of the epochs. With names, a channel that is not EEG is never kept.
    rate_hz : float, default 250.0
        The sample rate of the epochs.

    Attributes
    ----------
    selected_ : ndarray of int, shape (keep,)
        The indices of the kept channels, in rising order.
    selection_ : Selection
        The best subset and its overlap for each size up to 16, or ``keep`` if that is more.

    References
    ----------
    Chug and Agarwal. Channel selection for motor imagery task classification using non-linear
    separability measurement.
    """

    cost_name = "class overlap"

    def search(
        self, epochs: np.ndarray, labels: np.ndarray, groups: np.ndarray | None, names: list[str] | None
    ) -> Selection:
        energies = np.array([_haar_energies(trial) for trial in self.filtered(epochs)])
        features = np.log(energies + POWER_FLOOR)
        most = min(max(DAISY.n_channels, self.keep), epochs.shape[1])
        merit = fisher_scores(features, labels).mean(1)
        found = Overlap(features, labels).best_subsets(most, merit)
        return Selection(subsets={len(subset): (subset, overlap) for subset, overlap in found})


def _inside_box(own: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Whether each of ``own`` is within the bounding box of ``other``: shape (samples, channels)."""
    return ((own >= other.min(0)) & (own <= other.max(0))).all(2)


def _haar_energies(trial: np.ndarray) -> np.ndarray:
    """Of a whole trial, taken as one hop: shape (channels, levels)."""
    n_samples = trial.shape[1]
    block = 2**_HAAR_LEVELS
    summary = HaarEnergy(n_samples // block * block, _HAAR_LEVELS)
    return summary.compute(trial[None], n_samples, np.array([0]))[0, 0]


def _distinct_rows(rows: np.ndarray) -> np.ndarray:
    """The index of one of each set of equal rows."""
    order = np.lexsort(rows.T)
    differs_from_previous = (np.diff(rows[order], axis=0) != 0).any(1)
    return order[np.r_[True, differs_from_previous]]
