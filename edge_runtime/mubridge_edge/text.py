"""Showing text that came from a file or a user."""


def printable(text: str) -> str:
    """Spell out control characters, so that a name in a file cannot drive the terminal.

    Parameters
    ----------
    text : str
        Any text. Line breaks are kept.

    Returns
    -------
    str
        The text with each other control character as its Python escape.
    """
    return "".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in text)
