"""The 80/10/10 split of one person's windows, each of which is classified on its own."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from sklearn.base import BaseEstimator, clone

from mubridge_edge.control.controller import IDLE
from mubridge_edge.control.records import TrialScores
from mubridge_edge.errors import InputError
from mubridge_export.frontend import FrontEnd
from mubridge_export.summaries import Covariance, Power
from mubridge_train.benchmark.estimators import Trials, choose_channels, unfitted_decoder
from mubridge_train.benchmark.folds import answer_scores
from mubridge_train.benchmark.protocols import Protocol
from mubridge_train.decoders.base import Decoder, Scorer
from mubridge_train.decoders.context import DecoderContext
from mubridge_train.pipeline.settings import TrainSettings
from mubridge_train.pools.pool import Pool
from mubridge_train.recordings.labels.timeline import overlap
from mubridge_train.recordings.recording import Event
from mubridge_train.recordings.runs import Run

_TRAINING_END = 0.8
_VALIDATION_END = 0.9
_WRAPPERS = ("ga", "spea2")  # the selectors that score subsets with the decoder


class Parts(NamedTuple):
    """The indices of the windows in each part of the split.

    Attributes
    ----------
    training, validation, test : ndarray of int
        In rising order. No window is in two.
    """

    training: np.ndarray
    validation: np.ndarray
    test: np.ndarray


@dataclass(frozen=True, eq=False)
class Windows:
    """Where the windows of some runs lie. Each is wholly within a trial. `Windows.find` makes them.

    Parameters
    ----------
    runs : sequence of Run
        One person's.
    step : int
        The samples from one window to the next.
    events : list of (int, Event)
        The trials that have windows, each with the index of its run.
    trials : ndarray of int, shape (windows,)
        The index in ``events`` of each window's trial, in rising order.
    at : ndarray of int, shape (windows,)
        The step of its run with which each window ends, counted from 0.
    """

    runs: Sequence[Run]
    step: int
    events: list[tuple[int, Event]]
    trials: np.ndarray
    at: np.ndarray

    @classmethod
    def find(cls, runs: Sequence[Run], rate_hz: float, size: int, step: int, with_idle: bool) -> Windows:
        """Slide a window through every trial that is not marked as bad, from its onset.

        Parameters
        ----------
        runs : sequence of Run
            One person's.
        rate_hz : float
            The rate at which samples are counted.
        size, step : int
            The samples in a window, and from one to the next.
        with_idle : bool
            Whether rest is a class. Sham cues stand for it where there are any.

        Returns
        -------
        Windows

        Raises
        ------
        InputError
            If no trial holds a window.
        """
        events = []
        ends = []
        for number, run in enumerate(runs):
            idle = list(run.shams or run.rests) if with_idle else []
            for trial in sorted([*run.cues, *idle]):
                start = round(trial.onset_s * rate_hz)
                stop = int(min(trial.onset_s + trial.duration_s, run.recording.duration_s) * rate_hz)
                at = np.arange(int(np.ceil((start + size) / step)), stop // step + 1) - 1
                if len(at) and not any(overlap(trial, bad) for bad in run.bad):
                    events.append((number, trial))
                    ends.append(at)
        if not events:
            raise InputError(f"No trial holds a window of {size / rate_hz:g} s.")
        trials = np.repeat(np.arange(len(ends)), [len(at) for at in ends])
        return cls(runs, step, events, trials, np.concatenate(ends))

    @property
    def labels(self) -> np.ndarray:
        """The class of each window."""
        return np.array([trial.label for _, trial in self.events])[self.trials]

    def split(self, protocol: Protocol, seed: int) -> Parts:
        """Split the windows 80/10/10: at random, or by whole trials in the order of recording.

        Parameters
        ----------
        protocol : Protocol
            Says which.
        seed : int
            Seeds the shuffle.

        Returns
        -------
        Parts

        Raises
        ------
        InputError
            If a part would be empty, or the training part would lack a class.
        """
        if protocol.shuffles:
            place = np.random.default_rng(seed).permutation(len(self.trials)) / len(self.trials)
        else:
            place = self.trials / len(self.events)
        part = np.digitize(place, [_TRAINING_END, _VALIDATION_END])
        parts = Parts(*(np.flatnonzero(part == number) for number in range(3)))
        if not all(map(len, parts)):
            raise InputError(f"{len(self.events)} trials are too few to split 80/10/10.")
        if lacking := set(self.labels) - set(self.labels[parts.training]):
            raise InputError(f"The training windows of {protocol.name} have no {min(lacking)}.")
        return parts

    def features(self, front_end: FrontEnd, channels: Sequence[str]) -> np.ndarray:
        """Filter each run as a whole, in floating point, and summarise its windows.

        Parameters
        ----------
        front_end : mubridge_export.frontend.FrontEnd
            Its hop is replaced by ``step``.
        channels : sequence of str
            The electrodes to take.

        Returns
        -------
        ndarray, shape (windows, bands, channels, ...)
        """
        stepping = dataclasses.replace(front_end, hop=self.step)
        run_of = np.array([number for number, _ in self.events])[self.trials]
        by_run = []
        for number in np.unique(run_of):
            signal_uv = self.runs[number].recording.resampled(channels, front_end.rate_hz)
            by_run.append(stepping.twin(signal_uv, self.at[run_of == number]))
        return np.concatenate(by_run)

    def runs_with(self, index: np.ndarray) -> list[Run]:
        """Give the runs with only those trials that some windows lie in.

        Parameters
        ----------
        index : ndarray of int
            Those windows.

        Returns
        -------
        list of Run
            Without any that has no such trial.
        """
        kept: dict[int, list[Event]] = {}
        for trial in np.unique(self.trials[index]):
            number, event = self.events[trial]
            kept.setdefault(number, []).append(event)
        runs = []
        for number, trials in kept.items():
            shams = tuple(sham for sham in self.runs[number].shams if sham in trials)
            runs.append(dataclasses.replace(self.runs[number], trials=tuple(trials), shams=shams))
        return runs


def score_windows(
    runs: Sequence[Run],
    channels: Sequence[str],
    rate_hz: float,
    with_idle: bool,
    settings: TrainSettings,
    pool: Pool | None,
    protocol: Protocol,
) -> TrialScores:
    """Score a selector and a decoder on the test windows of a protocol.

    Windows are a hop apart, or one sample if they would otherwise not overlap. ``ga`` and ``spea2``
    score subsets on the validation windows; other selectors get the trials of the training windows.

    Parameters
    ----------
    runs : sequence of Run
        All of one person's.
    channels : sequence of str
        The electrodes to choose from.
    rate_hz : float
        The rate to resample to.
    with_idle : bool
        Whether rest is a class.
    settings : TrainSettings
        Names the selector and the decoder.
    pool : Pool or None
        Other people's data.
    protocol : Protocol
        One that deals out windows.

    Returns
    -------
    TrialScores
        In which each window counts as a trial.
    """
    decoder = unfitted_decoder(settings, channels, rate_hz, pool)
    summary = decoder.summary()
    step = 1 if isinstance(summary, Power) and summary.window <= decoder.hop else decoder.hop
    windows = Windows.find(runs, rate_hz, summary.window, step, with_idle)
    parts = windows.split(protocol, settings.seed)
    labels = windows.labels
    seen = Trials.cut(windows.runs_with(parts.training), channels, rate_hz, IDLE in labels)

    judge = None
    if settings.select in _WRAPPERS and pool is None:
        judge = _Judge(_validation_accuracy(windows, parts, decoder, channels), decoder.search_population)
    chosen = choose_channels(seen, settings, pool, judge)

    decoder.set_context(DecoderContext(channels=chosen))
    decoder.tune(seen.pick(chosen).epochs, seen.labels, seen.groups)
    features = windows.features(decoder.front_end(), chosen)
    decoder.fit_features(features[parts.training], labels[parts.training], windows.trials[parts.training])
    return answer_scores(labels[parts.test], _answers(decoder, features[parts.test]))


class _Judge(BaseEstimator):
    """Takes the decoder's place in a channel search, which tells it the names of the usable channels."""

    def __init__(
        self, accuracy: Callable[[list[str]], float], search_population: int | None, channels: Sequence[str] = ()
    ) -> None:
        self.accuracy = accuracy
        self.search_population = search_population
        self.channels = channels

    def subset_scorer(self, epochs: np.ndarray, labels: np.ndarray, groups: np.ndarray | None) -> Scorer:
        return lambda subset: self.accuracy([self.channels[i] for i in subset])


def _validation_accuracy(
    windows: Windows, parts: Parts, decoder: Decoder, channels: Sequence[str]
) -> Callable[[list[str]], float]:
    """A function from channel names to the accuracy on the validation windows of a fit on the training windows."""
    # The cheaper copy for searches would thin the dictionary of `sparse`, which a window's neighbours must be in.
    template = decoder.for_search() if decoder.tunes else decoder
    features = windows.features(template.front_end(), channels)
    labels = windows.labels

    def accuracy(names: list[str]) -> float:
        rows = [list(channels).index(name) for name in names]
        sliced = features[:, :, rows]
        if isinstance(template.summary(), Covariance):
            sliced = sliced[..., rows]
        candidate = clone(template).set_context(DecoderContext(channels=names))
        candidate.fit_features(sliced[parts.training], labels[parts.training], windows.trials[parts.training])
        return float(np.mean(_answers(candidate, sliced[parts.validation]) == labels[parts.validation]))

    return accuracy


def _answers(decoder: Decoder, features: np.ndarray) -> np.ndarray:
    return decoder.classes_[decoder.predict_features(features).argmax(1)]
