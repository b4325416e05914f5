"""Learning from other people first: Padfield 2022, section 6.3."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import nn

from mubridge_edge.board.specs import DAISY
from mubridge_edge.errors import InputError
from mubridge_train.nn.ics import L1, IcsLayer
from mubridge_train.nn.learning import learn, seeded, validation_split
from mubridge_train.pools.pool import Base, Pool
from mubridge_train.recordings.runs import cut_epochs

if TYPE_CHECKING:
    from mubridge_train.decoders.network import NetworkDecoder

Crops = tuple[np.ndarray, np.ndarray, np.ndarray]


def pool_crops(pool: Pool, decoder: NetworkDecoder, channels: Sequence[str], classes: Sequence[str]) -> Crops:
    """Crops, class numbers and trial numbers of everyone, each person scaled by their own channels' sizes."""
    reader = decoder.for_search().set_params(rate_hz=float(DAISY.rate_hz))
    crops, labels = [], []
    for person in pool.people:
        if person.load is None:
            raise InputError("This needs the pool's signals, which a pool file does not hold. Give --pool a folder.")
        epochs, names, _ = cut_epochs(person.load(), channels, reader.rate_hz, with_idle=True)
        known = np.isin(names, classes)
        windows = reader.epoch_features(epochs[known])[:, :, 0]
        crops.append((windows * reader.unit_scales(windows)[:, None]).astype(np.float32))
        labels += [list(classes).index(name) for name in names[known]]
    count = min(part.shape[1] for part in crops)
    stacked = np.concatenate([part[:, :count] for part in crops])
    return stacked.reshape(-1, *stacked.shape[2:]), np.repeat(labels, count), np.arange(len(labels)).repeat(count)


def pretrain(pool: Pool, decoder: NetworkDecoder, channels: Sequence[str], l1: float | None = None) -> Base:
    """Train on the pool and keep the result in it. With ``l1``, behind an ICS layer, which also ranks the channels."""
    crops, labels, trials = pool_crops(pool, decoder, channels, pool.classes)
    with seeded(decoder.seed):
        network = decoder.architecture()(len(channels), crops.shape[2], len(pool.classes))
        model = network if l1 is None else IcsLayer(network, len(channels), crops.shape[2], l1)
        title = f"{decoder.name} on the pool, {len(channels)} channels" if decoder.progress else None
        learn(model, crops, labels, validation_split(labels, trials, decoder.seed), decoder.pool_epochs, title=title)
    weights = {key: value.numpy() for key, value in network.state_dict().items()}
    importance = None
    if isinstance(model, IcsLayer):
        importance = model.importance().tolist()
        weights["spatial"] = weights["spatial"] * np.array(importance, np.float32)
    pool.bases.append(Base(decoder.name, tuple(channels), pool.classes, crops.shape[2], weights, importance))
    return pool.bases[-1]


def base_for(pool: Pool, decoder: NetworkDecoder, channels: Sequence[str], n_samples: int) -> Base:
    """Weights trained on just these channels, now if the pool has its signals; else the narrowest that include them."""
    pool.require(channels)
    fitting = [b for b in pool.trained(decoder.name) if set(channels) <= set(b.channels) and b.n_samples == n_samples]
    base = min(fitting, key=lambda base: len(base.channels), default=None)
    if pool.has_signals and not (base and len(base.channels) == len(channels)):
        return pretrain(pool, decoder, channels)
    if base is None:
        raise InputError(
            f"The pool file has no {decoder.name} weights for these channels and this window. "
            f"Make one with `mubridge pretrain DIR --model {decoder.name}`, or give --pool a folder."
        )
    return base


def start_from(network: nn.Module, base: Base, channels: Sequence[str], classes: Sequence[str]) -> None:
    """Load base weights, matching channels and classes by name. A class that the base lacks starts fresh."""
    state = {key: torch.tensor(value) for key, value in base.weights.items()}
    try:
        state["spatial"] = state["spatial"][..., [base.channels.index(name) for name in channels]]
        for key, fresh in network.classify.state_dict().items():
            rows = state[f"classify.{key}"]
            picked = [
                rows[base.classes.index(name)] if name in base.classes else fresh[i] for i, name in enumerate(classes)
            ]
            state[f"classify.{key}"] = torch.stack(picked)
        network.load_state_dict(state)
    except (KeyError, IndexError, RuntimeError) as error:
        raise InputError(f"The pool's {base.network} weights are damaged. Run `mubridge pretrain` again.") from error


def rank_and_pretrain(
    pool: Pool, decoder: NetworkDecoder, keep: int, channels: Sequence[str] | None = None
) -> list[str]:
    """Rank every channel of the pool, then train on the best ``keep`` or on ``channels``. Returns the ranking."""
    if not channels and keep > len(pool.channels):
        raise InputError(f"Cannot keep {keep} channels: the pool has {len(pool.channels)}.")
    importance = pretrain(pool, decoder, pool.channels, L1).importance or []
    ranking = [pool.channels[i] for i in np.argsort(-np.array(importance), kind="stable")]
    pretrain(pool, decoder, channels or ranking[:keep])
    return ranking
