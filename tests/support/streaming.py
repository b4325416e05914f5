"""Running graphs with onnxruntime alone, as another language's binding would."""

import numpy as np

from mubridge_edge.control.model import open_session
from mubridge_export.graph import Graph


def stream_plainly(content, counts, output="probabilities"):
    session = open_session(content)
    inputs = {item.name: item.shape for item in session.get_inputs()}
    hop, names = inputs.pop("samples")[1], [item.name for item in session.get_outputs()]
    state, results = {name: np.zeros(shape, np.int64) for name, shape in inputs.items()}, []
    for at in range(0, counts.shape[1] - hop + 1, hop):
        samples = np.ascontiguousarray(counts[:, at : at + hop], np.int32)
        found = dict(zip(names, session.run(None, {"samples": samples, **state}), strict=True))
        state = {name: found[f"next_{name}"] for name in state}
        results.append(found[output])
    return np.array(results)


def stream_features(front_end, counts):
    graph = Graph()
    graph.output("features", front_end.emit(graph, len(counts)), np.float64, None)
    return stream_plainly(graph.build().SerializeToString(), counts, "features")
