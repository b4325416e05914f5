"""Putting a front end and a classifier into one streaming file, and checking that file."""

from __future__ import annotations

import dataclasses
import zlib
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Protocol, runtime_checkable

import numpy as np
import onnx
from scipy import signal

from mubridge_edge import __version__
from mubridge_edge.board.specs import UV_PER_COUNT, Board
from mubridge_edge.control.metadata import ADAPTIVE_FORMAT, FORMAT, KEY, Metadata, split_model
from mubridge_edge.control.model import Model
from mubridge_edge.control.records import Provenance, SelfTest
from mubridge_edge.control.states import ACCEPTED
from mubridge_edge.errors import ModelError
from mubridge_export.errors import ExportError, first_line
from mubridge_export.frontend import FrontEnd
from mubridge_export.graph import Graph

TOLERANCE = 2e-3  # on a probability; several operators run in float32
MIN_AGREEMENT = 0.99  # a tree, a neighbour or a pursuit may fall the other way on a rounding error
CHECK_HOPS = 300

_SELF_TEST_CANDIDATES = 8
_SELF_TEST_MEMORY_HOPS = 33  # more for an adaptive file, so that what it remembers reaches its output
_NOISE_LEVEL_SAMPLES = 500  # how long simulated noise keeps one level
_NOISE_OFFSET_UV = 5e4  # its largest electrode offset


class Streamable(Protocol):
    """A fitted classifier of front-end features, which `export_stream` can put into a file.

    Attributes
    ----------
    self_test_tolerance : float
        How far a probability may be from the stored one when a device tests the file. A classifier
        that rounds differently from one processor to the next needs more than `TOLERANCE`, which
        is taken if the attribute is left out.
    """

    if TYPE_CHECKING:  # read-only there, so that either a property or an attribute fits

        @property
        def self_test_tolerance(self) -> float: ...

    else:
        self_test_tolerance = TOLERANCE

    def predict_features(self, features: np.ndarray) -> np.ndarray:
        """Classify windows in Python.

        Parameters
        ----------
        features : ndarray, shape (windows, bands, channels, ...)
            From `FrontEnd.features`.

        Returns
        -------
        ndarray, shape (windows, classes)
            Probabilities.
        """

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
            A tensor with one probability for each class.
        """


@runtime_checkable
class Remembering(Protocol):
    """A `Streamable` whose answer may depend on earlier windows too."""

    def predict_stream(self, features: np.ndarray) -> np.ndarray:
        """Classify every window of a signal in Python, as the file does from an all-zero state.

        Parameters
        ----------
        features : ndarray, shape (hops, bands, channels, ...)
            From `FrontEnd.features`, for each hop from the first.

        Returns
        -------
        ndarray, shape (hops, classes)
            Probabilities.
        """


def export_stream(
    classifier: Streamable,
    front_end: FrontEnd,
    board: Board,
    channels: Sequence[str],
    classes: Sequence[str],
    counts: np.ndarray | None = None,
    **details: Any,
) -> bytes:
    """Make a model file, and check it by running it beside the Python classifier.

    Parameters
    ----------
    classifier : Streamable
        Fitted on the features of ``front_end``.
    front_end : FrontEnd
        At the board's sample rate.
    board : Board
        The board that the file is for.
    channels : sequence of str
        The electrodes, in pin order.
    classes : sequence of str
        A name for each of the classifier's probabilities.
    counts : ndarray, shape (channels, samples), optional
        ADC counts, whose start is used for the check. By default, simulated noise.
    **details
        Further fields of `Metadata`.

    Returns
    -------
    bytes
        The model file, with a self-test for the device to repeat.

    Raises
    ------
    ExportError
        If the file would not be valid, or does not give the classifier's probabilities.
    """
    proto = _build(classifier, front_end, len(channels), len(classes))
    adapts = any(item.name == ACCEPTED for item in proto.graph.input)
    details.setdefault("format", ADAPTIVE_FORMAT if adapts else FORMAT)
    try:
        onnx.checker.check_model(proto)
        metadata = Metadata(
            board=board.name,
            sample_rate=board.rate_hz,
            hop=front_end.hop,
            window=front_end.window,
            channels=tuple(channels),
            classes=tuple(classes),
            **details,
        )
        model = Model(_with_metadata(proto, metadata), self_test=False)
    except (ValueError, ModelError, onnx.checker.ValidationError) as error:
        reason = first_line(error.__cause__ or error)
        raise ExportError(f"Cannot build a valid model file: {reason}") from error

    # Twice the window, so that the check covers a ring buffer that has turned over.
    n_samples = (CHECK_HOPS + 2 * metadata.window_hops) * front_end.hop
    if counts is None:
        counts = noise_counts(len(channels), n_samples)
    provenance = Provenance(mubridge=__version__)
    provenance.update(metadata.provenance)
    provenance["export_check"] = _compare(model, classifier, front_end, counts[:, :n_samples])

    # A user's classifier need not inherit the protocol's default.
    tolerance = getattr(classifier, "self_test_tolerance", TOLERANCE)
    metadata = dataclasses.replace(
        metadata,
        filter_delay_s=front_end.delay_s,
        mains_rejection_db=round(front_end.mains_rejection_db, 1),
        self_test=_self_test(model, tolerance),
        provenance=provenance,
    )
    return _with_metadata(proto, metadata)


def amend(content: bytes, **changes: Any) -> bytes:
    """Replace some fields of a model file's metadata. The graph is untouched.

    Parameters
    ----------
    content : bytes
        A model file.
    **changes
        New values for fields of `Metadata`.

    Returns
    -------
    bytes
        The new file, with its checksums brought up to date.
    """
    metadata, _ = split_model(content, "The model")
    return _with_metadata(onnx.load_from_string(content), dataclasses.replace(metadata, **changes))


def noise_counts(n_channels: int, n_samples: int, seed: int = 0) -> np.ndarray:
    """Simulate noise like EEG over electrode offsets.

    Each channel's level wanders, so that a model visits all its classes.

    Parameters
    ----------
    n_channels, n_samples : int
        How much to make.
    seed : int, default 0
        The same seed gives the same noise.

    Returns
    -------
    ndarray of int32, shape (n_channels, n_samples)
        ADC counts.
    """
    random = np.random.default_rng(seed)

    def low_passed_noise(rows: int) -> np.ndarray:
        return signal.lfilter([1], [1, -0.9], random.normal(0, 4, (rows, n_samples)))

    common_uv = low_passed_noise(1)
    own_uv = low_passed_noise(n_channels)
    n_levels = n_samples // _NOISE_LEVEL_SAMPLES + 1
    levels = np.exp(random.normal(-0.5, 0.6, (n_channels, n_levels)))
    gains = levels.repeat(_NOISE_LEVEL_SAMPLES, axis=1)[:, :n_samples]
    offsets_uv = random.uniform(-_NOISE_OFFSET_UV, _NOISE_OFFSET_UV, (n_channels, 1))
    signal_uv = common_uv + own_uv * gains + offsets_uv
    return np.rint(signal_uv / UV_PER_COUNT).astype(np.int32)


def _build(classifier: Streamable, front_end: FrontEnd, n_channels: int, n_classes: int) -> onnx.ModelProto:
    graph = Graph()
    features = front_end.emit(graph, n_channels)
    probabilities = graph.cast(classifier.emit(graph, features), np.float32)
    graph.output("probabilities", graph.reshape(probabilities, -1), np.float32, [n_classes])
    proto = graph.build()
    # Bindings that index the outputs find the probabilities first.
    last_output = proto.graph.output.pop()
    proto.graph.output.insert(0, last_output)
    return proto


def _self_test(model: Model, tolerance: float) -> SelfTest:
    """The metadata's ``self_test`` entry.

    Of a few simulated inputs it takes the one that the model is least sure of, since a saturated
    output would hide a fault.
    """
    metadata = model.metadata
    hops = metadata.window_hops + 3
    if metadata.adapts:
        hops += _SELF_TEST_MEMORY_HOPS
    n_samples = 2 * metadata.hop + 7  # they are repeated; not whole hops, so that the hops differ
    seeds = range(_SELF_TEST_CANDIDATES)
    inputs = [noise_counts(len(metadata.channels), n_samples, seed) for seed in seeds]
    results = [model.run_self_test(samples, hops) for samples in inputs]
    if not all(np.isfinite(probabilities).all() for probabilities, _ in results):
        raise ExportError("The model gives non-finite probabilities for ordinary noise. Check its input units.")
    least_sure = int(np.argmin([probabilities.max() for probabilities, _ in results]))
    probabilities, state_crc32 = results[least_sure]
    return {
        "samples": inputs[least_sure].tolist(),
        "hops": hops,
        "probabilities": probabilities.tolist(),
        "state_crc32": state_crc32,
        "tolerance": tolerance,
    }


def _compare(model: Model, classifier: Streamable, front_end: FrontEnd, counts: np.ndarray) -> dict[str, float]:
    """Refuse a file that differs from the classifier. Returns the provenance's ``export_check``."""
    at = np.arange(model.metadata.window_hops - 1, counts.shape[1] // front_end.hop)
    if not len(at):
        raise ExportError("The signal to check the export on is shorter than the model's window.")
    if model.metadata.adapts and isinstance(classifier, Remembering):
        expected = classifier.predict_stream(front_end.features(counts))[at]
    else:
        expected = classifier.predict_features(front_end.features(counts, at))
    try:
        found = model.stream(counts)[at]
    except Exception as error:  # onnxruntime's errors share no narrower base
        raise ExportError(f"The exported graph does not run: {first_line(error, 200)}") from error
    same_shape = found.shape == expected.shape
    differences = np.abs(found - expected).max(1) if same_shape else np.full(len(at), np.inf)
    agreement = float(np.mean(differences <= TOLERANCE))
    if agreement < MIN_AGREEMENT:
        raise ExportError(
            "The exported file does not match the Python model: "
            f"only {agreement:.1%} of {len(at)} hops agree "
            f"(largest difference {differences.max():.3g}). Nothing was written."
        )
    return {
        "hops": len(at),
        "agreement": agreement,
        "filter_snr_db": round(front_end.snr_db(counts), 1),
    }


def _with_metadata(proto: onnx.ModelProto, metadata: Metadata) -> bytes:
    graph_crc32 = zlib.crc32(proto.graph.SerializeToString())
    metadata = dataclasses.replace(metadata, graph_crc32=graph_crc32)
    onnx.helper.set_model_props(proto, {KEY: metadata.to_json()})
    return proto.SerializeToString()
