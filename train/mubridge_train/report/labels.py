"""What was understood of some recordings' labels, for a person to check before trusting a score."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TypedDict

from mubridge_train.recordings.labels.vocabulary import Role
from mubridge_train.recordings.runs import Run

_TITLES = {
    Role.CUE: "cue",
    Role.SHAM: "sham cue",
    Role.REST: "rest",
    Role.IGNORED: "ignored",
    Role.BAD: "bad",
    Role.REJECTED: "rejected",
}
_UNMARKED = "(between cues)"
_LISTED = 16  # labels of one role


class LabelRow(TypedDict):
    """One label over some runs.

    Attributes
    ----------
    label : str or None
        As in the files; None for the time that no event marks.
    role : str
        ``cue``, ``sham``, ``rest``, ``ignored``, ``bad``, ``rejected``, ``end`` or ``note``.
    command : str or None
        The class of a cue.
    count : int
        How many of its events are used.
    minutes : float
        The time that they cover.
    """

    label: str | None
    role: str
    command: str | None
    count: int
    minutes: float


def label_rows(runs: Sequence[Run]) -> list[LabelRow]:
    """Add up what became of each label.

    Parameters
    ----------
    runs : sequence of Run
        From `make_runs`.

    Returns
    -------
    list of LabelRow
        Cues first. A label that means different things in different files has a row for each.
    """
    order = list(Role)
    rows: dict[tuple[int, str, str], LabelRow] = {}
    for run in runs:
        for use in run.uses:
            empty = LabelRow(label=use.label or None, role=use.role.value, command=use.name, count=0, minutes=0.0)
            row = rows.setdefault((order.index(use.role), use.label, use.name or ""), empty)
            row["count"] += use.n_events
            row["minutes"] += use.seconds / 60
    return [rows[key] for key in sorted(rows)]


def label_lines(rows: Sequence[LabelRow]) -> list[str]:
    """Set the rows out as a table.

    Parameters
    ----------
    rows : sequence of LabelRow
        From `label_rows`.

    Returns
    -------
    list of str
        A line for each label that takes time, and one for all the others.
    """
    timed = _with_fewer_ignored([row for row in rows if Role(row["role"]) in _TITLES])
    width = max((len(_described(row)) for row in timed), default=0)
    lines = [
        f"{_TITLES[Role(row['role'])]:<9} {_described(row):<{width}} {row['count']:>5} x {row['minutes']:>6.1f} min"
        for row in timed
    ]
    for role, title in ((Role.END, "cue ends"), (Role.NOTE, "no time")):
        labels = [row["label"] or "" for row in rows if row["role"] == role.value]
        if len(labels) > _LISTED:
            labels[_LISTED:] = [f"and {len(labels) - _LISTED} more"]
        if labels:
            lines.append(f"{title:<9} {', '.join(labels)}")
    return lines


def _with_fewer_ignored(rows: list[LabelRow]) -> list[LabelRow]:
    """A file may have a label of its own for every trial."""
    surplus = [row for row in rows if row["role"] == Role.IGNORED.value][_LISTED:]
    if not surplus:
        return rows
    others = LabelRow(
        label=f"{len(surplus)} more labels",
        role=Role.IGNORED.value,
        command=None,
        count=sum(row["count"] for row in surplus),
        minutes=sum(row["minutes"] for row in surplus),
    )
    start = rows.index(surplus[0])
    return [*rows[:start], others, *rows[start + len(surplus) :]]


def _described(row: LabelRow) -> str:
    if row["label"] is None:
        return _UNMARKED
    if row["command"] in (None, row["label"]):
        return row["label"]
    return f"{row['label']} = {row['command']}"
