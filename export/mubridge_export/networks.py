"""Networks that take a window and give scores: an ONNX model, or a PyTorch one converted to it."""

from __future__ import annotations

import contextlib
import copy
import io
import itertools
import logging
import tempfile
import warnings
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np
import onnx
from scipy.special import softmax

from mubridge_edge.control.model import onnxruntime, open_session
from mubridge_export.errors import ExportError, first_line
from mubridge_export.graph import OPSET, Graph, free_inputs

if TYPE_CHECKING:
    import torch

OUTPUTS = ("auto", "logits", "probabilities")
_FATAL_ONLY = 4  # a log level of onnxruntime


class NetworkScorer:
    """A network that classifies windows, in Python and as graph nodes.

    Its scores may be logits, log-probabilities or probabilities: one for each class, or a single
    one for the second of two. Further axes, as a cropped network has, are averaged.

    Parameters
    ----------
    model : onnx.ModelProto
        A model with one input, which holds one window with channels or time first.
    examples : ndarray, shape (windows, channels, samples)
        A few typical windows, to find the input's layout and the kind of scores.
    outputs : {"auto", "logits", "probabilities"}, default "auto"
        The kind of scores. ``auto`` takes them for probabilities if they sum to 1 on ``examples``.
    reference : callable, optional
        Computes the scores for one input array, for `probabilities`. By default ``model`` is run.

    Attributes
    ----------
    model : onnx.ModelProto
        As given.
    labels : list of int
        The classes, numbered from 0.
    outputs : str
        ``logits`` or ``probabilities``.

    Raises
    ------
    ExportError
        If the model does not take such a window, or the kind of its scores cannot be told.
    """

    def __init__(
        self,
        model: onnx.ModelProto,
        examples: np.ndarray,
        outputs: str = "auto",
        reference: Callable[[np.ndarray], np.ndarray] | None = None,
    ) -> None:
        if outputs not in OUTPUTS:
            raise ExportError(f"outputs must be one of {', '.join(OUTPUTS)}; got {outputs!r}.")
        inputs = free_inputs(model)
        if len(inputs) != 1 or not model.graph.output:
            raise ExportError(f"The ONNX model must take one window; it has {len(inputs)} inputs.")
        self.model = model
        self._input = inputs[0]
        self._output = _first_float_output(model)
        tensor = self._input.type.tensor_type
        dims = [dim.dim_value for dim in tensor.shape.dim]
        self._dtype = onnx.helper.tensor_dtype_to_np_dtype(tensor.elem_type).type
        self._shape, self._time_first = _layout(dims, *examples.shape[1:])
        try:
            self._session = open_session(model.SerializeToString())
            self._reference = reference or self._run
            scores = self._scores(examples)
        except Exception as error:  # onnxruntime's errors share no narrower base
            reason = first_line(error, 200)
            raise ExportError(f"The network does not run on a window: {reason}") from error
        self._width = scores.shape[1]
        self.labels = list(range(max(self._width, 2)))
        self.outputs = _kind_of(scores) if outputs == "auto" else outputs

    def feed(self, window: np.ndarray) -> dict[str, np.ndarray]:
        """Lay a window out as the model's input.

        Parameters
        ----------
        window : ndarray, shape (channels, samples)
            One window.

        Returns
        -------
        dict
            The input by its name, as onnxruntime takes it.
        """
        if self._time_first:
            window = window.T
        return {self._input.name: window.reshape(self._shape).astype(self._dtype)}

    def probabilities(self, windows: np.ndarray) -> np.ndarray:
        """Classify windows, one at a time.

        Parameters
        ----------
        windows : ndarray, shape (windows, channels, samples)
            Filtered signal, at the rate and in the units that the network was trained on.

        Returns
        -------
        ndarray, shape (windows, classes)
            In the order of ``labels``.
        """
        scores = self._scores(windows)
        are_probabilities = self.outputs == "probabilities"
        if self._width == 1:
            first_class = 1 - scores if are_probabilities else 0 * scores
            scores = np.hstack([first_class, scores])
        return scores if are_probabilities else softmax(scores, axis=1)

    def emit(self, graph: Graph, window: str, shape: tuple[int, int]) -> str:
        """Add the network, and nodes that turn its scores into probabilities.

        Parameters
        ----------
        graph : Graph
            The graph to add to.
        window : str
            The tensor of one window.
        shape : tuple of int
            Its shape: (channels, samples). It must be that of the examples.

        Returns
        -------
        str
            The tensor of probabilities, shape (1, classes).
        """
        if self._time_first:
            window = graph.op("Transpose", window)
        batch = graph.reshape(graph.cast(window, self._dtype), *self._shape)
        scores = graph.inline(self.model, batch)[self._output]
        scores = graph.op("ReduceMean", graph.reshape(scores, 1, self._width, -1), [2], keepdims=0)
        are_probabilities = self.outputs == "probabilities"
        if self._width == 1:
            score = graph.cast(scores, np.float64)
            if are_probabilities:
                scores = graph.linear(score, np.array([[-1, 1]]), np.array([1, 0]))  # 1 - p and p
            else:
                scores = graph.linear(score, np.array([[0, 1]]))  # 0 and the logit
        return scores if are_probabilities else graph.op("Softmax", scores)

    def _run(self, batch: np.ndarray) -> np.ndarray:
        return self._session.run(None, {self._input.name: batch})[self._output]

    def _scores(self, windows: np.ndarray) -> np.ndarray:
        """The network's own scores, shape (windows, scores)."""
        batches = (self.feed(window)[self._input.name] for window in windows)
        results = [np.asarray(self._reference(batch), float) for batch in batches]
        first = results[0]
        if first.ndim > 1 and len(first) != 1:
            raise ExportError(f"its scores have shape {first.shape}, which is not a batch of one")
        return np.array([_mean_over_crops(result) for result in results])


def _first_float_output(model: onnx.ModelProto) -> int:
    """The index of the scores among the outputs. Some models give an integer label first."""
    for index, output in enumerate(model.graph.output):
        if output.type.tensor_type.elem_type in (onnx.TensorProto.FLOAT, onnx.TensorProto.DOUBLE):
            return index
    return 0


def _layout(dims: list[int], channels: int, samples: int) -> tuple[list[int], bool]:
    """The concrete input shape, and whether time comes before channels. A free dimension is 0."""
    for time_first in (False, True):
        rows, columns = (samples, channels) if time_first else (channels, samples)
        shapes = (
            [rows, columns],
            [1, rows, columns],
            [1, 1, rows, columns],
            [1, rows, columns, 1],
            [1, rows, 1, columns],
        )
        for shape in shapes:
            if len(shape) != len(dims):
                continue
            if all(dim in (0, size) for dim, size in zip(dims, shape, strict=True)):
                return shape, time_first
    raise ExportError(
        f"The network's input {[dim or 'any' for dim in dims]} is not a window of "
        f"{channels} channels and {samples} samples. Check channels, rate and window."
    )


def _mean_over_crops(result: np.ndarray) -> np.ndarray:
    """One window's scores as a vector, from shape (), (scores,) or (1, scores, ...)."""
    result = np.atleast_1d(result)
    n_scores = result.shape[1] if result.ndim > 1 else len(result)
    return result.reshape(n_scores, -1).mean(1)


def _kind_of(scores: np.ndarray) -> str:
    in_range = bool(((scores >= 0) & (scores <= 1)).all())
    if in_range and scores.shape[1] == 1:
        raise ExportError(
            "The network gives one score between 0 and 1. Say whether outputs are logits or probabilities."
        )
    if in_range and np.allclose(scores.sum(1), 1, atol=1e-3):
        return "probabilities"
    return "logits"


def from_torch(module: torch.nn.Module, examples: np.ndarray, outputs: str = "auto") -> NetworkScorer:
    """Convert a PyTorch network, trying the usual layouts of its input.

    Parameters
    ----------
    module : torch.nn.Module
        A trained network. A copy is converted, in float32 and in evaluation mode.
    examples : ndarray, shape (windows, channels, samples)
        A few typical windows.
    outputs : {"auto", "logits", "probabilities"}, default "auto"
        As for `NetworkScorer`.

    Returns
    -------
    NetworkScorer
        Its ``probabilities`` come from PyTorch, so that the conversion can be checked against them.

    Raises
    ------
    ExportError
        If the network takes no such window, or PyTorch cannot export it.
    """
    import torch

    module = copy.deepcopy(module).cpu().float().eval()

    def forward(batch: np.ndarray) -> np.ndarray:
        with torch.no_grad():
            result = module(torch.from_numpy(batch))
        scores = result[0] if isinstance(result, tuple | list) else result
        if not isinstance(scores, torch.Tensor):
            raise ExportError(f"The network returns a {type(scores).__name__}. Wrap it so that it returns its scores.")
        return scores.numpy()

    layout = _accepted_layout(forward, type(module).__name__, *examples.shape[1:])
    model = _fold(_convert(module, torch.zeros(1, *layout)))
    return NetworkScorer(model, examples, outputs, forward)


def _accepted_layout(
    forward: Callable[[np.ndarray], np.ndarray], name: str, channels: int, samples: int
) -> tuple[int, ...]:
    """The shape of one window in a batch that the network called ``name`` takes."""
    layouts: list[tuple[int, ...]] = [
        (channels, samples),
        (1, channels, samples),
        (channels, samples, 1),
        (samples, channels),
    ]
    reasons = []
    # A batch of two comes first: a convolution also takes a batch of one in the wrong layout, as a
    # lone image.
    for size, layout in itertools.product((2, 1), layouts):
        try:
            scores = forward(np.zeros((size, *layout), np.float32))
        except ExportError:
            raise
        except Exception as error:  # someone else's network can raise anything
            reasons.append(first_line(error, 120) if str(error) else type(error).__name__)
            continue
        if scores.shape[:1] == (size,) or (size == 1 and scores.ndim < 2):
            return layout
        reasons.append(f"it gives scores of shape {scores.shape} for a batch of {size}")
    raise ExportError(
        f"{name} does not take a window of {channels} channels and {samples} samples "
        f"({reasons[0]}). Check channels, rate and window."
    )


def _convert(module: torch.nn.Module, example: torch.Tensor) -> onnx.ModelProto:
    """Try both of PyTorch's exporters. TorchScript modules need the older one."""
    import torch

    errors: list[Exception] = []
    with _silenced():
        try:
            program = torch.onnx.export(module, (example,), opset_version=OPSET, dynamo=True, verbose=False)
            return program.model_proto
        except Exception as error:
            errors.append(error)
        try:
            file = io.BytesIO()
            torch.onnx.export(module, (example,), file, opset_version=OPSET, dynamo=False)
            return onnx.load_from_string(file.getvalue())
        except Exception as error:
            errors.append(error)
    if isinstance(errors[0], ModuleNotFoundError):  # the command names the missing extra
        raise errors[0]
    reason = first_line(errors[-1], 200)
    raise ExportError(f"PyTorch cannot export {type(module).__name__}: {reason}") from errors[0]


@contextlib.contextmanager
def _silenced() -> Iterator[None]:
    """Hide the exporters' logs, warnings and printing."""
    logging.disable(logging.ERROR)
    try:
        with (
            warnings.catch_warnings(),
            contextlib.redirect_stdout(io.StringIO()),
            contextlib.redirect_stderr(io.StringIO()),
        ):
            warnings.simplefilter("ignore")
            yield
    finally:
        logging.disable(logging.NOTSET)


def _fold(model: onnx.ModelProto) -> onnx.ModelProto:
    """Precompute constants and fold batch normalisation."""
    with tempfile.TemporaryDirectory() as folder:
        options = onnxruntime.SessionOptions()
        # The basic level keeps to standard operators.
        options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_ENABLE_BASIC
        options.optimized_model_filepath = f"{folder}/folded.onnx"
        options.log_severity_level = _FATAL_ONLY
        try:
            onnxruntime.InferenceSession(model.SerializeToString(), options, providers=["CPUExecutionProvider"])
        except Exception:  # the scorer runs it next, and says what is wrong
            return model
        folded = onnx.load(options.optimized_model_filepath)
    del folded.opset_import[:]  # it lists every domain that it knows
    folded.opset_import.extend(model.opset_import)
    return folded
