"""The logarithm of symmetric positive-definite matrices, from matrix products alone.

Riemannian decoders need it, and ONNX has no eigensolver.
"""

from __future__ import annotations

import numpy as np
from numpy.polynomial import chebyshev

from mubridge_export.graph import Graph

TINY = 1e-300  # keeps a logarithm or a quotient finite when the signal is all zeros
_ACCURACY = 1e-7
# Roots are taken until the spectrum is above this. The series then needs up to 256 terms.
_SERIES_FLOOR = 5e-4
_MAX_DEGREE = 255
_MOST_OWED = 1e15  # such a factor is cubed in each step, and must stay within a double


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

    Dividing by the trace puts the spectrum in [floor, 1]. Square roots squeeze it toward 1, until
    a Chebyshev series can take the logarithm.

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
        squeezed, _ = emit_roots(graph, squeezed, size, floor)
        floor = floor**0.5
        n_roots += 1

    gain = 2**n_roots  # each root halved the logarithm
    series = chebyshev.Chebyshev.interpolate(np.log, _MAX_DEGREE, domain=[floor, 1])
    series = series.trim(_ACCURACY / gain)
    offset, slope = series.mapparms()
    doubled = graph.op("Add", graph.op("Mul", squeezed, 2 * slope), 2 * offset * identity)
    logarithms = _emit_series(graph, doubled, series.coef * gain, size)
    return graph.op("Add", logarithms, graph.op("Mul", graph.op("Log", trace), identity))


def emit_roots(graph: Graph, matrices: str, size: int, floor: float) -> tuple[str, str]:
    """Add nodes that take the square root of each matrix, and its inverse.

    This is the coupled Newton-Schulz iteration, with each step stretched for the interval that the
    spectrum is known to lie in.

    Parameters
    ----------
    graph : Graph
        The graph to add to.
    matrices : str
        A tensor of doubles, shape (n, size, size), each symmetric with eigenvalues from 0 to 1.
    size : int
        The rows of each matrix.
    floor : float
        The least eigenvalue to be accurate for, below 1. Smaller ones give a finite result.

    Returns
    -------
    roots, inverse_roots : str
        Two tensors of the shape of ``matrices``.
    """
    identity = np.eye(size)
    root = matrices
    inverse = ""  # stands for the identity, which saves two products
    owed = 1.0  # both tensors lack this factor, which saves a node in each step
    while 1 - floor > _ACCURACY / 100:
        stretch = 3 / (1 + floor**0.5 + floor)
        product = graph.op("MatMul", inverse, root) if inverse else root
        step = graph.op("Sub", 3 / stretch / owed**2 * identity, product)
        root = graph.op("MatMul", root, step)
        inverse = graph.op("MatMul", step, inverse) if inverse else step
        owed = owed**3 * stretch**1.5 / 2
        floor = floor * stretch * (3 - stretch * floor) ** 2 / 4
        if not 1 / _MOST_OWED < owed < _MOST_OWED or 1 - floor <= _ACCURACY / 100:
            root = graph.op("Mul", root, owed)
            inverse = graph.op("Mul", inverse, owed)
            owed = 1.0
    return root, inverse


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


def _emit_series(graph: Graph, doubled: str, terms: np.ndarray, size: int) -> str:
    """A Chebyshev series of degree d, in a number of nodes that grows with log(d).

    ``doubled`` is twice the argument, after its spectrum has been mapped to [-1, 1]. Call it U1.
    Then U2 = U1 U1 - 2, U4 = U2 U2 - 2 and so on are twice the Chebyshev polynomials of those degrees,
    and the series is a weighted sum of their products. The products of the lower half of them are
    stacked and weighted all at once. The upper half then fold the stack, as in Horner's rule.
    """
    identity = np.eye(size)
    n_factors = max((len(terms) - 1).bit_length(), 2)
    factors = [doubled]
    while len(factors) < n_factors:
        factors.append(graph.op("Sub", graph.op("MatMul", factors[-1], factors[-1]), 2 * identity))
    n_lower = n_factors // 2

    # The identity is left out of the stack, since a constant cannot be joined to a batch of unknown size.
    stack = doubled
    for factor in factors[1:n_lower]:
        stack = graph.op("Concat", stack, factor, graph.op("MatMul", stack, factor), axis=1)
    weights = np.reshape(_in_products(terms, n_factors), (-1, 2**n_lower))
    sums = graph.op("MatMul", weights[:, 1:], graph.reshape(stack, -1, 2**n_lower - 1, size * size))
    stack = graph.op("Add", graph.reshape(sums, -1, len(weights) * size, size), np.kron(weights[:, :1], identity))

    for factor in reversed(factors[n_lower:]):
        without, with_it = graph.op_many(2, "Split", stack, axis=1, num_outputs=2)
        stack = graph.op("Add", without, graph.op("MatMul", with_it, factor))
    return stack


def _in_products(terms: np.ndarray, n_factors: int) -> list[float]:
    """The weight of each product of `_emit_series`. Bit i of its index says whether it holds factor i."""
    if n_factors == 0:
        return [terms[0]]
    highest = 2 * chebyshev.Chebyshev.basis(2 ** (n_factors - 1)).coef
    quotient, remainder = chebyshev.chebdiv(terms, highest)
    return _in_products(remainder, n_factors - 1) + _in_products(quotient, n_factors - 1)
