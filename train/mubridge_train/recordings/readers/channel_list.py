"""The BIDS ``channels.tsv`` beside a recording, which says what the file's own header cannot."""

from __future__ import annotations

from pathlib import Path

from mubridge_edge.board.electrodes import normalise
from mubridge_train.recordings.readers.dialect import head_lines, split
from mubridge_train.recordings.readers.events import table_beside


def unusable_channels(file: Path, encoding: str | None = None) -> set[str]:
    """The standard names, in lower case, of the channels that are listed as bad, or as something other than EEG."""
    table = table_beside(file, "channels")
    lines = head_lines(table, encoding)[1] if table else []
    header, *rows = [[cell.lower() for cell in split(line, "\t")] for line in lines] or [[]]
    listed = [dict(zip(header, row, strict=False)) for row in rows]
    return {
        normalise(row["name"]).lower()
        for row in listed
        if row.get("name") and (row.get("type", "eeg") not in ("eeg", "n/a", "") or row.get("status") == "bad")
    }
