"""A small builder of ONNX graphs. Tensors are referred to by name."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import onnx
from numpy.typing import ArrayLike
from onnx import helper, numpy_helper

from mubridge_export.errors import ExportError, first_line

OPSET = 18
ML_OPSET = 3
IR_VERSION = 8
Operand = str | float | np.ndarray

_DEFAULT_DOMAINS = ("", "ai.onnx")
_ML_DOMAIN = "ai.onnx.ml"


class _Scaled(NamedTuple):
    """A tensor that is ``source * factor``."""

    source: str
    factor: float


class _Affine(NamedTuple):
    """A tensor that is ``source @ weights + bias``."""

    source: str
    weights: np.ndarray
    bias: np.ndarray


class Graph:
    """Collects the nodes of an ONNX graph.

    Methods take and return the names of tensors. A node costs about a microsecond to dispatch,
    more than its arithmetic here, so chains of `scale` and `linear` are folded into one node, and
    whatever no output needs is dropped.

    Examples
    --------
    >>> graph = Graph()
    >>> row = graph.input("row", np.float64, (1, 3))
    >>> scores = graph.linear(row, np.ones((3, 2)))
    >>> graph.output("shares", graph.op("Softmax", scores), np.float64, (1, 2))
    >>> model = graph.build()
    """

    def __init__(self) -> None:
        self._nodes: list[onnx.NodeProto] = []
        self._constants: list[onnx.TensorProto] = []
        self._inputs: list[onnx.ValueInfoProto] = []
        self._outputs: list[onnx.ValueInfoProto] = []
        self._affine: dict[str, _Affine] = {}
        self._scaled: dict[str, _Scaled] = {}
        self._numbers = itertools.count()

    def input(self, name: str, dtype: type, shape: Sequence[int]) -> str:
        """Declare an input of the graph.

        Parameters
        ----------
        name : str
            What a caller feeds it by.
        dtype : type
            A NumPy scalar type.
        shape : sequence of int
            Its fixed shape.

        Returns
        -------
        str
            ``name``, to use as a tensor.
        """
        self._inputs.append(helper.make_tensor_value_info(name, _element(dtype), shape))
        return name

    def output(self, name: str, tensor: str, dtype: type, shape: Sequence[int]) -> None:
        """Declare a tensor an output of the graph.

        Parameters
        ----------
        name : str
            What a caller fetches it by.
        tensor : str
            The tensor.
        dtype : type
            Its NumPy scalar type. Nothing is converted.
        shape : sequence of int
            Its fixed shape.
        """
        self._nodes.append(helper.make_node("Identity", [tensor], [name]))
        self._outputs.append(helper.make_tensor_value_info(name, _element(dtype), shape))

    def constant(self, value: ArrayLike, dtype: type | None = None) -> str:
        """Store an array in the graph.

        Parameters
        ----------
        value : array-like
            Its content.
        dtype : type, optional
            The NumPy scalar type to store it in. By default its own.

        Returns
        -------
        str
            The new tensor.
        """
        name = f"c{next(self._numbers)}"
        self._constants.append(numpy_helper.from_array(np.asarray(value, dtype), name))
        return name

    def op(self, kind: str, *operands: Operand | list[int], **attributes: Any) -> str:
        """Add a node with one output.

        Parameters
        ----------
        kind : str
            An ONNX operator of opset 18, such as ``MatMul``.
        *operands : str, number, list of int or ndarray
            Tensors, or values to store as constants. Python floats become doubles; ints and lists
            of ints become int64.
        **attributes
            The operator's attributes.

        Returns
        -------
        str
            The new tensor.
        """
        return self.op_many(1, kind, *operands, **attributes)[0]

    def op_many(self, count: int, kind: str, *operands: Operand | list[int], **attributes: Any) -> list[str]:
        """Add a node with several outputs.

        Parameters
        ----------
        count : int
            How many outputs it has.
        kind, *operands, **attributes
            As for `op`.

        Returns
        -------
        list of str
            The new tensors.
        """
        inputs = [item if isinstance(item, str) else self.constant(item) for item in operands]
        outputs = [f"t{next(self._numbers)}" for _ in range(count)]
        self._nodes.append(helper.make_node(kind, inputs, outputs, **attributes))
        return outputs

    def cast(self, tensor: str, dtype: type) -> str:
        """Convert a tensor's elements.

        Parameters
        ----------
        tensor : str
            The tensor.
        dtype : type
            The NumPy scalar type wanted.

        Returns
        -------
        str
            The new tensor.
        """
        return self.op("Cast", tensor, to=_element(dtype))

    def reshape(self, tensor: str, *shape: int) -> str:
        """Give a tensor another shape.

        Parameters
        ----------
        tensor : str
            The tensor.
        *shape : int
            The length of each axis. One may be -1, for whatever is left.

        Returns
        -------
        str
            The new tensor.
        """
        return self.op("Reshape", tensor, list(shape))

    def slice(self, tensor: str, start: int, stop: int, axis: int, step: int = 1) -> str:
        """Take ``start:stop:step`` along one axis.

        Parameters
        ----------
        tensor : str
            The tensor.
        start, stop : int
            As in a Python slice.
        axis : int
            The axis to cut.
        step : int, default 1
            As in a Python slice.

        Returns
        -------
        str
            The new tensor.
        """
        return self.op("Slice", tensor, [start], [stop], [axis], [step])

    def total(self, tensor: str, *axes: int) -> str:
        """Sum floats. Sum integers by MatMul instead: ReduceSum may pass them through doubles.

        Parameters
        ----------
        tensor : str
            A tensor of floats.
        *axes : int
            The axes to sum over. They are kept, with a length of 1.

        Returns
        -------
        str
            The new tensor.
        """
        return self.op("ReduceSum", tensor, list(axes))

    def scale(self, tensor: str, factor: float) -> str:
        """Multiply by a number. It costs nothing if only `linear` uses the result.

        Parameters
        ----------
        tensor : str
            A tensor of doubles.
        factor : float
            The number.

        Returns
        -------
        str
            The new tensor.
        """
        result = self.op("Mul", tensor, float(factor))
        self._scaled[result] = _Scaled(tensor, factor)
        return result

    def linear(self, rows: str, weights: np.ndarray, bias: np.ndarray | float = 0.0) -> str:
        """Compute ``rows @ weights + bias``, folded with any `scale` or `linear` just before it.

        Parameters
        ----------
        rows : str
            A tensor of doubles, shape (n, inputs).
        weights : ndarray, shape (inputs, outputs)
            The matrix.
        bias : float or ndarray, shape (outputs,), default 0
            Added to each row.

        Returns
        -------
        str
            The new tensor, shape (n, outputs).
        """
        weights = np.asarray(weights, float)
        offset = np.broadcast_to(bias, weights.shape[1]).astype(float)
        if rows in self._scaled:
            scaled = self._scaled[rows]
            rows = scaled.source
            weights = weights * scaled.factor
        if rows in self._affine:
            earlier = self._affine[rows]
            rows = earlier.source
            offset = earlier.bias @ weights + offset
            weights = earlier.weights @ weights
        result = self.op("Gemm", rows, weights, offset)
        self._affine[result] = _Affine(rows, weights, offset)
        return result

    def inline(self, model: onnx.ModelProto, tensor: str) -> list[str]:
        """Splice in another model.

        Parameters
        ----------
        model : onnx.ModelProto
            A model with one input.
        tensor : str
            What to feed it.

        Returns
        -------
        list of str
            The tensors of its outputs.

        Raises
        ------
        ExportError
            If it uses an operator that is not standard, or cannot be converted to `OPSET`.
        """
        model = onnx.compose.add_prefix(_conform(model), f"m{next(self._numbers)}_")
        self._nodes.append(helper.make_node("Identity", [tensor], [free_inputs(model)[0].name]))
        self._nodes += model.graph.node
        self._constants += model.graph.initializer
        return [output.name for output in model.graph.output]

    def build(self) -> onnx.ModelProto:
        """Assemble the model from the nodes and constants that some output needs.

        Returns
        -------
        onnx.ModelProto
            Not yet checked, and without metadata.
        """
        needed = {output.name for output in self._outputs}
        nodes = []
        for node in reversed(self._nodes):
            if needed.intersection(node.output):
                nodes.append(node)
                for inner in walk([node]):
                    needed.update(inner.input)
        nodes.reverse()
        constants = [constant for constant in self._constants if constant.name in needed]
        graph = helper.make_graph(nodes, "mubridge", self._inputs, self._outputs, constants)
        opsets = [helper.make_opsetid("", OPSET)]
        if any(node.domain == _ML_DOMAIN for node in walk(nodes)):
            opsets.append(helper.make_opsetid(_ML_DOMAIN, ML_OPSET))
        return helper.make_model(graph, opset_imports=opsets, ir_version=IR_VERSION, producer_name="mubridge")


def free_inputs(model: onnx.ModelProto) -> list[onnx.ValueInfoProto]:
    """Find the inputs that a caller must feed. Old files list their weights as inputs too.

    Parameters
    ----------
    model : onnx.ModelProto
        Any model.

    Returns
    -------
    list of onnx.ValueInfoProto
        The inputs that have no stored value.
    """
    weights = {constant.name for constant in model.graph.initializer}
    return [item for item in model.graph.input if item.name not in weights]


def walk(nodes: Sequence[onnx.NodeProto]) -> Iterator[onnx.NodeProto]:
    """Visit nodes, and those inside their branches and loops.

    Parameters
    ----------
    nodes : sequence of onnx.NodeProto
        Where to start.

    Yields
    ------
    onnx.NodeProto
        Each node, followed by the nodes of its subgraphs.
    """
    for node in nodes:
        yield node
        for attribute in node.attribute:
            yield from walk(attribute.g.node)


def _conform(model: onnx.ModelProto) -> onnx.ModelProto:
    """Bring a model to our opset, or name what stands in the way."""
    if model.functions:
        from onnx.inliner import inline_local_functions

        model = inline_local_functions(model)
    for node in walk(model.graph.node):
        if node.domain not in (*_DEFAULT_DOMAINS, _ML_DOMAIN):
            raise ExportError(f"The operator {node.domain}.{node.op_type} is not standard ONNX, so it cannot be used.")
    versions = [item.version for item in model.opset_import if item.domain in _DEFAULT_DOMAINS]
    version = max(versions, default=OPSET)
    if version == OPSET:
        return model
    try:
        return onnx.version_converter.convert_version(model, OPSET)
    except Exception as error:  # the converter raises RuntimeError and classes of its own
        reason = first_line(error)[-160:]
        raise ExportError(
            f"Cannot convert opset {version} to {OPSET} ({reason}). Save it with opset {OPSET}."
        ) from error


def _element(dtype: type) -> int:
    return helper.np_dtype_to_tensor_dtype(np.dtype(dtype))
