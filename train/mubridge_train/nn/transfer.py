"""Learning from other people first, after Padfield's thesis (2022), section 6.3."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np
import torch
from torch import nn

from mubridge_edge.board.specs import DAISY
from mubridge_edge.errors import InputError
from mubridge_train.nn.ics import L1, IcsLayer
from mubridge_train.nn.learning import learn, seeded, validation_split
from mubridge_train.pools.pool import Base, Pool
from mubridge_train.recordings.runs import cut_epochs

Crops = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Windows cut from trials, the number of each one's class, and the number of its trial."""


class NetworkRecipe(Protocol):
    """What training on a pool must be told: which network, and how to make its input.

    `EegNetDecoder` and `ShallowDecoder` are such recipes.

    Attributes
    ----------
    seed : int
        Seeds the training.
    pool_epochs : int
        How many passes over the pool.
    progress : bool
        Whether to show a progress bar.
    rate_hz : float
        The sample rate that `epoch_features` expects.
    """

    seed: int
    pool_epochs: int
    progress: bool
    rate_hz: float

    @property
    def name(self) -> str:
        """What the network is called in a pool."""

    def architecture(self) -> Callable[[int, int, int], nn.Module]:
        """Say how to make the network.

        Returns
        -------
        callable
            From the numbers of channels, samples and classes to a new network.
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

    def epoch_features(self, epochs: np.ndarray) -> np.ndarray:
        """Filter epochs and cut windows from them.

        Parameters
        ----------
        epochs : ndarray, shape (trials, channels, samples)
            In uV, each starting at its cue.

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
        if person.load is None:
            raise InputError("This needs the pool's signals, which a pool file does not hold. Give --pool a folder.")
        epochs, names, _ = cut_epochs(person.load(), channels, reader.rate_hz, with_idle=True)
        known = np.isin(names, classes)
        windows = reader.epoch_features(epochs[known])[:, :, 0]
        scaled = windows * reader.unit_scales(windows)[:, None]
        by_person.append(scaled.astype(np.float32))
        labels.extend(list(classes).index(name) for name in names[known])
    per_trial = min(part.shape[1] for part in by_person)
    by_trial = np.concatenate([part[:, :per_trial] for part in by_person])
    crops = by_trial.reshape(-1, *by_trial.shape[2:])
    return crops, np.repeat(labels, per_trial), np.arange(len(labels)).repeat(per_trial)


def pretrain(pool: Pool, decoder: NetworkRecipe, channels: Sequence[str], l1: float | None = None) -> Base:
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
        channels. The gains are then folded into the spatial weights.

    Returns
    -------
    Base
        The weights that were added to the pool.
    """
    crops, labels, trials = pool_crops(pool, decoder, channels, pool.classes)
    n_samples = crops.shape[2]
    validating = validation_split(labels, trials, decoder.seed)
    title = f"{decoder.name} on the pool, {len(channels)} channels" if decoder.progress else None
    with seeded(decoder.seed):
        network = decoder.architecture()(len(channels), n_samples, len(pool.classes))
        model = network if l1 is None else IcsLayer(network, len(channels), n_samples, l1)
        learn(model, crops, labels, validating, decoder.pool_epochs, title=title)
    weights = {key: value.numpy() for key, value in network.state_dict().items()}
    importance = None
    if isinstance(model, IcsLayer):
        importance = model.importance().tolist()
        weights["spatial"] = weights["spatial"] * np.array(importance, np.float32)
    base = Base(decoder.name, tuple(channels), pool.classes, n_samples, weights, importance)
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
    trained = pool.trained(decoder.name)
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


def start_from(network: nn.Module, base: Base, channels: Sequence[str], classes: Sequence[str]) -> None:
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

    Raises
    ------
    InputError
        If the weights do not fit the network.
    """
    state = {key: torch.tensor(value) for key, value in base.weights.items()}
    try:
        state["spatial"] = state["spatial"][..., [base.channels.index(name) for name in channels]]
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
    importance = pretrain(pool, decoder, pool.channels, L1).importance or []
    ranking = [pool.channels[i] for i in np.argsort(-np.array(importance), kind="stable")]
    pretrain(pool, decoder, channels or ranking[:keep])
    return ranking
