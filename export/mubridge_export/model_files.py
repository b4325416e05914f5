"""Writing a model where another may be.

A calibration takes effort, so the model that is replaced is kept, with its report.
"""

from __future__ import annotations

import itertools
import os
from collections.abc import Sequence
from pathlib import Path

from mubridge_edge.control.metadata import is_foreign_onnx
from mubridge_edge.control.model import MAX_FILE_BYTES, is_model_file
from mubridge_edge.errors import InputError
from mubridge_export.files import check_replaceable, write_atomically

REPORT_MARK = b'<meta name="generator" content="mubridge">'
_REPORT_HEAD_BYTES = 400  # enough for the mark and the start of the title


def check_model_target(path: str | os.PathLike[str]) -> Path:
    """Check that a model may be written at a path.

    The path must be free, or hold a mubridge model and not somebody's own ONNX file.

    Parameters
    ----------
    path : path-like
        Where a model is to be written.

    Returns
    -------
    Path
        The path.

    Raises
    ------
    InputError
        If it cannot be written, or holds something else.
    """
    return check_replaceable(path, "a mubridge model", _is_our_model)


def replace_model(path: str | os.PathLike[str], content: bytes) -> Path | None:
    """Write a model file, and keep an earlier one.

    That becomes ``NAME.old1.onnx``, or the next free number, and its report moves with it.

    Parameters
    ----------
    path : path-like
        The file to write.
    content : bytes
        The new model file.

    Returns
    -------
    Path or None
        Where the earlier model now is, if there was one and it differs.

    Raises
    ------
    InputError
        If the path cannot be written, or holds something other than a mubridge model.
    """
    target = check_model_target(path)
    before = target.read_bytes() if target.is_file() else b""
    if before == content:
        return None
    reports = _reports_of(target)
    kept = None
    if before or reports:
        kept = _free_name(target, reports)
        if before:
            write_atomically(kept, before)
        # Before the new model is there, so that it never stands beside an old report.
        for report in reports:
            _move(report, _renamed(report, target, kept))
    write_atomically(target, content)
    return kept if before else None


def is_report(path: Path) -> bool:
    """Whether a file is a page that training wrote.

    Parameters
    ----------
    path : Path
        It need not exist.

    Returns
    -------
    bool
    """
    if not path.is_file():
        return False
    with open(path, "rb") as file:
        start = file.read(_REPORT_HEAD_BYTES)
    return REPORT_MARK in start and b"<title>mubridge report" in start


def _is_our_model(file: Path) -> bool:
    if not is_model_file(file) or file.stat().st_size > MAX_FILE_BYTES:
        return False
    return not is_foreign_onnx(file.read_bytes())


def _reports_of(model: Path) -> list[Path]:
    """``hand.html``, and any ``hand.2.html`` from when that name was taken."""
    pages = [model.with_suffix(".html")]
    for number in range(2, 10):
        page = model.with_suffix(f".{number}.html")
        # A page named like another model, such as hand.2.onnx, is that model's.
        if not page.with_suffix(model.suffix).exists():
            pages.append(page)
    return [page for page in pages if is_report(page)]


def _free_name(model: Path, reports: Sequence[Path]) -> Path:
    """The first ``NAME.oldN`` under which neither the model nor a report would replace a file."""

    def is_free(name: Path) -> bool:
        pages = [_renamed(report, model, name) for report in reports]
        return not any(os.path.lexists(path) for path in [name, *pages])

    names = (model.with_name(f"{model.stem}.old{n}{model.suffix}") for n in itertools.count(1))
    return next(filter(is_free, names))


def _renamed(report: Path, model: Path, kept: Path) -> Path:
    kept_stem = kept.name.removesuffix(model.suffix)
    return report.with_name(kept_stem + report.name.removeprefix(model.stem))


def _move(source: Path, target: Path) -> None:
    try:
        source.rename(target)
    except OSError as error:
        raise InputError(f"Cannot move the old report {source}: {error.strerror}.") from error
