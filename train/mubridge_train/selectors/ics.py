"""Channels ranked by an integrated channel selection (ICS) layer.

`mubridge_train.nn` is imported only where a network is trained, since a pool file's ranking can be
used without PyTorch.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from importlib.util import find_spec
from typing import ClassVar, cast

import numpy as np

from mubridge_edge.board.electrodes import normalise
from mubridge_edge.errors import InputError
from mubridge_train.checks import check_choice, check_range, class_numbers
from mubridge_train.decoders.base import Decoder
from mubridge_train.decoders.network import THESIS_CROPS, NetworkDecoder
from mubridge_train.pools.pool import BANDS, Base, Pool
from mubridge_train.pools.trials import Trials, own_trials, pool_trials, shared_with
from mubridge_train.registry import NETWORKS, make_decoder, offer
from mubridge_train.selectors.base import Selector
from mubridge_train.selectors.selection import Selection

SMALL = "small"


class IcsSelector(Selector):
    """Ranks the channels by the gains that a network learns for them (``--select ics``).

    By default that is the small network of `prune_channels`. The thesis's is a convolutional one
    behind an `IcsLayer`. Either needs the ``cnn`` extra.

    Like every `Selector`, it is a scikit-learn transformer of epochs, shape (trials, channels,
    samples), in uV and starting at the cue.

    Parameters
    ----------
    keep : int, default 8
        How many channels to keep.
    decoder : Decoder, optional
        If it is a network, and ``network`` is not ``small``, a copy of it is the one that is trained.
    network : {"small", "shallow", "eegnet"}, default "small"
        The network behind the gains.
    l1 : float, default 0.01
        The weight of the penalty on the gains.
    epochs : int, optional
        How many passes to train for. By default 100, or 30 between two prunings of ``small``.
    pool : Pool, optional
        If given, the ranking comes from these other people alone. It needs ``channels``. A pool file
        already holds its ranking, and then PyTorch is not needed.
    channels : sequence of str, optional
        The name of each channel of the epochs. With names, a channel that is not EEG is never kept.
    rate_hz : float, default 250.0
        The sample rate of the epochs.
    seed : int, default 0
        Seeds the training of a convolutional network.
    progress : bool, default False
        Show a progress bar on stderr.
    avoid_cue : bool, default True
        With ``small``, rank the electrodes beside the eyes and over the visual cortex last.
    on_pool : bool, default True
        False ranks on the epochs even if there is a pool.
    summed : bool, default False
        As for `IcsLayer`: the thesis's penalty and ranking to the letter.

    Attributes
    ----------
    selected_ : ndarray of int, shape (keep,)
        The indices of the kept channels, in rising order.
    selection_ : Selection
        The ranking of all usable channels, with weights: their mean gains, or for ``small`` the
        share of the prunings that they outlasted.

    References
    ----------
    Padfield (2022). Effective EEG analysis for advanced AI-driven motor imagery BCI systems. PhD
    thesis, section 6.2.
    """

    context_fields = ("rate_hz", "seed", "pool", "progress", "channels", "keep", "decoder")
    paper_options: ClassVar[Mapping[str, object]] = {"network": "shallow", "avoid_cue": False, "summed": True}

    def __init__(
        self,
        keep: int = 8,
        decoder: Decoder | None = None,
        network: str = SMALL,
        l1: float = 0.01,
        epochs: int | None = None,
        pool: Pool | None = None,
        channels: Sequence[str] | None = None,
        rate_hz: float = 250.0,
        seed: int = 0,
        progress: bool = False,
        avoid_cue: bool = True,
        on_pool: bool = True,
        summed: bool = False,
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
        self.avoid_cue = avoid_cue
        self.on_pool = on_pool
        self.summed = summed

    def search(
        self, epochs: np.ndarray, labels: np.ndarray, groups: np.ndarray | None, names: list[str] | None
    ) -> Selection:
        check_choice("network", self.network, (SMALL, *NETWORKS))
        check_range("l1", self.l1, 0)
        if self.epochs is not None:
            check_range("epochs", self.epochs, 1)
        if self.pool is not None and self.on_pool:
            return self._from_pool(self.pool, names)
        if self.network != SMALL:
            return self._from_person(epochs, labels)
        trials = own_trials(epochs, labels, self.rate_hz, BANDS)
        return Selection.by_weight(self._pruned([trials], names))

    def variants(self) -> list[Selector]:
        if self.pool is None or not self.on_pool:
            return [] if self.network == SMALL else super().variants()
        stored = self._stored_ranking(self.pool)
        # A pool file's covariances are enough to repeat a ranking that the small network made.
        can_repeat = stored is None or (stored.unmixed and self.network == SMALL and find_spec("torch"))
        return super().variants() if can_repeat else []

    def _pruned(self, people: Sequence[Trials], names: Sequence[str] | None) -> np.ndarray:
        from mubridge_train.nn.pruning import STEPS, channel_importance

        return channel_importance(people, names if self.avoid_cue else None, self.keep, self.l1, self.epochs or STEPS)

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
        title = "ics" if self.progress else None
        with seeded(self.seed):
            network = decoder.new_network(n_channels, n_samples, numbers.max() + 1)
            layer = IcsLayer(network, n_channels, n_samples, self.l1, self.summed)
            learn(layer, crops, numbers, validating, decoder.epochs, title=title, best_by="accuracy")
        return Selection.by_weight(layer.importance().numpy().astype(float))

    def _from_pool(self, pool: Pool, names: list[str] | None) -> Selection:
        shared = shared_with(pool, names, self.keep)
        channels = [normalise((names or [])[i]) for i in shared]
        base = self._stored_ranking(pool)
        if base is None and self.network == SMALL:
            weights = self._pruned(pool_trials(pool, channels), channels)
        else:
            base = base or self._ranked_base(pool)
            importance = dict(zip(base.channels, base.importance or (), strict=True))
            weights = np.array([importance.get(name, 0.0) for name in channels])
        return Selection.by_weight(weights).renumbered(shared)

    def _stored_ranking(self, pool: Pool) -> Base | None:
        """That of a pool file, whose trained networks go with it: this network's, or else another's."""
        if pool.has_signals:
            return None
        ranked = [base for base in pool.trained() if base.importance]
        own = [base for base in ranked if base.network == (self._decoders_network() or self.network)]
        return next(iter(own or ranked), None)

    def _ranked_base(self, pool: Pool) -> Base:
        """A convolutional network's ranking, trained here unless an earlier search did."""
        network = self._decoders_network() or self.network
        for base in pool.trained(network):
            if base.importance and not base.unmixed:
                return base
        if not pool.has_signals:
            raise InputError(
                f"The pool file has no ICS ranking. Make one with `mubridge pretrain DIR --model {network}`."
            )
        from mubridge_train.nn.transfer import pretrain

        return pretrain(pool, self._network(), pool.channels, self.l1, self.summed)

    def _decoders_network(self) -> str | None:
        return self.decoder.network_name if isinstance(self.decoder, Decoder) else None

    def _network(self) -> NetworkDecoder:
        """An unfitted decoder whose network is to be trained."""
        if self.decoder is not None and self._decoders_network():
            decoder = self.decoder.for_search()
        else:
            decoder = make_decoder(self.network, preset="paper")
        offer(decoder, recipe="thesis", crops=decoder.get_params().get("crops") or THESIS_CROPS)
        decoder.set_params(rate_hz=self.rate_hz, seed=self.seed, progress=self.progress)
        if self.epochs is not None:
            decoder.set_params(epochs=self.epochs, pool_epochs=self.epochs)
        return cast("NetworkDecoder", decoder)
