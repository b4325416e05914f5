"""Checks of the arrays that decoders and selectors are given, and the splits that they validate on."""

from __future__ import annotations

from typing import Any

import numpy as np

from mubridge_edge.errors import InputError

MIN_TRIALS = 3
Folds = list[tuple[np.ndarray, np.ndarray]]


def check_epochs(epochs: Any) -> np.ndarray:
    array = np.asarray(epochs, float)
    if array.ndim != 3 or 0 in array.shape:
        raise InputError(f"Epochs must be an array [trials, channels, samples]; got shape {array.shape}.")
    if not np.isfinite(array).all():
        raise InputError("The epochs hold NaN or infinite samples.")
    return array


def check_labels(labels: Any, n_trials: int) -> np.ndarray:
    array = np.asarray(labels)
    if array.shape != (n_trials,):
        raise InputError(f"There are {n_trials} trials but labels of shape {array.shape}.")
    names, counts = np.unique(array, return_counts=True)
    if len(names) < 2:
        raise InputError(f"At least two classes are needed; every trial is {names[0]}.")
    if counts.min() < MIN_TRIALS:
        raise InputError(f"Too few trials: class {names[counts.argmin()]} has {counts.min()} and needs {MIN_TRIALS}.")
    return array


def check_range(name: str, value: float, low: float, high: float = np.inf) -> None:
    if not low <= value <= high:
        allowed = f"at least {low:g}" if high == np.inf else f"from {low:g} to {high:g}"
        raise InputError(f"{name} must be {allowed}; got {value}.")


def check_choice(name: str, value: Any, allowed: Any) -> None:
    if value not in allowed:
        raise InputError(f"{name} must be one of {', '.join(allowed)}; got {value!r}.")


def usable_channels(signals: np.ndarray) -> np.ndarray:
    """Indices of the rows of ``[..., channels, samples]`` that vary and do not repeat an earlier row."""
    count = signals.shape[-2]
    products, moving = np.zeros((count, count)), np.zeros(count)
    for part in signals.reshape(-1, *signals.shape[-2:]):
        steps = np.diff(part)
        products += steps @ steps.T
        moving += np.count_nonzero(steps, axis=1)
    size = np.sqrt(np.diag(products))
    alive = (size > 1e-6 * size.max()) & (moving > 0.2 * signals.size / count)
    repeats = np.tril(np.abs(products) > (1 - 1e-9) * np.outer(size, size), -1)[:, alive].any(1)
    return np.flatnonzero(alive & ~repeats)


def inner_folds(labels: np.ndarray, groups: np.ndarray | None, blocks: int = 5) -> Folds:
    """(train, test) indices that leave one run out; with a single run, contiguous blocks of each class's trials."""
    classes = np.unique(labels)
    if groups is None or any(
        np.count_nonzero(labels[groups != g] == c) < 2 for g in np.unique(groups) for c in classes
    ):
        groups = np.zeros(len(labels), int)
        for name in classes:
            own = np.flatnonzero(labels == name)
            groups[own] = np.arange(len(own)) * blocks // len(own)
    return [(np.flatnonzero(groups != group), np.flatnonzero(groups == group)) for group in np.unique(groups)]
