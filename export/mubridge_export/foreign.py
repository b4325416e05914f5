"""Exporting a model that was trained somewhere else."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mubridge_edge.board.electrodes import find_channels, is_eeg, normalise
from mubridge_edge.board.specs import NO_BOARD, Board, board_for
from mubridge_edge.control.controller import IDLE, ControllerSettings
from mubridge_edge.control.metadata import ENOUGH_REJECTION_DB
from mubridge_edge.control.model import Model
from mubridge_edge.control.recentring import rest_level_db
from mubridge_edge.control.records import Int8Report, Provenance
from mubridge_export import quantising
from mubridge_export.classes import class_names
from mubridge_export.comparison import FilteringComparison, compare_filtering
from mubridge_export.errors import ExportError
from mubridge_export.filters import Band
from mubridge_export.frontend import FrontEnd
from mubridge_export.mains import HIGHEST_HZ
from mubridge_export.model_files import check_model_target, replace_model
from mubridge_export.networks import NetworkScorer
from mubridge_export.resampling import resample, to_counts
from mubridge_export.scorers import AdaptedScorer, WindowFormat, scorer_for
from mubridge_export.stream import export_stream, noise_counts
from mubridge_export.summaries import MAX_WINDOW, Waveform

UNITS_PER_UV = {"V": 1e-6, "mV": 1e-3, "uV": 1.0}
LOWEST_HZ = 0.5  # the board is DC-coupled, so some high-pass is always needed

_EYE_MOVEMENTS_BELOW_HZ = 7
_REARM_SHARE = 0.75  # of the threshold: the evidence must fall this far between two commands
_COMPARED_WINDOWS = 600
_FEWEST_WINDOWS = 4
_EXAMPLE_WINDOWS = 16  # enough to see that the model runs, and what kind of scores it gives


@dataclass(frozen=True)
class ExportReport:
    """What `export_model` wrote and found. Printing it gives a summary.

    Attributes
    ----------
    path : Path
        The model file.
    board : Board
        The board that it is for, which the number of channels decides.
    size_bytes : int
        The size of the file.
    warnings : list of str
        What to know before wearing it.
    filtering : FilteringComparison or None
        With a recording: how the file's decisions compare with the original model's.
    int8 : Int8Report or None
        With ``int8``: how the quantised network compares with the float one.
    """

    path: Path
    board: Board
    size_bytes: int
    warnings: list[str] = field(default_factory=list)
    filtering: FilteringComparison | None = None
    int8: Int8Report | None = None

    def __str__(self) -> str:
        size = f"{self.size_bytes / 1000:.0f} kB"
        lines = [f"Wrote {self.path} ({size}) for {self.board.title}; it matches the original."]
        if self.filtering:
            lines.append(
                f"On {self.filtering['windows']} windows of the recording, "
                f"{self.filtering['agreement']:.1%} of decisions equal those with zero-phase filtering "
                f"(probabilities move by {self.filtering['mean_change']:.3f}), "
                f"and {self.filtering['fixed_point_agreement']:.1%} those with causal float filtering."
            )
        if self.int8:
            lines.append(quantising.describe(self.int8))
        lines += [f"warning: {text}" for text in self.warnings]
        return "\n".join(lines)


def export_model(
    model: object,
    path: str | os.PathLike[str],
    *,
    channels: Sequence[str],
    rate_hz: float,
    band: tuple[float | None, float | None] | None,
    window_s: float,
    units: str,
    classes: Sequence[str] | Mapping[Any, str],
    recording: object = None,
    order: int = 4,
    outputs: str = "auto",
    threshold: float = 0.8,
    int8: bool = False,
    reject_mains: bool = False,
) -> ExportReport:
    """Write a model file for a classifier of windows that was trained somewhere else.

    The file filters the board's samples, brings each window to the model's rate and units, and
    classifies it. It is run beside the original, and is written only if the two agree.

    Parameters
    ----------
    model : sklearn estimator, torch.nn.Module, onnx.ModelProto or path-like
        A fitted pipeline, a network, a skorch or braindecode classifier, or an ONNX model or its
        path. It takes band-passed windows, shape (windows, channels, samples).
    path : path-like
        The file to write. An earlier mubridge model there is kept under another name.
    channels : sequence of str
        10-10 names in the model's order, which becomes the order of the board's pins.
    rate_hz : float
        The sample rate that it was trained at, from 50 to 2000 Hz.
    band : tuple of (float or None), or None
        The pass band that it was trained on, in Hz. The device uses a causal Butterworth filter.
        Without a lower edge, a high-pass at 0.5 Hz is added.
    window_s : float
        The length of its window, up to 20 s. For MNE epochs, which include their end, this is
        ``len(epochs.times) / rate_hz``.
    units : {"V", "mV", "uV"}
        The units that it was trained on. MNE gives ``V``.
    classes : sequence of str, or mapping
        A name for each output in order, or a mapping from the model's labels to names. Name the
        rest class ``idle``.
    recording : mne.io.Raw, Recording or ndarray, shape (channels, samples), optional
        Unfiltered signal to check on. An array is at ``rate_hz`` and in ``units``. Without it,
        the check uses simulated noise.
    order : int, default 4
        Of the Butterworth filter.
    outputs : {"auto", "logits", "probabilities"}, default "auto"
        What a network's scores are.
    threshold : float, default 0.8
        The evidence, a smoothed probability, at which a command fires.
    int8 : bool, default False
        Quantise a network, calibrated on ``recording``.
    reject_mains : bool, default False
        Follow the band with a low-pass that takes out mains hum. The model never saw that filter,
        so give a ``recording`` to learn what it changes.

    Returns
    -------
    ExportReport
        What was written and found. Print it to see the warnings.

    Raises
    ------
    ExportError
        If an argument is out of range, the model cannot be converted, or the file would not match.
    InputError
        If ``path`` cannot be written or holds another kind of file, or ``recording`` lacks one of
        the channels.
    """
    target = check_model_target(path)
    names = [normalise(name) for name in channels]
    if isinstance(model, str | os.PathLike) and Path(model).resolve() == target.resolve():
        raise ExportError(f"{target} is the model being exported, so it will not be replaced. Choose another name.")
    # NumPy's scalars cannot be stored as JSON.
    rate_hz = float(rate_hz)
    window_s = float(window_s)
    order = int(order)
    threshold = float(threshold)
    _check_arguments(names, rate_hz, window_s, units, threshold)

    board = board_for(len(names))
    pass_band, warnings = _pass_band(band, order, min(rate_hz, board.rate_hz))
    if board is NO_BOARD:
        warnings.append(f"No board has {len(names)} inputs: this model can be evaluated but not run.")
    shape = (len(names), round(window_s * rate_hz))
    window_format = WindowFormat(shape, rate_hz, board.rate_hz, UNITS_PER_UV[units])
    summary = Waveform(window_format.board_samples)
    front_end = FrontEnd(board.rate_hz, board.hop, (pass_band,), summary, reject_mains)
    if reject_mains and front_end.mains_rejection_db < ENOUGH_REJECTION_DB:
        raise ExportError(f"Mains can only be rejected for a band that ends by {HIGHEST_HZ:g} Hz; got {band}.")

    recorded = None if recording is None else _read_signal(recording, names, rate_hz, units)
    if recorded is None:
        counts = noise_counts(len(names), 4 * front_end.window + 2000)
    else:
        counts = to_counts(recorded.at_rate(board.rate_hz))
    at = _hops_to_compare(counts, front_end, window_s)
    windows = window_format.convert(front_end.features(counts, at))

    original = scorer_for(model, windows[:_EXAMPLE_WINDOWS], outputs)
    output_names = class_names(classes, original.labels)
    if recorded is not None and len(set(original.probabilities(windows[::4]).argmax(1))) == 1:
        warnings.append("The model gives one class all through the recording. Check units, band and channel order.")
    if IDLE not in output_names:
        warnings.append("No class is named idle, so the model will give commands while the wearer rests.")

    classifier = AdaptedScorer(original, window_format)
    int8_report = None
    if int8:
        if not isinstance(original, NetworkScorer) or recorded is None:
            raise ExportError("int8 needs a network, and a recording to calibrate on.")
        quantised, int8_report = quantising.quantise(original, windows)
        classifier = AdaptedScorer(quantised, window_format, quantising.SELF_TEST_TOLERANCE)

    content = export_stream(
        classifier,
        front_end,
        board,
        names,
        output_names,
        None if recorded is None else counts,
        provenance=_provenance(model, rate_hz, pass_band, warnings, int8_report),
        controller=ControllerSettings(threshold=threshold, rearm=_REARM_SHARE * threshold),
        rest_level_db=None if recorded is None else rest_level_db([counts], board),
    )

    filtering = None
    if recorded is not None:
        device = Model(content).stream(counts)[at]
        signal_uv = recorded.at_rate(rate_hz)
        filtering = compare_filtering(device, at, board, original, window_format, pass_band, signal_uv)
    kept = replace_model(target, content)
    if kept:
        warnings.append(f"The model that was at {target} is now {kept}.")
    return ExportReport(target, board, len(content), warnings, filtering, int8_report)


def _check_arguments(names: list[str], rate_hz: float, window_s: float, units: str, threshold: float) -> None:
    if units not in UNITS_PER_UV:
        raise ExportError(f"units must be one of {', '.join(UNITS_PER_UV)}; got {units!r}.")
    if not names or len(set(names)) < len(names) or not all(map(is_eeg, names)):
        raise ExportError(f"channels must be distinct EEG channels; got {', '.join(names)}.")
    window_fits = 2 <= window_s * rate_hz <= MAX_WINDOW and window_s <= 20
    if not (50 <= rate_hz <= 2000 and window_fits and 0 < threshold <= 1):
        raise ExportError(
            "Need a rate of 50-2000 Hz, a window of up to 20 s (seconds, not samples) "
            f"and a threshold up to 1; got {rate_hz}, {window_s} and {threshold}."
        )


def _pass_band(
    band: tuple[float | None, float | None] | None, order: int, slowest_rate_hz: float
) -> tuple[Band, list[str]]:
    """The device's filter for the band that the user gave, and any warnings about it."""
    if band is None:
        band = (None, None)
    low_hz, high_hz = (None if edge is None else float(edge) for edge in band)
    warnings = []
    if not low_hz:
        low_hz = LOWEST_HZ
        warnings.append(f"The board is DC-coupled, so a {LOWEST_HZ} Hz high-pass was added that the model never saw.")
    if low_hz < _EYE_MOVEMENTS_BELOW_HZ:
        warnings.append(
            f"The band reaches below {_EYE_MOVEMENTS_BELOW_HZ} Hz, "
            "where eye movements toward a cue can pass for motor imagery."
        )
    pass_band = Band(low_hz, high_hz, order)
    pass_band.sos(slowest_rate_hz)  # raises if the band does not fit
    return pass_band, warnings


class _Signal(NamedTuple):
    """The model's channels of a recording."""

    rows_uv: np.ndarray
    rate_hz: float

    def at_rate(self, rate_hz: float) -> np.ndarray:
        return resample(self.rows_uv, self.rate_hz, rate_hz)


def _read_signal(recording: Any, names: list[str], rate_hz: float, units: str) -> _Signal:
    """Recordings are told by their attributes, since this package imports neither class."""
    if hasattr(recording, "signal_uv"):  # a Recording of mubridge_train
        return _Signal(recording.resampled(names, recording.rate_hz), recording.rate_hz)
    if hasattr(recording, "ch_names"):  # an MNE Raw
        present = [normalise(name) for name in recording.ch_names]
        rows_uv = recording.get_data(find_channels(names, present, "the recording")) * 1e6
        rate_hz = recording.info["sfreq"]
    elif isinstance(recording, np.ndarray | list):
        rows_uv = np.asarray(recording, float) / UNITS_PER_UV[units]
    else:
        rows_uv = np.empty(0)  # refused below
    if rows_uv.ndim != 2 or len(rows_uv) != len(names) or not np.isfinite(rows_uv).all():
        raise ExportError(f"recording must be an MNE Raw, or a finite array of {len(names)} channels by samples.")
    return _Signal(rows_uv, rate_hz)


def _hops_to_compare(counts: np.ndarray, front_end: FrontEnd, window_s: float) -> np.ndarray:
    """Evenly spaced hops whose windows start after the filter has had a second to settle."""
    first = math.ceil((front_end.window + front_end.rate_hz) / front_end.hop)
    at = np.arange(first, counts.shape[1] // front_end.hop - 1)
    if len(at) < _FEWEST_WINDOWS:
        raise ExportError(f"The recording is too short: it needs over {window_s + 2:g} s.")
    stride = math.ceil(len(at) / _COMPARED_WINDOWS)
    return at[::stride]


def _provenance(model: object, rate_hz: float, band: Band, warnings: list[str], int8: Int8Report | None) -> Provenance:
    return Provenance(
        decoder=f"exported {type(model).__name__}",
        trained_rate_hz=rate_hz,
        warnings=warnings,
        bands=[[band.low_hz, band.high_hz, band.order]],
        int8=int8,
    )
