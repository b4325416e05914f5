"""Working out, from its first lines, how a text table was saved."""

from __future__ import annotations

import codecs
import csv
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from mubridge_bridge.text import encoding_of
from mubridge_edge.errors import InputError

HEAD_BYTES = 2**19
_NUMBER = re.compile("[-+\u2212]?(\\d+([.,' \xa0\u202f]\\d+)*[.,]?|[.,]\\d+)([eE][-+]?\\d+)?")
_UNIT = re.compile("[(\\[]?([u\xb5\u03bcm]?V|m?s|counts|-|)[)\\]]?", re.IGNORECASE)
_COMMENT = re.compile(r'[" ]*(%|#(?![A-Z/0]+[!?]|N/A))')  # but not a spreadsheet's #DIV/0!
_MAX_LINES = 300


@dataclass(frozen=True)
class Dialect:
    """``skip`` lines come before the first row. A ``delimiter`` of one space means any run of blanks."""

    encoding: str
    delimiter: str
    decimal: str
    skip: int
    preamble: str
    header: list[str] | None
    rows: list[list[str]]
    """The first rows, as text."""

    @property
    def width(self) -> int:
        return Counter(map(len, self.rows)).most_common(1)[0][0]

    @property
    def typical(self) -> list[str]:
        """The first row that has the usual number of values."""
        width = self.width
        return next(row for row in self.rows if len(row) == width)

    def numbers(self, column: int) -> list[float] | None:
        """A column of the first rows, or None if it is not mostly numbers."""
        cells = [row[column] for row in self.rows if column < len(row)]
        found = [value for cell in cells if (value := to_number(cell, self.decimal)) is not None]
        return found if 2 * len(found) > len(cells) else None


def to_number(cell: str, decimal: str) -> float | None:
    text = cell.strip().replace("\u2212", "-")
    if not _NUMBER.fullmatch(text) or (decimal == "," and "." in text):
        return None
    try:
        return float(text.replace(decimal, "."))
    except ValueError:
        return None


def split(line: str, delimiter: str) -> list[str]:
    text = line.replace("\t", " ").strip() if delimiter == " " else line
    try:
        return [cell.strip() for cell in next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])]
    except csv.Error:
        return [line]


def head_lines(file: Path, fallback: str | None, limit: int = HEAD_BYTES) -> tuple[str, list[str]]:
    """The encoding, and the whole lines among the first ``limit`` bytes."""
    with open(file, "rb") as handle:
        start = handle.read(limit)
    try:
        encoding = codecs.lookup(encoding_of(start, fallback)).name
        text = codecs.getincrementaldecoder(encoding)().decode(start.rstrip(b"\xff") if b"%ST" in start[:9] else start)
    except LookupError as error:
        raise InputError(f"--encoding: there is no encoding called {fallback!r}.") from error
    except UnicodeError as error:
        raise not_unicode(file, start.count(b"\n", 0, getattr(error, "start", 0)) + 1) from error
    lines = re.split(r"\r*\n|\r", text.rstrip("\0\x1a"))
    return encoding, lines[:-1] if len(start) == limit else lines


def not_unicode(file: Path, line: int | None = None) -> InputError:
    where = f" at line {line}" if line else ""
    return InputError(f"{file.name} is not Unicode text{where}. Give its code page, as --encoding cp1252.")


def sniff(file: Path, fallback: str | None = None) -> Dialect | None:
    """None if the file is not a table of numbers."""
    encoding, lines = head_lines(file, fallback)
    filled = [(i, line) for i, line in enumerate(lines) if line.strip(' \t,;|"\xa0')][:_MAX_LINES]
    body = [(i, line) for i, line in filled if not _COMMENT.match(line)]
    for delimiter in "\t;|, ":  # a comma also splits decimals, so it is believed only when the others fail
        counts = sorted(_count_numbers(split(line, delimiter)) for _, line in body[-21:])
        if counts and (usual := counts[len(counts) // 2]) and len(split(body[-2:][0][1], delimiter)) > 1:
            break
    else:
        return None
    table = [(i, split(line, delimiter)) for i, line in body]
    width = Counter(len(row) for _, row in table[-21:]).most_common(1)[0][0]
    data = (at for at, (_, row) in enumerate(table) if 2 * len(row) > width and 2 * _count_numbers(row) > usual)
    first = next(data, None)
    if first is None:
        return None
    first += _numbers_the_columns(table[first][1]) and first + 1 < len(table)
    rows = [row for _, row in table[first:]]
    above = [row for _, row in table[:first] if 2 * sum(map(bool, row)) >= width]
    # numpy.savetxt writes its header as a comment.
    comments = [split(line.lstrip("# "), delimiter) for i, line in filled if i < table[first][0] and line[0] == "#"]
    header = _header(above or [row for row in comments if len(row) == width])
    skip = table[first][0]
    return Dialect(encoding, delimiter, decimal_mark(file, rows), skip, "\n".join(lines[:skip]), header, rows)


def decimal_mark(file: Path, rows: list[list[str]]) -> str:
    cells = [cell for row in rows for cell in row if _NUMBER.fullmatch(cell)]
    commas, points = ([cell for cell in cells if mark in cell] for mark in ",.")
    if commas and points:
        raise InputError(
            f"{file.name} has numbers such as {commas[0]!r} and {points[0]!r}, so its decimal mark is ambiguous. "
            "Save it with one decimal mark and no thousands separator."
        )
    if commas and all(re.fullmatch(r"-?[1-9]\d{0,2}(,\d{3})+", cell) for cell in commas):
        small = [cell for cell in cells if re.fullmatch(r"-?\d{3}", cell)]
        if small or any(cell.count(",") > 1 for cell in commas):
            raise InputError(
                f"{file.name}: the comma in {commas[0]!r} could mark decimals or thousands. "
                "Save it without thousands separators, or with a decimal point."
            )
    return "," if commas else "."


def _count_numbers(row: list[str]) -> int:
    return sum(bool(_NUMBER.fullmatch(cell)) for cell in row)


def _numbers_the_columns(row: list[str]) -> bool:
    """pandas names unnamed columns 0, 1, 2..., and people 1, 2, 3..."""
    numbers = [cell for cell in row if _NUMBER.fullmatch(cell)]
    return len(numbers) > 2 and numbers in ([str(i + start) for i in range(len(numbers))] for start in (0, 1))


def _header(above: list[list[str]]) -> list[str] | None:
    """The row just above the numbers, joined with the one above that if it holds only units."""
    if len(above) > 1 and len(above[-1]) == len(above[-2]) and all(map(_UNIT.fullmatch, above[-1])):
        return [f"{n} ({u.strip('()[]')})" if u.strip("-") else n for n, u in zip(above[-2], above[-1], strict=True)]
    return above[-1] if above else None
