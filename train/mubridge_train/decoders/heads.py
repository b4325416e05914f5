"""The classifiers, or heads, that a decoder can put on its feature vector."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import ClassVar

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.calibration import CalibratedClassifierCV
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.ensemble import RandomForestClassifier, VotingClassifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from mubridge_export.graph import Graph
from mubridge_export.heads import emit_head, head_probabilities
from mubridge_train.checks import Folds, check_choice, inner_folds
from mubridge_train.decoders.base import Decoder

PAPER_HEADS: dict[str, BaseEstimator] = {
    # Padfield, Ren, Murray and Zhao (2021), section 3.3.2.
    "knn-3": KNeighborsClassifier(3),
    "svm-rbf-100": SVC(C=100, gamma=10),
    "forest-500": RandomForestClassifier(500),
    # Padfield (2022), table 4.2, for the electrodes C+CP. Its SVMs divide the features by a scale.
    "lda-thesis": LinearDiscriminantAnalysis(solver="lsqr", shrinkage=0.0625),
    "svm-linear-thesis": SVC(kernel="linear", C=128),  # for C+CP+CF: the value for C+CP is too hard for float32
    "svm-poly-thesis": SVC(kernel="poly", C=128, gamma=1 / 3**2, coef0=1),
    "svm-rbf-thesis": SVC(C=512, gamma=1 / 32**2),
    "forest-thesis": RandomForestClassifier(620, max_features=3, min_samples_leaf=4),
    "mlp-thesis": MLPClassifier((100,), "logistic", solver="sgd", learning_rate_init=0.01),
}
"""The heads whose values were tuned in a paper, unfitted."""

_GENERAL_HEADS = ("lda", "logistic", "svm-linear", "svm-poly", "svm-rbf", "knn", "forest", "bayes", "mlp", "vote")

HEADS = (*_GENERAL_HEADS, *PAPER_HEADS)

LINEAR_HEADS = ("lda", "logistic", "svm-linear", "vote")
"""The heads that LDA stands in for during a search."""


def fit_head(name: str, vectors: np.ndarray, labels: np.ndarray, trials: np.ndarray, seed: int) -> Pipeline:
    """Fit a classifier behind a standard scaler.

    Parameters
    ----------
    name : str
        One of `HEADS`. ``vote`` is a majority of a linear SVM, a polynomial SVM, LDA and the six
        nearest neighbours. Those of `PAPER_HEADS` have a paper's values.
    vectors : ndarray, shape (windows, features)
        The feature vectors.
    labels : ndarray, shape (windows,)
        The class of each window.
    trials : ndarray of int, shape (windows,)
        The trial of each window, so that an SVM's probabilities are calibrated on whole trials.
    seed : int
        Seeds ``forest`` and ``mlp``.

    Returns
    -------
    sklearn.pipeline.Pipeline
        The fitted scaler and classifier.

    Raises
    ------
    InputError
        If there is no such head.
    """
    check_choice("head", name, HEADS)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # the iteration limit is the MLP's early stop
        pipeline = make_pipeline(StandardScaler(), _head(name, labels, trials, seed))
        return pipeline.fit(vectors, labels)


def _head(name: str, labels: np.ndarray, trials: np.ndarray, seed: int) -> BaseEstimator:
    head = _paper_head(name, seed) if name in PAPER_HEADS else _general_head(name, labels, seed)
    if isinstance(head, SVC):
        return CalibratedClassifierCV(head, cv=_whole_trial_folds(labels, trials), ensemble=False)
    return head


def _paper_head(name: str, seed: int) -> BaseEstimator:
    head = clone(PAPER_HEADS[name])
    if "random_state" in head.get_params():
        head.set_params(random_state=seed)
    return head


def _general_head(name: str, labels: np.ndarray, seed: int) -> BaseEstimator:
    if name.startswith("svm-"):
        return SVC(kernel=name.removeprefix("svm-"), coef0=1)
    lda = LinearDiscriminantAnalysis(solver="lsqr", shrinkage=0.01)
    knn = KNeighborsClassifier(min(6, len(labels)))
    voters = [
        ("linear", SVC(kernel="linear")),
        ("poly", SVC(kernel="poly", coef0=1)),
        ("lda", lda),
        ("knn", knn),
    ]
    heads = {
        "lda": lda,
        "knn": knn,
        "vote": VotingClassifier(voters),
        "logistic": LogisticRegression(C=0.1, max_iter=1000),
        "forest": RandomForestClassifier(100, min_samples_leaf=3, random_state=seed),
        "bayes": GaussianNB(),
        "mlp": MLPClassifier((32,), alpha=1.0, learning_rate_init=0.01, max_iter=100, random_state=seed),
    }
    return heads[name]


def _whole_trial_folds(labels: np.ndarray, trials: np.ndarray) -> Folds:
    """Folds of windows that split no trial. Windows overlap, so a split one would breed overconfidence."""
    numbers, first_windows = np.unique(trials, return_index=True)

    def windows_of(chosen: np.ndarray) -> np.ndarray:
        return np.flatnonzero(np.isin(trials, numbers[chosen]))

    trial_folds = inner_folds(labels[first_windows], None, 3)
    return [(windows_of(train), windows_of(test)) for train, test in trial_folds]


class VectorDecoder(Decoder):
    """The base of decoders that turn each window into a vector and hand it to a stock classifier.

    This is the shortest way to a new decoder. A subclass gives `vectors` and `emit_vector`,
    `fit_vectors` if there is something to learn, and a constructor with defaults.

    Parameters
    ----------
    band : pair of float
        The edges of the causal Butterworth band-pass, in Hz.
    order : int
        The order of the band-pass, which has twice as many poles.
    head : str
        The classifier of the vectors: ``lda``, ``logistic``, ``svm-linear``, ``svm-poly``,
        ``svm-rbf``, ``knn``, ``forest``, ``bayes``, ``mlp``, ``vote`` or one of `PAPER_HEADS`. During
        a channel search LDA stands in for ``logistic``, ``svm-linear`` and ``vote``, which take several
        times as long.
    window_s : float
        The seconds of signal behind each decision.
    rate_hz : float
        The sample rate of the epochs.
    seed : int
        Seeds the heads ``forest`` and ``mlp``.

    Attributes
    ----------
    classes_ : ndarray, shape (classes,)
        The sorted labels, in the order of the probabilities.
    head_ : sklearn.pipeline.Pipeline
        The fitted scaler and classifier.
    """

    context_fields: ClassVar[tuple[str, ...]] = ("rate_hz", "seed")

    def __init__(
        self, band: Sequence[float], order: int, head: str, window_s: float, rate_hz: float, seed: int
    ) -> None:
        self.band = band
        self.order = order
        self.head = head
        self.window_s = window_s
        self.rate_hz = rate_hz
        self.seed = seed

    def fit_vectors(self, features: np.ndarray, labels: np.ndarray) -> None:
        """Learn whatever `vectors` needs.

        Parameters
        ----------
        features : ndarray, shape (windows, bands, channels, ...)
            What the front end gives for each window.
        labels : ndarray, shape (windows,)
            The class of each window.
        """

    def vectors(self, features: np.ndarray) -> np.ndarray:
        """Turn each window into the vector that the head classifies.

        Parameters
        ----------
        features : ndarray, shape (windows, bands, channels, ...)
            What the front end gives for each window.

        Returns
        -------
        ndarray, shape (windows, length)
            One vector a window.
        """
        raise NotImplementedError

    def emit_vector(self, graph: Graph, features: str) -> str:
        """Add the ONNX nodes that do `vectors` for one window.

        Parameters
        ----------
        graph : mubridge_export.graph.Graph
            The graph under construction.
        features : str
            The name of the window's features, as for `emit`.

        Returns
        -------
        str
            The name of the vector: doubles, shape (1, length).
        """
        raise NotImplementedError

    def fit_features(self, features: np.ndarray, labels: np.ndarray, trials: np.ndarray) -> Decoder:
        self.fit_vectors(features, labels)
        self.head_ = fit_head(self.head, self.vectors(features), labels, trials, self.seed)
        self.classes_ = self.head_.classes_
        return self

    def for_search(self) -> Decoder:
        head = "lda" if self.head in LINEAR_HEADS else self.head
        return super().for_search().set_params(head=head)

    def predict_features(self, features: np.ndarray) -> np.ndarray:
        return head_probabilities(self.head_, self.vectors(features))

    def emit(self, graph: Graph, features: str) -> str:
        return emit_head(graph, self.head_, self.emit_vector(graph, features))
