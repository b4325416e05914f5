"""The error of this package."""

from mubridge_bridge.errors import MubridgeError


class ExportError(MubridgeError, ValueError):
    """A model cannot be turned into a device file that computes the same thing."""


def first_line(error: BaseException, limit: int | None = None) -> str:
    """Shorten another library's error, to quote it in one of ours.

    Parameters
    ----------
    error : BaseException
        It must have a message.
    limit : int, optional
        The most characters to keep.

    Returns
    -------
    str
        The start of the message's first line.
    """
    return str(error).splitlines()[0][:limit]
