"""The board's ADS1299 converters: what each channel measures, at its gain, with the impedance test's tone."""

from __future__ import annotations

import enum
from collections.abc import Callable

import numpy as np

from mubridge_edge.board.specs import FULL_SCALE_COUNTS, UV_PER_COUNT, averaging_gain
from mubridge_edge.setup.electrode_check import SERIES_KOHM, TEST_CURRENT_HZ, TEST_CURRENT_NA

_TEST_SIGNAL_UV = 1875.0  # a square wave of about 1 Hz


class Input(enum.IntEnum):
    """What a channel is switched to. The supply, temperature and bias inputs count as shorted: none is EEG."""

    ELECTRODE = 0
    SHORTED = 1
    TEST_SIGNAL = 5


class Converter:
    """Has ``counts`` ``[channels, samples]`` on the first of its ``width`` inputs, over and over if ``loop``."""

    def __init__(self, counts: np.ndarray, width: int, loop: bool) -> None:
        self._counts = np.zeros((width, counts.shape[1]), np.int32)
        self._counts[: len(counts)] = counts
        self._loop = loop
        self._position = 0
        self.impedance_kohm = np.full(width, 5.0)
        self.testing = np.zeros(width, bool)
        """Where the test current flows."""
        self.tone_is_set_up = True
        """Otherwise the test current is direct, and only shifts the level."""
        self.default_channels()

    def default_channels(self) -> None:
        self.powered = np.ones(len(self._counts), bool)
        self.gains = np.full(len(self._counts), 24.0)
        self.inputs = np.full(len(self._counts), Input.ELECTRODE)

    def rewind(self) -> None:
        self._position = 0

    def read(self, count: int, rate_hz: int, distort: Callable[[np.ndarray], None] | None) -> np.ndarray:
        """The next ``count`` samples of every channel; fewer at the end of the recording."""
        end = self._position + count
        at = np.arange(self._position, end if self._loop else min(end, self._counts.shape[1]))
        self._position += len(at)
        block = self._counts.take(at % self._counts.shape[1], axis=1).astype(float)
        if distort:
            distort(block)
        if np.count_nonzero(self.testing):
            block += self._test_voltage(at / rate_hz, rate_hz)
        if np.count_nonzero(self.inputs):
            block[self.inputs == Input.SHORTED] = 0
            block[self.inputs == Input.TEST_SIGNAL] = np.where(at * 2 // rate_hz % 2, 1, -1) * (
                _TEST_SIGNAL_UV / UV_PER_COUNT
            )
        block *= (self.gains / 24 * self.powered)[:, None]
        return np.maximum(np.minimum(np.rint(block), FULL_SCALE_COUNTS), -FULL_SCALE_COUNTS - 1).astype(np.int32)

    def _test_voltage(self, seconds: np.ndarray, rate_hz: int) -> np.ndarray:
        peak = TEST_CURRENT_NA * (self.impedance_kohm + SERIES_KOHM) * self.testing / UV_PER_COUNT
        if not self.tone_is_set_up:
            return peak[:, None]
        tone = averaging_gain(TEST_CURRENT_HZ, rate_hz) * np.sin(2 * np.pi * TEST_CURRENT_HZ * seconds)
        return np.outer(peak, tone)
