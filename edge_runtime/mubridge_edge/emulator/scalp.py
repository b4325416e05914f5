"""What goes wrong at the electrodes."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mubridge_edge.board.specs import FULL_SCALE_COUNTS, UV_PER_COUNT, averaging_gain
from mubridge_edge.emulator.faults import Fault
from mubridge_edge.errors import InputError

# The second and third, as shares of the first, in OpenBCI's sample recording.
REAL_HARMONICS = (0.035, 0.014)
_DEFAULT_MAINS_HZ = 50.0

# The sizes of faults are RMS.
_SHORTED_UV = 0.14  # the converter's own noise
_MAINS_UV = 200.0
_CLENCH_UV = 200.0
_CHEW_UV = 30.0
_CHEW_HZ = 1.3  # bites a second
_BITE_SHARE = 0.4  # of the time spent chewing
_NOISE_UV = 7.0
_CREEP_UV = 10.0  # at its end
_FLOATING_UV = 15.0  # on an electrode that is off the scalp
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
    hz : float, default 50
        Its frequency by the host's clock.
    channel : int, optional
        The one electrode that has it, counted from 1; by default all do.
    harmonics : tuple of float
        The size of each, from the second, as a share of the first; by default as measured.
    """

    uv: float
    hz: float = _DEFAULT_MAINS_HZ
    channel: int | None = None
    harmonics: tuple[float, ...] = REAL_HARMONICS

    @classmethod
    def parse(cls, text: str) -> Hum:
        """Read hum as ``--hum`` takes it.

        Parameters
        ----------
        text : str
            ``UV[@HZ][:CHANNEL]``, such as ``300@60``.

        Returns
        -------
        Hum
            What it describes.

        Raises
        ------
        InputError
            If it has another form.
        """
        pattern = (
            r"(\d{1,6}(?:\.\d+)?)"  # microvolts
            r"(?:@(\d\d(?:\.\d+)?))?"  # hertz
            r"(?::([1-9]|1[0-6]))?"  # channel
        )
        match = re.fullmatch(pattern, text.strip())
        if not match:
            raise InputError(f"--hum takes UV[@HZ][:CHANNEL], such as 300@60 or 1000@50:4; got {text!r}.")
        uv, hz, channel = match.groups()
        return cls(float(uv), float(hz or _DEFAULT_MAINS_HZ), int(channel) if channel else None)

    def counts(self, n_channels: int, at: np.ndarray, rate_hz: int, clock_error: float = 0.0) -> np.ndarray:
        """Give the hum as a board samples it.

        Parameters
        ----------
        n_channels : int
            The board's inputs.
        at : ndarray of int, shape (samples,)
            The samples' numbers in the stream.
        rate_hz : int
            The board's nominal rate.
        clock_error : float, default 0
            The share by which the board's clock runs fast.

        Returns
        -------
        ndarray, shape (n_channels, samples)
            In counts of the converter, not rounded.
        """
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
        peak_counts = self.uv * 2**0.5 / UV_PER_COUNT
        return wave * (peak_counts / averaging_gain(hz, rate_hz))  # so that the samples show `uv`


class _Stuck(NamedTuple):
    """The level of each electrode at the start of a fault that cut it off from the scalp."""

    fault: Fault
    level: np.ndarray


class Scalp:
    """Applies hum and the electrodes' faults to a stream.

    Parameters
    ----------
    random : numpy.random.Generator
        The source of its noise.
    clench : ndarray, shape (channels, samples), or None
        Recorded muscle activity in counts; without it a clench is simulated noise.
    hum : Hum or None
        Present throughout.
    """

    def __init__(self, random: np.random.Generator, clench: np.ndarray | None, hum: Hum | None) -> None:
        self._random = random
        self._clench = clench
        self._hum = hum
        self._samples = 0
        self._stuck: dict[str, _Stuck] = {}  # by the fault's kind
        # The last sample of each kind of noise, from which the next block goes on.
        self._floated = np.zeros(1)
        self._chewed = np.zeros(1)

    def distort(
        self, block: np.ndarray, faults: Iterable[Fault], rate_hz: int, clock_error: float, now_s: float
    ) -> None:
        """Change the stream's next samples in place.

        Parameters
        ----------
        block : ndarray of float, shape (channels, samples)
            In counts of the converter.
        faults : iterable of Fault
            Those that are active. Kinds that do not act on the electrodes are passed over.
        rate_hz : int
            The board's nominal rate.
        clock_error : float
            The share by which the board's clock runs fast.
        now_s : float
            When the block ends, on the faults' schedule.
        """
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
                hum = Hum(_MAINS_UV, channel=fault.channel)
                block += hum.counts(len(block), at, rate_hz, clock_error)
            elif fault.kind == "clench":
                block += self._clenching(len(block), at)
            elif fault.kind == "chew":
                bites = at / rate_hz * _CHEW_HZ
                biting = bites % 1 < _BITE_SHARE
                block += biting * self._jaw_muscle(fault.value or _CHEW_UV, block.shape)
            elif fault.kind == "lift":
                block[rows] = self._level(fault, block[rows]) + self._floating(block.shape)[rows]
            elif fault.kind == "table":
                block[:] = self._level(fault, block) + self._floating(block.shape)
            elif fault.kind == "noise":
                block[rows] += self._noise(_NOISE_UV, len(at))
            elif fault.kind == "creep":
                since_start_s = now_s - fault.start_s - (at[-1] - at) / rate_hz
                grown = (since_start_s / fault.duration_s).clip(0, 1)
                block[rows] += self._noise(_CREEP_UV, len(at)) * grown
            elif fault.kind == "swap":
                pair = slice(fault.channel - 1, fault.channel + 1)
                block[pair] = block[pair][::-1].copy()

    def _level(self, fault: Fault, rows: np.ndarray) -> np.ndarray:
        """Where the electrodes were when the fault began. A step there would give it away."""
        stuck = self._stuck.get(fault.kind)
        if stuck is None or stuck.fault is not fault:
            stuck = _Stuck(fault, rows[:, :1].copy())
            self._stuck[fault.kind] = stuck
        return stuck.level

    def _floating(self, shape: tuple[int, ...]) -> np.ndarray:
        """Noise of the size and slope of EEG. Only its independence of the scalp tells it apart."""
        noise = self._noise(_FLOATING_UV * (1 - _FLOATING_MEMORY**2) ** 0.5, shape)
        for column in noise.T:
            column += _FLOATING_MEMORY * self._floated
            self._floated = column
        self._floated = noise[:, -1].copy()
        return noise

    def _jaw_muscle(self, uv: float, shape: tuple[int, ...]) -> np.ndarray:
        """Noise of which half is shared by all electrodes."""
        own = self._noise(uv, shape)
        shared = self._noise(uv, shape[1])
        noise = (own + shared) / 2
        # Its steps are taken, since muscle has no slow waves.
        steps = np.diff(noise, prepend=np.broadcast_to(self._chewed, (len(noise), 1)))
        self._chewed = noise[:, -1:]
        return steps

    def _noise(self, uv: float, shape: int | tuple[int, ...]) -> np.ndarray:
        return self._random.normal(0, uv / UV_PER_COUNT, shape)

    def _clenching(self, n_channels: int, at: np.ndarray) -> np.ndarray:
        if self._clench is None:
            return self._noise(_CLENCH_UV, (n_channels, len(at)))
        # The recording repeats, across the channels and in time.
        rows = np.arange(n_channels) % len(self._clench)
        columns = at % self._clench.shape[1]
        return self._clench[np.ix_(rows, columns)]
