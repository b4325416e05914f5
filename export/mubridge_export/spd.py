"""The logarithm of symmetric positive-definite matrices from matrix products alone: ONNX has no eigensolver."""

from __future__ import annotations

import numpy as np
from numpy.polynomial import chebyshev

from mubridge_export.graph import Graph

_ACCURACY = 1e-7
_SERIES_FLOOR = 0.1  # roots are taken until the spectrum is above this; the series then needs about 20 terms


def emit_trace(graph: Graph, matrices: str, size: int) -> str:
    """Traces ``[n, 1, 1]`` of ``[n, size, size]``."""
    return graph.total(graph.op("Mul", matrices, np.eye(size)), 1, 2)


def emit_logm(graph: Graph, matrices: str, size: int, floor: float) -> str:
    """Logarithms of ``[n, size, size]``, accurate while no eigenvalue is below ``floor`` times the trace.

    Dividing by the trace puts the spectrum in [floor, 1]. Square roots squeeze it toward 1, where a short
    Chebyshev series takes the logarithm. Smaller eigenvalues are overestimated but give a finite result.
    """
    identity = np.eye(size)
    trace = graph.op("Add", emit_trace(graph, matrices, size), 1e-300)
    power, roots = graph.op("Div", matrices, trace), 0
    while floor < _SERIES_FLOOR:
        power, floor, roots = _emit_sqrt(graph, power, identity, floor), floor**0.5, roots + 1
    series = chebyshev.Chebyshev.interpolate(np.log, 40, domain=[floor, 1]).trim(_ACCURACY / 2**roots)
    terms, (offset, slope) = series.coef * 2**roots, series.mapparms()
    doubled = graph.op("Add", graph.op("Mul", power, 2 * slope), 2 * offset * identity)
    ahead, further = graph.constant(terms[-1] * identity), graph.constant(0 * identity)
    for term in terms[-2:0:-1]:  # Clenshaw's recurrence
        step = graph.op("Sub", graph.op("MatMul", doubled, ahead), further)
        ahead, further = graph.op("Add", step, term * identity), ahead
    rest = graph.op("Sub", graph.op("Mul", graph.op("MatMul", doubled, ahead), 0.5), further)
    return graph.op("Add", rest, graph.op("Mul", graph.op("Add", graph.op("Log", trace), terms[0]), identity))


def emit_tangent(graph: Graph, logarithms: str, count: int, size: int) -> str:
    """One row with the upper triangles of ``[count, size, size]``, scaled to keep each matrix's norm."""
    rows, columns = np.triu_indices(size)
    picked = (rows * size + columns + size * size * np.arange(count)[:, None]).ravel()
    upper = graph.op("Gather", graph.reshape(logarithms, 1, -1), picked, axis=1)
    return graph.op("Mul", upper, np.tile(np.where(rows == columns, 1, np.sqrt(2)), count))


def _emit_sqrt(graph: Graph, matrices: str, identity: np.ndarray, floor: float) -> str:
    """Coupled Newton-Schulz, each step stretched for the interval that the spectrum is known to lie in."""
    root, inverse = matrices, None
    while 1 - floor > _ACCURACY / 100:
        stretch = 3 / (1 + floor**0.5 + floor)
        product = root if inverse is None else graph.op("MatMul", inverse, root)
        step = graph.op("Add", graph.op("Mul", product, -(stretch**1.5) / 2), 1.5 * stretch**0.5 * identity)
        root = graph.op("MatMul", root, step)
        inverse = step if inverse is None else graph.op("MatMul", step, inverse)
        floor = floor * stretch * (3 - stretch * floor) ** 2 / 4
    return root
