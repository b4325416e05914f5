"""One interface for every kind of model that was trained elsewhere, and its fit to the front end."""

from __future__ import annotations

import os
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import onnx

from mubridge_edge.control.metadata import KEY
from mubridge_export.errors import ExportError, first_line
from mubridge_export.graph import Graph
from mubridge_export.networks import NetworkScorer, from_torch
from mubridge_export.pipelines import PipelineScorer
from mubridge_export.resampling import window_resampler
from mubridge_export.stream import TOLERANCE


class WindowScorer(Protocol):
    """A classifier of windows of filtered signal: a `PipelineScorer` or a `NetworkScorer`."""

    @property
    def labels(self) -> Sequence[object]:
        """The model's own name for each class."""

    def probabilities(self, windows: np.ndarray) -> np.ndarray:
        """Classify windows in Python.

        Parameters
        ----------
        windows : ndarray, shape (windows, channels, samples)
            At the rate and in the units that the model was trained on.

        Returns
        -------
        ndarray, shape (windows, classes)
            In the order of `labels`.
        """

    def emit(self, graph: Graph, window: str, shape: tuple[int, int]) -> str:
        """Add nodes that compute the same for one window.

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
        """


def scorer_for(model: object, examples: np.ndarray, outputs: str) -> WindowScorer:
    """Wrap a model of any supported kind, and try it on some windows.

    Parameters
    ----------
    model : object
        As for `export_model`.
    examples : ndarray, shape (windows, channels, samples)
        A few typical windows.
    outputs : {"auto", "logits", "probabilities"}
        What a network's scores are.

    Returns
    -------
    WindowScorer
        The wrapped model.

    Raises
    ------
    ExportError
        If it is of no supported kind, or does not take such windows.
    """
    model = getattr(model, "module_", model)  # a skorch or braindecode classifier
    if isinstance(model, str | os.PathLike):
        model = _load_onnx(model)
    if isinstance(model, onnx.ModelProto):
        if any(item.key == KEY for item in model.metadata_props):
            raise ExportError("This is already a mubridge model file. Run it as it is.")
        return NetworkScorer(model, examples, outputs)
    # PyTorch is optional, and whoever has one of its networks has imported it already.
    if "torch" in sys.modules and isinstance(model, sys.modules["torch"].nn.Module):
        return from_torch(model, examples, outputs)
    if hasattr(model, "fit"):
        scorer = PipelineScorer(model)
        scorer.probabilities(examples)  # raises if they do not fit
        return scorer
    raise ExportError(
        f"Cannot export a {type(model).__name__}: give a fitted pipeline, a torch.nn.Module or an ONNX model."
    )


def _load_onnx(path: str | os.PathLike[str]) -> onnx.ModelProto:
    try:
        return onnx.load(path, format="protobuf")
    except Exception as error:  # protobuf's own error class, or an OSError
        raise ExportError(f"Cannot read {path} as ONNX ({first_line(error, 120)}).") from error


class WindowFormat:
    """The windows that a model was trained on, and how to make one from the front end's.

    Parameters
    ----------
    shape : tuple of int
        The model's window: (channels, samples).
    rate_hz, board_hz : float
        The model's sample rate, and the board's.
    units_per_uv : float
        One uV in the model's units.

    Attributes
    ----------
    shape, rate_hz, units_per_uv
        As given.
    board_samples : int
        The length of the front end's window.
    margin : int
        By how many of the board's samples resampling makes the model's window end early.
    """

    def __init__(self, shape: tuple[int, int], rate_hz: float, board_hz: float, units_per_uv: float) -> None:
        self.shape = shape
        self.rate_hz = rate_hz
        self.units_per_uv = units_per_uv
        self.board_samples = shape[1]
        self.margin = 0
        self._resampler: np.ndarray | None = None
        if rate_hz != board_hz:
            # Stored as float32, which halves the largest tensor of the file.
            self._resampler = window_resampler(board_hz, rate_hz, shape[1]).astype(np.float32)
            self.board_samples = len(self._resampler)
            self.margin = self.board_samples - 1 - int(self._resampler[:, -1].argmax())

    def convert(self, features: np.ndarray) -> np.ndarray:
        """Bring the front end's windows to the model's rate and units.

        Parameters
        ----------
        features : ndarray, shape (windows, 1, channels, board_samples)
            In uV.

        Returns
        -------
        ndarray, shape (windows, channels, samples)
            What the model takes.
        """
        if self._resampler is None:
            return features[:, 0] * self.units_per_uv
        return features[:, 0] @ (self._resampler * self.units_per_uv)

    def emit(self, graph: Graph, features: str) -> str:
        """Add nodes that `convert` one window.

        Parameters
        ----------
        graph : Graph
            The graph to add to.
        features : str
            The tensor from `FrontEnd.emit`.

        Returns
        -------
        str
            A tensor of doubles, shape (channels, samples).
        """
        window = graph.reshape(features, self.shape[0], -1)
        if self._resampler is not None:
            resampler = graph.cast(graph.constant(self._resampler), np.float64)
            window = graph.op("MatMul", window, resampler)
        return graph.op("Mul", window, self.units_per_uv)


@dataclass(frozen=True)
class AdaptedScorer:
    """A `WindowScorer` as a `Streamable` classifier of the front end's windows.

    Parameters
    ----------
    scorer : WindowScorer
        The model.
    window_format : WindowFormat
        The windows that it takes.
    self_test_tolerance : float, default `TOLERANCE`
        As for `Streamable`.
    """

    scorer: WindowScorer
    window_format: WindowFormat
    self_test_tolerance: float = TOLERANCE

    def predict_features(self, features: np.ndarray) -> np.ndarray:
        """Classify the front end's windows in Python.

        Parameters
        ----------
        features : ndarray, shape (windows, 1, channels, samples)
            In uV, at the board's rate.

        Returns
        -------
        ndarray, shape (windows, classes)
            Probabilities.
        """
        return self.scorer.probabilities(self.window_format.convert(features))

    def emit(self, graph: Graph, features: str) -> str:
        """Add nodes that compute the same for one window.

        Parameters
        ----------
        graph : Graph
            The graph to add to.
        features : str
            The tensor from `FrontEnd.emit`.

        Returns
        -------
        str
            The tensor of probabilities.
        """
        window = self.window_format.emit(graph, features)
        return self.scorer.emit(graph, window, self.window_format.shape)
