"""The logarithm of symmetric positive-definite matrices, from matrix products alone.

Riemannian decoders need it, and ONNX has no eigensolver.
"""

from __future__ import annotations

import numpy as np
from numpy.polynomial import chebyshev

from mubridge_export.graph import Graph

TINY = 1e-300  # keeps a logarithm or a quotient finite when the signal is all zeros
_ACCURACY = 1e-7
# Roots are taken until the spectrum is above this. The series then needs about 20 terms.
_SERIES_FLOOR = 0.1
_MAX_DEGREE = 40


def emit_trace(graph: Graph, matrices: str, size: int) -> str:
    """Add nodes that take the trace of each matrix.

    Parameters
    ----------
    graph : Graph
        The graph to add to.
    matrices : str
        A tensor of doubles, shape (n, size, size).
    size : int
        The rows of each matrix.

    Returns
    -------
    str
        The tensor of traces, shape (n, 1, 1).
    """
    return graph.total(graph.op("Mul", matrices, np.eye(size)), 1, 2)


def emit_logm(graph: Graph, matrices: str, size: int, floor: float) -> str:
    """Add nodes that take the logarithm of each matrix.

    Dividing by the trace puts the spectrum in [floor, 1]. Square roots squeeze it toward 1, where
    a short Chebyshev series takes the logarithm.

    Parameters
    ----------
    graph : Graph
        The graph to add to.
    matrices : str
        A tensor of doubles, shape (n, size, size), each symmetric positive-definite.
    size : int
        The rows of each matrix.
    floor : float
        The least eigenvalue to be accurate for, as a share of the trace. A lower floor takes more
        nodes. Smaller eigenvalues are overestimated but give a finite result.

    Returns
    -------
    str
        The tensor of logarithms, shape (n, size, size).
    """
    identity = np.eye(size)
    trace = graph.op("Add", emit_trace(graph, matrices, size), TINY)
    squeezed = graph.op("Div", matrices, trace)
    n_roots = 0
    while floor < _SERIES_FLOOR:
        squeezed = _emit_sqrt(graph, squeezed, identity, floor)
        floor = floor**0.5
        n_roots += 1

    gain = 2**n_roots  # each root halved the logarithm
    series = chebyshev.Chebyshev.interpolate(np.log, _MAX_DEGREE, domain=[floor, 1])
    series = series.trim(_ACCURACY / gain)
    terms = series.coef * gain
    offset, slope = series.mapparms()
    doubled = graph.op("Add", graph.op("Mul", squeezed, 2 * slope), 2 * offset * identity)
    higher_terms = _emit_clenshaw(graph, doubled, terms, identity)

    constant_term = graph.op("Add", graph.op("Log", trace), terms[0])
    return graph.op("Add", higher_terms, graph.op("Mul", constant_term, identity))


def emit_tangent(graph: Graph, logarithms: str, count: int, size: int) -> str:
    """Add nodes that turn symmetric matrices into one row of tangent-space features.

    Parameters
    ----------
    graph : Graph
        The graph to add to.
    logarithms : str
        A tensor of doubles, shape (count, size, size).
    count, size : int
        How many matrices there are, and the rows of each.

    Returns
    -------
    str
        The tensor of their upper triangles, shape (1, count * size * (size + 1) / 2). Entries off
        the diagonal are scaled to keep each matrix's norm.
    """
    rows, columns = np.triu_indices(size)
    matrix_starts = size * size * np.arange(count)[:, None]
    picked = (rows * size + columns + matrix_starts).ravel()
    upper = graph.op("Gather", graph.reshape(logarithms, 1, -1), picked, axis=1)
    weights = np.where(rows == columns, 1, np.sqrt(2))
    return graph.op("Mul", upper, np.tile(weights, count))


def _emit_clenshaw(graph: Graph, doubled: str, terms: np.ndarray, identity: np.ndarray) -> str:
    """A Chebyshev series without its constant term, by Clenshaw's recurrence.

    ``doubled`` is twice the argument, after its spectrum has been mapped to [-1, 1].
    """
    latest = graph.constant(terms[-1] * identity)
    previous = graph.constant(0 * identity)
    for term in terms[-2:0:-1]:
        step = graph.op("Sub", graph.op("MatMul", doubled, latest), previous)
        previous = latest
        latest = graph.op("Add", step, term * identity)
    halved = graph.op("Mul", graph.op("MatMul", doubled, latest), 0.5)
    return graph.op("Sub", halved, previous)


def _emit_sqrt(graph: Graph, matrices: str, identity: np.ndarray, floor: float) -> str:
    """Square roots by the coupled Newton-Schulz iteration.

    Each step is stretched for the interval [floor, 1] that the spectrum is known to lie in.
    """
    root = matrices
    inverse: str | None = None  # stands for the identity, which saves two products
    while 1 - floor > _ACCURACY / 100:
        stretch = 3 / (1 + floor**0.5 + floor)
        product = root if inverse is None else graph.op("MatMul", inverse, root)
        scaled = graph.op("Mul", product, -(stretch**1.5) / 2)
        step = graph.op("Add", scaled, 1.5 * stretch**0.5 * identity)
        root = graph.op("MatMul", root, step)
        inverse = step if inverse is None else graph.op("MatMul", step, inverse)
        floor = floor * stretch * (3 - stretch * floor) ** 2 / 4
    return root
