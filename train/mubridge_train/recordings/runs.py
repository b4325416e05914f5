"""Runs: recordings with their events read as classes, and the unit that data is split by.

The rules that turn labels into trials are in `mubridge_train.recordings.labels`.
"""

from __future__ import annotations

import dataclasses
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mubridge_edge.control.controller import IDLE
from mubridge_edge.errors import InputError
from mubridge_train.recordings.labels.meanings import Reading, default_events, events_flag, read_labels, read_together
from mubridge_train.recordings.labels.patterns import CUE_S, GRACE_S, SHORTEST_TRIAL_S, SKIP_S
from mubridge_train.recordings.labels.timeline import LabelUse, lay_out, overlap
from mubridge_train.recordings.labels.vocabulary import Meaning, Role
from mubridge_train.recordings.recording import Event, Recording

__all__ = [
    "CUE_S",
    "GRACE_S",
    "SKIP_S",
    "Run",
    "check_labels_exist",
    "classes_of",
    "count_trials",
    "cut_epochs",
    "default_events",
    "doubt_text",
    "label_run",
    "make_runs",
    "rest_pieces",
]

_LISTED = 20  # labels in a message
_ROUNDING_S = 1e-6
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
    shams : tuple of Event
        The idle trials that are sham cues: cues to do nothing. The others are the time between cues.
    uses : tuple of LabelUse
        What became of each label of the file.
    notes : tuple of str
        About cues that were left out.
    """

    recording: Recording
    trials: tuple[Event, ...]
    ignored: tuple[Event, ...] = ()
    shams: tuple[Event, ...] = ()
    uses: tuple[LabelUse, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def cues(self) -> list[Event]:
        """The trials that are not idle."""
        return [trial for trial in self.trials if trial.label != IDLE]

    @property
    def bad(self) -> list[Event]:
        """Stretches that the file marks as unusable."""
        return [event for event in self.ignored if event.label.lower().startswith("bad")]

    @property
    def rests(self) -> list[Event]:
        """The time between the cues: the idle trials that are not sham cues."""
        return [trial for trial in self.trials if trial.label == IDLE and trial not in self.shams]

    @property
    def scored_trials(self) -> list[Event]:
        """The cues, and the idle trials that they are compared with, in order.

        Those are the sham cues if there are any, since any cue changes the EEG. Otherwise they are
        the start of each rest, and further pieces of long rests until there are as many as cues.
        """
        if self.shams:
            return sorted([*self.cues, *self.shams])
        rests = [rest for rest in self.rests if rest.duration_s >= SHORTEST_TRIAL_S] or self.rests
        later = [piece for rest in rests for piece in rest_pieces(rest)[1:]]
        n_wanted = min(max(len(self.cues) - len(rests), 0), len(later))
        spread = [later[number * len(later) // n_wanted] for number in range(n_wanted)]
        return sorted([*self.cues, *rests, *spread])

    def merged(self, command: str) -> Run:
        """Give every cue the same class.

        Parameters
        ----------
        command : str
            Its name.

        Returns
        -------
        Run
            With rest and sham cues as they were.
        """
        trials = tuple(trial if trial.label == IDLE else trial._replace(label=command) for trial in self.trials)
        uses = tuple(use._replace(name=command) if use.role is Role.CUE else use for use in self.uses)
        return dataclasses.replace(self, trials=trials, uses=uses)

    def crop(self, start_s: float, stop_s: float, name: str) -> Run:
        """Take a stretch of this run.

        Parameters
        ----------
        start_s, stop_s : float
            Its limits, in seconds from the first sample.
        name : str
            The name of its recording.

        Returns
        -------
        Run
            With the parts of the trials that fall inside, timed from ``start_s``.
        """

        def cropped(events: tuple[Event, ...]) -> tuple[Event, ...]:
            inside = dataclasses.replace(self.recording, events=events).crop(start_s, stop_s, name).events
            return tuple(event for event in inside if event.duration_s > _ROUNDING_S)

        recording = self.recording.crop(start_s, stop_s, name)
        return Run(recording, cropped(self.trials), cropped(self.ignored), cropped(self.shams))


def make_runs(
    recordings: Sequence[Recording],
    events: Mapping[str, str] | None = None,
    cue_s: float | None = None,
    classes: Collection[str] = (),
) -> list[Run]:
    """Read the events of each recording as trials.

    Parameters
    ----------
    recordings : sequence of Recording
        One for each run.
    events : mapping of str to str, optional
        The class of each cue's label, as ``{"T1": "left", "T2": "right"}``. In place of a class,
        ``idle`` is rest, ``sham`` a cue to do nothing, ``end`` the end of a cue, ``ignore`` neither
        trial nor rest, and ``note`` a label that takes no time.
        By default the labels are read as their format has them.
    cue_s : float, optional
        The length of every cue in seconds. By default its own duration, else up to its end marker,
        else 4.
    classes : collection of str
        A model's classes, in case one is named like those words.

    Returns
    -------
    list of Run
        In the order of ``recordings``.

    Raises
    ------
    InputError
        If ``events`` names a label that no recording has, two recordings hold the same signal, or
        the labels are ambiguous. The message then has an ``--events`` line to paste.
    """
    check_labels_exist(recordings, events or {})
    _refuse_duplicates(recordings)
    if events:
        readings = [read_labels(recording, events, classes) for recording in recordings]
    else:
        readings = read_together(recordings)
    for recording, reading in zip(recordings, readings, strict=True):
        if reading.doubt:
            raise InputError(f"{recording.name}: {doubt_text(reading.doubt, readings)}")
    return [label_run(recording, reading, cue_s) for recording, reading in zip(recordings, readings, strict=True)]


def label_run(recording: Recording, reading: Reading, cue_s: float | None = None) -> Run:
    """Make one run, whatever doubt there is about its labels.

    Parameters
    ----------
    recording : Recording
        With its events as the file gives them.
    reading : Reading
        What its labels mean.
    cue_s : float, optional
        The length of every cue in seconds.

    Returns
    -------
    Run
        Its trials.
    """
    return Run(recording, *lay_out(recording, reading.meanings, cue_s))


def doubt_text(doubt: str, readings: Sequence[Reading]) -> str:
    """Word a doubt about labels, with the flag that settles it.

    Parameters
    ----------
    doubt : str
        That of one reading.
    readings : sequence of Reading
        Of all the recordings that the flag must serve.

    Returns
    -------
    str
        Three sentences.
    """
    likeliest: dict[str, Meaning] = {}
    for reading in sorted(readings, key=lambda reading: reading.doubt is not None):
        likeliest |= reading.meanings
    listed = {label: meaning for label, meaning in sorted(likeliest.items()) if meaning.role is not Role.IGNORED}
    return (
        f"The labels are ambiguous: {doubt}. Give each a class, or idle (rest), sham (a cue to do nothing), "
        f"end (of a cue), ignore or note (takes no time). Start from: {events_flag(listed)}"
    )


def rest_pieces(rest: Event) -> list[Event]:
    """Cut a rest into pieces as long as a trial, so that it counts by its length.

    Parameters
    ----------
    rest : Event
        An idle trial.

    Returns
    -------
    list of Event
        Equal pieces of 4 to 8 s, or the rest itself if it is under 8 s.
    """
    n_pieces = max(int(rest.duration_s / CUE_S), 1)
    length_s = rest.duration_s / n_pieces
    return [Event(rest.onset_s + number * length_s, length_s, rest.label) for number in range(n_pieces)]


def count_trials(runs: Sequence[Run]) -> Counter[str]:
    """Count the trials of each class. Rest counts by its length.

    Parameters
    ----------
    runs : sequence of Run
        Counted together.

    Returns
    -------
    Counter
        By class. Idle has one for each of `rest_pieces`.
    """
    counts: Counter[str] = Counter()
    for run in runs:
        for trial in run.trials:
            counts[trial.label] += len(rest_pieces(trial)) if trial.label == IDLE else 1
    return counts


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
    counts = count_trials(runs)
    if len(counts) < 2:
        found = f"only {next(iter(counts))!r}" if counts else "no cues"
        raise InputError(
            f"Training needs at least two classes, and the recordings have {found}. {_way_to_cues(runs, counts)}"
        )
    scarce = [name for name, count in sorted(counts.items()) if count < least and name != IDLE]
    if scarce:
        raise InputError(
            f"Too few trials: {scarce[0]!r} has {counts[scarce[0]]} and needs {least}. "
            + _way_around(runs, scarce, counts)
        )
    if 0 < counts[IDLE] < least:
        raise InputError(f"Too little rest. Record at least {least * CUE_S:g} s of it.")
    return sorted(counts)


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
        Whether idle trials give epochs too: those of `Run.scored_trials`.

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
        trials = run.scored_trials if with_idle else run.cues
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


def check_labels_exist(recordings: Sequence[Recording], events: Mapping[str, str]) -> None:
    """Catch a misspelt label.

    Parameters
    ----------
    recordings : sequence of Recording
        One of them must have each label.
    events : mapping of str to str
        As for `make_runs`.

    Raises
    ------
    InputError
        Listing the labels that there are.
    """
    present = {event.label for recording in recordings for event in recording.events}
    for label in events:
        if label not in present:
            found = f"They have {', '.join(sorted(present)[:_LISTED])}" if present else "They have no events at all"
            raise InputError(f"--events names {label!r}, which is not in the recordings. {found}.")


def _refuse_duplicates(recordings: Sequence[Recording]) -> None:
    names_by_fingerprint: dict[str, str] = {}
    for recording in recordings:
        if recording.fingerprint in names_by_fingerprint:
            original = names_by_fingerprint[recording.fingerprint]
            raise InputError(f"{recording.name} holds the same signal as {original}. Give each run once.")
        names_by_fingerprint[recording.fingerprint] = recording.name


def _way_to_cues(runs: Sequence[Run], counts: Counter[str]) -> str:
    if counts and IDLE not in counts:
        return "One command is told from rest, so add a recording that has some."
    labels = sorted({event.label for run in runs for event in run.recording.events})
    if not labels:
        return "They have no events: give --label-column or --events-file, or --pool to train without cues."
    return (
        f"Their labels are {', '.join(labels[:_LISTED])}. Name the cues among them with --events LABEL=CLASS, "
        "or give --pool to train without cues."
    )


def _way_around(runs: Sequence[Run], scarce: Sequence[str], counts: Counter[str]) -> str:
    """Leaving the scarce classes out is offered only if enough would be left."""
    left = set(counts) - set(scarce)
    if len(left) < 2:
        return "Record more."
    meanings = {}
    for use in (use for run in runs for use in run.uses if use.label):
        meanings[use.label] = Meaning(Role.IGNORED) if use.name in scarce else Meaning(use.role, use.name)
    wanted = {label: meaning for label, meaning in sorted(meanings.items()) if meaning.role is not Role.NOTE}
    return f"Record more, or leave it out with: {events_flag(wanted)}"
