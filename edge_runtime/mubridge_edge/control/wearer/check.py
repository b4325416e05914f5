"""Comparing the last seconds of a stream with the wearer's calibration."""

from __future__ import annotations

import itertools
from collections import deque
from collections.abc import Sequence

import numpy as np

from mubridge_edge.control import reasons
from mubridge_edge.control.wearer import measures
from mubridge_edge.control.wearer.measures import upper_median
from mubridge_edge.control.wearer.profile import WearerProfile
from mubridge_edge.control.wearer.spectra import SLOW

# Windows, in segments, which come twice a second.
FEWEST = 3  # a verdict is ready with the decoder's first window
SHORT = 6  # for sudden faults
LONG = 40  # for what must be told from the wearer's own changes
FEWEST_LONG = 12
LONG_STEP = 4  # the long window changes slowly, and judging it costs as much as several decisions

# One electrode's contact.
LIFTED_FRACTION = 0.2  # an electrode that shares less with the others...
LIFTED_DROP = 2.5  # ...and this many times less than it did, is off the scalp
MAX_GAIN = 4.0  # beyond this an electrode is off or misplaced, and scaling it would only hide that

# The pattern of correlations between the electrodes.
SWAP_RATIO = 0.72  # swapping two leads back must shrink the misfit to this share
SWAP_CHANNELS = 3  # two electrodes have the same correlation either way round
PATTERN = 0.12  # in Fisher's z: correlations, or misfits, that spread less than this say nothing
PATTERN_CHANNELS = 5  # fewer have too few pairs to show that a pattern has gone
# On a scalp, near pairs correlate more than far ones. Off it, under this share of that is left.
LOST_PATTERN = 0.35

# The distance from the wearer. The two distances of `measures.Likeness` are added in these units.
SPECTRAL_UNIT = 0.32
SPATIAL_UNIT = 2.0
STRANGER_DISTANCE = 1.16  # in a full long window
STRANGER_CAUTION_POWER = 0.2  # how fast that limit widens for a window that is not yet full
NOT_EEG_DISTANCE = 2.2  # in the short window

# Noise, as rises in `measures.noise_level`.
FLOOR_RANK = 0.2  # noise is always there, unlike muscle, so it is judged in the quieter moments
NEW_FIT_NOISE = 1.0  # how much noisier than in the calibration an electrode may start another day
QUIET_START = 0.4  # how much of a start that is quieter than the calibration counts toward growth
TENSE_WARNING = 0.6  # a lasting rise on most electrodes, from which commands begin to fail
TENSE_HOLD = 1.1  # the same rise, from which the hand is held

# How long before its verdict a fault may have begun.
SUDDEN_ONSET_S = 5.0
SLOW_ONSET_S = 20.0

RELEASE = 0.85  # a slow fault ends only when its measure has fallen to this share of its limit


class WearerCheck:
    """Takes band covariances twice a second, and judges whether they are this wearer's EEG.

    Sudden faults, such as a lifted electrode, are judged on the last 3 s. Growing noise and another
    person's EEG are judged on the last 20 s.

    Parameters
    ----------
    profile : WearerProfile
        From the model file.
    channels : sequence of str
        The electrodes' names, for the reasons.

    Attributes
    ----------
    fault : str or None
        Why the hand must be held.
    warning : str or None
        Noise or muscle that misleads the decoder, but is too like the wearer's own to hold the hand
        for.
    reference : ndarray, shape (bands, channels, channels)
        The calibration's covariances.
    segments : deque of ndarray
        The latest covariances that were free of sudden faults.
    """

    def __init__(self, profile: WearerProfile, channels: Sequence[str]) -> None:
        self.fault: str | None = None
        self.warning: str | None = None
        self.reference = profile.matrices
        self.segments: deque[np.ndarray] = deque(maxlen=LONG)
        self._channels = tuple(channels)
        self._profile = profile

        # What the calibration was like.
        self._shared = measures.shared_fraction(self.reference)
        self._muscle = measures.muscle_level(self.reference)
        self._calibration = measures.Likeness(self.reference)
        self._person = self._calibration  # until `adopt`
        self._swaps = measures.swaps(len(channels))
        self._pairs = np.triu_indices(len(channels), 1)
        swapped = _swapped_correlations(measures.correlations(self.reference), self._swaps)
        self._patterns = swapped[:, self._pairs[0], self._pairs[1]]
        self._slow_shared = measures.shared_fraction(self.reference, SLOW)

        # What the stream has been like.
        self._recent: deque[np.ndarray] = deque(maxlen=SHORT)
        self._noise: deque[np.ndarray] = deque(maxlen=LONG)
        self._new_fit = False
        self._noise_floor = np.array(profile.noise_floor)
        self._head_start: np.ndarray | None = None
        self._noisy: str | None = None
        self._until_long_look = 0
        self._tense = False
        self._stranger = False

    @property
    def doubt_s(self) -> float:
        """How many of the last seconds a `fault` or `warning` casts doubt on; 0 while there is neither."""
        if self.warning or self._slow_fault():
            return SLOW_ONSET_S
        return SUDDEN_ONSET_S if self.fault else 0.0

    def update(self, segment: np.ndarray) -> None:
        """Take the next segment, and bring `fault` and `warning` up to date.

        Parameters
        ----------
        segment : ndarray, shape (bands, channels, channels)
            As `spectra.band_covariances` gives it.
        """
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
        self.fault = self._slow_fault()

    def adopt(self) -> None:
        """Take the latest signal for the wearer's, on a person's word.

        The checks of each electrode still compare with the calibration.
        """
        if len(self.segments) >= FEWEST:
            self._person = measures.Likeness(measures.typical(self.segments))
            self._stranger = False
        self.allow_for_new_fit()

    def allow_for_new_fit(self) -> None:
        """Allow each contact to be somewhat noisier, since the headset has been put on anew.

        Growth in noise is then counted from the level that is found next.
        """
        self._new_fit = True

    def _slow_fault(self) -> str | None:
        if self._noisy:
            return self._noisy
        if self._stranger:
            return reasons.CHEWING if self._tense else reasons.STRANGER
        return None

    def _sudden_fault(self, recent: np.ndarray) -> str | None:
        """The likeliest cause comes first, since one cause upsets several measures."""
        if self._is_muscle(recent):
            return reasons.CHEWING
        return (
            self._contact_fault(recent)
            or self._level_fault(recent)
            or self._pattern_fault(recent)
            or self._distance_fault(recent)
        )

    def _contact_fault(self, recent: np.ndarray) -> str | None:
        shared = measures.shared_fraction(recent)
        alone = shared < LIFTED_FRACTION
        dropped = LIFTED_DROP * shared < self._shared
        was_connected = self._shared > LIFTED_FRACTION
        lifted = alone & dropped & was_connected
        if 2 * lifted.sum() > len(lifted):
            return reasons.NO_EEG
        if lifted.any():
            return f"{reasons.LIFTED} {self._names(lifted)}"
        return None

    def _level_fault(self, recent: np.ndarray) -> str | None:
        gains = measures.level_gains(self.reference, recent)
        far = (gains > MAX_GAIN) | (gains < 1 / MAX_GAIN)
        return f"{reasons.FAR} {self._names(far)}" if far.any() else None

    def _distance_fault(self, recent: np.ndarray) -> str | None:
        if _distance(self._calibration, recent, len(self._recent)) > NOT_EEG_DISTANCE:
            tense = upper_median(measures.noise_level(recent) - self._noise_floor) > TENSE_HOLD
            if tense and self._slow_waves_are_shared(recent):
                return reasons.CHEWING
            return reasons.NO_EEG
        return None

    def _is_muscle(self, recent: np.ndarray) -> bool:
        """Fast power on most electrodes, above slow waves that are still a brain's."""
        total = sum(self._recent, np.zeros(1))  # unlike in `recent`, a loud segment counts for more
        rise = measures.muscle_level(total) - self._muscle
        return upper_median(rise) > self._profile.muscle_limit and self._slow_waves_are_shared(recent)

    def _slow_waves_are_shared(self, recent: np.ndarray) -> bool:
        shared = upper_median(measures.shared_fraction(recent, SLOW))
        return bool(shared > upper_median(self._slow_shared) / 2)

    def _pattern_fault(self, recent: np.ndarray) -> str | None:
        """Whether the correlations are the calibration's with two leads swapped, or are gone."""
        if len(self._channels) < SWAP_CHANNELS:
            return None
        found = measures.correlations(recent)[self._pairs]
        usual = self._patterns[0] - self._patterns[0].mean()
        misfits = (self._patterns - found).std(1)  # without a swap, and then with each
        best = int(misfits.argmin())
        a_swap_fits = misfits[0] > PATTERN and misfits[best] < SWAP_RATIO * misfits[0]
        if a_swap_fits and found.std() > usual.std() / 2:
            first, second = self._swaps[best - 1]
            return f"{reasons.SWAPPED} {self._channels[first]} and {self._channels[second]}"
        had_a_pattern = len(self._channels) >= PATTERN_CHANNELS and usual.std() > PATTERN
        if had_a_pattern and found @ usual < LOST_PATTERN * (usual @ usual):
            return reasons.NO_EEG
        return None

    def _judge_noise(self) -> None:
        """Tell noise on single electrodes from tension in the muscles under most of them."""
        rise = self._noise_rise()
        if self._head_start is None and len(self._noise) == LONG:
            self._head_start = (upper_median(rise) - rise).clip(0, QUIET_START)
        can_compare = len(rise) > 2
        # What most electrodes have in common is not the fault of one.
        common = max(upper_median(rise), 0.0) if can_compare else 0.0
        if self._head_start is not None:
            rise += self._head_start
        # A muscle reaches several neighbours, and a poor contact is one electrode's alone.
        shared = max(common, sorted(rise)[-2] / 2) if can_compare else 0.0
        self._noisy = self._above(rise - shared, self._profile.noise_limit, self._noisy)
        self.warning = self._above(rise - common, self._profile.noise_warning, self.warning)
        self._tense = common > TENSE_WARNING * _limit_share(self._tense)
        if self._tense:
            self.warning = reasons.CHEWING
            if self._noisy or common > TENSE_HOLD:
                self._noisy = reasons.CHEWING

    def _noise_rise(self) -> np.ndarray:
        """How far each electrode's noise floor is above the one that it is allowed."""
        floor = np.sort(self._noise, axis=0)[int(FLOOR_RANK * len(self._noise))]
        if self._new_fit:
            usual = np.array(self._profile.noise_floor)
            self._noise_floor = floor.clip(usual, usual + NEW_FIT_NOISE)
            self._new_fit = len(self._noise) < LONG
        return floor - self._noise_floor

    def _above(self, rise: np.ndarray, limits: Sequence[float], before: str | None) -> str | None:
        noisy = rise > np.multiply(limits, _limit_share(bool(before)))
        return f"{reasons.NOISY} {self._names(noisy)}" if noisy.any() else None

    def _is_stranger(self) -> bool:
        count = len(self.segments)
        caution = (LONG / count) ** STRANGER_CAUTION_POWER
        limit = STRANGER_DISTANCE * _limit_share(self._stranger) * caution
        return _distance(self._person, measures.typical(self.segments), count) > limit

    def _names(self, chosen: np.ndarray) -> str:
        return ", ".join(itertools.compress(self._channels, chosen))


def _limit_share(already_over: bool) -> float:
    """A limit is lower once it has been passed, so that a verdict near it does not flicker."""
    return RELEASE if already_over else 1.0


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
