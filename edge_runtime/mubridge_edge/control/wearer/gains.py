"""Undoing changed electrode gains, which are no fault but would mislead a decoder."""

from __future__ import annotations

import numpy as np

from mubridge_edge.board.specs import FULL_SCALE_COUNTS
from mubridge_edge.control.wearer import measures
from mubridge_edge.control.wearer.check import FEWEST, LONG, WearerCheck

UNEVEN = 1.18  # an electrode's gain is corrected from this ratio to the usual electrode's
OVERALL = 1.6  # the same for all together, which also follows how alert a person is
# The segments after which the first estimates are made. Later ones come every LONG segments.
_LOOKS = (FEWEST, 8, 20, LONG)
_CAUTION_POWER = 0.3  # how fast the two limits widen for an estimate from fewer than LONG segments


def whole_counts(scaled: np.ndarray) -> np.ndarray:
    """Round scaled samples to values that the converter could have given.

    Parameters
    ----------
    scaled : ndarray
        Counts, of any shape.

    Returns
    -------
    ndarray
        Whole numbers within 24 bits, still as floats.
    """
    return np.rint(scaled).clip(-FULL_SCALE_COUNTS, FULL_SCALE_COUNTS)


class GainMatcher:
    """Scales the samples back to the calibration's gains, once theirs are clearly different.

    Parameters
    ----------
    check : WearerCheck
        Gives the calibration, and the segments that it has accepted. No other signal is looked at.
    only_at_start : bool, default False
        Leave the gains as they are after the first 20 s of a contact. That suits a model that follows
        the wearer: it is slower to begin, but then does better by itself.

    Attributes
    ----------
    gains : ndarray, shape (channels,), or None
        None while the samples pass unchanged.
    """

    def __init__(self, check: WearerCheck, only_at_start: bool = False) -> None:
        self.gains: np.ndarray | None = None
        self._check = check
        self._only_at_start = only_at_start
        self._seen = 0  # accepted segments
        # The latest sample of each channel, before and after scaling.
        self._last: tuple[np.ndarray, np.ndarray] | None = None

    def update(self) -> bool:
        """Estimate the gains again if that is due. Call it after each segment that the check takes.

        Returns
        -------
        bool
            Whether the gains changed so much that the model's window is spoilt.
        """
        check = self._check
        if check.fault or len(check.segments) < FEWEST:
            self._seen = min(self._seen, len(check.segments))
            return False
        self._seen = self._seen + 1 if self._seen else FEWEST
        look_is_due = self._seen in _LOOKS or (self._seen % LONG == 0 and not self._only_at_start)
        if not look_is_due:
            return False
        recent = measures.typical(check.segments)
        far = self._is_far(recent)
        early = self._seen <= LONG
        still_refining = early and self.gains is not None
        if far and early and self.gains is None:
            check.allow_for_new_fit()
        if far or still_refining:
            self.gains = measures.gains_to(check.reference, recent)
        return far

    def restart(self) -> None:
        """Forget the last sample: the model's filters start afresh, so a step does no harm."""
        self._last = None

    def apply(self, counts: np.ndarray) -> np.ndarray:
        """Bring the next hop to the calibration's gains.

        Each hop is scaled about the end of the one before, so that a change of gains leaves no
        step.

        Parameters
        ----------
        counts : ndarray, shape (channels, hop)
            The converter's raw values.

        Returns
        -------
        ndarray, shape (channels, hop)
            Whole counts; ``counts`` itself while there are no gains.
        """
        if self.gains is None:
            return counts
        before, after = self._last or (counts[:, :1], np.zeros(1))
        scaled = after + self.gains[:, None] * (counts - before)
        self._last = (counts[:, -1:], scaled[:, -1:])
        return whole_counts(scaled)

    def _is_far(self, covariances: np.ndarray) -> bool:
        reference = self._check.reference
        if self.gains is not None:
            covariances = covariances * np.outer(self.gains, self.gains)
        caution = (LONG / len(self._check.segments)) ** _CAUTION_POWER
        overall = abs(np.log(measures.level_gains(reference, covariances)).mean())
        uneven = measures.uneven_gain(reference, covariances)
        return bool(uneven > caution * np.log(UNEVEN) or overall > caution * np.log(OVERALL))
