"""scikit-learn classifiers of a feature vector as graph nodes."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
import onnx
from scipy.special import softmax
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.ensemble import VotingClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from mubridge_edge.control.model import open_session
from mubridge_export.errors import ExportError
from mubridge_export.graph import ML_OPSET, OPSET, Graph


def head_probabilities(head: Any, features: np.ndarray) -> np.ndarray:
    """``predict_proba``; for a hard vote each class's share of it; else a softmax of the decision function."""
    if isinstance(head, Pipeline):
        return head_probabilities(head[-1], head[:-1].transform(features) if len(head) > 1 else features)
    if hasattr(head, "predict_proba"):
        return head.predict_proba(features)
    if isinstance(head, VotingClassifier):
        votes = [np.eye(len(head.classes_))[head_probabilities(v, features).argmax(1)] for v in head.estimators_]
        return np.average(votes, axis=0, weights=_vote_weights(head))
    scores = head.decision_function(features)
    return softmax(np.column_stack([np.zeros(len(scores)), scores]) if scores.ndim == 1 else scores, axis=1)


def emit_head(graph: Graph, head: Any, row: str) -> str:
    """`head_probabilities` of one row of doubles, as ``[1, classes]`` doubles.

    Linear steps are written directly, so that they fold into the matrix before them. Neighbours are too,
    because skl2onnx loops over the training set or leaves standard ONNX. The rest is skl2onnx's work.
    """
    if isinstance(head, Pipeline):
        for _, step in head.steps[:-1]:
            row = emit_transform(graph, step, row)
        return emit_head(graph, head[-1], row)
    if type(head) in (LinearDiscriminantAnalysis, LogisticRegression):
        weights, bias = head.coef_.T, np.broadcast_to(head.intercept_, len(head.coef_))
        if len(head.classes_) == 2:
            weights, bias = np.hstack([0 * weights, weights]), np.r_[0, bias]
        return graph.op("Softmax", graph.linear(row, weights, bias))
    if isinstance(head, VotingClassifier):
        return _emit_vote(graph, head, row)
    if type(head) is KNeighborsClassifier and head.effective_metric_ == "euclidean" and not callable(head.weights):
        return _emit_neighbours(graph, head, row)
    return _emit_converted(graph, head, row)


def emit_transform(graph: Graph, step: Any, row: str) -> str:
    """``step.transform`` of one row of doubles."""
    if step is None or step == "passthrough":
        return row
    if type(step) is StandardScaler and step.n_features_in_ <= 512:
        scale = step.scale_ if step.with_std else np.ones(step.n_features_in_)
        return graph.linear(row, np.diag(1 / scale), -step.mean_ / scale if step.with_mean else 0.0)
    return graph.cast(graph.inline(_convert(step, [{}]), graph.cast(row, np.float32))[0], np.float64)


def _emit_neighbours(graph: Graph, head: KNeighborsClassifier, row: str) -> str:
    known = np.asarray(head._fit_X, float)
    closeness, nearest = graph.op_many(
        2, "TopK", graph.linear(row, 2 * known.T, -(known**2).sum(1)), [head.n_neighbors]
    )
    weights = graph.constant(np.ones((1, head.n_neighbors)))
    if head.weights == "distance":
        squared = graph.op("Sub", graph.total(graph.op("Mul", row, row), 1), closeness)
        weights = graph.op("Reciprocal", graph.op("Sqrt", graph.op("Max", squared, 1e-30)))
    labels = graph.op("Gather", np.eye(len(head.classes_))[head._y], graph.reshape(nearest, -1))
    return graph.op("Div", graph.op("MatMul", weights, labels), graph.total(weights, 1))


def _emit_vote(graph: Graph, head: VotingClassifier, row: str) -> str:
    shares, weights = [], _vote_weights(head)
    for voter, weight in zip(head.estimators_, weights / weights.sum(), strict=True):
        share = graph.reshape(emit_head(graph, voter, row), 1, -1)
        if head.voting == "hard":
            share = graph.op("Gather", np.eye(len(head.classes_)), graph.op("ArgMax", share, axis=1, keepdims=0))
        shares.append(graph.op("Mul", share, float(weight)))
    return graph.op("Sum", *shares)


def _vote_weights(head: VotingClassifier) -> np.ndarray:
    weights = np.ones(len(head.estimators)) if head.weights is None else np.asarray(head.weights, float)
    return weights[[voter != "drop" for _, voter in head.estimators]]


def _emit_converted(graph: Graph, head: Any, row: str) -> str:
    if not (hasattr(head, "predict_proba") or hasattr(head, "decision_function")):
        raise ExportError(f"Unsupported step {type(head).__name__}: the last step must be a classifier with scores.")
    raw = not hasattr(head, "predict_proba")
    model = _convert(head, [{"zipmap": False, "raw_scores": raw}, {"zipmap": False}, {"raw_scores": raw}, {}])
    scores = graph.cast(graph.inline(model, graph.cast(row, np.float32))[1], np.float64)
    if not raw:
        return scores
    if len(head.classes_) == 2:  # converters disagree on which column holds the decision function, and on its sign
        scores = graph.linear(scores, _binary_layout(head, model))
    return graph.op("Softmax", scores)


def _binary_layout(head: Any, model: onnx.ModelProto) -> np.ndarray:
    probe = np.random.default_rng(0).normal(size=(16, head.n_features_in_)).astype(np.float32)
    session = open_session(model.SerializeToString())
    columns = np.vstack([session.run(None, {"row": row[None]})[1] for row in probe])
    layout = np.zeros((columns.shape[1], 2))
    layout[-1, 1] = np.sign(columns[:, -1] @ head.decision_function(probe))
    return layout


def _convert(step: Any, choices: list[dict[str, bool]]) -> onnx.ModelProto:
    """Convert with the first set of options that this step's converter takes."""
    import skl2onnx
    from skl2onnx.common.data_types import FloatTensorType

    reason = ""
    for options in choices:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", FutureWarning)  # about attributes that the converter reads
                return skl2onnx.convert_sklearn(
                    step,
                    initial_types=[("row", FloatTensorType([1, step.n_features_in_]))],
                    options={id(step): options} if options else None,
                    target_opset={"": OPSET, "ai.onnx.ml": ML_OPSET},
                )
        except Exception as error:  # converters raise whatever they like
            reason = str(error).splitlines()[0][:120]
    raise ExportError(f"Unsupported step {type(step).__name__}: skl2onnx cannot convert it ({reason}).")
