"""Trials as band covariances: the form in which a selector can take one person or a pool alike."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mubridge_edge.board.electrodes import normalise
from mubridge_edge.control.controller import IDLE
from mubridge_edge.errors import InputError
from mubridge_export.filters import Band
from mubridge_train.checks import MIN_TRIALS
from mubridge_train.pools.pool import Pool
from mubridge_train.recordings.places import sees_the_cue
from mubridge_train.recordings.runs import SKIP_S


class Trials(NamedTuple):
    """One person's trials.

    Attributes
    ----------
    covariances : ndarray, shape (trials, bands, channels, channels)
        In uV^2.
    labels : ndarray, shape (trials,)
        The class of each.
    """

    covariances: np.ndarray
    labels: np.ndarray

    def of(self, channels: Sequence[int]) -> Trials:
        """Keep some channels.

        Parameters
        ----------
        channels : sequence of int
            Their indices.

        Returns
        -------
        Trials
            With the same labels.
        """
        picks = np.array(channels)
        return Trials(self.covariances[..., picks[:, None], picks], self.labels)


def own_trials(epochs: np.ndarray, labels: np.ndarray, rate_hz: float, bands: Sequence[Band]) -> Trials:
    """Reduce epochs to covariances, past the response to the cue.

    Parameters
    ----------
    epochs : ndarray, shape (trials, channels, samples)
        In uV, each starting at its cue.
    labels : ndarray, shape (trials,)
        The class of each trial.
    rate_hz : float
        The sample rate of the epochs.
    bands : sequence of Band
        The filters.

    Returns
    -------
    Trials
        Over all the channels.
    """
    start = round(SKIP_S * rate_hz)

    def covariance(epoch: np.ndarray, band: Band) -> np.ndarray:
        filtered = band.apply(epoch, rate_hz)[:, start:]
        return filtered @ filtered.T / filtered.shape[1]

    return Trials(np.array([[covariance(epoch, band) for band in bands] for epoch in epochs]), labels)


def pool_trials(pool: Pool, names: Sequence[str]) -> list[Trials]:
    """Take from each person of a pool the trials that a selector looks at.

    Those are the cued ones, and rest too if the person has only one command.

    Parameters
    ----------
    pool : Pool
        Other people's data.
    names : sequence of str
        The channels to take, in this order.

    Returns
    -------
    list of Trials
        Without classes that have too few trials, or people who are left with under two classes.

    Raises
    ------
    InputError
        If nobody is left.
    """
    picks = pool.require([normalise(name) for name in names])
    people = []
    for person in pool.people:
        classes, counts = np.unique(person.labels, return_counts=True)
        usable = classes[counts >= MIN_TRIALS]
        commands = usable[usable != IDLE]
        wanted = commands if len(commands) > 1 else usable
        if len(wanted) > 1:
            kept = np.isin(person.labels, wanted)
            people.append(Trials(person.covariances[kept], person.labels[kept]).of(picks.tolist()))
    if not people:
        raise InputError(f"Nobody in the pool has two classes with {MIN_TRIALS} trials each.")
    return people


def shared_with(pool: Pool, names: Sequence[str] | None, keep: int) -> list[int]:
    """Find the channels that a pool has too.

    Parameters
    ----------
    pool : Pool
        Other people's data.
    names : sequence of str, or None
        The person's channels.
    keep : int
        How many are needed.

    Returns
    -------
    list of int
        Indices into ``names``.

    Raises
    ------
    InputError
        If there are no names, or too few are shared.
    """
    if names is None:
        raise InputError("Choosing on a pool needs the channels' names: set channels.")
    shared = [i for i, name in enumerate(names) if normalise(name) in pool.channels]
    if len(shared) < keep:
        raise InputError(f"Cannot keep {keep} channels: the pool and the recordings share {len(shared)}.")
    return shared


def away_from_the_cue(channels: Sequence[int], names: Sequence[str] | None, keep: int) -> list[int]:
    """Leave out the electrodes that see the cue, since a prosthesis has none.

    Parameters
    ----------
    channels : sequence of int
        Indices into ``names``.
    names : sequence of str, or None
        Without names nothing is left out.
    keep : int
        Nor is anything if fewer than this would be left.

    Returns
    -------
    list of int
        Those of ``channels`` that are neither beside the eyes nor over the visual cortex.
    """
    others = [i for i in channels if names is None or not sees_the_cue(normalise(names[i]))]
    return others if len(others) >= keep else list(channels)
