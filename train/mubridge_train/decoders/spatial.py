"""Common spatial patterns from covariances.

Everything works on stacks of matrices, so that a search fits all its folds at once.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag, helmert

from mubridge_edge.control.controller import IDLE
from mubridge_export.graph import Graph
from mubridge_train.checks import Folds, check_choice, class_numbers
from mubridge_train.decoders.balance import SHAM
from mubridge_train.decoders.base import POWER_FLOOR

REFERENCES = ("none", "average")

_FEWEST_TO_AVERAGE = 3  # channels; two would leave one signal, and CSP nothing to compare
_RIDGE = 1e-10  # of a unit trace; makes flat, duplicate and re-referenced channels harmless
_LDA_SHRINKAGE = 0.01  # of the mean variance, like that of the head `lda`
REST_FILTERS = 2


def reference_matrix(reference: str, n_channels: int) -> np.ndarray:
    """Build the matrix that re-references the channels before CSP.

    Channels that have lost their mean sum to zero, so one of them is redundant. The matrix gives one
    signal fewer instead, which span the same mixtures, and so CSP never meets an empty direction.

    Parameters
    ----------
    reference : {"none", "average"}
        ``none`` changes nothing, and nor does ``average`` with under three channels.
    n_channels : int
        How many the model has. No other electrode is part of the average.

    Returns
    -------
    ndarray, shape (signals, channels)
        With orthonormal rows.

    Raises
    ------
    InputError
        If there is no such reference.
    """
    check_choice("reference", reference, REFERENCES)
    if reference == "average" and n_channels >= _FEWEST_TO_AVERAGE:
        return np.asarray(helmert(n_channels))
    return np.eye(n_channels)


def unit_trace(covariances: np.ndarray) -> np.ndarray:
    """Scale each covariance to a total power of one.

    Parameters
    ----------
    covariances : ndarray, shape (..., channels, channels)
        In uV^2.

    Returns
    -------
    ndarray
        Of the same shape.
    """
    traces = np.trace(covariances, axis1=-2, axis2=-1)[..., None, None]
    return covariances / (traces + POWER_FLOOR)


def class_means(covariances: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Average each class's covariances at unit trace, so that one artefact cannot dominate.

    Parameters
    ----------
    covariances : ndarray, shape (windows, ..., channels, channels)
        In uV^2.
    labels : ndarray, shape (windows,)
        The class of each window.

    Returns
    -------
    ndarray, shape (classes, ..., channels, channels)
        In the sorted order of the classes.
    """
    return np.stack([unit_trace(covariances[labels == name]).mean(0) for name in np.unique(labels)])


def csp_filters(means: np.ndarray, n_filters: int, alpha: float = 0.0) -> np.ndarray:
    """Find the directions with the most variance in one class relative to another.

    Each pair of classes gets as many filters for the one as for the other. With two classes that is
    the usual CSP.

    Parameters
    ----------
    means : ndarray, shape (..., classes, channels, channels)
        Class covariances, at unit trace.
    n_filters : int
        How many filters to aim for. Each pair gets an even number, at least two and otherwise no
        more than there are channels.
    alpha : float, default 0.0
        A Tikhonov penalty on the length of the filters.

    Returns
    -------
    ndarray, shape (..., channels, filters)
        The filters of one pair after another.
    """
    n_classes, n_channels = means.shape[-3:-1]
    pairs = np.array(list(itertools.combinations(range(n_classes), 2)))
    wanted_per_side = round(n_filters / (2 * len(pairs)))
    per_side = max(min(wanted_per_side, n_channels // 2), 1)
    identity = np.eye(n_channels)
    first = means[..., pairs[:, 0], :, :] + _RIDGE * identity
    second = means[..., pairs[:, 1], :, :] + _RIDGE * identity
    if alpha:  # the penalty breaks the symmetry, so each side is a problem of its own
        penalised = first + second + alpha * identity
        for_second = _solve(second, penalised)[..., -per_side:]
        for_first = _solve(first, penalised)[..., -per_side:]
    else:
        directions = _solve(first, first + second)
        for_second = directions[..., :per_side]
        for_first = directions[..., -per_side:]
    by_pair = np.concatenate([for_second, for_first], -1)
    by_channel = np.moveaxis(by_pair, -3, -2)
    return by_channel.reshape(*by_channel.shape[:-2], -1)


def has_rest_filters(classes: Sequence[object]) -> np.ndarray:
    """Say which classes `command_filters` serves with its last `REST_FILTERS`.

    Parameters
    ----------
    classes : sequence
        The names of all the classes of a fit.

    Returns
    -------
    ndarray of bool, shape (classes,)
        Rest, unless there are only two classes; and sham cues too if there are several commands.
    """
    rest = (IDLE, SHAM) if len(classes) > 3 else (IDLE,)
    return np.array([len(classes) > 2 and name in rest for name in classes], bool)


def command_filters(means: np.ndarray, classes: Sequence[object], n_filters: int, alpha: float = 0.0) -> np.ndarray:
    """Find `csp_filters` without letting rest take filters away from the commands.

    Several commands get all of ``n_filters``, and two more tell rest from any of them. A lone
    command shares its filters with the sham cues, if those are a class.

    Parameters
    ----------
    means : ndarray, shape (..., classes, channels, channels)
        Class covariances, at unit trace.
    classes : sequence
        Their names. Rest is ``idle``.
    n_filters, alpha
        As for `csp_filters`.

    Returns
    -------
    ndarray, shape (..., channels, filters)
        The commands' filters come first.
    """
    is_rest = has_rest_filters(classes)
    if not is_rest.any():
        return csp_filters(means, n_filters, alpha)
    commands = means[..., ~is_rest, :, :]
    rest_and_any = np.stack([means[..., is_rest, :, :].mean(-3), commands.mean(-3)], -3)
    return np.concatenate([csp_filters(commands, n_filters, alpha), csp_filters(rest_and_any, REST_FILTERS, alpha)], -1)


def log_variance(covariances: np.ndarray, filters: np.ndarray, normalise: bool = True) -> np.ndarray:
    """Compute the logarithm of each filter's variance.

    Parameters
    ----------
    covariances : ndarray, shape (..., channels, channels)
        In uV^2.
    filters : ndarray, shape (..., channels, filters)
        Its leading axes broadcast against those of ``covariances``.
    normalise : bool, default True
        Take each filter's share of the filters' total variance instead. A lone channel always has all
        of it, and so keeps its level.

    Returns
    -------
    ndarray, shape (..., filters)
        The features.
    """
    variances = ((covariances @ filters) * filters).sum(-2)
    variances = np.maximum(variances, 0) + POWER_FLOOR
    if not normalise or filters.shape[-2] == 1:
        return np.log(variances)
    return np.log(variances / variances.sum(-1, keepdims=True))


def emit_log_variance(graph: Graph, features: str, filters: np.ndarray, normalise: bool = True) -> str:
    """Add the ONNX nodes that do `log_variance` for one window.

    Parameters
    ----------
    graph : mubridge_export.graph.Graph
        The graph under construction.
    features : str
        The name of the window's covariances, flattened to one row.
    filters : ndarray, shape (bands, channels, filters)
        The spatial filters.
    normalise : bool, default True
        As for `log_variance`.

    Returns
    -------
    str
        The name of the features, shape (1, bands * filters).
    """
    n_bands, n_channels, n_filters = filters.shape
    # A variance is linear in the covariance.
    squares = np.einsum("bik,bjk->bijk", filters, filters).reshape(n_bands, -1, n_filters)
    if not normalise or n_channels == 1:
        return graph.op("Log", graph.linear(features, block_diag(*squares), np.full(n_bands * n_filters, POWER_FLOOR)))
    # Each band gets one more column, for the total.
    with_total = np.concatenate([squares, squares.sum(-1, keepdims=True)], -1)
    floors = [POWER_FLOOR] * n_filters + [n_filters * POWER_FLOOR]
    variances = graph.linear(features, block_diag(*with_total), np.tile(floors, n_bands))
    logarithms = graph.op("Log", variances)
    # The logarithm of a share is a difference of two logarithms.
    less_total = np.vstack([np.eye(n_filters), -np.ones(n_filters)])
    return graph.linear(logarithms, np.kron(np.eye(n_bands), less_total))


class CrossValidatedLda:
    """Class means and LDA for all folds in a few array operations: the inner loop of a search.

    Parameters
    ----------
    labels : ndarray, shape (trials,)
        The class of each trial.
    folds : list of (ndarray, ndarray)
        As `inner_folds` gives them: each trial is tested in exactly one.

    Attributes
    ----------
    truth : ndarray of int, shape (trials,)
        The number of each trial's class, in sorted order.
    """

    def __init__(self, labels: np.ndarray, folds: Folds) -> None:
        self.truth = class_numbers(labels)
        trials = np.arange(len(labels))
        self._train = np.array([np.isin(trials, train) for train, _ in folds], float)  # (folds, trials)
        self._tested_in = self._train.argmin(0)
        in_class = np.eye(self.truth.max() + 1)[self.truth].T
        members = self._train[:, None, :] * in_class  # (folds, classes, trials)
        self._averaging = members / members.sum(-1, keepdims=True)
        self._log_priors = np.log(members.sum(-1))

    def class_means(self, covariances: np.ndarray) -> np.ndarray:
        """Average each fold's training trials by class, at unit trace.

        Parameters
        ----------
        covariances : ndarray, shape (trials, channels, channels)
            In uV^2.

        Returns
        -------
        ndarray, shape (folds, classes, channels, channels)
            The means.
        """
        flat = self._averaging @ unit_trace(covariances).reshape(len(covariances), -1)
        return flat.reshape(*flat.shape[:2], *covariances.shape[1:])

    def probabilities(self, vectors: np.ndarray) -> np.ndarray:
        """Fit LDA in each fold, and classify the trials that it holds out.

        Parameters
        ----------
        vectors : ndarray, shape (folds, trials, features)
            The features of every trial, as each fold computes them.

        Returns
        -------
        ndarray, shape (trials, classes)
            Held-out probabilities.
        """
        n_features = vectors.shape[2]
        centres = self._averaging @ vectors
        deviations = (vectors - centres[:, self.truth]) * self._train[..., None]
        within = deviations.swapaxes(1, 2) @ deviations / self._train.sum(1)[:, None, None]
        ridge = _LDA_SHRINKAGE * np.trace(within, axis1=1, axis2=2)[:, None, None] / n_features + 1e-12
        weights = np.linalg.solve(within + ridge * np.eye(n_features), centres.swapaxes(1, 2))
        bias = self._log_priors - 0.5 * (centres * weights.swapaxes(1, 2)).sum(-1)
        in_every_fold = vectors @ weights + bias[:, None]
        scores = in_every_fold[self._tested_in, np.arange(len(self.truth))]
        odds = np.exp(scores - scores.max(1, keepdims=True))
        return odds / odds.sum(1, keepdims=True)


def _solve(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """Generalised eigenvectors, by rising eigenvalue."""
    whiten = np.linalg.inv(np.linalg.cholesky(bottom))
    _, vectors = np.linalg.eigh(whiten @ top @ whiten.swapaxes(-1, -2))
    return whiten.swapaxes(-1, -2) @ vectors
