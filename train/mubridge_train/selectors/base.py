"""What every selector shares."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, ClassVar, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.utils.validation import check_is_fitted

from mubridge_edge.board.electrodes import is_eeg
from mubridge_edge.errors import InputError
from mubridge_train.checks import check_epochs, check_labels, check_range, usable_channels
from mubridge_train.decoders.base import Decoder, band_of
from mubridge_train.decoders.context import ContextMixin, DecoderContext, apply_context
from mubridge_train.recordings.runs import SKIP_S
from mubridge_train.selectors.selection import Selection

if TYPE_CHECKING:
    from mubridge_train.pools.pool import Pool

_OTHER_SEEDS = 2
_POOL_SPLITS = 2
_Self = TypeVar("_Self", bound="Selector")


class SelectorContext(DecoderContext, total=False):
    """The parameters of a selector that the training sets, rather than the user.

    A field that is left out stays as it is.

    Attributes
    ----------
    rate_hz, seed, pool, progress, channels
        As in `DecoderContext`. The channels are the candidates.
    keep : int
        How many channels to keep.
    decoder : Decoder or None
        The unfitted decoder that the channels are for.
    """

    keep: int
    decoder: Decoder | None


class Selector(ContextMixin, TransformerMixin, BaseEstimator):
    """The base of all selectors: a scikit-learn transformer that keeps some channels of epochs.

    A subclass gives `search`. As in scikit-learn, its constructor only stores its parameters. Those
    named ``keep``, ``decoder``, ``rate_hz``, ``seed``, ``pool``, ``progress`` and ``channels`` are set
    by the training, through `set_context`.

    Attributes
    ----------
    keep : int
        How many channels to keep. A subclass sets this and the next two.
    rate_hz : float
        The sample rate of the epochs.
    channels : sequence of str or None
        The name of each channel of the epochs.
    pool : Pool or None
        Other people's data, for a selector that takes them.
    on_pool : bool
        Whether it then chooses on those people instead of on the epochs.
    cost_name : str
        What the costs in ``selection_.subsets`` measure, for the report.
    selected_ : ndarray of int, shape (keep,)
        The indices of the kept channels, in rising order.
    selection_ : Selection
        All that the search found, from which other sizes can be read.
    """

    keep: int
    rate_hz: float
    channels: Sequence[str] | None
    pool: Pool | None = None
    on_pool: bool = True
    cost_name: ClassVar[str] = "cross-validated error"

    def search(
        self, epochs: np.ndarray, labels: np.ndarray, groups: np.ndarray | None, names: list[str] | None
    ) -> Selection:
        """Rank the channels, or find the best subsets of them.

        `fit` has already taken out flat and duplicate channels and, if there are names, those that are
        not EEG.

        Parameters
        ----------
        epochs : ndarray, shape (trials, channels, samples)
            In uV, each starting at its cue.
        labels : ndarray, shape (trials,)
            The class of each trial.
        groups : ndarray of shape (trials,), or None
            The run of each trial. Validation leaves one run out where it can.
        names : list of str, or None
            The name of each channel of ``epochs``.

        Returns
        -------
        Selection
            In indices of the channels of ``epochs``. It must have a result for ``keep`` channels.
        """
        raise NotImplementedError

    def natural_size(self, default: int) -> int:
        """Say how many channels to keep when the user does not.

        Parameters
        ----------
        default : int
            What the training would keep.

        Returns
        -------
        int
            ``default``, unless the method has a size of its own.
        """
        return default

    @property
    def chooses_on_pool(self) -> bool:
        """Whether the choice comes from a pool alone, and so is the same whichever runs it is given."""
        return "on_pool" in self.get_params(deep=False) and self.on_pool and self.pool is not None

    def variants(self) -> list[Selector]:
        """Make copies whose searches show how much of the choice is luck.

        Returns
        -------
        list of Selector
            Unfitted. On a pool, each has a random half of the people. Otherwise each has another
            seed, and there are none if nothing is random.
        """
        seed = self.get_params(deep=False).get("seed", 0)
        if self.pool is not None and self.chooses_on_pool:
            return [clone(self).set_params(pool=half) for half in _halves(self.pool, seed)]
        if not self.takes("seed"):
            return []
        return [clone(self).set_params(seed=seed + 1 + number) for number in range(_OTHER_SEEDS)]

    def set_context(self: _Self, context: SelectorContext) -> _Self:
        """Take the fields of a context that the class declares in ``context_fields``.

        Parameters
        ----------
        context : SelectorContext
            What the training knows, such as ``SelectorContext(keep=8, channels=names)``.

        Returns
        -------
        Selector
            This selector, changed in place.
        """
        apply_context(self, context, SelectorContext)
        return self

    def fit(self, X: ArrayLike, y: ArrayLike, groups: ArrayLike | None = None) -> Selector:
        """Choose the channels. The epochs must last at least a second.

        Parameters
        ----------
        X : array-like, shape (trials, channels, samples)
            Epochs in uV at ``rate_hz``, each starting at its cue.
        y : array-like, shape (trials,)
            The class of each trial: at least two classes, with three trials each.
        groups : array-like, shape (trials,), optional
            The run of each trial. Validation leaves one run out where it can.

        Returns
        -------
        Selector
            This selector.

        Raises
        ------
        InputError
            If the data or a parameter cannot be used, or fewer than ``keep`` channels are usable.
        """
        epochs = check_epochs(X)
        labels = check_labels(y, len(epochs))
        check_range("keep", self.keep, 1)
        check_range("The length of an epoch in seconds", epochs.shape[2] / self.rate_hz, 2 * SKIP_S)
        usable = _usable_eeg(epochs, self.channels)
        if self.keep > len(usable):
            raise InputError(
                f"Cannot keep {self.keep} channels: only {len(usable)} of {epochs.shape[1]} are usable EEG."
            )
        names = None if self.channels is None else [self.channels[i] for i in usable]
        runs = None if groups is None else np.asarray(groups)
        if len(usable) < epochs.shape[1]:  # otherwise the copy is spared
            epochs = epochs[:, usable]
        self.selection_ = self.search(epochs, labels, runs, names).renumbered(usable)
        self.selected_ = np.array(self.selection_.at(self.keep))
        return self

    def transform(self, X: ArrayLike) -> np.ndarray:
        """Keep the chosen channels.

        Parameters
        ----------
        X : array-like, shape (trials, channels, samples)
            Epochs with the channels that `fit` saw.

        Returns
        -------
        ndarray, shape (trials, keep, samples)
            The channels ``selected_``.
        """
        check_is_fitted(self, "selected_")
        return check_epochs(X)[:, self.selected_]


class BandSelector(Selector):
    """The base of selectors that look at the signal in one band, and need no decoder.

    A subclass gives `search`, and gets the band from `filtered`.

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
    """

    context_fields = ("rate_hz", "channels", "keep")
    order = 4  # of the band-pass

    def __init__(
        self,
        keep: int = 8,
        band: Sequence[float] = (7.5, 30.0),
        channels: Sequence[str] | None = None,
        rate_hz: float = 250.0,
    ) -> None:
        self.keep = keep
        self.band = band
        self.channels = channels
        self.rate_hz = rate_hz

    def filtered(self, epochs: np.ndarray) -> Iterator[np.ndarray]:
        """Band-pass the trials one at a time, so that memory does not grow with their number.

        Parameters
        ----------
        epochs : ndarray, shape (trials, channels, samples)
            In uV, each starting at its cue.

        Returns
        -------
        iterator of ndarray, shape (channels, samples)
            Each trial in ``band``, without its first 0.5 s, the response to the cue.
        """
        band = band_of(self.band, self.order)
        start = round(SKIP_S * self.rate_hz)
        return (band.apply(epoch, self.rate_hz)[:, start:] for epoch in epochs)


def _halves(pool: Pool, seed: int) -> Iterator[Pool]:
    """Without the pool's networks, which have seen everyone."""
    if len(pool.people) < 2:
        return
    random = np.random.default_rng(seed)
    for _ in range(_POOL_SPLITS):
        for half in np.array_split(random.permutation(len(pool.people)), 2):
            yield dataclasses.replace(pool, people=[pool.people[i] for i in half], bases=[], left_out=())


def _usable_eeg(epochs: np.ndarray, names: Sequence[str] | None) -> list[int]:
    if names is None:
        return usable_channels(epochs).tolist()
    if len(names) != epochs.shape[1]:
        raise InputError(f"There are {len(names)} channel names for {epochs.shape[1]} channels.")
    return [i for i in usable_channels(epochs).tolist() if is_eeg(names[i])]
