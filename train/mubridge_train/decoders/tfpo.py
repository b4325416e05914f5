"""CSP with its band-pass tuned to the person."""

from __future__ import annotations

import dataclasses
import functools
import itertools
from collections.abc import Mapping, Sequence
from typing import ClassVar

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
from mubridge_train.decoders.spatial import CrossValidatedLda, csp_filters, log_variance, reference_matrix
from mubridge_train.progress import shown
from mubridge_train.recordings.runs import SKIP_S

START = Band(8.0, 30.0, 4)  # the band until one is tuned, as in a channel search
MAX_DELAY_S = 0.35  # a steep, narrow filter answers late, and the wearer waits for it

_TOP_HZ = 60  # the spectrum is kept up to here
_NEGLIGIBLE_GAIN = 1e-3  # of a filter's peak; the spectrum beyond that is skipped
_STEPS_PER_HZ = 4  # edges are rounded to these, so that nearly equal candidates are scored once


class BandError:
    """The cross-validated error of CSP and a linear SVM, as a function of the band.

    Each trial's spectrum is taken once. A band's covariance is then that spectrum weighted by the
    filter's gain, so no candidate has to filter the signal.

    Parameters
    ----------
    epochs : ndarray, shape (trials, channels, samples)
        In uV, each starting at its cue.
    labels : ndarray, shape (trials,)
        The class of each trial.
    groups : ndarray of shape (trials,), or None
        The run of each trial. Validation leaves one run out where it can.
    rate_hz : float
        The sample rate of the epochs.
    n_filters : int
        How many CSP filters.
    normalise : bool, default True
        As for `log_variance`.
    """

    def __init__(
        self,
        epochs: np.ndarray,
        labels: np.ndarray,
        groups: np.ndarray | None,
        rate_hz: float,
        n_filters: int,
        normalise: bool = True,
    ) -> None:
        self._rate_hz = rate_hz
        self._n_filters = n_filters
        self._normalise = normalise
        start = round(SKIP_S * rate_hz)
        n_differences = epochs.shape[2] - start - 1
        hz = fft.rfftfreq(n_differences, 1 / rate_hz)
        used = (hz > 0) & (hz < min(rate_hz / 2, _TOP_HZ))
        self._hz = hz[used]
        # Differences have no offset or drift to leak into the band; dividing by their gain undoes them.
        gain = np.sqrt(2) * np.sin(np.pi * self._hz / rate_hz) * n_differences
        spectra = [fft.rfft(np.diff(epoch[:, start:]))[:, used] / gain for epoch in epochs]
        self._spectra = np.ascontiguousarray(spectra)
        self._folds = inner_folds(labels, groups, 10)
        self._validation = CrossValidatedLda(labels, self._folds)

    def covariances(self, band: Band) -> np.ndarray:
        """Estimate each trial's covariance in a band from its spectrum.

        Parameters
        ----------
        band : mubridge_export.filters.Band
            The filter.

        Returns
        -------
        ndarray, shape (trials, channels, channels)
            In uV^2.
        """
        _, response = signal.sosfreqz(band.sos(self._rate_hz), self._hz, fs=self._rate_hz)
        gain = np.abs(response)
        passing = np.flatnonzero(gain > _NEGLIGIBLE_GAIN * gain.max())
        bins = slice(passing[0], passing[-1] + 1)
        # Real and imaginary parts side by side: their product is the real part of the cross-spectrum.
        parts = (self._spectra[..., bins] * gain[bins]).view(float)
        return parts @ parts.swapaxes(1, 2)

    def __call__(self, band: Band) -> float:
        """Cross-validate one band.

        Parameters
        ----------
        band : mubridge_export.filters.Band
            The filter.

        Returns
        -------
        float
            One minus the `fitness`; lower is better.
        """
        covariances = self.covariances(band)
        truth = self._validation.truth
        filters = csp_filters(self._validation.class_means(covariances), self._n_filters)
        vectors_by_fold = log_variance(covariances, filters[:, None], self._normalise)
        scores = np.zeros((len(truth), truth.max() + 1))
        for vectors, (train, test) in zip(vectors_by_fold, self._folds, strict=True):
            svm = SVC(kernel="linear").fit(vectors[train], truth[train])
            margins = svm.decision_function(vectors[test]).reshape(len(test), -1)
            scores[test, -margins.shape[1] :] = margins  # two classes have one margin, the second's
        return 1 - fitness(softmax(scores, axis=1), truth)


class TfpoDecoder(CspDecoder):
    """Searches for the band-pass that suits a person, then fits CSP in it (``--model tfpo``).

    The search is over the two edges and the order of a Butterworth filter, for the least
    cross-validated error. An order is lowered until the device's integer arithmetic can realise the
    filter and it delays the signal by at most ``max_delay_s``.

    Like every `Decoder`, it is a scikit-learn classifier of epochs, shape (trials, channels,
    samples), in uV and starting at the cue.

    Parameters
    ----------
    optimiser : {"ga", "pso", "abc"}, default "ga"
        A genetic algorithm, a particle swarm or an artificial bee colony.
    low_hz : pair of float, default (0.5, 16.0)
        The range of the low edge.
    high_hz : pair of float, default (18.0, 32.0)
        The range of the high edge. It must start at least 1 Hz above the range of the low one.
    max_order : int, default 30
        The highest order to try.
    population : int, default 10
        How many candidates the optimiser keeps, at least 4.
    iterations : int, default 35
        The most iterations.
    patience : int, default 8
        The search ends after this many iterations in a row without gain.
    n_filters : int, default 6
        How many spatial filters, at least 2. Several commands share them among their pairs, at least
        two each, and rest then gets two more.
    head : str, default "svm-linear"
        The classifier of the feature vector: ``lda``, ``logistic``, ``svm-linear``, ``svm-poly``,
        ``svm-rbf``, ``knn``, ``forest``, ``bayes``, ``mlp`` or ``vote``.
    window_s : float, default 2.0
        The seconds of signal behind each decision, rounded down to whole hops (about 0.1 s each).
    rate_hz : float, default 250.0
        The sample rate of the epochs.
    seed : int, default 0
        Seeds the search, and the heads ``forest`` and ``mlp``.
    progress : bool, default False
        Show a progress bar on stderr.
    normalise : bool, default False
        Divide each filter's variance by the total of all, as the papers do. That cancels a change of
        gain, and also the general fall in power that tells imagery from rest.
    reference : {"none", "average"}, default "none"
        ``average`` first takes the mean of the channels from each, if there are at least three.
    max_delay_s : float or None, default 0.35
        The longest that the filter may delay the signal. None sets no limit.
    latin_start : bool, default True
        Spread the first candidates over the ranges in a Latin hypercube. Otherwise each is drawn alone.

    Attributes
    ----------
    classes_ : ndarray, shape (classes,)
        The sorted labels, in the order of the probabilities.
    band_ : mubridge_export.filters.Band
        The best band-pass; 8 to 30 Hz until `tune` or `fit` is called.
    history_ : list of float
        The least error after each iteration.
    filters_ : ndarray, shape (1, channels, filters)
        The spatial filters.
    head_ : sklearn.pipeline.Pipeline
        The fitted scaler and classifier.

    References
    ----------
    Kumar and Sharma (2018). A new parameter tuning approach for enhanced motor imagery EEG signal
    classification. Section 2.3.
    """

    context_fields = ("rate_hz", "seed", "progress")
    paper_options: ClassVar[Mapping[str, object]] = {
        "patience": 35,  # all the iterations: the paper stops early only at targets taken from test results
        "normalise": True,
        "reference": "average",
        "max_delay_s": None,
        "latin_start": False,
    }
    band_: Band = START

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
        normalise: bool = False,
        reference: str = "none",
        max_delay_s: float | None = MAX_DELAY_S,
        latin_start: bool = True,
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
        self.normalise = normalise
        self.reference = reference
        self.max_delay_s = max_delay_s
        self.latin_start = latin_start

    def bands(self) -> tuple[Band, ...]:
        return (self.band_,)

    def tune(self, epochs: np.ndarray, labels: np.ndarray, groups: np.ndarray | None) -> None:
        check_choice("optimiser", self.optimiser, OPTIMISERS)
        check_range("population", self.population, 4)
        check_range("iterations", self.iterations, 1)
        # A point of the search is (low edge, high edge, order).
        low = np.array([self.low_hz[0], self.high_hz[0], 1], float)
        high = np.array([self.low_hz[-1], self.high_hz[-1], self.max_order], float)
        check_range("The lowest high_hz", low[1], high[0] + 1)
        if self.max_delay_s is not None:
            check_range("max_delay_s", self.max_delay_s, 0)
        referenced = reference_matrix(self.reference, epochs.shape[1]) @ epochs
        error_of = BandError(referenced, labels, groups, self.rate_hz, self.n_filters, self.normalise)
        errors: dict[Band, float] = {}

        def cost(point: np.ndarray) -> float:
            band = self._band_at(point, low, high)
            if band not in errors:
                errors[band] = error_of(band)
            return errors[band]

        random = np.random.default_rng(self.seed)
        if self.latin_start:
            shares = qmc.LatinHypercube(3, seed=random).random(self.population)
        else:
            shares = random.random((self.population, 3))
        people = low + shares * (high - low)
        search = OPTIMISERS[self.optimiser](cost, people, low, high, random)
        iterations = itertools.islice(search, self.iterations)
        self.history_: list[float] = []
        for _ in shown(iterations, "tfpo iterations", self.progress, self.iterations):
            self.history_.append(min(errors.values()))
            if len(self.history_) > self.patience and self.history_[-1] >= self.history_[-1 - self.patience]:
                break
        self.band_ = min(errors, key=lambda band: errors[band])

    def _band_at(self, point: np.ndarray, low: np.ndarray, high: np.ndarray) -> Band:
        """The band with a point's edges, at an order that the device can run."""
        edges_hz = np.round(point[:2] * _STEPS_PER_HZ) / _STEPS_PER_HZ
        band = band_of(edges_hz.clip(low[:2], high[:2]).tolist(), round(point[2]))
        while band.order > 1 and not _is_usable(band, self.rate_hz, self.hop, self.max_delay_s):
            band = dataclasses.replace(band, order=band.order * 3 // 4)
        return band


@functools.lru_cache(maxsize=8192)  # every fold's search starts from the same candidates
def _is_usable(band: Band, rate_hz: float, hop: int, max_delay_s: float | None) -> bool:
    band = HumProofBand.of(band)
    is_prompt = max_delay_s is None or band.delay_s(rate_hz) <= max_delay_s
    return is_prompt and is_realisable(band, rate_hz, hop)
