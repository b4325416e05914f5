"""Whether a model is fit to wear, in plain words."""

from __future__ import annotations

from typing import NamedTuple

from mubridge_edge.board.specs import pin_name
from mubridge_edge.control.controller import IDLE
from mubridge_edge.control.figures import rate_interval
from mubridge_edge.control.metadata import Metadata
from mubridge_edge.control.records import Scores, SelfPacedScores

WEARABLE_ACCURACY = 0.75  # the least share of held-out trials that must be right
WEARABLE_HITS = 0.5  # the least share of cues that must give their command
WEARABLE_WRONG = 0.15  # the largest share of cues that may give another command
WEARABLE_OVER_SHAM = 2.0  # how many times the hits must exceed those on sham cues, and those by chance
WEARABLE_FALSE = 4.0  # the most false activations a minute that the 95% interval may reach
ENOUGH_REST_MINUTES = 2.0
SWITCH_LEAD = 0.1  # in hits, from which one command serves better than several


class Verdict(NamedTuple):
    """Whether to wear a model.

    Attributes
    ----------
    grade : {"good", "weak", "chance", "unknown"}
        ``unknown`` is for a model that has not been scored.
    advice : str
        The same in a sentence or two.
    """

    grade: str
    advice: str


def verdict(metadata: Metadata) -> Verdict:
    """Judge a model by the scores in its file.

    Parameters
    ----------
    metadata : Metadata
        The model's.

    Returns
    -------
    Verdict
        A grade, and advice on wearing it.
    """
    grade, advice = _judge(metadata.scores, IDLE in metadata.classes)
    if grade != "good" and switch_serves_better(metadata.scores):
        advice += " One command would serve better: train again with --switch."
    return Verdict(grade, advice)


def switch_serves_better(scores: Scores) -> bool:
    """Tell whether a model's commands would do better as one.

    Parameters
    ----------
    scores : Scores
        The model's.

    Returns
    -------
    bool
        True if the switch beats chance, and is either good enough or has clearly more hits.
    """
    switch = scores.get("switch")
    if not switch or not switch["better_than_chance"]:
        return False
    own_hits = (scores["self_paced"]["hit_rate"] or 0.0) if scores["better_than_chance"] else 0.0
    leads = (switch["self_paced"]["hit_rate"] or 0.0) >= own_hits + SWITCH_LEAD
    only_it_is_good = _judge(switch, True).grade == "good" and _judge(scores, True).grade != "good"
    return leads or only_it_is_good


def _judge(scores: Scores, knows_rest: bool) -> Verdict:
    if not scores.get("n_trials"):
        return Verdict(
            "unknown",
            "This model has not been scored on this person. Record a cued run and evaluate it before wearing it.",
        )
    paced = scores["self_paced"]
    if not scores["better_than_chance"]:
        return Verdict("chance", "This model is no better than chance. Do not wear it.")
    if paced["false_per_minute"] is None or not knows_rest:
        return Verdict("weak", "This model beats chance, but it has never seen rest. Do not wear it.")
    flaw = _flaw(scores["trial_accuracy"] or 0.0, paced)
    if flaw:
        return Verdict("weak", f"This model beats chance but is not good enough to wear: {flaw}.")
    return Verdict("good", "This model is good enough to try on a hand, under supervision.")


def _flaw(accuracy: float, paced: SelfPacedScores) -> str | None:
    """The first reason not to wear a model. A rate is None only where nothing gave it."""
    hit_rate = paced["hit_rate"] or 0.0
    if accuracy < WEARABLE_ACCURACY or hit_rate < WEARABLE_HITS or (paced["wrong_rate"] or 0.0) > WEARABLE_WRONG:
        return "it would miss or mistake too many commands"
    sham_rate = paced.get("sham_rate") or 0.0
    if hit_rate < WEARABLE_OVER_SHAM * sham_rate:
        return f"it also fires on {sham_rate:.0%} of the cues to do nothing, so it may be answering the cue"
    minutes = paced["rest_minutes"]
    _, most_false = rate_interval(paced["false_activations"], minutes) or (0.0, 0.0)
    if hit_rate < WEARABLE_OVER_SHAM * (paced.get("chance_hit_rate") or 0.0):
        return "it fires so often at rest that many of its hits may be luck"
    if (paced["false_per_minute"] or 0.0) > WEARABLE_FALSE:
        return "it would move the hand unasked too often"
    if minutes < ENOUGH_REST_MINUTES or most_false > WEARABLE_FALSE:
        return (
            f"{minutes:.1f} minutes of rest are too few to know how often it moves unasked "
            f"(up to {most_false:.1f} times a minute), so record another run"
        )
    return None


def wearing_lines(metadata: Metadata) -> list[str]:
    """List what somebody who is about to wear a model must know.

    Parameters
    ----------
    metadata : Metadata
        The model's.

    Returns
    -------
    list of str
        The verdict, any warnings, and which electrode goes on which pin.
    """
    lines = [verdict(metadata).advice]
    if metadata.provenance.get("simulated"):
        lines.append("It was trained on SIMULATED data.")
    if metadata.controller.threshold > 1:
        lines.append("warning: this model can never fire, so it will never move the hand.")
    if IDLE not in metadata.classes:
        lines.append("warning: this model has no rest class, so it will move the hand while the wearer rests.")
    if metadata.wearer is None:
        lines.append(
            "note: this model holds no profile of its wearer, "
            "so a lifted electrode, swapped leads or a headset on a table go unnoticed. "
            "A newly trained one does."
        )
    pins = ", ".join(f"{pin_name(i)} {name}" for i, name in enumerate(metadata.channels))
    return [*lines, f"Electrodes: {pins}; reference on SRB, ground on BIAS."]
