"""Comparing the last seconds of a stream with the wearer's calibration."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence

import numpy as np

from mubridge_edge.control import reasons
from mubridge_edge.control.wearer import measures
from mubridge_edge.control.wearer.profile import WearerProfile
from mubridge_edge.control.wearer.spectra import SLOW

# Windows, in segments, which come twice a second.
FEWEST = 3  # a verdict is ready with the decoder's first window
SHORT = 6  # for sudden faults
LONG = 40  # for what must be told from the wearer's own changes
FEWEST_LONG = 12
LONG_STEP = 4  # the long window changes slowly, and judging it costs as much as several decisions
FLOOR_RANK = 0.2  # noise is there all the time, so it is judged in the quieter moments, unlike muscle

LIFTED_FRACTION = 0.2  # an electrode that shares less with the others...
LIFTED_DROP = 2.5  # ...and this many times less than it did, is off the scalp
MAX_GAIN = 4.0  # beyond this an electrode is off or misplaced, and scaling it would only hide that
SWAP_RATIO = 0.72  # swapping two leads back must shrink the misfit of the correlations to this share
PATTERN = 0.12  # in Fisher's z: correlations, or misfits, that spread less than this say nothing
PATTERN_CHANNELS = 5  # fewer have too few pairs to show that a pattern has gone
LOST_PATTERN = 0.35  # on a scalp near pairs correlate more than far ones; off it, under this share of that is left
SPECTRAL_UNIT = 0.32  # the two distances of `measures.Likeness` are added in these units
SPATIAL_UNIT = 2.0
STRANGER_DISTANCE = 1.16
NOT_EEG_DISTANCE = 2.2  # in the short window
NEW_FIT_NOISE = 1.0  # how much noisier than in the calibration an electrode may be from the start of another day
QUIET_START = 0.4  # how much of a start that is quieter than the calibration counts toward later growth
TENSE_WARNING = 0.6  # a lasting rise in the noise level of most electrodes, from which commands begin to fail
TENSE_HOLD = 1.1
RELEASE = 0.85  # a slow fault ends only when its measure has fallen to this share of its limit


class WearerCheck:
    """Takes band covariances twice a second, and keeps in ``fault`` why the signal is not this wearer's.

    Parameters
    ----------
    profile : WearerProfile
        From the model file.
    channels : sequence of str
        The electrodes' names, for the reasons.
    """

    def __init__(self, profile: WearerProfile, channels: Sequence[str]) -> None:
        self.fault: str | None = None
        self.warning: str | None = None
        """Noise or muscle that misleads the decoder, but is too like the wearer's own to hold the hand for."""
        self.reference = profile.matrices
        self.segments: deque[np.ndarray] = deque(maxlen=LONG)
        """The latest that were free of sudden faults."""
        self._channels = tuple(channels)
        self._profile = profile
        self._shared = measures.shared_fraction(self.reference)
        self._muscle = measures.muscle_level(self.reference)
        self._calibration = measures.Likeness(self.reference)
        self._person = self._calibration
        self._swaps = measures.swaps(len(channels))
        self._pairs = np.triu_indices(len(channels), 1)
        self._patterns = _swapped_correlations(measures.correlations(self.reference), self._swaps)[
            :, self._pairs[0], self._pairs[1]
        ]
        self._slow_shared = measures.shared_fraction(self.reference, SLOW)
        self._recent: deque[np.ndarray] = deque(maxlen=SHORT)
        self._noise: deque[np.ndarray] = deque(maxlen=LONG)
        self._new_fit = False
        self._noise_floor = np.array(profile.noise_floor)
        self._head_start: np.ndarray | None = None
        self._noisy: str | None = None
        self._until_long_look = 0
        self._tense = False
        self._stranger = False

    def update(self, segment: np.ndarray) -> None:
        """Take the next `spectra.band_covariances`."""
        self._recent.append(segment)
        if len(self._recent) < FEWEST:
            self.segments.append(segment)
            return
        recent = measures.typical(self._recent)
        sudden = self._sudden_fault(recent)
        if sudden:
            if sudden != reasons.CHEWING:  # an electrode that is put back is another contact
                self.segments.clear()
                self._noise.clear()
            self.fault = sudden
            return
        self.segments.append(segment)
        self._noise.append(measures.noise_level(recent))
        self._until_long_look -= 1
        if len(self._noise) >= FEWEST_LONG and self._until_long_look <= 0:
            self._until_long_look = LONG_STEP
            self._judge_noise()
            self._stranger = self._is_stranger()
        if self._noisy or not self._stranger:
            self.fault = self._noisy
        else:
            self.fault = reasons.CHEWING if self._tense else reasons.STRANGER

    def adopt(self) -> None:
        """Take the latest signal for the wearer's, on a person's word. The checks of each electrode stay."""
        if len(self.segments) >= FEWEST:
            self._person = measures.Likeness(measures.typical(self.segments))
            self._stranger = False
        self.allow_for_new_fit()

    def allow_for_new_fit(self) -> None:
        """The headset has been put on anew, so each contact differs. Noise counts from the next look on."""
        self._new_fit = True

    def _sudden_fault(self, recent: np.ndarray) -> str | None:
        """The likeliest cause comes first, since one cause upsets several measures."""
        if self._is_muscle(recent):
            return reasons.CHEWING
        shared = measures.shared_fraction(recent)
        lifted = (shared < LIFTED_FRACTION) & (LIFTED_DROP * shared < self._shared) & (self._shared > LIFTED_FRACTION)
        if 2 * lifted.sum() > len(lifted):
            return reasons.NO_EEG
        if lifted.any():
            return f"{reasons.LIFTED} {self._names(lifted)}"
        gains = measures.level_gains(self.reference, recent)
        far = (gains > MAX_GAIN) | (gains < 1 / MAX_GAIN)
        if far.any():
            return f"{reasons.FAR} {self._names(far)}"
        if fault := self._pattern_fault(recent):
            return fault
        if _distance(self._calibration, recent, len(self._recent)) > NOT_EEG_DISTANCE:
            tense = _middle(measures.noise_level(recent) - self._noise_floor) > TENSE_HOLD
            return reasons.CHEWING if tense and self._slow_waves_are_shared(recent) else reasons.NO_EEG
        return None

    def _is_muscle(self, recent: np.ndarray) -> bool:
        """Fast power on most electrodes, above slow waves that are still a brain's."""
        rise = measures.muscle_level(sum(self._recent, np.zeros(1))) - self._muscle
        return _middle(rise) > self._profile.muscle_limit and self._slow_waves_are_shared(recent)

    def _slow_waves_are_shared(self, recent: np.ndarray) -> bool:
        return bool(_middle(measures.shared_fraction(recent, SLOW)) > _middle(self._slow_shared) / 2)

    def _pattern_fault(self, recent: np.ndarray) -> str | None:
        if len(self._channels) < 3:
            return None
        found = measures.correlations(recent)[self._pairs]
        misfits = (self._patterns - found).std(1)
        best = int(misfits.argmin())
        usual = self._patterns[0] - self._patterns[0].mean()
        if misfits[0] > PATTERN and misfits[best] < SWAP_RATIO * misfits[0] and found.std() > usual.std() / 2:
            first, second = self._swaps[best - 1]
            return f"{reasons.SWAPPED} {self._channels[first]} and {self._channels[second]}"
        telling = len(self._channels) >= PATTERN_CHANNELS and usual.std() > PATTERN
        return reasons.NO_EEG if telling and found @ usual < LOST_PATTERN * (usual @ usual) else None

    def _judge_noise(self) -> None:
        floor = np.sort(self._noise, axis=0)[int(FLOOR_RANK * len(self._noise))]
        usual = np.array(self._profile.noise_floor)
        if self._new_fit:
            self._noise_floor = floor.clip(usual, usual + NEW_FIT_NOISE)
            self._new_fit = len(self._noise) < LONG
        rise = floor - self._noise_floor
        if self._head_start is None and len(self._noise) == LONG:
            self._head_start = (_middle(rise) - rise).clip(0, QUIET_START)
        # What most electrodes have in common is not the fault of one.
        common = max(_middle(rise), 0.0) if len(rise) > 2 else 0.0
        if self._head_start is not None:
            rise += self._head_start
        # A muscle reaches several neighbours, and a poor contact is one electrode's alone.
        shared = max(common, sorted(rise)[-2] / 2) if len(rise) > 2 else 0.0
        self._noisy = self._above(rise - shared, self._profile.noise_limit, self._noisy)
        self.warning = self._above(rise - common, self._profile.noise_warning, self.warning)
        self._tense = common > TENSE_WARNING * (RELEASE if self._tense else 1.0)
        if self._tense:
            self.warning = reasons.CHEWING
            self._noisy = reasons.CHEWING if self._noisy or common > TENSE_HOLD else None

    def _above(self, rise: np.ndarray, limits: Sequence[float], before: str | None) -> str | None:
        noisy = rise > np.multiply(limits, RELEASE if before else 1.0)
        return f"{reasons.NOISY} {self._names(noisy)}" if noisy.any() else None

    def _is_stranger(self) -> bool:
        count = len(self.segments)
        limit = STRANGER_DISTANCE * (RELEASE if self._stranger else 1.0) * (LONG / count) ** 0.2
        return _distance(self._person, measures.typical(self.segments), count) > limit

    def _names(self, chosen: np.ndarray) -> str:
        return ", ".join(name for name, is_chosen in zip(self._channels, chosen, strict=True) if is_chosen)


def _middle(values: np.ndarray) -> float:
    """The upper median, at a tenth of the cost of `numpy.median`."""
    return sorted(values.tolist())[len(values) // 2]


def _distance(likeness: measures.Likeness, covariances: np.ndarray, n_segments: int) -> float:
    spectral = likeness.spectral(covariances, n_segments) / SPECTRAL_UNIT
    spatial = likeness.spatial(covariances) / SPATIAL_UNIT
    return float(np.hypot(spectral, spatial))


def _swapped_correlations(usual: np.ndarray, swaps: Sequence[tuple[int, int]]) -> np.ndarray:
    """``usual``, and then what each swap of two leads makes of it."""
    orders = np.tile(np.arange(len(usual)), (len(swaps) + 1, 1))
    for order, (first, second) in zip(orders[1:], swaps, strict=True):
        order[[first, second]] = second, first
    return usual[orders[:, :, None], orders[:, None, :]]
