"""Undoing changed electrode gains, which are no fault but would mislead a decoder."""

from __future__ import annotations

import numpy as np

from mubridge_edge.board.specs import FULL_SCALE_COUNTS
from mubridge_edge.control.wearer import measures
from mubridge_edge.control.wearer.check import FEWEST, LONG, WearerCheck

UNEVEN = 1.18  # the ratio between one electrode's gain and the usual one from which it is corrected
OVERALL = 1.6  # the same for all together, which also follows how alert a person is
_LOOKS = (FEWEST, 8, 20, LONG)  # segments after which the first estimates are made; later ones come every LONG


class GainMatcher:
    """Leaves the samples alone until their gains are clearly not the calibration's, and then scales them back.

    It looks only at signal that ``check`` has accepted.
    """

    def __init__(self, check: WearerCheck) -> None:
        self.gains: np.ndarray | None = None
        """One for each channel, or None while the samples pass unchanged."""
        self._check = check
        self._seen = 0
        self._last: tuple[np.ndarray, np.ndarray] | None = None  # the latest sample, before and after scaling

    def update(self) -> bool:
        """Call it after each segment. Returns whether the gains changed so much that the window is spoilt."""
        check = self._check
        if check.fault or len(check.segments) < FEWEST:
            self._seen = min(self._seen, len(check.segments))
            return False
        self._seen += FEWEST if not self._seen else 1
        if self._seen not in _LOOKS and self._seen % LONG:
            return False
        recent = measures.typical(check.segments)
        clear = self._is_far(recent)
        still_refining = self.gains is not None and self._seen <= LONG
        if clear and self.gains is None and self._seen <= LONG:
            check.allow_for_new_fit()
        if clear or still_refining:
            self.gains = measures.gains_to(check.reference, recent)
        return clear

    def restart(self) -> None:
        """The filters start afresh, so the output need not continue."""
        self._last = None

    def apply(self, counts: np.ndarray) -> np.ndarray:
        """A hop ``[channels, hop]`` at the calibration's gains. A change of gains leaves no step."""
        if self.gains is None:
            return counts
        before, after = self._last or (counts[:, :1], np.zeros(1))
        scaled = after + self.gains[:, None] * (counts - before)
        self._last = (counts[:, -1:], scaled[:, -1:])
        return np.rint(scaled).clip(-FULL_SCALE_COUNTS, FULL_SCALE_COUNTS)

    def _is_far(self, covariances: np.ndarray) -> bool:
        reference = self._check.reference
        if self.gains is not None:
            covariances = covariances * np.outer(self.gains, self.gains)
        caution = (LONG / len(self._check.segments)) ** 0.3  # an estimate from few segments must be further off
        overall = abs(np.log(measures.level_gains(reference, covariances)).mean())
        uneven = measures.uneven_gain(reference, covariances)
        return bool(uneven > caution * np.log(UNEVEN) or overall > caution * np.log(OVERALL))
