"""A simulated subject, for the demo and for tests. It is far easier to decode than a person."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import signal

from mubridge_edge.control.controller import GRASP, IDLE
from mubridge_edge.setup.cues import GRASP_TRIALS, Event, cue_schedule, grasp_schedule
from mubridge_train.recordings.places import distance_m, positions
from mubridge_train.recordings.recording import Recording

CHANNELS = ("FC3", "FC4", "C3", "C4", "CP3", "CP4", "Cz", "CPz")
_USUAL_SOURCES = {"left": "C4", "right": "C3", "feet": "Cz", GRASP: "C3"}

_BACKGROUND_DRIVE_UV = 3  # white noise, before the filter that makes it fall with frequency
_BACKGROUND_POLE = 0.95
_SENSOR_NOISE_UV = 1.5
_RHYTHM_RMS_UV = 14
_REACTION_S = 0.2  # from the cue to the start of the imagery
_SETTLING_PER_S = 8  # the rhythm follows the imagery with a time constant of 1/8 s
_HUM_UV = 5
_HUM_HZ = 50
_MAX_OFFSET_UV = 4e4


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
    """Simulate one calibration run of motor imagery.

    A rhythm lies under each source electrode and weakens while the source's class is imagined.
    Around it are a 1/f background, mains hum and electrode offsets.

    Parameters
    ----------
    seed : int
        Fixes the noise and the order of the cues. Give each run its own.
    channels : sequence of str
        The electrodes to simulate, by their standard names.
    classes : sequence of str
        The movements that are cued.
    trials : int
        The number of cues of each class. A cue lasts 4 s, with 4 to 5 s of rest around it.
    rate_hz : float
        Samples a second.
    sources : mapping of str to sequence of str, optional
        The electrodes whose rhythm each class weakens. By default C4 for ``left``, C3 for
        ``right`` and ``grasp``, Cz for ``feet``, and another electrode for any other class.
    band_hz : tuple of float
        The lowest and highest frequency of the rhythm.
    depth : float
        The share of its amplitude that the rhythm loses, from 0 (nothing to decode) to 1.
    spread_m : float
        How far a source reaches over the head: the standard deviation of a Gaussian, in metres.
    schedule : sequence of Event, optional
        The cues and rests in order of time, in place of those that ``trials`` would give.

    Returns
    -------
    Recording
        Marked as simulated, with the cues and rests as its events.
    """
    random = np.random.default_rng(seed)
    events = tuple(schedule or cue_schedule(classes, trials, seed))
    n_samples = int(np.ceil(events[-1].onset_s + events[-1].duration_s + 1) * rate_hz)
    times_s = np.arange(n_samples) / rate_hz
    if sources is None:
        sources = _default_sources(classes, channels)

    signal_uv = _background_uv(random, channels, n_samples, spread_m)
    rhythm_filter = signal.butter(4, band_hz, "bandpass", fs=rate_hz, output="sos")
    for name, places in sources.items():
        amplitude = 1 - depth * _imagery(name, events, times_s, rate_hz)
        for place in places:
            rhythm = signal.sosfilt(rhythm_filter, random.normal(size=n_samples))
            rhythm_uv = _RHYTHM_RMS_UV * amplitude * rhythm / rhythm.std()
            signal_uv += np.outer(_reach(place, channels, spread_m), rhythm_uv)

    hum_uv = _HUM_UV * np.sin(2 * np.pi * _HUM_HZ * times_s)
    offsets_uv = random.uniform(-_MAX_OFFSET_UV, _MAX_OFFSET_UV, (len(channels), 1))
    signal_uv += hum_uv + offsets_uv
    name = f"simulated-{seed}"
    return Recording(name, tuple(channels), rate_hz, signal_uv, events, simulated=True, format="simulation")


def simulate_grasp_run(seed: int = 0, channels: Sequence[str] = CHANNELS, trials: int = GRASP_TRIALS) -> Recording:
    """Simulate one run of ``mubridge-edge record --task grasp``.

    Unlike a person, the subject does not react to sham cues, and has no eyes or jaw to move.

    Parameters
    ----------
    seed : int
        Fixes the noise and the order of the cues. Give each run its own.
    channels : sequence of str
        The electrodes to simulate, by their standard names.
    trials : int
        The number of cues to grasp.

    Returns
    -------
    Recording
        As from `simulate_run`.
    """
    return simulate_run(seed, channels, [GRASP], schedule=grasp_schedule(trials, seed))


def _default_sources(classes: Sequence[str], channels: Sequence[str]) -> dict[str, list[str]]:
    spare = [name for name in (*CHANNELS[::-1], *channels) if name not in _USUAL_SOURCES.values()]
    return {name: [_USUAL_SOURCES.get(name, spare[i % len(spare)])] for i, name in enumerate(classes)}


def _reach(place: str, channels: Sequence[str], spread_m: float) -> np.ndarray:
    """The share of a source under ``place`` that each channel picks up."""
    distances_m = []
    for name in channels:
        if name in positions() and place in positions():
            distances_m.append(distance_m(name, place))
        else:  # an electrode without a known place is a metre from every other
            distances_m.append(0.0 if name == place else 1.0)
    return np.exp(-0.5 * (np.array(distances_m) / spread_m) ** 2)


def _background_uv(random: np.random.Generator, channels: Sequence[str], n_samples: int, spread_m: float) -> np.ndarray:
    """Slow activity that neighbouring electrodes share, and white noise of each one's own."""
    shape = (len(channels), n_samples)
    activity = signal.lfilter([1], [1, -_BACKGROUND_POLE], random.normal(0, _BACKGROUND_DRIVE_UV, shape))
    mixing = np.array([_reach(name, channels, spread_m) for name in channels])
    mixing /= np.linalg.norm(mixing, axis=1, keepdims=True)
    return mixing @ activity + random.normal(0, _SENSOR_NOISE_UV, shape)


def _imagery(name: str, events: Sequence[Event], times_s: np.ndarray, rate_hz: float) -> np.ndarray:
    """How strongly a class is imagined at each sample, from 0 to 1."""
    imagining = np.zeros(len(times_s))
    for event in events:
        if event.label == name and name != IDLE:
            started = times_s > event.onset_s + _REACTION_S
            not_ended = times_s < event.onset_s + event.duration_s
            imagining[started & not_ended] = 1
    step = _SETTLING_PER_S / rate_hz
    return signal.lfilter([step], [1, step - 1], imagining)
