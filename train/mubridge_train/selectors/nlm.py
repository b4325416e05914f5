"""Channel selection by non-linear separability measurement."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import ClassVar

import numpy as np

from mubridge_edge.board.specs import DAISY
from mubridge_edge.errors import InputError
from mubridge_export.summaries import HaarEnergy
from mubridge_train.checks import check_choice, check_range
from mubridge_train.decoders.base import POWER_FLOOR
from mubridge_train.decoders.guided import GuidedDecoder
from mubridge_train.decoders.haar import haar_coefficients
from mubridge_train.pools.pool import Pool
from mubridge_train.pools.trials import Trials, away_from_the_cue, own_trials, pool_trials, shared_with
from mubridge_train.selectors.base import BandSelector
from mubridge_train.selectors.fisher import fisher_scores
from mubridge_train.selectors.selection import Selection
from mubridge_train.unmixing import local_power

EXACT_SUBSETS = 100_000  # of one size; 64 channels are exact up to 3, and 19 channels at every size
BEAM = 500  # subsets that are extended, where there are too many to try all

FEATURES = ("local", "energies", "coefficients")

_HAAR_LEVELS = 5
_FINEST_LEVEL = 4  # of the paper's details
_MOST_TRIM = 0.4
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
    trim : float, default 0.0
        The share of a class's samples that its box leaves out at each end of each dimension.

    Attributes
    ----------
    masks : ndarray of uint8, shape (channels, bytes)
        Each channel's bits, packed.

    References
    ----------
    Chug and Agarwal. Channel selection for motor imagery task classification using non-linear
    separability measurement.
    """

    def __init__(self, features: np.ndarray, labels: np.ndarray, trim: float = 0.0) -> None:
        by_class = [features[labels == name] for name in np.unique(labels)]
        masks = []
        byte_weights = []
        for first, second in itertools.combinations(by_class, 2):
            inside = np.vstack([_inside_box(first, second, trim), _inside_box(second, first, trim)])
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

    The measure is `Overlap`. With few trials many subsets reach zero, and the Fisher scores of their
    channels decide.

    Like every `Selector`, it is a scikit-learn transformer of epochs, shape (trials, channels,
    samples), in uV and starting at the cue.

    Parameters
    ----------
    keep : int, default 8
        How many channels to keep.
    band : pair of float, default (7.5, 30.0)
        The edges of the band that is looked at, in Hz. A pool has its own.
    channels : sequence of str, optional
        The name of each channel of the epochs. With names, a channel that is not EEG is never kept.
    rate_hz : float, default 250.0
        The sample rate of the epochs.
    features : {"local", "energies", "coefficients"}, default "local"
        ``local`` is the log power of each channel's own part of the signal, in up to three bands.
        ``energies`` are the log energies of five levels of Haar details. ``coefficients`` are the
        paper's: the Haar approximation at level 5 and the details of levels 5 and 4.
    trim : float, default 0.1
        The share of a class's trials that its box leaves out at each end of each feature, up to 0.4.
        With 0, as in the paper, two odd trials fix each side of a box.
    avoid_cue : bool, default True
        Leave out the electrodes beside the eyes and over the visual cortex, if enough others remain.
    pool : Pool, optional
        If given, the choice comes from these other people alone, with ``local`` features. It needs
        ``channels``.
    on_pool : bool, default True
        False chooses on the epochs even if there is a pool.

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

    context_fields: ClassVar[tuple[str, ...]] = ("rate_hz", "pool", "channels", "keep")  # type: ignore[assignment]
    # The paper names no filter. This one only keeps drift and mains hum out.
    paper_options: ClassVar[Mapping[str, object]] = {
        "band": (0.5, 40.0),
        "features": "coefficients",
        "trim": 0.0,
        "avoid_cue": False,
    }
    cost_name = "class overlap"

    def __init__(
        self,
        keep: int = 8,
        band: Sequence[float] = (7.5, 30.0),
        channels: Sequence[str] | None = None,
        rate_hz: float = 250.0,
        features: str = "local",
        trim: float = 0.1,
        avoid_cue: bool = True,
        pool: Pool | None = None,
        on_pool: bool = True,
    ) -> None:
        super().__init__(keep, band, channels, rate_hz)
        self.features = features
        self.trim = trim
        self.avoid_cue = avoid_cue
        self.pool = pool
        self.on_pool = on_pool

    def search(
        self, epochs: np.ndarray, labels: np.ndarray, groups: np.ndarray | None, names: list[str] | None
    ) -> Selection:
        check_choice("features", self.features, FEATURES)
        check_range("trim", self.trim, 0, _MOST_TRIM)
        pool = self.pool if self.on_pool else None
        known = shared_with(pool, names, self.keep) if pool else list(range(epochs.shape[1]))
        if pool and names:
            features, labels = self._of_pool(pool, [names[i] for i in known])
        else:
            features = self._of_epochs(epochs, labels)
        # Only now, since unmixing them with the others takes their signal out of their neighbours'.
        candidates = away_from_the_cue(known, names if self.avoid_cue else None, self.keep)
        most = min(max(DAISY.n_channels, self.keep), len(known))
        subsets = self._best(features[:, np.isin(known, candidates)], labels, most).renumbered(candidates).subsets
        if len(candidates) < most:  # the larger sizes cannot do without them
            subsets = {**self._best(features, labels, most).renumbered(known).subsets, **subsets}
        return Selection(subsets=subsets)

    def _best(self, features: np.ndarray, labels: np.ndarray, most: int) -> Selection:
        merit = fisher_scores(features, labels).mean(1)
        found = Overlap(features, labels, self.trim).best_subsets(min(most, len(merit)), merit)
        return Selection(subsets={len(subset): (subset, overlap) for subset, overlap in found})

    def _of_epochs(self, epochs: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """The features, shape (trials, channels, dimensions)."""
        if self.features == "local":
            return _log_local_power(own_trials(epochs, labels, self.rate_hz, GuidedDecoder(self.band).bands()))
        if self.features == "energies":
            return np.log(np.array([_haar_energies(trial) for trial in self.filtered(epochs)]) + POWER_FLOOR)
        return np.array([haar_coefficients(trial, _HAAR_LEVELS, _FINEST_LEVEL) for trial in self.filtered(epochs)])

    def _of_pool(self, pool: Pool, names: list[str]) -> tuple[np.ndarray, np.ndarray]:
        """Everyone's features and labels together."""
        if self.features != "local":
            raise InputError("On a pool nlm has only its local features. Set features=local, or on_pool=false.")
        people = pool_trials(pool, names)
        features = np.concatenate([_log_local_power(person) for person in people])
        return features, np.concatenate([person.labels for person in people])


def _inside_box(own: np.ndarray, other: np.ndarray, trim: float) -> np.ndarray:
    """Whether each of ``own`` is within the bounding box of ``other``: shape (samples, channels)."""
    low, high = np.quantile(other, [trim, 1 - trim], axis=0) if trim else (other.min(0), other.max(0))
    return ((own >= low) & (own <= high)).all(2)


def _log_local_power(trials: Trials) -> np.ndarray:
    return np.log(local_power(trials.covariances)).swapaxes(1, 2)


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
