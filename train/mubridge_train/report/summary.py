"""Models and scores in words."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from mubridge_edge.board.specs import BOARDS, NO_BOARD, pin_name
from mubridge_edge.control.metadata import Metadata
from mubridge_edge.control.verdict import WEARABLE_ACCURACY, WEARABLE_HITS, WEARABLE_WRONG, verdict
from mubridge_export.quantising import describe
from mubridge_train.selectors.selection import Selection

__all__ = [
    "WEARABLE_ACCURACY",
    "WEARABLE_HITS",
    "WEARABLE_WRONG",
    "final_search",
    "model_lines",
    "origin_lines",
    "percent",
    "score_lines",
    "search_front",
    "verdict",
]


def percent(share: float | None) -> str:
    return "n/a" if share is None else f"{share:.1%}"


def score_lines(scores: Mapping[str, Any], detailed: bool = False) -> list[str]:
    lines, paced = [], scores["self_paced"]
    if scores["n_trials"]:
        low, high = scores["interval"]
        kappa = "n/a" if scores["kappa"] is None else f"{scores['kappa']:.2f}"
        lines.append(
            f"Trial accuracy {percent(scores['trial_accuracy'])} on {scores['n_trials']} trials; chance is "
            f"{percent(scores['chance'])} (95% interval {low:.0%}-{high:.0%}, "
            f"p = {scores['p_value']:.2g}, kappa {kappa})"
        )
    if "fused_trial_accuracy" in scores:
        lines.append(f"By multi-segment vote: {percent(scores['fused_trial_accuracy'])}")
    false = "n/a" if paced["false_per_minute"] is None else f"{paced['false_per_minute']:.1f}"
    delay = "" if paced["median_delay_s"] is None else f", median delay {paced['median_delay_s']:.1f} s"
    lines.append(
        f"Self-paced: {percent(paced['hit_rate'])} hits, {percent(paced['wrong_rate'])} wrong, "
        f"{false} false activations a minute in {paced['rest_minutes']:.1f} min of rest{delay}"
    )
    if paced["sound_share"] < 0.9:
        lines.append(f"The signal guard would have held the hand still {1 - paced['sound_share']:.0%} of the time.")
    if detailed and scores["n_trials"]:
        names = scores["classes"]
        width = max(7, *map(len, names)) + 2
        lines.append(f"{'cue':<{width}}" + "".join(f"{name:>{width}}" for name in names) + "  sensitivity  specificity")
        for name, row in zip(names, scores["confusion"], strict=True):
            rates = f"{percent(scores['sensitivity'][name]):>13}{percent(scores['specificity'][name]):>13}"
            lines.append(f"{name:<{width}}" + "".join(f"{count:>{width}}" for count in row) + rates)
    return lines


def final_search(metadata: Metadata) -> Selection:
    """What the channel search found on all of the training runs; empty if there was none."""
    searches = list(metadata.selection.get("searches", {}).values())
    return Selection.from_json(searches[-1]) if searches else Selection()


def search_front(metadata: Metadata) -> list[tuple[int, float]]:
    """(size, cost) along the Pareto front of the final channel search, if it tried several sizes."""
    final = final_search(metadata)
    return [(size, final.subsets[size][1]) for size in final.pareto_sizes()] if len(final.subsets) > 1 else []


def model_lines(metadata: Metadata) -> list[str]:
    """What a model is, how it is wired, and how it scored."""
    board, origin = BOARDS[metadata.board], metadata.provenance
    lines = ["SIMULATED DATA: these figures say nothing about a real person."] if origin.get("simulated") else []
    lines.append(f"Decoder {origin.get('decoder', 'unknown')}, classes {', '.join(metadata.classes)}")
    lines.append(
        f"Board: {board.title} at {metadata.sample_rate} Hz, window {metadata.window / metadata.sample_rate:.2f} s"
    )
    if board is NO_BOARD:
        lines.append(f"Channels: {' '.join(metadata.channels)}")
    else:
        lines.append("Electrodes (reference on SRB, ground on BIAS):")
        lines += [f"  pin {i + 1:>2}  {pin_name(i):<10} {name}" for i, name in enumerate(metadata.channels)]
    lines += [describe(origin["int8"])] if origin.get("int8") else []
    if front := search_front(metadata):
        points = ", ".join(f"{size}: {cost:.2f}" for size, cost in front)
        lines.append(f"Pareto front of channels: {metadata.selection['cost']} on the training data. {points}")
        lines.append("For another size without a new search, train again with --reuse THIS_FILE --keep N.")
    if metadata.scores:
        lines.append(f"Held out in turn: {', '.join(origin.get('held_out', []))}")
        lines += score_lines(metadata.scores)
    if metadata.controller.threshold > 1:
        lines.append("No threshold gives useful commands within the budget, so this model will never move the hand.")
    elif metadata.scores:
        lines.append(
            f"The threshold, {metadata.controller.threshold:.2f}, was chosen on these runs, so check it on a new one."
        )
    return [*lines, verdict(metadata)[1]]


def origin_lines(metadata: Metadata) -> list[str]:
    """Where a model came from."""
    origin = metadata.provenance
    lines = [f"Made by mubridge {origin.get('mubridge', '(unknown version)')}"]
    if "recordings" in origin:
        lines.append(
            f"Trained on {', '.join(item['name'] for item in origin['recordings'])} with seed {origin['seed']}"
        )
        lines.append(f"Channels chosen by: {origin['selector']}")
    if origin.get("pool"):
        lines.append(f"Pool: {origin['pool']} other people")
    if "export_check" in origin:
        check = origin["export_check"]
        lines.append(
            f"Export check: {check['agreement']:.1%} of {check['hops']} hops agree; "
            f"filter SNR {check['filter_snr_db']} dB"
        )
    return [*lines, *(f"warning: {text}" for text in origin.get("warnings", []))]
