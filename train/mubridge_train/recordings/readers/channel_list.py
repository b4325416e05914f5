"""The BIDS ``channels.tsv`` beside a recording, which says what the file's own header cannot."""

from __future__ import annotations

from pathlib import Path

from mubridge_edge.board.electrodes import normalise
from mubridge_train.recordings.readers.events import table_beside
from mubridge_train.recordings.readers.text.dialect import head_lines, split

_MAY_BE_EEG = ("eeg", "n/a", "")  # in the type column


def unusable_channels(file: Path, encoding: str | None = None) -> set[str]:
    """Find the channels that a recording's ``channels.tsv`` lists as bad, or as not EEG.

    Parameters
    ----------
    file : Path
        The recording, not the table.
    encoding : str, optional
        The table's code page, if it is not Unicode.

    Returns
    -------
    set of str
        Their standard names in lower case. Empty if there is no such table.
    """
    table = table_beside(file, "channels")
    if table is None:
        return set()
    _, lines = head_lines(table, encoding)
    if not lines:
        return set()
    header = _cells(lines[0])
    unusable = set()
    for line in lines[1:]:
        row = dict(zip(header, _cells(line), strict=False))
        not_eeg = row.get("type", "eeg") not in _MAY_BE_EEG
        bad = row.get("status") == "bad"
        if row.get("name") and (not_eeg or bad):
            unusable.add(normalise(row["name"]).lower())
    return unusable


def _cells(line: str) -> list[str]:
    return [cell.lower() for cell in split(line, "\t")]
