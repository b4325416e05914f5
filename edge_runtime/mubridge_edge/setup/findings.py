"""What a check found."""

from __future__ import annotations

from typing import NamedTuple

OK = "ok"
WARN = "warn"
FAIL = "FAIL"
SKIP = "skip"


class Finding(NamedTuple):
    """The outcome of one check. ``str`` gives the lines that `mubridge-edge doctor` prints for it.

    Parameters
    ----------
    subject : str
        What was checked.
    status : str
        `OK`, `WARN`, `FAIL` or `SKIP`.
    detail : str
        What was seen.
    fix : str, default ""
        What to do about a warning or a failure.
    """

    subject: str
    status: str
    detail: str
    fix: str = ""

    def __str__(self) -> str:
        line = f"{self.status:<5}{self.subject}: {self.detail}"
        return f"{line}\n     fix: {self.fix}" if self.fix else line


class Limits(NamedTuple):
    """The grades of a measure of which less is better.

    Parameters
    ----------
    warn_above, fail_above : float
        In the measure's unit.
    """

    warn_above: float
    fail_above: float


def graded(subject: str, value: float, limits: Limits, detail: str, fix: str) -> Finding:
    """Make a finding of a measurement.

    Parameters
    ----------
    subject : str
        What was checked.
    value : float
        What was measured.
    limits : Limits
        In the same unit.
    detail : str
        The measurement in words.
    fix : str
        What to do if it is too large.

    Returns
    -------
    Finding
        With the fix only if it is a warning or a failure.
    """
    if value > limits.fail_above:
        return Finding(subject, FAIL, detail, fix)
    if value > limits.warn_above:
        return Finding(subject, WARN, detail, fix)
    return Finding(subject, OK, detail)


def failure(subject: str, error: Exception) -> Finding:
    """Make a finding of an error.

    Parameters
    ----------
    subject : str
        What was being checked.
    error : Exception
        mubridge's errors give their cause in the first sentence and their fix in the rest.

    Returns
    -------
    Finding
        A failure, with a general fix if the error names none.
    """
    cause, _, fix = str(error).partition(". ")
    return Finding(subject, FAIL, cause, fix or "Correct that and run doctor again.")
