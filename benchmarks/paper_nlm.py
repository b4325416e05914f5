"""The separability measure as the paper's loops compute it: the reference for tests and the peer for timing."""

from __future__ import annotations

import itertools

import numpy as np


def paper_measure(features: np.ndarray, labels: np.ndarray, subset: list[int]) -> float:
    classes = [
        features[labels == name][:, subset].reshape(-1, len(subset) * features.shape[2]).tolist()
        for name in np.unique(labels)
    ]
    total = 0.0
    for first, second in itertools.combinations(classes, 2):
        overlapping = 0
        for own, other in ((first, second), (second, first)):
            box = [(min(values), max(values)) for values in zip(*other, strict=True)]
            for sample in own:
                overlapping += all(low <= value <= high for value, (low, high) in zip(sample, box, strict=True))
        total += overlapping / (len(first) + len(second))
    return total
