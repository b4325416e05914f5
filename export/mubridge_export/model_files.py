"""Writing a model where another may be. A calibration takes effort, so the one that it replaces is kept."""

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


def check_model_target(path: str | os.PathLike[str]) -> Path:
    """A place where a model may be written: free, or holding a mubridge model and not somebody's own ONNX file."""

    def is_ours(file: Path) -> bool:
        return is_model_file(file) and file.stat().st_size <= MAX_FILE_BYTES and not is_foreign_onnx(file.read_bytes())

    return check_replaceable(path, "a mubridge model", is_ours)


def replace_model(path: str | os.PathLike[str], content: bytes) -> Path | None:
    """Write a model file. An earlier one there becomes ``NAME.old1.onnx``, or the next free number, with its report.

    Returns
    -------
    Path or None
        Where the earlier model now is, if there was one and it differs.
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
        for report in reports:  # before the new model is there, so that they are never side by side
            _move(report, _renamed(report, target, kept))
    write_atomically(target, content)
    return kept if before else None


def is_report(path: Path) -> bool:
    """Whether a file is a page that training wrote."""
    if not path.is_file():
        return False
    with open(path, "rb") as file:
        start = file.read(400)
    return REPORT_MARK in start and b"<title>mubridge report" in start


def _reports_of(model: Path) -> list[Path]:
    """``hand.html``, and any ``hand.2.html`` from when that name was taken."""
    pages = [model.with_suffix(".html"), *(model.with_suffix(f".{number}.html") for number in range(2, 10))]
    # A page named like another model, such as hand.2.onnx, is that model's.
    own = [page for page in pages if page == pages[0] or not page.with_suffix(model.suffix).exists()]
    return [page for page in own if is_report(page)]


def _free_name(model: Path, reports: Sequence[Path]) -> Path:
    names = (model.with_name(f"{model.stem}.old{number}{model.suffix}") for number in itertools.count(1))
    return next(
        name
        for name in names
        if not any(os.path.lexists(path) for path in (name, *(_renamed(page, model, name) for page in reports)))
    )


def _renamed(report: Path, model: Path, kept: Path) -> Path:
    kept_stem = kept.name.removesuffix(model.suffix)
    return report.with_name(kept_stem + report.name.removeprefix(model.stem))


def _move(source: Path, target: Path) -> None:
    try:
        source.rename(target)
    except OSError as error:
        raise InputError(f"Cannot move the old report {source}: {error.strerror}.") from error
