"""The default decoder: tangent spaces of three bands, with weights that start from anatomy and from other people.

Thirty trials cannot find a hundred weights, but they can correct a good guess.
"""

from __future__ import annotations

import itertools
import weakref
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import optimize, special

from mubridge_edge.control.controller import IDLE
from mubridge_edge.errors import InputError
from mubridge_export.filters import Band
from mubridge_export.graph import Graph
from mubridge_train.checks import check_range
from mubridge_train.decoders.anatomy import expected_drop, mirrored, motor_areas, territories
from mubridge_train.decoders.base import Decoder, Scorer, band_of
from mubridge_train.decoders.csp import CspDecoder
from mubridge_train.decoders.tangent import TangentMap

SPLITS_HZ = (13.0, 20.0)  # mu, low beta, high beta
ANATOMY_WEIGHT = 2.0  # logits for one unit of log power over the motor area, shared among the bands
CROSS_SPREAD = 0.5  # of `spread`, for the terms between two channels
POOL_SPREAD = 0.2  # of `spread`: people differ, so their many trials say less about the next person than their number
BIAS_SPREAD = 5.0

_POOLED: weakref.WeakKeyDictionary[Any, dict[Any, tuple[np.ndarray, np.ndarray]]] = weakref.WeakKeyDictionary()


class GuidedDecoder(Decoder):
    """Logistic regression on covariances recentred on the person's mean, with a Gaussian prior on its weights.

    The prior's mean is a fall in power over the motor area that each class is named after (``left``, ``right``,
    ``feet``, ``fists``), refined on ``pool`` if there is one, and then on what the person's imagery does to rest.
    For other names, or without ``channels``, it is zero.
    ``spread`` is its standard deviation. Fitted: ``map_``, ``weights_`` and ``bias_``.
    """

    def __init__(
        self,
        band: Sequence[float] = (8.0, 30.0),
        order: int = 4,
        spread: float = 0.5,
        channels: Sequence[str] | None = None,
        pool: Any = None,
        window_s: float = 2.0,
        rate_hz: float = 250.0,
    ) -> None:
        self.band = band
        self.order = order
        self.spread = spread
        self.channels = channels
        self.pool = pool
        self.window_s = window_s
        self.rate_hz = rate_hz

    def bands(self) -> tuple[Band, ...]:
        whole = band_of(self.band, self.order)
        edges = [whole.low_hz, *(hz for hz in SPLITS_HZ if self.band[0] + 2 <= hz <= self.band[1] - 2), self.band[1]]
        return tuple(band_of(pair, self.order) for pair in itertools.pairwise(edges))

    def fit_features(self, features: np.ndarray, labels: np.ndarray, trials: np.ndarray) -> Decoder:
        check_range("spread", self.spread, 1e-3, 100)
        self.classes_, numbers = np.unique(labels, return_inverse=True)
        self.map_, size = TangentMap.around(features), features.shape[-1]
        start = self._anatomy(size) if self.pool is None else self._pooled()[0]
        vectors = self.map_(features)
        start = self._toward_own_rhythms(start, vectors, np.asarray(labels))
        self.weights_, self.bias_ = fit_around(start, self._spreads(size), vectors, numbers, len(np.unique(trials)))
        return self

    def fit_unlabelled(self, features: np.ndarray) -> Decoder:
        """The pool's classes and weights, recentred on any windows of this person."""
        self.classes_, self.map_ = np.array(self.pool.classes), TangentMap.around(features)
        self.weights_, self.bias_ = self._pooled()
        return self

    def predict_features(self, features: np.ndarray) -> np.ndarray:
        return special.softmax(self.map_(features) @ self.weights_ + self.bias_, axis=1)

    def emit(self, graph: Graph, features: str) -> str:
        return graph.op("Softmax", graph.linear(self.map_.emit(graph, features), self.weights_, self.bias_))

    def subset_scorer(self, epochs: np.ndarray, labels: np.ndarray, groups: np.ndarray | None) -> Scorer:
        """CSP with LDA stands in during a channel search, at a thousandth of the cost."""
        return CspDecoder(self.band, self.order, rate_hz=self.rate_hz).subset_scorer(epochs, labels, groups)

    def _spreads(self, size: int) -> np.ndarray:
        return self.spread * np.tile(np.where(np.equal(*np.triu_indices(size)), 1, CROSS_SPREAD), len(self.bands()))

    def _anatomy(self, size: int) -> np.ndarray:
        if self.channels is not None and len(self.channels) != size:
            raise InputError(f"There are {len(self.channels)} channel names for {size} channels.")
        drops = [expected_drop(str(name), self.channels or [""] * size) for name in self.classes_]
        weights = np.array([-np.diag(drop)[np.triu_indices(size)] for drop in drops]).T
        return np.tile(weights, (len(self.bands()), 1)) * ANATOMY_WEIGHT / len(self.bands())

    def _toward_own_rhythms(self, start: np.ndarray, vectors: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """Turn the prior's contrast between commands halfway toward the rhythms that this person's imagery lowers.

        Imagery differs from rest far more than one command from another, so few trials show which bands and
        directions react. Each command is expected to lower them most on its own part of the scalp.
        """
        placed = [i for i, name in enumerate(self.classes_) if motor_areas(str(name))]
        if self.channels is None or len(placed) < 2 or IDLE not in self.classes_:
            return start
        names = [str(name) for name in self.classes_[placed]]
        fall = self.map_.falling_part(vectors[np.isin(labels, names)].mean(0) - vectors[labels == IDLE].mean(0))
        shares, (rows, columns) = territories(names, self.channels).T, np.triu_indices(len(self.channels))
        own = fall[:, None] * np.tile(shares[rows] + shares[columns], (len(self.bands()), 1))
        own, usual = (weights - weights.mean(1, keepdims=True) for weights in (own, start[:, placed]))
        length, turned = float(np.linalg.norm(usual)), start.copy()
        turned[:, placed] += _with_length(usual + _with_length(own, length), length) - usual
        return turned

    def _pooled(self) -> tuple[np.ndarray, np.ndarray]:
        """Weights and bias from everyone in the pool, each recentred on their own mean, and their mirror images."""
        if self.channels is None or self.pool.bands != self.bands():
            raise InputError(
                "A pool needs the channels' names, and the default band and order, which it was made with."
            )
        channels, classes = tuple(self.channels), [str(name) for name in self.classes_]
        known = _POOLED.setdefault(self.pool, {})
        if (key := (channels, *classes, self.spread)) not in known:
            self.pool.check_classes([name for name in classes if name != IDLE])
            mirror, vectors, numbers = mirrored(channels, classes), [], []
            for person, covariances in zip(self.pool.people, self.pool.covariances(channels), strict=True):
                used, recentred = np.isin(person.labels, classes), TangentMap.around(covariances)
                vectors.append(recentred(covariances)[used])
                numbers.append(np.searchsorted(classes, person.labels[used]))
                if mirror:
                    swap = np.ix_(mirror[0], mirror[0])
                    image = TangentMap(recentred.whiteners[..., swap[0], swap[1]])
                    vectors.append(image(covariances[..., swap[0], swap[1]])[used])
                    numbers.append(np.array(mirror[1])[numbers[-1]])
            size, trials = len(channels), sum(map(len, numbers)) / (2 if mirror else 1)
            spreads = POOL_SPREAD * self._spreads(size)
            known[key] = fit_around(self._anatomy(size), spreads, np.vstack(vectors), np.concatenate(numbers), trials)
        return known[key]


def _with_length(weights: np.ndarray, length: float) -> np.ndarray:
    return weights * length / max(float(np.linalg.norm(weights)), 1e-9)


def fit_around(
    start: np.ndarray, spreads: np.ndarray, vectors: np.ndarray, labels: np.ndarray, n_trials: float
) -> tuple[np.ndarray, np.ndarray]:
    """The most probable weights ``[features, classes]`` and bias, under a prior of ``start`` +- ``spreads``.

    Windows overlap, so together they count as ``n_trials`` observations, shared equally among the classes.
    """
    truth, counts = np.eye(start.shape[1])[labels], np.bincount(labels)
    shares = (n_trials / np.count_nonzero(counts) / counts[labels])[:, None]
    scaled, guess = np.column_stack([vectors * spreads, np.full(len(vectors), BIAS_SPREAD)]), vectors @ start

    def loss(flat: np.ndarray) -> tuple[float, np.ndarray]:
        logs = special.log_softmax(guess + scaled @ flat.reshape(scaled.shape[1], -1), axis=1)
        slope = scaled.T @ (shares * (np.exp(logs) - truth))
        return flat @ flat / 2 - (shares * truth * logs).sum(), flat + slope.ravel()

    best = optimize.minimize(loss, np.zeros(scaled.shape[1] * start.shape[1]), jac=True, method="L-BFGS-B").x
    steps = best.reshape(scaled.shape[1], -1)
    return start + steps[:-1] * spreads[:, None], BIAS_SPREAD * steps[-1]
