"""Regularised CSP with an ensemble of classifiers."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from sklearn.base import clone
from sklearn.feature_selection import mutual_info_classif

from mubridge_edge.board.electrodes import normalise
from mubridge_edge.control.controller import IDLE
from mubridge_edge.errors import InputError
from mubridge_export.graph import Graph
from mubridge_export.heads import head_probabilities
from mubridge_train.checks import Folds, check_range, inner_folds
from mubridge_train.decoders.balance import SHAM
from mubridge_train.decoders.base import Scorer, fitness
from mubridge_train.decoders.csp import CspDecoder
from mubridge_train.decoders.heads import fit_head
from mubridge_train.decoders.spatial import (
    REST_FILTERS,
    CrossValidatedLda,
    class_means,
    command_filters,
    has_rest_filters,
    log_variance,
)
from mubridge_train.recordings.places import distance_m, positions

if TYPE_CHECKING:
    from mubridge_train.pools.pool import Pool

ALPHAS = tuple(10.0**-power for power in range(10, 0, -1))  # tried for alpha
SHARES = tuple(tenth / 10 for tenth in range(10))  # tried for beta and gamma
NEXT_NEAREST_M = 0.05  # adjacent 10-10 electrodes are under 4 cm apart; a large Laplacian skips them

_LAPLACIAN_NEIGHBOURS = 4
_SEARCH_FOLDS = 10  # the paper's, for when runs cannot be left out
_REDUNDANCY_FLOOR = 0.05  # nats; keeps a useless but unrelated feature from winning the quotient


class RcspDecoder(CspDecoder):
    """CSP that is regularised in three ways, for few trials (``--model rcsp``).

    Each of ``alpha``, ``beta`` and ``gamma`` lies from 0 to 1. Those that are None are chosen by
    cross-validation on the training trials.

    Like every `Decoder`, it is a scikit-learn classifier of epochs, shape (trials, channels,
    samples), in uV and starting at the cue.

    Parameters
    ----------
    alpha : float, optional
        The Tikhonov penalty on the length of the filters.
    beta : float, optional
        How far the class covariances shrink toward those of ``pool``. Without a pool it is 0.
    gamma : float, optional
        How far they then shrink toward the identity.
    laplacian : bool, default False
        Apply `large_laplacian` first. It needs ``channels``.
    band : pair of float, default (7.0, 32.0)
        The edges of the causal Butterworth band-pass, in Hz.
    order : int, default 5
        The order of the band-pass, which has twice as many poles.
    n_filters : int, default 6
        How many spatial filters, at least 2. Several commands share them among their pairs, at least
        two each, and rest then gets two more.
    n_features : int or None, default 4
        How many of the commands' features `mrmr` keeps, beside rest's. None has that chosen by
        cross-validation too.
    head : str, default "vote"
        The classifier of the feature vector: ``lda``, ``logistic``, ``svm-linear``, ``svm-poly``,
        ``svm-rbf``, ``knn``, ``forest``, ``bayes``, ``mlp`` or ``vote``.
    channels : sequence of str, optional
        The 10-10 name of each channel of the epochs.
    pool : Pool, optional
        Other people's data, for ``beta``. It needs ``channels``.
    window_s : float, default 2.0
        The seconds of signal behind each decision, rounded down to whole hops (about 0.1 s each).
    rate_hz : float, default 250.0
        The sample rate of the epochs.
    seed : int, default 0
        Seeds the estimate of mutual information, and the heads ``forest`` and ``mlp``.
    normalise : bool, default False
        Divide each filter's variance by the total of all, as the papers do. That cancels a change of
        gain, and also the general fall in power that tells imagery from rest.
    always_shrink : bool, default False
        Choose ``beta`` and ``gamma`` from 0.1 to 0.9, as the paper does, rather than from 0.
    weigh_by_trials : bool, default False
        Besides ``beta``, weigh the person and the pool by their numbers of trials, as the paper does.
    quick_search : bool, default True
        A channel search scores plain CSP with LDA. False scores this decoder, with its Laplacian,
        its head, and the regularisation that suits all the channels together. That is far slower.

    Attributes
    ----------
    classes_ : ndarray, shape (classes,)
        The sorted labels, in the order of the probabilities.
    regularisation_ : (float, float, float) or None
        The chosen alpha, beta and gamma; None until `tune` or `fit` is called.
    n_features_ : int or None
        How many features were chosen for ``n_features=None``.
    filters_ : ndarray, shape (1, channels, filters)
        The spatial filters, with the Laplacian folded in.
    kept_ : ndarray of int
        The indices of the filters whose features are kept.
    head_ : sklearn.pipeline.Pipeline
        The fitted scaler and classifier.

    References
    ----------
    Esfahani, Sadati and Calhoun. Optimizing brain-computer interface performance: advancing EEG
    signals channel selection through regularized CSP and SPEA II multi-objective optimization.
    """

    context_fields = ("rate_hz", "seed", "pool", "channels")
    paper_options: ClassVar[Mapping[str, object]] = {
        "laplacian": True,
        "n_features": None,
        "normalise": True,
        "always_shrink": True,
        "weigh_by_trials": True,
        "quick_search": False,
    }
    regularisation_: tuple[float, float, float] | None = None
    n_features_: int | None = None
    _own_share = 0.5  # the person's, of their own and the pool's trials; a half leaves beta as it is

    def __init__(
        self,
        alpha: float | None = None,
        beta: float | None = None,
        gamma: float | None = None,
        laplacian: bool = False,
        band: Sequence[float] = (7.0, 32.0),
        order: int = 5,
        n_filters: int = 6,
        n_features: int | None = 4,
        head: str = "vote",
        channels: Sequence[str] | None = None,
        pool: Pool | None = None,
        window_s: float = 2.0,
        rate_hz: float = 250.0,
        seed: int = 0,
        normalise: bool = False,
        always_shrink: bool = False,
        weigh_by_trials: bool = False,
        quick_search: bool = True,
    ) -> None:
        super().__init__(band, order, n_filters, head, window_s, rate_hz, seed, normalise)
        self.alpha = alpha
        self.beta = beta
        self.gamma = gamma
        self.laplacian = laplacian
        self.n_features = n_features
        self.channels = channels
        self.pool = pool
        self.always_shrink = always_shrink
        self.weigh_by_trials = weigh_by_trials
        self.quick_search = quick_search

    def tune(self, epochs: np.ndarray, labels: np.ndarray, groups: np.ndarray | None) -> None:
        spatial = self._spatial(epochs.shape[1])
        covariances = spatial @ self.trial_covariances(epochs) @ spatial.T
        folds = inner_folds(labels, groups)
        validation = CrossValidatedLda(labels, folds)
        means = validation.class_means(covariances)
        generic = _generic(self._pool_means(labels), spatial)
        self._own_share = self._share_of_trials(labels)

        def vectors_by_fold(choice: tuple[float, float, float]) -> np.ndarray:
            filters = self._filters(means, generic, choice)
            return log_variance(covariances, filters[:, None], self.normalise)

        def score(choice: tuple[float, float, float]) -> float:
            return fitness(validation.probabilities(vectors_by_fold(choice)), validation.truth)

        self.regularisation_ = max(self._choices(), key=score)
        if self.n_features is None:
            self.n_features_ = _best_count(vectors_by_fold(self.regularisation_), labels, folds, self.seed)

    def subset_scorer(self, epochs: np.ndarray, labels: np.ndarray, groups: np.ndarray | None) -> Scorer:
        if self.quick_search:
            return super().subset_scorer(epochs, labels, groups)
        tuned = clone(self)
        tuned.tune(epochs, labels, groups)
        covariances = self.trial_covariances(epochs)
        pool_means = self._pool_means(labels)
        folds = inner_folds(labels, groups, _SEARCH_FOLDS)
        validation = CrossValidatedLda(labels, folds)

        def score(subset: Sequence[int]) -> float:
            spatial = self._spatial_among(subset, epochs.shape[1])
            sliced = spatial @ covariances @ spatial.T
            means = validation.class_means(sliced)
            filters = tuned._filters(means, _generic(pool_means, spatial), tuned.regularisation_)
            vectors_by_fold = log_variance(sliced, filters[:, None], self.normalise)
            probabilities = np.zeros((len(labels), validation.truth.max() + 1))
            for vectors, (train, test) in zip(vectors_by_fold, folds, strict=True):
                kept = vectors[:, tuned._keep(vectors[train], labels[train])]
                head = fit_head(self.head, kept[train], labels[train], train, self.seed)
                probabilities[test] = head_probabilities(head, kept[test])
            return fitness(probabilities, validation.truth)

        return score

    def fit_vectors(self, features: np.ndarray, labels: np.ndarray) -> None:
        spatial = self._spatial(features.shape[-1])
        means = class_means(spatial @ features[:, 0] @ spatial.T, labels)
        choice = self.regularisation_ or self._choices()[0]  # a channel search does not tune
        generic = _generic(self._pool_means(labels), spatial)
        filters = self._filters(means, generic, choice, np.unique(labels).tolist())
        self.filters_ = (spatial.T @ filters)[None]
        vectors = super().vectors(features)
        # Rest is the easiest class to tell, so in one ranking its features would crowd the others out.
        classes = np.unique(labels)
        at_rest = np.isin(labels, classes[has_rest_filters(classes.tolist())])
        n_own = vectors.shape[1] - (REST_FILTERS if at_rest.any() else 0)
        kept = self._keep(vectors[~at_rest, :n_own], labels[~at_rest])
        self.kept_ = np.concatenate([kept, np.arange(n_own, vectors.shape[1])])

    def vectors(self, features: np.ndarray) -> np.ndarray:
        return super().vectors(features)[:, self.kept_]

    def emit_vector(self, graph: Graph, features: str) -> str:
        return graph.op("Gather", super().emit_vector(graph, features), self.kept_, axis=1)

    def _choices(self) -> list[tuple[float, float, float]]:
        """Every (alpha, beta, gamma) to try, the least regularised first."""
        if self.beta and self.pool is None:
            raise InputError("beta shrinks toward other people, so it needs --pool.")
        alphas = _given_or_grid("alpha", self.alpha, ALPHAS)
        shares = SHARES[1:] if self.always_shrink else SHARES
        betas = _given_or_grid("beta", self.beta, (0.0,) if self.pool is None else shares)
        gammas = _given_or_grid("gamma", self.gamma, shares)
        return list(itertools.product(alphas, betas, gammas))

    def _spatial(self, n_channels: int) -> np.ndarray:
        """The matrix that is applied to the channels before CSP."""
        return large_laplacian(self._names()) if self.laplacian else np.eye(n_channels)

    def _spatial_among(self, subset: Sequence[int], n_channels: int) -> np.ndarray:
        """The matrix from all the channels to what a model with only ``subset`` gives to CSP."""
        picking = np.eye(n_channels)[list(subset)]
        if not self.laplacian:
            return picking
        names = self._names()
        return large_laplacian([names[i] for i in subset]) @ picking

    def _pool_means(self, labels: np.ndarray) -> np.ndarray | None:
        if self.pool is None:
            return None
        classes = [IDLE if name == SHAM else name for name in np.unique(labels).tolist()]
        return self.pool.class_means(self._names(), classes)

    def _share_of_trials(self, labels: np.ndarray) -> float:
        if self.pool is None or not self.weigh_by_trials:
            return 0.5
        n_borrowed = sum(int(np.isin(person.labels, labels).sum()) for person in self.pool.people)
        return len(labels) / (len(labels) + n_borrowed)

    def _filters(
        self,
        means: np.ndarray,
        generic: np.ndarray | None,
        choice: tuple[float, float, float],
        classes: Sequence[object] = (),
    ) -> np.ndarray:
        alpha, beta, gamma = choice
        own = (1 - beta) * self._own_share
        borrowed = beta * (1 - self._own_share)
        return regularised_filters(means, generic, self.n_filters, alpha, borrowed / (own + borrowed), gamma, classes)

    def _keep(self, vectors: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """The indices of the features for the head. All of them, if their number is yet to be tuned."""
        count = self.n_features
        if count is None:
            count = self.n_features_ or vectors.shape[1]
        check_range("n_features", count, 1)
        return mrmr(vectors, labels, count, self.seed)

    def _names(self) -> list[str]:
        if self.channels is None:
            raise InputError("A Laplacian or a pool needs the channels' names: set channels.")
        return [normalise(name) for name in self.channels]


def _generic(pool_means: np.ndarray | None, spatial: np.ndarray) -> np.ndarray | None:
    """The pool's class covariances behind a spatial matrix, at unit trace."""
    if pool_means is None:
        return None
    means = spatial @ pool_means @ spatial.T
    return means / np.trace(means, axis1=1, axis2=2)[:, None, None]


def _best_count(vectors_by_fold: np.ndarray, labels: np.ndarray, folds: Folds, seed: int) -> int:
    """How many of the features that `mrmr` picks in each fold classify its held-out trials best."""
    validation = CrossValidatedLda(labels, folds)

    def score(count: int) -> float:
        pairs = zip(vectors_by_fold, folds, strict=True)
        kept = [vectors[:, mrmr(vectors[train], labels[train], count, seed)] for vectors, (train, _) in pairs]
        return fitness(validation.probabilities(np.array(kept)), validation.truth)

    return max(range(1, vectors_by_fold.shape[2] + 1), key=score)


def _given_or_grid(name: str, given: float | None, grid: Sequence[float]) -> Sequence[float]:
    if given is None:
        return grid
    check_range(name, given, 0, 1)
    return (given,)


def regularised_filters(
    means: np.ndarray,
    generic: np.ndarray | None,
    n_filters: int,
    alpha: float,
    beta: float,
    gamma: float,
    classes: Sequence[object] = (),
) -> np.ndarray:
    """Find CSP filters after shrinking the class covariances.

    Parameters
    ----------
    means : ndarray, shape (..., classes, channels, channels)
        The person's class covariances, at unit trace.
    generic : ndarray of shape (classes, channels, channels), or None
        Other people's, at unit trace.
    n_filters : int
        As for `csp_filters`.
    alpha : float
        The Tikhonov penalty on the length of the filters.
    beta : float
        The share of ``generic``; ignored without it.
    gamma : float
        The share of the identity, which is scaled to unit trace too, so that this is a true share.
    classes : sequence, optional
        The names of the classes, so that rest gets filters of its own, as in `command_filters`.

    Returns
    -------
    ndarray, shape (..., channels, filters)
        The filters.
    """
    n_channels = means.shape[-1]
    borrowed = means if generic is None else (1 - beta) * means + beta * generic
    shrunk = (1 - gamma) * borrowed + gamma * np.eye(n_channels) / n_channels
    return command_filters(shrunk, classes, n_filters, alpha)


def large_laplacian(channels: Sequence[str]) -> np.ndarray:
    """Build the filter that takes from each electrode the mean of its four next-nearest neighbours.

    Neighbours are at least 5 cm away, are weighted by the inverse of their distance, and come only
    from ``channels``, since the device has no others.

    Parameters
    ----------
    channels : sequence of str
        10-10 names.

    Returns
    -------
    ndarray, shape (channels, channels)
        One row for each filtered channel.

    Raises
    ------
    InputError
        If the place of a channel is unknown.
    """
    unknown = [name for name in channels if name not in positions()]
    if unknown:
        raise InputError(f"A Laplacian needs 10-10 names, and {', '.join(unknown)} are not.")
    matrix = np.eye(len(channels))
    if len(channels) < 3:  # two would become one signal, and its negative
        return matrix
    for row, name in zip(matrix, channels, strict=True):
        distances_m = np.array([distance_m(name, other) for other in channels])
        far_enough = [i for i in np.argsort(distances_m) if distances_m[i] >= NEXT_NEAREST_M]
        neighbours = far_enough[:_LAPLACIAN_NEIGHBOURS]
        closeness = 1 / distances_m[neighbours]
        row[neighbours] = -closeness / closeness.sum()
    return matrix


def mrmr(vectors: np.ndarray, labels: np.ndarray, count: int, seed: int) -> np.ndarray:
    """Choose features for minimum redundancy and maximum relevance.

    Each step takes the feature with the most information about the class for the least about those
    already taken. Redundancy is that of a pair of Gaussians, which few trials can estimate.

    Parameters
    ----------
    vectors : ndarray, shape (windows, features)
        The feature vectors.
    labels : ndarray, shape (windows,)
        The class of each window.
    count : int
        How many features to keep at most.
    seed : int
        Seeds the estimate of relevance.

    Returns
    -------
    ndarray of int
        The indices of the kept features, in rising order.
    """
    relevance = mutual_info_classif(vectors, labels, n_neighbors=10, random_state=seed)
    scaled = (vectors - vectors.mean(0)) / (vectors.std(0) + 1e-12)
    correlations = scaled.T @ scaled / len(scaled)
    redundancy = -0.5 * np.log(1 + 1e-9 - correlations**2)
    kept = [int(relevance.argmax())]
    while len(kept) < min(count, len(relevance)):
        merit = (relevance + 1e-9) / (redundancy[kept].mean(0).clip(0) + _REDUNDANCY_FLOOR)
        merit[kept] = -np.inf
        kept.append(int(merit.argmax()))
    return np.sort(kept)
