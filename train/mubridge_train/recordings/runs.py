"""Runs: recordings with their events read as classes, and the unit that data is split by.

The rules that turn events into trials are in `mubridge_train.recordings.labelling`.
"""

from __future__ import annotations

import dataclasses
import itertools
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mubridge_edge.control.controller import IDLE
from mubridge_edge.errors import InputError
from mubridge_train.checks import MIN_TRIALS
from mubridge_train.recordings.labelling import CUE_S, GRACE_S, SKIP_S, default_events, label_events, overlap
from mubridge_train.recordings.recording import Event, Recording

__all__ = [
    "BLOCKS",
    "CUE_S",
    "GRACE_S",
    "SKIP_S",
    "Run",
    "classes_of",
    "cut_epochs",
    "default_events",
    "make_runs",
    "split_blocks",
    "splittable",
]

BLOCKS = 3  # the parts that a run is cut into when whole runs cannot be held out
_FULL_LENGTH = 0.9  # of an epoch; a shorter trial would fill it with what comes next


@dataclass(frozen=True, eq=False)
class Run:
    """A recording and its trials. `make_runs` makes them.

    Parameters
    ----------
    recording : Recording
        The signal, and the events as the file gives them.
    trials : tuple of Event
        In order of onset, each labelled with its class, idle included.
    ignored : tuple of Event
        Stretches that are neither a trial nor rest, such as the cues of a class that was left out.
    """

    recording: Recording
    trials: tuple[Event, ...]
    ignored: tuple[Event, ...] = ()

    @property
    def cues(self) -> list[Event]:
        """The trials that are not idle."""
        return [trial for trial in self.trials if trial.label != IDLE]

    @property
    def bad(self) -> list[Event]:
        """Stretches that the file marks as unusable."""
        return [event for event in self.ignored if event.label.lower().startswith("bad")]


def make_runs(
    recordings: Sequence[Recording], events: Mapping[str, str] | None = None, cue_s: float | None = None
) -> list[Run]:
    """Read the events of each recording as trials.

    Parameters
    ----------
    recordings : sequence of Recording
        One for each run.
    events : mapping of str to str, optional
        The class of each label in the files, as ``{"T0": "idle", "T1": "left"}``. The time under
        any other label is neither trial nor rest. By default, `default_events` of each recording.
    cue_s : float, optional
        The length of every cue in seconds. By default the event's own duration, else 4.

    Returns
    -------
    list of Run
        In the order of ``recordings``.

    Raises
    ------
    InputError
        If ``events`` names a label that no recording has, or two recordings hold the same signal.
    """
    _check_labels_exist(recordings, events or {})
    _refuse_duplicates(recordings)
    runs = []
    for recording in recordings:
        labelling = label_events(recording, events or default_events(recording), cue_s)
        runs.append(Run(recording, labelling.trials, labelling.ignored))
    return runs


def classes_of(runs: Sequence[Run], least: int) -> list[str]:
    """List the classes of some runs, and check that there is enough to train on.

    Parameters
    ----------
    runs : sequence of Run
        Their trials are counted together.
    least : int
        The number of trials that every class needs.

    Returns
    -------
    list of str
        The class names in sorted order, idle included.

    Raises
    ------
    InputError
        If there are fewer than two classes, or one has too few trials.
    """
    counts = Counter(trial.label for run in runs for trial in run.trials)
    if len(counts) < 2:
        found = f"only {next(iter(counts))!r}" if counts else "no cues"
        raise InputError(
            f"Training needs at least two classes, and the recordings have {found}. "
            "Check --events, or give --pool to train without cues."
        )
    for label, count in counts.items():
        if count < least:
            raise InputError(
                f"Too few trials: {label!r} has {count} and needs {least}. Record more, or leave it out with --events."
            )
    return sorted(counts)


def split_blocks(run: Run) -> list[Run]:
    """Cut a lone run into contiguous blocks of trials, to stand in for runs.

    Parameters
    ----------
    run : Run
        Its cues are shared out evenly. Each cut falls in the rest after a cue.

    Returns
    -------
    list of Run
        `BLOCKS` blocks, or fewer if there are fewer cues. Each counts time from its own start.
    """
    edges_s = [0.0, *_cuts_s(run.cues), run.recording.duration_s]
    return [
        _crop(run, start_s, stop_s, f"{run.recording.name} block {number}")
        for number, (start_s, stop_s) in enumerate(itertools.pairwise(edges_s), 1)
    ]


def splittable(runs: Sequence[Run], classes: Sequence[str]) -> list[Run]:
    """Find parts of the data of which any one can be held out while the others are trained on.

    Parameters
    ----------
    runs : sequence of Run
        All the training data.
    classes : sequence of str
        The classes that must keep enough trials, whichever part is held out.

    Returns
    -------
    list of Run
        The runs themselves if they will do, else their blocks from `split_blocks`.

    Raises
    ------
    InputError
        If the blocks will not do either.
    """
    if _any_can_be_held_out(runs, classes):
        return list(runs)
    blocks = [block for run in runs for block in split_blocks(run)]
    if _any_can_be_held_out(blocks, classes):
        return blocks
    raise InputError(
        f"Too few trials to hold any out: each class needs {MIN_TRIALS} outside every run or third of a run. "
        "Record another run with all classes mixed."
    )


def cut_epochs(
    runs: Sequence[Run], channels: Sequence[str], rate_hz: float, with_idle: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Cut an epoch, a piece of signal of fixed length, from the onset of each trial.

    Epochs are as long as the median cue, and at most 4 s. A trial is left out if it is much
    shorter than that, overlaps a bad stretch, or runs past the end of its recording.

    Parameters
    ----------
    runs : sequence of Run
        At least one must have a cue.
    channels : sequence of str
        The electrodes to take, in this order.
    rate_hz : float
        The rate to resample to.
    with_idle : bool
        Whether idle trials give epochs too.

    Returns
    -------
    epochs : ndarray, shape (trials, channels, samples)
        In microvolts, with no band-pass filter applied.
    labels : ndarray of str, shape (trials,)
        The class of each epoch.
    groups : ndarray of int, shape (trials,)
        The index in ``runs`` of each epoch's run, for cross-validation by run.

    Raises
    ------
    InputError
        If a recording lacks a channel, or no trial is left.
    """
    cue_lengths_s = [cue.duration_s for run in runs for cue in run.cues]
    length_s = min(CUE_S, float(np.median(cue_lengths_s)))
    n_samples = round(length_s * rate_hz)
    epochs = []
    labels = []
    groups = []
    for group, run in enumerate(runs):
        signal_uv = run.recording.resampled(channels, rate_hz)
        trials = run.trials if with_idle else run.cues
        for trial in trials:
            start = round(trial.onset_s * rate_hz)
            stop = start + n_samples
            clean = not any(overlap(trial._replace(duration_s=length_s), bad) for bad in run.bad)
            long_enough = trial.duration_s >= _FULL_LENGTH * length_s
            if clean and long_enough and stop <= signal_uv.shape[1]:
                epochs.append(signal_uv[:, start:stop])
                labels.append(trial.label)
                groups.append(group)
    if not epochs:
        raise InputError("Every trial is marked as bad, or lies past the end of its recording.")
    return np.array(epochs), np.array(labels), np.array(groups)


def _check_labels_exist(recordings: Sequence[Recording], events: Mapping[str, str]) -> None:
    present = {event.label for recording in recordings for event in recording.events}
    for label in events:
        if label not in present:
            found = f"They have {', '.join(sorted(present)[:12])}" if present else "They have no events at all"
            raise InputError(f"--events names {label!r}, which is not in the recordings. {found}.")


def _refuse_duplicates(recordings: Sequence[Recording]) -> None:
    names_by_fingerprint: dict[str, str] = {}
    for recording in recordings:
        if recording.fingerprint in names_by_fingerprint:
            original = names_by_fingerprint[recording.fingerprint]
            raise InputError(f"{recording.name} holds the same signal as {original}. Give each run once.")
        names_by_fingerprint[recording.fingerprint] = recording.name


def _cuts_s(cues: Sequence[Event]) -> list[float]:
    """Each cut is `GRACE_S` after a block's last cue, or halfway to the next if that is sooner."""
    n_blocks = min(BLOCKS, max(len(cues), 1))
    cuts_s = []
    for block in np.array_split(np.arange(len(cues)), n_blocks)[:-1]:
        last = cues[block[-1]]
        following = cues[block[-1] + 1]
        end_s = last.onset_s + last.duration_s
        cuts_s.append(min(end_s + GRACE_S, (end_s + following.onset_s) / 2))
    return cuts_s


def _crop(run: Run, start_s: float, stop_s: float, name: str) -> Run:
    def cropped(events: tuple[Event, ...]) -> tuple[Event, ...]:
        return dataclasses.replace(run.recording, events=events).crop(start_s, stop_s, name).events

    return Run(run.recording.crop(start_s, stop_s, name), cropped(run.trials), cropped(run.ignored))


def _any_can_be_held_out(parts: Sequence[Run], classes: Sequence[str]) -> bool:
    for held_out in parts:
        others = [part for part in parts if part is not held_out]
        counts = Counter(trial.label for part in others for trial in part.trials)
        if any(counts[name] < MIN_TRIALS for name in classes):
            return False
    return True
