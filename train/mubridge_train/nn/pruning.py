"""ICS on a network that is small enough for a few trials: gains, log power and one linear layer.

The thesis's gains sit before a deep network, which can undo any of them, and which has too little data to
learn where to look. Here each person's channels are unmixed first, nothing after a gain can undo it, and
the weakest channels are dropped a few at a time, so that the others are judged without them.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import torch
from torch.nn import functional

from mubridge_train.checks import class_numbers
from mubridge_train.pools.trials import Trials, away_from_the_cue
from mubridge_train.unmixing import local_power

STEPS = 30  # of Adam between two prunings, each on all the trials
LEARNING_RATE = 0.03
WEIGHT_PENALTY = 0.03  # on the squared weights, so that they cannot make up for a small gain
NOISE_FLOOR = 0.5  # of a channel's median power; without it the logarithm would turn a gain into an offset

_PRUNED_AT_ONCE = 8  # one channel in this many, and at least one


def channel_importance(
    people: Sequence[Trials], names: Sequence[str] | None, keep: int, l1: float, steps: int = STEPS
) -> np.ndarray:
    """Weigh channels by how long they last in `prune_channels`.

    Parameters
    ----------
    people : sequence of Trials
        One person or several, over the same channels.
    names : sequence of str, or None
        If given, the electrodes that see the cue get no weight, as long as ``keep`` others remain.
    keep : int
        How many channels are wanted.
    l1, steps
        As for `prune_channels`.

    Returns
    -------
    ndarray, shape (channels,)
        From 0 to 1, which the last one left has.
    """
    importance = np.zeros(people[0].covariances.shape[-1])
    candidates = away_from_the_cue(range(len(importance)), names, keep)
    ranking = prune_channels(people, candidates, l1, steps)
    importance[ranking] = np.arange(len(ranking), 0, -1) / len(ranking)
    return importance


def prune_channels(people: Sequence[Trials], candidates: Sequence[int], l1: float, steps: int = STEPS) -> list[int]:
    """Rank channels by training gains for them, and dropping the weakest again and again. Nothing is random.

    Parameters
    ----------
    people : sequence of Trials
        One person or several, over the same channels.
    candidates : sequence of int
        The channels to rank. The others are only unmixed with them, which takes their signal out of
        their neighbours'.
    l1 : float
        The weight of the penalty on the mean gain.
    steps : int, default 30
        How long the network is trained each time.

    Returns
    -------
    list of int
        The candidates, with the last to be dropped first.
    """
    kept = list(candidates)
    others = [channel for channel in range(people[0].covariances.shape[-1]) if channel not in kept]
    dropped: list[int] = []
    while len(kept) > 1:
        gains = _trained_gains([person.of(kept + others) for person in people], len(kept), l1, steps)
        weakest = np.argsort(gains, kind="stable")[: max(len(kept) // _PRUNED_AT_ONCE, 1)]
        dropped += [kept[i] for i in weakest]
        kept = [channel for channel in kept if channel not in dropped]
    return kept + dropped[::-1]


def _trained_gains(people: Sequence[Trials], n_channels: int, l1: float, steps: int) -> np.ndarray:
    """For the first ``n_channels``."""
    power = torch.as_tensor(np.concatenate([local_power(person.covariances)[..., :n_channels] for person in people]))
    targets = torch.as_tensor(class_numbers(np.concatenate([person.labels for person in people])))
    sizes = [len(person.labels) for person in people]
    n_bands = power.shape[1]
    gains = torch.ones(n_channels, dtype=power.dtype, requires_grad=True)
    weights = torch.zeros(n_bands * n_channels, int(targets.max()) + 1, dtype=power.dtype, requires_grad=True)
    optimiser = torch.optim.Adam([gains, weights], LEARNING_RATE)
    for _ in range(steps):
        features = (power * gains.square() + NOISE_FLOOR).log().flatten(1)
        centred = torch.cat([own - own.mean(0) for own in features.split(sizes)])
        loss = functional.cross_entropy(centred @ weights, targets)
        loss = loss + l1 * gains.abs().mean() + WEIGHT_PENALTY * weights.square().sum()
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
    return gains.detach().abs().numpy()
