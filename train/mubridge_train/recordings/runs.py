"""Recordings with their events read as classes: the unit that training and test data are split by."""

from __future__ import annotations

import dataclasses
import itertools
import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mubridge_edge.control.controller import IDLE
from mubridge_edge.errors import InputError
from mubridge_train.checks import MIN_TRIALS
from mubridge_train.recordings.recording import NOT_A_CLASS, Event, Recording

CUE_S = 4.0  # the length of a trial, and of a cue whose marker has none
SKIP_S = 0.5  # the response to the cue itself, which a prosthesis never has
GRACE_S = 1.0  # a command this long after a cue still answers it
BLOCKS = 3
_IDLE_LABELS = {"idle", "rest", "t0"}
_ENDING = re.compile(r"(?<![a-z])(end|stop|off|offset)(?![a-z])|(?<=[a-z])(?-i:End|Stop|Off)", re.IGNORECASE)
_GDF_CUES = {"769": "left", "770": "right", "771": "feet", "772": "tongue"}
_PHYSIONET = re.compile(r"S\d{3}R(\d\d)")


@dataclass(frozen=True, eq=False)
class Run:
    """``trials`` are labelled by class, idle included. ``ignored`` is neither a trial nor rest."""

    recording: Recording
    trials: tuple[Event, ...]
    ignored: tuple[Event, ...] = ()

    @property
    def cues(self) -> list[Event]:
        return [trial for trial in self.trials if trial.label != IDLE]

    @property
    def bad(self) -> list[Event]:
        """Stretches that the file marks as unusable."""
        return [event for event in self.ignored if event.label.lower().startswith("bad")]


def default_events(recording: Recording) -> dict[str, str]:
    """Each label is a class of its own name; ``rest`` is idle. PhysioNet's T1 and T2 are named after the run."""
    labels = sorted({event.label for event in recording.events if not NOT_A_CLASS.match(event.label)})
    events = {label: IDLE if label.lower() in _IDLE_LABELS else label for label in labels}
    if recording.format == "GDF" and _GDF_CUES.keys() & events:
        return {label: name for label, name in _GDF_CUES.items() if label in events}
    if "0" in events and recording.format != "epochs":  # a label column's value between the cues
        events["0"] = IDLE
    run = _PHYSIONET.search(recording.name)
    if run and 3 <= int(run[1]) <= 14 and set(labels) <= {"T0", "T1", "T2"}:
        names = ("left", "right") if int(run[1]) % 4 in (3, 0) else ("fists", "feet")
        events |= {label: name for label, name in zip(("T1", "T2"), names, strict=True) if label in labels}
    return events


def make_runs(
    recordings: Sequence[Recording], events: Mapping[str, str] | None = None, cue_s: float | None = None
) -> list[Run]:
    """Label the recordings. ``events`` maps labels in the files to class names; ``cue_s`` overrides cue lengths."""
    present = {event.label for recording in recordings for event in recording.events}
    for label in events or ():
        if label not in present:
            found = f"They have {', '.join(sorted(present)[:12])}" if present else "They have no events at all"
            raise InputError(f"--events names {label!r}, which is not in the recordings. {found}.")
    seen: dict[str, str] = {}
    for recording in recordings:
        if recording.fingerprint in seen:
            raise InputError(
                f"{recording.name} holds the same signal as {seen[recording.fingerprint]}. Give each run once."
            )
        seen[recording.fingerprint] = recording.name
    return [_label(recording, events or default_events(recording), cue_s) for recording in recordings]


def classes_of(runs: Sequence[Run], least: int) -> list[str]:
    """The class names in sorted order, each with at least ``least`` trials."""
    tally = Counter(trial.label for run in runs for trial in run.trials)
    if len(tally) < 2:
        found = f"only {next(iter(tally))!r}" if tally else "no cues"
        raise InputError(
            f"Training needs at least two classes, and the recordings have {found}. Check --events, or give --pool "
            "to train without cues."
        )
    for label, count in tally.items():
        if count < least:
            raise InputError(
                f"Too few trials: {label!r} has {count} and needs {least}. Record more, or leave it out with --events."
            )
    return sorted(tally)


def split_blocks(run: Run) -> list[Run]:
    """Cut a lone run into contiguous blocks of trials, to stand in for runs. Cuts fall in the rest after a cue."""
    cues, edges = run.cues, [0.0]
    for block in np.array_split(np.arange(len(cues)), min(BLOCKS, max(len(cues), 1)))[:-1]:
        end_s = cues[block[-1]].onset_s + cues[block[-1]].duration_s
        edges.append(min(end_s + GRACE_S, (end_s + cues[block[-1] + 1].onset_s) / 2))
    blocks = []
    for number, (start_s, stop_s) in enumerate(itertools.pairwise([*edges, run.recording.duration_s]), 1):
        name = f"{run.recording.name} block {number}"
        trials, ignored = (
            dataclasses.replace(run.recording, events=events).crop(start_s, stop_s, name).events
            for events in (run.trials, run.ignored)
        )
        blocks.append(Run(run.recording.crop(start_s, stop_s, name), trials, ignored))
    return blocks


def splittable(runs: Sequence[Run], classes: Sequence[str]) -> list[Run]:
    """The runs, if any one can be left out; else their blocks."""
    for parts in (list(runs), [block for run in runs for block in split_blocks(run)]):
        others = [[t.label for other in parts if other is not part for t in other.trials] for part in parts]
        if all(labels.count(name) >= MIN_TRIALS for labels in others for name in classes):
            return parts
    raise InputError(
        f"Too few trials to hold any out: each class needs {MIN_TRIALS} outside every run or third of a run. "
        "Record another run with all classes mixed."
    )


def cut_epochs(
    runs: Sequence[Run], channels: Sequence[str], rate_hz: float, with_idle: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Trials from their onsets: uV ``[trials, channels, samples]``, their labels, and the index of their run."""
    length_s = min(CUE_S, float(np.median([cue.duration_s for run in runs for cue in run.cues])))
    size, epochs, labels, groups = round(length_s * rate_hz), [], [], []
    for group, run in enumerate(runs):
        signal_uv = run.recording.resampled(channels, rate_hz)
        for trial in run.trials if with_idle else run.cues:
            start = round(trial.onset_s * rate_hz)
            clean = not any(_overlap(trial._replace(duration_s=length_s), bad) for bad in run.bad)
            if clean and trial.duration_s >= 0.9 * length_s and start + size <= signal_uv.shape[1]:
                epochs.append(signal_uv[:, start : start + size])
                labels.append(trial.label)
                groups.append(group)
    if not epochs:
        raise InputError("Every trial is marked as bad, or lies past the end of its recording.")
    return np.array(epochs), np.array(labels), np.array(groups)


def _label(recording: Recording, events: Mapping[str, str], cue_s: float | None) -> Run:
    mapped = sorted(event for event in recording.events if event.label in events)
    ignored = [event for event in recording.events if event.label not in events and event.duration_s > 0]
    # A bare marker that is about as frequent as a cue is the cue of a class that was left out, and not rest.
    tally = Counter(event.label for event in recording.events)
    most = 1.5 * max((tally[label] for label, name in events.items() if name != IDLE), default=0)
    ignored += [
        event._replace(duration_s=cue_s or CUE_S)
        for event in recording.events
        if event.label not in events and not event.duration_s and tally[event.label] <= most
        if not (NOT_A_CLASS.match(event.label) or _ENDING.search(event.label))
    ]
    trials = []
    for event, following in zip(mapped, [*mapped[1:], None], strict=False):
        limit_s = (following.onset_s if following else recording.duration_s) - event.onset_s
        stated_s = event.duration_s if event.duration_s > 0.1 else None
        length_s = (stated_s or limit_s) if events[event.label] == IDLE else (cue_s or stated_s or CUE_S)
        if min(length_s, limit_s) > SKIP_S and event.onset_s >= 0:
            trials.append(Event(event.onset_s, min(length_s, limit_s), events[event.label]))
    # A marker that keeps to the cues, such as their end or a response, is not a cue of its own.
    spans = [(t.onset_s, t.onset_s + t.duration_s + GRACE_S) for t in trials if t.label != IDLE]
    bare = {event.label for event in recording.events if not event.duration_s and not NOT_A_CLASS.match(event.label)}
    loose = Counter(e.label for e in ignored if not any(start <= e.onset_s <= stop for start, stop in spans))
    ignored = [e for e in ignored if e.label not in bare or loose[e.label] > 0.2 * tally[e.label]]
    # A stretch that only frames the trials, such as a whole session, does not hide the rest between them.
    ignored = [e for e in ignored if NOT_A_CLASS.match(e.label) or sum(_overlap(e, t) for t in trials) < 3]
    rests = [event for event in ignored if event.label.lower() in _IDLE_LABELS]
    ignored = [event for event in ignored if event not in rests]
    if trials and recording.format != "epochs" and not any(trial.label == IDLE for trial in trials):
        trials += _gaps([*trials, *ignored], recording.duration_s)
    return Run(recording, tuple(sorted(trials)), tuple(ignored))


def _overlap(first: Event, second: Event) -> bool:
    return first.onset_s < second.onset_s + second.duration_s and second.onset_s < first.onset_s + first.duration_s


def _gaps(busy: Sequence[Event], end_s: float) -> list[Event]:
    """With no rest marked, the time between the cues is rest."""
    gaps, free_s = [], 0.0
    for event in [*sorted(busy), Event(end_s, 0, "")]:
        if event.onset_s - free_s >= 2 * GRACE_S:
            gaps.append(Event(free_s, event.onset_s - free_s, IDLE))
        free_s = max(free_s, event.onset_s + event.duration_s)
    return gaps
