"""A cohort's rows as statistics, CSV files and a page."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import stats

from mubridge_edge.errors import InputError
from mubridge_train.benchmark.pipelines import PACED_COUNTS, PEERS
from mubridge_train.benchmark.protocols import DEFAULT_PROTOCOL, NO_LEAK, Protocol, Unit, find_protocol
from mubridge_train.benchmark.rows import Row, SummaryRow
from mubridge_train.report.csv_file import write_csv
from mubridge_train.report.page import COLOURS, GREY, Page

OUTPUTS = ("subjects.csv", "summary.csv", "index.html")
_SETTING_COLUMNS = ("protocol", "leak", "options")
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
    *_SETTING_COLUMNS,
)
_SUMMARY_COLUMNS = (
    "pipeline",
    "people",
    "accuracy",
    "low",
    "high",
    "against",
    "lead",
    "lead_low",
    "lead_high",
    "p_value",
    "hit_rate",
    "wrong_rate",
    "false_per_minute",
    "median_delay_s",
    *_SETTING_COLUMNS,
)
_TABLE_HEADER = (
    "pipeline",
    "people",
    "accuracy %",
    "95% interval",
    "lead over best peer",
    "p",
    "hits %",
    "wrong %",
    "false/min",
    "delay s",
)
_LEAD_DECIMALS = 9  # so that rounding errors break no ties in Wilcoxon's ranks

_ByPerson = dict[str, Row]
_Accuracies = Mapping[tuple[str, str], float | None]  # by person and pipeline; None if it failed


class _Interval(NamedTuple):
    mean: float | None
    low: float | None
    high: float | None


def summarise(rows: Sequence[Row]) -> list[SummaryRow]:
    """Sum up each pipeline over the people, and compare it with the best peer.

    Parameters
    ----------
    rows : sequence of Row
        From `run_benchmark`. Those with an ``error`` do not count.

    Returns
    -------
    list of SummaryRow
        One for each pipeline, in the order in which they first appear.

    Raises
    ------
    InputError
        If the rows are of several protocols.
    """
    protocol = _protocol_of(rows)
    options = {row["pipeline"]: row.get("options", "") for row in rows}
    scored: dict[str, _ByPerson] = {row["pipeline"]: {} for row in rows}
    for row in rows:
        if "error" not in row:
            scored[row["pipeline"]][row["subject"]] = row
    best = _best_peer(scored)

    summary = []
    for name, own in scored.items():
        mean, low, high = _interval(_accuracies(own), least=0.0)
        entry = SummaryRow(pipeline=name, people=len(own), accuracy=mean, low=low, high=high)
        entry["protocol"] = protocol.name
        entry["leak"] = protocol.leak
        entry["options"] = options[name]
        if best is not None and best != name:
            _add_lead(entry, own, best, scored[best])
        _add_self_paced(entry, list(own.values()))
        summary.append(entry)
    return summary


def summary_table(summary: Sequence[SummaryRow]) -> list[list[str]]:
    """Lay a summary out as text cells.

    Parameters
    ----------
    summary : sequence of SummaryRow
        From `summarise`.

    Returns
    -------
    list of list of str
        The header, then a line for each pipeline. A cell is empty where there is no figure.
        Under a protocol that leaks or may, a last column says so.
    """
    table = [list(_TABLE_HEADER), *map(_table_line, summary)]
    leaks = [entry.get("leak", NO_LEAK) for entry in summary]
    if set(leaks) <= {NO_LEAK}:
        return table
    marks = ["protocol", *(leak.upper() for leak in leaks)]
    return [[*line, mark] for line, mark in zip(table, marks, strict=True)]


def setting_notes(rows: Sequence[Row]) -> list[str]:
    """Say how some rows were scored.

    Parameters
    ----------
    rows : sequence of Row
        From `run_benchmark`.

    Returns
    -------
    list of str
        The protocol, how it leaks if it does, and the options of each pipeline that has any.
    """
    protocol = _protocol_of(rows)
    notes = [f"Protocol {protocol.name}. {protocol.summary}"]
    if protocol.warning:
        notes.append(protocol.warning)
    if protocol.unit is Unit.WINDOW:
        notes.append("Accuracy is that of single windows, not of trials.")
    if not protocol.plays_runs:
        notes.append("The decoders ran in floating point, without a model file, so there are no self-paced scores.")
    options = {row["pipeline"]: row["options"] for row in rows if row.get("options")}
    return notes + [f"{pipeline} has {text}" for pipeline, text in options.items()]


def write_results(rows: Sequence[Row], folder: str | os.PathLike[str], title: str) -> None:
    """Write ``subjects.csv``, ``summary.csv`` and the page ``index.html``.

    Parameters
    ----------
    rows : sequence of Row
        From `run_benchmark`.
    folder : path-like
        An existing folder. Files of those names in it are replaced.
    title : str
        What the page calls the cohort.
    """
    summary = summarise(rows)
    subjects_file, summary_file, page_file = (Path(folder, name) for name in OUTPUTS)
    _write_records(subjects_file, _SUBJECT_COLUMNS, rows)
    _write_records(summary_file, _SUMMARY_COLUMNS, summary)

    people = list(dict.fromkeys(row["subject"] for row in rows))
    accuracies = {(row["subject"], row["pipeline"]): row.get("accuracy") for row in rows}
    page = Page(f"mubridge benchmark: {title}")
    protocol = _protocol_of(rows)
    if protocol.warning:
        page.section(f"This protocol {protocol.leak.upper()}", "wide")
        page.paragraph("Do not take any figure on this page for what a wearer would get.")
    _add_summary(page, rows, summary)
    _add_plot(page, summary, people, accuracies)
    _add_people(page, [entry["pipeline"] for entry in summary], people, accuracies)
    page.save(page_file)


def _protocol_of(rows: Sequence[Row]) -> Protocol:
    names = sorted({row.get("protocol", DEFAULT_PROTOCOL) for row in rows}) or [DEFAULT_PROTOCOL]
    if len(names) > 1:
        raise InputError(f"Scores of different protocols cannot be summed up together; got {', '.join(names)}.")
    return find_protocol(names[0])


def _accuracies(rows: _ByPerson) -> list[float]:
    return [row["accuracy"] for row in rows.values()]


def _best_peer(scored: Mapping[str, _ByPerson]) -> str | None:
    peers = [name for name, own in scored.items() if own and name in PEERS]
    return max(peers, key=lambda name: float(np.mean(_accuracies(scored[name]))), default=None)


def _interval(values: Sequence[float], least: float) -> _Interval:
    """The mean and its 95% t interval, cut off at ``least`` and at 1."""
    if not values:
        return _Interval(None, None, None)
    if len(values) == 1:
        return _Interval(values[0], None, None)
    mean = float(np.mean(values))
    half_width = float(stats.sem(values) * stats.t.ppf(0.975, len(values) - 1))
    return _Interval(mean, max(mean - half_width, least), min(mean + half_width, 1.0))


def _add_lead(entry: SummaryRow, own: _ByPerson, peer_name: str, peer: _ByPerson) -> None:
    """Compare with a peer, on the people whom both could score."""
    people = [person for person in own if person in peer]
    differences = [own[person]["accuracy"] - peer[person]["accuracy"] for person in people]
    leads = np.round(differences, _LEAD_DECIMALS)
    entry["lead"], entry["lead_low"], entry["lead_high"] = _interval(leads.tolist(), least=-1.0)
    entry["against"] = peer_name
    entry["p_value"] = float(stats.wilcoxon(leads).pvalue) if leads.any() else None


def _add_self_paced(entry: SummaryRow, rows: Sequence[Row]) -> None:
    cues = sum(row.get("cues", 0) for row in rows)
    hits = sum(row.get("hits", 0) for row in rows)
    wrong = sum(row.get("wrong", 0) for row in rows)
    false_activations = sum(row.get("false_activations", 0) for row in rows)
    rest_minutes = sum(row.get("rest_minutes", 0) for row in rows)
    delays_s = [delay for row in rows for delay in row.get("delays_s", [])]
    entry["hit_rate"] = hits / cues if cues else None
    entry["wrong_rate"] = wrong / cues if cues else None
    entry["false_per_minute"] = false_activations / rest_minutes if rest_minutes else None
    entry["median_delay_s"] = float(np.median(delays_s)) if delays_s else None


def _title_of(pipeline: str) -> str:
    return str(PEERS.get(pipeline, pipeline))


def _table_line(entry: SummaryRow) -> list[str]:
    lead = (entry.get("lead"), entry.get("lead_low"), entry.get("lead_high"))
    return [
        _title_of(entry["pipeline"]),
        str(entry["people"]),
        _cell("{:.1f}", entry.get("accuracy")),
        _cell("{:.1f} to {:.1f}", entry.get("low"), entry.get("high")),
        _cell("{:+.1f} ({:+.1f} to {:+.1f})", *lead),
        _cell("{:.2f}", entry.get("p_value"), scale=1),
        _cell("{:.1f}", entry.get("hit_rate")),
        _cell("{:.1f}", entry.get("wrong_rate")),
        _cell("{:.1f}", entry.get("false_per_minute"), scale=1),
        _cell("{:.1f}", entry.get("median_delay_s"), scale=1),
    ]


def _cell(form: str, *values: float | None, scale: int = 100) -> str:
    """Figures as text, by default in percent; nothing if one is missing."""
    if None in values:
        return ""
    # `or 0` keeps a negative zero from showing its sign.
    return form.format(*(scale * (value or 0) for value in values))


def _write_records(path: Path, columns: Sequence[str], records: Sequence[Mapping[str, object]]) -> None:
    write_csv(path, columns, [list(map(record.get, columns)) for record in records])


def _add_summary(page: Page, rows: Sequence[Row], summary: Sequence[SummaryRow]) -> None:
    simulated = any(row.get("simulated") for row in rows)
    header, *lines = summary_table(summary)
    page.section("Summary, on SIMULATED DATA" if simulated else "Summary", "wide")
    page.table(header, lines)
    for note in setting_notes(rows):
        page.paragraph(note)
    page.paragraph(
        "Intervals are over people. "
        "p is Wilcoxon's paired test against the best peer, not corrected for the number of pipelines."
    )
    failed = [row for row in rows if "error" in row]
    page.items(f"{row['subject']}, {row['pipeline']}: {row['error']}" for row in failed)


def _add_plot(page: Page, summary: Sequence[SummaryRow], people: Sequence[str], accuracies: _Accuracies) -> None:
    height = 1 + 0.4 * len(summary)
    with page.figure("Accuracy of each pipeline on each person", 11, height) as figure:
        axes = figure.add_subplot(xlabel="trial accuracy, %: each person, and the mean with its 95% interval")
        for y, entry in enumerate(summary):
            shares = [accuracies[person, entry["pipeline"]] for person in people]
            percents = [100 * share for share in shares if share is not None]
            spread = np.linspace(-0.2, 0.2, len(percents))  # so that equal scores do not overlap
            colour = GREY if entry["pipeline"] in PEERS else COLOURS[0]
            axes.plot(percents, y + spread, ".", color=colour, alpha=0.6)
            if entry["accuracy"] is not None and entry["low"] is not None and entry["high"] is not None:
                half_width = 50 * (entry["high"] - entry["low"])  # in percent
                axes.errorbar(100 * entry["accuracy"], y, xerr=half_width, fmt="kD", capsize=4)
        axes.set_yticks(range(len(summary)), [_title_of(entry["pipeline"]) for entry in summary])
        axes.invert_yaxis()


def _add_people(page: Page, pipelines: Sequence[str], people: Sequence[str], accuracies: _Accuracies) -> None:
    lines = []
    for person in people:
        cells = [_cell("{:.1f}", accuracies[person, name]) or "failed" for name in pipelines]
        lines.append([person, *cells])
    page.section("Trial accuracy of each person, %", "wide")
    page.table(["person", *pipelines], lines)
