"""Describing a person's calibration, so that the device can tell when a signal is not theirs."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mubridge_edge.board.specs import NO_BOARD, UV_PER_COUNT, Board
from mubridge_edge.control.wearer import WearerProfile, measures
from mubridge_edge.control.wearer.check import FLOOR_RANK, LONG, SHORT
from mubridge_edge.control.wearer.spectra import EDGES_HZ, FAST, Segmenter
from mubridge_train.decoders.base import Decoder
from mubridge_train.scores.streams import split_hops

FEWEST_SEGMENTS = 30  # 15 s
MISLEADING_SHIFT = 0.2  # of a class's usual spread in log probability; at two or three times this, commands stop coming
NOISE_LIMITS = (0.7, 3.5)  # below, the wearer's own changes would hold the hand; their own muscle reaches 3
MOST_BEARABLE = 1.0  # the probe is short, and a command that only just fires is lost sooner than it says
NOISE_WARNING = 0.7  # over the motor cortex, however noisy the calibration was
NOISE_MARGIN = 0.15  # above the highest floor of the calibration itself
MUSCLE_LIMIT = 1.6
MUSCLE_MARGIN = 0.3  # above all but 1% of the calibration itself
_ON_MUSCLE = re.compile(r"(Fp|AF|F|FT|T|TP|O|I)(z|\d+)")  # forehead, temples and neck
_PROBE_HOPS = 300
_PROBE_STRIDE = 5


def wearer_profile(
    decoder: Decoder,
    channels: Sequence[str],
    counts: Sequence[np.ndarray],
    faulty: Sequence[Sequence[bool]],
    board: Board,
) -> WearerProfile | None:
    """Describe a calibration, and set the limits within which a signal counts as this wearer's.

    Parameters
    ----------
    decoder : Decoder
        Fitted. It is probed for how much noise it bears on each electrode.
    channels : sequence of str
        Their 10-10 names.
    counts : sequence of ndarray, shape (channels, samples)
        The calibration runs.
    faulty : sequence of sequence of bool
        For each run, the hops that the guard refuses.
    board : Board
        The board that would have sent them.

    Returns
    -------
    WearerProfile or None
        None for a model that no board can run, or with too little sound signal.
    """
    if board is NO_BOARD:
        return None
    per_run = [_segments(run, flags, board) for run, flags in zip(counts, faulty, strict=True)]
    segments = np.array([segment for run in per_run for segment in run])
    if len(segments) < FEWEST_SEGMENTS:
        return None
    reference = measures.typical(segments)
    windows = [segments[at : at + SHORT] for at in range(0, len(segments) - SHORT + 1, 2)]
    floors = _noise_floors(windows)
    floor = np.median(floors, axis=0)
    own_rise = floors.max(0) - floor + NOISE_MARGIN
    bearable = np.minimum(_bearable_noise(decoder, counts[0], reference), MOST_BEARABLE)
    limits = np.maximum(bearable, own_rise).clip(*NOISE_LIMITS)
    on_muscle = [bool(_ON_MUSCLE.fullmatch(name)) for name in channels]
    return WearerProfile(
        covariances=[_upper_triangle(band) for band in reference],
        noise_floor=floor.round(3).tolist(),
        noise_warning=np.where(on_muscle, limits, np.minimum(limits, NOISE_WARNING)).round(3).tolist(),
        noise_limit=np.where(on_muscle, NOISE_LIMITS[1], limits).round(3).tolist(),
        muscle_limit=_muscle_limit(windows, reference),
    )


def _noise_floors(windows: Sequence[np.ndarray]) -> np.ndarray:
    """Each electrode's noise in its quieter moments, over each stretch as long as the device's memory."""
    noise = np.array([measures.noise_level(measures.typical(window)) for window in windows])
    stretches = sliding_window_view(noise, min(LONG // 2, len(noise)), axis=0)
    return np.quantile(stretches, FLOOR_RANK, axis=-1)


def _muscle_limit(windows: Sequence[np.ndarray], reference: np.ndarray) -> float:
    usual = measures.muscle_level(reference)
    rises = [measures.upper_median(measures.muscle_level(window.sum(0)) - usual) for window in windows]
    own_limit = float(np.quantile(rises, 0.99)) + MUSCLE_MARGIN
    return round(max(MUSCLE_LIMIT, own_limit), 3)


def _upper_triangle(matrix: np.ndarray) -> list[float]:
    """To nine digits, which keeps the file small."""
    return [float(f"{value:.9g}") for value in matrix[np.triu_indices(len(matrix))]]


def _segments(counts: np.ndarray, faulty: Sequence[bool], board: Board) -> list[np.ndarray]:
    segmenter = Segmenter(board.rate_hz)
    found = []
    for hop, is_faulty in zip(split_hops(counts, board.hop), faulty, strict=False):
        if is_faulty:
            segmenter.interrupt()
            continue
        segment = segmenter.push(hop)
        if segment is not None:
            found.append(segment)
    return found


def _bearable_noise(decoder: Decoder, counts: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """For each electrode, the rise in `measures.noise_level` that shifts the decoder by `MISLEADING_SHIFT`.

    White noise that raises the level by 1 is added to each in turn. The shift grows with the noise's power.
    """
    front_end = decoder.front_end()
    counts = counts[:, : (_PROBE_HOPS + decoder.window_hops) * decoder.hop]
    at = np.arange(decoder.window_hops, counts.shape[1] // decoder.hop, _PROBE_STRIDE)
    if len(at) < 2:
        return np.zeros(len(counts))

    def log_odds(signal: np.ndarray) -> np.ndarray:
        logs = np.log(decoder.predict_features(front_end.twin(signal * UV_PER_COUNT, at)) + 1e-4)
        return logs - logs.mean(1, keepdims=True)

    usual = log_odds(counts)
    in_band = (EDGES_HZ[-1] - EDGES_HZ[-2]) / (decoder.rate_hz / 2)
    sizes = np.sqrt((np.e - 1) * measures.own_power(reference[FAST]) / in_band) / UV_PER_COUNT
    noise = np.random.default_rng(0).normal(size=counts.shape[1])
    shifts = []
    for one_electrode in np.diag(sizes):
        change = (log_odds(counts + np.outer(one_electrode, noise)) - usual).mean(0)
        shifts.append(np.max(np.abs(change) / (usual.std(0) + 1e-6)))
    return np.log1p((np.e - 1) * MISLEADING_SHIFT / (np.array(shifts) + 1e-6))
