"""scikit-learn pipelines of MNE and pyRiemann steps as graph nodes.

A `Value` passes from step to step. Each converter takes one kind of value and says which kind it
gives. Steps are recognised by name, so neither library is imported here.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import linalg
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import Pipeline

from mubridge_export.errors import ExportError, first_line
from mubridge_export.graph import Graph
from mubridge_export.heads import emit_head, emit_transform, head_probabilities
from mubridge_export.spd import TINY, emit_logm, emit_tangent

# A share of the trace. Nothing is known about the conditioning of someone else's covariances.
_SPECTRUM_FLOOR = 1e-9
_COVARIANCE_ESTIMATORS = ("scm", "cov", "corr", "oas", "lwf")


class Value(NamedTuple):
    """What one step of a pipeline hands to the next, for one window.

    Attributes
    ----------
    tensor : str
        Its name in the graph.
    kind : str
        ``signal``, shape (channels, samples); ``covariance``, shape (channels, channels);
        ``row``, shape (1, features); or, at the end, ``probabilities``.
    channels, samples : int
        Its size, or 0 where the kind has no such axis.
    """

    tensor: str
    kind: str
    channels: int = 0
    samples: int = 0


class PipelineScorer:
    """A scikit-learn classifier of windows, in Python and as graph nodes.

    Parameters
    ----------
    estimator : sklearn estimator
        Fitted on arrays of shape (windows, channels, samples). Of a grid search, the best
        estimator is taken.

    Attributes
    ----------
    estimator : sklearn estimator
        The one in use.
    labels : list
        Its classes, in the order of the probabilities.

    Raises
    ------
    ExportError
        If it is not a fitted classifier.
    """

    def __init__(self, estimator: BaseEstimator) -> None:
        self.estimator = getattr(estimator, "best_estimator_", estimator)
        if not hasattr(self.estimator, "classes_"):
            last = _steps(self.estimator)[-1]
            raise ExportError(f"{_name(last)} is not a fitted classifier. Fit it first.")
        self.labels = list(self.estimator.classes_)

    def probabilities(self, windows: np.ndarray) -> np.ndarray:
        """Classify windows with the estimator itself.

        Parameters
        ----------
        windows : ndarray, shape (windows, channels, samples)
            Filtered signal, at the rate and in the units that it was trained on.

        Returns
        -------
        ndarray, shape (windows, classes)
            In the order of ``labels``.

        Raises
        ------
        ExportError
            If it does not take windows of that shape.
        """
        try:
            return head_probabilities(self.estimator, windows)
        except (ValueError, AttributeError, NotFittedError) as error:
            raise ExportError(
                f"The model does not take windows of {windows.shape[1]} channels "
                f"and {windows.shape[2]} samples ({first_line(error, 120)}). "
                "Check channels, rate and window."
            ) from error

    def emit(self, graph: Graph, window: str, shape: tuple[int, int]) -> str:
        """Add nodes that compute `probabilities` for one window.

        Parameters
        ----------
        graph : Graph
            The graph to add to.
        window : str
            A tensor of doubles.
        shape : tuple of int
            Its shape: (channels, samples).

        Returns
        -------
        str
            The tensor of probabilities.

        Raises
        ------
        ExportError
            If a step, one of its options or the order of the steps is not supported.
        """
        value = Value(window, "signal", *shape)
        steps = _steps(self.estimator)
        for step in steps:
            value = _emit_step(graph, step, value, is_last=step is steps[-1])
        return value.tensor


def _emit_step(graph: Graph, step: BaseEstimator, value: Value, is_last: bool) -> Value:
    name = _name(step)
    if name in _CONVERTERS:
        takes, convert = _CONVERTERS[name]
        if takes not in (value.kind, "any"):
            raise ExportError(f"The step {name} needs a {takes} but follows a {value.kind}.")
        return convert(graph, step, value)
    if value.kind != "row":
        supported = ", ".join(_CONVERTERS)
        raise ExportError(f"Unsupported step {name}. Before the features, these work: {supported}.")
    emit = emit_head if is_last else emit_transform
    return Value(emit(graph, step, value.tensor), "row")


def _steps(estimator: BaseEstimator) -> list[BaseEstimator]:
    """The steps that do something, with nested pipelines and grid searches opened up."""
    estimator = getattr(estimator, "best_estimator_", estimator)
    if isinstance(estimator, Pipeline):
        return [inner for _, step in estimator.steps for inner in _steps(step)]
    if estimator is None or estimator == "passthrough":
        return []
    return [estimator]


def _name(step: BaseEstimator) -> str:
    library = type(step).__module__.split(".")[0]
    return f"{library}.{type(step).__name__}"


def _refuse(step: BaseEstimator, option: str, allowed: str) -> ExportError:
    setting = f"{option}={getattr(step, option)!r}"
    return ExportError(f"Unsupported step {_name(step)} with {setting}. It works with {allowed}.")


def _mne_csp(graph: Graph, step: BaseEstimator, value: Value) -> Value:
    filters = step.filters_[: step.n_components]
    sources = graph.op("MatMul", filters, value.tensor)
    if step.transform_into == "csp_space":
        return Value(sources, "signal", len(filters), value.samples)
    energy = graph.total(graph.op("Mul", sources, sources), 1)
    power = graph.reshape(graph.op("Div", energy, float(value.samples)), 1, -1)
    if step.log is None or step.log:
        return Value(graph.op("Log", graph.op("Add", power, TINY)), "row")
    return Value(graph.op("Div", graph.op("Sub", power, step.mean_), step.std_), "row")


def _mne_scaler(graph: Graph, step: BaseEstimator, value: Value) -> Value:
    # Each channel's map is affine, so what it makes of 0 and 1 describes it.
    ends = step.transform(np.tile([0.0, 1.0], (1, value.channels, 1)))[0]
    scaled = graph.op("Mul", value.tensor, np.diff(ends))
    return value._replace(tensor=graph.op("Add", scaled, ends[:, :1]))


def _mne_vectorizer(graph: Graph, step: BaseEstimator, value: Value) -> Value:
    return Value(graph.reshape(value.tensor, 1, -1), "row")


def _covariances(graph: Graph, step: BaseEstimator, value: Value) -> Value:
    options = getattr(step, "kwds", {})
    if step.estimator not in _COVARIANCE_ESTIMATORS or set(options) - {"assume_centered"}:
        allowed = "scm, cov, corr, oas and lwf, and no option but assume_centered"
        raise _refuse(step, "estimator", allowed)
    n_samples = float(value.samples)
    if not options.get("assume_centered"):
        means = graph.op("Div", graph.total(value.tensor, 1), n_samples)
        value = value._replace(tensor=graph.op("Sub", value.tensor, means))
    products = graph.op("Gemm", value.tensor, value.tensor, transB=1)
    matrix = graph.op("Div", products, n_samples - 1 if step.estimator == "cov" else n_samples)
    if step.estimator == "corr":
        variances = graph.total(graph.op("Mul", matrix, np.eye(value.channels)), 1)
        deviations = graph.op("Sqrt", variances)
        matrix = graph.op("Div", matrix, graph.op("Gemm", deviations, deviations, transB=1))
    elif step.estimator in ("oas", "lwf"):
        matrix = _shrunk(graph, matrix, value, step.estimator)
    return Value(matrix, "covariance", value.channels)


def _shrunk(graph: Graph, matrix: str, signal: Value, estimator: str) -> str:
    """The covariance of ``signal``, shrunk toward its mean variance by OAS or Ledoit-Wolf.

    Both shrink by the matrix's expected error over its squared distance from that target. They
    differ in how they estimate the error.
    """
    op = graph.op
    size = float(signal.channels)
    n_samples = float(signal.samples)
    identity = np.eye(signal.channels)

    mean_variance = op("Div", graph.total(op("Mul", matrix, identity), 0, 1), size)
    squared_norm = graph.total(op("Mul", matrix, matrix), 0, 1)
    squared_mean = op("Mul", mean_variance, mean_variance)
    target_squared_norm = op("Mul", squared_mean, size)
    distance = op("Add", op("Sub", squared_norm, target_squared_norm), TINY)

    if estimator == "oas":
        squared_trace = op("Mul", squared_mean, size * size)
        error = op("Div", op("Add", squared_norm, squared_trace), n_samples + 1)
    else:
        energies = graph.total(op("Mul", signal.tensor, signal.tensor), 0)  # of each sample
        fourth_moment = op("Div", graph.total(op("Mul", energies, energies), 1), n_samples)
        error = op("Div", op("Sub", fourth_moment, squared_norm), n_samples)

    shrinkage = op("Min", op("Div", error, distance), 1.0)
    toward_target = op("Sub", op("Mul", mean_variance, identity), matrix)
    return op("Add", matrix, op("Mul", shrinkage, toward_target))


def _riemann_csp(graph: Graph, step: BaseEstimator, value: Value) -> Value:
    size = len(step.filters_)
    matrix = graph.op("MatMul", graph.op("MatMul", step.filters_, value.tensor), step.filters_.T)
    if not step.log:
        return Value(matrix, "covariance", size)
    diagonal = graph.total(graph.op("Mul", matrix, np.eye(size)), 0)
    return Value(graph.op("Log", diagonal), "row")


def _logarithms(graph: Graph, step: BaseEstimator, role: str, references: np.ndarray, value: Value) -> str:
    """The covariance as seen from each reference, shape (references, channels, channels).

    pyRiemann can take a metric for each ``role``: ``map`` or ``distance``.
    """
    metric = step.metric[role] if isinstance(step.metric, dict) else step.metric
    size = value.channels
    if references.shape[-1] != size:
        raise ExportError(f"{_name(step)} was fitted on {references.shape[-1]} channels, not {size}. Check channels.")
    matrix = graph.reshape(value.tensor, 1, size, size)
    spectra = [linalg.eigh(reference) for reference in references]
    if metric == "riemann":
        whiteners = np.array([vectors / np.sqrt(values) @ vectors.T for values, vectors in spectra])
        whitened = graph.op("MatMul", graph.op("MatMul", whiteners, matrix), whiteners)
        return emit_logm(graph, whitened, size, _SPECTRUM_FLOOR)
    if metric == "logeuclid" and role == "distance":
        origins = np.array([vectors * np.log(values) @ vectors.T for values, vectors in spectra])
        return graph.op("Sub", emit_logm(graph, matrix, size, _SPECTRUM_FLOOR), origins)
    if metric == "euclid":
        return graph.op("Sub", matrix, references)
    raise _refuse(step, "metric", "riemann and euclid, and logeuclid in MDM")


def _tangent_space(graph: Graph, step: BaseEstimator, value: Value) -> Value:
    if step.tsupdate:
        raise _refuse(step, "tsupdate", "False, since a device sees one window at a time")
    logarithm = _logarithms(graph, step, "map", step.reference_[None], value)
    return Value(emit_tangent(graph, logarithm, 1, value.channels), "row")


def _mdm(graph: Graph, step: BaseEstimator, value: Value) -> Value:
    logarithms = _logarithms(graph, step, "distance", np.asarray(step.covmeans_), value)
    squared_distances = graph.total(graph.op("Mul", logarithms, logarithms), 1, 2)
    scores = graph.op("Neg", graph.reshape(squared_distances, 1, -1))
    return Value(graph.op("Softmax", scores), "probabilities")


class _Converter(NamedTuple):
    takes: str  # a kind of Value, or "any"
    convert: Callable[[Graph, BaseEstimator, Value], Value]


_CONVERTERS = {
    "mne.CSP": _Converter("signal", _mne_csp),
    "mne.Scaler": _Converter("signal", _mne_scaler),
    "mne.Vectorizer": _Converter("any", _mne_vectorizer),
    "pyriemann.Covariances": _Converter("signal", _covariances),
    "pyriemann.CSP": _Converter("covariance", _riemann_csp),
    "pyriemann.TangentSpace": _Converter("covariance", _tangent_space),
    "pyriemann.MDM": _Converter("covariance", _mdm),
}
