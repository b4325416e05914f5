"""The classifiers that a decoder can put on its feature vector."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.calibration import CalibratedClassifierCV
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.ensemble import RandomForestClassifier, VotingClassifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsClassifier
from sklearn.neural_network import MLPClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

from mubridge_export.graph import Graph
from mubridge_export.heads import emit_head, head_probabilities
from mubridge_train.checks import check_choice, inner_folds
from mubridge_train.decoders.base import Decoder

HEADS = ("lda", "logistic", "svm-linear", "svm-poly", "svm-rbf", "knn", "forest", "bayes", "mlp", "vote")
LINEAR_HEADS = ("lda", "logistic", "svm-linear", "vote")


def fit_head(name: str, vectors: np.ndarray, labels: np.ndarray, trials: np.ndarray, seed: int) -> Any:
    """One of `HEADS` behind a scaler, fitted."""
    check_choice("head", name, HEADS)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # the iteration limit is the MLP's early stop
        return make_pipeline(StandardScaler(), _head(name, labels, trials, seed)).fit(vectors, labels)


def _head(name: str, labels: np.ndarray, trials: np.ndarray, seed: int) -> Any:
    lda, knn = LinearDiscriminantAnalysis(solver="lsqr", shrinkage=0.01), KNeighborsClassifier(min(6, len(labels)))
    if name == "vote":
        voters = [("linear", SVC(kernel="linear")), ("poly", SVC(kernel="poly", coef0=1)), ("lda", lda), ("knn", knn)]
        return VotingClassifier(voters)
    if name.startswith("svm-"):
        # Probabilities are calibrated on whole held-out trials: overlapping windows would make them overconfident.
        numbers, first = np.unique(trials, return_index=True)
        folds = [
            [np.flatnonzero(np.isin(trials, numbers[part])) for part in fold]
            for fold in inner_folds(labels[first], None, 3)
        ]
        return CalibratedClassifierCV(SVC(kernel=name[4:], coef0=1), cv=folds, ensemble=False)
    return {
        "lda": lda,
        "knn": knn,
        "logistic": LogisticRegression(C=0.1, max_iter=1000),
        "forest": RandomForestClassifier(100, min_samples_leaf=3, random_state=seed),
        "bayes": GaussianNB(),
        "mlp": MLPClassifier((32,), alpha=1.0, learning_rate_init=0.01, max_iter=100, random_state=seed),
    }[name]


class VectorDecoder(Decoder):
    """A decoder that turns each window into a vector and hands it to the head named by ``head``."""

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
        """Learn whatever `vectors` needs."""

    def vectors(self, features: np.ndarray) -> np.ndarray:
        raise NotImplementedError

    def emit_vector(self, graph: Graph, features: str) -> str:
        raise NotImplementedError

    def fit_features(self, features: np.ndarray, labels: np.ndarray, trials: np.ndarray) -> Decoder:
        self.fit_vectors(features, labels)
        self.head_ = fit_head(self.head, self.vectors(features), labels, trials, self.seed)
        self.classes_ = self.head_.classes_
        return self

    def for_search(self) -> Decoder:
        """LDA stands in for the other linear heads, which take several times as long to fit."""
        return super().for_search().set_params(head="lda" if self.head in LINEAR_HEADS else self.head)

    def predict_features(self, features: np.ndarray) -> np.ndarray:
        return head_probabilities(self.head_, self.vectors(features))

    def emit(self, graph: Graph, features: str) -> str:
        return emit_head(graph, self.head_, self.emit_vector(graph, features))
