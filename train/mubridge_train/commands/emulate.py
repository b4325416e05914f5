"""Play a recording as an OpenBCI board on a pseudo-terminal."""

from __future__ import annotations

import argparse
import contextlib
from collections.abc import Sequence
from typing import TYPE_CHECKING

from mubridge_edge.commands.terminal import Stopped, names, positive, stop_on_signals, whole
from mubridge_edge.control.controller import GRASP
from mubridge_edge.errors import InputError
from mubridge_edge.setup.cues import GRASP_TRIALS, USUAL_TRIALS
from mubridge_train.commands import shared

if TYPE_CHECKING:
    from mubridge_train.recordings.recording import Recording


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("recording", nargs="?", metavar="REC")
    add("--link", required=True, metavar="PATH", help="the serial port to create")
    add("--model", help="put this model's channels on the pins")
    add("--channels", type=names, metavar="C3,C4,...", help="put these channels on the pins")
    add("--simulate", action="store_true", help="instead of REC, a simulated subject who follows `record --seed`")
    add("--seed", type=whole(0), default=0, help="for --simulate and --fault")
    add("--task", choices=[GRASP], help="for --simulate, as in `record`; a --model with that command implies it")
    add("--trials", type=whole(1), metavar="N", help="cues of each class for --simulate; by default as in `record`")
    add("--loop", action="store_true", help="start again at the end instead of exiting")
    add("--speed", type=positive, default=1.0, help="times real time; above 1 it waits for a slow reader")
    add("--chunk", type=whole(1), default=1, metavar="N", help="packets in each write; a dongle's default gives 4")
    add("--fault", action="append", default=[], metavar="KIND@START[+DURATION][:VALUE]", help="see docs/safety.md")
    add("--hum", metavar="UV[@HZ][:CHANNEL]", help="mains hum throughout, such as 300@60; on every channel by default")
    add("--clock-error", type=_percent, default=0.24, metavar="PERCENT", help="how fast the board runs (default 0.24)")
    add("--poll", type=positive, default=48.0, metavar="MS", help="the radio's poll time (default 48)")
    add("--poll-phase", type=whole(0), default=0, metavar="MS", help="the time since the last poll, at the start")
    add("--daisy", action="store_true", help="fit a Daisy even for 8 channels or fewer, to try --ignore-daisy")
    add("--clench-from", metavar="REC", help="take the clench fault from the strongest muscle second of a recording")
    shared.add_reading(parser)


def run(args: argparse.Namespace) -> None:
    from mubridge_edge.board.specs import DAISY, NO_BOARD, board_for
    from mubridge_edge.control.model import Model
    from mubridge_edge.emulator import EmulatedBoard, Fault, FaultyBoard, Firmware, Hum, Radio
    from mubridge_train.recordings.artefacts import strongest_clench
    from mubridge_train.recordings.readers.files import read_recording

    faults = [Fault.parse(text) for text in args.fault]
    hum = Hum.parse(args.hum) if args.hum else None
    radio = Radio(args.poll / 1000, args.poll_phase / 1000, args.chunk)
    model = Model(args.model) if args.model else None
    wanted = model.metadata.channels if model else args.channels
    is_grasp = vars(args).get("task") == GRASP or (model is not None and model.metadata.commands == [GRASP])
    recording = _source(args, wanted, is_grasp)
    channels = wanted or recording.channels
    board = model.board if model else board_for(len(channels))
    if board is NO_BOARD:
        raise InputError(f"No board has {len(channels)} inputs. Choose up to 16 with --model or --channels.")
    if not wanted:
        recording = recording.as_numbered()
    clench = None
    if args.clench_from:
        clench = strongest_clench(read_recording(args.clench_from), board.rate_hz)
    counts = recording.counts(channels, board.rate_hz)
    has_daisy = args.daisy or board is DAISY
    firmware = Firmware(counts, has_daisy, args.loop, args.speed, args.clock_error / 100)
    with stop_on_signals(), contextlib.suppress(Stopped):
        source = FaultyBoard(firmware, faults, args.seed, clench, radio, hum)
        emulator = EmulatedBoard(source, args.link, args.chunk)
        shared.show(
            [
                f"Emulated {board.title} on {args.link}: {recording.name}, {recording.duration_s:.0f} s",
                f"Pins: {' '.join(channels)}",
            ]
        )
        emulator.serve()


def _percent(text: str) -> float:
    with contextlib.suppress(ValueError):
        if abs(float(text)) <= 10:
            return float(text)
    raise argparse.ArgumentTypeError(f"needs a number from -10 to 10, got {text!r}")


def _source(args: argparse.Namespace, channels: Sequence[str] | None, is_grasp: bool) -> Recording:
    from mubridge_edge.board.electrodes import normalise
    from mubridge_train.recordings.readers.files import read_recording
    from mubridge_train.recordings.simulate import CHANNELS, simulate_grasp_run, simulate_run

    if args.simulate == bool(args.recording):
        raise InputError("Give a recording or --simulate, and not both.")
    if args.simulate:
        places = [normalise(name) for name in channels or CHANNELS]
        if is_grasp:
            return simulate_grasp_run(args.seed, places, args.trials or GRASP_TRIALS)
        return simulate_run(args.seed, places, trials=args.trials or USUAL_TRIALS)
    recording = read_recording(args.recording, shared.read_options(args))
    shared.warn(recording.warnings)
    return recording
