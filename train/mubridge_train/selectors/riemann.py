"""Riemannian backward elimination, which leans on anatomy while the trials are few."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import numpy as np

from mubridge_train.checks import check_range
from mubridge_train.decoders.tangent import typical_covariance
from mubridge_train.recordings.places import sees_the_cue
from mubridge_train.selectors.base import BandSelector
from mubridge_train.selectors.selection import Selection
from mubridge_train.selectors.static import motor_order

MOST_CANDIDATES = 21  # the three rows over the motor cortex; among more, the distances are mostly noise
EVEN_TRIALS = 60  # with this many, an electrode 8 places further out must be worth e times as much
_PLACES = 8
_LEAST_LOSS = 1e-9


class RiemannSelector(BandSelector):
    """Drops, one by one, the channel that adds least to the distance between the classes (``--select riemann``).

    The distance is the squared Riemannian one between the classes' mean covariances, summed over
    their pairs. Few trials cannot measure it well, so a channel's worth is discounted by how far
    down it comes in the motor montage's order, and the discount fades with the square of the number of
    trials. With 30 the result is nearly that of ``static``; with 120 the data decide.

    Electrodes beside the eyes and over the visual cortex go first. They see the cue, and a
    prosthesis has none.

    Like every `Selector`, it is a scikit-learn transformer of epochs, shape (trials, channels,
    samples), in uV and starting at the cue.

    Parameters
    ----------
    keep : int, default 8
        How many channels to keep.
    band : pair of float, default (8.0, 30.0)
        The edges of the band that is looked at, in Hz.
    channels : sequence of str, optional
        The 10-10 name of each channel of the epochs. Without names only the data count.
    rate_hz : float, default 250.0
        The sample rate of the epochs.
    anatomy : float, default 1.0
        Scales the discount. With 0, names count for nothing and every channel is a candidate, as in
        the paper.

    Attributes
    ----------
    selected_ : ndarray of int, shape (keep,)
        The indices of the kept channels, in rising order.
    selection_ : Selection
        Every channel, with the last to be dropped first.

    References
    ----------
    Barachant and Bonnet (2011). Channel selection procedure using Riemannian distance for BCI
    applications. 5th International IEEE/EMBS Conference on Neural Engineering.
    """

    def __init__(
        self,
        keep: int = 8,
        band: Sequence[float] = (8.0, 30.0),
        channels: Sequence[str] | None = None,
        rate_hz: float = 250.0,
        anatomy: float = 1.0,
    ) -> None:
        super().__init__(keep, band, channels, rate_hz)
        self.anatomy = anatomy

    def search(
        self, epochs: np.ndarray, labels: np.ndarray, groups: np.ndarray | None, names: list[str] | None
    ) -> Selection:
        check_range("anatomy", self.anatomy, 0)
        everyone = list(range(epochs.shape[1]))
        candidates = _near_the_hands(names) if names and self.anatomy else []
        discount = self.anatomy * (EVEN_TRIALS / len(labels)) ** 2 / _PLACES if candidates else 0.0
        candidates = candidates or everyone

        covariances = np.array([trial @ trial.T / trial.shape[1] for trial in self.filtered(epochs[:, candidates])])
        means = [typical_covariance(covariances[labels == name, None])[0] for name in np.unique(labels)]
        ranking = [candidates[place] for place in _eliminate(means, discount)]
        others = dict.fromkeys([*motor_order(names or []), *everyone])
        left_out = [channel for channel in others if channel not in ranking]
        if names:
            left_out.sort(key=lambda channel: sees_the_cue(names[channel]))
        return Selection(ranking + left_out)


def _near_the_hands(names: Sequence[str]) -> list[int]:
    return [channel for channel in motor_order(names) if not sees_the_cue(names[channel])][:MOST_CANDIDATES]


def _eliminate(means: Sequence[np.ndarray], discount: float) -> list[int]:
    """Rank the rows of the means, best first. ``discount`` is in log worth for each row further down."""
    kept = list(range(len(means[0])))
    dropped = []
    while len(kept) > 1:
        without_each = np.array(list(itertools.combinations(kept, len(kept) - 1)))[::-1]
        losses = _separation(means, np.array([kept])) - _separation(means, without_each)
        worths = np.log(np.maximum(losses, _LEAST_LOSS)) - discount * np.array(kept)
        dropped.append(kept.pop(int(worths.argmin())))
    return kept + dropped[::-1]


def _separation(means: Sequence[np.ndarray], subsets: np.ndarray) -> np.ndarray:
    """For each row of channel indices, the squared distances between all pairs of means, summed."""
    rows = subsets[:, :, None]
    columns = subsets[:, None, :]
    total = np.zeros(len(subsets))
    for first, second in itertools.combinations(means, 2):
        whiteners = np.linalg.inv(np.linalg.cholesky(first[rows, columns]))
        ratios = np.linalg.eigvalsh(whiteners @ second[rows, columns] @ whiteners.swapaxes(1, 2))
        total += (np.log(ratios) ** 2).sum(1)
    return total
