"""The benchmark's results. They are plain dictionaries, stored as JSON and CSV under these keys."""

from __future__ import annotations

from typing import TypedDict


class _Task(TypedDict):
    subject: str
    pipeline: str


class Row(_Task, total=False):
    """How one pipeline did on one person.

    Every row has ``subject`` and ``pipeline``. One that failed has ``error``, and no scores.

    Attributes
    ----------
    subject, pipeline : str
        Their names.
    protocol : str
        How the person's data was split: one of `PROTOCOLS`. A row without it is of ``runs``.
    leak : {"none", "may leak", "leaks"}
        Whether that protocol lets what is scored help the fit.
    options : str
        The preset and the options that the pipeline got. Peers get none.
    accuracy : float
        The share of held-out trials that were right.
    n_trials : int
        How many were scored. A protocol of windows scores and counts those instead.
    kappa : float or None
        Cohen's kappa. Peers do not have it.
    cues, hits, wrong, false_activations : int
        As in `SelfPacedScores`, over all the held-out runs. Peers do not have these or the next
        two, and nor does a benchmark without self-paced scores.
    rest_minutes : float
        How much rest the false activations were counted in.
    delays_s : list of float
        The delay of every hit.
    simulated : bool
        Whether any of the signal was simulated.
    seconds : float
        How long it took to read, fit and score.
    error : str
        Why it could not be scored.
    note : str
        Which of the person's recordings were left out as copies, if any were.
    """

    protocol: str
    leak: str
    options: str
    accuracy: float
    n_trials: int
    kappa: float | None
    cues: int
    hits: int
    wrong: int
    false_activations: int
    rest_minutes: float
    delays_s: list[float]
    simulated: bool
    seconds: float
    error: str
    note: str


class _Mean(TypedDict):
    pipeline: str
    people: int
    accuracy: float | None
    low: float | None
    high: float | None


class SummaryRow(_Mean, total=False):
    """How one pipeline did over a cohort. A figure is None where there is too little to give it.

    The keys from ``lead`` to ``p_value`` are left out for the best peer itself, and if no peer
    was scored.

    Attributes
    ----------
    pipeline : str
        Its name.
    protocol, leak, options : str
        As in `Row`.
    people : int
        How many it could score.
    accuracy, low, high : float or None
        The mean of their trial accuracies, and its 95% t interval.
    lead, lead_low, lead_high : float or None
        The mean of each person's accuracy minus the best peer's, and its 95% t interval.
    against : str
        The name of that peer.
    p_value : float or None
        Of Wilcoxon's paired test of the lead, not corrected for the number of pipelines.
    hit_rate, wrong_rate : float or None
        Shares of everybody's cues together.
    false_per_minute : float or None
        False activations in everybody's rest together.
    median_delay_s : float or None
        Of everybody's hits together.
    """

    protocol: str
    leak: str
    options: str
    lead: float | None
    lead_low: float | None
    lead_high: float | None
    against: str
    p_value: float | None
    hit_rate: float | None
    wrong_rate: float | None
    false_per_minute: float | None
    median_delay_s: float | None
