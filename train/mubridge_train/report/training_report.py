"""The page that says what a training learned, and whether to wear it."""

from __future__ import annotations

import itertools
import os
from pathlib import Path

from mubridge_edge.control.metadata import Metadata
from mubridge_edge.control.verdict import switch_serves_better
from mubridge_export.model_files import is_report
from mubridge_train.pipeline.trainer import Trained
from mubridge_train.report import channel_counts, scalp, scores, signals
from mubridge_train.report.page import Page
from mubridge_train.report.summary import (
    ENOUGH_SOUND_SHARE,
    SIMULATED_NOTE,
    origin_lines,
    score_lines,
    verdict,
)

_NAMES_IN_TITLE = 4
_ENOUGH_TRIALS = 90


def report_path(model_path: str | os.PathLike[str]) -> Path:
    """Name the report of a model file.

    Parameters
    ----------
    model_path : path-like
        Such as ``hand.onnx``.

    Returns
    -------
    Path
        ``hand.html`` beside it; or ``hand.2.html`` and so on, if that name is taken by a page that
        mubridge did not write.
    """
    numbered = (f".{number}.html" for number in itertools.count(2))
    pages = map(Path(model_path).with_suffix, itertools.chain([".html"], numbered))
    return next(page for page in pages if not page.exists() or is_report(page))


def write_report(trained: Trained, path: str | os.PathLike[str]) -> None:
    """Write one HTML page that says whether to wear a model, and shows the evidence.

    Parameters
    ----------
    trained : Trained
        From `train`. Without held-out runs, the sections on scores and classes are left out.
    path : path-like
        The file to write. `report_path` gives one that replaces nobody's own page.
    """
    metadata = trained.metadata
    names = [recording["name"] for recording in metadata.provenance["recordings"]]
    page = Page(f"mubridge report: {', '.join(names[:_NAMES_IN_TITLE])}")
    _add_verdict(page, metadata)
    scalp.add_electrodes(page, metadata)
    scalp.add_certainty(page, metadata)
    if trained.held_out:
        channel_counts.add_channel_counts(page, trained)
        signals.add_spectra(page, trained)
        scalp.add_patterns(page, trained)
        scores.add_confusion(page, metadata)
        scores.add_trade_off(page, trained)
        scores.add_timeline(page, trained)
    signals.add_fixed_point(page, trained)
    _add_origin(page, metadata)
    page.save(path)


def advice(metadata: Metadata) -> list[str]:
    """Suggest what to try next.

    Parameters
    ----------
    metadata : Metadata
        Of a trained model.

    Returns
    -------
    list of str
        Sentences, the most promising first.
    """
    grade, _ = verdict(metadata)
    found = metadata.scores
    if grade == "good":
        return ["The threshold was chosen on these runs. Record one more and check it with mubridge evaluate."]
    if not found:
        return ["Record a cued run with mubridge-edge record, and score it with mubridge evaluate."]

    ideas = []
    if switch_serves_better(found):
        ideas.append("Make one switch of these recordings with --switch, or record one with --task grasp.")
    if found["self_paced"]["sound_share"] < ENOUGH_SOUND_SHARE:
        ideas.append("Improve the electrodes' contact with mubridge-edge doctor.")
    if not {"C3", "C4"} <= set(metadata.channels):
        ideas.append("Use electrodes over the hand areas: C3, C4 and their neighbours.")
    if found["n_trials"] < _ENOUGH_TRIALS:
        ideas.append(f"Record more runs: {found['n_trials']} trials are few, and {_ENOUGH_TRIALS} or more are better.")
    if not metadata.provenance["pool"]:
        ideas.append("Borrow from other people's recordings with --pool and the default decoder.")
    if len(metadata.commands) > 1 and not switch_serves_better(found):
        ideas.append("Use one command with --switch, or commands that differ more, such as hands against feet.")
    if grade == "weak":
        ideas.append("Accept more false activations for more hits with --false-per-minute.")
    ideas.append("Imagine the feel of the movement rather than its look, and practise over several days.")
    return [f"Try: {idea}" for idea in ideas]


def _add_verdict(page: Page, metadata: Metadata) -> None:
    grade, sentence = verdict(metadata)
    page.section(sentence, grade)
    if metadata.provenance["simulated"]:
        page.paragraph(SIMULATED_NOTE)
    if metadata.scores:
        for line in score_lines(metadata.scores):
            page.paragraph(line)
    warnings = [f"Warning: {text}" for text in metadata.provenance["warnings"]]
    page.items(warnings + advice(metadata))


def _add_origin(page: Page, metadata: Metadata) -> None:
    # The warnings are beside the verdict.
    facts = [line for line in origin_lines(metadata) if not line.startswith("warning")]
    page.section("Origin")
    page.items([f"Decoder: {metadata.provenance['decoder']}", *facts])
    page.paragraph("mubridge is research software, not a medical device.")
