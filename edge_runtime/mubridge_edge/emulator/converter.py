"""The board's ADS1299 converters: what each channel measures, and at what gain."""

from __future__ import annotations

import enum
from collections.abc import Callable

import numpy as np

from mubridge_edge.board.specs import (
    FULL_SCALE_COUNTS,
    GAIN,
    SERIES_KOHM,
    TEST_CURRENT_HZ,
    TEST_CURRENT_NA,
    UV_PER_COUNT,
    averaging_gain,
)

_GEL_KOHM = 5.0  # an electrode with good contact
_TEST_SIGNAL_UV = 1875.0  # a square wave of about 1 Hz


class Input(enum.IntEnum):
    """What a channel is switched to, by the firmware's numbers.

    The supply, temperature and bias inputs count as shorted, since none of them is EEG.
    """

    ELECTRODE = 0
    SHORTED = 1
    TEST_SIGNAL = 5


class Converter:
    """Plays a recording through the settings of each channel.

    Parameters
    ----------
    counts : ndarray, shape (channels, samples)
        The signal on the first inputs, in counts at gain 24. The other inputs have none.
    width : int
        The number of inputs.
    loop : bool
        Start again at the end of the recording.

    Attributes
    ----------
    powered : ndarray of bool, shape (width,)
        A channel that is off reads 0.
    gains : ndarray, shape (width,)
        From 1 to 24.
    inputs : ndarray of int, shape (width,)
        The `Input` of each channel.
    impedance_kohm : ndarray, shape (width,)
        Of each electrode.
    testing : ndarray of bool, shape (width,)
        Where the impedance test's current flows.
    tone_is_set_up : bool
        Whether that current alternates. Otherwise it is direct, and only shifts the level.
    """

    def __init__(self, counts: np.ndarray, width: int, loop: bool) -> None:
        self._counts = np.zeros((width, counts.shape[1]), np.int32)
        self._counts[: len(counts)] = counts
        self._loop = loop
        self._position = 0
        self.impedance_kohm = np.full(width, _GEL_KOHM)
        self.testing = np.zeros(width, bool)
        self.tone_is_set_up = True
        self.default_channels()

    def default_channels(self) -> None:
        """Switch every channel on and to its electrode, at gain 24."""
        width = len(self._counts)
        self.powered = np.ones(width, bool)
        self.gains = np.full(width, float(GAIN))
        self.inputs = np.full(width, Input.ELECTRODE)

    def rewind(self) -> None:
        """Go back to the recording's first sample."""
        self._position = 0

    def read(self, count: int, rate_hz: int, distort: Callable[[np.ndarray], None] | None) -> np.ndarray:
        """Measure the next samples.

        Parameters
        ----------
        count : int
            How many.
        rate_hz : int
            The board's sample rate.
        distort : callable or None
            Changes the block of recorded counts in place, before it is measured.

        Returns
        -------
        ndarray of int32, shape (width, samples)
            Fewer than ``count`` samples at the end of the recording.
        """
        length = self._counts.shape[1]
        end = self._position + count
        if not self._loop:
            end = min(end, length)
        at = np.arange(self._position, end)
        self._position += len(at)
        block = self._counts.take(at % length, axis=1).astype(float)
        if distort:
            distort(block)
        if np.count_nonzero(self.testing):
            block += self._test_voltage(at / rate_hz, rate_hz)
        if np.count_nonzero(self.inputs):  # some channel is not on its electrode
            block[self.inputs == Input.SHORTED] = 0
            block[self.inputs == Input.TEST_SIGNAL] = _square_wave(at, rate_hz)
        scales = self.gains / GAIN * self.powered
        block *= scales[:, None]
        below_top = np.minimum(np.rint(block), FULL_SCALE_COUNTS)
        return np.maximum(below_top, -FULL_SCALE_COUNTS - 1).astype(np.int32)

    def _test_voltage(self, seconds: np.ndarray, rate_hz: int) -> np.ndarray:
        """What the test current adds to each channel, in counts."""
        peak = TEST_CURRENT_NA * (self.impedance_kohm + SERIES_KOHM) * self.testing / UV_PER_COUNT
        if not self.tone_is_set_up:
            return peak[:, None]
        tone = averaging_gain(TEST_CURRENT_HZ, rate_hz) * np.sin(2 * np.pi * TEST_CURRENT_HZ * seconds)
        return np.outer(peak, tone)


def _square_wave(at: np.ndarray, rate_hz: int) -> np.ndarray:
    """The converter's own test signal at these sample numbers, in counts."""
    half_seconds = at * 2 // rate_hz
    return np.where(half_seconds % 2, 1, -1) * (_TEST_SIGNAL_UV / UV_PER_COUNT)
