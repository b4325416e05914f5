"""The Fisher score of band power: Padfield, Ren, Murray and Zhao 2021, equation 9."""

from __future__ import annotations

import numpy as np

from mubridge_train.decoders.base import POWER_FLOOR
from mubridge_train.selectors.base import BandSelector
from mubridge_train.selectors.selection import Selection


def fisher_scores(features: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """Variance between the classes over variance within them, for ``[trials, ...]``."""
    groups = [features[labels == name] for name in np.unique(labels)]
    between = sum(len(group) * (group.mean(0) - features.mean(0)) ** 2 for group in groups)
    return np.asarray(between / (sum(len(group) * group.var(0) for group in groups) + 1e-12))


class FisherSelector(BandSelector):
    """Ranks each channel alone, by the logarithm of its power in ``band``."""

    def search(
        self, epochs: np.ndarray, labels: np.ndarray, groups: np.ndarray | None, names: list[str] | None
    ) -> Selection:
        power = np.array([(trial**2).mean(1) for trial in self.filtered(epochs)])
        return Selection.by_weight(fisher_scores(np.log(power + POWER_FLOOR), labels))
