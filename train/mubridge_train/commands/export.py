"""Turn a model that was trained elsewhere into a device file."""

from __future__ import annotations

import argparse
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mubridge_edge.commands.terminal import names, positive, whole
from mubridge_edge.errors import InputError
from mubridge_train.commands import shared

if TYPE_CHECKING:
    from mubridge_train.recordings.recording import Recording


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("model", metavar="FILE", help="an ONNX file; with --allow-pickle, a pickle, joblib or PyTorch file")
    add("--out", required=True)
    add("--channels", type=names, required=True, metavar="C3,C4,...", help="in the model's order")
    add("--rate", type=positive, required=True, metavar="HZ", help="the rate that it was trained at")
    add("--band", type=shared.band, required=True, metavar="LOW-HIGH", help="the band that it was trained on")
    add("--window", type=positive, required=True, metavar="S")
    add("--units", choices=("V", "mV", "uV"), required=True, help="of its input; MNE gives V")
    add("--classes", type=names, required=True, metavar="idle,left,...", help="in the order of its outputs")
    add("--recording", metavar="REC", help="check on this, and report what causal filtering changes")
    add("--montage", type=names, metavar="C3,C4,...", help="the electrodes of --recording, if it does not name them")
    add("--recording-rate", type=positive, metavar="HZ", help="if --recording does not state it")
    add("--recording-unit", choices=("uV", "mV", "V", "counts"), help="if --recording does not state it")
    add("--order", type=whole(1), default=4, help="of the device's Butterworth filter (default 4)")
    add("--outputs", choices=("auto", "logits", "probabilities"), default="auto", help="what a network gives")
    add("--threshold", type=positive, default=0.8, help="the evidence at which a command fires (default 0.8)")
    add("--int8", action="store_true", help="quantise a network; needs --recording")
    add("--reject-mains", action="store_true", help="add a low-pass that takes out mains hum")
    add("--allow-pickle", action="store_true", help="load a file that can run any code: only for files that you trust")


def run(args: argparse.Namespace) -> None:
    from mubridge_export import export_model

    if Path(args.out).resolve() in {Path(path).resolve() for path in (args.model, args.recording) if path}:
        raise InputError("--out would replace an input. Choose another name.")
    report = export_model(
        _load(Path(args.model), args.allow_pickle),
        args.out,
        channels=args.channels,
        rate_hz=args.rate,
        band=args.band,
        window_s=args.window,
        units=args.units,
        classes=args.classes,
        recording=_recording(args) if args.recording else None,
        order=args.order,
        outputs=args.outputs,
        threshold=args.threshold,
        int8=args.int8,
        reject_mains=args.reject_mains,
    )
    shared.show([str(report)])


def _recording(args: argparse.Namespace) -> Recording:
    from mubridge_train.recordings.readers.files import read_recording
    from mubridge_train.recordings.readers.options import ReadOptions

    try:
        recording = read_recording(args.recording, ReadOptions(args.montage, args.recording_rate, args.recording_unit))
    except InputError as error:  # here --rate and --units describe the model
        raise InputError(re.sub(r"--(rate|unit)\b", r"--recording-\1", str(error))) from error
    shared.warn(recording.warnings)
    return recording


def _load(path: Path, allow_pickle: bool) -> Any:
    import zipfile

    with open(path, "rb") as file:
        if file.read(1) == b"\x08":  # an ONNX file starts with its IR version
            return path
    if not allow_pickle:
        raise InputError(
            f"{path} is not ONNX. Loading a pickle runs whatever code it holds: if you trust it, pass --allow-pickle."
        )
    try:
        if zipfile.is_zipfile(path):
            import torch

            model = torch.load(path, map_location="cpu", weights_only=False)
        else:
            import joblib

            model = joblib.load(path)
    except Exception as error:  # unpickling can raise anything
        if isinstance(error, ModuleNotFoundError) and error.name == "torch":
            raise
        raise InputError(f"Cannot load {path}: {type(error).__name__}: {str(error)[:160]}") from error
    if isinstance(model, dict):
        raise InputError(f"{path} holds weights without their network. Load them in Python and call export_model.")
    return model
