"""Int8 networks, through onnxruntime's quantiser."""

from __future__ import annotations

import logging
import math
import tempfile
import time
from pathlib import Path

import numpy as np
import onnx

from mubridge_edge.control.records import Int8Report
from mubridge_export.errors import ExportError, first_line
from mubridge_export.networks import NetworkScorer

SELF_TEST_TOLERANCE = 0.05  # int8 kernels round differently from one processor to the next
_CALIBRATION_WINDOWS = 200


def quantise(scorer: NetworkScorer, windows: np.ndarray) -> tuple[NetworkScorer, Int8Report]:
    """Give a network int8 convolutions and matrices.

    Parameters
    ----------
    scorer : NetworkScorer
        The float network.
    windows : ndarray, shape (windows, channels, samples)
        Typical input, of which at most 400 windows are used. Every other one calibrates the
        ranges, and the rest compare the two networks.

    Returns
    -------
    quantised : NetworkScorer
        The int8 network.
    report : Int8Report
        How it compares.

    Raises
    ------
    ExportError
        If onnxruntime cannot quantise it.
    """
    stride = math.ceil(len(windows) / (2 * _CALIBRATION_WINDOWS))
    windows = windows[::stride]
    model = _quantised_model(scorer, windows[::2])

    # A new scorer for the original too, so that onnxruntime runs both.
    original = NetworkScorer(scorer.model, windows[:4], scorer.outputs)
    quantised = NetworkScorer(model, windows[:4], scorer.outputs)
    float_decisions = original.probabilities(windows[1::2]).argmax(1)
    float_us = _time_us(original, windows)
    int8_decisions = quantised.probabilities(windows[1::2]).argmax(1)
    int8_us = _time_us(quantised, windows)
    report = Int8Report(
        float_us=float_us,
        float_bytes=original.model.ByteSize(),
        int8_us=int8_us,
        int8_bytes=quantised.model.ByteSize(),
        agreement=float(np.mean(float_decisions == int8_decisions)),
    )
    return quantised, report


def describe(report: Int8Report) -> str:
    """Put the comparison of an int8 network with its original into words.

    Parameters
    ----------
    report : Int8Report
        From `quantise`.

    Returns
    -------
    str
        One line.
    """
    int8 = f"{report['int8_bytes'] / 1000:.0f} kB and {report['int8_us']:.0f} us"
    original = f"{report['float_bytes'] / 1000:.0f} kB and {report['float_us']:.0f} us"
    return f"int8 network: {int8} here, against {original} in float; {report['agreement']:.1%} equal decisions"


def _quantised_model(scorer: NetworkScorer, calibration: np.ndarray) -> onnx.ModelProto:
    from onnxruntime import quantization

    feeds = (scorer.feed(window) for window in calibration)

    class Reader(quantization.CalibrationDataReader):
        def get_next(self) -> dict[str, np.ndarray] | None:
            return next(feeds, None)

    logging.disable(logging.WARNING)
    try:
        with tempfile.TemporaryDirectory() as folder:
            source = Path(folder, "float.onnx")
            result = Path(folder, "int8.onnx")
            onnx.save(scorer.model, source)
            quantization.quantize_static(
                source,
                result,
                Reader(),
                per_channel=True,
                op_types_to_quantize=["Conv", "Gemm", "MatMul"],
            )
            return onnx.load(result)
    except Exception as error:  # the quantiser raises whatever it meets
        reason = first_line(error, 160)
        raise ExportError(f"onnxruntime cannot quantise this network ({reason}).") from error
    finally:
        logging.disable(logging.NOTSET)


def _time_us(network: NetworkScorer, windows: np.ndarray) -> float:
    started = time.perf_counter()
    network.probabilities(windows)
    return round((time.perf_counter() - started) / len(windows) * 1e6, 1)
