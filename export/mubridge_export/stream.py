"""Putting a front end and a classifier into one streaming file, and checking that file."""

from __future__ import annotations

import dataclasses
import zlib
from collections.abc import Sequence
from typing import Any, Protocol

import numpy as np
import onnx
from scipy import signal

from mubridge_edge import __version__
from mubridge_edge.board.specs import UV_PER_COUNT, Board
from mubridge_edge.control.metadata import KEY, Metadata, split_model
from mubridge_edge.control.model import Model
from mubridge_edge.errors import ModelError
from mubridge_export.errors import ExportError
from mubridge_export.frontend import FrontEnd
from mubridge_export.graph import Graph

TOLERANCE = 2e-3  # on a probability; several operators run in float32
MIN_AGREEMENT = 0.99  # a tree, a neighbour or a pursuit may fall the other way on a rounding error
CHECK_HOPS = 300


class Streamable(Protocol):
    """A fitted classifier of front-end features."""

    def predict_features(self, features: np.ndarray) -> np.ndarray:
        """Probabilities ``[n, classes]``."""

    def emit(self, graph: Graph, features: str) -> str:
        """Add nodes that compute the same for one window; return the probabilities."""


def export_stream(
    classifier: Streamable,
    front_end: FrontEnd,
    board: Board,
    channels: Sequence[str],
    classes: Sequence[str],
    counts: np.ndarray | None = None,
    **details: Any,
) -> bytes:
    """The bytes of a model file. ``details`` are further fields of `Metadata`.

    The file is run beside the Python classifier on ``counts`` (default: simulated noise) and refused if the two
    differ.
    """
    graph = Graph()
    probabilities = classifier.emit(graph, front_end.emit(graph, len(channels)))
    graph.output("probabilities", graph.reshape(graph.cast(probabilities, np.float32), -1), np.float32, [len(classes)])
    proto = graph.build()
    proto.graph.output.insert(0, proto.graph.output.pop())  # bindings that index outputs find it first
    try:
        onnx.checker.check_model(proto)
        metadata = Metadata(
            board.name, board.rate_hz, front_end.hop, front_end.window, tuple(channels), tuple(classes), **details
        )
        model = Model(_with_metadata(proto, metadata), self_test=False)
    except (ValueError, ModelError, onnx.checker.ValidationError) as error:
        raise ExportError(
            f"Cannot build a valid model file: {str(error.__cause__ or error).splitlines()[0]}"
        ) from error
    # Twice the window, so that the check covers a ring that has turned over.
    n_hops = CHECK_HOPS + 2 * metadata.window_hops
    counts = (
        noise_counts(len(channels), n_hops * front_end.hop) if counts is None else counts[:, : n_hops * front_end.hop]
    )
    check = _compare(model, classifier, front_end, counts)
    metadata = dataclasses.replace(
        metadata,
        filter_delay_s=front_end.delay_s,
        mains_rejection_db=round(front_end.mains_rejection_db, 1),
        self_test={**_self_test(model), "tolerance": getattr(classifier, "self_test_tolerance", TOLERANCE)},
        provenance={"mubridge": __version__, **metadata.provenance, "export_check": check},
    )
    return _with_metadata(proto, metadata)


def amend(content: bytes, **changes: Any) -> bytes:
    """A model file with some fields of its metadata replaced. The graph is untouched."""
    metadata, _ = split_model(content, "The model")
    return _with_metadata(onnx.load_from_string(content), dataclasses.replace(metadata, **changes))


def noise_counts(n_channels: int, n_samples: int, seed: int = 0) -> np.ndarray:
    """Seeded noise like EEG over electrode offsets. Its level wanders, so that a model visits all its classes."""
    random = np.random.default_rng(seed)
    shared, own = (signal.lfilter([1], [1, -0.9], random.normal(0, 4, (rows, n_samples))) for rows in (1, n_channels))
    levels = np.exp(random.normal(-0.5, 0.6, (n_channels, n_samples // 500 + 1))).repeat(500, axis=1)[:, :n_samples]
    uv = shared + own * levels + random.uniform(-5e4, 5e4, (n_channels, 1))
    return np.rint(uv / UV_PER_COUNT).astype(np.int32)


def _self_test(model: Model) -> dict[str, Any]:
    """Of a few simulated inputs, the one that the model is least sure of: a saturated output would hide a fault."""
    metadata = model.metadata
    hops = metadata.window_hops + 3
    inputs = [noise_counts(len(metadata.channels), 2 * metadata.hop + 7, seed) for seed in range(8)]
    results = [model.run_self_test(samples, hops) for samples in inputs]
    if not all(np.isfinite(probabilities).all() for probabilities, _ in results):
        raise ExportError("The model gives non-finite probabilities for ordinary noise. Check its input units.")
    best = int(np.argmin([probabilities.max() for probabilities, _ in results]))
    probabilities, crc = results[best]
    return {"samples": inputs[best].tolist(), "hops": hops, "probabilities": probabilities.tolist(), "state_crc32": crc}


def _compare(model: Model, classifier: Streamable, front_end: FrontEnd, counts: np.ndarray) -> dict[str, float]:
    at = np.arange(model.metadata.window_hops - 1, counts.shape[1] // front_end.hop)
    if not len(at):
        raise ExportError("The signal to check the export on is shorter than the model's window.")
    expected = classifier.predict_features(front_end.features(counts, at))
    try:
        found = model.stream(counts)[at]
    except Exception as error:  # onnxruntime's errors share no narrower base
        raise ExportError(f"The exported graph does not run: {str(error).splitlines()[0][:200]}") from error
    error_size = np.abs(found - expected).max(1) if found.shape == expected.shape else np.full(len(at), np.inf)
    agreement = float(np.mean(error_size <= TOLERANCE))
    if agreement < MIN_AGREEMENT:
        raise ExportError(
            f"The exported file does not match the Python model: only {agreement:.1%} of {len(at)} hops agree "
            f"(largest difference {error_size.max():.3g}). Nothing was written."
        )
    return {"hops": len(at), "agreement": agreement, "filter_snr_db": round(front_end.snr_db(counts), 1)}


def _with_metadata(proto: onnx.ModelProto, metadata: Metadata) -> bytes:
    metadata = dataclasses.replace(metadata, graph_crc32=zlib.crc32(proto.graph.SerializeToString()))
    onnx.helper.set_model_props(proto, {KEY: metadata.to_json()})
    return proto.SerializeToString()
