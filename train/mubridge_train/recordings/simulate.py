"""A simulated subject, for the demo and for tests. It is far easier to decode than a person."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import signal

from mubridge_edge.control.controller import IDLE
from mubridge_edge.setup.cues import Event, cue_schedule
from mubridge_train.recordings.places import distance_m, positions
from mubridge_train.recordings.recording import Recording

CHANNELS = ("FC3", "FC4", "C3", "C4", "CP3", "CP4", "Cz", "CPz")
_USUAL_SOURCES = {"left": "C4", "right": "C3", "feet": "Cz"}


def simulate_run(
    seed: int = 0,
    channels: Sequence[str] = CHANNELS,
    classes: Sequence[str] = ("left", "right"),
    trials: int = 8,
    rate_hz: float = 250.0,
    *,
    sources: Mapping[str, Sequence[str]] | None = None,
    band_hz: tuple[float, float] = (9.0, 13.0),
    depth: float = 0.65,
    spread_m: float = 0.03,
    schedule: Sequence[Event] | None = None,
) -> Recording:
    """One run with ``trials`` cues of each class.

    A rhythm in ``band_hz`` lies under each electrode named in ``sources`` and loses ``depth`` of its amplitude
    while its class is imagined. Around it are 1/f background, mains hum and electrode offsets.
    """
    random = np.random.default_rng(seed)
    events = tuple(schedule or cue_schedule(classes, trials, seed))
    size = int(np.ceil(events[-1].onset_s + events[-1].duration_s + 1) * rate_hz)
    seconds = np.arange(size) / rate_hz
    if sources is None:
        spare = [name for name in (*CHANNELS[::-1], *channels) if name not in _USUAL_SOURCES.values()]
        sources = {name: [_USUAL_SOURCES.get(name, spare[i % len(spare)])] for i, name in enumerate(classes)}

    def reach(place: str) -> np.ndarray:
        known = [name in positions() and place in positions() for name in channels]
        far = [distance_m(n, place) if k else float(n != place) for n, k in zip(channels, known, strict=True)]
        return np.exp(-0.5 * (np.array(far) / spread_m) ** 2)

    background = signal.lfilter([1], [1, -0.95], random.normal(0, 3, (len(channels), size)))
    mixing = np.array([reach(name) for name in channels])
    uv = mixing / np.linalg.norm(mixing, axis=1, keepdims=True) @ background + random.normal(0, 1.5, background.shape)
    rhythm_filter = signal.butter(4, band_hz, "bandpass", fs=rate_hz, output="sos")
    for name, places in sources.items():
        imagining = np.zeros(size)
        for event in events:
            if event.label == name != IDLE:
                imagining[(seconds > event.onset_s + 0.2) & (seconds < event.onset_s + event.duration_s)] = 1
        amplitude = 1 - depth * signal.lfilter([8 / rate_hz], [1, 8 / rate_hz - 1], imagining)
        for place in places:
            rhythm = signal.sosfilt(rhythm_filter, random.normal(size=size))
            uv += np.outer(reach(place), 14 * amplitude * rhythm / rhythm.std())
    uv += 5 * np.sin(2 * np.pi * 50 * seconds) + random.uniform(-4e4, 4e4, (len(channels), 1))
    return Recording(f"simulated-{seed}", tuple(channels), rate_hz, uv, events, simulated=True, format="simulation")
