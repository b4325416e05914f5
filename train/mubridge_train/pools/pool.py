"""Other people's data, in the form that decoders and selectors borrow it."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mubridge_edge.board.electrodes import channels_in_common
from mubridge_edge.board.specs import DAISY
from mubridge_edge.control.controller import IDLE
from mubridge_edge.errors import InputError
from mubridge_export.filters import Band
from mubridge_train.checks import usable_channels
from mubridge_train.progress import shown
from mubridge_train.recordings.copies.finding import find_original, without_copies
from mubridge_train.recordings.copies.outlines import STRICT_MARGIN, Outline, outline_of
from mubridge_train.recordings.copies.sketches import matches, sketch
from mubridge_train.recordings.people import find_people, person_in
from mubridge_train.recordings.readers.files import read_recordings
from mubridge_train.recordings.readers.options import ReadOptions
from mubridge_train.recordings.recording import Recording
from mubridge_train.recordings.runs import SKIP_S, Run, cut_epochs, make_runs

BANDS = (Band(8.0, 13.0), Band(13.0, 20.0), Band(20.0, 30.0))  # the default decoder's
Loader = Callable[[], Sequence[Recording]]
_LISTED_PEOPLE = 4


@dataclass(frozen=True, eq=False)
class Person:
    """One member of a pool, reduced to a covariance matrix for each trial and band.

    Parameters
    ----------
    name : str
        As in the names of their files.
    fingerprints : tuple of str
        The `Recording.fingerprint` of each of their runs, to know them by under another name.
    labels : ndarray of str, shape (trials,)
        The class of each trial, idle included.
    covariances : ndarray of float32, shape (trials, bands, channels, channels)
        In microvolts squared, over the pool's channels and bands.
    load : callable, optional
        Reads their runs again, for what needs the signals. None if the pool came from a pool file.
    sketches : tuple of str
        The `sketch` of each of their runs, to know them by in another format without the signals.
    outlines : tuple of Outline
        One for each run that ``load`` gives, to find any part of it again. Not kept in a pool file.
    """

    name: str
    fingerprints: tuple[str, ...]
    labels: np.ndarray
    covariances: np.ndarray
    load: Callable[[], list[Run]] | None = None
    sketches: tuple[str, ...] = ()
    outlines: tuple[Outline, ...] = ()

    def runs(self) -> list[Run]:
        """Read their runs again.

        Returns
        -------
        list of Run
            What ``load`` gives.

        Raises
        ------
        InputError
            If the pool came from a pool file.
        """
        if self.load is None:
            raise InputError("This needs the pool's signals, which a pool file does not hold. Give --pool a folder.")
        return self.load()


@dataclass(frozen=True, eq=False)
class Base:
    """A network trained on the pool, from which a wearer's own network can start.

    Parameters
    ----------
    network : str
        The decoder's name, such as ``"eegnet"``.
    channels : tuple of str
        The electrodes of its input, in order.
    classes : tuple of str
        The classes of its output, in order.
    n_samples : int
        The length of the window that it takes.
    weights : dict of str to ndarray
        The network's PyTorch state, by parameter name.
    importance : list of float, optional
        The weight that the ``ics`` channel selector gave to each channel, if it ranked them.
    unmixed : bool, default False
        Whether each person's channels were unmixed before the network.
    """

    network: str
    channels: tuple[str, ...]
    classes: tuple[str, ...]
    n_samples: int
    weights: dict[str, np.ndarray]
    importance: list[float] | None = None
    unmixed: bool = False


@dataclass(eq=False)
class Pool:
    """Other people's trials, and the networks trained on them.

    Make one with `Pool.from_folder`, `Pool.from_people` or `load_pool`.

    Parameters
    ----------
    channels : tuple of str
        The electrodes that everyone has.
    people : list of Person
        The members.
    bands : tuple of Band
        The frequency bands of their covariances.
    bases : list of Base
        The networks trained on the pool so far.
    left_out : tuple of str
        People who were taken out after networks had been trained on them, if the signals to train
        those again are not at hand.
    notes : tuple of str
        On the copies among a person's recordings that were left out when the pool was read.
    """

    channels: tuple[str, ...]
    people: list[Person]
    bands: tuple[Band, ...] = BANDS
    bases: list[Base] = field(default_factory=list)
    left_out: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()

    @classmethod
    def from_folder(
        cls,
        folder: str | Path,
        events: Mapping[str, str] | None = None,
        options: ReadOptions | None = None,
        cue_s: float | None = None,
        progress: bool = False,
    ) -> Pool:
        """Read a folder of several people's recordings.

        Parameters
        ----------
        folder : str or Path
            `find_people` tells whose file is whose.
        events : mapping of str to str, optional
            The class of each label, as for `from_people`.
        options : ReadOptions, optional
            What the files do not say.
        cue_s : float, optional
            The length of every cue in seconds, in place of what the files say.
        progress : bool
            Whether to show how many people have been read.

        Returns
        -------
        Pool
            Over the channels that everyone has.

        Raises
        ------
        InputError
            If a file cannot be read, or as `from_people` does.
        """
        people = find_people(folder)
        loaders = {name: functools.partial(read_recordings, files, options) for name, files in people.items()}
        return cls.from_people(loaders, events, cue_s, progress)

    @classmethod
    def from_people(
        cls,
        loaders: Mapping[str, Loader],
        events: Mapping[str, str] | None = None,
        cue_s: float | None = None,
        progress: bool = False,
    ) -> Pool:
        """Build a pool from any source, with one person's signals in memory at a time.

        Parameters
        ----------
        loaders : mapping of str to callable
            For each person's name, a function without arguments that returns their recordings. It
            is called again whenever the signals are needed.
        events : mapping of str to str, optional
            The class of each label. It applies to the people who have all of its labels; the
            others' labels get their default classes.
        cue_s : float, optional
            The length of every cue in seconds, in place of what the recordings say.
        progress : bool
            Whether to show how many people have been read.

        Returns
        -------
        Pool
            Over the channels that everyone has.

        Raises
        ------
        InputError
            If someone has no cues or only flat channels, or no channel is common to all.
        """
        summaries = []
        for name, load in shown(loaders.items(), "pool", progress):
            summaries.append(_summarise(name, load, events, cue_s))
        channels = channels_in_common([summary.channels for summary in summaries])
        if not channels:
            raise InputError("The people of the pool have no channel in common.")
        people = []
        for own_channels, person, _ in summaries:
            picks = np.array([own_channels.index(name) for name in channels])
            people.append(dataclasses.replace(person, covariances=_picked(person.covariances, picks)))
        return cls(channels, people, notes=_copy_notes(summaries))

    @property
    def classes(self) -> tuple[str, ...]:
        """Every class that anyone in the pool has, in sorted order."""
        return tuple(sorted({str(label) for person in self.people for label in person.labels}))

    @property
    def has_signals(self) -> bool:
        """Whether everyone's recordings can be read again. A pool file holds only covariances."""
        return all(person.load for person in self.people)

    def members(self, recordings: Sequence[Recording]) -> list[str]:
        """Find out who in the pool made some recordings.

        Parameters
        ----------
        recordings : sequence of Recording
            Matched by the person in each file's name, and by the signals themselves: as
            `find_copies` does if the pool has signals, and otherwise as `matches` does.

        Returns
        -------
        list of str
            The names to give to `without`.
        """
        fingerprints = {recording.fingerprint for recording in recordings}
        names = {(person_in(recording.name) or "").lower() for recording in recordings}
        return [
            person.name
            for person in self.people
            if person.name.lower() in names
            or fingerprints.intersection(person.fingerprints)
            or _has_a_copy(person, recordings)
        ]

    def without(self, names: Sequence[str]) -> Pool:
        """Take people out, so that nobody borrows from their own recordings.

        Parameters
        ----------
        names : sequence of str
            The people to take out.

        Returns
        -------
        Pool
            This pool if ``names`` is empty. Otherwise a new one without the trained networks,
            since they have seen those people.

        Raises
        ------
        InputError
            If nobody would be left.
        """
        if not names:
            return self
        others = [person for person in self.people if person.name not in names]
        if not others:
            raise InputError(
                f"The pool holds nobody but {', '.join(names)}, who is being trained. It needs other people."
            )
        retrainable = self.has_signals or not self.bases
        left_out = self.left_out if retrainable else (*self.left_out, *names)
        return Pool(self.channels, others, self.bands, bases=[], left_out=left_out, notes=self.notes)

    def merged(self, command: str) -> Pool:
        """Give everyone's cues the same class, for a switch to borrow from.

        Parameters
        ----------
        command : str
            Its name.

        Returns
        -------
        Pool
            This pool if it has no other command. Otherwise a new one without the trained networks.
        """
        if set(self.classes) <= {command, IDLE}:
            return self
        return dataclasses.replace(self, people=[_merged(person, command) for person in self.people], bases=[])

    def trained(self, network: str | None = None) -> list[Base]:
        """List the networks trained on this pool.

        Parameters
        ----------
        network : str, optional
            A decoder's name, to list only networks of that kind.

        Returns
        -------
        list of Base
            In the order in which they were trained.

        Raises
        ------
        InputError
            If the networks of a pool file had seen someone who was then taken out.
        """
        if self.left_out:
            raise InputError(
                f"{', '.join(self.left_out)} is in this pool file, "
                "so its ranking and weights have seen the person being trained. "
                f"Run `mubridge pretrain` again with --exclude {','.join(self.left_out)}."
            )
        return [base for base in self.bases if network is None or base.network == network]

    def require(self, channels: Sequence[str]) -> np.ndarray:
        """Check that the pool has some channels, and find them.

        Parameters
        ----------
        channels : sequence of str
            In their standard spelling.

        Returns
        -------
        ndarray of int, shape (channels,)
            The index of each among the pool's channels.

        Raises
        ------
        InputError
            If one is missing.
        """
        if missing := [name for name in channels if name not in self.channels]:
            raise InputError(
                f"The pool lacks {', '.join(missing)}. Choose --channels among {', '.join(self.channels[:24])}."
            )
        return np.array([self.channels.index(name) for name in channels])

    def covariances(self, channels: Sequence[str]) -> list[np.ndarray]:
        """Give each person's trials over some channels.

        Parameters
        ----------
        channels : sequence of str
            The electrodes to take, in this order.

        Returns
        -------
        list of ndarray, shape (trials, bands, channels, channels)
            One array of float64 a person, in microvolts squared.

        Raises
        ------
        InputError
            If the pool lacks a channel.
        """
        picks = self.require(channels)
        return [_picked(person.covariances, picks).astype(float) for person in self.people]

    def class_means(self, channels: Sequence[str], classes: Sequence[str]) -> np.ndarray:
        """Average everyone's trials by class.

        Each trial's bands are summed, and the sum is scaled to a trace of 1 so that a person with a
        strong signal counts no more than another.

        Parameters
        ----------
        channels : sequence of str
            The electrodes to take, in this order.
        classes : sequence of str
            The classes to average, in this order.

        Returns
        -------
        ndarray, shape (classes, channels, channels)
            The mean covariance of each class.

        Raises
        ------
        InputError
            If the pool lacks a channel or a class.
        """
        self.check_classes(classes)
        trials = np.concatenate(self.covariances(channels)).sum(1)
        trials /= np.trace(trials, axis1=1, axis2=2)[:, None, None] + 1e-12
        labels = np.concatenate([person.labels for person in self.people])
        return np.array([trials[labels == name].mean(0) for name in classes])

    def check_classes(self, classes: Sequence[str]) -> None:
        """Check that the pool has trials of some classes.

        Parameters
        ----------
        classes : sequence of str
            Usually the wearer's.

        Raises
        ------
        InputError
            If nobody has one of them.
        """
        if missing := [name for name in classes if name not in self.classes]:
            raise InputError(
                f"The pool has no class {missing[0]!r}; it has {', '.join(self.classes)}. "
                "Name them alike with --events."
            )

    def __deepcopy__(self, memo: object) -> Pool:
        """Return the pool itself.

        scikit-learn copies parameters when it clones. A pool is large, and what it learns is to be
        shared.
        """
        return self


class _Summary(NamedTuple):
    """A person over all of their own channels, before the pool's are known."""

    channels: tuple[str, ...]
    person: Person
    n_copies: int


def _merged(person: Person, command: str) -> Person:
    load = person.load
    return dataclasses.replace(
        person,
        labels=np.where(person.labels == IDLE, IDLE, command),
        load=load and (lambda: [run.merged(command) for run in load()]),
    )


def _has_a_copy(person: Person, recordings: Sequence[Recording]) -> bool:
    if not (person.load and person.outlines):
        return any(matches(own, recording) for own in person.sketches for recording in recordings)
    load_runs = functools.cache(person.load)
    for recording in recordings:
        found = find_original(
            recording, outline_of(recording), person.outlines, lambda index: load_runs()[index].recording, STRICT_MARGIN
        )
        if found is not None:
            return True
    return False


def _copy_notes(summaries: Sequence[_Summary]) -> tuple[str, ...]:
    affected = [summary for summary in summaries if summary.n_copies]
    if not affected:
        return ()
    count = sum(summary.n_copies for summary in affected)
    names = ", ".join(summary.person.name for summary in affected[:_LISTED_PEOPLE])
    more = ", ..." if len(affected) > _LISTED_PEOPLE else ""
    return (f"Copies of other recordings were left out of the pool: {count} of {names}{more}.",)


def _summarise(name: str, load: Loader, events: Mapping[str, str] | None, cue_s: float | None) -> _Summary:
    def runs_of(recordings: Sequence[Recording]) -> list[Run]:
        own = [recordings[index] for index in originals]
        present = {event.label for recording in own for event in recording.events}
        has_the_labels = events and present >= set(events)
        return make_runs(own, events if has_the_labels else None, cue_s)

    given = list(load())
    kept, _ = without_copies(given)
    originals = [given.index(recording) for recording in kept]
    runs = runs_of(given)
    if not any(run.cues for run in runs):
        raise InputError(f"{name} in the pool has no cues. Check --events, or take those files out.")
    channels = channels_in_common([run.recording.channels for run in runs])
    epochs, labels, _ = cut_epochs(runs, channels, DAISY.rate_hz, with_idle=True)
    if not len(usable_channels(epochs)):
        raise InputError(f"{name} in the pool has only flat channels. Take those files out.")
    fingerprints = tuple(run.recording.fingerprint for run in runs)
    person = Person(
        name,
        fingerprints,
        labels,
        _band_covariances(epochs),
        load=lambda: runs_of(load()),
        sketches=tuple(sketch(run.recording) for run in runs),
        outlines=tuple(outline_of(run.recording) for run in runs),
    )
    return _Summary(channels, person, len(given) - len(kept))


def _band_covariances(epochs: np.ndarray) -> np.ndarray:
    """Of epochs at the Daisy's rate, with shape (trials, bands, channels, channels)."""
    skipped = round(SKIP_S * DAISY.rate_hz)
    by_band = []
    for band in BANDS:
        filtered = band.apply(epochs, DAISY.rate_hz)[..., skipped:]
        by_band.append(filtered @ filtered.swapaxes(1, 2) / filtered.shape[2])
    return np.stack(by_band, 1).astype(np.float32)


def _picked(covariances: np.ndarray, picks: np.ndarray) -> np.ndarray:
    """The rows and columns ``picks`` of every matrix."""
    return covariances[..., picks[:, None], picks]
