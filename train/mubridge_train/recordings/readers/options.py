"""What a file may fail to say, and what a reader makes of a file before that is filled in."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from mubridge_edge.errors import InputError
from mubridge_train.recordings.recording import Event

MAX_CHANNELS = 1024
MAX_VALUES = 2**29  # 4 GB as doubles: 37 hours of 16 channels at 250 Hz
MIN_RATE_HZ, MAX_RATE_HZ = 50.0, 20000.0

NUMBERED = re.compile(r"(EEG|EXG)?[\s_-]*(ch|chan|channel)?[\s_-]*\d+", re.IGNORECASE)
UNITS = dict.fromkeys(["uv", "\xb5v", "\u03bcv", "\x83\xcav", "microvolt", "microvolts"], "uV")
UNITS |= {"mv": "mV", "millivolts": "mV", "v": "V", "volts": "V"}


@dataclass(frozen=True)
class ReadOptions:
    """The reading flags of the commands. Each one overrides the file."""

    montage: Sequence[str] | None = None
    rate_hz: float | None = None
    unit: str | None = None
    gain: int = 24
    label_column: str | None = None
    events_file: str | None = None
    encoding: str | None = None
    stream: str | None = None


@dataclass
class Contents:
    """A file as its reader found it. None means that the file does not say."""

    format: str
    samples: np.ndarray
    """``[channels, samples]`` in ``unit``."""
    channels: Sequence[str] | None = None
    rate_hz: float | None = None
    unit: str | None = None
    events: Sequence[Event] = ()
    """Timed by ``rate_hz``."""
    labels: np.ndarray | None = None
    """A label or marker for each sample."""
    counter: np.ndarray | None = None
    counter_step: int = 1
    counter_period: int = 256
    times_s: np.ndarray | None = None
    warnings: list[str] = field(default_factory=list)
    simulated: bool = False
    from_openbci: bool = False


def check_size(name: str, n_channels: int, n_samples: int) -> None:
    """Refuse, before anything is allocated, what is past the stated limits."""
    if n_channels > MAX_CHANNELS or int(n_channels) * int(n_samples) > MAX_VALUES:
        raise InputError(
            f"{name} has {n_channels} channels of {n_samples} samples. The limits are {MAX_CHANNELS} channels and "
            f"{MAX_VALUES} values in all; split the recording."
        )
