"""Heads as graph nodes. A head is a scikit-learn classifier of a row of features."""

from __future__ import annotations

import warnings

import numpy as np
import onnx
from scipy.special import softmax
from sklearn.base import BaseEstimator
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.ensemble import VotingClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from mubridge_edge.control.model import open_session
from mubridge_export.errors import ExportError, first_line
from mubridge_export.graph import ML_OPSET, OPSET, Graph

_MAX_FOLDED_FEATURES = 512  # a scaler is written as a square matrix, which grows quickly


def head_probabilities(head: BaseEstimator, features: np.ndarray) -> np.ndarray:
    """Get probabilities from any fitted classifier.

    They are its ``predict_proba``; for a hard vote, each class's share of the vote; and otherwise
    a softmax of its decision function.

    Parameters
    ----------
    head : sklearn estimator
        A fitted classifier, or a pipeline that ends in one.
    features : ndarray, shape (n, ...)
        What it takes.

    Returns
    -------
    ndarray, shape (n, classes)
        In the order of its ``classes_``.
    """
    if isinstance(head, Pipeline):
        if len(head) > 1:
            features = head[:-1].transform(features)
        return head_probabilities(head[-1], features)
    if hasattr(head, "predict_proba"):
        return head.predict_proba(features)
    if isinstance(head, VotingClassifier):
        choices = [head_probabilities(voter, features).argmax(1) for voter in head.estimators_]
        votes = np.eye(len(head.classes_))[np.array(choices)]
        return np.average(votes, axis=0, weights=_vote_weights(head))
    scores = head.decision_function(features)
    if scores.ndim == 1:  # of the second of two classes
        scores = np.column_stack([np.zeros(len(scores)), scores])
    return softmax(scores, axis=1)


def emit_head(graph: Graph, head: BaseEstimator, row: str) -> str:
    """Add nodes that compute `head_probabilities` for one row.

    Linear steps are written directly, so that they fold into the matrix before them. Nearest
    neighbours are too, because skl2onnx loops over the training set or leaves standard ONNX. The
    rest is skl2onnx's work, in float32.

    Parameters
    ----------
    graph : Graph
        The graph to add to.
    head : sklearn estimator
        A fitted classifier, or a pipeline that ends in one.
    row : str
        A tensor of doubles, shape (1, features).

    Returns
    -------
    str
        The tensor of probabilities: doubles, shape (1, classes).

    Raises
    ------
    ExportError
        If a step cannot be converted.
    """
    if isinstance(head, Pipeline):
        for _, step in head.steps[:-1]:
            row = emit_transform(graph, step, row)
        return emit_head(graph, head[-1], row)
    if type(head) in (LinearDiscriminantAnalysis, LogisticRegression):
        return _emit_linear(graph, head, row)
    if isinstance(head, VotingClassifier):
        return _emit_vote(graph, head, row)
    if _is_plain_neighbours(head):
        return _emit_neighbours(graph, head, row)
    return _emit_converted(graph, head, row)


def emit_transform(graph: Graph, step: BaseEstimator | None, row: str) -> str:
    """Add nodes that compute ``step.transform`` for one row.

    Parameters
    ----------
    graph : Graph
        The graph to add to.
    step : sklearn estimator, "passthrough" or None
        A fitted step of a pipeline.
    row : str
        A tensor of doubles, shape (1, features).

    Returns
    -------
    str
        The transformed row, as doubles.

    Raises
    ------
    ExportError
        If the step cannot be converted.
    """
    if step is None or step == "passthrough":
        return row
    if type(step) is StandardScaler and step.n_features_in_ <= _MAX_FOLDED_FEATURES:
        scale = step.scale_ if step.with_std else np.ones(step.n_features_in_)
        bias = -step.mean_ / scale if step.with_mean else 0.0
        return graph.linear(row, np.diag(1 / scale), bias)
    outputs = graph.inline(_convert(step, [{}]), graph.cast(row, np.float32))
    return graph.cast(outputs[0], np.float64)


def _emit_linear(graph: Graph, head: LinearDiscriminantAnalysis | LogisticRegression, row: str) -> str:
    weights = head.coef_.T
    bias = np.broadcast_to(head.intercept_, len(head.coef_))
    if len(head.classes_) == 2:  # only the second class has a score; the first gets zero
        weights = np.hstack([0 * weights, weights])
        bias = np.r_[0, bias]
    return graph.op("Softmax", graph.linear(row, weights, bias))


def _is_plain_neighbours(head: BaseEstimator) -> bool:
    if type(head) is not KNeighborsClassifier:
        return False
    return head.effective_metric_ == "euclidean" and not callable(head.weights)


def _emit_neighbours(graph: Graph, head: KNeighborsClassifier, row: str) -> str:
    known = np.asarray(head._fit_X, float)
    # The row's squared length minus its squared distance to each known point, which is linear.
    closeness = graph.linear(row, 2 * known.T, -(known**2).sum(1))
    closeness, nearest = graph.op_many(2, "TopK", closeness, [head.n_neighbors])
    weights = graph.constant(np.ones((1, head.n_neighbors)))
    if head.weights == "distance":
        squared_length = graph.total(graph.op("Mul", row, row), 1)
        squared_distances = graph.op("Max", graph.op("Sub", squared_length, closeness), 1e-30)
        weights = graph.op("Reciprocal", graph.op("Sqrt", squared_distances))
    one_hot = np.eye(len(head.classes_))[head._y]
    labels = graph.op("Gather", one_hot, graph.reshape(nearest, -1))
    votes = graph.op("MatMul", weights, labels)
    return graph.op("Div", votes, graph.total(weights, 1))


def _emit_vote(graph: Graph, head: VotingClassifier, row: str) -> str:
    weights = _vote_weights(head)
    shares = []
    for voter, weight in zip(head.estimators_, weights / weights.sum(), strict=True):
        share = graph.reshape(emit_head(graph, voter, row), 1, -1)
        if head.voting == "hard":
            choice = graph.op("ArgMax", share, axis=1, keepdims=0)
            share = graph.op("Gather", np.eye(len(head.classes_)), choice)
        shares.append(graph.op("Mul", share, float(weight)))
    return graph.op("Sum", *shares)


def _vote_weights(head: VotingClassifier) -> np.ndarray:
    """The weights of the voters that were not dropped."""
    weights = [1.0] * len(head.estimators) if head.weights is None else head.weights
    kept = [voter != "drop" for _, voter in head.estimators]
    return np.asarray(weights, float)[kept]


def _emit_converted(graph: Graph, head: BaseEstimator, row: str) -> str:
    raw_scores = not hasattr(head, "predict_proba")
    if raw_scores and not hasattr(head, "decision_function"):
        raise ExportError(f"Unsupported step {type(head).__name__}: the last step must be a classifier with scores.")
    choices = [
        {"zipmap": False, "raw_scores": raw_scores},
        {"zipmap": False},
        {"raw_scores": raw_scores},
        {},
    ]
    model = _convert(head, choices)
    outputs = graph.inline(model, graph.cast(row, np.float32))
    scores = graph.cast(outputs[1], np.float64)  # the first output is the label
    if not raw_scores:
        return scores
    if len(head.classes_) == 2:
        scores = graph.linear(scores, _binary_layout(head, model))
    return graph.op("Softmax", scores)


def _binary_layout(head: BaseEstimator, model: onnx.ModelProto) -> np.ndarray:
    """The matrix from a converted model's scores to [0, decision function].

    Converters disagree on which column holds the decision function, and on its sign.
    """
    probe = np.random.default_rng(0).normal(size=(16, head.n_features_in_)).astype(np.float32)
    session = open_session(model.SerializeToString())
    columns = np.vstack([session.run(None, {"row": row[None]})[1] for row in probe])
    layout = np.zeros((columns.shape[1], 2))
    layout[-1, 1] = np.sign(columns[:, -1] @ head.decision_function(probe))
    return layout


def _convert(step: BaseEstimator, choices: list[dict[str, bool]]) -> onnx.ModelProto:
    """Convert with the first set of options that this step's converter takes."""
    import skl2onnx
    from skl2onnx.common.data_types import FloatTensorType

    reason = ""
    for options in choices:
        try:
            with warnings.catch_warnings():
                # These are about attributes that the converter reads.
                warnings.simplefilter("ignore", FutureWarning)
                return skl2onnx.convert_sklearn(
                    step,
                    initial_types=[("row", FloatTensorType([1, step.n_features_in_]))],
                    options={id(step): options} if options else None,
                    target_opset={"": OPSET, "ai.onnx.ml": ML_OPSET},
                )
        except Exception as error:  # converters raise whatever they like
            reason = first_line(error, 120)
    raise ExportError(f"Unsupported step {type(step).__name__}: skl2onnx cannot convert it ({reason}).")
