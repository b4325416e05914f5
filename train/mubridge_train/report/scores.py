"""The report's sections on how well the model does."""

from __future__ import annotations

from typing import cast

from mubridge_edge.control.controller import IDLE
from mubridge_edge.control.metadata import Metadata
from mubridge_train.pipeline.trainer import Trained
from mubridge_train.report.page import COLOURS, GREY, Page, class_colours
from mubridge_train.report.summary import percent

_TIMELINE_S = 180  # more of a run would be too dense to read


def add_confusion(page: Page, metadata: Metadata) -> None:
    """Add a table of the held-out trials, by cue and by answer.

    Parameters
    ----------
    page : Page
        Gets a new section.
    metadata : Metadata
        Of a model with held-out scores.
    """
    scores = metadata.scores
    rows = [
        [name, *counts, percent(scores["sensitivity"][name]), percent(scores["specificity"][name])]
        for name, counts in zip(scores["classes"], scores["confusion"], strict=True)
    ]
    page.section("Confusion matrix")
    page.paragraph("Held-out trials. Each row is a cue, and each column what the model said.")
    page.table(["cue", *scores["classes"], "sensitivity", "specificity"], rows)
    page.paragraph(f"Held out in turn: {', '.join(metadata.provenance['held_out'])}.")


def add_trade_off(page: Page, trained: Trained) -> None:
    """Add a plot of hits and wrong commands against false activations, over all thresholds.

    Parameters
    ----------
    page : Page
        Gets a new section.
    trained : Trained
        A model with held-out scores.
    """
    metadata = trained.metadata
    chosen = metadata.scores["self_paced"]
    budget = metadata.provenance["false_per_minute_budget"]
    page.section("Hits against false activations")
    if chosen["false_per_minute"] is None:
        page.paragraph("The recordings hold no rest, so false activations cannot be counted.")
        return
    false_per_minute = [sum(own["false_per_minute"] for own in point["commands"].values()) for point in trained.curve]
    hits = [_in_percent(point["hit_rate"]) for point in trained.curve]
    wrong = [_in_percent(point["wrong_rate"]) for point in trained.curve]
    with page.figure("Hits and wrong commands against false activations") as figure:
        axes = figure.add_subplot(xlabel="false activations a minute", ylabel="% of cues", ylim=(-3, 103))
        axes.plot(false_per_minute, hits, ".", color=COLOURS[0], label="hits")
        if len(metadata.commands) > 1:
            axes.plot(false_per_minute, wrong, "+", color=COLOURS[1], label="wrong")
        if chosen["shams"]:
            on_shams = [_in_percent(point["sham_rate"]) for point in trained.curve]
            axes.plot(false_per_minute, on_shams, "x", color=COLOURS[2], label="sham cues")
        axes.axvline(budget, color=GREY, linestyle="--", label="budget")
        axes.plot(
            false_per_minute[[point["threshold"] for point in trained.curve].index(metadata.controller.threshold)],
            _in_percent(chosen["hit_rate"]),
            "ko",
            fillstyle="none",
            ms=12,
            label=f"threshold {metadata.controller.threshold:.2f}",
        )
        figure.legend(loc="outside upper center", ncols=3)
    page.paragraph(
        "Each dot is one threshold on the held-out runs. If the model follows the wearer, false activations are "
        "counted between the cues or in that rest played without a break, whichever gives more."
    )


def add_timeline(page: Page, trained: Trained) -> None:
    """Add a plot of the evidence, cues and commands over the start of the last held-out run.

    Parameters
    ----------
    page : Page
        Gets a new section.
    trained : Trained
        A model with held-out runs.
    """
    metadata = trained.metadata
    stream = trained.held_out[-1]
    fired, evidence = stream.commands(metadata.controller)
    colours = class_colours(metadata.commands)
    shown = stream.ends_s <= _TIMELINE_S
    times_s = stream.ends_s[shown]
    page.section(f"A held-out run: {stream.run.recording.name}", "wide")
    with page.figure("Evidence, cues and commands over time", 11, 2.8) as figure:
        axes = figure.add_subplot(xlabel="seconds", ylabel="evidence", xlim=(0, times_s[-1]), ylim=(0, 1.12))
        for cue in stream.run.cues:
            end_s = cue.onset_s + cue.duration_s
            axes.axvspan(cue.onset_s, end_s, color=colours[cue.label], alpha=0.15, linewidth=0)
        for sham in stream.run.shams:
            axes.axvspan(sham.onset_s, sham.onset_s + sham.duration_s, color=GREY, alpha=0.15, linewidth=0)
        lines = []
        for i, name in enumerate(stream.classes):
            if name != IDLE:
                lines += axes.plot(times_s, evidence[shown, i], color=colours[name], linewidth=1)
        fired_s = [time_s for time_s, _ in fired]
        fired_colours = [colours[name] for _, name in fired]
        axes.scatter(fired_s, [1.06] * len(fired), marker="v", c=fired_colours)
        axes.fill_between(times_s, 0, 0.03, where=~stream.sound[shown], color="black")
        lines.append(axes.axhline(metadata.controller.threshold, color=GREY, linestyle="--"))
        figure.legend(lines, [*colours, "threshold"], loc="outside upper center", ncols=6)
    page.paragraph(
        "Shading is a cue, and grey shading a sham cue. A triangle is a command, "
        "and black marks where the signal guard held the hand."
    )


def _in_percent(share: float | None) -> float:
    """A score is None only where nothing was cued, and then these sections are not drawn."""
    return 100 * cast(float, share)
