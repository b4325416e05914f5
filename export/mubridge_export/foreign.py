"""Exporting a model that was trained somewhere else."""

from __future__ import annotations

import os
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import onnx
from scipy import signal

from mubridge_edge.board.electrodes import find_channels, is_eeg, normalise
from mubridge_edge.board.specs import NO_BOARD, Board, board_for
from mubridge_edge.control.controller import IDLE, ControllerSettings
from mubridge_edge.control.metadata import ENOUGH_REJECTION_DB, KEY
from mubridge_edge.control.model import Model
from mubridge_edge.control.recentring import rest_level_db
from mubridge_export import quantising
from mubridge_export.classes import class_names
from mubridge_export.errors import ExportError
from mubridge_export.filters import Band
from mubridge_export.frontend import FrontEnd
from mubridge_export.graph import Graph
from mubridge_export.mains import HIGHEST_HZ
from mubridge_export.model_files import check_model_target, replace_model
from mubridge_export.networks import NetworkScorer, from_torch
from mubridge_export.pipelines import PipelineScorer
from mubridge_export.resampling import resample, to_counts, window_resampler
from mubridge_export.stream import TOLERANCE, export_stream, noise_counts
from mubridge_export.summaries import MAX_WINDOW, Waveform

UNITS_PER_UV = {"V": 1e-6, "mV": 1e-3, "uV": 1.0}
LOWEST_HZ = 0.5  # the board is DC-coupled, so some high-pass is always needed
_COMPARED_WINDOWS = 600


@dataclass(frozen=True)
class ExportReport:
    """What `export_model` wrote and found. Printing it gives a summary.

    With a recording, ``filtering`` compares the device file with the original model on zero-phase filtered
    signal: ``agreement`` (equal decisions) and ``mean_change`` (of a probability). ``fixed_point_agreement``
    compares it with causal float filtering instead, which isolates the integer arithmetic and the resampling.
    """

    path: Path
    board: Board
    size_bytes: int
    warnings: list[str] = field(default_factory=list)
    filtering: dict[str, float] | None = None
    int8: dict[str, float] | None = None

    def __str__(self) -> str:
        lines = [
            f"Wrote {self.path} ({self.size_bytes / 1000:.0f} kB) for {self.board.title}; it matches the original."
        ]
        if self.filtering:
            lines.append(
                f"On {self.filtering['windows']} windows of the recording, {self.filtering['agreement']:.1%} of "
                "decisions "
                f"equal those with zero-phase filtering (probabilities move by {self.filtering['mean_change']:.3f}), "
                f"and {self.filtering['fixed_point_agreement']:.1%} those with causal float filtering."
            )
        lines += [quantising.describe(self.int8)] if self.int8 else []
        return "\n".join(lines + [f"warning: {text}" for text in self.warnings])


@dataclass
class _Adapter:
    """Brings the front end's window to the rate and units that the scorer was trained on."""

    scorer: Any
    shape: tuple[int, int]
    matrix: np.ndarray | None
    scale: float
    self_test_tolerance: float = TOLERANCE

    def windows(self, features: np.ndarray) -> np.ndarray:
        return features[:, 0] * self.scale if self.matrix is None else features[:, 0] @ (self.matrix * self.scale)

    def predict_features(self, features: np.ndarray) -> np.ndarray:
        return self.scorer.probabilities(self.windows(features))

    def emit(self, graph: Graph, features: str) -> str:
        window = graph.reshape(features, self.shape[0], -1)
        if self.matrix is not None:  # stored as float32, which halves the largest tensor of the file
            window = graph.op("MatMul", window, graph.cast(graph.constant(self.matrix, np.float32), np.float64))
        return self.scorer.emit(graph, graph.op("Mul", window, self.scale), self.shape)


def export_model(
    model: Any,
    path: str | os.PathLike[str],
    *,
    channels: Sequence[str],
    rate_hz: float,
    band: tuple[float | None, float | None] | None,
    window_s: float,
    units: str,
    classes: Sequence[str] | Mapping[Any, str],
    recording: Any = None,
    order: int = 4,
    outputs: str = "auto",
    threshold: float = 0.8,
    int8: bool = False,
    reject_mains: bool = False,
) -> ExportReport:
    """Write a checked device file for a model of windows ``[n, channels, samples]``.

    Args:
        model: a fitted scikit-learn pipeline, a `torch.nn.Module`, or an ONNX model or its path.
        path: the file to write.
        channels: 10-10 names in the model's order, which becomes the pin order.
        rate_hz: the rate that it was trained at. Each window is resampled to it on the device.
        band: the pass band that it was trained on, in Hz. The device uses a causal Butterworth of ``order``.
        window_s: the length of its window. For MNE epochs, which include their end, ``len(epochs.times) / rate_hz``.
        units: ``V`` (as MNE gives), ``mV`` or ``uV``.
        classes: a name for each output in order, or a mapping from the model's labels. Name the rest class ``idle``.
        recording: unfiltered signal to check on: an MNE ``Raw``, or an array ``[channels, samples]`` at
            ``rate_hz`` in ``units``.
        outputs: for a network, ``logits``, ``probabilities`` or ``auto``.
        threshold: the evidence at which a command fires.
        int8: quantise a network, calibrated on ``recording``.
        reject_mains: follow the band with a low-pass that takes out mains hum. The model never saw that filter,
            so give a ``recording`` to learn what it changes.
    """
    target, names = check_model_target(path), [normalise(name) for name in channels]
    if isinstance(model, str | os.PathLike) and Path(model).resolve() == target.resolve():
        raise ExportError(f"{target} is the model being exported, so it will not be replaced. Choose another name.")
    rate_hz, window_s, order, threshold = float(rate_hz), float(window_s), int(order), float(threshold)
    board, pass_band, size, warnings = _check(names, rate_hz, band, order, window_s, units, threshold)
    matrix = None if rate_hz == board.rate_hz else window_resampler(board.rate_hz, rate_hz, size).astype(np.float32)
    waveform = Waveform(size if matrix is None else len(matrix))
    front_end = FrontEnd(board.rate_hz, board.hop, (pass_band,), waveform, reject_mains)
    if reject_mains and front_end.mains_rejection_db < ENOUGH_REJECTION_DB:
        raise ExportError(f"Mains can only be rejected for a band that ends by {HIGHEST_HZ:g} Hz; got {band}.")
    adapter = _Adapter(None, (len(names), size), matrix, UNITS_PER_UV[units])
    signal_uv, signal_hz = (None, rate_hz) if recording is None else _signal(recording, names, rate_hz, units)
    counts = None if signal_uv is None else to_counts(resample(signal_uv, signal_hz, board.rate_hz))
    known = noise_counts(len(names), 4 * front_end.window + 2000) if counts is None else counts
    at = np.arange(-(-(front_end.window + board.rate_hz) // board.hop), known.shape[1] // board.hop - 1)
    if len(at) < 4:
        raise ExportError(f"The recording is too short: it needs over {window_s + 2:g} s.")
    at = at[:: -(-len(at) // _COMPARED_WINDOWS)]
    examples = adapter.windows(front_end.features(known, at))
    original = adapter.scorer = _scorer(model, examples[:16], outputs)
    outputs_named = class_names(classes, original.labels)
    if counts is not None and len(set(original.probabilities(examples[::4]).argmax(1))) == 1:
        warnings.append("The model gives one class all through the recording. Check units, band and channel order.")
    quantised = None
    if int8:
        if not isinstance(original, NetworkScorer) or counts is None:
            raise ExportError("int8 needs a network, and a recording to calibrate on.")
        adapter.scorer, quantised = quantising.quantise(original, examples)
        adapter.self_test_tolerance = quantising.SELF_TEST_TOLERANCE
    if IDLE not in outputs_named:
        warnings.append("No class is named idle, so the model will give commands while the wearer rests.")
    provenance = {"decoder": f"exported {type(model).__name__}", "trained_rate_hz": rate_hz, "warnings": warnings}
    provenance |= {"bands": [[pass_band.low_hz, pass_band.high_hz, order]], "int8": quantised}
    controller = ControllerSettings(threshold=threshold, rearm=0.75 * threshold)
    content = export_stream(
        adapter,
        front_end,
        board,
        names,
        outputs_named,
        counts,
        provenance=provenance,
        controller=controller,
        rest_level_db=None if counts is None else rest_level_db([counts], board),
    )
    filtering = None
    if signal_uv is not None:
        margin = 0 if matrix is None else front_end.window - 1 - int(matrix[:, -1].argmax())
        ends = np.rint(((at + 1) * board.hop - 1 - margin) * rate_hz / board.rate_hz).astype(int)
        native = resample(signal_uv, signal_hz, rate_hz) * adapter.scale
        filtering = _filtering(Model(content).stream(known)[at], original, native, pass_band, rate_hz, ends, size)
    if kept := replace_model(target, content):
        warnings = [*warnings, f"The model that was at {target} is now {kept}."]
    return ExportReport(target, board, len(content), warnings, filtering, quantised)


def _check(
    names: list[str], rate_hz: float, band: Any, order: int, window_s: float, units: str, threshold: float
) -> tuple[Board, Band, int, list[str]]:
    if units not in UNITS_PER_UV:
        raise ExportError(f"units must be one of {', '.join(UNITS_PER_UV)}; got {units!r}.")
    if not names or len(set(names)) < len(names) or not all(map(is_eeg, names)):
        raise ExportError(f"channels must be distinct EEG channels; got {', '.join(names)}.")
    if not (50 <= rate_hz <= 2000 and 2 <= window_s * rate_hz <= MAX_WINDOW and window_s <= 20 and 0 < threshold <= 1):
        raise ExportError(
            f"Need a rate of 50-2000 Hz, a window of up to 20 s (seconds, not samples) and a threshold up to 1; "
            f"got {rate_hz}, {window_s} and {threshold}."
        )
    board, warnings = board_for(len(names)), []
    low_hz, high_hz = (None if hz is None else float(hz) for hz in ((None, None) if band is None else band))
    if not low_hz:
        warnings.append(f"The board is DC-coupled, so a {LOWEST_HZ} Hz high-pass was added that the model never saw.")
    if (low_hz or 0) < 7:
        warnings.append("The band reaches below 7 Hz, where eye movements toward a cue can pass for motor imagery.")
    if board is NO_BOARD:
        warnings.append(f"No board has {len(names)} inputs: this model can be evaluated but not run.")
    pass_band = Band(low_hz or LOWEST_HZ, high_hz, order)
    pass_band.sos(min(rate_hz, board.rate_hz))
    return board, pass_band, round(window_s * rate_hz), warnings


def _scorer(model: Any, examples: np.ndarray, outputs: str) -> Any:
    model = getattr(model, "module_", model)  # a skorch or braindecode classifier
    if isinstance(model, str | os.PathLike):
        try:
            model = onnx.load(model, format="protobuf")
        except Exception as error:  # protobuf's own error class, or an OSError
            raise ExportError(f"Cannot read {model} as ONNX ({str(error).splitlines()[0][:120]}).") from error
    if isinstance(model, onnx.ModelProto):
        if any(item.key == KEY for item in model.metadata_props):
            raise ExportError("This is already a mubridge model file. Run it as it is.")
        return NetworkScorer(model, examples, outputs)
    if "torch" in sys.modules and isinstance(model, sys.modules["torch"].nn.Module):
        return from_torch(model, examples, outputs)
    if hasattr(model, "fit"):
        scorer = PipelineScorer(model)
        scorer.probabilities(examples)
        return scorer
    raise ExportError(
        f"Cannot export a {type(model).__name__}: give a fitted pipeline, a torch.nn.Module or an ONNX model."
    )


def _signal(recording: Any, names: list[str], rate_hz: float, units: str) -> tuple[np.ndarray, float]:
    """The model's channels in uV, and their rate."""
    if hasattr(recording, "signal_uv"):
        return recording.resampled(names, recording.rate_hz), recording.rate_hz
    if hasattr(recording, "ch_names"):
        picks = find_channels(names, [normalise(name) for name in recording.ch_names], "the recording")
        rows, rate_hz = recording.get_data(picks) * 1e6, recording.info["sfreq"]
    else:
        rows = np.asarray(recording if isinstance(recording, np.ndarray | list) else [], float) / UNITS_PER_UV[units]
    if rows.ndim != 2 or len(rows) != len(names) or not np.isfinite(rows).all():
        raise ExportError(f"recording must be an MNE Raw, or a finite array of {len(names)} channels by samples.")
    return rows, rate_hz


def _filtering(
    device: np.ndarray, scorer: Any, native: np.ndarray, band: Band, rate_hz: float, ends: np.ndarray, size: int
) -> dict[str, float]:
    picks = np.minimum(ends, native.shape[1] - 1)[:, None] + np.arange(1 - size, 1)
    zero_phase, causal = (
        scorer.probabilities(np.ascontiguousarray(filtered[:, picks].swapaxes(0, 1)))
        for filtered in (signal.sosfiltfilt(band.sos(rate_hz), native), band.apply(native, rate_hz))
    )
    return {
        "windows": len(device),
        "agreement": float(np.mean(device.argmax(1) == zero_phase.argmax(1))),
        "mean_change": float(np.abs(device - zero_phase).mean()),
        "fixed_point_agreement": float(np.mean(device.argmax(1) == causal.argmax(1))),
    }
