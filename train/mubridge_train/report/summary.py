"""Models and scores in words."""

from __future__ import annotations

from typing import cast

from mubridge_edge.board.specs import BOARDS, NO_BOARD, pin_name
from mubridge_edge.control.budgets import threshold_within
from mubridge_edge.control.figures import rate_interval
from mubridge_edge.control.metadata import Metadata
from mubridge_edge.control.records import Scores, SelfPacedScores, TrialScores
from mubridge_edge.control.verdict import (
    WEARABLE_ACCURACY,
    WEARABLE_HITS,
    WEARABLE_WRONG,
    switch_serves_better,
    verdict,
)
from mubridge_export.quantising import describe
from mubridge_train.selectors.selection import Selection

__all__ = [
    "ENOUGH_SOUND_SHARE",
    "SIMULATED_NOTE",
    "WEARABLE_ACCURACY",
    "WEARABLE_HITS",
    "WEARABLE_WRONG",
    "certainty_lines",
    "final_search",
    "model_lines",
    "origin_lines",
    "percent",
    "score_lines",
    "search_front",
    "verdict",
]

ENOUGH_SOUND_SHARE = 0.9  # if the guard lets less of the signal through, the reader is told
_SHOWN_BUDGETS = (2.0, 1.0, 0.5, 0.3)
SIMULATED_NOTE = "SIMULATED DATA: these figures say nothing about a real person."


def percent(share: float | None) -> str:
    """Write a share as a percentage.

    Parameters
    ----------
    share : float or None
        From 0 to 1, or None if it could not be measured.

    Returns
    -------
    str
        Such as ``67.5%``, or ``n/a``.
    """
    return _formatted(share, ".1%")


def score_lines(scores: Scores, detailed: bool = False) -> list[str]:
    """Put trial and self-paced scores into words.

    Parameters
    ----------
    scores : Scores
        From `evaluate`, or from the metadata of a model that has been scored.
    detailed : bool, default False
        Add the confusion matrix.

    Returns
    -------
    list of str
        Lines to print.
    """
    lines = []
    if scores["n_trials"]:
        lines.append(_trial_line(scores))
    if "fused_trial_accuracy" in scores:
        lines.append(f"By multi-segment vote: {percent(scores['fused_trial_accuracy'])}")
    lines += _self_paced_lines(scores["self_paced"])
    if "switch" in scores:
        lines.append(_switch_line(scores))
    if detailed and scores["n_trials"]:
        lines += _confusion_lines(scores)
    return lines


def final_search(metadata: Metadata) -> Selection:
    """Find the result of the channel search on all of the training runs.

    Parameters
    ----------
    metadata : Metadata
        Of a model.

    Returns
    -------
    Selection
        As indices into ``metadata.selection["candidates"]``. It is empty if there was no search.
    """
    searches = list(metadata.selection.get("searches", {}).values())
    return Selection.from_json(searches[-1]) if searches else Selection()


def search_front(metadata: Metadata) -> list[tuple[int, float]]:
    """List the Pareto front of the final channel search: the sizes that beat every smaller one.

    Parameters
    ----------
    metadata : Metadata
        Of a model.

    Returns
    -------
    list of (int, float)
        The number of channels and its cost. It is empty unless several sizes were tried.
    """
    search = final_search(metadata)
    if len(search.subsets) < 2:
        return []
    return [(size, search.subsets[size][1]) for size in search.pareto_sizes()]


def certainty_lines(metadata: Metadata) -> list[str]:
    """Say how sure the choice of a model's channels is.

    Parameters
    ----------
    metadata : Metadata
        Of a model.

    Returns
    -------
    list of str
        Lines to print; none if its channels were not searched for.
    """
    certainty = metadata.selection.get("certainty")
    if not certainty:
        return []
    counts = ", ".join(f"{name} {certainty['chosen'].get(name, 0)}" for name in metadata.channels)
    often = f"Chosen in how many of {certainty['searches']} searches: {counts}"
    if certainty["searches"] == 1:
        often = "The channels come from one search, which could not be repeated."
    montage = certainty["montage_accuracy"]
    with_montage = "" if montage is None else f"{percent(montage)} with the motor montage, "
    return [
        often,
        f"CSP on the held-out runs: {percent(certainty['accuracy'])} with the chosen channels, "
        f"{with_montage}{percent(certainty['random_accuracy'])} with random ones.",
    ]


def model_lines(metadata: Metadata) -> list[str]:
    """Say what a model is, how it is wired, and how it scored.

    Parameters
    ----------
    metadata : Metadata
        Of a trained or an exported model.

    Returns
    -------
    list of str
        Lines to print. The last says whether to wear it.
    """
    origin = metadata.provenance
    lines = []
    if origin.get("simulated"):
        lines.append(SIMULATED_NOTE)
    lines.append(f"Decoder {origin.get('decoder', 'unknown')}, classes {', '.join(metadata.classes)}")
    lines += _wiring_lines(metadata)
    int8 = origin.get("int8")
    if int8:
        lines.append(describe(int8))
    lines += certainty_lines(metadata)
    lines += _front_lines(metadata)
    if metadata.scores:
        lines.append(f"Held out in turn: {', '.join(origin.get('held_out', []))}")
        lines += score_lines(metadata.scores)
        lines += _budget_lines(metadata)
    threshold = metadata.controller.threshold
    if threshold > 1:
        lines.append("No threshold gives useful commands within the budget, so this model will never move the hand.")
    elif metadata.scores:
        lines.append(f"The threshold, {threshold:.2f}, was chosen on these runs, so check it on a new one.")
    _, sentence = verdict(metadata)
    return [*lines, sentence]


def origin_lines(metadata: Metadata) -> list[str]:
    """Say where a model came from.

    Parameters
    ----------
    metadata : Metadata
        Of a trained or an exported model.

    Returns
    -------
    list of str
        Lines to print. Any warnings come last, and start with ``warning:``.
    """
    origin = metadata.provenance
    lines = [f"Made by mubridge {origin.get('mubridge', '(unknown version)')}"]
    if "recordings" in origin:
        names = ", ".join(recording["name"] for recording in origin["recordings"])
        lines.append(f"Trained on {names} with seed {origin['seed']}")
        lines.append(f"Channels chosen by: {origin['selector']}")
    if "preset" in origin:
        lines.append(f"Preset: {origin['preset']}")
    if origin.get("merged"):
        lines.append(f"A switch, made of: {', '.join(origin['merged'])}")
    if metadata.adapts:
        lines.append("It follows the wearer as it runs.")
    if origin.get("pool"):
        lines.append(f"Pool: {origin['pool']} other people")
    if "export_check" in origin:
        check = origin["export_check"]
        lines.append(
            f"Export check: {check['agreement']:.1%} of {check['hops']} hops agree; "
            f"filter SNR {check['filter_snr_db']} dB"
        )
    lines += [f"warning: {text}" for text in origin.get("warnings", [])]
    return lines


def _formatted(value: float | None, form: str) -> str:
    return "n/a" if value is None else format(value, form)


def _trial_line(scores: TrialScores) -> str:
    low, high = cast("list[float]", scores["interval"])  # it is None only without trials
    return (
        f"Trial accuracy {percent(scores['trial_accuracy'])} (95% interval {low:.0%}-{high:.0%}) "
        f"on {scores['n_trials']} trials; chance is {percent(scores['chance'])} "
        f"(p = {scores['p_value']:.2g}, kappa {_formatted(scores['kappa'], '.2f')})"
    )


def _self_paced_lines(paced: SelfPacedScores) -> list[str]:
    interval = rate_interval(paced["false_activations"], paced["rest_minutes"])
    within = f" (95% interval {interval[0]:.1f}-{interval[1]:.1f})" if interval else ""
    line = (
        f"Self-paced: {percent(paced['hit_rate'])} hits, {percent(paced['wrong_rate'])} wrong, "
        f"{_formatted(paced['false_per_minute'], '.1f')} false activations a minute{within} "
        f"in {paced['rest_minutes']:.1f} min of rest"
    )
    if paced["median_delay_s"] is not None:
        line += f", median delay {paced['median_delay_s']:.1f} s"
    lines = [line]
    if paced["cues"] and interval and "chance_hit_rate" in paced:
        lines += [_baselines_line(paced), _wearing_line(paced, most_false=interval[1])]
    if paced["sound_share"] < ENOUGH_SOUND_SHARE:
        held = 1 - paced["sound_share"]
        lines.append(f"The signal guard would have held the hand still {held:.0%} of the time.")
    return lines


def _baselines_line(paced: SelfPacedScores) -> str:
    by_chance = f"Firing at random that often would give {percent(paced['chance_hit_rate'])} hits."
    if not paced["shams"]:
        return f"{by_chance} There were no sham cues, so some hits may be answers to the cue itself."
    return f"{by_chance} It fired on {percent(paced['sham_rate'])} of {paced['shams']} sham cues."


def _wearing_line(paced: SelfPacedScores, most_false: float) -> str:
    getting = "No try gave a grip."
    if paced["seconds_to_grip"] is not None:
        getting = f"Getting a grip takes about {paced['seconds_to_grip']:.0f} s, with retries."
    if not paced["hits"] and not paced["false_activations"]:
        return getting
    least_s = 60 / most_false
    if paced["grip_kept_s"] is None:
        return f"{getting} At this threshold a grip is kept for at least {least_s:.0f} s on average."
    kept = f"about {paced['grip_kept_s']:.0f} s (at least {least_s:.0f})"
    return f"{getting} At this threshold a grip is kept for {kept} before a false activation."


def _switch_line(scores: Scores) -> str:
    switch = scores["switch"]
    paced = switch["self_paced"]
    line = (
        f"As one switch, estimated from the same runs: {percent(switch['trial_accuracy'])} accuracy, "
        f"{percent(paced['hit_rate'])} hits, {_formatted(paced['false_per_minute'], '.1f')} false activations a minute."
    )
    return f"{line} That is better: use --switch." if switch_serves_better(scores) else line


def _budget_lines(metadata: Metadata) -> list[str]:
    """What a stricter budget would cost a switch, whose rig needs one for opening."""
    if not metadata.curve or len(metadata.commands) > 1:
        return []
    parts = []
    for budget in _SHOWN_BUDGETS:
        threshold = threshold_within(metadata.curve, metadata.commands, budget)
        step = next(step for step in metadata.curve if step["threshold"] == threshold)
        counts = step["commands"][metadata.commands[0]]
        parts.append(f"{counts['hits'] / counts['cues']:.0%} at {budget:g}")
    return [f"Hits at a budget of false activations a minute: {', '.join(parts)}. `run` can set one for each grip."]


def _confusion_lines(scores: TrialScores) -> list[str]:
    names = scores["classes"]
    width = max(7, *map(len, names)) + 2

    def line(cue: str, answers: list[str] | list[int], sensitivity: str, specificity: str) -> str:
        cells = "".join(f"{answer:>{width}}" for answer in answers)
        return f"{cue:<{width}}{cells}{sensitivity:>13}{specificity:>13}"

    lines = [line("cue", names, "sensitivity", "specificity")]
    for name, counts in zip(names, scores["confusion"], strict=True):
        sensitivity = percent(scores["sensitivity"][name])
        specificity = percent(scores["specificity"][name])
        lines.append(line(name, counts, sensitivity, specificity))
    return lines


def _wiring_lines(metadata: Metadata) -> list[str]:
    board = BOARDS[metadata.board]
    window_s = metadata.window / metadata.sample_rate
    lines = [f"Board: {board.title} at {metadata.sample_rate} Hz, window {window_s:.2f} s"]
    if board is NO_BOARD:
        lines.append(f"Channels: {' '.join(metadata.channels)}")
    else:
        lines.append("Electrodes (reference on SRB, ground on BIAS):")
        for index, name in enumerate(metadata.channels):
            lines.append(f"  pin {index + 1:>2}  {pin_name(index):<10} {name}")
    return lines


def _front_lines(metadata: Metadata) -> list[str]:
    front = search_front(metadata)
    if not front:
        return []
    points = ", ".join(f"{size}: {cost:.2f}" for size, cost in front)
    return [
        f"Pareto front of channels: {metadata.selection['cost']} on the training data. {points}",
        "For another size without a new search, train again with --reuse THIS_FILE --keep N.",
    ]
