"""Whether a model is fit to wear, in plain words."""

from __future__ import annotations

from mubridge_edge.board.specs import pin_name
from mubridge_edge.control.controller import IDLE
from mubridge_edge.control.metadata import Metadata

WEARABLE_ACCURACY = 0.75
WEARABLE_HITS = 0.5
WEARABLE_WRONG = 0.15


def verdict(metadata: Metadata) -> tuple[str, str]:
    """A grade (``good``, ``weak``, ``chance`` or ``unknown``) and whether to wear the model."""
    scores = metadata.scores
    if not scores.get("n_trials"):
        return (
            "unknown",
            "This model has not been scored on this person. Record a cued run and evaluate it before wearing it.",
        )
    paced = scores["self_paced"]
    if not scores["better_than_chance"]:
        return "chance", "This model is no better than chance. Do not wear it."
    if paced["false_per_minute"] is None:
        return "weak", "This model beats chance, but it has never seen rest. Do not wear it."
    if (
        scores["trial_accuracy"] < WEARABLE_ACCURACY
        or paced["hit_rate"] < WEARABLE_HITS
        or paced["wrong_rate"] > WEARABLE_WRONG
    ):
        return (
            "weak",
            "This model beats chance but is not good enough to wear: it would miss or mistake too many commands.",
        )
    return "good", "This model is good enough to try on a hand, under supervision."


def wearing_lines(metadata: Metadata) -> list[str]:
    """What somebody who is about to wear a model must know."""
    lines = [verdict(metadata)[1]]
    if metadata.provenance.get("simulated"):
        lines.append("It was trained on SIMULATED data.")
    if metadata.controller.threshold > 1:
        lines.append("warning: this model can never fire, so it will never move the hand.")
    if IDLE not in metadata.classes:
        lines.append("warning: this model has no rest class, so it will move the hand while the wearer rests.")
    if metadata.wearer is None:
        lines.append(
            "note: this model holds no profile of its wearer, so a lifted electrode, swapped leads or a headset on a "
            "table go unnoticed. A newly trained one does."
        )
    pins = ", ".join(f"{pin_name(i)} {name}" for i, name in enumerate(metadata.channels))
    return [*lines, f"Electrodes: {pins}; reference on SRB, ground on BIAS."]
