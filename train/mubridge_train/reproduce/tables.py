"""The form in which a paper's table is kept: what to run, and what was published for it."""

from __future__ import annotations

import enum
from dataclasses import dataclass

from mubridge_train.pipeline.settings import TrainSettings
from mubridge_train.reproduce.data_sets import DataSet


class Measure(enum.Enum):
    """What a table's figures are."""

    ACCURACY = "accuracy %"
    ERROR = "error %"
    KAPPA = "kappa"


@dataclass(frozen=True)
class Figures:
    """What a paper printed for one method.

    Parameters
    ----------
    source : str
        Where, such as ``Table 3``.
    people : tuple of float
        In the order of the data set's people; empty if the paper's text does not give them.
    mean : float or None
        As printed, even where it is not the mean of ``people``. None if none is printed.
    measure : Measure
        What they are.
    """

    source: str
    people: tuple[float, ...]
    mean: float | None
    measure: Measure = Measure.ACCURACY


@dataclass(frozen=True)
class Method:
    """One entry of a paper's table.

    Parameters
    ----------
    name : str
        For ``--methods``.
    settings : TrainSettings
        What makes it. Without ``select``, all of ``channels`` are used, and by default those are all
        the data set's. Without ``keep``, a search gives its best subset of any size.
    published : tuple of Figures
        At most one for each measure.
    selects_on_pool : bool
        Whether the channels are chosen on the other people alone.
    borrows : bool
        Whether the decoder learns from the other people too.
    """

    name: str
    settings: TrainSettings
    published: tuple[Figures, ...] = ()
    selects_on_pool: bool = False
    borrows: bool = False


@dataclass(frozen=True)
class Experiment:
    """A paper's methods on one data set.

    Parameters
    ----------
    data_set : DataSet
        What they are scored on.
    protocol : str
        The paper's: one of ``mubridge_train.benchmark.PROTOCOLS``.
    methods : tuple of Method
        Those that mubridge has.
    measures : tuple of Measure
        A table is made for each.
    trained_s, scored_s : float
        How much of a training trial, and of a test trial, is used, in seconds from its cue.
    with_idle : bool
        Whether rest is a class.
    """

    data_set: DataSet
    protocol: str
    methods: tuple[Method, ...]
    measures: tuple[Measure, ...] = (Measure.ACCURACY,)
    trained_s: float = 4.0
    scored_s: float = 4.0
    with_idle: bool = False


@dataclass(frozen=True)
class Paper:
    """A paper, or a chapter of the thesis.

    Parameters
    ----------
    name : str
        The argument of ``mubridge reproduce``.
    reference : str
        Its authors and title.
    experiments : tuple of Experiment
        One for each data set of its main results.
    lacking : str
        The methods of its tables that mubridge does not have, or does not run here.
    notes : tuple of str
        What we inferred, where we depart from it, and what is odd in its figures.
    """

    name: str
    reference: str
    experiments: tuple[Experiment, ...]
    lacking: str
    notes: tuple[str, ...]
