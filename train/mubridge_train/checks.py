"""Checks of the arrays that decoders and selectors are given, and the splits that they validate on."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np
from numpy.typing import ArrayLike

from mubridge_edge.errors import InputError

MIN_TRIALS = 3
"""The fewest trials of a class that can be fitted and validated."""

Folds = list[tuple[np.ndarray, np.ndarray]]
"""For each fold, the indices of its training trials and of its test trials."""

_FLAT_SIZE = 1e-6  # of the liveliest channel's steps
_MIN_MOVING_SHARE = 0.2  # of the samples; a channel that changes less often is railed or stuck
_COPY_CORRELATION = 1 - 1e-9


def check_epochs(epochs: ArrayLike) -> np.ndarray:
    """Make sure that epochs are a finite, three-dimensional array.

    Parameters
    ----------
    epochs : array-like, shape (trials, channels, samples)
        What the caller gave.

    Returns
    -------
    ndarray, shape (trials, channels, samples)
        The same as float64.

    Raises
    ------
    InputError
        If the shape is wrong or empty, or a sample is NaN or infinite.
    """
    array = np.asarray(epochs, float)
    if array.ndim != 3 or 0 in array.shape:
        raise InputError(f"Epochs must be an array [trials, channels, samples]; got shape {array.shape}.")
    if not np.isfinite(array).all():
        raise InputError("The epochs hold NaN or infinite samples.")
    return array


def check_labels(labels: ArrayLike, n_trials: int) -> np.ndarray:
    """Make sure that labels can be trained on.

    Parameters
    ----------
    labels : array-like, shape (trials,)
        The class of each trial.
    n_trials : int
        How many epochs there are.

    Returns
    -------
    ndarray, shape (trials,)
        The same as an array.

    Raises
    ------
    InputError
        Unless there is one label a trial, and at least two classes with `MIN_TRIALS` trials each.
    """
    array = np.asarray(labels)
    if array.shape != (n_trials,):
        raise InputError(f"There are {n_trials} trials but labels of shape {array.shape}.")
    names, counts = np.unique(array, return_counts=True)
    if len(names) < 2:
        raise InputError(f"At least two classes are needed; every trial is {names[0]}.")
    if counts.min() < MIN_TRIALS:
        rarest = names[counts.argmin()]
        raise InputError(f"Too few trials: class {rarest} has {counts.min()} and needs {MIN_TRIALS}.")
    return array


def check_range(name: str, value: float, low: float, high: float = np.inf) -> None:
    """Make sure that a parameter lies within limits.

    Parameters
    ----------
    name : str
        What the message calls it.
    value : float
        What the caller gave.
    low, high : float
        The limits, both allowed. By default there is no upper one.

    Raises
    ------
    InputError
        If it lies outside them, or is NaN.
    """
    if not low <= value <= high:
        allowed = f"at least {low:g}" if high == np.inf else f"from {low:g} to {high:g}"
        raise InputError(f"{name} must be {allowed}; got {value}.")


def check_choice(name: str, value: object, allowed: Collection[str]) -> None:
    """Make sure that a parameter is one of some names.

    Parameters
    ----------
    name : str
        What the message calls it.
    value : object
        What the caller gave.
    allowed : collection of str
        The choices, which the message lists.

    Raises
    ------
    InputError
        If it is none of them.
    """
    if value not in allowed:
        raise InputError(f"{name} must be one of {', '.join(allowed)}; got {value!r}.")


def usable_channels(signals: np.ndarray) -> np.ndarray:
    """Find the channels that vary and are not a copy of an earlier one.

    Steps from sample to sample are compared, so a copy is found whatever its offset, gain or sign.

    Parameters
    ----------
    signals : ndarray, shape (..., channels, samples)
        A recording or epochs.

    Returns
    -------
    ndarray of int
        The indices of those channels, in rising order.
    """
    n_channels = signals.shape[-2]
    products = np.zeros((n_channels, n_channels))
    n_moving = np.zeros(n_channels)
    for part in signals.reshape(-1, *signals.shape[-2:]):
        steps = np.diff(part)
        products += steps @ steps.T
        n_moving += np.count_nonzero(steps, axis=1)
    sizes = np.sqrt(np.diag(products))
    large_enough = sizes > _FLAT_SIZE * sizes.max()
    moves_often = n_moving > _MIN_MOVING_SHARE * signals.size / n_channels
    alive = large_enough & moves_often
    alike = np.abs(products) > _COPY_CORRELATION * np.outer(sizes, sizes)
    copies_earlier = np.tril(alike, -1)[:, alive].any(1)
    return np.flatnonzero(alive & ~copies_earlier)


def inner_folds(labels: np.ndarray, groups: np.ndarray | None, blocks: int = 5) -> Folds:
    """Split training trials for cross-validation, without shuffling.

    Each fold leaves one run out. If that would leave a class with under two trials, as with a single
    run, each class's trials are cut into contiguous blocks instead.

    Parameters
    ----------
    labels : ndarray, shape (trials,)
        The class of each trial.
    groups : ndarray of shape (trials,), or None
        The run of each trial.
    blocks : int, default 5
        How many folds to make when runs cannot be left out.

    Returns
    -------
    list of (ndarray, ndarray)
        For each fold, the indices of its training trials and of its test trials.
    """
    if groups is None or not _can_leave_out_each(labels, groups):
        groups = _contiguous_blocks(labels, blocks)
    return [(np.flatnonzero(groups != group), np.flatnonzero(groups == group)) for group in np.unique(groups)]


def class_numbers(labels: np.ndarray) -> np.ndarray:
    """Number the classes in sorted order, as the columns of a decoder's probabilities are.

    Parameters
    ----------
    labels : ndarray, shape (trials,)
        The class of each trial.

    Returns
    -------
    ndarray of int, shape (trials,)
        The number of each trial's class.
    """
    return np.unique(labels, return_inverse=True)[1]


def _can_leave_out_each(labels: np.ndarray, groups: np.ndarray) -> bool:
    for group in np.unique(groups):
        remaining = labels[groups != group]
        if any(np.count_nonzero(remaining == name) < 2 for name in np.unique(labels)):
            return False
    return True


def _contiguous_blocks(labels: np.ndarray, n_blocks: int) -> np.ndarray:
    blocks = np.zeros(len(labels), int)
    for name in np.unique(labels):
        own = np.flatnonzero(labels == name)
        blocks[own] = np.arange(len(own)) * n_blocks // len(own)
    return blocks
