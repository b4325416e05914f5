"""Channels ranked by an ICS layer: Padfield 2022, section 6.2."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from mubridge_edge.errors import InputError
from mubridge_train.checks import check_choice, check_range
from mubridge_train.registry import NETWORKS, make_decoder
from mubridge_train.selectors.base import Selector
from mubridge_train.selectors.selection import Selection


class IcsSelector(Selector):
    """Trains a network on every channel behind an ICS layer, and ranks the channels by their mean gain.

    The network is ``decoder`` if that is one, and otherwise the one named by ``network``. With a ``pool`` the
    ranking comes from other people alone; a pool file already holds it, and then torch is not needed.
    """

    def __init__(
        self,
        keep: int = 8,
        decoder: Any = None,
        network: str = "shallow",
        l1: float = 0.01,
        epochs: int | None = None,
        pool: Any = None,
        channels: Sequence[str] | None = None,
        rate_hz: float = 250.0,
        seed: int = 0,
        progress: bool = False,
    ) -> None:
        self.keep = keep
        self.decoder = decoder
        self.network = network
        self.l1 = l1
        self.epochs = epochs
        self.pool = pool
        self.channels = channels
        self.rate_hz = rate_hz
        self.seed = seed
        self.progress = progress

    def search(
        self, epochs: np.ndarray, labels: np.ndarray, groups: np.ndarray | None, names: list[str] | None
    ) -> Selection:
        check_choice("network", self.network, NETWORKS)
        check_range("l1", self.l1, 0)
        if self.pool is not None:
            return self._from_pool(names or [])
        from mubridge_train.nn.ics import IcsLayer
        from mubridge_train.nn.learning import learn, seeded, validation_split

        decoder = self._network()
        windows = decoder.epoch_features(epochs)[:, :, 0, :, :: decoder.step]
        crops = (windows * decoder.unit_scales(windows)[:, None]).reshape(-1, *windows.shape[2:])
        numbers, trials = (
            np.repeat(x, windows.shape[1]) for x in (np.unique(labels, return_inverse=True)[1], range(len(labels)))
        )
        with seeded(self.seed):
            _, size, length = crops.shape
            layer = IcsLayer(decoder.architecture()(size, length, numbers.max() + 1), size, length, self.l1)
            validating = validation_split(numbers, trials, self.seed)
            learn(layer, crops, numbers, validating, decoder.epochs, title="ics" if self.progress else None)
        return Selection.by_weight(layer.importance().numpy().astype(float))

    def _network(self) -> Any:
        decoder = self.decoder.for_search() if hasattr(self.decoder, "architecture") else make_decoder(self.network)
        decoder.set_params(rate_hz=self.rate_hz, seed=self.seed, progress=self.progress)
        return decoder if self.epochs is None else decoder.set_params(epochs=self.epochs, pool_epochs=self.epochs)

    def _from_pool(self, names: list[str]) -> Selection:
        network = getattr(self.decoder, "name", self.network)
        ranked = sorted(
            (base for base in self.pool.trained() if base.importance), key=lambda base: base.network != network
        )
        if self.pool.has_signals and not (ranked and ranked[0].network == network):
            from mubridge_train.nn.transfer import pretrain

            ranked = [pretrain(self.pool, self._network(), self.pool.channels, self.l1)]
        if not ranked:
            raise InputError(
                f"The pool file has no ICS ranking. Make one with `mubridge pretrain DIR --model {network}`."
            )
        importance = dict(zip(ranked[0].channels, ranked[0].importance, strict=True))
        shared = [i for i, name in enumerate(names) if name in importance]
        if len(shared) < self.keep:
            raise InputError(f"Cannot keep {self.keep} channels: the pool and the recordings share {len(shared)}.")
        return Selection.by_weight(np.array([importance[names[i]] for i in shared])).renumbered(shared)
