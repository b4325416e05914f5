"""What every selector shares."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, ClassVar, TypeVar

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted

from mubridge_edge.board.electrodes import is_eeg
from mubridge_edge.errors import InputError
from mubridge_train.checks import check_epochs, check_labels, check_range, usable_channels
from mubridge_train.decoders.base import Decoder, band_of
from mubridge_train.decoders.context import ContextMixin, DecoderContext, apply_context
from mubridge_train.recordings.runs import SKIP_S
from mubridge_train.selectors.selection import Selection

_Self = TypeVar("_Self", bound="Selector")


class SelectorContext(DecoderContext, total=False):
    """The parameters of a selector that the training sets: those of `DecoderContext`, and two more.

    Attributes
    ----------
    keep : int
        How many channels to keep.
    decoder : Decoder or None
        The unfitted decoder that the channels are for.
    """

    keep: int
    decoder: Decoder | None


class Selector(ContextMixin, TransformerMixin, BaseEstimator):
    """Keeps ``keep`` channels of epochs ``[trials, channels, samples]`` in uV at ``rate_hz`` that start at the cue.

    A subclass gives `search`. It never sees a flat or duplicate channel nor, if ``channels`` names them, one that
    is not EEG. Fitted: ``selected_``, the kept indices in rising order, and ``selection_``.
    """

    keep: int
    rate_hz: float
    channels: Sequence[str] | None
    cost_name: ClassVar[str] = "cross-validated error"

    def set_context(self: _Self, context: SelectorContext) -> _Self:
        """Take the fields of a context that the class declares in ``context_fields``.

        Parameters
        ----------
        context : SelectorContext
            What the training knows, such as ``SelectorContext(keep=8, channels=names)``.

        Returns
        -------
        Selector
            This selector, changed in place.
        """
        apply_context(self, context, SelectorContext)
        return self

    def search(
        self, epochs: np.ndarray, labels: np.ndarray, groups: np.ndarray | None, names: list[str] | None
    ) -> Selection:
        raise NotImplementedError

    def natural_size(self, default: int) -> int:
        """How many channels to keep when the user does not say."""
        return default

    def fit(self, X: Any, y: Any, groups: Any = None) -> Selector:
        epochs = check_epochs(X)
        labels = check_labels(y, len(epochs))
        check_range("keep", self.keep, 1)
        check_range("The length of an epoch in seconds", epochs.shape[2] / self.rate_hz, 2 * SKIP_S)
        if self.channels is not None and len(self.channels) != epochs.shape[1]:
            raise InputError(f"There are {len(self.channels)} channel names for {epochs.shape[1]} channels.")
        usable = [i for i in usable_channels(epochs) if self.channels is None or is_eeg(self.channels[i])]
        if self.keep > len(usable):
            raise InputError(
                f"Cannot keep {self.keep} channels: only {len(usable)} of {epochs.shape[1]} are usable EEG."
            )
        names = None if self.channels is None else [self.channels[i] for i in usable]
        groups = None if groups is None else np.asarray(groups)
        kept = epochs if len(usable) == epochs.shape[1] else epochs[:, usable]
        self.selection_ = self.search(kept, labels, groups, names).renumbered(usable)
        self.selected_ = np.array(self.selection_.at(self.keep))
        return self

    def transform(self, X: Any) -> np.ndarray:
        check_is_fitted(self, "selected_")
        return check_epochs(X)[:, self.selected_]


class BandSelector(Selector):
    """A selector that looks at the signal in ``band`` and needs no decoder."""

    def __init__(
        self,
        keep: int = 8,
        band: Sequence[float] = (7.5, 30.0),
        channels: Sequence[str] | None = None,
        rate_hz: float = 250.0,
    ) -> None:
        self.keep = keep
        self.band = band
        self.channels = channels
        self.rate_hz = rate_hz

    def filtered(self, epochs: np.ndarray) -> Iterator[np.ndarray]:
        """Each trial in the band, past the response to the cue. One at a time, so memory does not grow with them."""
        band = band_of(self.band, 4)
        return (band.apply(epoch, self.rate_hz)[:, round(SKIP_S * self.rate_hz) :] for epoch in epochs)
