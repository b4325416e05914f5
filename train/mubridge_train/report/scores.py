"""The report's sections on how well the model does."""

from __future__ import annotations

import numpy as np
from matplotlib.ticker import MaxNLocator

from mubridge_edge.control.controller import IDLE
from mubridge_edge.control.metadata import Metadata
from mubridge_train.decoders.csp import CspDecoder
from mubridge_train.pipeline.trainer import Trained
from mubridge_train.recordings.runs import cut_epochs
from mubridge_train.report.page import COLOURS, GREY, Page
from mubridge_train.report.summary import final_search, percent, search_front
from mubridge_train.selectors.static import motor_order


def add_channel_counts(page: Page, trained: Trained) -> None:
    metadata = trained.metadata
    if front := search_front(metadata):
        page.section("Pareto front of the channel search")
        sizes, values = zip(*front, strict=True)
        label, note = metadata.selection["cost"], "The search saw these trials, so its costs are optimistic."
    else:
        page.section("Accuracy against channel count")
        names = _ranked(metadata)[: max(16, min(len(metadata.channels), 32))]
        epochs, labels, groups = cut_epochs(trained.runs, names, metadata.sample_rate, len(metadata.commands) < 2)
        score = CspDecoder(rate_hz=metadata.sample_rate).subset_scorer(epochs, labels, groups)
        sizes = tuple(range(1, len(names) + 1))
        values = tuple(100 * int(score(range(size)) * (len(labels) + 0.9)) / len(labels) for size in sizes)
        label = "trial accuracy, %"
        note = f"A quick CSP + LDA, one run left out, adding {', '.join(names[:4])} and so on. It shows the trend only."
    with page.figure(f"{label} against the number of channels") as figure:
        axes = figure.add_subplot(xlabel="channels", ylabel=label)
        axes.plot(sizes, values, "o-", color=COLOURS[0])
        axes.axvline(len(metadata.channels), color=COLOURS[1], linestyle=":", label="kept")
        if not front:
            axes.axhline(100 * metadata.scores["chance"], color=GREY, linestyle="--", label="chance")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.legend()
    page.paragraph(note)


def add_confusion(page: Page, metadata: Metadata) -> None:
    found = metadata.scores
    page.section("Confusion matrix")
    page.paragraph("Held-out trials. Each row is a cue, and each column what the model said.")
    page.table(
        ["cue", *found["classes"], "sensitivity", "specificity"],
        [
            [name, *row, percent(found["sensitivity"][name]), percent(found["specificity"][name])]
            for name, row in zip(found["classes"], found["confusion"], strict=True)
        ],
    )
    page.paragraph(f"Held out in turn: {', '.join(metadata.provenance['held_out'])}.")


def add_trade_off(page: Page, trained: Trained) -> None:
    metadata = trained.metadata
    paced, budget = metadata.scores["self_paced"], metadata.provenance["false_per_minute_budget"]
    page.section("Hits against false activations")
    if paced["false_per_minute"] is None:
        page.paragraph("The recordings hold no rest, so false activations cannot be counted.")
        return
    false = [point["false_per_minute"] for point in trained.curve]
    with page.figure("Hits and wrong commands against false activations") as figure:
        axes = figure.add_subplot(xlabel="false activations a minute", ylabel="% of cues", ylim=(-3, 103))
        for key, label, colour in (("hit_rate", "hits", COLOURS[0]), ("wrong_rate", "wrong", COLOURS[1])):
            axes.plot(false, [100 * point[key] for point in trained.curve], ".", color=colour, label=label)
        axes.axvline(budget, color=GREY, linestyle="--", label="budget")
        chosen = f"threshold {metadata.controller.threshold:.2f}"
        axes.plot(paced["false_per_minute"], 100 * paced["hit_rate"], "ko", fillstyle="none", ms=12, label=chosen)
        figure.legend(loc="outside upper center", ncols=4)
    page.paragraph("Each dot is one threshold on the held-out runs.")


def add_timeline(page: Page, trained: Trained) -> None:
    stream, settings = trained.held_out[-1], trained.metadata.controller
    fired, evidence = stream.commands(settings)
    colours = {name: COLOURS[i % len(COLOURS)] for i, name in enumerate(trained.metadata.commands)}
    page.section(f"A held-out run: {stream.run.recording.name}", "wide")
    shown = stream.ends_s <= 180
    with page.figure("Evidence, cues and commands over time", 11, 2.8) as figure:
        axes = figure.add_subplot(
            xlabel="seconds", ylabel="evidence", xlim=(0, stream.ends_s[shown][-1]), ylim=(0, 1.12)
        )
        for cue in stream.run.cues:
            axes.axvspan(cue.onset_s, cue.onset_s + cue.duration_s, color=colours[cue.label], alpha=0.15, linewidth=0)
        lines = [
            axes.plot(stream.ends_s[shown], evidence[shown, i], color=colours[name], linewidth=1)[0]
            for i, name in enumerate(stream.classes)
            if name != IDLE
        ]
        axes.scatter([t for t, _ in fired], [1.06] * len(fired), marker="v", c=[colours[name] for _, name in fired])
        axes.fill_between(stream.ends_s[shown], 0, 0.03, where=~stream.sound[shown], color="black")
        lines.append(axes.axhline(settings.threshold, color=GREY, linestyle="--"))
        figure.legend(lines, [*colours, "threshold"], loc="outside upper center", ncols=6)
    page.paragraph("Shading is a cue, a triangle is a command, and black marks where the signal guard held the hand.")


def _ranked(metadata: Metadata) -> list[str]:
    """The selector's own ranking; without one, the kept channels from the hand areas outward."""
    final = final_search(metadata)
    if final.ranking:
        return [metadata.selection["candidates"][i] for i in final.ranking]
    order = motor_order(metadata.channels)
    return [metadata.channels[i] for i in [*order, *np.setdiff1d(range(len(metadata.channels)), order).astype(int)]]
