"""Learning from other people first, after Padfield's thesis (2022), section 6.3."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from typing import Protocol

import numpy as np
import torch
from torch import nn

from mubridge_edge.board.specs import DAISY
from mubridge_edge.errors import InputError
from mubridge_train.nn.blending import Blender, learn_blended
from mubridge_train.nn.ics import L1, IcsLayer
from mubridge_train.nn.learning import learn, seeded, validation_split
from mubridge_train.nn.pruning import channel_importance
from mubridge_train.pools.pool import Base, Pool
from mubridge_train.pools.trials import pool_trials
from mubridge_train.recordings.runs import cut_epochs
from mubridge_train.unmixing import window_unmixer

POOL_BATCHES = 32  # in a blended pass over a pool
_POOL_STRIDE_HOPS = 4

Crops = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Windows cut from trials, the number of each one's class, and the number of its trial."""


class NetworkRecipe(Protocol):
    """What training on a pool must be told: which network, and how to make its input.

    `EegNetDecoder` and `ShallowDecoder` are such recipes.

    Attributes
    ----------
    seed : int
        Seeds the training.
    recipe : {"blended", "thesis"}
        How to train.
    pool_epochs : int
        How many passes over the pool.
    progress : bool
        Whether to show a progress bar.
    rate_hz : float
        The sample rate that `epoch_features` expects.
    """

    seed: int
    recipe: str
    pool_epochs: int
    progress: bool
    rate_hz: float

    @property
    def name(self) -> str:
        """What the network is called in a pool."""

    @property
    def learning_rate(self) -> float:
        """The step size of the ``blended`` recipe."""

    def new_network(self, n_channels: int, n_samples: int, n_classes: int) -> nn.Module:
        """Make the network.

        Parameters
        ----------
        n_channels, n_samples, n_classes : int
            The sizes of its input and its output.

        Returns
        -------
        torch.nn.Module
            Untrained.
        """

    def mirrored(self, channels: Sequence[str], classes: Sequence[str]) -> tuple[list[int], list[int]] | None:
        """Find where each channel and each class goes when left and right swap.

        Parameters
        ----------
        channels, classes : sequence of str
            Their names.

        Returns
        -------
        (list of int, list of int) or None
            The index of each one's counterpart. None if any has no counterpart.
        """

    def for_search(self) -> NetworkRecipe:
        """Copy the recipe.

        Returns
        -------
        NetworkRecipe
            A copy that may be changed.
        """

    def set_params(self, *, rate_hz: float) -> NetworkRecipe:
        """Change the sample rate.

        Parameters
        ----------
        rate_hz : float
            The new rate.

        Returns
        -------
        NetworkRecipe
            This recipe.
        """

    def epoch_features(self, epochs: np.ndarray, stride: int | None = None) -> np.ndarray:
        """Filter epochs and cut windows from them.

        Parameters
        ----------
        epochs : ndarray, shape (trials, channels, samples)
            In uV, each starting at its cue.
        stride : int, optional
            The hops between windows. By default they are those that training takes.

        Returns
        -------
        ndarray, shape (trials, windows, 1, channels, samples)
            In uV.
        """

    def unit_scales(self, windows: np.ndarray) -> np.ndarray:
        """Find the factors that bring one person's channels to the size that the network expects.

        Parameters
        ----------
        windows : ndarray, shape (..., channels, samples)
            Filtered signal in uV.

        Returns
        -------
        ndarray, shape (channels,)
            The factors.
        """


def pool_crops(pool: Pool, decoder: NetworkRecipe, channels: Sequence[str], classes: Sequence[str]) -> Crops:
    """Cut training windows from everyone in a pool, each person scaled by their own channels' sizes.

    For the ``blended`` recipe each person's channels are unmixed too.

    Parameters
    ----------
    pool : Pool
        It must have its signals, which a pool file does not.
    decoder : NetworkRecipe
        Says how to filter and cut.
    channels : sequence of str
        The channels to take, in this order.
    classes : sequence of str
        The classes to take. Trials of others are left out.

    Returns
    -------
    crops : ndarray of float32, shape (crops, channels, samples)
        At 125 Hz, equally many from each trial.
    labels : ndarray of int, shape (crops,)
        The index in ``classes`` of each crop's class.
    trials : ndarray of int, shape (crops,)
        The trial of each crop, numbered through the whole pool.

    Raises
    ------
    InputError
        If the pool has no signals.
    """
    reader = decoder.for_search().set_params(rate_hz=float(DAISY.rate_hz))
    by_person = []
    labels: list[int] = []
    for person in pool.people:
        epochs, names, _ = cut_epochs(person.runs(), channels, reader.rate_hz, with_idle=True)
        known = np.isin(names, classes)
        windows = reader.epoch_features(epochs[known], _POOL_STRIDE_HOPS if _blends(decoder) else None)[:, :, 0]
        scaled = windows * reader.unit_scales(windows)[:, None]
        if _blends(decoder):
            scaled = window_unmixer(scaled.reshape(-1, *scaled.shape[2:])) @ scaled
        by_person.append(scaled.astype(np.float32))
        labels.extend(list(classes).index(name) for name in names[known])
    per_trial = min(part.shape[1] for part in by_person)
    by_trial = np.concatenate([part[:, :per_trial] for part in by_person])
    crops = by_trial.reshape(-1, *by_trial.shape[2:])
    return crops, np.repeat(labels, per_trial), np.arange(len(labels)).repeat(per_trial)


def pretrain(
    pool: Pool, decoder: NetworkRecipe, channels: Sequence[str], l1: float | None = None, summed: bool = False
) -> Base:
    """Train a network on a pool, and keep its weights in ``pool.bases``.

    Parameters
    ----------
    pool : Pool
        It must have its signals.
    decoder : NetworkRecipe
        Says which network, and how to train it.
    channels : sequence of str
        The channels to train on.
    l1 : float, optional
        If given, the network is trained behind an `IcsLayer` with this penalty, which also ranks the
        channels. The gains are then folded into the spatial weights. It is trained by the thesis's recipe.
    summed : bool, default False
        As for `IcsLayer`.

    Returns
    -------
    Base
        The weights that were added to the pool.
    """
    crops, labels, trials = pool_crops(pool, decoder, channels, pool.classes)
    n_samples = crops.shape[2]
    title = f"{decoder.name} on the pool, {len(channels)} channels" if decoder.progress else None
    with seeded(decoder.seed):
        network = decoder.new_network(len(channels), n_samples, len(pool.classes))
        model = network if l1 is None else IcsLayer(network, len(channels), n_samples, l1, summed)
        if _blends(decoder) and l1 is None:
            mirror = decoder.mirrored(channels, pool.classes)
            blender = Blender(crops, labels, len(pool.classes), decoder.seed, mirror=mirror)
            learn_blended(network, blender, decoder.pool_epochs, POOL_BATCHES, decoder.learning_rate, title)
        else:
            validating = validation_split(labels, trials, decoder.seed)
            learn(model, crops, labels, validating, decoder.pool_epochs, title=title, best_by="accuracy")
    weights = {key: value.numpy() for key, value in network.state_dict().items()}
    importance = None
    if isinstance(model, IcsLayer):
        importance = model.importance().tolist()
        weights["spatial"] = weights["spatial"] * np.array(importance, np.float32)
    base = Base(decoder.name, tuple(channels), pool.classes, n_samples, weights, importance, _blends(decoder))
    pool.bases.append(base)
    return base


def base_for(pool: Pool, decoder: NetworkRecipe, channels: Sequence[str], n_samples: int) -> Base:
    """Find or train the weights that fine-tuning starts from.

    Weights for exactly these channels are best, and are trained here if the pool has its signals.
    Otherwise the stored ones with the fewest channels that include these are taken.

    Parameters
    ----------
    pool : Pool
        Other people's data.
    decoder : NetworkRecipe
        Says which network, and how to train it.
    channels : sequence of str
        The person's channels.
    n_samples : int
        The length of a window at the network's rate.

    Returns
    -------
    Base
        The weights.

    Raises
    ------
    InputError
        If the pool lacks a channel, or is a file with no such weights.
    """
    pool.require(channels)
    wanted = set(channels)
    trained = [base for base in pool.trained(decoder.name) if not pool.has_signals or base.unmixed == _blends(decoder)]
    fitting = [base for base in trained if wanted <= set(base.channels) and base.n_samples == n_samples]
    narrowest = min(fitting, key=lambda base: len(base.channels), default=None)
    is_exact = narrowest is not None and len(narrowest.channels) == len(channels)
    if pool.has_signals and not is_exact:
        return pretrain(pool, decoder, channels)
    if narrowest is None:
        raise InputError(
            f"The pool file has no {decoder.name} weights for these channels and this window. "
            f"Make one with `mubridge pretrain DIR --model {decoder.name}`, or give --pool a folder."
        )
    return narrowest


def start_from(
    network: nn.Module, base: Base, channels: Sequence[str], classes: Sequence[str], mixing: np.ndarray | None = None
) -> None:
    """Load a pool's weights into a network, matching channels and classes by name.

    Parameters
    ----------
    network : EEGNet or ShallowConvNet
        Changed in place.
    base : Base
        Weights of the same architecture.
    channels : sequence of str
        The network's channels, all of which ``base`` must have.
    classes : sequence of str
        The network's classes. One that ``base`` lacks keeps its fresh weights.
    mixing : ndarray, shape (channels, channels), optional
        From the network's input to the one that ``base`` was trained on. It is folded into the weights.

    Raises
    ------
    InputError
        If the weights do not fit the network.
    """
    state = {key: torch.tensor(value) for key, value in base.weights.items()}
    try:
        state["spatial"] = state["spatial"][..., [base.channels.index(name) for name in channels]]
        if mixing is not None:
            state["spatial"] = state["spatial"] @ torch.as_tensor(mixing, dtype=state["spatial"].dtype)
        for key, fresh in network.classify.state_dict().items():
            trained = state[f"classify.{key}"]
            rows = []
            for i, name in enumerate(classes):
                rows.append(trained[base.classes.index(name)] if name in base.classes else fresh[i])
            state[f"classify.{key}"] = torch.stack(rows)
        network.load_state_dict(state)
    except (KeyError, IndexError, RuntimeError) as error:
        raise InputError(f"The pool's {base.network} weights are damaged. Run `mubridge pretrain` again.") from error


def rank_and_pretrain(
    pool: Pool, decoder: NetworkRecipe, keep: int, channels: Sequence[str] | None = None
) -> list[str]:
    """Rank every channel of a pool, and then train on a few. Both networks are kept in the pool.

    Parameters
    ----------
    pool : Pool
        It must have its signals.
    decoder : NetworkRecipe
        Says which network, and how to train it.
    keep : int
        How many of the best channels the second network is trained on.
    channels : sequence of str, optional
        Train it on these instead.

    Returns
    -------
    list of str
        All the pool's channels, best first.

    Raises
    ------
    InputError
        If the pool has fewer than ``keep`` channels.
    """
    if not channels and keep > len(pool.channels):
        raise InputError(f"Cannot keep {keep} channels: the pool has {len(pool.channels)}.")
    if _blends(decoder):
        importance = channel_importance(pool_trials(pool, pool.channels), pool.channels, keep, L1).tolist()
        pretrain(pool, decoder, pool.channels)
        pool.bases[-1] = dataclasses.replace(pool.bases[-1], importance=importance)
    else:
        importance = pretrain(pool, decoder, pool.channels, L1, summed=True).importance or []
    ranking = [pool.channels[i] for i in np.argsort(-np.array(importance), kind="stable")]
    pretrain(pool, decoder, channels or ranking[:keep])
    return ranking


def _blends(decoder: NetworkRecipe) -> bool:
    return decoder.recipe == "blended"
