"""Our scores beside the published ones: as tables of text, a CSV file and a page."""

from __future__ import annotations

import os
import statistics
from pathlib import Path
from typing import NamedTuple

from mubridge_train.benchmark.protocols import NO_LEAK, Protocol
from mubridge_train.report.csv_file import write_csv
from mubridge_train.report.page import Page
from mubridge_train.reproduce.runner import Outcome, Reproduction
from mubridge_train.reproduce.scoring import Score
from mubridge_train.reproduce.tables import Figures, Measure, Method

UNTESTED = (
    "This command has been tested only on simulated files in the published layouts. It has not seen the real ones, "
    "so a difference from the paper may be a fault of ours."
)
_CSV_COLUMNS = (
    *("data_set", "method", "measure", "person", "published", "source"),
    *("ours", "people", "n_trials", "protocol", "leak", "not_as_in_paper", "channels", "error"),
)
_NONE = "-"


class Table(NamedTuple):
    """One measure on one data set, as text.

    Attributes
    ----------
    title : str
        The data set and the measure.
    lines : list of list of str
        The header. Then, for each method, a line of published figures and one for each protocol.
    """

    title: str
    lines: list[list[str]]


def output_names(paper: str) -> tuple[str, str]:
    """Name the files that `write_reproduction` writes.

    Parameters
    ----------
    paper : str
        Such as ``D4``.

    Returns
    -------
    tuple of str
        The CSV file and the page.
    """
    return f"paper-{paper}.csv", f"paper-{paper}.html"


def tables(reproduction: Reproduction) -> list[Table]:
    """Lay the figures out.

    Parameters
    ----------
    reproduction : Reproduction
        From `run_reproduction`.

    Returns
    -------
    list of Table
        One for each data set and measure.
    """
    found = []
    for outcome in reproduction.outcomes:
        for measure in outcome.experiment.measures:
            lines = [["method", "figures", *outcome.people, "mean"]]
            for method in outcome.experiment.methods:
                lines.append(_published_line(outcome, method, measure))
                lines += [_our_line(outcome, method, protocol, measure) for protocol in outcome.protocols]
            found.append(Table(f"{outcome.experiment.data_set.name}: {measure.value}", lines))
    return found


def remarks(reproduction: Reproduction) -> list[str]:
    """Say what a reader of the tables must know.

    Parameters
    ----------
    reproduction : Reproduction
        From `run_reproduction`.

    Returns
    -------
    list of str
        The protocols and their leaks, what was changed, the paper's notes, and what is missing or failed.
    """
    protocols = {protocol.name: protocol for outcome in reproduction.outcomes for protocol in outcome.protocols}
    found = [f"Protocol {name}. {protocol.summary} {protocol.warning}".strip() for name, protocol in protocols.items()]
    changed: dict[str, dict[str, None]] = {}
    for outcome in reproduction.outcomes:
        for name, change in outcome.changes.items():
            changed.setdefault(change, {})[name] = None
    found += [f"* NOT THE PAPER'S VALUES: {change}, in {', '.join(own)}." for change, own in changed.items() if change]
    found += reproduction.paper.notes
    found.append(f"Methods that we do not have: {reproduction.paper.lacking.removesuffix('.')}.")
    return [*found, *reproduction.notes, *failures(reproduction), UNTESTED]


def failures(reproduction: Reproduction) -> list[str]:
    """List what could not be scored.

    Parameters
    ----------
    reproduction : Reproduction
        From `run_reproduction`.

    Returns
    -------
    list of str
        A sentence for each method and cause, with the people whom it concerns.
    """
    people: dict[tuple[str, str], dict[str, None]] = {}
    for outcome in reproduction.outcomes:
        for (method, _, person), score in outcome.scores.items():
            if "error" in score:
                people.setdefault((method, score["error"]), {})[person] = None
    return [f"{method} failed on {', '.join(own)}: {error}" for (method, error), own in people.items()]


def write_reproduction(reproduction: Reproduction, folder: str | os.PathLike[str]) -> None:
    """Write ``paper-A.csv`` and the page ``paper-A.html``, or the like.

    Parameters
    ----------
    reproduction : Reproduction
        From `run_reproduction`.
    folder : path-like
        An existing folder. Files of those names in it are replaced.
    """
    paper = reproduction.paper
    csv_file, page_file = (Path(folder, name) for name in output_names(paper.name))
    records = [record for outcome in reproduction.outcomes for record in _records(outcome)]
    write_csv(csv_file, _CSV_COLUMNS, [list(map(record.get, _CSV_COLUMNS)) for record in records])

    page = Page(f"mubridge reproduce {paper.name}")
    page.section(paper.reference, "wide")
    page.items(remarks(reproduction))
    for title, (header, *lines) in tables(reproduction):
        page.section(title, "wide")
        page.table(header, lines)
    page.save(page_file)


def _figures(method: Method, measure: Measure) -> Figures:
    return next((own for own in method.published if own.measure is measure), Figures("", (), None, measure))


def _published(outcome: Outcome, figures: Figures) -> dict[str, float]:
    return dict(zip(outcome.experiment.data_set.people, figures.people, strict=False))


def _value(score: Score, measure: Measure) -> float | None:
    if "error" in score:
        return None
    if measure is Measure.KAPPA:
        return score["kappa"]
    percent = 100 * score["accuracy"]
    return 100 - percent if measure is Measure.ERROR else percent


def _ours(outcome: Outcome, method: Method, protocol: Protocol, measure: Measure) -> dict[str, float]:
    """The figure of each person who has one."""
    values = {person: _value(outcome.scores[method.name, protocol.name, person], measure) for person in outcome.people}
    return {person: value for person, value in values.items() if value is not None}


def _cell(value: float | None, otherwise: str = _NONE) -> str:
    return otherwise if value is None else f"{value:.2f}"


def _mean_cell(mean: float | None, n_people: int, n_usual: int) -> str:
    """A mean says how many people it is of, unless they are the usual ones."""
    return _cell(mean) if mean is None or n_people == n_usual else f"{_cell(mean)} (of {n_people})"


def _published_line(outcome: Outcome, method: Method, measure: Measure) -> list[str]:
    figures = _figures(method, measure)
    published = _published(outcome, figures)
    cells = [_cell(published.get(person)) for person in outcome.people]
    mean = _mean_cell(figures.mean, len(outcome.experiment.data_set.people), len(outcome.people))
    return [method.name, f"published, {figures.source}" if figures.source else "no published figure", *cells, mean]


def _our_line(outcome: Outcome, method: Method, protocol: Protocol, measure: Measure) -> list[str]:
    ours = _ours(outcome, method, protocol, measure)
    title = f"ours{'*' if outcome.changes[method.name] else ''}, {protocol.name}"
    if protocol.leak != NO_LEAK:
        title += f", {protocol.leak.upper()}"
    elif len(outcome.protocols) > 1:
        title += ", leak-free"
    cells = [_cell(ours.get(person), "failed") for person in outcome.people]
    mean = statistics.fmean(ours.values()) if ours else None
    return ["", title, *cells, _mean_cell(mean, len(ours), len(outcome.experiment.data_set.people))]


def _records(outcome: Outcome) -> list[dict[str, object]]:
    return [
        record
        for measure in outcome.experiment.measures
        for method in outcome.experiment.methods
        for protocol in outcome.protocols
        for record in _line_records(outcome, method, protocol, measure)
    ]


def _line_records(outcome: Outcome, method: Method, protocol: Protocol, measure: Measure) -> list[dict[str, object]]:
    """One for each person, and one for their mean."""
    figures = _figures(method, measure)
    published = _published(outcome, figures)
    ours = _ours(outcome, method, protocol, measure)
    common: dict[str, object] = {
        "data_set": outcome.experiment.data_set.name,
        "method": method.name,
        "measure": measure.value,
        "source": figures.source,
        "protocol": protocol.name,
        "leak": protocol.leak,
        "not_as_in_paper": outcome.changes[method.name],
    }
    records = []
    for person in outcome.people:
        score = outcome.scores[method.name, protocol.name, person]
        own: dict[str, object] = {
            "person": person,
            "published": published.get(person),
            "ours": ours.get(person),
            "n_trials": score.get("n_trials"),
            "channels": " ".join(score.get("channels", ())),
            "error": score.get("error"),
        }
        records.append(common | own)
    mean = statistics.fmean(ours.values()) if ours else None
    return [*records, common | {"person": "mean", "published": figures.mean, "ours": mean, "people": len(ours)}]
