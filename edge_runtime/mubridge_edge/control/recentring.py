"""Matching today's electrodes to those of the calibration, from a short rest and without labels.

Each channel gets one gain, which brings it back to the calibration. An electrode that carries no
EEG is refused.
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
SEGMENT_HOPS = 10  # about a second
MIN_SECONDS = 5.0
ALONE = 0.1  # an electrode that shares less of its signal with the others...
CONNECTED = 0.35  # ...while most of them share this much, is not on the scalp
MANY = 5  # among this many electrodes on a scalp, some always share their signal
FLAT_SPECTRUM = 0.5  # EEG has far less than this share of its 4-12 Hz power in 30-40 Hz
_LEAST_AMPLITUDE_UV = 1e-9  # keeps the logarithm of a flat channel finite


def level_db(segment: np.ndarray, rate_hz: int) -> np.ndarray:
    """Measure each channel's mean log spectrum in `BAND_HZ`.

    A mean of logarithms follows the broad background, which a gain scales, and hardly the alpha
    peak, which comes and goes.

    Parameters
    ----------
    segment : ndarray, shape (channels, samples)
        Counts.
    rate_hz : int
        Their sample rate.

    Returns
    -------
    ndarray, shape (channels,)
        In dB. Only differences between segments of the same length mean anything.
    """
    steps = np.diff(segment.astype(float)) * UV_PER_COUNT  # without the offset and the drift
    hertz = np.fft.rfftfreq(steps.shape[1], 1 / rate_hz)
    in_band = (hertz >= BAND_HZ[0]) & (hertz <= BAND_HZ[1])
    spectrum = np.fft.rfft(steps * np.hanning(steps.shape[1]))[:, in_band]
    return 20 * np.log10(np.abs(spectrum) + _LEAST_AMPLITUDE_UV).mean(1)


def rest_level_db(stretches: Sequence[np.ndarray], board: Board) -> list[float] | None:
    """Measure the resting levels that a model file stores.

    Parameters
    ----------
    stretches : sequence of ndarray, shape (channels, samples)
        Counts during rest.
    board : Board
        Gives their rate, and the length of a hop.

    Returns
    -------
    list of float or None
        Each channel's median `level_db`; None if every stretch is shorter than `SEGMENT_HOPS`.
    """
    size = SEGMENT_HOPS * board.hop
    levels = []
    for stretch in stretches:
        for start in range(0, stretch.shape[1] - size + 1, size):
            levels.append(level_db(stretch[:, start : start + size], board.rate_hz))
    if not levels:
        return None
    return np.median(levels, axis=0).round(3).tolist()


def carries_no_eeg(covariances: np.ndarray) -> np.ndarray:
    """Find the channels that hold only noise. It needs no calibration.

    Parameters
    ----------
    covariances : ndarray, shape (bands, channels, channels)
        As `band_covariances` gives them, best averaged over several seconds.

    Returns
    -------
    ndarray of bool, shape (channels,)
        True for each such channel.
    """
    shared = measures.shared_fraction(covariances)
    alone = shared < ALONE
    odd_one_out = np.sort(shared)[len(shared) // 2] > CONNECTED
    all_alone = len(shared) >= MANY and alone.all()
    white = measures.muscle_level(covariances) > np.log(FLAT_SPECTRUM)
    return alone & (odd_one_out | all_alone | white)


class Recentring:
    """Keeps the hand still until it has heard enough rest, and then sets the model's gains.

    Assign it to `ControlLoop.prepare`. If an electrode carries no EEG, or is too far from its
    calibration, it says so and listens again.

    Parameters
    ----------
    decider : Decider
        The loop's.
    seconds : float
        How much signal without faults to hear; at least `MIN_SECONDS`.
    on_done : callable
        Gets each channel's gain, by name, once they are set.

    Raises
    ------
    InputError
        If the model holds no resting levels, or ``seconds`` is too few.
    """

    def __init__(
        self,
        decider: Decider,
        seconds: float,
        on_done: Callable[[dict[str, float]], None],
    ) -> None:
        self._decider = decider
        self._metadata = decider.model.metadata
        self._on_done = on_done
        if self._metadata.rest_level_db is None:
            raise InputError(
                f"{decider.model.name} holds no resting levels to recentre on. Export it with a recording."
            )
        if seconds < MIN_SECONDS:
            raise InputError(f"Recentring needs at least {MIN_SECONDS:g} s of rest; 30 is better.")
        segment_samples = SEGMENT_HOPS * self._metadata.hop
        self._needed_segments = round(seconds * self._metadata.sample_rate / segment_samples)
        self._hops: list[np.ndarray] = []
        self._levels: list[np.ndarray] = []
        self._covariances: list[np.ndarray] = []
        if decider.wearer:
            decider.wearer.allow_for_new_fit()
        self._reason: str | None = f"recentring: rest for {seconds:g} s"

    def __call__(self, hop: Hop, sound: bool) -> str | None:
        """Listen to one more hop.

        Parameters
        ----------
        hop : Hop
            The next samples.
        sound : bool
            Whether they can be used. If not, the segment under way is dropped.

        Returns
        -------
        str or None
            Why the hand must stay still; None from the hop after the gains were set.
        """
        reason = self._reason
        if reason is None:
            return None
        if sound:
            self._hops.append(hop.counts[: len(self._metadata.channels)])
        else:
            self._hops = []
        if len(self._hops) == SEGMENT_HOPS:
            self._measure(np.hstack(self._hops))
            self._hops = []
        if len(self._covariances) == self._needed_segments:
            self._finish()
        return reason

    def _measure(self, segment: np.ndarray) -> None:
        rate_hz = self._metadata.sample_rate
        self._covariances.append(band_covariances(segment, rate_hz))
        if not self._decider.wearer:  # a wearer's profile gives better gains than the levels do
            self._levels.append(level_db(segment, rate_hz))

    def _finish(self) -> None:
        wearer = self._decider.wearer
        covariances = measures.typical(self._covariances)
        if wearer:
            gains = measures.gains_to(wearer.reference, covariances)
        else:
            gains_db = np.array(self._metadata.rest_level_db) - np.median(self._levels, axis=0)
            gains = 10 ** (gains_db / 20)
        self._levels = []
        self._covariances = []
        problem = self._problem(gains, covariances)
        if problem:
            self._reason = f"recentring again: {problem}; reseat it and rest"
            return
        if wearer:
            wearer.adopt()
        self._decider.guard.allow_for(gains)
        self._decider.model.gains = gains[:, None]
        self._reason = None
        self._decider.start_on_new_gains()
        self._on_done(dict(zip(self._metadata.channels, gains.round(3).tolist(), strict=True)))

    def _problem(self, gains: np.ndarray, covariances: np.ndarray) -> str | None:
        names = np.array(self._metadata.channels)
        empty = carries_no_eeg(covariances)
        if empty.any():
            return f"{', '.join(names[empty])} carries no EEG"
        far = (gains < 1 / MAX_GAIN) | (gains > MAX_GAIN)
        if far.any():
            return f"{', '.join(names[far])} is far from its calibration"
        return None
