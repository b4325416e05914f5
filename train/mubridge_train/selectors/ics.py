"""Channels ranked by an integrated channel selection (ICS) layer.

`mubridge_train.nn` is imported only where a network is trained, since a pool file's ranking can be
used without PyTorch.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, cast

import numpy as np

from mubridge_edge.errors import InputError
from mubridge_train.checks import check_choice, check_range, class_numbers
from mubridge_train.decoders.base import Decoder
from mubridge_train.registry import NETWORKS, make_decoder
from mubridge_train.selectors.base import Selector
from mubridge_train.selectors.selection import Selection

if TYPE_CHECKING:
    from mubridge_train.decoders.network import NetworkDecoder
    from mubridge_train.pools.pool import Base, Pool


class IcsSelector(Selector):
    """Ranks the channels by the gains that a network learns for them (``--select ics``).

    The network is trained on every channel behind an `IcsLayer`, which needs the ``cnn`` extra.

    Like every `Selector`, it is a scikit-learn transformer of epochs, shape (trials, channels,
    samples), in uV and starting at the cue.

    Parameters
    ----------
    keep : int, default 8
        How many channels to keep.
    decoder : Decoder, optional
        If it is a network, a copy of it is the one that is trained.
    network : {"shallow", "eegnet"}, default "shallow"
        The network to train otherwise.
    l1 : float, default 0.01
        The weight of the penalty on the gains.
    epochs : int, optional
        How many passes to train for. By default the network's own: 100, or 30 on a pool.
    pool : Pool, optional
        If given, the ranking comes from these other people alone. It needs ``channels``. A pool file
        already holds its ranking, and then PyTorch is not needed.
    channels : sequence of str, optional
        The name of each channel of the epochs. With names, a channel that is not EEG is never kept.
    rate_hz : float, default 250.0
        The sample rate of the epochs.
    seed : int, default 0
        Seeds the training.
    progress : bool, default False
        Show a progress bar on stderr.

    Attributes
    ----------
    selected_ : ndarray of int, shape (keep,)
        The indices of the kept channels, in rising order.
    selection_ : Selection
        The ranking of all usable channels, with their mean gains as weights.

    References
    ----------
    Padfield (2022). Effective EEG analysis for advanced AI-driven motor imagery BCI systems. PhD
    thesis, section 6.2.
    """

    context_fields = ("rate_hz", "seed", "pool", "progress", "channels", "keep", "decoder")

    def __init__(
        self,
        keep: int = 8,
        decoder: Decoder | None = None,
        network: str = "shallow",
        l1: float = 0.01,
        epochs: int | None = None,
        pool: Pool | None = None,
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
        if self.pool is None:
            return self._from_person(epochs, labels)
        return self._from_pool(self.pool, names or [])

    def _from_person(self, epochs: np.ndarray, labels: np.ndarray) -> Selection:
        from mubridge_train.nn.ics import IcsLayer
        from mubridge_train.nn.learning import learn, seeded, validation_split

        decoder = self._network()
        windows = decoder.epoch_features(epochs)[:, :, 0, :, :: decoder.step]
        n_trials, per_trial, n_channels, n_samples = windows.shape
        scaled = windows * decoder.unit_scales(windows)[:, None]
        crops = scaled.reshape(-1, n_channels, n_samples)
        numbers = np.repeat(class_numbers(labels), per_trial)
        trials = np.repeat(np.arange(n_trials), per_trial)
        validating = validation_split(numbers, trials, self.seed)
        with seeded(self.seed):
            network = decoder.architecture()(n_channels, n_samples, numbers.max() + 1)
            layer = IcsLayer(network, n_channels, n_samples, self.l1)
            learn(layer, crops, numbers, validating, decoder.epochs, title="ics" if self.progress else None)
        return Selection.by_weight(layer.importance().numpy().astype(float))

    def _from_pool(self, pool: Pool, names: list[str]) -> Selection:
        base = self._ranked_base(pool)
        importance = dict(zip(base.channels, base.importance or (), strict=True))
        shared = [i for i, name in enumerate(names) if name in importance]
        if len(shared) < self.keep:
            raise InputError(f"Cannot keep {self.keep} channels: the pool and the recordings share {len(shared)}.")
        weights = np.array([importance[names[i]] for i in shared])
        return Selection.by_weight(weights).renumbered(shared)

    def _ranked_base(self, pool: Pool) -> Base:
        """This network's ranking, trained here if need be; failing that, another network's."""
        network = self._decoders_network() or self.network
        ranked = [base for base in pool.trained() if base.importance]
        for base in ranked:
            if base.network == network:
                return base
        if pool.has_signals:
            from mubridge_train.nn.transfer import pretrain

            return pretrain(pool, self._network(), pool.channels, self.l1)
        if not ranked:
            raise InputError(
                f"The pool file has no ICS ranking. Make one with `mubridge pretrain DIR --model {network}`."
            )
        return ranked[0]

    def _decoders_network(self) -> str | None:
        return self.decoder.network_name if isinstance(self.decoder, Decoder) else None

    def _network(self) -> NetworkDecoder:
        """An unfitted decoder whose network is to be trained."""
        if self.decoder is not None and self._decoders_network():
            decoder = self.decoder.for_search()
        else:
            decoder = make_decoder(self.network)
        decoder.set_params(rate_hz=self.rate_hz, seed=self.seed, progress=self.progress)
        if self.epochs is not None:
            decoder.set_params(epochs=self.epochs, pool_epochs=self.epochs)
        return cast("NetworkDecoder", decoder)
