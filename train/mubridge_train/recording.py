"""A recording in memory, and its conversion to what a board would have sent."""

from __future__ import annotations

import dataclasses
import functools
import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from scipy import signal

from mubridge_edge.boards import FULL_SCALE_COUNTS, RAILED_COUNTS, UV_PER_COUNT
from mubridge_edge.cues import Event
from mubridge_edge.errors import InputError
from mubridge_train.electrodes import find_channels

__all__ = ["Event", "Recording"]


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
        rows = self.signal_uv[find_channels(channels, self.channels, self.name)]
        ratio = Fraction(rate_hz / self.rate_hz).limit_denominator(2000)
        if ratio == 1:
            return rows
        # The resampler's gain ripples by a thousandth, which would turn a 100 mV offset into a 100 uV tone.
        # So the offset and its drift are taken out first and put back by interpolation.
        drift = signal.sosfiltfilt(
            signal.butter(2, 0.5, fs=self.rate_hz, output="sos"),
            rows,
            padlen=min(rows.shape[1] - 1, int(2 * self.rate_hz)),
        )
        fast = signal.resample_poly(
            rows - drift, ratio.numerator, ratio.denominator, axis=1, window=("kaiser", 8.0), padtype="edge"
        )
        at = np.arange(fast.shape[1]) / float(ratio)
        result = fast + np.array([np.interp(at, np.arange(len(row)), row) for row in drift])
        return _keep_flat(rows, result, at, round(0.1 * self.rate_hz))

    def counts(self, channels: Sequence[str], rate_hz: float) -> np.ndarray:
        """The int32 counts that a board at ``rate_hz`` would have sent for the named channels."""
        rows = self.resampled(channels, rate_hz) / UV_PER_COUNT
        source = self.signal_uv[find_channels(channels, self.channels, self.name)]
        # Another amplifier may allow offsets that a Cyton does not. They carry no signal, so they are dropped.
        offset = np.median(source, axis=1, keepdims=True) / UV_PER_COUNT
        rows -= np.where((np.abs(offset) > RAILED_COUNTS) & (np.abs(source).max() > 187501), offset, 0)
        return np.rint(rows).clip(-FULL_SCALE_COUNTS - 1, FULL_SCALE_COUNTS).astype(np.int32)

    def crop(self, start_s: float, stop_s: float, name: str) -> Recording:
        """A stretch of this recording with the parts of its events that fall inside."""
        first, last = round(start_s * self.rate_hz), round(stop_s * self.rate_hz)
        events = tuple(
            Event(max(e.onset_s - start_s, 0), min(e.onset_s + e.duration_s, stop_s) - max(e.onset_s, start_s), e.label)
            for e in self.events
            if start_s <= e.onset_s < stop_s or e.onset_s < start_s < e.onset_s + e.duration_s
        )
        return dataclasses.replace(self, name=name, signal_uv=self.signal_uv[:, first:last], events=events)


def _keep_flat(source: np.ndarray, result: np.ndarray, at: np.ndarray, length: int) -> np.ndarray:
    """Where the source stood still for ``length`` samples, so does the result: a dead electrode must look dead."""
    nearest = np.minimum(np.rint(at).astype(int), source.shape[1] - 1)
    for row, resampled in zip(source, result, strict=True):
        stretch = np.r_[0, np.cumsum(np.diff(row) != 0)]
        still = (np.bincount(stretch) >= length)[stretch][nearest]
        resampled[still] = row[nearest[still]]
    return result
