"""CSP with its filter tuned to the person: Kumar and Sharma 2018."""

from __future__ import annotations

import dataclasses
import itertools
from collections.abc import Sequence

import numpy as np
from scipy import fft, signal
from scipy.special import softmax
from scipy.stats import qmc
from sklearn.svm import SVC

from mubridge_export.filters import Band, is_realisable
from mubridge_export.mains import HumProofBand
from mubridge_train.checks import check_choice, check_range, inner_folds
from mubridge_train.decoders.base import band_of, fitness
from mubridge_train.decoders.csp import CspDecoder
from mubridge_train.decoders.optimisers import OPTIMISERS
from mubridge_train.decoders.spatial import CrossValidatedLda, csp_filters, log_variance
from mubridge_train.progress import shown
from mubridge_train.recordings.runs import SKIP_S

START = Band(8.0, 30.0, 4)
MAX_DELAY_S = 0.35  # a steep, narrow filter answers late, and the wearer waits for it


class BandError:
    """The cross-validated error of CSP and a linear SVM in any band.

    Each trial's spectrum is taken once. A band's covariance is then that spectrum weighted by the filter's gain,
    so no candidate filters the signal.
    """

    def __init__(
        self, epochs: np.ndarray, labels: np.ndarray, groups: np.ndarray | None, rate_hz: float, n_filters: int
    ) -> None:
        start = round(SKIP_S * rate_hz)
        size = epochs.shape[2] - start - 1
        hz = fft.rfftfreq(size, 1 / rate_hz)
        used = (hz > 0) & (hz < min(rate_hz / 2, 60))
        self._hz, self._rate_hz, self._n_filters = hz[used], rate_hz, n_filters
        # Differences have no offset or drift to leak into the band; dividing by their gain undoes them.
        gain = np.sqrt(2) * np.sin(np.pi * self._hz / rate_hz) * size
        self._spectra = np.ascontiguousarray([fft.rfft(np.diff(epoch[:, start:]))[:, used] / gain for epoch in epochs])
        self._folds = inner_folds(labels, groups, 10)
        self._validation = CrossValidatedLda(labels, self._folds)

    def covariances(self, band: Band) -> np.ndarray:
        gain = np.abs(signal.sosfreqz(band.sos(self._rate_hz), self._hz, fs=self._rate_hz)[1])
        first, last = np.flatnonzero(gain > 1e-3 * gain.max())[[0, -1]]
        parts = (self._spectra[..., first : last + 1] * gain[first : last + 1]).view(float)
        return parts @ parts.swapaxes(1, 2)

    def __call__(self, band: Band) -> float:
        covariances, truth = self.covariances(band), self._validation.truth
        filters = csp_filters(self._validation.class_means(covariances), self._n_filters)
        scores = np.zeros((len(truth), truth.max() + 1))
        for vectors, (train, test) in zip(log_variance(covariances, filters[:, None]), self._folds, strict=True):
            margins = (
                SVC(kernel="linear")
                .fit(vectors[train], truth[train])
                .decision_function(vectors[test])
                .reshape(len(test), -1)
            )
            scores[test, -margins.shape[1] :] = margins
        return 1 - fitness(softmax(scores, axis=1), truth)


class TfpoDecoder(CspDecoder):
    """Searches the band's edges and order with ``optimiser`` (``ga``, ``pso`` or ``abc``), then fits CSP in it.

    Fitted: ``band_``, and ``history_``, the least error after each iteration.
    """

    def __init__(
        self,
        optimiser: str = "ga",
        low_hz: Sequence[float] = (0.5, 16.0),
        high_hz: Sequence[float] = (18.0, 32.0),
        max_order: int = 30,
        population: int = 10,
        iterations: int = 35,
        patience: int = 8,
        n_filters: int = 6,
        head: str = "svm-linear",
        window_s: float = 2.0,
        rate_hz: float = 250.0,
        seed: int = 0,
        progress: bool = False,
    ) -> None:
        self.optimiser = optimiser
        self.low_hz = low_hz
        self.high_hz = high_hz
        self.max_order = max_order
        self.population = population
        self.iterations = iterations
        self.patience = patience
        self.n_filters = n_filters
        self.head = head
        self.window_s = window_s
        self.rate_hz = rate_hz
        self.seed = seed
        self.progress = progress

    def bands(self) -> tuple[Band, ...]:
        return (getattr(self, "band_", START),)

    def tune(self, epochs: np.ndarray, labels: np.ndarray, groups: np.ndarray | None) -> None:
        check_choice("optimiser", self.optimiser, OPTIMISERS)
        check_range("population", self.population, 4)
        check_range("iterations", self.iterations, 1)
        low, high = np.array(
            [(self.low_hz[i], self.high_hz[i], order) for i, order in ((0, 1), (-1, self.max_order))], float
        )
        check_range("The lowest high_hz", low[1], high[0] + 1)
        error = BandError(epochs, labels, groups, self.rate_hz, self.n_filters)
        known: dict[Band, float] = {}

        def cost(point: np.ndarray) -> float:
            band = band_of((np.round(point[:2] * 4) / 4).clip(low[:2], high[:2]).tolist(), round(point[2]))
            while band.order > 1 and not self._usable(band):  # the same edges, at an order that the device can run
                band = dataclasses.replace(band, order=band.order * 3 // 4)
            if band not in known:
                known[band] = error(band)
            return known[band]

        random = np.random.default_rng(self.seed)
        people = low + qmc.LatinHypercube(3, seed=random).random(self.population) * (high - low)
        steps = itertools.islice(OPTIMISERS[self.optimiser](cost, people, low, high, random), self.iterations)
        self.history_: list[float] = []
        for _ in shown(steps, "tfpo iterations", self.progress, self.iterations):
            self.history_.append(min(known.values()))
            if len(self.history_) > self.patience and self.history_[-1] >= self.history_[-1 - self.patience]:
                break
        self.band_ = min(known, key=known.__getitem__)

    def _usable(self, band: Band) -> bool:
        band = HumProofBand.of(band)
        return band.delay_s(self.rate_hz) <= MAX_DELAY_S and is_realisable(band, self.rate_hz, self.hop)
