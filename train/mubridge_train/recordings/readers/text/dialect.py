"""Working out, from its first lines, how a text table was saved."""

from __future__ import annotations

import codecs
import csv
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from mubridge_bridge.text import encoding_of
from mubridge_edge.errors import InputError

HEAD_BYTES = 2**19
PADDING = "\0\x1a"  # what may follow the text: zeros after a power cut, or DOS's end-of-file mark

# A number in any country's notation. `to_number` is stricter.
_NUMBER = re.compile("[-+\u2212]?(\\d+([.,' \xa0\u202f]\\d+)*[.,]?|[.,]\\d+)([eE][-+]?\\d+)?")
_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}(,\d{3})+")
_UNIT = re.compile("[(\\[]?([u\xb5\u03bcm]?V|m?s|counts|-|)[)\\]]?", re.IGNORECASE)
_COMMENT = re.compile(r'[" ]*(%|#(?![A-Z/0]+[!?]|N/A))')  # but not a spreadsheet's #DIV/0!
_DELIMITERS = "\t;|, "  # a comma also splits decimals, so it is believed only when the others fail
_MAX_LINES = 300
_JUDGED_LINES = 21  # the last of those lines, which lie below any title and header


@dataclass(frozen=True)
class Dialect:
    """How a text table was saved, and its first rows. `sniff` finds it.

    Parameters
    ----------
    encoding : str
        Python's name for the text encoding.
    delimiter : str
        The character between values. One space means any run of blanks.
    decimal : {".", ","}
        The decimal mark.
    skip : int
        The number of lines before the first row of samples.
    preamble : str
        The text of those lines.
    header : list of str or None
        The titles of the columns, if there are any.
    rows : list of list of str
        The first rows of samples, at most 300, as text.
    """

    encoding: str
    delimiter: str
    decimal: str
    skip: int
    preamble: str
    header: list[str] | None
    rows: list[list[str]]

    @property
    def width(self) -> int:
        """The usual number of values in a row."""
        return _usual_width(self.rows)

    @property
    def typical(self) -> list[str]:
        """The first row that has the usual number of values."""
        width = self.width
        return next(row for row in self.rows if len(row) == width)

    def numbers(self, column: int) -> list[float] | None:
        """Read a column of the first rows as numbers.

        Parameters
        ----------
        column : int
            Counted from 0.

        Returns
        -------
        list of float or None
            The cells that are numbers, or None unless more than half are.
        """
        values = [to_number(row[column], self.decimal) for row in self.rows if column < len(row)]
        found = [value for value in values if value is not None]
        return found if 2 * len(found) > len(values) else None


def to_number(cell: str, decimal: str) -> float | None:
    """Read one cell as a number.

    Parameters
    ----------
    cell : str
        It may have blanks around it, and a typographic minus.
    decimal : {".", ","}
        The table's decimal mark.

    Returns
    -------
    float or None
        None for anything else, such as ``nan``, a thousands separator or the other decimal mark.
    """
    text = cell.strip().replace("\u2212", "-")
    if not _NUMBER.fullmatch(text) or (decimal == "," and "." in text):
        return None
    try:
        return float(text.replace(decimal, "."))
    except ValueError:
        return None


def split(line: str, delimiter: str) -> list[str]:
    """Split one line into cells, with quotes as in CSV.

    Parameters
    ----------
    line : str
        Without its line ending.
    delimiter : str
        The character between values. One space means any run of blanks.

    Returns
    -------
    list of str
        The cells without blanks around them. A line that is not valid CSV is one cell.
    """
    text = line.replace("\t", " ").strip() if delimiter == " " else line
    try:
        cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return [line]
    return [cell.strip() for cell in cells]


def head_lines(file: Path, fallback: str | None, limit: int = HEAD_BYTES) -> tuple[str, list[str]]:
    """Read the first lines of a text file, whatever its encoding and line ending.

    Parameters
    ----------
    file : Path
        The text file.
    fallback : str or None
        The code page to use if the text is not Unicode.
    limit : int
        The number of bytes to read.

    Returns
    -------
    encoding : str
        Python's name for the encoding.
    lines : list of str
        The whole lines among those bytes.

    Raises
    ------
    InputError
        If the text cannot be decoded, or ``fallback`` is not an encoding.
    """
    with open(file, "rb") as handle:
        start = handle.read(limit)
    is_sd_card_log = b"%ST" in start[:9]
    written = start.rstrip(b"\xff") if is_sd_card_log else start
    try:
        encoding = codecs.lookup(encoding_of(start, fallback)).name
        text = codecs.getincrementaldecoder(encoding)().decode(written)
    except LookupError as error:
        raise InputError(f"--encoding: there is no encoding called {fallback!r}.") from error
    except UnicodeError as error:
        position = getattr(error, "start", 0)  # not every codec says where
        raise not_unicode(file, start.count(b"\n", 0, position) + 1) from error
    lines = re.split(r"\r*\n|\r", text.rstrip(PADDING))
    if len(start) == limit:  # the last line goes on past the limit
        lines.pop()
    return encoding, lines


def not_unicode(file: Path, line: int | None = None) -> InputError:
    """Make the error that asks for a file's code page.

    Parameters
    ----------
    file : Path
        The text file.
    line : int, optional
        The line that could not be decoded, counted from 1.

    Returns
    -------
    InputError
        For the caller to raise.
    """
    where = f" at line {line}" if line else ""
    return InputError(f"{file.name} is not Unicode text{where}. Give its code page, as --encoding cp1252.")


def sniff(file: Path, fallback: str | None = None) -> Dialect | None:
    """Work out how a table was saved. Titles, comments and empty rows may come before its numbers.

    Parameters
    ----------
    file : Path
        A text file.
    fallback : str, optional
        The code page to use if the text is not Unicode.

    Returns
    -------
    Dialect or None
        None if the file is not a table of numbers.

    Raises
    ------
    InputError
        If the text cannot be decoded, or its decimal mark is ambiguous.
    """
    encoding, lines = head_lines(file, fallback)
    filled = [_Line(position, text) for position, text in enumerate(lines) if text.strip(' \t,;|"\xa0')]
    filled = filled[:_MAX_LINES]
    body = [line for line in filled if not _COMMENT.match(line.text)]
    delimiter = _find_delimiter([line.text for line in body[-_JUDGED_LINES:]])
    if delimiter is None:
        return None

    table = [split(line.text, delimiter) for line in body]
    width = _usual_width(table[-_JUDGED_LINES:])
    first = _first_row_of_samples(table, width)
    if first is None:
        return None
    skip = body[first].position
    rows = table[first:]

    titles = [row for row in table[:first] if 2 * _count_filled(row) >= width]
    if not titles:  # numpy.savetxt writes its header as a comment
        comments = [line.text for line in filled if line.position < skip and line.text.startswith("#")]
        commented = [split(text.lstrip("# "), delimiter) for text in comments]
        titles = [row for row in commented if len(row) == width]
    return Dialect(
        encoding=encoding,
        delimiter=delimiter,
        decimal=decimal_mark(file, rows),
        skip=skip,
        preamble="\n".join(lines[:skip]),
        header=_header(titles),
        rows=rows,
    )


def decimal_mark(file: Path, rows: list[list[str]]) -> str:
    """Tell which decimal mark a table uses.

    Parameters
    ----------
    file : Path
        The table, for the message.
    rows : list of list of str
        Some of its rows. Cells that are not numbers are passed over.

    Returns
    -------
    {".", ","}
        A point if no number has either.

    Raises
    ------
    InputError
        If both marks occur, or the commas could separate thousands.
    """
    cells = [cell for row in rows for cell in row if _NUMBER.fullmatch(cell)]
    with_comma = [cell for cell in cells if "," in cell]
    with_point = [cell for cell in cells if "." in cell]
    if not with_comma:
        return "."
    if with_point:
        raise InputError(
            f"{file.name} has numbers such as {with_comma[0]!r} and {with_point[0]!r}, "
            "so its decimal mark is ambiguous. Save it with one decimal mark and no thousands separator."
        )
    if all(_THOUSANDS.fullmatch(cell) for cell in with_comma):
        has_hundreds = any(re.fullmatch(r"-?\d{3}", cell) for cell in cells)
        has_millions = any(cell.count(",") > 1 for cell in with_comma)
        if has_hundreds or has_millions:
            raise InputError(
                f"{file.name}: the comma in {with_comma[0]!r} could mark decimals or thousands. "
                "Save it without thousands separators, or with a decimal point."
            )
    return ","


class _Line(NamedTuple):
    position: int  # in the file, counted from 0
    text: str


def _find_delimiter(lines: list[str]) -> str | None:
    """The first delimiter that gives several cells, and numbers in most lines."""
    if not lines:
        return None
    for delimiter in _DELIMITERS:
        rows = [split(line, delimiter) for line in lines]
        whole_row = rows[-2] if len(rows) > 1 else rows[0]  # the last may be cut
        if _usual_numbers(rows) and len(whole_row) > 1:
            return delimiter
    return None


def _first_row_of_samples(table: list[list[str]], width: int) -> int | None:
    """The first row with over half the usual cells and numbers that is not a numbered header."""
    usual_numbers = _usual_numbers(table[-_JUDGED_LINES:])
    for index, row in enumerate(table):
        if 2 * len(row) > width and 2 * _count_numbers(row) > usual_numbers:
            is_header = _numbers_the_columns(row) and index + 1 < len(table)
            return index + 1 if is_header else index
    return None


def _usual_width(rows: list[list[str]]) -> int:
    return Counter(map(len, rows)).most_common(1)[0][0]


def _usual_numbers(rows: list[list[str]]) -> int:
    """The median count of numbers in a row."""
    counts = sorted(_count_numbers(row) for row in rows)
    return counts[len(counts) // 2]


def _count_numbers(row: list[str]) -> int:
    return sum(1 for cell in row if _NUMBER.fullmatch(cell))


def _count_filled(row: list[str]) -> int:
    return sum(1 for cell in row if cell)


def _numbers_the_columns(row: list[str]) -> bool:
    """pandas names unnamed columns 0, 1, 2..., and people 1, 2, 3..."""
    numbers = [cell for cell in row if _NUMBER.fullmatch(cell)]
    counting = [str(number) for number in range(len(numbers) + 1)]
    return len(numbers) > 2 and numbers in (counting[:-1], counting[1:])


def _header(above: list[list[str]]) -> list[str] | None:
    """The row just above the numbers, joined with the row above it if it holds only units."""
    if not above:
        return None
    last = above[-1]
    holds_units = len(above) > 1 and len(last) == len(above[-2]) and all(map(_UNIT.fullmatch, last))
    if not holds_units:
        return last
    return [_with_unit(name, unit) for name, unit in zip(above[-2], last, strict=True)]


def _with_unit(name: str, unit: str) -> str:
    if not unit.strip("-"):
        return name
    return f"{name} ({unit.strip('()[]')})"
