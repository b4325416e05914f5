"""A recording in memory, and its conversion to what a board would have sent."""

from __future__ import annotations

import dataclasses
import functools
import hashlib
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mubridge_edge.board.electrodes import find_channels
from mubridge_edge.errors import InputError
from mubridge_edge.setup.cues import Event
from mubridge_export.resampling import resample, to_counts

__all__ = ["Event", "Recording"]

NOT_A_CLASS = re.compile(r"bad|edge|boundary|new segment|unlabelled", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Recording:
    """Continuous EEG. ``signal_uv`` is ``[channels, samples]``.

    ``named`` is False when the file had no montage and the channels are only numbered.
    """

    name: str
    channels: tuple[str, ...]
    rate_hz: float
    signal_uv: np.ndarray
    events: tuple[Event, ...] = ()
    warnings: tuple[str, ...] = ()
    simulated: bool = False
    named: bool = True
    format: str = "array"
    in_pin_order: bool = False
    """An OpenBCI board recorded it, and ``channels`` are its first pins in order."""

    @property
    def n_samples(self) -> int:
        return self.signal_uv.shape[1]

    @property
    def duration_s(self) -> float:
        return self.n_samples / self.rate_hz

    @functools.cached_property
    def fingerprint(self) -> str:
        """Identifies the signal, whatever the file is called and however its channels are ordered."""
        rows = sorted(hashlib.sha256(np.rint(row).astype("<i4").tobytes()).digest() for row in self.signal_uv)
        return hashlib.sha256(b"".join(rows)).hexdigest()[:16]

    def require_names(self) -> None:
        if not self.named:
            raise InputError(
                f"{self.name} does not say where its {len(self.channels)} electrodes were. "
                "Give their 10-10 names in pin order with --montage C3,C4,... (and _ for an unused pin)."
            )

    def as_numbered(self) -> Recording:
        """For uses that go by pin and do not care where the electrodes were."""
        return dataclasses.replace(self, named=True)

    def resampled(self, channels: Sequence[str], rate_hz: float) -> np.ndarray:
        """The named channels, in that order, in uV at another rate."""
        self.require_names()
        return resample(self.signal_uv[find_channels(channels, self.channels, self.name)], self.rate_hz, rate_hz)

    def counts(self, channels: Sequence[str], rate_hz: float) -> np.ndarray:
        """The int32 counts that a board at ``rate_hz`` would have sent for the named channels."""
        return to_counts(self.resampled(channels, rate_hz))

    def crop(self, start_s: float, stop_s: float, name: str) -> Recording:
        """A stretch of this recording with the parts of its events that fall inside."""
        first, last = round(start_s * self.rate_hz), round(stop_s * self.rate_hz)
        events = tuple(
            Event(max(e.onset_s - start_s, 0), min(e.onset_s + e.duration_s, stop_s) - max(e.onset_s, start_s), e.label)
            for e in self.events
            if start_s <= e.onset_s < stop_s or e.onset_s < start_s < e.onset_s + e.duration_s
        )
        return dataclasses.replace(self, name=name, signal_uv=self.signal_uv[:, first:last], events=events)
