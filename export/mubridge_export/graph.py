"""A small builder of ONNX graphs. Tensors are referred to by name."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import onnx
from onnx import helper, numpy_helper

from mubridge_export.errors import ExportError

OPSET, ML_OPSET, IR_VERSION = 18, 3, 8
Operand = str | float | np.ndarray


class Graph:
    """Collects nodes. A node costs about a microsecond to dispatch, more than its arithmetic here, so chains of
    `scale` and `linear` are folded into one and whatever no output needs is dropped."""

    def __init__(self) -> None:
        self._nodes: list[onnx.NodeProto] = []
        self._constants: list[onnx.TensorProto] = []
        self._inputs: list[onnx.ValueInfoProto] = []
        self._outputs: list[onnx.ValueInfoProto] = []
        self._affine: dict[str, tuple[str, np.ndarray, np.ndarray]] = {}
        self._scaled: dict[str, tuple[str, float]] = {}
        self._numbers = itertools.count()

    def input(self, name: str, dtype: type, shape: Sequence[int]) -> str:
        self._inputs.append(helper.make_tensor_value_info(name, _element(dtype), shape))
        return name

    def output(self, name: str, tensor: str, dtype: type, shape: Sequence[int]) -> None:
        self._nodes.append(helper.make_node("Identity", [tensor], [name]))
        self._outputs.append(helper.make_tensor_value_info(name, _element(dtype), shape))

    def constant(self, value: Any, dtype: type | None = None) -> str:
        name = f"c{next(self._numbers)}"
        self._constants.append(numpy_helper.from_array(np.asarray(value, dtype), name))
        return name

    def op(self, kind: str, *operands: Operand | list[int], **attributes: Any) -> str:
        """Add a node. Python floats become double constants; ints and lists of ints, int64."""
        return self.op_many(1, kind, *operands, **attributes)[0]

    def op_many(self, count: int, kind: str, *operands: Operand | list[int], **attributes: Any) -> list[str]:
        inputs = [item if isinstance(item, str) else self.constant(item) for item in operands]
        outputs = [f"t{next(self._numbers)}" for _ in range(count)]
        self._nodes.append(helper.make_node(kind, inputs, outputs, **attributes))
        return outputs

    def cast(self, tensor: str, dtype: type) -> str:
        return self.op("Cast", tensor, to=_element(dtype))

    def reshape(self, tensor: str, *shape: int) -> str:
        return self.op("Reshape", tensor, list(shape))

    def slice(self, tensor: str, start: int, stop: int, axis: int, step: int = 1) -> str:
        return self.op("Slice", tensor, [start], [stop], [axis], [step])

    def total(self, tensor: str, *axes: int) -> str:
        """Sum of floats, keeping the axes. Integers are summed by MatMul: ReduceSum may pass them through doubles."""
        return self.op("ReduceSum", tensor, list(axes))

    def scale(self, tensor: str, factor: float) -> str:
        """``tensor * factor`` in doubles."""
        result = self.op("Mul", tensor, float(factor))
        self._scaled[result] = (tensor, factor)
        return result

    def linear(self, rows: str, weights: np.ndarray, bias: np.ndarray | float = 0.0) -> str:
        """``rows @ weights + bias`` for a two-dimensional tensor of doubles."""
        weights = np.asarray(weights, float)
        offset = np.broadcast_to(bias, weights.shape[1]).astype(float)
        if rows in self._scaled:
            rows, factor = self._scaled[rows]
            weights = weights * factor
        if rows in self._affine:
            rows, first, shift = self._affine[rows]
            weights, offset = first @ weights, shift @ weights + offset
        result = self.op("Gemm", rows, weights, offset)
        self._affine[result] = (rows, weights, offset)
        return result

    def inline(self, model: onnx.ModelProto, tensor: str) -> list[str]:
        """Splice in a model with one input; return its outputs."""
        model = onnx.compose.add_prefix(_conform(model), f"m{next(self._numbers)}_")
        graph = model.graph
        self._nodes.append(helper.make_node("Identity", [tensor], [free_inputs(model)[0].name]))
        self._nodes += graph.node
        self._constants += graph.initializer
        return [output.name for output in graph.output]

    def build(self) -> onnx.ModelProto:
        needed, nodes = {output.name for output in self._outputs}, []
        for node in reversed(self._nodes):
            if needed.intersection(node.output):
                nodes.append(node)
                needed.update(name for inner in walk([node]) for name in inner.input)
        constants = [constant for constant in self._constants if constant.name in needed]
        graph = helper.make_graph(nodes[::-1], "mubridge", self._inputs, self._outputs, constants)
        opsets = [helper.make_opsetid("", OPSET)]
        if any(node.domain == "ai.onnx.ml" for node in walk(nodes)):
            opsets.append(helper.make_opsetid("ai.onnx.ml", ML_OPSET))
        return helper.make_model(graph, opset_imports=opsets, ir_version=IR_VERSION, producer_name="mubridge")


def free_inputs(model: onnx.ModelProto) -> list[onnx.ValueInfoProto]:
    """The inputs that a caller must feed. Old files list their weights as inputs too."""
    weights = {constant.name for constant in model.graph.initializer}
    return [item for item in model.graph.input if item.name not in weights]


def walk(nodes: Sequence[onnx.NodeProto]) -> Iterator[onnx.NodeProto]:
    """The nodes and those of their subgraphs."""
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
        if node.domain not in ("", "ai.onnx", "ai.onnx.ml"):
            raise ExportError(f"The operator {node.domain}.{node.op_type} is not standard ONNX, so it cannot be used.")
    version = max((item.version for item in model.opset_import if item.domain in ("", "ai.onnx")), default=OPSET)
    if version == OPSET:
        return model
    try:
        return onnx.version_converter.convert_version(model, OPSET)
    except Exception as error:  # the converter raises RuntimeError and classes of its own
        reason = str(error).splitlines()[0][-160:]
        raise ExportError(
            f"Cannot convert opset {version} to {OPSET} ({reason}). Save it with opset {OPSET}."
        ) from error


def _element(dtype: type) -> int:
    return helper.np_dtype_to_tensor_dtype(np.dtype(dtype))
