"""Convolutional networks as decoders: Padfield 2022, chapter 6."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from mubridge_edge.errors import InputError
from mubridge_export import quantising
from mubridge_export.graph import Graph
from mubridge_export.networks import NetworkScorer
from mubridge_export.stream import TOLERANCE
from mubridge_export.summaries import Waveform
from mubridge_train.checks import check_choice, check_range
from mubridge_train.decoders.base import Decoder, Scorer, fitness
from mubridge_train.nn import EEGNet, ShallowConvNet, transfer
from mubridge_train.nn.learning import learn, probabilities, seeded, validation_split

NETWORK_RATE_HZ = 125


class NetworkDecoder(Decoder):
    """Trains on ``crops`` windows a trial, half a second apart, and keeps the weights that validate best.

    With a ``pool``, ``transfer`` is ``rtl`` (train ``pool_epochs`` on the pool, then fine-tune), ``mtl`` (train on
    the pool and the person together) or ``none``. ``int8`` quantises the result.
    Fitted: ``network_``, ``history_`` and, with ``int8``, ``int8_report_``.
    """

    name: ClassVar[str]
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
        pool: Any = None,
        window_s: float = 2.0,
        rate_hz: float = 250.0,
        seed: int = 0,
        progress: bool = False,
    ) -> None:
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

    def architecture(self) -> Any:
        return {"eegnet": EEGNet, "shallow": ShallowConvNet}[self.name]

    @property
    def step(self) -> int:
        """The band-pass leaves nothing to alias, so the window is simply thinned to about 125 Hz."""
        return max(round(self.rate_hz / NETWORK_RATE_HZ), 1)

    @property
    def self_test_tolerance(self) -> float:  # type: ignore[override]
        return quantising.SELF_TEST_TOLERANCE if self.int8 else TOLERANCE

    def summary(self) -> Waveform:
        size = int(self.window_s * self.rate_hz) // self.step
        check_range(f"The window of {self.name}, in samples,", size, self.architecture().min_samples)
        check_range("The top of the band", self.band[-1], 0, self.rate_hz / self.step / 2)
        return Waveform(size * self.step)

    def window_ends(self, onset_s: float, duration_s: float, stride: int | None = None) -> np.ndarray:
        if stride is not None:
            return super().window_ends(onset_s, duration_s, stride)
        return super().window_ends(onset_s, duration_s, 1)[:: self.stride_hops][: self.crops]

    @staticmethod
    def unit_scales(windows: np.ndarray) -> np.ndarray:
        """For each channel of ``[..., channels, samples]``, the factor that gives a typical window unit variance."""
        sizes = np.median(windows.std(-1).reshape(-1, windows.shape[-2]), axis=0)
        return 1 / np.maximum(sizes, 1e-2 * sizes.max() + 1e-12)

    def fit_features(self, features: np.ndarray, labels: np.ndarray, trials: np.ndarray) -> Decoder:
        check_choice("transfer", self.transfer, ("rtl", "mtl", "none"))
        check_range("epochs", min(self.epochs, self.pool_epochs), 1)
        self.classes_, numbers = np.unique(labels, return_inverse=True)
        windows = self._thin(features)
        self.scales_ = self.unit_scales(windows)
        crops, validating = windows * self.scales_[:, None], validation_split(numbers, trials, self.seed)
        method, classes = "none" if self.pool is None else self.transfer, self.classes_.tolist()
        if method != "none" and self.channels is None:
            raise InputError("A pool needs the channels' names: set channels.")
        channels = list(self.channels or ())
        base = transfer.base_for(self.pool, self, channels, crops.shape[2]) if method == "rtl" else None
        if method == "mtl":  # the person's own trials still decide which weights are best
            more, more_numbers, _ = transfer.pool_crops(self.pool, self, channels, classes)
            crops, numbers = np.concatenate([crops, more]), np.r_[numbers, more_numbers]
            validating = np.r_[validating, np.zeros(len(more), bool)]
        with seeded(self.seed):
            self.network_ = self.architecture()(*crops.shape[1:], len(classes))
            if base is not None:
                transfer.start_from(self.network_, base, channels, classes)
            epochs = self.pool_epochs if method == "mtl" else self.epochs
            self.history_ = learn(
                self.network_, crops, numbers, validating, epochs, title=self.name if self.progress else None
            )
        self._shape, self._quantised = windows.shape[1:], None
        if self.int8:
            self._quantised, self.int8_report_ = quantising.quantise(self._scorer(), windows)
        return self

    def predict_features(self, features: np.ndarray) -> np.ndarray:
        if self._quantised is not None:
            return self._quantised.probabilities(self._thin(features))
        return probabilities(self.network_, self._thin(features) * self.scales_[:, None])

    def emit(self, graph: Graph, features: str) -> str:
        window = (
            graph.slice(features, self.step - 1, self.summary().window, 2, self.step) if self.step > 1 else features
        )
        if self._quantised is not None:
            return self._quantised.emit(graph, window, self._shape)
        window = graph.reshape(graph.cast(window, np.float32), 1, self._shape[0], 1, -1)
        return graph.op("Softmax", self.network_.emit(graph, window, self.scales_))

    def subset_scorer(self, epochs: np.ndarray, labels: np.ndarray, groups: np.ndarray | None) -> Scorer:
        """One training for each subset, judged on its validation trials."""
        features, truth = self.epoch_features(epochs), np.unique(labels, return_inverse=True)[1]
        judging = validation_split(truth, np.arange(len(truth)), self.seed)

        def score(subset: Sequence[int]) -> float:
            sliced = features[:, :, :, list(subset)]
            return fitness(
                self.for_search().fit_windows(sliced, labels).predict_windows(sliced[judging]).mean(1), truth[judging]
            )

        return score

    def for_search(self) -> NetworkDecoder:
        return super().for_search().set_params(pool=None, int8=False, progress=False)

    def _thin(self, features: np.ndarray) -> np.ndarray:
        return features[:, 0, :, self.step - 1 :: self.step]

    def _scorer(self) -> NetworkScorer:
        """The folded network alone."""
        graph, (channels, samples) = Graph(), self._shape
        window = graph.input("window", np.float32, (1, channels, 1, samples))
        graph.output("logits", self.network_.emit(graph, window, self.scales_), np.float32, (1, len(self.classes_)))
        return NetworkScorer(graph.build(), np.zeros((1, channels, samples)), "logits")


class EegNetDecoder(NetworkDecoder):
    name = "eegnet"


class ShallowDecoder(NetworkDecoder):
    name = "shallow"
