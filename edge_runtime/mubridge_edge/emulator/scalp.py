"""What goes wrong at the electrodes."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from mubridge_edge.board.specs import FULL_SCALE_COUNTS, UV_PER_COUNT, averaging_gain
from mubridge_edge.errors import InputError

if TYPE_CHECKING:
    from mubridge_edge.emulator.faults import Fault

REAL_HARMONICS = (0.035, 0.014)  # the second and third, as shares of the first, in OpenBCI's sample recording
_SHORTED_UV = 0.14  # the converter's own noise
_CLENCH_UV = 200.0
_CHEW_UV = 30.0
_CHEW_HZ = 1.3
_BITE_SHARE = 0.4
_NOISE_UV = 7.0
_CREEP_UV = 10.0
_FLOATING_UV = 15.0
_FLOATING_MEMORY = 0.95  # of one sample in the next
_WANDER = 0.1  # the share by which hum swells and fades as a person sways
_WANDER_HZ = 0.2


@dataclass(frozen=True)
class Hum:
    """Mains hum, in another phase on each electrode.

    Parameters
    ----------
    uv : float
        Its RMS.
    hz : float
        Its frequency by the host's clock.
    channel : int, optional
        The one electrode that has it, counted from 1; by default all do.
    harmonics : tuple of float
        The size of each, from the second, as a share of the first.
    """

    uv: float
    hz: float = 50.0
    channel: int | None = None
    harmonics: tuple[float, ...] = REAL_HARMONICS

    @classmethod
    def parse(cls, text: str) -> Hum:
        """Read ``UV[@HZ][:CHANNEL]``."""
        match = re.fullmatch(r"(\d{1,6}(?:\.\d+)?)(?:@(\d\d(?:\.\d+)?))?(?::([1-9]|1[0-6]))?", text.strip())
        if not match:
            raise InputError(f"--hum takes UV[@HZ][:CHANNEL], such as 300@60 or 1000@50:4; got {text!r}.")
        return cls(float(match[1]), float(match[2] or 50), int(match[3]) if match[3] else None)

    def counts(self, n_channels: int, at: np.ndarray, rate_hz: int, clock_error: float = 0.0) -> np.ndarray:
        """``[channels, samples]`` at the sample numbers ``at`` of a board whose clock is fast by ``clock_error``."""
        seconds = at / rate_hz
        hz = self.hz / (1 + clock_error)
        channels = np.arange(n_channels)[:, None]
        phases = 2 * np.pi * hz * seconds + channels
        wave = np.zeros(phases.shape)
        for multiple, share in enumerate((1.0, *self.harmonics), 1):
            wave += share * averaging_gain(multiple * hz, rate_hz) * np.sin(multiple * phases)
        wave *= 1 + _WANDER * np.sin(2 * np.pi * _WANDER_HZ * seconds)
        if self.channel is not None:
            wave *= channels == self.channel - 1
        return wave * (self.uv * 2**0.5 / UV_PER_COUNT / averaging_gain(hz, rate_hz))


class Scalp:
    """Applies hum and the electrodes' faults to a stream.

    Parameters
    ----------
    random : numpy.random.Generator
        The source of its noise.
    clench : ndarray, shape (channels, samples), optional
        Recorded muscle activity in counts; without it a clench is simulated noise.
    hum : Hum, optional
        Present throughout.
    """

    def __init__(self, random: np.random.Generator, clench: np.ndarray | None, hum: Hum | None) -> None:
        self._random = random
        self._clench = clench
        self._hum = hum
        self._samples = 0
        self._stuck: dict[str, tuple[Fault, np.ndarray]] = {}
        self._floated = np.zeros(1)
        self._chewed = np.zeros(1)

    def distort(
        self, block: np.ndarray, faults: Iterable[Fault], rate_hz: int, clock_error: float, now_s: float
    ) -> None:
        """Change the next ``block`` of counts ``[channels, samples]``, which ends at ``now_s``, in place."""
        at = np.arange(self._samples, self._samples + block.shape[1])
        self._samples += len(at)
        if not len(at):
            return
        if self._hum:
            block += self._hum.counts(len(block), at, rate_hz, clock_error)
        for fault in faults:
            rows = slice(fault.channel - 1, fault.channel)
            if fault.kind == "rail":
                block[rows] = FULL_SCALE_COUNTS
            elif fault.kind == "flat":
                block[rows] = self._level(fault, block[rows]) + self._noise(_SHORTED_UV, len(at))
            elif fault.kind == "mains":
                block += Hum(200, channel=fault.channel).counts(len(block), at, rate_hz, clock_error)
            elif fault.kind == "clench":
                block += self._muscle(len(block), at)
            elif fault.kind == "chew":
                biting = at / rate_hz * _CHEW_HZ % 1 < _BITE_SHARE
                block += biting * self._jaw_muscle(fault.value or _CHEW_UV, block.shape)
            elif fault.kind == "lift":
                block[rows] = self._level(fault, block[rows]) + self._floating(block.shape)[rows]
            elif fault.kind == "table":
                block[:] = self._level(fault, block) + self._floating(block.shape)
            elif fault.kind == "noise":
                block[rows] += self._noise(_NOISE_UV, len(at))
            elif fault.kind == "creep":
                seconds = now_s - fault.start_s - (at[-1] - at) / rate_hz
                block[rows] += self._noise(_CREEP_UV, len(at)) * (seconds / fault.duration_s).clip(0, 1)
            elif fault.kind == "swap":
                pair = slice(fault.channel - 1, fault.channel + 1)
                block[pair] = block[pair][::-1].copy()

    def _level(self, fault: Fault, rows: np.ndarray) -> np.ndarray:
        """Where the electrodes were when the fault began. A step there would give the fault away."""
        if fault.kind not in self._stuck or self._stuck[fault.kind][0] is not fault:
            self._stuck[fault.kind] = (fault, rows[:, :1].copy())
        return self._stuck[fault.kind][1]

    def _floating(self, shape: tuple[int, ...]) -> np.ndarray:
        """Noise of the size and slope of EEG, so that only its independence of the scalp tells it apart."""
        noise = self._noise(_FLOATING_UV * (1 - _FLOATING_MEMORY**2) ** 0.5, shape)
        for column in noise.T:
            column += _FLOATING_MEMORY * self._floated
            self._floated = column
        self._floated = noise[:, -1].copy()
        return noise

    def _jaw_muscle(self, uv: float, shape: tuple[int, ...]) -> np.ndarray:
        """Half of it is shared by all electrodes. It is a difference of noise, since muscle has no slow waves."""
        noise = (self._noise(uv, shape) + self._noise(uv, shape[1])) / 2
        steps = np.diff(noise, prepend=np.broadcast_to(self._chewed, (len(noise), 1)))
        self._chewed = noise[:, -1:]
        return steps

    def _noise(self, uv: float, shape: int | tuple[int, ...]) -> np.ndarray:
        return self._random.normal(0, uv / UV_PER_COUNT, shape)

    def _muscle(self, n_channels: int, at: np.ndarray) -> np.ndarray:
        if self._clench is None:
            return self._noise(_CLENCH_UV, (n_channels, len(at)))
        return self._clench[np.ix_(np.arange(n_channels) % len(self._clench), at % self._clench.shape[1])]
