"""Other people's data, in the form that decoders and selectors borrow it."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from mubridge_edge.board.specs import DAISY
from mubridge_edge.errors import InputError
from mubridge_export.filters import Band
from mubridge_train.checks import usable_channels
from mubridge_train.progress import shown
from mubridge_train.recordings.people import find_people, person_in
from mubridge_train.recordings.readers.files import read_recordings
from mubridge_train.recordings.readers.options import ReadOptions
from mubridge_train.recordings.recording import Recording
from mubridge_train.recordings.runs import SKIP_S, Run, cut_epochs, make_runs

BANDS = (Band(8.0, 13.0), Band(13.0, 20.0), Band(20.0, 30.0))  # the default decoder's
Loader = Callable[[], Sequence[Recording]]


@dataclass(frozen=True, eq=False)
class Person:
    """``covariances`` is float32 ``[trials, bands, channels, channels]`` in uV squared, over the pool's channels."""

    name: str
    fingerprints: tuple[str, ...]
    labels: np.ndarray
    covariances: np.ndarray
    load: Callable[[], list[Run]] | None = None
    """Reads the signals again; None in a pool file."""


@dataclass(frozen=True, eq=False)
class Base:
    """A network trained on the pool. ``importance`` is each channel's ICS gain, if it was trained behind that layer."""

    network: str
    channels: tuple[str, ...]
    classes: tuple[str, ...]
    n_samples: int
    weights: dict[str, np.ndarray]
    importance: list[float] | None = None


@dataclass(eq=False)
class Pool:
    """``left_out`` names people who were taken out after ``bases`` had been trained on them."""

    channels: tuple[str, ...]
    people: list[Person]
    bands: tuple[Band, ...] = BANDS
    bases: list[Base] = field(default_factory=list)
    left_out: tuple[str, ...] = ()

    @classmethod
    def from_folder(
        cls,
        folder: str | Path,
        events: Mapping[str, str] | None = None,
        options: ReadOptions | None = None,
        cue_s: float | None = None,
        progress: bool = False,
    ) -> Pool:
        loaders = {
            name: functools.partial(read_recordings, files, options) for name, files in find_people(folder).items()
        }
        return cls.from_people(loaders, events, cue_s, progress)

    @classmethod
    def from_people(
        cls,
        loaders: Mapping[str, Loader],
        events: Mapping[str, str] | None = None,
        cue_s: float | None = None,
        progress: bool = False,
    ) -> Pool:
        """``loaders`` maps each person to a function that reads their recordings; one is in memory at a time.

        ``events`` applies to people who have those labels; the others' labels are taken as they are.
        """
        found = [_summarise(name, load, events, cue_s) for name, load in shown(loaders.items(), "pool", progress)]
        channels = tuple(name for name in found[0][0] if all(name in own for own, _ in found))
        if not channels:
            raise InputError("The people of the pool have no channel in common.")
        people = []
        for own, person in found:
            picks = np.array([own.index(name) for name in channels])
            sliced = person.covariances[..., picks[:, None], picks]
            people.append(Person(person.name, person.fingerprints, person.labels, sliced, person.load))
        return cls(channels, people)

    @property
    def classes(self) -> tuple[str, ...]:
        return tuple(sorted({str(label) for person in self.people for label in person.labels}))

    @property
    def has_signals(self) -> bool:
        return all(person.load for person in self.people)

    def members(self, recordings: Sequence[Recording]) -> list[str]:
        """Who in the pool made these recordings, going by the signals themselves and by the files' names."""
        prints = {recording.fingerprint for recording in recordings}
        names = {(person_in(recording.name) or "").lower() for recording in recordings}
        return [p.name for p in self.people if p.name.lower() in names or prints.intersection(p.fingerprints)]

    def without(self, names: Sequence[str]) -> Pool:
        if not names:
            return self
        others = [person for person in self.people if person.name not in names]
        if not others:
            raise InputError(
                f"The pool holds nobody but {', '.join(names)}, who is being trained. It needs other people."
            )
        retrainable = self.has_signals or not self.bases
        return Pool(self.channels, others, self.bands, [], self.left_out if retrainable else tuple(names))

    def trained(self, network: str | None = None) -> list[Base]:
        """The networks trained on this pool."""
        if self.left_out:
            raise InputError(
                f"{', '.join(self.left_out)} is in this pool file, so its ranking and weights have seen the person "
                "being "
                f"trained. Run `mubridge pretrain` again with --exclude {','.join(self.left_out)}."
            )
        return [base for base in self.bases if network in (None, base.network)]

    def require(self, channels: Sequence[str]) -> np.ndarray:
        """The indices of these channels."""
        if missing := [name for name in channels if name not in self.channels]:
            raise InputError(
                f"The pool lacks {', '.join(missing)}. Choose --channels among {', '.join(self.channels[:24])}."
            )
        return np.array([self.channels.index(name) for name in channels])

    def covariances(self, channels: Sequence[str]) -> list[np.ndarray]:
        """Each person's trials, over these channels."""
        picks = self.require(channels)
        return [person.covariances[..., picks[:, None], picks].astype(float) for person in self.people]

    def class_means(self, channels: Sequence[str], classes: Sequence[str]) -> np.ndarray:
        """``[classes, channels, channels]``: the mean of everyone's unit-trace covariances over all bands."""
        self.check_classes(classes)
        trials = np.concatenate(self.covariances(channels)).sum(1)
        trials /= np.trace(trials, axis1=1, axis2=2)[:, None, None] + 1e-12
        labels = np.concatenate([person.labels for person in self.people])
        return np.array([trials[labels == name].mean(0) for name in classes])

    def check_classes(self, classes: Sequence[str]) -> None:
        if missing := [name for name in classes if name not in self.classes]:
            raise InputError(
                f"The pool has no class {missing[0]!r}; it has {', '.join(self.classes)}. Name them alike with "
                "--events."
            )

    def __deepcopy__(self, memo: object) -> Pool:
        """scikit-learn copies parameters when it clones. A pool is large, and what it learns is to be shared."""
        return self


def _summarise(
    name: str, load: Loader, events: Mapping[str, str] | None, cue_s: float | None
) -> tuple[list[str], Person]:
    def load_runs() -> list[Run]:
        recordings = load()
        present = {event.label for recording in recordings for event in recording.events}
        return make_runs(recordings, events if events and present >= set(events) else None, cue_s)

    runs = load_runs()
    if not any(run.cues for run in runs):
        raise InputError(f"{name} in the pool has no cues. Check --events, or take those files out.")
    own = [c for c in runs[0].recording.channels if all(c in run.recording.channels for run in runs)]
    epochs, labels, _ = cut_epochs(runs, own, DAISY.rate_hz, with_idle=True)
    if not len(usable_channels(epochs)):
        raise InputError(f"{name} in the pool has only flat channels. Take those files out.")
    filtered = (band.apply(epochs, DAISY.rate_hz)[..., round(SKIP_S * DAISY.rate_hz) :] for band in BANDS)
    covariances = np.stack([part @ part.swapaxes(1, 2) / part.shape[2] for part in filtered], 1).astype(np.float32)
    return own, Person(name, tuple(run.recording.fingerprint for run in runs), labels, covariances, load_runs)
