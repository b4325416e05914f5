"""Giving every class the same say in a fit on whole runs.

A run is mostly rest. A classifier that is fitted on its windows as they come learns to answer "rest"
whenever it is unsure. And with sham cues lost among the other rest, it learns that any cue is a command.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mubridge_edge.control.controller import IDLE
from mubridge_export.graph import Graph
from mubridge_train.decoders.base import Decoder
from mubridge_train.decoders.heads import VectorDecoder
from mubridge_train.decoders.streamed import StreamedRun

SHAM = f"{IDLE}:sham"
"""The class of sham cues during a fit. It is never one of a decoder's ``classes_``."""

SHAM_SHARE = 0.5  # of rest, if there are sham cues
FEWEST_TRIALS = 8  # of sham cues and of other rest, for each to be a class of its own
_MOST_REPEATS = 2  # of the usual command's windows; beyond that, rest is thinned instead


class Windows(NamedTuple):
    """The training windows of several runs together.

    Attributes
    ----------
    features : ndarray, shape (windows, bands, channels, ...)
        What the front end gives for each.
    labels, trials : ndarray, shape (windows,)
        As in `StreamedRun`.
    """

    features: np.ndarray
    labels: np.ndarray
    trials: np.ndarray


def balanced_indices(labels: np.ndarray, shams: np.ndarray) -> np.ndarray:
    """Repeat the windows of scarce classes and thin those of common ones, until all are equally many.

    Unlike weights, this serves every classifier. Thinning loses little, as neighbouring windows overlap.

    Parameters
    ----------
    labels : ndarray of str, shape (windows,)
        The class of each window.
    shams : ndarray of bool, shape (windows,)
        Whether it follows a cue to do nothing. Such windows make up `SHAM_SHARE` of rest if they can.

    Returns
    -------
    ndarray of int
        Indices of windows, in rising order. Some may come more than once.
    """
    names, counts = np.unique(labels, return_counts=True)
    size = min(counts.max(), _MOST_REPEATS * int(np.median(counts[names != IDLE])))
    chosen = [_evenly(labels == name, size) for name in names if name != IDLE]
    if IDLE in names:
        plain = (labels == IDLE) & ~shams
        n_shams = min(round(SHAM_SHARE * size), _MOST_REPEATS * int(shams.sum())) if plain.any() else size
        chosen += [_evenly(shams, n_shams), _evenly(plain, size - n_shams)]
    return np.sort(np.concatenate(chosen))


def balanced_windows(decoder: Decoder, runs: Sequence[StreamedRun]) -> Windows:
    """Take the windows that `balanced_indices` chooses through a decoder's front end.

    Parameters
    ----------
    decoder : Decoder
        Gives the front end.
    runs : sequence of StreamedRun
        Each has at least one window.

    Returns
    -------
    Windows
        With sham cues labelled `SHAM`, if they and the other rest have `FEWEST_TRIALS` each.
    """
    front_end = decoder.front_end()
    labels = np.concatenate([run.labels for run in runs])
    shams = np.concatenate([run.shams for run in runs])
    chosen = balanced_indices(labels, shams)
    features = np.concatenate([front_end.features(run.counts, run.ends) for run in runs])[chosen]
    trials = np.concatenate([run.trials for run in runs])[chosen]
    labels = labels[chosen]
    shams = shams[chosen]
    kinds_of_rest = (shams, (labels == IDLE) & ~shams)
    if all(len(np.unique(trials[kind])) >= FEWEST_TRIALS for kind in kinds_of_rest):
        labels = np.where(shams, SHAM, labels)
    return Windows(features, labels, trials)


def sham_merger(fitted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Work out how to count sham cues as rest again.

    Parameters
    ----------
    fitted : ndarray, shape (fitted,)
        The sorted classes of a fit.

    Returns
    -------
    classes : ndarray, shape (classes,)
        The same without `SHAM`.
    merger : ndarray, shape (fitted, classes)
        Probabilities times this are those of ``classes``.
    """
    names = [IDLE if name == SHAM else name for name in fitted.tolist()]
    classes, columns = np.unique(names, return_inverse=True)
    return classes, np.eye(len(classes))[columns]


class BalancedDecoder(VectorDecoder):
    """A `VectorDecoder` that a training fits on `balanced_windows`.

    Sham cues are a class of their own to ``fit_vectors`` and the head. Their probability is added to rest's.

    Parameters
    ----------
    band, order, head, window_s, rate_hz, seed
        As for `VectorDecoder`.
    """

    def fit_runs(self, runs: Sequence[StreamedRun]) -> Decoder:
        features, labels, trials = balanced_windows(self, runs)
        self.fit_features(features, labels, trials)
        self.classes_, _ = sham_merger(self.head_.classes_)
        return self

    def predict_features(self, features: np.ndarray) -> np.ndarray:
        probabilities = super().predict_features(features)
        return probabilities @ sham_merger(self.head_.classes_)[1] if self._has_shams else probabilities

    def emit(self, graph: Graph, features: str) -> str:
        probabilities = super().emit(graph, features)
        if not self._has_shams:
            return probabilities
        return graph.op("MatMul", probabilities, sham_merger(self.head_.classes_)[1])

    @property
    def _has_shams(self) -> bool:
        return len(self.head_.classes_) > len(self.classes_)


def _evenly(among: np.ndarray, count: int) -> np.ndarray:
    """The indices of ``count`` of the marked windows, evenly spread."""
    indices = np.flatnonzero(among)
    return indices[np.arange(count) * len(indices) // max(count, 1)]
