"""Logistic regression that starts from a guess."""

from __future__ import annotations

import numpy as np
from scipy import optimize, special

BIAS_SPREAD = 5.0  # logits; the prior leaves the bias almost free


def fit_around(
    start: np.ndarray,
    spreads: np.ndarray,
    vectors: np.ndarray,
    labels: np.ndarray,
    n_trials: float,
    emphasis: np.ndarray | None = None,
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
    emphasis : ndarray, shape (windows,), optional
        How much each window counts within its class. By default all count alike.

    Returns
    -------
    weights : ndarray, shape (length, classes)
        The most probable weights.
    bias : ndarray, shape (classes,)
        The most probable bias.
    """
    n_classes = start.shape[1]
    truth = np.eye(n_classes)[labels]
    if emphasis is None:
        emphasis = np.ones(len(labels))
    totals = np.bincount(labels, emphasis)
    shares = (n_trials / np.count_nonzero(totals) * emphasis / totals[labels])[:, None]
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
