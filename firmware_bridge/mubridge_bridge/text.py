"""Text files as editors and spreadsheets save them."""

from __future__ import annotations

import codecs

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def encoding_of(start: bytes, fallback: str | None = None) -> str:
    """The encoding that a file's first bytes mark; else ``fallback``, else UTF-8. A code page is never guessed."""
    for mark, name in _MARKS:
        if start.startswith(mark):
            return name
    even, odd, half = start[0:512:2].count(0), start[1:512:2].count(0), len(start[:512]) // 2
    if half and max(even, odd) > 0.8 * half and not min(even, odd):  # UTF-16 without a mark: ASCII with zeros between
        return "utf-16-le" if odd else "utf-16-be"
    return fallback or "utf-8"
