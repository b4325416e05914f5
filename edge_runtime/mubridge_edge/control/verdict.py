"""Whether a model is fit to wear, in plain words."""

from __future__ import annotations

from typing import NamedTuple

from mubridge_edge.board.specs import pin_name
from mubridge_edge.control.controller import IDLE
from mubridge_edge.control.metadata import Metadata

WEARABLE_ACCURACY = 0.75  # the least share of held-out trials that must be right
WEARABLE_HITS = 0.5  # the least share of cues that must give their command
WEARABLE_WRONG = 0.15  # the largest share of cues that may give another command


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
    scores = metadata.scores
    if not scores.get("n_trials"):
        return Verdict(
            "unknown",
            "This model has not been scored on this person. Record a cued run and evaluate it before wearing it.",
        )
    paced = scores["self_paced"]
    if not scores["better_than_chance"]:
        return Verdict("chance", "This model is no better than chance. Do not wear it.")
    if paced["false_per_minute"] is None or IDLE not in metadata.classes:
        return Verdict("weak", "This model beats chance, but it has never seen rest. Do not wear it.")
    # These figures are None only where there were no trials.
    inaccurate = (scores["trial_accuracy"] or 0.0) < WEARABLE_ACCURACY
    misses = (paced["hit_rate"] or 0.0) < WEARABLE_HITS
    mistakes = (paced["wrong_rate"] or 0.0) > WEARABLE_WRONG
    if inaccurate or misses or mistakes:
        return Verdict(
            "weak",
            "This model beats chance but is not good enough to wear: it would miss or mistake too many commands.",
        )
    return Verdict("good", "This model is good enough to try on a hand, under supervision.")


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
