"""What every decoder shares."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import ClassVar, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin, clone
from sklearn.utils.validation import check_is_fitted

from mubridge_edge.board.specs import CYTON, DAISY
from mubridge_edge.control.controller import ControllerSettings
from mubridge_edge.control.records import Int8Report
from mubridge_edge.errors import InputError
from mubridge_export.filters import DESIGNS, Band
from mubridge_export.frontend import FrontEnd
from mubridge_export.graph import Graph
from mubridge_export.stream import TOLERANCE
from mubridge_export.summaries import Covariance, Waveform
from mubridge_train.checks import check_choice, check_epochs, check_labels, check_range, class_numbers, inner_folds
from mubridge_train.decoders.context import ContextMixin, DecoderContext, apply_context
from mubridge_train.decoders.streamed import StreamedRun
from mubridge_train.recordings.runs import SKIP_S

POWER_FLOOR = 1e-6
"""In uV^2, far below the converter's noise. It keeps the logarithm of a dead channel finite."""

Scorer = Callable[[Sequence[int]], float]
"""A function from channel indices to their `fitness`."""

_HOPS_PER_S = 10  # at a rate that no board has
_ROUNDING = 1e-6  # hops; keeps an exact multiple from being rounded the wrong way
CONFIDENCE_WORTH = 0.9  # trials; under one, so that confidence never outweighs a right answer
_Self = TypeVar("_Self", bound="Decoder")


class Decoder(ContextMixin, ClassifierMixin, BaseEstimator):
    """The base of all decoders: a classifier of sliding windows of EEG.

    The device takes in one *hop* of samples, about 0.1 s, at a time. Its *front end* band-passes
    them in integer arithmetic and summarises the last ``window_s`` seconds, the *window*. A decoder
    turns that summary, the *features*, into a probability for each class.

    A subclass gives `fit_features`, `predict_features` and `emit`, which a training calls on features
    from the integer front end. It may change the front end through `bands` and `summary`; by default
    the features are the covariance in ``band``. As in scikit-learn, its constructor only stores its
    parameters. Those named ``rate_hz``, ``seed``, ``pool``, ``progress`` and ``channels`` are set by
    the training, through `set_context`.

    `fit` and `predict` make it a scikit-learn classifier of epochs, shape (trials, channels, samples),
    in uV and starting at the cue. They compute the same front end in floating point.

    Attributes
    ----------
    band : pair of float
        The edges of the band-pass in Hz. A subclass sets this and the next three.
    order : int
        The order of the band-pass.
    rate_hz : float
        The sample rate.
    window_s : float
        The seconds of signal behind each decision, from 0.01 to 30.
    stride_hops : int
        The hops between training windows. Neighbouring windows are nearly the same, so by default
        training takes every third.
    linger_s : float
        How long after a cue's end a training window may still end.
    smoothing : float
        The share of the way that the controller's evidence moves to each hop's probabilities.
    default_selector : str
        What chooses its channels when the user does not say.
    searches_with_idle : bool
        Whether a channel search for this decoder sees the rests as well as the cued trials.
    search_population : int or None
        Set by a decoder that is too slow to fit for the usual population of ``ga`` and ``spea2``.
    self_test_tolerance : float
        How far a probability may differ on another machine before the model file fails its self-test.
    classes_ : ndarray, shape (classes,)
        The sorted labels, in the order of the probabilities.
    n_channels_ : int or None
        How many channels `fit` saw; None if it was not called.
    """

    band: Sequence[float]
    order: int
    rate_hz: float
    window_s: float
    stride_hops: ClassVar[int] = 3
    linger_s: ClassVar[float] = 0.0
    smoothing: ClassVar[float] = ControllerSettings.smoothing
    default_selector: ClassVar[str] = "static"
    searches_with_idle: ClassVar[bool] = False
    search_population: ClassVar[int | None] = None
    self_test_tolerance: float = TOLERANCE
    n_channels_: int | None = None

    # What a subclass gives.

    def fit_features(self, features: np.ndarray, labels: np.ndarray, trials: np.ndarray) -> Decoder:
        """Fit on windows, and set ``classes_`` to the sorted labels.

        Parameters
        ----------
        features : ndarray, shape (windows, bands, channels, ...)
            What the front end gives for each window.
        labels : ndarray, shape (windows,)
            The class of each window.
        trials : ndarray of int, shape (windows,)
            The trial of each window. Windows overlap, so no validation may split a trial.

        Returns
        -------
        Decoder
            This decoder.
        """
        raise NotImplementedError

    def predict_features(self, features: np.ndarray) -> np.ndarray:
        """Classify windows.

        Parameters
        ----------
        features : ndarray, shape (windows, bands, channels, ...)
            What the front end gives for each window.

        Returns
        -------
        ndarray, shape (windows, classes)
            Probabilities, in the order of ``classes_``.
        """
        raise NotImplementedError

    def emit(self, graph: Graph, features: str) -> str:
        """Add the ONNX nodes that do `predict_features` for one window.

        Parameters
        ----------
        graph : mubridge_export.graph.Graph
            The graph under construction.
        features : str
            The name of the window's features, in doubles. A covariance or power is flattened to one
            row; a waveform has shape (bands, channels, samples).

        Returns
        -------
        str
            The name of the probabilities, shape (1, classes).
        """
        raise NotImplementedError

    # What a subclass may change.

    def bands(self) -> tuple[Band, ...]:
        """Give the filters of the front end.

        Returns
        -------
        tuple of mubridge_export.filters.Band
            One for each entry on the ``bands`` axis of the features.
        """
        return (band_of(self.band, self.order),)

    def summary(self) -> Waveform:
        """Say what the front end keeps of each filtered window.

        Returns
        -------
        mubridge_export.summaries.Waveform
            That class or a subclass. For one window, ``Covariance`` gives features of shape (bands,
            channels, channels) and ``Power`` (bands, channels), in uV^2; ``Waveform`` itself gives
            (bands, channels, samples) in uV.
        """
        return Covariance(self.window_hops * self.hop)

    def tune(self, epochs: np.ndarray, labels: np.ndarray, groups: np.ndarray | None) -> None:
        """Choose what must be known before features are taken, such as the band.

        Most decoders have nothing to choose.

        Parameters
        ----------
        epochs : ndarray, shape (trials, channels, samples)
            In uV, each starting at its cue.
        labels : ndarray, shape (trials,)
            The class of each trial.
        groups : ndarray of shape (trials,), or None
            The run of each trial. Validation leaves one run out where it can.
        """

    def fit_runs(self, runs: Sequence[StreamedRun]) -> Decoder:
        """Fit on whole runs, as a training does. By default it gives their windows to `fit_features`.

        Parameters
        ----------
        runs : sequence of StreamedRun
            Each has at least one window.

        Returns
        -------
        Decoder
            This decoder.
        """
        front_end = self.front_end()
        features = np.concatenate([front_end.features(run.counts, run.ends) for run in runs])
        labels = np.concatenate([run.labels for run in runs])
        return self.fit_features(features, labels, np.concatenate([run.trials for run in runs]))

    def predict_stream(self, features: np.ndarray) -> np.ndarray:
        """Classify every window of a signal, as the model file does from an all-zero state.

        Only a decoder that remembers earlier windows needs more than `predict_features` for this.

        Parameters
        ----------
        features : ndarray, shape (hops, bands, channels, ...)
            What the front end gives for each hop, from the first.

        Returns
        -------
        ndarray, shape (hops, classes)
            Probabilities, in the order of ``classes_``.
        """
        return self.predict_features(features)

    def fit_unlabelled(self, features: np.ndarray) -> Decoder:
        """Fit on windows of a recording without cues. Only some decoders can: see `trains_without_cues`.

        Parameters
        ----------
        features : ndarray, shape (windows, bands, channels, ...)
            What the front end gives for each window.

        Returns
        -------
        Decoder
            This decoder.
        """
        raise NotImplementedError

    def for_search(self) -> Decoder:
        """Make the copy that a search fits for each of its candidates.

        Returns
        -------
        Decoder
            An unfitted copy. A slow decoder gives it cheaper parameters.
        """
        return clone(self)

    def subset_scorer(self, epochs: np.ndarray, labels: np.ndarray, groups: np.ndarray | None) -> Scorer:
        """Prepare to score many subsets of the channels. Features are taken once, and then sliced.

        Parameters
        ----------
        epochs : ndarray, shape (trials, channels, samples)
            In uV, each starting at its cue.
        labels : ndarray, shape (trials,)
            The class of each trial.
        groups : ndarray of shape (trials,), or None
            The run of each trial. Validation leaves one run out where it can.

        Returns
        -------
        callable
            From a sequence of channel indices to their `fitness` on held-out trials.
        """
        features = self.epoch_features(epochs, max(self.stride_hops, self.window_hops // 4))
        folds = inner_folds(labels, groups, 3)
        truth = class_numbers(labels)
        names = self.channels if self.takes("channels") else None

        def score(subset: Sequence[int]) -> float:
            sliced = features[:, :, :, list(subset)]
            if isinstance(self.summary(), Covariance):
                sliced = sliced[..., list(subset)]
            candidate = self.for_search()
            if names is not None:
                candidate.set_params(channels=[names[i] for i in subset])
            probabilities = np.zeros((len(labels), truth.max() + 1))
            for train, test in folds:
                fitted = candidate.fit_windows(sliced[train], labels[train])
                probabilities[test] = fitted.predict_windows(sliced[test]).mean(1)
            return fitness(probabilities, truth)

        return score

    # What a training tells and asks.

    def set_context(self: _Self, context: DecoderContext) -> _Self:
        """Take the fields of a context that the class declares in ``context_fields``.

        Parameters
        ----------
        context : DecoderContext
            What the training knows so far, such as ``DecoderContext(channels=names)``.

        Returns
        -------
        Decoder
            This decoder, changed in place.
        """
        apply_context(self, context, DecoderContext)
        return self

    @property
    def tunes(self) -> bool:
        """Whether the class has its own `tune`."""
        return type(self).tune is not Decoder.tune

    @property
    def trains_without_cues(self) -> bool:
        """Whether the class has its own `fit_unlabelled`."""
        return type(self).fit_unlabelled is not Decoder.fit_unlabelled

    @property
    def network_name(self) -> str | None:
        """The name under which a pool keeps this decoder's network; None if it has no network."""
        # A class from elsewhere that brings a network is known by its `architecture` and `name`.
        return getattr(self, "name", None) if hasattr(self, "architecture") else None

    def spatial_filters(self) -> np.ndarray | None:
        """Give the fitted spatial filters, from which the report draws scalp patterns.

        Returns
        -------
        ndarray of shape (bands, channels, filters), or None
            The attribute ``filters_``; None before fitting, or if the decoder has no such filters.
        """
        return getattr(self, "filters_", None)

    def int8_report(self) -> Int8Report | None:
        """Tell how the quantised model compares with the float one, for the model's provenance.

        Returns
        -------
        dict or None
            The attribute ``int8_report_``; None if nothing was quantised.
        """
        return getattr(self, "int8_report_", None)

    # Windows.

    @property
    def hop(self) -> int:
        """The samples between two decisions: the hop of the board with this rate, or else 0.1 s."""
        for board in (CYTON, DAISY):
            if int(self.rate_hz) == board.rate_hz:
                return board.hop
        return round(self.rate_hz / _HOPS_PER_S)

    @property
    def window_hops(self) -> int:
        """The whole hops in ``window_s``, at least one."""
        return max(int(self.window_s * self.rate_hz / self.hop + _ROUNDING), 1)

    def front_end(self) -> FrontEnd:
        """Build the front end from `bands` and `summary`, with mains hum rejected.

        Returns
        -------
        mubridge_export.frontend.FrontEnd
            What computes this decoder's features, in training and in the model file.
        """
        check_range("window_s", self.window_s, 0.01, 30)
        return FrontEnd(self.rate_hz, self.hop, self.bands(), self.summary(), reject_mains=True)

    def window_ends(self, onset_s: float, duration_s: float, stride: int | None = None) -> np.ndarray:
        """Find the windows that lie within a trial, clear of the response to its cue (0.5 s).

        Parameters
        ----------
        onset_s : float
            When the trial starts, in seconds from the start of the signal.
        duration_s : float
            How long it lasts.
        stride : int, optional
            The hops between windows, counted back from the trial's end. By default, the windows are
            those that training takes.

        Returns
        -------
        ndarray of int
            The index of the last hop of each window, in rising order. Empty if the trial is too short.
        """
        earliest_end = (onset_s + SKIP_S) * self.rate_hz + self.summary().window  # in samples
        first = int(np.ceil(earliest_end / self.hop - _ROUNDING))
        last = int((onset_s + duration_s) * self.rate_hz / self.hop + _ROUNDING)
        hops_elapsed = np.arange(last, first - 1, -(stride or self.stride_hops))[::-1]
        return hops_elapsed - 1

    def epoch_features(self, epochs: np.ndarray, stride: int | None = None) -> np.ndarray:
        """Compute the front end's features of epochs, in floating point.

        Parameters
        ----------
        epochs : ndarray, shape (trials, channels, samples)
            In uV, each starting at its cue.
        stride : int, optional
            The hops between windows, as for `window_ends`.

        Returns
        -------
        ndarray, shape (trials, windows, bands, channels, ...)
            The last axes are as `summary` says.

        Raises
        ------
        InputError
            If the epochs are too short for one window.
        """
        front_end = self.front_end()
        length_s = epochs.shape[2] / self.rate_hz
        ends = self.window_ends(0, length_s, stride)
        if not len(ends):
            raise InputError(
                f"Trials of {length_s:.2f} s are too short for a window of {self.window_s} s after {SKIP_S} s."
            )
        return np.stack([front_end.twin(epoch, ends) for epoch in epochs])

    def fit_windows(self, features: np.ndarray, labels: np.ndarray) -> Decoder:
        """Fit on windows that are grouped by trial.

        Parameters
        ----------
        features : ndarray, shape (trials, windows, bands, channels, ...)
            As `epoch_features` gives them.
        labels : ndarray, shape (trials,)
            The class of each trial.

        Returns
        -------
        Decoder
            This decoder.
        """
        trials = np.repeat(np.arange(len(features)), features.shape[1])
        return self.fit_features(features.reshape(-1, *features.shape[2:]), labels[trials], trials)

    def predict_windows(self, features: np.ndarray) -> np.ndarray:
        """Classify windows that are grouped by trial.

        Parameters
        ----------
        features : ndarray, shape (trials, windows, bands, channels, ...)
            As `epoch_features` gives them.

        Returns
        -------
        ndarray, shape (trials, windows, classes)
            Probabilities, in the order of ``classes_``.
        """
        probabilities = self.predict_features(features.reshape(-1, *features.shape[2:]))
        return probabilities.reshape(*features.shape[:2], -1)

    # The scikit-learn interface.

    def fit(self, X: ArrayLike, y: ArrayLike, groups: ArrayLike | None = None) -> Decoder:
        """Tune, and then fit on the windows of each epoch.

        Parameters
        ----------
        X : array-like, shape (trials, channels, samples)
            Epochs in uV at ``rate_hz``, each starting at its cue.
        y : array-like, shape (trials,)
            The class of each trial: at least two classes, with three trials each.
        groups : array-like, shape (trials,), optional
            The run of each trial. Validation leaves one run out where it can.

        Returns
        -------
        Decoder
            This decoder.

        Raises
        ------
        InputError
            If the data or a parameter cannot be used.
        """
        epochs = check_epochs(X)
        labels = check_labels(y, len(epochs))
        self.tune(epochs, labels, None if groups is None else np.asarray(groups))
        self.n_channels_ = epochs.shape[1]
        return self.fit_windows(self.epoch_features(epochs), labels)

    def predict_proba(self, X: ArrayLike) -> np.ndarray:
        """Give each trial the mean probabilities of its windows.

        Parameters
        ----------
        X : array-like, shape (trials, channels, samples)
            Epochs in uV at ``rate_hz``, each starting at its cue.

        Returns
        -------
        ndarray, shape (trials, classes)
            Probabilities, in the order of ``classes_``.

        Raises
        ------
        InputError
            If the epochs are too short, or have another number of channels than in `fit`.
        """
        check_is_fitted(self, "classes_")
        epochs = check_epochs(X)
        if self.n_channels_ is not None and epochs.shape[1] != self.n_channels_:
            raise InputError(f"The decoder was fitted on {self.n_channels_} channels; got {epochs.shape[1]}.")
        return self.predict_windows(self.epoch_features(epochs)).mean(1)

    def predict(self, X: ArrayLike) -> np.ndarray:
        """Give each trial its most probable class.

        Parameters
        ----------
        X : array-like, shape (trials, channels, samples)
            Epochs in uV at ``rate_hz``, each starting at its cue.

        Returns
        -------
        ndarray, shape (trials,)
            Labels out of ``classes_``.
        """
        best = self.predict_proba(X).argmax(1)
        return self.classes_[best]


def fitness(probabilities: np.ndarray, truth: np.ndarray) -> float:
    """Score held-out predictions for a search: accuracy, with ties broken by confidence.

    Thirty trials give few distinct accuracies, so the mean probability of the true class is added.
    It is worth less than one trial.

    Parameters
    ----------
    probabilities : ndarray, shape (trials, classes)
        The predictions.
    truth : ndarray of int, shape (trials,)
        The column of each trial's true class.

    Returns
    -------
    float
        From 0 to 1; higher is better.
    """
    n_right = np.count_nonzero(probabilities.argmax(1) == truth)
    confidence = probabilities[np.arange(len(truth)), truth].mean()
    return float(n_right + CONFIDENCE_WORTH * confidence) / (len(truth) + CONFIDENCE_WORTH)


def band_of(edges: Sequence[float], order: int, design: str = "butterworth") -> Band:
    """Make a band-pass from a decoder's parameters.

    Parameters
    ----------
    edges : pair of float
        The low and the high edge, in Hz.
    order : int
        The order, which is half the number of poles.
    design : {"butterworth", "elliptic"}, default "butterworth"
        An elliptic filter of even order is raised to the next one, as `Band` needs.

    Returns
    -------
    mubridge_export.filters.Band
        The filter.

    Raises
    ------
    InputError
        Unless there are two edges and the design is known.
    """
    if len(edges) != 2:
        raise InputError(f"A band is two frequencies in Hz; got {edges}.")
    check_choice("design", design, DESIGNS)
    order = int(order)
    if design == "elliptic" and order > 0 and order % 2 == 0:
        order += 1
    return Band(float(edges[0]), float(edges[1]), order, design)
