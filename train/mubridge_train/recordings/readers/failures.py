"""Keeping the warnings and exceptions of the libraries that read files away from the user."""

from __future__ import annotations

import contextlib
import logging
import os
import warnings
from collections.abc import Iterator
from pathlib import Path

# By the `kind` of a `Format`. Any other is given in capitals, as EDF is.
_FORMAT_TITLES = {
    "text": "a text table",
    "hex": "a Cyton's SD-card log",
    "vhdr": "BrainVision",
    "dat": "BCI2000",
    "fif.gz": "compressed FIF",
    "5": "a MATLAB or EEGLAB file",
    "7.3": "a MATLAB 7.3 or EEGLAB file",
}
_LOGGERS_WITH_HANDLERS = ("", "mne")  # the root, and MNE's, which prints for itself


@contextlib.contextmanager
def quiet_libraries() -> Iterator[None]:
    """Silence warnings and logging. A reader inside may still record either for itself.

    Yields
    ------
    None
        Both are as they were afterwards.
    """

    def reject(record: logging.LogRecord) -> bool:
        return False

    handlers = [handler for name in _LOGGERS_WITH_HANDLERS for handler in logging.getLogger(name).handlers]
    if logging.lastResort:
        handlers.append(logging.lastResort)
    with warnings.catch_warnings(), contextlib.ExitStack() as stack:
        warnings.simplefilter("ignore")
        for handler in handlers:
            handler.addFilter(reject)
            stack.callback(handler.removeFilter, reject)
        yield


def explain_failure(error: Exception, file: Path, kind: str | None) -> str:
    """Word a failure that no reader foresaw.

    Parameters
    ----------
    error : Exception
        What was raised. Nothing of its text is used, but for the system's own reasons.
    file : Path
        What was being read.
    kind : str or None
        The `kind` of its `Format`, if it was recognised.

    Returns
    -------
    str
        For an `InputError`.
    """
    if isinstance(error, MemoryError):
        return f"Cannot read {file}: it does not fit in memory. Export a shorter stretch, or fewer channels."
    # Libraries raise OSError for damage too, but then without the system's number and a file.
    if isinstance(error, OSError) and error.errno and (error.filename or kind is None):
        reason = os.strerror(error.errno)
        needed = Path(str(error.filename or file)).name
        if needed != file.name:
            return f"Cannot read {file}, which needs {needed}: {reason}."
        return f"Cannot read {file}: {reason}."
    if isinstance(error, FileNotFoundError):
        return f"Cannot read {file}: a file that it refers to is missing. Keep its files together, unrenamed."
    looks = f"it looks like {_FORMAT_TITLES.get(kind, kind.upper())}, but " if kind else "it "
    return (
        f"Cannot read {file}: {looks}is damaged or a variant that mubridge cannot read. "
        "Copy it again from its source, or open it in the program that wrote it and export it as EDF or BDF."
    )
