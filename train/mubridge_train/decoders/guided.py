"""The default decoder: tangent spaces of three bands, with weights that start from a good guess.

Thirty trials cannot find a hundred weights, but they can correct those that anatomy and other
people suggest. With more trials the guess counts for less.
"""

from __future__ import annotations

import itertools
import weakref
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import special

from mubridge_edge.control.controller import IDLE
from mubridge_edge.control.states import EARLIER
from mubridge_edge.errors import InputError
from mubridge_export.filters import Band
from mubridge_export.graph import Graph
from mubridge_train.checks import check_range
from mubridge_train.decoders.anatomy import expected_drop, mirrored, motor_areas, territories
from mubridge_train.decoders.base import Decoder, Scorer, band_of
from mubridge_train.decoders.csp import CspDecoder
from mubridge_train.decoders.following import Follower, emit_accepted
from mubridge_train.decoders.logistic import fit_around
from mubridge_train.decoders.streamed import StreamedRun
from mubridge_train.decoders.tangent import TangentMap, typical_covariance

if TYPE_CHECKING:
    from mubridge_train.pools.pool import Pool

SPLITS_HZ = (13.0, 20.0)  # between mu, low beta and high beta
ANATOMY_WEIGHT = 2.0  # logits for one unit of log power over the motor area, shared among the bands
CROSS_SPREAD = 0.5  # of `spread`, for the terms between two channels
POOL_SPREAD = 0.2  # of `spread`: people differ, so a pool's trials say less than their number suggests
EARLIER_SPREAD = 0.3  # of `spread`: the earlier window only corrects for the level before an intent
SHAM_SHARE = 0.4  # of rest in training; any cue lowers the rhythms, and the model must not learn that

_NARROWEST_BAND_HZ = 2  # a split that would leave less is not made
_FOLLOW_STRIDE_HOPS = 5  # training moves the reference this seldom; it changes little in between
_LOGIT_UNIT = 2.0**-24  # of the earlier windows' logits in the file's state


class _RunWindows(NamedTuple):
    """The covariances that a fit needs of one run, and the hops with which they end."""

    trained: np.ndarray
    earlier: np.ndarray
    earlier_at: np.ndarray
    followed: np.ndarray
    followed_at: np.ndarray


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

    In a model file it also follows the wearer, as `Follower` describes, and looks back at the window
    of a few seconds earlier. A window that is unusually far from the mean, as in an artefact, counts
    only as much as a usual one.

    Like every `Decoder`, it is a scikit-learn classifier of epochs, shape (trials, channels,
    samples), in uV and starting at the cue. Epochs have no order, so there it neither follows nor
    looks back.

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
    adapt_s : float, default 30.0
        The time constant with which it follows the wearer: 5 to 3600, or 0 for not at all.
    look_back_s : float, default 3.0
        How much earlier the second window ends, up to 10; or 0 for none. With both at 0 the model
        file has format 1.

    Attributes
    ----------
    classes_ : ndarray, shape (classes,)
        The sorted labels, in the order of the probabilities.
    map_ : Follower
        From covariances to vectors.
    usual_length_ : float
        Longer vectors are shortened to this.
    weights_ : ndarray, shape (length, classes)
        From those vectors to logits.
    earlier_weights_ : ndarray, shape (length, classes)
        The same for the earlier window.
    bias_ : ndarray, shape (classes,)
        Added to the logits.

    Notes
    -----
    With a pool it can train without cues: `fit_unlabelled` takes the pool's classes and weights, and
    only recentres them on the person's signal.

    During a channel search CSP with LDA stands in for it, at a thousandth of the cost.
    """

    context_fields = ("rate_hz", "pool", "channels")
    linger_s = 0.5  # the rhythms take about this long to return
    smoothing = 0.2  # about half a second
    default_selector = "riemann"

    def __init__(
        self,
        band: Sequence[float] = (8.0, 30.0),
        order: int = 4,
        spread: float = 0.5,
        channels: Sequence[str] | None = None,
        pool: Pool | None = None,
        window_s: float = 2.0,
        rate_hz: float = 250.0,
        adapt_s: float = 30.0,
        look_back_s: float = 3.0,
    ) -> None:
        self.band = band
        self.order = order
        self.spread = spread
        self.channels = channels
        self.pool = pool
        self.window_s = window_s
        self.rate_hz = rate_hz
        self.adapt_s = adapt_s
        self.look_back_s = look_back_s

    def bands(self) -> tuple[Band, ...]:
        low_hz = band_of(self.band, self.order).low_hz
        high_hz = self.band[1]
        splits_hz = [hz for hz in SPLITS_HZ if low_hz + _NARROWEST_BAND_HZ <= hz <= high_hz - _NARROWEST_BAND_HZ]
        edges = [low_hz, *splits_hz, high_hz]
        return tuple(band_of(pair, self.order) for pair in itertools.pairwise(edges))

    def fit_features(self, features: np.ndarray, labels: np.ndarray, trials: np.ndarray) -> Decoder:
        self._calibrate(features)
        self._fit_weights(self._vectors(features), None, np.asarray(labels), len(np.unique(trials)))
        return self

    def fit_runs(self, runs: Sequence[StreamedRun]) -> Decoder:
        windows = [self._windows_of(run) for run in runs]
        self._calibrate(np.concatenate([own.followed if len(own.followed) else own.trained for own in windows]))
        vectors, earlier = zip(*map(self._as_streamed, runs, windows), strict=True)
        labels = np.concatenate([run.labels for run in runs])
        n_trials = sum(len(np.unique(run.trials)) for run in runs)
        emphasis = _sham_emphasis(labels, np.concatenate([run.shams for run in runs]))
        self._fit_weights(np.vstack(vectors), np.vstack(earlier), labels, n_trials, emphasis)
        return self

    def fit_unlabelled(self, features: np.ndarray) -> Decoder:
        if self.pool is None:
            raise InputError("Training without cues needs a pool: set pool.")
        self.classes_ = np.array(self.pool.classes)
        self._calibrate(features)
        self.weights_, self.bias_ = self._pooled(self.pool)
        self.earlier_weights_ = np.zeros_like(self.weights_)
        return self

    def predict_features(self, features: np.ndarray) -> np.ndarray:
        return special.softmax(self._vectors(features) @ self.weights_ + self.bias_, axis=1)

    def predict_stream(self, features: np.ndarray) -> np.ndarray:
        if not self._remembers:
            return self.predict_features(features)
        accepted = np.arange(len(features)) >= self.window_hops
        references = self.map_.references(features[accepted])
        vectors = self._vectors(features, references[np.cumsum(accepted) - accepted])
        logits = vectors @ self.weights_ + self.bias_
        if self._look_back_hops:
            earlier = (accepted[:, None] * vectors)[: -self._look_back_hops]
            logits[self._look_back_hops :] += earlier @ self.earlier_weights_
        return special.softmax(logits, axis=1)

    def emit(self, graph: Graph, features: str) -> str:
        if self._remembers:
            accepted = emit_accepted(graph, self.window_hops)
            vector = self._emit_shortened(graph, self.map_.emit_following(graph, features, accepted))
        else:
            vector = self._emit_shortened(graph, self.map_.emit(graph, features))
        logits = graph.linear(vector, self.weights_, self.bias_)
        if self._look_back_hops:
            logits = graph.op("Add", logits, self._emit_earlier(graph, vector, accepted))
        return graph.op("Softmax", logits)

    def subset_scorer(self, epochs: np.ndarray, labels: np.ndarray, groups: np.ndarray | None) -> Scorer:
        stand_in = CspDecoder(self.band, self.order, rate_hz=self.rate_hz)
        return stand_in.subset_scorer(epochs, labels, groups)

    @property
    def _remembers(self) -> bool:
        return bool(self.map_.memory_hops or self._look_back_hops)

    @property
    def _look_back_hops(self) -> int:
        return round(self.look_back_s * self.rate_hz / self.hop)

    def _calibrate(self, features: np.ndarray) -> None:
        """Take these windows for the wearer's usual signal."""
        check_range("spread", self.spread, 1e-3, 100)
        check_range("look_back_s", self.look_back_s, 0, 10)
        if self.adapt_s:
            check_range("adapt_s", self.adapt_s, 5, 3600)
        self.map_ = Follower.starting_at(typical_covariance(features), round(self.adapt_s * self.rate_hz / self.hop))
        lengths = np.linalg.norm(self.map_(features), axis=1)
        self.usual_length_ = float(np.median(lengths))

    def _vectors(self, features: np.ndarray, references: np.ndarray | None = None) -> np.ndarray:
        vectors = self.map_(features) if references is None else self.map_.vectors(features, references)
        lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
        return vectors * self.usual_length_ / np.maximum(lengths, self.usual_length_)

    def _windows_of(self, run: StreamedRun) -> _RunWindows:
        followed_at = np.flatnonzero(run.accepted)[::_FOLLOW_STRIDE_HOPS]
        earlier_at = np.maximum(run.ends - self._look_back_hops, 0)
        features = self.front_end().features(run.counts, np.concatenate([run.ends, earlier_at, followed_at]))
        trained, earlier, followed = np.split(features, [len(run.ends), 2 * len(run.ends)])
        return _RunWindows(trained, earlier, earlier_at, followed, followed_at)

    def _as_streamed(self, run: StreamedRun, windows: _RunWindows) -> tuple[np.ndarray, np.ndarray]:
        """The vectors of a run's training windows and of their earlier ones, as its model file would make them."""
        references = self.map_.references(windows.followed, _FOLLOW_STRIDE_HOPS)
        vectors = self._vectors(windows.trained, references[np.searchsorted(windows.followed_at, run.ends)])
        earlier = self._vectors(windows.earlier, references[np.searchsorted(windows.followed_at, windows.earlier_at)])
        return vectors, earlier * run.accepted[windows.earlier_at, None]

    def _fit_weights(
        self,
        vectors: np.ndarray,
        earlier: np.ndarray | None,
        labels: np.ndarray,
        n_trials: int,
        emphasis: np.ndarray | None = None,
    ) -> None:
        self.classes_, numbers = np.unique(labels, return_inverse=True)
        n_channels = self.map_.calibration.shape[-1]
        if self.pool is None:
            start = self._anatomy(n_channels)
        else:
            start, _ = self._pooled(self.pool)
        start = self._toward_own_rhythms(start, vectors, labels)
        spreads = self._spreads(n_channels)
        if earlier is None or not self._look_back_hops:
            self.weights_, self.bias_ = fit_around(start, spreads, vectors, numbers, n_trials, emphasis)
            self.earlier_weights_ = np.zeros_like(start)
            return
        start = np.vstack([start, np.zeros_like(start)])
        spreads = np.concatenate([spreads, EARLIER_SPREAD * spreads])
        weights, self.bias_ = fit_around(start, spreads, np.hstack([vectors, earlier]), numbers, n_trials, emphasis)
        self.weights_, self.earlier_weights_ = np.split(weights, 2)

    def _emit_shortened(self, graph: Graph, vector: str) -> str:
        length = graph.op("Sqrt", graph.total(graph.op("Mul", vector, vector), 1))
        return graph.op("Mul", vector, graph.op("Div", self.usual_length_, graph.op("Max", length, self.usual_length_)))

    def _emit_earlier(self, graph: Graph, vector: str, accepted: str) -> str:
        """The earlier window's logits. This window's join the queue, as zeros if it was refused."""
        shape = (self._look_back_hops, len(self.classes_))
        own = graph.op("Mul", graph.op("MatMul", vector, self.earlier_weights_ / _LOGIT_UNIT), accepted)
        queue = graph.op("Concat", graph.input(EARLIER, np.int64, shape), graph.cast(own, np.int64), axis=0)
        oldest, kept = graph.op_many(2, "Split", queue, [1, self._look_back_hops], axis=0)
        graph.output(f"next_{EARLIER}", kept, np.int64, shape)
        return graph.op("Mul", graph.cast(oldest, np.float64), _LOGIT_UNIT)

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
        own_map = Follower.starting_at(typical_covariance(covariances), 0)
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


def _sham_emphasis(labels: np.ndarray, shams: np.ndarray) -> np.ndarray:
    """How much each window counts, so that sham cues make up at least `SHAM_SHARE` of rest."""
    n_others = np.count_nonzero((labels == IDLE) & ~shams)
    wanted = SHAM_SHARE / (1 - SHAM_SHARE) * n_others / max(int(shams.sum()), 1)
    return np.where(shams, max(wanted, 1.0), 1.0)


def _contrast(weights: np.ndarray) -> np.ndarray:
    """Without what all the classes have in common."""
    return weights - weights.mean(1, keepdims=True)


def _with_length(weights: np.ndarray, length: float) -> np.ndarray:
    return weights * length / max(float(np.linalg.norm(weights)), 1e-9)
