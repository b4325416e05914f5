"""What a check found."""

from __future__ import annotations

from typing import NamedTuple

OK, WARN, FAIL, SKIP = "ok", "warn", "FAIL", "skip"


class Finding(NamedTuple):
    subject: str
    status: str
    detail: str
    fix: str = ""

    def __str__(self) -> str:
        return f"{self.status:<5}{self.subject}: {self.detail}" + (f"\n     fix: {self.fix}" if self.fix else "")


def graded(subject: str, value: float, limits: tuple[float, float], detail: str, fix: str) -> Finding:
    """``limits`` are the values above which it is a warning, and a failure."""
    warn_above, fail_above = limits
    if value > fail_above:
        return Finding(subject, FAIL, detail, fix)
    if value > warn_above:
        return Finding(subject, WARN, detail, fix)
    return Finding(subject, OK, detail)


def failure(subject: str, error: Exception) -> Finding:
    """Our errors give their cause in the first sentence and their fix in the rest."""
    cause, _, fix = str(error).partition(". ")
    return Finding(subject, FAIL, cause, fix or "Correct that and run doctor again.")
