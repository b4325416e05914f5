"""A selector and a decoder as estimators of epochs, for protocols that hold out no unbroken run.

They compute the front end in floating point, and no model file is made.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from sklearn.base import BaseEstimator

from mubridge_edge.board.electrodes import find_channels
from mubridge_edge.errors import InputError
from mubridge_train.decoders.base import Decoder
from mubridge_train.decoders.context import DecoderContext
from mubridge_train.pipeline.cued_fit import fusion_for
from mubridge_train.pipeline.settings import DEFAULT_KEEP, TrainSettings
from mubridge_train.pools.pool import Pool
from mubridge_train.recordings.runs import Run, cut_epochs
from mubridge_train.registry import DEFAULT_DECODER, make_decoder, make_selector, with_preset
from mubridge_train.selectors.base import SelectorContext


@dataclass(frozen=True, eq=False)
class Trials:
    """Epochs, with all that an estimator must be told about them.

    Parameters
    ----------
    epochs : ndarray, shape (trials, channels, samples)
        In uV, each starting at its cue, in the order of recording.
    labels : ndarray of str, shape (trials,)
        The class of each.
    groups : ndarray of int, shape (trials,)
        The run of each.
    channels : tuple of str
        The name of each channel.
    rate_hz : float
        The sample rate.
    """

    epochs: np.ndarray
    labels: np.ndarray
    groups: np.ndarray
    channels: tuple[str, ...]
    rate_hz: float

    @classmethod
    def cut(cls, runs: Sequence[Run], channels: Sequence[str], rate_hz: float, with_idle: bool = False) -> Trials:
        """Cut the trials of some runs.

        Parameters
        ----------
        runs : sequence of Run
            Labelled.
        channels : sequence of str
            The electrodes to take.
        rate_hz : float
            The rate to resample to.
        with_idle : bool
            Whether rest is a class.

        Returns
        -------
        Trials

        Raises
        ------
        InputError
            If there is no cue, or as `cut_epochs` does.
        """
        if not any(run.cues for run in runs):
            raise InputError(f"There are no cues in {', '.join(run.recording.name for run in runs)}.")
        return cls(*cut_epochs(runs, channels, rate_hz, with_idle), tuple(channels), rate_hz)

    def take(self, index: np.ndarray) -> Trials:
        """Keep some trials.

        Parameters
        ----------
        index : ndarray of int
            Their numbers.

        Returns
        -------
        Trials
        """
        return Trials(self.epochs[index], self.labels[index], self.groups[index], self.channels, self.rate_hz)

    def pick(self, channels: Sequence[str]) -> Trials:
        """Keep some channels.

        Parameters
        ----------
        channels : sequence of str
            Their names.

        Returns
        -------
        Trials
        """
        if tuple(channels) == self.channels:
            return self
        rows = find_channels(channels, self.channels, "the trials")
        return dataclasses.replace(self, epochs=self.epochs[:, rows], channels=tuple(channels))

    def until(self, end_s: float) -> Trials:
        """Keep the start of each trial.

        Parameters
        ----------
        end_s : float
            The seconds after its cue at which it is to end.

        Returns
        -------
        Trials
        """
        return dataclasses.replace(self, epochs=self.epochs[:, :, : round(end_s * self.rate_hz)])


def unfitted_decoder(settings: TrainSettings, channels: Sequence[str], rate_hz: float, pool: Pool | None) -> Decoder:
    """Make the decoder that some settings name.

    Parameters
    ----------
    settings : TrainSettings
        Gives its name, preset, options and seed.
    channels : sequence of str
        The names of the channels that it will get.
    rate_hz : float
        Their sample rate.
    pool : Pool or None
        Other people's data.

    Returns
    -------
    Decoder
    """
    decoder = make_decoder(settings.model or DEFAULT_DECODER, **with_preset(settings.model_options, settings.preset))
    context = DecoderContext(
        rate_hz=rate_hz, seed=settings.seed, pool=pool, progress=settings.progress, channels=list(channels)
    )
    return decoder.set_context(context)


def choose_channels(
    trials: Trials, settings: TrainSettings, pool: Pool | None, judge: BaseEstimator | None = None
) -> list[str]:
    """Run the selector that some settings name.

    Parameters
    ----------
    trials : Trials
        All that it sees of the person.
    settings : TrainSettings
        Without ``select``, every channel is kept. Without ``keep``, a search of several sizes gives
        its best subset, and the smaller of two equal ones.
    pool : Pool or None
        Other people's data.
    judge : sklearn.base.BaseEstimator, optional
        Scores the subsets of a search, in place of the decoder.

    Returns
    -------
    list of str
        The chosen channels.
    """
    if settings.select is None:
        return list(trials.channels)
    selector = make_selector(settings.select, **with_preset(settings.select_options, settings.preset))
    context = SelectorContext(
        keep=settings.keep or selector.natural_size(min(DEFAULT_KEEP, len(trials.channels))),
        channels=list(trials.channels),
        rate_hz=trials.rate_hz,
        pool=pool,
        seed=settings.seed,
        progress=settings.progress,
        decoder=judge or unfitted_decoder(settings, trials.channels, trials.rate_hz, pool),
    )
    selector.set_context(context).fit(trials.epochs, trials.labels, trials.groups)
    chosen = selector.selected_.tolist()
    if settings.keep is None and selector.selection_.subsets:
        chosen = selector.selection_.at(selector.selection_.pareto_sizes()[-1])
    return [trials.channels[i] for i in chosen]


def classify(training: Trials, test: Trials, settings: TrainSettings, pool: Pool | None) -> np.ndarray:
    """Choose channels and fit a decoder on some trials, and classify others.

    Parameters
    ----------
    training, test : Trials
        With the same channels. The labels of ``test`` are not looked at.
    settings : TrainSettings
        Names the selector and the decoder, and says whether windows vote.
    pool : Pool or None
        Other people's data.

    Returns
    -------
    ndarray of str, shape (trials,)
        The answer for each test trial.
    """
    channels = choose_channels(training, settings, pool)
    decoder = unfitted_decoder(settings, channels, training.rate_hz, pool)
    estimator = fusion_for(decoder, settings) if settings.fusion else decoder
    estimator.fit(training.pick(channels).epochs, training.labels, training.groups)
    return estimator.predict(test.pick(channels).epochs)
