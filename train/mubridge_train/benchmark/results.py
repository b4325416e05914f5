"""A cohort's rows as statistics, CSV files and a page."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from scipy import stats

from mubridge_train.benchmark.pipelines import PACED_COUNTS, PEERS
from mubridge_train.report.csv_file import write_csv
from mubridge_train.report.page import COLOURS, GREY, Page

Row = dict[str, Any]

OUTPUTS = ("subjects.csv", "summary.csv", "index.html")
_SUBJECT_COLUMNS = (
    "subject",
    "pipeline",
    "accuracy",
    "n_trials",
    "kappa",
    *PACED_COUNTS,
    "simulated",
    "seconds",
    "error",
)
_SUMMARY_COLUMNS = (
    *("pipeline", "people", "accuracy", "low", "high", "against", "lead", "lead_low", "lead_high", "p_value"),
    *("hit_rate", "wrong_rate", "false_per_minute", "median_delay_s"),
)


def summarise(rows: Sequence[Row]) -> list[Row]:
    """For each pipeline: the mean over people with its 95% t interval, the paired lead over the best peer with
    Wilcoxon's p, and the self-paced totals."""
    scored: dict[str, dict[str, Row]] = {}
    for row in rows:
        scored.setdefault(row["pipeline"], {}).update({} if "error" in row else {row["subject"]: row})
    means = {name: np.mean([row["accuracy"] for row in own.values()]) for name, own in scored.items() if own}
    best = max((name for name in means if name in PEERS), key=means.__getitem__, default=None)
    summary = []
    for name, own in scored.items():
        entry: Row = {"pipeline": name, "people": len(own)}
        entry |= zip(("accuracy", "low", "high"), _interval([r["accuracy"] for r in own.values()], 0.0), strict=True)
        if best not in (None, name):
            leads = np.round(
                [r["accuracy"] - scored[best][s]["accuracy"] for s, r in own.items() if s in scored[best]], 9
            )
            entry |= zip(("lead", "lead_low", "lead_high"), _interval(leads.tolist(), -1.0), strict=True)
            entry |= {"against": best, "p_value": float(stats.wilcoxon(leads).pvalue) if leads.any() else None}
        summary.append(entry | _self_paced(list(own.values())))
    return summary


def summary_table(summary: Sequence[Row]) -> list[list[str]]:
    """The header, then a line of text cells for each pipeline."""

    def cell(entry: Row, form: str, *keys: str, scale: int = 100) -> str:
        values = [entry.get(key) for key in keys]
        return "" if None in values else form.format(*(scale * (value or 0) for value in values))

    header = ["pipeline", "people", "accuracy %", "95% interval", "lead over best peer", "p", "hits %", "wrong %"]
    return [[*header, "false/min", "delay s"]] + [
        [
            str(PEERS.get(entry["pipeline"], entry["pipeline"])),
            str(entry["people"]),
            cell(entry, "{:.1f}", "accuracy"),
            cell(entry, "{:.1f} to {:.1f}", "low", "high"),
            cell(entry, "{:+.1f} ({:+.1f} to {:+.1f})", "lead", "lead_low", "lead_high"),
            cell(entry, "{:.2f}", "p_value", scale=1),
            cell(entry, "{:.1f}", "hit_rate"),
            cell(entry, "{:.1f}", "wrong_rate"),
            cell(entry, "{:.1f}", "false_per_minute", scale=1),
            cell(entry, "{:.1f}", "median_delay_s", scale=1),
        ]
        for entry in summary
    ]


def write_results(rows: Sequence[Row], folder: str | os.PathLike[str], title: str) -> None:
    summary, (subjects_file, summary_file, page_file) = summarise(rows), (Path(folder, name) for name in OUTPUTS)
    write_csv(subjects_file, _SUBJECT_COLUMNS, ([row.get(key) for key in _SUBJECT_COLUMNS] for row in rows))
    write_csv(summary_file, _SUMMARY_COLUMNS, ([entry.get(key) for key in _SUMMARY_COLUMNS] for entry in summary))
    page, (header, *lines) = Page(f"mubridge benchmark: {title}"), summary_table(summary)
    page.section("Summary" + ", on SIMULATED DATA" * any(row.get("simulated") for row in rows), "wide")
    page.table(header, lines)
    page.paragraph(
        "Each run is held out in turn; selection, fit and threshold see only the others. Intervals are over people. "
        "p is Wilcoxon's paired test against the best peer, not corrected for the number of pipelines."
    )
    page.items(f"{row['subject']}, {row['pipeline']}: {row['error']}" for row in rows if "error" in row)
    names, accuracy = [e["pipeline"] for e in summary], {(r["subject"], r["pipeline"]): r.get("accuracy") for r in rows}
    people = list(dict.fromkeys(row["subject"] for row in rows))
    with page.figure("Accuracy of each pipeline on each person", 11, 1 + 0.4 * len(names)) as figure:
        axes = figure.add_subplot(xlabel="trial accuracy, %: each person, and the mean with its 95% interval")
        for y, entry in enumerate(summary):
            values = [100 * found for person in people if (found := accuracy[person, names[y]]) is not None]
            colour = GREY if names[y] in PEERS else COLOURS[0]
            axes.plot(values, y + np.linspace(-0.2, 0.2, len(values)), ".", color=colour, alpha=0.6)
            if entry["low"] is not None:
                axes.errorbar(100 * entry["accuracy"], y, xerr=50 * (entry["high"] - entry["low"]), fmt="kD", capsize=4)
        axes.set_yticks(range(len(names)), [line[0] for line in lines])
        axes.invert_yaxis()
    page.section("Trial accuracy of each person, %", "wide")
    cells = [[f"{100 * a:.1f}" if (a := accuracy[p, n]) is not None else "failed" for n in names] for p in people]
    page.table(["person", *names], [[person, *own] for person, own in zip(people, cells, strict=True)])
    page.save(page_file)


def _interval(values: Sequence[float], least: float) -> tuple[float | None, float | None, float | None]:
    if len(values) < 2:
        return (values[0] if values else None), None, None
    mean, half = float(np.mean(values)), float(stats.sem(values) * stats.t.ppf(0.975, len(values) - 1))
    return mean, max(mean - half, least), min(mean + half, 1.0)


def _self_paced(rows: Sequence[Row]) -> Row:
    cues, hits, wrong, false, minutes = (sum(row.get(key, 0) for row in rows) for key in PACED_COUNTS)
    delays = [delay for row in rows for delay in row.get("delays_s", [])]
    return {
        "hit_rate": hits / cues if cues else None,
        "wrong_rate": wrong / cues if cues else None,
        "false_per_minute": false / minutes if minutes else None,
        "median_delay_s": float(np.median(delays)) if delays else None,
    }
