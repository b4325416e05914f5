"""Channels ranked within each trial and then voted on. Neither method looks at the labels."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from sklearn.decomposition import NMF
from sklearn.exceptions import ConvergenceWarning

from mubridge_edge.board.electrodes import normalise
from mubridge_edge.control.controller import IDLE
from mubridge_edge.errors import InputError
from mubridge_train.pools.trials import shared_with
from mubridge_train.selectors.base import BandSelector
from mubridge_train.selectors.selection import Selection

if TYPE_CHECKING:
    from mubridge_train.pools.pool import Pool

_NMF_RANK = 3


class VotingSelector(BandSelector):
    """The base of selectors in which each trial votes for its ``keep`` heaviest channels.

    A subclass gives `trial_weights`. Ties in votes go to the channel with the better mean rank.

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
    pool : Pool, optional
        If given, these other people's cued trials vote instead of the epochs. It needs ``channels``.
        A pool keeps 8-13, 13-20 and 20-30 Hz; those whose middle lies in ``band`` are used.
    on_pool : bool, default True
        False lets the epochs vote even if there is a pool.
    """

    context_fields: ClassVar[tuple[str, ...]] = ("rate_hz", "pool", "channels", "keep")  # type: ignore[assignment]
    # The thesis only takes out what is under 4 Hz. The upper edge keeps mains hum from deciding.
    paper_options: ClassVar[Mapping[str, object]] = {"band": (4.0, 40.0)}

    def __init__(
        self,
        keep: int = 8,
        band: Sequence[float] = (7.5, 30.0),
        channels: Sequence[str] | None = None,
        rate_hz: float = 250.0,
        pool: Pool | None = None,
        on_pool: bool = True,
    ) -> None:
        super().__init__(keep, band, channels, rate_hz)
        self.pool = pool
        self.on_pool = on_pool

    def trial_weights(self, covariance: np.ndarray) -> np.ndarray:
        """Weigh the channels of one trial.

        Parameters
        ----------
        covariance : ndarray, shape (channels, channels)
            The trial's covariance in ``band``, in uV^2.

        Returns
        -------
        ndarray, shape (channels,)
            Higher is better. Only their order is used.
        """
        raise NotImplementedError

    def search(
        self, epochs: np.ndarray, labels: np.ndarray, groups: np.ndarray | None, names: list[str] | None
    ) -> Selection:
        if self.pool is None or not self.on_pool:
            return self._vote(np.atleast_2d(np.cov(trial)) for trial in self.filtered(epochs))
        shared = shared_with(self.pool, names, self.keep)
        covariances = self._pool_covariances(self.pool, [normalise((names or [])[i]) for i in shared])
        return self._vote(covariances).renumbered(shared)

    def _pool_covariances(self, pool: Pool, names: list[str]) -> Iterator[np.ndarray]:
        """Of each cued trial, one at a time: a large pool would not fit into memory twice."""
        if len(self.band) != 2:
            raise InputError(f"A band is two frequencies in Hz; got {self.band}.")
        middles_hz = [(band.low_hz + (band.high_hz or np.inf)) / 2 for band in pool.bands]
        inside = [i for i, hz in enumerate(middles_hz) if self.band[0] <= hz <= self.band[1]]
        if not inside:
            kept = ", ".join(f"{band.low_hz:g}-{band.high_hz:g}" for band in pool.bands)
            raise InputError(f"The pool keeps {kept} Hz, and band is {self.band}. Widen it, or set on_pool=false.")
        picks = pool.require(names)
        for person in pool.people:
            for trial in person.covariances[person.labels != IDLE]:
                yield trial[np.ix_(np.array(inside), picks, picks)].sum(0, dtype=float)

    def _vote(self, covariances: Iterable[np.ndarray]) -> Selection:
        weights = np.array([self.trial_weights(covariance) for covariance in covariances])
        heaviest_first = np.argsort(-weights, axis=1, kind="stable")
        ranks = np.argsort(heaviest_first, axis=1)
        votes = (ranks < self.keep).sum(0)
        rank_share = (ranks.mean(0) + 1) / weights.shape[1]  # at most one, so it only breaks ties
        return Selection.by_weight(votes + 1 - rank_share)


class CcsSelector(VotingSelector):
    """Correlation-based channel selection (``--select ccs``).

    In each trial, a channel's weight is its mean absolute correlation with the others, and the ``keep``
    heaviest get a vote. The labels are not used.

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
    pool : Pool, optional
        If given, these other people's cued trials vote instead of the epochs. It needs ``channels``.
        A pool keeps 8-13, 13-20 and 20-30 Hz; those whose middle lies in ``band`` are used.
    on_pool : bool, default True
        False lets the epochs vote even if there is a pool.

    Attributes
    ----------
    selected_ : ndarray of int, shape (keep,)
        The indices of the kept channels, in rising order.
    selection_ : Selection
        The ranking of all usable channels. A weight is the votes, plus a fraction for a good mean
        rank.

    References
    ----------
    Padfield (2022). Effective EEG analysis for advanced AI-driven motor imagery BCI systems. PhD
    thesis, section 6.3.4.
    """

    def trial_weights(self, covariance: np.ndarray) -> np.ndarray:
        deviations = np.sqrt(np.diag(covariance)) + 1e-12
        return np.abs(covariance / np.outer(deviations, deviations)).mean(1)


class CnmfSelector(VotingSelector):
    """Channel selection by non-negative factorisation of the covariance (``--select cnmf``).

    Each trial's absolute covariance is split into three factors, each scaled from 0 to 1. The one that
    lies furthest from a uniform 0.5 weighs the channels, and the ``keep`` heaviest get a vote. The
    labels are not used.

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
    pool : Pool, optional
        If given, these other people's cued trials vote instead of the epochs. It needs ``channels``.
        A pool keeps 8-13, 13-20 and 20-30 Hz; those whose middle lies in ``band`` are used.
    on_pool : bool, default True
        False lets the epochs vote even if there is a pool.

    Attributes
    ----------
    selected_ : ndarray of int, shape (keep,)
        The indices of the kept channels, in rising order.
    selection_ : Selection
        The ranking of all usable channels. A weight is the votes, plus a fraction for a good mean
        rank.

    References
    ----------
    Padfield (2022). Effective EEG analysis for advanced AI-driven motor imagery BCI systems. PhD
    thesis, section 6.3.4.
    """

    def trial_weights(self, covariance: np.ndarray) -> np.ndarray:
        factorisation = NMF(min(_NMF_RANK, len(covariance)), init="nndsvda", random_state=0)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # only the order of the weights is used
            factors = factorisation.fit(np.abs(covariance) + 1e-12).components_
        scaled = (factors - factors.min(1, keepdims=True)) / (np.ptp(factors, axis=1, keepdims=True) + 1e-12)
        unevenness = ((scaled - 0.5) ** 2).mean(1)
        return scaled[unevenness.argmax()]
