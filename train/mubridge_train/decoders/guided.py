"""The default decoder: tangent spaces of three bands, with weights that start from a good guess.

Thirty trials cannot find a hundred weights, but they can correct those that anatomy and other
people suggest.
"""

from __future__ import annotations

import itertools
import weakref
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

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

if TYPE_CHECKING:
    from mubridge_train.pools.pool import Pool

SPLITS_HZ = (13.0, 20.0)  # between mu, low beta and high beta
ANATOMY_WEIGHT = 2.0  # logits for one unit of log power over the motor area, shared among the bands
CROSS_SPREAD = 0.5  # of `spread`, for the terms between two channels
POOL_SPREAD = 0.2  # of `spread`: people differ, so a pool's trials say less than their number suggests
BIAS_SPREAD = 5.0  # logits; the prior leaves the bias almost free

_NARROWEST_BAND_HZ = 2  # a split that would leave less is not made


class _PoolQuestion(NamedTuple):
    """All that the weights fitted on a pool depend on, besides the pool."""

    channels: tuple[str, ...]
    classes: tuple[str, ...]
    spread: float


# Every fold of a training asks its pool the same question, so the weights and bias are kept.
_POOLED: weakref.WeakKeyDictionary[Pool, dict[_PoolQuestion, tuple[np.ndarray, np.ndarray]]]
_POOLED = weakref.WeakKeyDictionary()


class GuidedDecoder(Decoder):
    """Logistic regression in tangent space, guided by a prior on its weights (``--model guided``).

    The features are the covariances of up to three bands, recentred on the person's mean. The weights
    have a Gaussian prior, whose mean is built in three steps:

    1. Power falls over the motor area that a class is named after: ``left``, ``right``, ``feet`` or
       ``fists``. For other names, or without ``channels``, this guess is zero.
    2. With a ``pool``, the guess is refined on those people and on their left-right mirror images.
    3. With an ``idle`` class, it is turned toward the rhythms that this person's imagery lowers.

    Like every `Decoder`, it is a scikit-learn classifier of epochs, shape (trials, channels,
    samples), in uV and starting at the cue.

    Parameters
    ----------
    band : pair of float, default (8.0, 30.0)
        The range in Hz. It is split at 13 and 20 Hz, where that leaves at least 2 Hz on each side.
    order : int, default 4
        The order of each causal Butterworth band-pass.
    spread : float, default 0.5
        The standard deviation of the prior, from 0.001 to 100. Larger values trust the trials more.
    channels : sequence of str, optional
        The 10-10 name of each channel of the epochs.
    pool : Pool, optional
        Other people's data. It needs ``channels``, and the default ``band`` and ``order``.
    window_s : float, default 2.0
        The seconds of signal behind each decision, rounded down to whole hops (about 0.1 s each).
    rate_hz : float, default 250.0
        The sample rate of the epochs.

    Attributes
    ----------
    classes_ : ndarray, shape (classes,)
        The sorted labels, in the order of the probabilities.
    map_ : TangentMap
        From covariances to vectors.
    weights_ : ndarray, shape (length, classes)
        From those vectors to logits.
    bias_ : ndarray, shape (classes,)
        Added to the logits.

    Notes
    -----
    With a pool it can train without cues: `fit_unlabelled` takes the pool's classes and weights, and
    only recentres them on the person's signal.

    During a channel search CSP with LDA stands in for it, at a thousandth of the cost.
    """

    context_fields = ("rate_hz", "pool", "channels")

    def __init__(
        self,
        band: Sequence[float] = (8.0, 30.0),
        order: int = 4,
        spread: float = 0.5,
        channels: Sequence[str] | None = None,
        pool: Pool | None = None,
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
        low_hz = band_of(self.band, self.order).low_hz
        high_hz = self.band[1]
        splits_hz = [hz for hz in SPLITS_HZ if low_hz + _NARROWEST_BAND_HZ <= hz <= high_hz - _NARROWEST_BAND_HZ]
        edges = [low_hz, *splits_hz, high_hz]
        return tuple(band_of(pair, self.order) for pair in itertools.pairwise(edges))

    def fit_features(self, features: np.ndarray, labels: np.ndarray, trials: np.ndarray) -> Decoder:
        check_range("spread", self.spread, 1e-3, 100)
        self.classes_, numbers = np.unique(labels, return_inverse=True)
        self.map_ = TangentMap.around(features)
        n_channels = features.shape[-1]
        if self.pool is None:
            start = self._anatomy(n_channels)
        else:
            start, _ = self._pooled(self.pool)
        vectors = self.map_(features)
        start = self._toward_own_rhythms(start, vectors, np.asarray(labels))
        n_trials = len(np.unique(trials))
        self.weights_, self.bias_ = fit_around(start, self._spreads(n_channels), vectors, numbers, n_trials)
        return self

    def fit_unlabelled(self, features: np.ndarray) -> Decoder:
        if self.pool is None:
            raise InputError("Training without cues needs a pool: set pool.")
        self.classes_ = np.array(self.pool.classes)
        self.map_ = TangentMap.around(features)
        self.weights_, self.bias_ = self._pooled(self.pool)
        return self

    def predict_features(self, features: np.ndarray) -> np.ndarray:
        return special.softmax(self.map_(features) @ self.weights_ + self.bias_, axis=1)

    def emit(self, graph: Graph, features: str) -> str:
        vector = self.map_.emit(graph, features)
        return graph.op("Softmax", graph.linear(vector, self.weights_, self.bias_))

    def subset_scorer(self, epochs: np.ndarray, labels: np.ndarray, groups: np.ndarray | None) -> Scorer:
        stand_in = CspDecoder(self.band, self.order, rate_hz=self.rate_hz)
        return stand_in.subset_scorer(epochs, labels, groups)

    def _spreads(self, n_channels: int) -> np.ndarray:
        """The prior's standard deviation for each entry of a tangent vector."""
        rows, columns = np.triu_indices(n_channels)
        one_band = np.where(rows == columns, 1, CROSS_SPREAD)
        return self.spread * np.tile(one_band, len(self.bands()))

    def _anatomy(self, n_channels: int) -> np.ndarray:
        """Weights, shape (length, classes), that expect power to fall over each class's motor area."""
        if self.channels is not None and len(self.channels) != n_channels:
            raise InputError(f"There are {len(self.channels)} channel names for {n_channels} channels.")
        names = self.channels or [""] * n_channels
        drops = [expected_drop(str(name), names) for name in self.classes_]
        triangle = np.triu_indices(n_channels)
        one_band = np.array([-np.diag(drop)[triangle] for drop in drops]).T
        n_bands = len(self.bands())
        return np.tile(one_band, (n_bands, 1)) * ANATOMY_WEIGHT / n_bands

    def _toward_own_rhythms(self, start: np.ndarray, vectors: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """Turn the prior's contrast between commands halfway toward what this person's imagery lowers.

        Imagery differs from rest far more than one command from another, so few trials show which
        bands and directions react. Each command is expected to lower them most on its own part of
        the scalp.
        """
        placed = [i for i, name in enumerate(self.classes_) if motor_areas(str(name))]
        if self.channels is None or len(placed) < 2 or IDLE not in self.classes_:
            return start
        commands = [str(name) for name in self.classes_[placed]]
        imagery = vectors[np.isin(labels, commands)].mean(0)
        rest = vectors[labels == IDLE].mean(0)
        fall = self.map_.falling_part(imagery - rest)

        shares = territories(commands, self.channels).T
        rows, columns = np.triu_indices(len(self.channels))
        entry_shares = np.tile(shares[rows] + shares[columns], (len(self.bands()), 1))
        own = _contrast(fall[:, None] * entry_shares)
        usual = _contrast(start[:, placed])

        length = float(np.linalg.norm(usual))
        halfway = _with_length(usual + _with_length(own, length), length)
        turned = start.copy()
        turned[:, placed] += halfway - usual
        return turned

    def _pooled(self, pool: Pool) -> tuple[np.ndarray, np.ndarray]:
        """The weights and bias that the pool suggests."""
        if self.channels is None or pool.bands != self.bands():
            raise InputError(
                "A pool needs the channels' names, and the default band and order, which it was made with."
            )
        classes = tuple(str(name) for name in self.classes_)
        question = _PoolQuestion(tuple(self.channels), classes, self.spread)
        answers = _POOLED.setdefault(pool, {})
        if question not in answers:
            pool.check_classes([name for name in classes if name != IDLE])
            vectors, numbers, n_trials = _pool_vectors(pool, question.channels, classes)
            n_channels = len(self.channels)
            spreads = POOL_SPREAD * self._spreads(n_channels)
            answers[question] = fit_around(self._anatomy(n_channels), spreads, vectors, numbers, n_trials)
        return answers[question]


def _pool_vectors(pool: Pool, channels: Sequence[str], classes: Sequence[str]) -> tuple[np.ndarray, np.ndarray, int]:
    """Everyone's trials, recentred on their own mean, and the mirror images of those.

    Returns the tangent vectors, their class numbers, and how many of them are real trials.
    """
    mirror = mirrored(channels, classes)
    vectors = []
    numbers = []
    n_trials = 0
    for person, covariances in zip(pool.people, pool.covariances(channels), strict=True):
        used = np.isin(person.labels, classes)
        own_map = TangentMap.around(covariances)
        own_numbers = np.searchsorted(classes, person.labels[used])
        vectors.append(own_map(covariances)[used])
        numbers.append(own_numbers)
        n_trials += len(own_numbers)
        if mirror:
            channel_order, class_order = mirror
            rows, columns = np.ix_(channel_order, channel_order)
            image_map = TangentMap(own_map.whiteners[..., rows, columns])
            vectors.append(image_map(covariances[..., rows, columns])[used])
            numbers.append(np.array(class_order)[own_numbers])
    return np.vstack(vectors), np.concatenate(numbers), n_trials


def _contrast(weights: np.ndarray) -> np.ndarray:
    """Without what all the classes have in common."""
    return weights - weights.mean(1, keepdims=True)


def _with_length(weights: np.ndarray, length: float) -> np.ndarray:
    return weights * length / max(float(np.linalg.norm(weights)), 1e-9)


def fit_around(
    start: np.ndarray, spreads: np.ndarray, vectors: np.ndarray, labels: np.ndarray, n_trials: float
) -> tuple[np.ndarray, np.ndarray]:
    """Fit multinomial logistic regression with a Gaussian prior on its weights.

    Parameters
    ----------
    start : ndarray, shape (length, classes)
        The mean of the prior.
    spreads : ndarray, shape (length,)
        Its standard deviation for each feature.
    vectors : ndarray, shape (windows, length)
        The feature vectors.
    labels : ndarray of int, shape (windows,)
        The column of each window's class.
    n_trials : float
        Windows overlap, so together they count as only this many observations, shared equally among
        the classes.

    Returns
    -------
    weights : ndarray, shape (length, classes)
        The most probable weights.
    bias : ndarray, shape (classes,)
        The most probable bias.
    """
    n_classes = start.shape[1]
    truth = np.eye(n_classes)[labels]
    counts = np.bincount(labels)
    shares = (n_trials / np.count_nonzero(counts) / counts[labels])[:, None]
    prior_logits = vectors @ start
    # The unknowns are steps away from the prior's mean, in standard deviations. The last is the bias.
    scaled = np.column_stack([vectors * spreads, np.full(len(vectors), BIAS_SPREAD)])
    shape = (scaled.shape[1], n_classes)

    def loss_and_slope(flat: np.ndarray) -> tuple[float, np.ndarray]:
        logs = special.log_softmax(prior_logits + scaled @ flat.reshape(shape), axis=1)
        loss = flat @ flat / 2 - (shares * truth * logs).sum()
        data_slope = scaled.T @ (shares * (np.exp(logs) - truth))
        return loss, flat + data_slope.ravel()

    result = optimize.minimize(loss_and_slope, np.zeros(shape).ravel(), jac=True, method="L-BFGS-B")
    steps = result.x.reshape(shape)
    return start + steps[:-1] * spreads[:, None], BIAS_SPREAD * steps[-1]
