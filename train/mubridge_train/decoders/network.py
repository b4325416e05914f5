"""Convolutional networks as decoders.

`mubridge_train.nn` needs PyTorch, so it is imported only within methods: these classes can be listed
and their help read without it.
"""

from __future__ import annotations

import importlib
from collections.abc import Sequence
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from mubridge_edge.errors import InputError
from mubridge_export import quantising
from mubridge_export.graph import Graph
from mubridge_export.networks import NetworkScorer
from mubridge_export.stream import TOLERANCE
from mubridge_export.summaries import Waveform
from mubridge_train.checks import check_choice, check_range, class_numbers
from mubridge_train.decoders.base import Decoder, Scorer, fitness

if TYPE_CHECKING:
    from mubridge_train.nn.architectures import Architecture
    from mubridge_train.pools.pool import Pool

NETWORK_RATE_HZ = 125  # near the 128 Hz that the networks were designed for; both boards reach it

_LEAST_SIZE = 1e-2  # of the largest channel; a nearly flat one is not scaled up further


class NetworkDecoder(Decoder):
    """The base of the decoders that train a PyTorch network on the filtered waveform.

    A subclass sets ``name``, and gives `architecture` if the network is its own.

    Parameters
    ----------
    epochs : int, default 100
        How many passes over the training windows. A fifth of the trials is held out, and the weights
        of the pass that does best on them are kept.
    crops : int, default 3
        How many training windows to take from each trial, half a second apart.
    transfer : {"rtl", "mtl", "none"}, default "rtl"
        How to use ``pool``. ``rtl`` trains on the pool and then fine-tunes on the person. ``mtl``
        trains on both together, and needs the pool's signals rather than a pool file.
    pool_epochs : int, default 30
        The passes of any training that includes the pool.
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

    Attributes
    ----------
    name : str
        What the network is called in messages and in a pool file.
    classes_ : ndarray, shape (classes,)
        The sorted labels, in the order of the probabilities.
    network_ : torch.nn.Module
        The trained network.
    scales_ : ndarray, shape (channels,)
        What each channel is multiplied by before the network.
    history_ : list of float
        The validation loss after each pass.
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
    stride_hops = 5
    search_population = 5

    def __init__(
        self,
        epochs: int = 100,
        crops: int = 3,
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

    def architecture(self) -> Architecture:
        """Give the class of the network.

        Returns
        -------
        type
            A ``torch.nn.Module`` that is made as ``cls(n_channels, n_samples, n_classes)``.
        """
        from mubridge_train.nn.architectures import ARCHITECTURES

        return ARCHITECTURES[self.name]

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
        if stride is not None:
            return super().window_ends(onset_s, duration_s, stride)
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

    def fit_features(self, features: np.ndarray, labels: np.ndarray, trials: np.ndarray) -> Decoder:
        from mubridge_train.nn.learning import validation_split

        check_choice("transfer", self.transfer, ("rtl", "mtl", "none"))
        check_range("epochs", self.epochs, 1)
        check_range("pool_epochs", self.pool_epochs, 1)
        self.classes_, numbers = np.unique(labels, return_inverse=True)
        windows = self._thin(features)
        self.scales_ = self.unit_scales(windows)
        self._train(windows * self.scales_[:, None], numbers, validation_split(numbers, trials, self.seed))
        self._shape = windows.shape[1:]
        self._quantised = None
        if self.int8:
            self._quantised, self.int8_report_ = quantising.quantise(self._scorer(), windows)
        return self

    def predict_features(self, features: np.ndarray) -> np.ndarray:
        from mubridge_train.nn.learning import probabilities

        windows = self._thin(features)
        if self._quantised is not None:
            return self._quantised.probabilities(windows)
        return probabilities(self.network_, windows * self.scales_[:, None])

    def emit(self, graph: Graph, features: str) -> str:
        window = features
        if self.step > 1:
            window = graph.slice(features, self.step - 1, self.summary().window, 2, self.step)
        if self._quantised is not None:
            return self._quantised.emit(graph, window, self._shape)
        n_channels = self._shape[0]
        window = graph.reshape(graph.cast(window, np.float32), 1, n_channels, 1, -1)
        return graph.op("Softmax", self.network_.emit(graph, window, self.scales_))

    def subset_scorer(self, epochs: np.ndarray, labels: np.ndarray, groups: np.ndarray | None) -> Scorer:
        from mubridge_train.nn.learning import validation_split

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

    def _train(self, crops: np.ndarray, numbers: np.ndarray, validating: np.ndarray) -> None:
        """Set ``network_`` and ``history_``, with what ``transfer`` takes from the pool."""
        from mubridge_train.nn.learning import learn, seeded
        from mubridge_train.nn.transfer import base_for, pool_crops, start_from

        classes = self.classes_.tolist()
        channels = list(self.channels or ())
        n_epochs = self.epochs
        base = None
        if self.pool is not None and self.transfer != "none":
            if self.channels is None:
                raise InputError("A pool needs the channels' names: set channels.")
            if self.transfer == "rtl":
                base = base_for(self.pool, self, channels, crops.shape[2])
            else:
                more_crops, more_numbers, _ = pool_crops(self.pool, self, channels, classes)
                crops = np.concatenate([crops, more_crops])
                numbers = np.concatenate([numbers, more_numbers])
                # The person's own trials still decide which weights are best.
                validating = np.concatenate([validating, np.zeros(len(more_crops), bool)])
                n_epochs = self.pool_epochs
        _, n_channels, n_samples = crops.shape
        title = self.name if self.progress else None
        with seeded(self.seed):
            self.network_ = self.architecture()(n_channels, n_samples, len(classes))
            if base is not None:
                start_from(self.network_, base, channels, classes)
            self.history_ = learn(self.network_, crops, numbers, validating, n_epochs, title=title)

    def _thin(self, features: np.ndarray) -> np.ndarray:
        """The only band, at the network's rate: shape (windows, channels, samples)."""
        return features[:, 0, :, self.step - 1 :: self.step]

    def _scorer(self) -> NetworkScorer:
        """The network alone as an ONNX model, for the quantiser."""
        n_channels, n_samples = self._shape
        graph = Graph()
        window = graph.input("window", np.float32, (1, n_channels, 1, n_samples))
        logits = self.network_.emit(graph, window, self.scales_)
        graph.output("logits", logits, np.float32, (1, len(self.classes_)))
        return NetworkScorer(graph.build(), np.zeros((1, n_channels, n_samples)), "logits")


class EegNetDecoder(NetworkDecoder):
    """EEGNet-8,2, a small convolutional network (``--model eegnet``). It needs the ``cnn`` extra.

    Like every `Decoder`, it is a scikit-learn classifier of epochs, shape (trials, channels,
    samples), in uV and starting at the cue.

    Parameters
    ----------
    epochs : int, default 100
        How many passes over the training windows. A fifth of the trials is held out, and the weights
        of the pass that does best on them are kept.
    crops : int, default 3
        How many training windows to take from each trial, half a second apart.
    transfer : {"rtl", "mtl", "none"}, default "rtl"
        How to use ``pool``. ``rtl`` trains on the pool and then fine-tunes on the person. ``mtl``
        trains on both together, and needs the pool's signals rather than a pool file.
    pool_epochs : int, default 30
        The passes of any training that includes the pool.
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

    Attributes
    ----------
    classes_ : ndarray, shape (classes,)
        The sorted labels, in the order of the probabilities.
    network_ : torch.nn.Module
        The trained network.
    scales_ : ndarray, shape (channels,)
        What each channel is multiplied by before the network.
    history_ : list of float
        The validation loss after each pass.
    int8_report_ : dict
        Only with ``int8``: the bytes and microseconds of both networks, and how often they agree.

    References
    ----------
    Padfield (2022). Effective EEG analysis for advanced AI-driven motor imagery BCI systems. PhD
    thesis, chapter 6 and tables 6.1 and 6.2.
    """

    name = "eegnet"


class ShallowDecoder(NetworkDecoder):
    """ShallowConvNet, which learns filters and takes their log power (``--model shallow``).

    It needs the ``cnn`` extra.

    Like every `Decoder`, it is a scikit-learn classifier of epochs, shape (trials, channels,
    samples), in uV and starting at the cue.

    Parameters
    ----------
    epochs : int, default 100
        How many passes over the training windows. A fifth of the trials is held out, and the weights
        of the pass that does best on them are kept.
    crops : int, default 3
        How many training windows to take from each trial, half a second apart.
    transfer : {"rtl", "mtl", "none"}, default "rtl"
        How to use ``pool``. ``rtl`` trains on the pool and then fine-tunes on the person. ``mtl``
        trains on both together, and needs the pool's signals rather than a pool file.
    pool_epochs : int, default 30
        The passes of any training that includes the pool.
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

    Attributes
    ----------
    classes_ : ndarray, shape (classes,)
        The sorted labels, in the order of the probabilities.
    network_ : torch.nn.Module
        The trained network.
    scales_ : ndarray, shape (channels,)
        What each channel is multiplied by before the network.
    history_ : list of float
        The validation loss after each pass.
    int8_report_ : dict
        Only with ``int8``: the bytes and microseconds of both networks, and how often they agree.

    References
    ----------
    Padfield (2022). Effective EEG analysis for advanced AI-driven motor imagery BCI systems. PhD
    thesis, chapter 6 and tables 6.1 and 6.2.
    """

    name = "shallow"
