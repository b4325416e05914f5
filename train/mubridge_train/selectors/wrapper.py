"""The fitness of a channel subset, for searches that wrap a decoder."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from sklearn.base import clone

from mubridge_train.decoders.base import Decoder
from mubridge_train.decoders.context import DecoderContext, apply_context
from mubridge_train.decoders.csp import CspDecoder
from mubridge_train.selectors.selection import Selection


class SubsetFitness:
    """Scores subsets of the channels with a decoder's own scorer, each once. Call it on a subset.

    Parameters
    ----------
    decoder : Decoder or None
        It is copied. None stands for `CspDecoder`.
    rate_hz : float
        The sample rate of the epochs.
    epochs : ndarray, shape (trials, channels, samples)
        In uV, each starting at its cue.
    labels : ndarray, shape (trials,)
        The class of each trial.
    groups : ndarray of shape (trials,), or None
        The run of each trial. Validation leaves one run out where it can.
    names : list of str, or None
        The name of each channel of ``epochs``.

    Attributes
    ----------
    population_limit : int or None
        The population that the decoder asks for because it is slow, if it does.
    known : dict of tuple to float
        The fitness of every subset so far, by its sorted channel indices.
    """

    def __init__(
        self,
        decoder: Decoder | None,
        rate_hz: float,
        epochs: np.ndarray,
        labels: np.ndarray,
        groups: np.ndarray | None,
        names: list[str] | None,
    ) -> None:
        judge = CspDecoder() if decoder is None else clone(decoder)
        # Not `set_context`: any estimator with the two members below will do, whatever its base.
        apply_context(judge, DecoderContext(rate_hz=rate_hz, channels=names), DecoderContext)
        self.population_limit: int | None = judge.search_population
        self._score = judge.subset_scorer(epochs, labels, groups)
        self.known: dict[tuple[int, ...], float] = {}

    def __call__(self, subset: Iterable[int]) -> float:
        """Score one subset.

        Parameters
        ----------
        subset : iterable of int
            Channel indices, in any order.

        Returns
        -------
        float
            Its cross-validated fitness, from 0 to 1; higher is better.
        """
        key = tuple(sorted(map(int, subset)))
        if key not in self.known:
            self.known[key] = self._score(key)
        return self.known[key]

    def selection(self) -> Selection:
        """Collect the best of the subsets that have been scored.

        Returns
        -------
        Selection
            One subset of each size, with one minus its fitness as its cost.
        """
        best = {}
        for subset, value in sorted(self.known.items(), key=lambda item: item[1]):
            best[len(subset)] = (list(subset), 1 - value)  # a fitter one comes later, and replaces it
        return Selection(subsets=dict(sorted(best.items())))
