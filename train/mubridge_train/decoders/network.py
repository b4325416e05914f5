"""Convolutional networks as decoders.

`mubridge_train.nn` needs PyTorch, so it is imported only within methods: these classes can be listed
and their help read without it.
"""

from __future__ import annotations

import importlib
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from mubridge_edge.control.controller import IDLE
from mubridge_edge.errors import InputError
from mubridge_export import quantising
from mubridge_export.graph import Graph
from mubridge_export.networks import NetworkScorer
from mubridge_export.stream import TOLERANCE
from mubridge_export.summaries import Waveform
from mubridge_train.checks import check_choice, check_range, class_numbers
from mubridge_train.decoders import anatomy
from mubridge_train.decoders.balance import SHAM, balanced_windows, sham_merger
from mubridge_train.decoders.base import Decoder, Scorer, fitness
from mubridge_train.decoders.csp import CspDecoder
from mubridge_train.decoders.streamed import StreamedRun
from mubridge_train.decoders.teaching import TAUGHT_BAND_HZ, fit_teacher, teachers_share
from mubridge_train.unmixing import window_unmixer

if TYPE_CHECKING:
    from mubridge_train.nn.architectures import Architecture, EEGNet, ShallowConvNet
    from mubridge_train.nn.blending import Teacher
    from mubridge_train.nn.transfer import Crops
    from mubridge_train.pools.pool import Base, Pool

NETWORK_RATE_HZ = 125  # near the 128 Hz that the networks were designed for; both boards reach it
THESIS_CROPS = 3

_STRIDE_HOPS = 2
_BATCHES = 4  # in a blended pass
_THESIS_POPULATION = 5
_EEGNET_DROPOUT = 0.25  # with blended windows; it has only 16 maps
_LEAST_SIZE = 1e-2  # of the largest channel; a nearly flat one is not scaled up further


class NetworkDecoder(Decoder):
    """The base of the decoders that train a PyTorch network on the filtered waveform.

    A subclass sets ``name``, and gives `architecture` if the network is its own.

    Parameters
    ----------
    epochs : int, default 100
        How many passes to train for. A ``blended`` pass is 128 windows, and one of the thesis's is all.
    crops : int, default 0
        How many training windows to take from each trial, half a second apart. 0 takes one every 0.2 s.
    transfer : {"rtl", "mtl", "none"}, default "rtl"
        How to use ``pool``. ``rtl`` trains on the pool and then fine-tunes on the person. ``mtl``
        trains on both together, and needs the pool's signals rather than a pool file.
    pool_epochs : int, default 30
        The passes of any training that includes the pool. A ``blended`` one is 1024 windows.
    int8 : bool, default False
        Quantise the trained network to 8-bit integers.
    band : pair of float, default (4.0, 40.0)
        The edges of the causal Butterworth band-pass, in Hz. The network runs at about 125 Hz, and
        the band must lie below half of that.
    order : int, default 4
        The order of the band-pass, which has twice as many poles.
    channels : sequence of str, optional
        The name of each channel of the epochs.
    pool : Pool, optional
        Other people's data. It needs ``channels``.
    window_s : float, default 2.0
        The seconds of signal behind each decision.
    rate_hz : float, default 250.0
        The sample rate of the epochs.
    seed : int, default 0
        Seeds the starting weights, the batches, dropout and the held-out trials.
    progress : bool, default False
        Show a progress bar on stderr.
    recipe : {"blended", "thesis"}, default "blended"
        ``blended`` unmixes the channels, trains on sums of windows, and averages the weights of the
        second half of the training. It suits classes that differ in power. ``thesis`` holds out a
        fifth of the trials, and keeps the weights of the pass that is most accurate on them.
    teacher : bool, default True
        With ``blended``, learn from `GuidedDecoder` too; the fewer the trials, the more. It needs a
        ``band`` that holds 8 to 30 Hz.

    Attributes
    ----------
    name : str
        What the network is called in messages and in a pool file.
    learning_rate : float
        The step size of the ``blended`` recipe.
    classes_ : ndarray, shape (classes,)
        The sorted labels, in the order of the probabilities.
    network_ : torch.nn.Module
        The trained network.
    scales_ : ndarray, shape (channels,)
        What each channel is multiplied by before the network.
    unmixer_ : ndarray of shape (channels, channels), or None
        What the channels are multiplied by before that.
    history_ : list of float
        The training loss of each pass, or for the thesis's recipe the validation error.
    int8_report_ : dict
        Only with ``int8``: the bytes and microseconds of both networks, and how often they agree.

    Raises
    ------
    ModuleNotFoundError
        If PyTorch (the ``cnn`` extra) is not installed.

    References
    ----------
    Padfield (2022). Effective EEG analysis for advanced AI-driven motor imagery BCI systems. PhD
    thesis, chapter 6.
    """

    name: ClassVar[str]
    context_fields = ("rate_hz", "seed", "pool", "progress", "channels")
    paper_options: ClassVar[Mapping[str, object]] = {"recipe": "thesis", "crops": THESIS_CROPS, "pool_epochs": 100}
    learning_rate: ClassVar[float] = 3e-3
    stride_hops = 5
    # For a subclass whose constructor does not call this one.
    recipe = "blended"
    teacher = True

    def __init__(
        self,
        epochs: int = 100,
        crops: int = 0,
        transfer: str = "rtl",
        pool_epochs: int = 30,
        int8: bool = False,
        band: Sequence[float] = (4.0, 40.0),
        order: int = 4,
        channels: Sequence[str] | None = None,
        pool: Pool | None = None,
        window_s: float = 2.0,
        rate_hz: float = 250.0,
        seed: int = 0,
        progress: bool = False,
        recipe: str = "blended",
        teacher: bool = True,
    ) -> None:
        importlib.import_module("mubridge_train.nn")  # names a missing PyTorch before any long work
        self.epochs = epochs
        self.crops = crops
        self.transfer = transfer
        self.pool_epochs = pool_epochs
        self.int8 = int8
        self.band = band
        self.order = order
        self.channels = channels
        self.pool = pool
        self.window_s = window_s
        self.rate_hz = rate_hz
        self.seed = seed
        self.progress = progress
        self.recipe = recipe
        self.teacher = teacher

    mirrored = staticmethod(anatomy.mirrored)

    def architecture(self) -> Architecture:
        """Give the class of the network.

        Returns
        -------
        type
            A ``torch.nn.Module`` that is made as ``cls(n_channels, n_samples, n_classes)``.
        """
        from mubridge_train.nn.architectures import ARCHITECTURES

        return ARCHITECTURES[self.name]

    def new_network(self, n_channels: int, n_samples: int, n_classes: int) -> EEGNet | ShallowConvNet:
        """Make an untrained network of `architecture`, as ``recipe`` has it.

        Parameters
        ----------
        n_channels, n_samples, n_classes : int
            The sizes of its input and its output.

        Returns
        -------
        torch.nn.Module
            With random weights.
        """
        from mubridge_train.nn.architectures import EEGNet, ShallowConvNet

        network = self.architecture()(n_channels, n_samples, n_classes)
        if isinstance(network, ShallowConvNet):
            network.drop_early = self.recipe == "thesis"
        elif isinstance(network, EEGNet) and self.recipe == "blended":
            network.dropout.p = _EEGNET_DROPOUT
        return network

    @property
    def search_population(self) -> int | None:  # type: ignore[override]
        """The thesis trains a network for each candidate, and so has few. Otherwise CSP stands in."""
        return _THESIS_POPULATION if self.recipe == "thesis" else None

    @property
    def network_name(self) -> str:
        """The name under which a pool keeps this decoder's network."""
        return self.name

    @property
    def step(self) -> int:
        """The network sees every ``step``-th sample, about 125 a second. The band-pass leaves nothing to alias."""
        return max(round(self.rate_hz / NETWORK_RATE_HZ), 1)

    @property
    def self_test_tolerance(self) -> float:  # type: ignore[override]
        """How far a probability may differ on another machine; int8 kernels need more room."""
        return quantising.SELF_TEST_TOLERANCE if self.int8 else TOLERANCE

    def summary(self) -> Waveform:
        n_samples = int(self.window_s * self.rate_hz) // self.step
        check_range(f"The window of {self.name}, in samples,", n_samples, self.architecture().min_samples)
        check_range("The top of the band", self.band[-1], 0, self.rate_hz / self.step / 2)
        return Waveform(n_samples * self.step)

    def window_ends(self, onset_s: float, duration_s: float, stride: int | None = None) -> np.ndarray:
        check_range("crops", self.crops, 0)
        if stride is not None or not self.crops:
            return super().window_ends(onset_s, duration_s, stride or _STRIDE_HOPS)
        # Training takes the first few windows of a trial, as the thesis does.
        every_end = super().window_ends(onset_s, duration_s, 1)
        return every_end[:: self.stride_hops][: self.crops]

    @staticmethod
    def unit_scales(windows: np.ndarray) -> np.ndarray:
        """Find for each channel the factor that gives its median window unit variance.

        Parameters
        ----------
        windows : ndarray, shape (..., channels, samples)
            Filtered signal in uV.

        Returns
        -------
        ndarray, shape (channels,)
            The factors, in 1/uV.
        """
        deviations = windows.std(-1).reshape(-1, windows.shape[-2])
        sizes = np.median(deviations, axis=0)
        return 1 / np.maximum(sizes, _LEAST_SIZE * sizes.max() + 1e-12)

    def fit_runs(self, runs: Sequence[StreamedRun]) -> Decoder:
        features, labels, trials = balanced_windows(self, runs)
        return self.fit_features(features, labels, trials)

    def fit_features(self, features: np.ndarray, labels: np.ndarray, trials: np.ndarray) -> Decoder:
        check_choice("recipe", self.recipe, ("blended", "thesis"))
        check_choice("transfer", self.transfer, ("rtl", "mtl", "none"))
        check_range("epochs", self.epochs, 1)
        check_range("pool_epochs", self.pool_epochs, 1)
        self.classes_, self._merger = sham_merger(np.unique(labels))
        self.unmixer_: np.ndarray | None = None
        windows = self._inputs(features)
        self._shape = windows.shape[1:]
        self.scales_ = self.unit_scales(windows)
        base = self._base()
        if self.recipe == "blended" or (base is not None and base.unmixed):
            scales = self.scales_[:, None]
            self.unmixer_ = window_unmixer(windows * scales) * scales.T / scales
            windows = self._inputs(features)
        self._train((windows * self.scales_[:, None]).astype(np.float32), labels, trials, base)
        self._quantised = None
        if self.int8:
            self._quantised, self.int8_report_ = quantising.quantise(self._scorer(), windows)
        return self

    def predict_features(self, features: np.ndarray) -> np.ndarray:
        from mubridge_train.nn.learning import probabilities

        windows = self._inputs(features)
        if self._quantised is not None:
            return self._quantised.probabilities(windows) @ self._merger
        return probabilities(self.network_, windows * self.scales_[:, None]) @ self._merger

    def emit(self, graph: Graph, features: str) -> str:
        window = features
        if self.step > 1:
            window = graph.slice(features, self.step - 1, self.summary().window, 2, self.step)
        if self.unmixer_ is not None:  # outside the network, since 8 bits would lose the faint directions
            window = graph.op("MatMul", self.unmixer_, window)
        probabilities = self._emit_network(graph, window)
        if len(self._merger) == len(self.classes_):
            return probabilities
        return graph.op("MatMul", graph.cast(probabilities, np.float64), self._merger)

    def subset_scorer(self, epochs: np.ndarray, labels: np.ndarray, groups: np.ndarray | None) -> Scorer:
        from mubridge_train.nn.learning import validation_split

        if self.recipe != "thesis":
            return CspDecoder(rate_hz=self.rate_hz).subset_scorer(epochs, labels, groups)
        # Folds would be too slow: each subset is trained once, and judged on its validation trials.
        features = self.epoch_features(epochs)
        truth = class_numbers(labels)
        validating = validation_split(truth, np.arange(len(truth)), self.seed)

        def score(subset: Sequence[int]) -> float:
            sliced = features[:, :, :, list(subset)]
            fitted = self.for_search().fit_windows(sliced, labels)
            return fitness(fitted.predict_windows(sliced[validating]).mean(1), truth[validating])

        return score

    def for_search(self) -> NetworkDecoder:
        return super().for_search().set_params(pool=None, int8=False, progress=False)

    def _pool_for(self, transfer: str) -> Pool | None:
        """The pool, if it is to be used in that way."""
        if self.pool is None or self.transfer != transfer:
            return None
        if self.channels is None:
            raise InputError("A pool needs the channels' names: set channels.")
        return self.pool

    def _base(self) -> Base | None:
        """The weights to start from."""
        from mubridge_train.nn.transfer import base_for

        pool = self._pool_for("rtl")
        return base_for(pool, self, list(self.channels or ()), self._shape[1]) if pool else None

    def _train(self, crops: np.ndarray, labels: np.ndarray, trials: np.ndarray, base: Base | None) -> None:
        """Set ``network_`` and ``history_``."""
        from mubridge_train.nn.learning import seeded
        from mubridge_train.nn.transfer import pool_crops, start_from

        classes = np.unique(labels).tolist()
        channels = list(self.channels or ())
        pool = self._pool_for("mtl")
        borrowed = pool_crops(pool, self, channels, classes) if pool else None
        learn = self._learn_as_the_thesis if self.recipe == "thesis" else self._learn_blended
        with seeded(self.seed):
            self.network_ = self.new_network(crops.shape[1], crops.shape[2], len(classes))
            if base is not None:
                known_as = [IDLE if name == SHAM else name for name in classes]
                start_from(self.network_, base, channels, known_as, self._remixer(base))
            self.history_ = learn(crops, labels, trials, borrowed)

    def _learn_as_the_thesis(
        self, crops: np.ndarray, labels: np.ndarray, trials: np.ndarray, borrowed: Crops | None
    ) -> list[float]:
        from mubridge_train.nn.learning import learn, validation_split

        numbers = class_numbers(labels)
        validating = validation_split(numbers, trials, self.seed)
        passes = self.epochs
        if borrowed:
            more_crops, more_numbers, _ = borrowed
            crops = np.concatenate([crops, more_crops])
            numbers = np.concatenate([numbers, more_numbers])
            # The person's own trials still decide which weights are best.
            validating = np.concatenate([validating, np.zeros(len(more_crops), bool)])
            passes = self.pool_epochs
        title = self.name if self.progress else None
        return learn(self.network_, crops, numbers, validating, passes, title=title, best_by="accuracy")

    def _learn_blended(
        self, crops: np.ndarray, labels: np.ndarray, trials: np.ndarray, borrowed: Crops | None
    ) -> list[float]:
        from mubridge_train.nn.blending import Blender, learn_blended
        from mubridge_train.nn.transfer import POOL_BATCHES

        classes, numbers = np.unique(labels, return_inverse=True)
        passes = self.epochs
        batches = _BATCHES
        others = None
        if borrowed:
            more_crops, more_numbers, _ = borrowed
            mirror = self.mirrored(self.channels or (), classes.tolist())
            others = Blender(more_crops, more_numbers, len(classes), self.seed + 1, mirror=mirror)
            passes = self.pool_epochs
            batches = POOL_BATCHES
        teacher = self._teacher(crops, labels, trials)
        blender = Blender(crops, numbers, len(classes), self.seed, teacher, others=others)
        title = self.name if self.progress else None
        return learn_blended(self.network_, blender, passes, batches, self.learning_rate, title)

    def _remixer(self, base: Base) -> np.ndarray | None:
        """From this network's input to the one that the stored weights expect, if those differ."""
        if base.unmixed or self.unmixer_ is None:
            return None
        scales = self.scales_[:, None]
        return np.linalg.inv(self.unmixer_) * scales / scales.T

    def _teacher(self, crops: np.ndarray, labels: np.ndarray, trials: np.ndarray) -> Teacher | None:
        from mubridge_train.nn.blending import Teacher

        low_hz, high_hz = TAUGHT_BAND_HZ
        if not (self.recipe == "blended" and self.teacher and self.band[0] <= low_hz and high_hz <= self.band[1]):
            return None
        probabilities = fit_teacher(crops, labels, trials, self.channels, self.rate_hz / self.step)
        return Teacher(probabilities, teachers_share(labels, trials))

    def _inputs(self, features: np.ndarray) -> np.ndarray:
        """The only band, unmixed and at the network's rate: shape (windows, channels, samples)."""
        windows = features[:, 0, :, self.step - 1 :: self.step]
        return windows if self.unmixer_ is None else self.unmixer_ @ windows

    def _emit_network(self, graph: Graph, window: str) -> str:
        if self._quantised is not None:
            return self._quantised.emit(graph, window, self._shape)
        window = graph.reshape(graph.cast(window, np.float32), 1, self._shape[0], 1, -1)
        return graph.op("Softmax", self.network_.emit(graph, window, self.scales_))

    def _scorer(self) -> NetworkScorer:
        """The network alone as an ONNX model, for the quantiser."""
        n_channels, n_samples = self._shape
        graph = Graph()
        window = graph.input("window", np.float32, (1, n_channels, 1, n_samples))
        logits = self.network_.emit(graph, window, self.scales_)
        graph.output("logits", logits, np.float32, (1, len(self._merger)))
        return NetworkScorer(graph.build(), np.zeros((1, n_channels, n_samples)), "logits")


class EegNetDecoder(NetworkDecoder):
    """EEGNet-8,2, a small convolutional network (``--model eegnet``). It needs the ``cnn`` extra.

    Like every `Decoder`, it is a scikit-learn classifier of epochs, shape (trials, channels,
    samples), in uV and starting at the cue.

    Parameters
    ----------
    epochs : int, default 100
        How many passes to train for. A ``blended`` pass is 128 windows, and one of the thesis's is all.
    crops : int, default 0
        How many training windows to take from each trial, half a second apart. 0 takes one every 0.2 s.
    transfer : {"rtl", "mtl", "none"}, default "rtl"
        How to use ``pool``. ``rtl`` trains on the pool and then fine-tunes on the person. ``mtl``
        trains on both together, and needs the pool's signals rather than a pool file.
    pool_epochs : int, default 30
        The passes of any training that includes the pool. A ``blended`` one is 1024 windows.
    int8 : bool, default False
        Quantise the trained network to 8-bit integers.
    band : pair of float, default (4.0, 40.0)
        The edges of the causal Butterworth band-pass, in Hz. The network runs at about 125 Hz, and
        the band must lie below half of that.
    order : int, default 4
        The order of the band-pass, which has twice as many poles.
    channels : sequence of str, optional
        The name of each channel of the epochs.
    pool : Pool, optional
        Other people's data. It needs ``channels``.
    window_s : float, default 2.0
        The seconds of signal behind each decision.
    rate_hz : float, default 250.0
        The sample rate of the epochs.
    seed : int, default 0
        Seeds the starting weights, the batches, dropout and the held-out trials.
    progress : bool, default False
        Show a progress bar on stderr.
    recipe : {"blended", "thesis"}, default "blended"
        ``blended`` unmixes the channels, trains on sums of windows, and averages the weights of the
        second half of the training. It suits classes that differ in power. ``thesis`` holds out a
        fifth of the trials, and keeps the weights of the pass that is most accurate on them.
    teacher : bool, default True
        With ``blended``, learn from `GuidedDecoder` too; the fewer the trials, the more. It needs a
        ``band`` that holds 8 to 30 Hz.

    Attributes
    ----------
    classes_ : ndarray, shape (classes,)
        The sorted labels, in the order of the probabilities.
    network_ : torch.nn.Module
        The trained network.
    scales_ : ndarray, shape (channels,)
        What each channel is multiplied by before the network.
    unmixer_ : ndarray of shape (channels, channels), or None
        What the channels are multiplied by before that.
    history_ : list of float
        The training loss of each pass, or for the thesis's recipe the validation error.
    int8_report_ : dict
        Only with ``int8``: the bytes and microseconds of both networks, and how often they agree.

    References
    ----------
    Padfield (2022). Effective EEG analysis for advanced AI-driven motor imagery BCI systems. PhD
    thesis, chapter 6 and tables 6.1 and 6.2.
    """

    name = "eegnet"
    learning_rate = 1e-2  # it has no square, and is slow to find that power matters


class ShallowDecoder(NetworkDecoder):
    """ShallowConvNet, which learns filters and takes their log power (``--model shallow``).

    It needs the ``cnn`` extra.

    Like every `Decoder`, it is a scikit-learn classifier of epochs, shape (trials, channels,
    samples), in uV and starting at the cue.

    Parameters
    ----------
    epochs : int, default 100
        How many passes to train for. A ``blended`` pass is 128 windows, and one of the thesis's is all.
    crops : int, default 0
        How many training windows to take from each trial, half a second apart. 0 takes one every 0.2 s.
    transfer : {"rtl", "mtl", "none"}, default "rtl"
        How to use ``pool``. ``rtl`` trains on the pool and then fine-tunes on the person. ``mtl``
        trains on both together, and needs the pool's signals rather than a pool file.
    pool_epochs : int, default 30
        The passes of any training that includes the pool. A ``blended`` one is 1024 windows.
    int8 : bool, default False
        Quantise the trained network to 8-bit integers.
    band : pair of float, default (4.0, 40.0)
        The edges of the causal Butterworth band-pass, in Hz. The network runs at about 125 Hz, and
        the band must lie below half of that.
    order : int, default 4
        The order of the band-pass, which has twice as many poles.
    channels : sequence of str, optional
        The name of each channel of the epochs.
    pool : Pool, optional
        Other people's data. It needs ``channels``.
    window_s : float, default 2.0
        The seconds of signal behind each decision.
    rate_hz : float, default 250.0
        The sample rate of the epochs.
    seed : int, default 0
        Seeds the starting weights, the batches, dropout and the held-out trials.
    progress : bool, default False
        Show a progress bar on stderr.
    recipe : {"blended", "thesis"}, default "blended"
        ``blended`` unmixes the channels, trains on sums of windows, and averages the weights of the
        second half of the training. It suits classes that differ in power. ``thesis`` holds out a
        fifth of the trials, and keeps the weights of the pass that is most accurate on them.
    teacher : bool, default True
        With ``blended``, learn from `GuidedDecoder` too; the fewer the trials, the more. It needs a
        ``band`` that holds 8 to 30 Hz.

    Attributes
    ----------
    classes_ : ndarray, shape (classes,)
        The sorted labels, in the order of the probabilities.
    network_ : torch.nn.Module
        The trained network.
    scales_ : ndarray, shape (channels,)
        What each channel is multiplied by before the network.
    unmixer_ : ndarray of shape (channels, channels), or None
        What the channels are multiplied by before that.
    history_ : list of float
        The training loss of each pass, or for the thesis's recipe the validation error.
    int8_report_ : dict
        Only with ``int8``: the bytes and microseconds of both networks, and how often they agree.

    References
    ----------
    Padfield (2022). Effective EEG analysis for advanced AI-driven motor imagery BCI systems. PhD
    thesis, chapter 6 and tables 6.1 and 6.2.
    """

    name = "shallow"
