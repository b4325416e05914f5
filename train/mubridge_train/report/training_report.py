"""The page that says what a training learned, and whether to wear it."""

from __future__ import annotations

import itertools
import os
from pathlib import Path

from mubridge_edge.control.metadata import Metadata
from mubridge_export.model_files import is_report
from mubridge_train.pipeline.trainer import Trained
from mubridge_train.report import scalp, scores, signals
from mubridge_train.report.page import Page
from mubridge_train.report.summary import origin_lines, score_lines, verdict


def report_path(model_path: str | os.PathLike[str]) -> Path:
    """``hand.html`` beside ``hand.onnx``; or ``hand.2.html``, if that name is taken by a page that is not ours."""
    model = Path(model_path)
    names = itertools.chain([".html"], (f".{number}.html" for number in itertools.count(2)))
    return next(path for path in map(model.with_suffix, names) if not path.exists() or is_report(path))


def write_report(trained: Trained, path: str | os.PathLike[str]) -> None:
    metadata = trained.metadata
    origin, (grade, sentence) = metadata.provenance, verdict(metadata)
    page = Page(f"mubridge report: {', '.join(item['name'] for item in origin['recordings'][:4])}")
    page.section(sentence, grade)
    if origin["simulated"]:
        page.paragraph("SIMULATED DATA: these figures say nothing about a real person.")
    for line in score_lines(metadata.scores) if metadata.scores else ():
        page.paragraph(line)
    page.items([*(f"Warning: {text}" for text in origin["warnings"]), *advice(metadata)])
    scalp.add_electrodes(page, metadata)
    if trained.held_out:
        scores.add_channel_counts(page, trained)
        signals.add_spectra(page, trained)
        scalp.add_patterns(page, trained)
        scores.add_confusion(page, metadata)
        scores.add_trade_off(page, trained)
        scores.add_timeline(page, trained)
    signals.add_fixed_point(page, trained)
    page.section("Origin")
    page.items([f"Decoder: {origin['decoder']}", *(x for x in origin_lines(metadata) if not x.startswith("warning"))])
    page.paragraph("mubridge is research software, not a medical device.")
    page.save(path)


def advice(metadata: Metadata) -> list[str]:
    """What to try next, most promising first."""
    grade, found = verdict(metadata)[0], metadata.scores
    if grade == "good":
        return ["The threshold was chosen on these runs. Record one more and check it with mubridge evaluate."]
    if not found:
        return ["Record a cued run with mubridge-edge record, and score it with mubridge evaluate."]
    chances = [
        (found["self_paced"]["sound_share"] < 0.9, "Improve the electrodes' contact with mubridge-edge doctor."),
        (
            not {"C3", "C4"} <= set(metadata.channels),
            "Use electrodes over the hand areas: C3, C4 and their neighbours.",
        ),
        (found["n_trials"] < 90, f"Record more runs: {found['n_trials']} trials are few, and 90 or more are better."),
        (not metadata.provenance["pool"], "Borrow from other people's recordings with --pool and the default decoder."),
        (len(metadata.commands) > 1, "Use fewer commands, or ones that differ more, such as hands against feet."),
        (grade == "weak", "Accept more false activations for more hits with --false-per-minute."),
        (True, "Imagine the feel of the movement rather than its look, and practise over several days."),
    ]
    return [f"Try: {text}" for applies, text in chances if applies]
