"""Networks that take a window and give scores: an ONNX model, or a `torch.nn.Module` converted to one."""

from __future__ import annotations

import contextlib
import copy
import io
import itertools
import logging
import tempfile
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import onnx
from scipy.special import softmax

from mubridge_edge.control.model import onnxruntime, open_session
from mubridge_export.errors import ExportError
from mubridge_export.graph import OPSET, Graph, free_inputs

OUTPUTS = ("auto", "logits", "probabilities")


class NetworkScorer:
    """An ONNX model with one input. ``reference`` computes its scores for one input and defaults to running it.

    Scores may be logits, log-probabilities or probabilities, one for each class or a single one for the second
    of two. Further axes, as a cropped network has, are averaged. ``auto`` looks at the scores for ``examples``.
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
        if len(free_inputs(model)) != 1 or not model.graph.output:
            raise ExportError(f"The ONNX model must take one window; it has {len(free_inputs(model))} inputs.")
        self.model, self._input = model, free_inputs(model)[0]
        tensor = self._input.type.tensor_type
        self._dtype = onnx.helper.tensor_dtype_to_np_dtype(tensor.elem_type).type
        self._shape, self._time_first = _layout([dim.dim_value for dim in tensor.shape.dim], *examples.shape[1:])
        floats = (onnx.TensorProto.FLOAT, onnx.TensorProto.DOUBLE)
        self._output = next((i for i, o in enumerate(model.graph.output) if o.type.tensor_type.elem_type in floats), 0)
        try:
            self._session = open_session(model.SerializeToString())
            self._reference = reference or self._run
            scores = self._scores(examples)
        except Exception as error:  # onnxruntime's errors share no narrower base
            raise ExportError(f"The network does not run on a window: {str(error).splitlines()[0][:200]}") from error
        self._width = scores.shape[1]
        self.labels = list(range(max(self._width, 2)))
        in_range = bool(((scores >= 0) & (scores <= 1)).all())
        if outputs == "auto" and self._width == 1 and in_range:
            raise ExportError(
                "The network gives one score between 0 and 1. Say whether outputs are logits or probabilities."
            )
        sums_to_one = in_range and np.allclose(scores.sum(1), 1, atol=1e-3)
        self.outputs = outputs if outputs != "auto" else "probabilities" if sums_to_one else "logits"

    def feed(self, window: np.ndarray) -> dict[str, np.ndarray]:
        """The model's input for one window ``[channels, samples]``."""
        return {self._input.name: (window.T if self._time_first else window).reshape(self._shape).astype(self._dtype)}

    def probabilities(self, windows: np.ndarray) -> np.ndarray:
        scores = self._scores(windows)
        if self._width == 1:
            scores = np.hstack([1 - scores if self.outputs == "probabilities" else 0 * scores, scores])
        return scores if self.outputs == "probabilities" else softmax(scores, axis=1)

    def emit(self, graph: Graph, window: str, shape: tuple[int, int]) -> str:
        window = graph.op("Transpose", window) if self._time_first else window
        scores = graph.inline(self.model, graph.reshape(graph.cast(window, self._dtype), *self._shape))[self._output]
        scores = graph.op("ReduceMean", graph.reshape(scores, 1, self._width, -1), [2], keepdims=0)
        if self._width == 1:
            weights, bias = ([[-1, 1]], [1, 0]) if self.outputs == "probabilities" else ([[0, 1]], [0, 0])
            scores = graph.linear(graph.cast(scores, np.float64), np.array(weights), np.array(bias))
        return scores if self.outputs == "probabilities" else graph.op("Softmax", scores)

    def _run(self, batch: np.ndarray) -> np.ndarray:
        return self._session.run(None, {self._input.name: batch})[self._output]

    def _scores(self, windows: np.ndarray) -> np.ndarray:
        results = [np.asarray(self._reference(self.feed(window)[self._input.name]), float) for window in windows]
        if results[0].ndim > 1 and len(results[0]) != 1:
            raise ExportError(f"its scores have shape {results[0].shape}, which is not a batch of one")
        results = [np.atleast_1d(result) for result in results]
        return np.array([result.reshape(result.shape[min(1, result.ndim - 1)], -1).mean(1) for result in results])


def from_torch(module: Any, examples: np.ndarray, outputs: str = "auto") -> NetworkScorer:
    """Convert a copy of ``module`` in evaluation mode, trying the usual layouts of its input."""
    import torch

    module = copy.deepcopy(module).cpu().float().eval()
    channels, samples = examples.shape[1:]

    def forward(batch: np.ndarray) -> np.ndarray:
        with torch.no_grad():
            result = module(torch.from_numpy(batch))
        scores = result[0] if isinstance(result, tuple | list) else result
        if not isinstance(scores, torch.Tensor):
            raise ExportError(f"The network returns a {type(scores).__name__}. Wrap it so that it returns its scores.")
        return scores.numpy()

    # A batch of two comes first: a convolution also takes a batch of one in the wrong layout, as a lone image.
    reasons, layouts = [], ((channels, samples), (1, channels, samples), (channels, samples, 1), (samples, channels))
    for size, layout in itertools.product((2, 1), layouts):
        try:
            scores = forward(np.zeros((size, *layout), np.float32))
        except ExportError:
            raise
        except Exception as error:  # someone else's network can raise anything
            reasons.append((str(error) or type(error).__name__).splitlines()[0][:120])
            continue
        if scores.shape[:1] == (size,) or (size == 1 and scores.ndim < 2):
            return NetworkScorer(_fold(_convert(module, torch.zeros(1, *layout))), examples, outputs, forward)
        reasons.append(f"it gives scores of shape {scores.shape} for a batch of {size}")
    raise ExportError(
        f"{type(module).__name__} does not take a window of {channels} channels and {samples} samples ({reasons[0]}). "
        "Check channels, rate and window."
    )


def _convert(module: Any, example: Any) -> onnx.ModelProto:
    """TorchScript modules need the exporter's older path."""
    import torch

    errors: list[Exception] = []
    logging.disable(logging.ERROR)
    try:
        with (
            warnings.catch_warnings(),
            contextlib.redirect_stdout(io.StringIO()),
            contextlib.redirect_stderr(io.StringIO()),
        ):
            warnings.simplefilter("ignore")
            try:
                return torch.onnx.export(
                    module, (example,), opset_version=OPSET, dynamo=True, verbose=False
                ).model_proto
            except Exception as error:
                errors.append(error)
            try:
                torch.onnx.export(module, (example,), file := io.BytesIO(), opset_version=OPSET, dynamo=False)
                return onnx.load_from_string(file.getvalue())
            except Exception as error:
                errors.append(error)
    finally:
        logging.disable(logging.NOTSET)
    if isinstance(errors[0], ModuleNotFoundError):
        raise errors[0]
    raise ExportError(
        f"PyTorch cannot export {type(module).__name__}: {str(errors[-1]).splitlines()[0][:200]}"
    ) from errors[0]


def _fold(model: onnx.ModelProto) -> onnx.ModelProto:
    """Precompute constants and fold batch normalisation. onnxruntime's basic level keeps to standard operators."""
    with tempfile.TemporaryDirectory() as folder:
        options = onnxruntime.SessionOptions()
        options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_ENABLE_BASIC
        options.optimized_model_filepath, options.log_severity_level = f"{folder}/folded.onnx", 4
        try:
            onnxruntime.InferenceSession(model.SerializeToString(), options, providers=["CPUExecutionProvider"])
        except Exception:  # the scorer runs it next, and says what is wrong
            return model
        folded = onnx.load(options.optimized_model_filepath)
    del folded.opset_import[:]  # it lists every domain that it knows
    folded.opset_import.extend(model.opset_import)
    return folded


def _layout(dims: list[int], channels: int, samples: int) -> tuple[list[int], bool]:
    """The concrete input shape, and whether time comes before channels. A free dimension is 0."""
    for time_first, sizes in ((False, (channels, samples)), (True, (samples, channels))):
        for shape in ([*sizes], [1, *sizes], [1, 1, *sizes], [1, *sizes, 1], [1, sizes[0], 1, sizes[1]]):
            if len(shape) == len(dims) and all(dim in (0, size) for dim, size in zip(dims, shape, strict=True)):
                return shape, time_first
    raise ExportError(
        f"The network's input {[dim or 'any' for dim in dims]} is not a window of {channels} channels and {samples} "
        "samples. "
        "Check channels, rate and window."
    )
