"""Int8 networks, through onnxruntime's quantiser."""

from __future__ import annotations

import logging
import tempfile
import time
from pathlib import Path

import numpy as np
import onnx

from mubridge_export.errors import ExportError
from mubridge_export.networks import NetworkScorer

SELF_TEST_TOLERANCE = 0.05  # int8 kernels round differently from one processor to the next
_CALIBRATION_WINDOWS = 200


def quantise(scorer: NetworkScorer, windows: np.ndarray) -> tuple[NetworkScorer, dict[str, float]]:
    """A network with int8 convolutions and matrices, calibrated on every other one of ``windows``, and how it
    compares with the float one on the rest: bytes, microseconds on this machine, and equal decisions."""
    from onnxruntime import quantization

    windows = windows[:: -(-len(windows) // (2 * _CALIBRATION_WINDOWS))]
    feeds = (scorer.feed(window) for window in windows[::2])

    class Reader(quantization.CalibrationDataReader):
        def get_next(self) -> dict[str, np.ndarray] | None:
            return next(feeds, None)

    logging.disable(logging.WARNING)
    try:
        with tempfile.TemporaryDirectory() as folder:
            source, result = Path(folder, "float.onnx"), Path(folder, "int8.onnx")
            onnx.save(scorer.model, source)
            kinds = ["Conv", "Gemm", "MatMul"]
            quantization.quantize_static(source, result, Reader(), per_channel=True, op_types_to_quantize=kinds)
            model = onnx.load(result)
    except Exception as error:  # the quantiser raises whatever it meets
        raise ExportError(f"onnxruntime cannot quantise this network ({str(error).splitlines()[0][:160]}).") from error
    finally:
        logging.disable(logging.NOTSET)
    pair = {"float": NetworkScorer(scorer.model, windows[:4], scorer.outputs)}
    pair["int8"] = NetworkScorer(model, windows[:4], scorer.outputs)
    report, decisions = {}, []
    for name, network in pair.items():
        decisions.append(network.probabilities(windows[1::2]).argmax(1))
        started = time.perf_counter()
        network.probabilities(windows)
        report[f"{name}_us"] = round((time.perf_counter() - started) / len(windows) * 1e6, 1)
        report[f"{name}_bytes"] = network.model.ByteSize()
    return pair["int8"], report | {"agreement": float(np.mean(decisions[0] == decisions[1]))}


def describe(report: dict[str, float]) -> str:
    return (
        f"int8 network: {report['int8_bytes'] / 1000:.0f} kB and {report['int8_us']:.0f} us here, against "
        f"{report['float_bytes'] / 1000:.0f} kB and {report['float_us']:.0f} us in float; "
        f"{report['agreement']:.1%} equal decisions"
    )
