"""The records in a model file that describe it: its scores, origin, channel search and self-test.

They are plain dictionaries, stored as JSON under the same keys. A key is optional where some files
lack it.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, TypedDict, cast


class TrialScores(TypedDict):
    """How often a cued trial was classified rightly.

    A figure is None where there are no trials to give it.

    Attributes
    ----------
    trial_accuracy : float or None
        The share of trials that were right.
    n_trials : int
        How many were scored.
    chance : float or None
        The accuracy of always guessing the commonest class.
    interval : list of float or None
        The 95% Wilson interval of the accuracy.
    p_value : float or None
        Of a one-sided binomial test against ``chance``.
    better_than_chance : bool
        Whether ``p_value`` is below 0.05.
    kappa : float or None
        Cohen's kappa.
    classes : list of str
        The rows and columns of ``confusion``.
    confusion : list of list of int
        Trials by cue (row) and answer (column).
    sensitivity, specificity : dict
        For each class.
    """

    trial_accuracy: float | None
    n_trials: int
    chance: float | None
    interval: list[float] | None
    p_value: float | None
    better_than_chance: bool
    kappa: float | None
    classes: list[str]
    confusion: list[list[int]]
    sensitivity: dict[str, float | None]
    specificity: dict[str, float | None]


class _Shams(TypedDict, total=False):
    shams: int
    sham_activations: int
    sham_rate: float | None


class _ForTheWearer(TypedDict, total=False):
    chance_hit_rate: float | None
    false_interval: list[float] | None
    seconds_to_grip: float | None
    grip_kept_s: float | None


class SelfPacedScores(_Shams, _ForTheWearer):
    """What the controller did when it was played whole runs without being told the cues.

    Attributes
    ----------
    cues : int
        How many commands the person was asked for.
    hits, wrong : int
        The cues whose first command was the right one, or another.
    false_activations : int
        Commands during rest.
    rest_minutes : float
        How much rest there was.
    hit_rate, wrong_rate : float or None
        Shares of the cues.
    false_per_minute : float or None
        Of rest.
    median_delay_s : float or None
        From a cue to its hit.
    delays_s : list of float
        The delay of every hit.
    sound_share : float
        The share of hops that the guard let through.
    shams, sham_activations : int, optional
        How many cues to do nothing there were, and how many of them drew a command.
    sham_rate : float or None, optional
        That share. Hits mean little unless they are well above it.
    chance_hit_rate : float or None, optional
        The hits of a controller that fires at random, as often as this one does at rest.
    false_interval : list of float or None, optional
        The 95% interval of ``false_per_minute``.
    seconds_to_grip : float or None, optional
        The expected time from a first try to a hit, with retries. None without hits.
    grip_kept_s : float or None, optional
        The mean time between false activations, each of which would end a toggled grip. None
        if there was none.
    """

    cues: int
    hits: int
    wrong: int
    false_activations: int
    rest_minutes: float
    hit_rate: float | None
    wrong_rate: float | None
    false_per_minute: float | None
    median_delay_s: float | None
    delays_s: list[float]
    sound_share: float


class CommandCounts(TypedDict):
    """What one command did on held-out runs, at one threshold.

    Attributes
    ----------
    cues, hits : int
        How often it was asked for, and given.
    wrong : int
        How often it was given when another was asked for.
    false_per_minute : float
        In the rest between the cues or in unbroken rest, whichever gave more.
    """

    cues: int
    hits: int
    wrong: int
    false_per_minute: float


class CurveStep(TypedDict):
    """One point of the curve of hits against false activations.

    Attributes
    ----------
    threshold : float
        The evidence at which a command fires.
    commands : dict of CommandCounts
        By name.
    """

    threshold: float
    commands: dict[str, CommandCounts]


class _Extras(TypedDict, total=False):
    fused_trial_accuracy: float | None
    switch: Scores


class Scores(TrialScores, _Extras):
    """`TrialScores`, and the self-paced ones.

    Attributes
    ----------
    self_paced : SelfPacedScores
        At the model's threshold.
    fused_trial_accuracy : float or None, optional
        By the vote of several windows, for a model that decides that way.
    switch : Scores, optional
        Of a model with several commands: the same runs scored as if all of them were one.
    """

    self_paced: SelfPacedScores


def no_scores() -> Scores:
    """The record of a model that has not been scored.

    It is empty, so test it before looking into it.

    Returns
    -------
    Scores
        A new empty dictionary.
    """
    return cast(Scores, {})


class _Sketched(TypedDict, total=False):
    sketch: str


class RecordingMark(_Sketched):
    """A recording that a model was trained on.

    Attributes
    ----------
    name : str
        Its file's name.
    fingerprint : str
        A hash of its signal.
    sketch : str, optional
        A few hundred bytes by which a processed copy of it can be recognised.
    """

    name: str
    fingerprint: str


class Int8Report(TypedDict):
    """How a quantised network compares with its float original.

    Attributes
    ----------
    float_us, int8_us : float
        Microseconds for one window, on the machine that quantised it.
    float_bytes, int8_bytes : int
        The size of each network alone.
    agreement : float
        The share of equal decisions, on windows that were not used for calibration.
    """

    float_us: float
    float_bytes: int
    int8_us: float
    int8_bytes: int
    agreement: float


class Provenance(TypedDict, total=False):
    """Where a model came from. An exported model has few of the keys.

    Attributes
    ----------
    mubridge : str
        The release that wrote the file.
    decoder, selector : str
        Their names.
    options : dict
        The decoder's parameters.
    bands : list of list of float
        The low edge in Hz, high edge in Hz and order of each filter. A high-pass has None for its high edge.
    pool : int
        How many other people it borrowed from.
    pool_fingerprints : list of str
        Of their recordings.
    int8 : Int8Report or None
        How a quantised network compares with its float original.
    seed : int
        Of the training.
    false_per_minute_budget : float
        What the threshold was chosen for.
    default_events : bool
        Whether the labels were read without ``--events``.
    preset : str
        The ``--preset`` that the decoder and the selector started from, if any.
    merged : list of str
        The classes that ``--switch`` made one command.
    recordings : list of RecordingMark
        What it was trained on.
    held_out : list of str
        The runs that were held out in turn to score it.
    simulated : bool
        Whether any of the signal was simulated.
    warnings : list of str
        What the training or the export warned of.
    reliance : dict
        Each electrode's share of the model's response.
    trained_rate_hz : float
        The sample rate that an exported model was trained at.
    export_check : dict
        How the file compared with the Python model.
    """

    mubridge: str
    decoder: str
    selector: str
    options: dict[str, Any]
    bands: list[list[float | None]]
    pool: int
    pool_fingerprints: list[str]
    int8: Int8Report | None
    seed: int
    false_per_minute_budget: float
    default_events: bool
    preset: str
    merged: list[str]
    recordings: list[RecordingMark]
    held_out: list[str]
    simulated: bool
    warnings: list[str]
    reliance: dict[str, float]
    trained_rate_hz: float
    export_check: dict[str, float]


class SearchRecord(TypedDict):
    """What one channel search found, as indices into the candidates.

    Attributes
    ----------
    ranking : sequence of int
        Best first.
    weights : sequence of float
        What the ranking was made by, in its order.
    subsets : mapping
        For each size, the best subset and its cost. JSON turns the sizes into text.
    """

    ranking: Sequence[int]
    weights: Sequence[float]
    subsets: Mapping[Any, tuple[Sequence[int], float]]


class Certainty(TypedDict):
    """How sure a selector's choice is. Accuracies are those of CSP on held-out runs.

    Attributes
    ----------
    searches : int
        How many were made: in each fold and with other seeds, or on halves of a pool.
    chosen : dict of int
        How many of them chose each electrode, the most often chosen first.
    accuracy : float
        With the channels that each fold chose.
    better_than_guessing : bool
        Whether that is significantly above always naming the commonest class.
    montage_accuracy : float or None
        With the motor montage. None if that is the model's own, or the electrodes' places are unknown.
    random_accuracy : float
        The mean with random sets of as many channels.
    random_sets_better : float
        The share of those sets that did better.
    """

    searches: int
    chosen: dict[str, int]
    accuracy: float
    better_than_guessing: bool
    montage_accuracy: float | None
    random_accuracy: float
    random_sets_better: float


class SelectionRecord(TypedDict, total=False):
    """How a model's channels were chosen. It is empty in an exported model.

    Attributes
    ----------
    selector : str
        Its name, or ``given``.
    cost : str or None
        What a subset's cost measures.
    candidates : list of str
        The electrodes that it chose from.
    searches : dict of SearchRecord
        Keyed by the fingerprints of the runs that each saw. The last is the final one.
    on_pool : bool
        Whether they are all one search, of other people.
    certainty : Certainty
        Only after a search that had a choice.
    """

    selector: str
    cost: str | None
    candidates: list[str]
    searches: dict[str, SearchRecord]
    on_pool: bool
    certainty: Certainty


class SelfTest(TypedDict, total=False):
    """An input and what the graph made of it on export. It is empty only while a file is built.

    Attributes
    ----------
    samples : list of list of int
        Counts for each channel, which are repeated to fill ``hops``.
    hops : int
        How many hops to run, from an all-zero state.
    probabilities : list of float
        The output after the last of them.
    state_crc32 : int
        The checksum of the integer state by then, which must match exactly.
    tolerance : float
        How far each probability may be off.
    """

    samples: list[list[int]]
    hops: int
    probabilities: list[float]
    state_crc32: int
    tolerance: float
