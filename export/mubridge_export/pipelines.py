"""scikit-learn pipelines of MNE and pyRiemann steps as graph nodes.

A value is a signal ``[channels, samples]``, a covariance ``[channels, channels]``, a row ``[1, features]`` or, at the
end, probabilities. Each converter takes one kind and says which it gives.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import Pipeline

from mubridge_export.errors import ExportError
from mubridge_export.graph import Graph
from mubridge_export.heads import emit_head, emit_transform, head_probabilities
from mubridge_export.spd import emit_logm, emit_tangent

_SPECTRUM_FLOOR = 1e-9  # of the trace: nothing is known about the conditioning of someone else's covariances


class Value(NamedTuple):
    tensor: str
    kind: str
    channels: int = 0
    samples: int = 0


class PipelineScorer:
    """A fitted estimator of windows ``[n, channels, samples]``."""

    def __init__(self, estimator: Any) -> None:
        self.estimator = getattr(estimator, "best_estimator_", estimator)
        if not hasattr(self.estimator, "classes_"):
            raise ExportError(f"{_name(_steps(self.estimator)[-1])} is not a fitted classifier. Fit it first.")
        self.labels = list(self.estimator.classes_)

    def probabilities(self, windows: np.ndarray) -> np.ndarray:
        try:
            return head_probabilities(self.estimator, windows)
        except (ValueError, AttributeError, NotFittedError) as error:
            raise ExportError(
                f"The model does not take windows of {windows.shape[1]} channels and {windows.shape[2]} samples "
                f"({str(error).splitlines()[0][:120]}). Check channels, rate and window."
            ) from error

    def emit(self, graph: Graph, window: str, shape: tuple[int, int]) -> str:
        value, steps = Value(window, "signal", *shape), _steps(self.estimator)
        for step in steps:
            wanted, convert = _CONVERTERS.get(_name(step), ("row", None))
            if convert is None and value.kind != "row":
                raise ExportError(
                    f"Unsupported step {_name(step)}. Before the features, these work: {', '.join(_CONVERTERS)}."
                )
            if wanted not in (value.kind, "any"):
                raise ExportError(f"The step {_name(step)} needs a {wanted} but follows a {value.kind}.")
            if convert is not None:
                value = convert(graph, step, value)
            else:
                value = Value((emit_head if step is steps[-1] else emit_transform)(graph, step, value.tensor), "row")
        return value.tensor


def _steps(estimator: Any) -> list[Any]:
    estimator = getattr(estimator, "best_estimator_", estimator)
    if not isinstance(estimator, Pipeline):
        return [] if estimator is None or estimator == "passthrough" else [estimator]
    return [inner for _, step in estimator.steps for inner in _steps(step)]


def _name(step: Any) -> str:
    return f"{type(step).__module__.split('.')[0]}.{type(step).__name__}"


def _refuse(step: Any, option: str, allowed: str) -> ExportError:
    return ExportError(
        f"Unsupported step {_name(step)} with {option}={getattr(step, option)!r}. It works with {allowed}."
    )


def _mne_csp(graph: Graph, step: Any, value: Value) -> Value:
    filters = step.filters_[: step.n_components]
    sources = graph.op("MatMul", filters, value.tensor)
    if step.transform_into == "csp_space":
        return Value(sources, "signal", len(filters), value.samples)
    power = graph.reshape(
        graph.op("Div", graph.total(graph.op("Mul", sources, sources), 1), float(value.samples)), 1, -1
    )
    if step.log is None or step.log:
        return Value(graph.op("Log", graph.op("Add", power, 1e-300)), "row")
    return Value(graph.op("Div", graph.op("Sub", power, step.mean_), step.std_), "row")


def _mne_scaler(graph: Graph, step: Any, value: Value) -> Value:
    ends = step.transform(np.tile([0.0, 1.0], (1, value.channels, 1)))[0]  # each channel's map is affine
    return value._replace(tensor=graph.op("Add", graph.op("Mul", value.tensor, np.diff(ends)), ends[:, :1]))


def _mne_vectorizer(graph: Graph, step: Any, value: Value) -> Value:
    return Value(graph.reshape(value.tensor, 1, -1), "row")


def _covariances(graph: Graph, step: Any, value: Value) -> Value:
    size, count, op, identity = value.channels, float(value.samples), graph.op, np.eye(value.channels)
    options = getattr(step, "kwds", {})
    if step.estimator not in ("scm", "cov", "corr", "oas", "lwf") or set(options) - {"assume_centered"}:
        raise _refuse(step, "estimator", "scm, cov, corr, oas and lwf, and no option but assume_centered")
    signal = value.tensor
    if not options.get("assume_centered"):
        signal = op("Sub", signal, op("Div", graph.total(signal, 1), count))
    matrix = op("Gemm", signal, signal, transB=1)
    matrix = op("Div", matrix, count - (step.estimator == "cov"))
    if step.estimator == "corr":
        spread = op("Sqrt", graph.total(op("Mul", matrix, identity), 1))
        matrix = op("Div", matrix, op("Gemm", spread, spread, transB=1))
    elif step.estimator in ("oas", "lwf"):
        mean = op("Div", graph.total(op("Mul", matrix, identity), 0, 1), float(size))
        squares, mean_squared = graph.total(op("Mul", matrix, matrix), 0, 1), op("Mul", mean, mean)
        spread = op("Add", op("Sub", squares, op("Mul", mean_squared, float(size))), 1e-300)
        if step.estimator == "oas":
            doubt = op("Div", op("Add", squares, op("Mul", mean_squared, float(size * size))), count + 1)
        else:
            lengths = graph.total(op("Mul", signal, signal), 0)
            doubt = op("Div", op("Sub", op("Div", graph.total(op("Mul", lengths, lengths), 1), count), squares), count)
        shrinkage = op("Min", op("Div", doubt, spread), 1.0)
        matrix = op("Add", matrix, op("Mul", shrinkage, op("Sub", op("Mul", mean, identity), matrix)))
    return Value(matrix, "covariance", size)


def _riemann_csp(graph: Graph, step: Any, value: Value) -> Value:
    size = len(step.filters_)
    matrix = graph.op("MatMul", graph.op("MatMul", step.filters_, value.tensor), step.filters_.T)
    if not step.log:
        return Value(matrix, "covariance", size)
    return Value(graph.op("Log", graph.total(graph.op("Mul", matrix, np.eye(size)), 0)), "row")


def _logarithms(graph: Graph, step: Any, role: str, references: np.ndarray, value: Value) -> str:
    """The covariance as seen from each reference, ``[references, channels, channels]``."""
    metric, size = step.metric[role] if isinstance(step.metric, dict) else step.metric, value.channels
    if references.shape[-1] != size:
        raise ExportError(f"{_name(step)} was fitted on {references.shape[-1]} channels, not {size}. Check channels.")
    matrix = graph.reshape(value.tensor, 1, size, size)
    spectra = [linalg.eigh(reference) for reference in references]
    if metric == "riemann":
        whiteners = np.array([vectors / np.sqrt(values) @ vectors.T for values, vectors in spectra])
        return emit_logm(
            graph, graph.op("MatMul", graph.op("MatMul", whiteners, matrix), whiteners), size, _SPECTRUM_FLOOR
        )
    if metric == "logeuclid" and role == "distance":
        origins = np.array([vectors * np.log(values) @ vectors.T for values, vectors in spectra])
        return graph.op("Sub", emit_logm(graph, matrix, size, _SPECTRUM_FLOOR), origins)
    if metric == "euclid":
        return graph.op("Sub", matrix, references)
    raise _refuse(step, "metric", "riemann and euclid, and logeuclid in MDM")


def _tangent_space(graph: Graph, step: Any, value: Value) -> Value:
    if step.tsupdate:
        raise _refuse(step, "tsupdate", "False, since a device sees one window at a time")
    return Value(
        emit_tangent(graph, _logarithms(graph, step, "map", step.reference_[None], value), 1, value.channels), "row"
    )


def _mdm(graph: Graph, step: Any, value: Value) -> Value:
    logarithms = _logarithms(graph, step, "distance", np.asarray(step.covmeans_), value)
    squared = graph.reshape(graph.total(graph.op("Mul", logarithms, logarithms), 1, 2), 1, -1)
    return Value(graph.op("Softmax", graph.op("Neg", squared)), "probabilities")


_CONVERTERS: dict[str, tuple[str, Callable[[Graph, Any, Value], Value] | None]] = {
    "mne.CSP": ("signal", _mne_csp),
    "mne.Scaler": ("signal", _mne_scaler),
    "mne.Vectorizer": ("any", _mne_vectorizer),
    "pyriemann.Covariances": ("signal", _covariances),
    "pyriemann.CSP": ("covariance", _riemann_csp),
    "pyriemann.TangentSpace": ("covariance", _tangent_space),
    "pyriemann.MDM": ("covariance", _mdm),
}
