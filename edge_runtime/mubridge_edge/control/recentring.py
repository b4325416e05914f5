"""Matching today's electrodes to those of the calibration, from a short rest and without labels.

Each channel gets one gain, which brings it back to the calibration. An electrode that carries no EEG is refused.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from mubridge_edge.board.hops import Hop
from mubridge_edge.board.specs import UV_PER_COUNT, Board
from mubridge_edge.control.decider import Decider
from mubridge_edge.control.wearer import measures
from mubridge_edge.control.wearer.check import MAX_GAIN
from mubridge_edge.control.wearer.spectra import band_covariances
from mubridge_edge.errors import InputError

BAND_HZ = (7.0, 35.0)
SEGMENT_HOPS = 10
MIN_SECONDS = 5.0
ALONE = 0.1  # an electrode that shares less of its signal with the others...
CONNECTED = 0.35  # ...while most of them share this much, is not on the scalp
MANY = 5  # among this many electrodes on a scalp, some always share their signal
FLAT_SPECTRUM = 0.5  # EEG has far less than this share of its 4-12 Hz power in 30-40 Hz


def level_db(segment: np.ndarray, rate_hz: int) -> np.ndarray:
    """Each channel's mean log spectrum in `BAND_HZ`, for counts ``[channels, samples]``.

    A mean of logarithms follows the broad background, which a gain scales, and hardly the alpha peak, which comes
    and goes. The first difference removes the electrode's offset and drift.
    """
    steps = np.diff(segment.astype(float)) * UV_PER_COUNT
    hertz = np.fft.rfftfreq(steps.shape[1], 1 / rate_hz)
    spectrum = np.fft.rfft(steps * np.hanning(steps.shape[1]))[:, (hertz >= BAND_HZ[0]) & (hertz <= BAND_HZ[1])]
    return 20 * np.log10(np.abs(spectrum) + 1e-9).mean(1)


def rest_level_db(stretches: Sequence[np.ndarray], board: Board) -> list[float] | None:
    """The levels that a model file stores, from stretches of rest in counts; None if they are all too short."""
    size = SEGMENT_HOPS * board.hop
    segments = [own[:, at : at + size] for own in stretches for at in range(0, own.shape[1] - size + 1, size)]
    levels = [level_db(segment, board.rate_hz) for segment in segments]
    return np.median(levels, axis=0).round(3).tolist() if levels else None


def carries_no_eeg(covariances: np.ndarray) -> np.ndarray:
    """For each channel of band covariances, whether it is only noise. It needs no calibration."""
    shared = measures.shared_fraction(covariances)
    alone = shared < ALONE
    odd_one_out = np.sort(shared)[len(shared) // 2] > CONNECTED
    all_alone = len(shared) >= MANY and alone.all()
    white = measures.muscle_level(covariances) > np.log(FLAT_SPECTRUM)
    return alone & (odd_one_out | all_alone | white)


class Recentring:
    """A `ControlLoop.prepare` hook: keeps the hand still until it has heard ``seconds`` of sound signal."""

    def __init__(self, decider: Decider, seconds: float, on_done: Callable[[dict[str, float]], None]) -> None:
        self._decider, self._metadata, self._on_done = decider, decider.model.metadata, on_done
        if self._metadata.rest_level_db is None:
            raise InputError(
                f"{decider.model.name} holds no resting levels to recentre on. Export it with a recording."
            )
        if seconds < MIN_SECONDS:
            raise InputError(f"Recentring needs at least {MIN_SECONDS:g} s of rest; 30 is better.")
        self._needed = round(seconds * self._metadata.sample_rate / (SEGMENT_HOPS * self._metadata.hop))
        self._hops: list[np.ndarray] = []
        self._levels: list[np.ndarray] = []
        self._covariances: list[np.ndarray] = []
        if decider.wearer:
            decider.wearer.allow_for_new_fit()
        self._reason: str | None = f"recentring: rest for {seconds:g} s"

    def __call__(self, hop: Hop, sound: bool) -> str | None:
        reason = self._reason
        if reason is not None:
            self._hops = [*self._hops, hop.counts[: len(self._metadata.channels)]] if sound else []
            if len(self._hops) == SEGMENT_HOPS:
                segment = np.hstack(self._hops)
                self._levels.append(level_db(segment, self._metadata.sample_rate))
                self._covariances.append(band_covariances(segment, self._metadata.sample_rate))
                self._hops = []
            if len(self._levels) == self._needed:
                self._finish()
        return reason

    def _finish(self) -> None:
        wearer = self._decider.wearer
        covariances = measures.typical(self._covariances)
        if wearer:
            gains = measures.gains_to(wearer.reference, covariances)
        else:
            gains = 10 ** ((np.array(self._metadata.rest_level_db) - np.median(self._levels, axis=0)) / 20)
        self._levels = []
        self._covariances = []
        if problem := self._problem(gains, covariances):
            self._reason = f"recentring again: {problem}; reseat it and rest"
            return
        if wearer:
            wearer.adopt()
        self._decider.guard.allow_for(gains)
        self._decider.model.gains = gains[:, None]
        self._reason = None
        self._decider.interrupt()  # the window so far was taken with the old gains
        self._on_done(dict(zip(self._metadata.channels, gains.round(3).tolist(), strict=True)))

    def _problem(self, gains: np.ndarray, covariances: np.ndarray) -> str | None:
        names = np.array(self._metadata.channels)
        if (empty := carries_no_eeg(covariances)).any():
            return f"{', '.join(names[empty])} carries no EEG"
        if (far := (gains < 1 / MAX_GAIN) | (gains > MAX_GAIN)).any():
            return f"{', '.join(names[far])} is far from its calibration"
        return None
