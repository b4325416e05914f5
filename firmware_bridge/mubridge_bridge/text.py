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
_SAMPLE_BYTES = 512
_ASCII_SHARE = 0.8  # of the characters, for text without a mark to count as UTF-16


def encoding_of(start: bytes, fallback: str | None = None) -> str:
    """Tell a text file's Unicode encoding from its first bytes. A code page is never guessed.

    Parameters
    ----------
    start : bytes
        The beginning of the file, or all of it.
    fallback : str, optional
        The encoding of a file that has no byte order mark and is not UTF-16. By default UTF-8.

    Returns
    -------
    str
        A codec's name, for `bytes.decode` or `open`.
    """
    for mark, name in _MARKS:
        if start.startswith(mark):
            return name
    # In UTF-16, each ASCII character has a zero byte, always on the same side.
    sample = start[:_SAMPLE_BYTES]
    characters = len(sample) // 2
    even_zeros = sample[0::2].count(0)
    odd_zeros = sample[1::2].count(0)
    mostly_ascii = characters > 0 and max(even_zeros, odd_zeros) > _ASCII_SHARE * characters
    one_sided = even_zeros == 0 or odd_zeros == 0
    if mostly_ascii and one_sided:
        return "utf-16-le" if odd_zeros else "utf-16-be"
    return fallback or "utf-8"
