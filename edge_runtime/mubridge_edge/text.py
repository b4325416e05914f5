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
    return "".join(map(_spelled_out, text))


def _spelled_out(character: str) -> str:
    if character.isprintable() or character == "\n":
        return character
    return ascii(character)[1:-1]  # without the quotes
