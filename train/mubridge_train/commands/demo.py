"""Run the whole path on a simulated subject: train, export, evaluate, and drive a hand through a serial port."""

from __future__ import annotations

import argparse
import sys
import tempfile
from pathlib import Path

from mubridge_edge.commands.terminal import positive
from mubridge_train.commands import shared


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", metavar="DIR", help="keep the model, its report and the log here")
    parser.add_argument("--duration", type=positive, default=25.0, metavar="S", help="of the live part (default 25)")


def run(args: argparse.Namespace) -> int:
    import contextlib

    from mubridge_bridge import SimulatedHand, simulated_rig
    from mubridge_edge.board.port import SerialPort
    from mubridge_edge.control.loop import ControlLoop
    from mubridge_edge.control.model import Model
    from mubridge_edge.control.panel.log import EventLog
    from mubridge_edge.control.panel.status_line import StatusLine
    from mubridge_edge.emulator import EmulatedBoard, FaultyBoard, Firmware
    from mubridge_train.pipeline.trainer import train
    from mubridge_train.recordings.simulate import simulate_run
    from mubridge_train.report.summary import model_lines, score_lines
    from mubridge_train.report.training_report import report_path, write_report
    from mubridge_train.scores.evaluation import evaluate

    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(args.out or scratch)
        folder.mkdir(parents=True, exist_ok=True)
        shared.show(["1. Training on three runs of a simulated subject"])
        trained = train([simulate_run(seed) for seed in range(3)])
        trained.save(folder / "hand.onnx")
        if args.out:
            write_report(trained, report_path(folder / "hand.onnx"))
        model, unseen = Model(folder / "hand.onnx"), simulate_run(3)
        shared.show([*model_lines(model.metadata), "", "2. Scoring the exported file on a fourth simulated run"])
        shared.show(score_lines(evaluate(model, [unseen]), detailed=True))
        cues = [
            f"{e.label} at {e.onset_s:.0f} s"
            for e in unseen.events
            if e.label != "idle" and e.onset_s < args.duration - 2
        ]
        shared.show(
            ["", "3. Playing that run through an emulated Cyton into a simulated hand", f"Cues: {', '.join(cues)}"]
        )
        firmware = Firmware(unseen.counts(model.metadata.channels, model.board.rate_hz), loop=True)
        link, rig, hand = f"{scratch}/cyton", simulated_rig(model.metadata.commands), SimulatedHand()
        with (
            EmulatedBoard(FaultyBoard(firmware), link),
            contextlib.closing(EventLog(str(folder / "run.jsonl"))) as log,
            ControlLoop(model, lambda: SerialPort(link), rig, hand, log=log, status=StatusLine(sys.stdout)) as loop,
        ):
            loop.run(args.duration)
    shared.show(
        [f"{loop.decisions} decisions, {loop.commands} commands, {loop.lost} packets lost. All of it was simulated."]
    )
    return int(bool(cues) and not hand.positions)
