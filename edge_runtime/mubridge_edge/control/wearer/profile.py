"""What a model file stores about its wearer's signal."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mubridge_edge.control.wearer.spectra import N_BANDS


@dataclass(frozen=True)
class WearerProfile:
    """What the wearer's signal was like in the calibration runs, and how far it may depart.

    Parameters
    ----------
    covariances : list of list of float
        For each band, the upper triangle of the typical covariance in uV squared, row by row.
    noise_floor : list of float
        Each electrode's usual `measures.noise_level` in its quieter moments.
    noise_warning : list of float
        The rise in that level from which each electrode is warned of.
    noise_limit : list of float
        The rise from which this model's decoder is misled, and the hand is held. It is higher where
        the wearer's own muscles come and go.
    muscle_limit : float
        The rise in `measures.muscle_level` from which muscle is at work.

    Raises
    ------
    ValueError
        If the sizes do not fit each other, or the numbers cannot be those of a signal.
    """

    covariances: list[list[float]]
    noise_floor: list[float]
    noise_warning: list[float]
    noise_limit: list[float]
    muscle_limit: float

    def __post_init__(self) -> None:
        size = len(self.noise_floor)
        levels = [self.noise_floor, self.noise_warning, self.noise_limit]
        triangles = (N_BANDS, size * (size + 1) // 2)
        if np.shape(self.covariances) != triangles or any(len(row) != size for row in levels):
            raise ValueError("the parts of the wearer's profile do not fit each other")
        numbers = np.concatenate([np.ravel(self.covariances), *levels, [self.muscle_limit]])
        if not np.isfinite(numbers).all() or np.linalg.eigvalsh(self.matrices).min() <= 0:
            raise ValueError("the wearer's profile is not that of a signal")

    @property
    def matrices(self) -> np.ndarray:
        """The covariances in full: an ndarray of shape (bands, channels, channels)."""
        size = len(self.noise_floor)
        rows, columns = np.triu_indices(size)
        matrices = np.zeros((N_BANDS, size, size))
        matrices[:, rows, columns] = self.covariances
        matrices[:, columns, rows] = self.covariances
        return matrices
