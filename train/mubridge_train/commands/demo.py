"""Run the whole path on a simulated subject: train, export, evaluate, and drive a hand through a serial port."""

from __future__ import annotations

import argparse
import contextlib
import sys
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING

from mubridge_edge.commands.terminal import positive
from mubridge_edge.control.controller import GRASP
from mubridge_train.commands import shared

if TYPE_CHECKING:
    from mubridge_edge.control.model import Model
    from mubridge_train.recordings.recording import Recording

_ANSWER_S = 2.0  # a later cue than this before the end cannot be answered
_TRIALS = 6


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", metavar="DIR", help="keep the model, its report and the log here")
    parser.add_argument("--duration", type=positive, default=30.0, metavar="S", help="of the live part (default 30)")


def run(args: argparse.Namespace) -> int:
    from mubridge_train.recordings.simulate import simulate_grasp_run
    from mubridge_train.report.summary import score_lines
    from mubridge_train.scores.evaluation import evaluate

    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(args.out or scratch)
        folder.mkdir(parents=True, exist_ok=True)
        shared.show(["1. Training on three runs of a simulated subject, who imagines one grasp"])
        model = _train(folder / "hand.onnx", with_report=bool(args.out))

        shared.show(["", "2. Scoring the exported file on a fourth simulated run"])
        unseen = simulate_grasp_run(3, trials=_TRIALS)
        shared.show(score_lines(evaluate(model, [unseen]), detailed=True))

        shared.show(["", "3. Playing that run through an emulated Cyton into a simulated hand; each grasp toggles it"])
        cues = [e for e in unseen.events if e.label == GRASP and e.onset_s < args.duration - _ANSWER_S]
        shared.show(["Cues: " + ", ".join(f"{cue.label} at {cue.onset_s:.0f} s" for cue in cues)])
        moved = _play(model, unseen, args.duration, f"{scratch}/cyton", folder / "run.jsonl")
    return 1 if cues and not moved else 0


def _train(path: Path, with_report: bool) -> Model:
    from mubridge_edge.control.model import Model
    from mubridge_train.pipeline.trainer import train
    from mubridge_train.recordings.simulate import simulate_grasp_run
    from mubridge_train.report.summary import model_lines
    from mubridge_train.report.training_report import report_path, write_report

    trained = train([simulate_grasp_run(seed, trials=_TRIALS) for seed in range(3)])
    trained.save(path)
    if with_report:
        write_report(trained, report_path(path))
    model = Model(path)
    shared.show(model_lines(model.metadata))
    return model


def _play(model: Model, recording: Recording, duration_s: float, link: str, log_path: Path) -> bool:
    """Returns whether the hand moved."""
    from mubridge_bridge import SimulatedHand, simulated_rig
    from mubridge_edge.board.port import SerialPort
    from mubridge_edge.control.loop import ControlLoop
    from mubridge_edge.control.panel.log import EventLog
    from mubridge_edge.control.panel.status_line import StatusLine
    from mubridge_edge.emulator import EmulatedBoard, FaultyBoard, Firmware

    firmware = Firmware(recording.counts(model.metadata.channels, model.board.rate_hz), loop=True)
    rig = simulated_rig(model.metadata.commands)
    hand = SimulatedHand()
    with (
        EmulatedBoard(FaultyBoard(firmware), link),
        contextlib.closing(EventLog(str(log_path))) as log,
        ControlLoop(model, lambda: SerialPort(link), rig, hand, log=log, status=StatusLine(sys.stdout)) as loop,
    ):
        loop.run(duration_s)
    counts = f"{loop.decisions} decisions, {loop.commands} commands, {loop.lost} packets lost"
    shared.show([f"{counts}. All of it was simulated."])
    return bool(hand.positions)
