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

# How labels start that describe the file itself and not what the person did.
NOT_A_CLASS = re.compile(r"bad|edge|boundary|new segment|unlabelled", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Recording:
    """Continuous EEG with its events. `read_recording` and `from_array` make one and check it.

    Parameters
    ----------
    name : str
        What messages and reports call it; usually the file's name.
    channels : tuple of str
        The name of each row, in the standard spelling of the 10-05 system where it has one.
    rate_hz : float
        Samples a second.
    signal_uv : ndarray, shape (channels, samples)
        The signal in microvolts.
    events : tuple of Event
        Cues and markers under their labels in the file, timed from the first sample.
    warnings : tuple of str
        What the reader found suspicious, as sentences for the user.
    simulated : bool
        True if the signal did not come from a person.
    named : bool
        False if the file had no montage, so that the channels are only numbered.
    format : str
        The format that it was read from, such as ``"EDF"``; ``"epochs"`` for trials that were
        joined end to end.
    in_pin_order : bool
        True if an OpenBCI board recorded it, and ``channels`` are its first pins in order.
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

    @property
    def n_samples(self) -> int:
        """The number of samples in each channel."""
        return self.signal_uv.shape[1]

    @property
    def duration_s(self) -> float:
        """The length of the signal in seconds."""
        return self.n_samples / self.rate_hz

    @functools.cached_property
    def fingerprint(self) -> str:
        """A hash of the signal, the same whatever the file's name and the order of its channels."""
        digests = []
        for row in self.signal_uv:
            whole_uv = np.rint(row).astype("<i4")
            digests.append(hashlib.sha256(whole_uv.tobytes()).digest())
        return hashlib.sha256(b"".join(sorted(digests))).hexdigest()[:16]

    def require_names(self) -> None:
        """Check that the recording says where its electrodes were.

        Raises
        ------
        InputError
            If the channels are only numbered.
        """
        if not self.named:
            raise InputError(
                f"{self.name} does not say where its {len(self.channels)} electrodes were. "
                "Give their 10-10 names in pin order with --montage C3,C4,... (and _ for an unused pin)."
            )

    def as_numbered(self) -> Recording:
        """Accept numbered channels, for uses that go by pin and not by place on the head.

        Returns
        -------
        Recording
            The same signal, on which `require_names` passes.
        """
        return dataclasses.replace(self, named=True)

    def resampled(self, channels: Sequence[str], rate_hz: float) -> np.ndarray:
        """Take some channels at another rate.

        Parameters
        ----------
        channels : sequence of str
            The electrodes to take, in this order and in any spelling.
        rate_hz : float
            The rate to resample to.

        Returns
        -------
        ndarray, shape (channels, samples)
            In microvolts.

        Raises
        ------
        InputError
            If a channel is missing, or the channels are only numbered.
        """
        self.require_names()
        rows = find_channels(channels, self.channels, self.name)
        return resample(self.signal_uv[rows], self.rate_hz, rate_hz)

    def counts(self, channels: Sequence[str], rate_hz: float) -> np.ndarray:
        """Give what a board would have sent for some channels.

        Parameters
        ----------
        channels : sequence of str
            The electrodes to take, in this order and in any spelling.
        rate_hz : float
            The board's rate.

        Returns
        -------
        ndarray of int32, shape (channels, samples)
            In steps of the board's converter, at gain 24.

        Raises
        ------
        InputError
            If a channel is missing, or the channels are only numbered.
        """
        return to_counts(self.resampled(channels, rate_hz))

    def crop(self, start_s: float, stop_s: float, name: str) -> Recording:
        """Take a stretch of this recording.

        Parameters
        ----------
        start_s, stop_s : float
            Its limits, in seconds from the first sample.
        name : str
            The name of the result.

        Returns
        -------
        Recording
            A view of the signal, with the parts of the events that fall inside, timed from
            ``start_s``.
        """
        events = []
        for event in self.events:
            end_s = event.onset_s + event.duration_s
            starts_inside = start_s <= event.onset_s < stop_s
            reaches_inside = event.onset_s < start_s < end_s
            if starts_inside or reaches_inside:
                onset_s = max(event.onset_s - start_s, 0)
                duration_s = min(end_s, stop_s) - max(event.onset_s, start_s)
                events.append(Event(onset_s, duration_s, event.label))
        start = round(start_s * self.rate_hz)
        stop = round(stop_s * self.rate_hz)
        return dataclasses.replace(self, name=name, signal_uv=self.signal_uv[:, start:stop], events=tuple(events))
