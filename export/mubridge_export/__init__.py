"""From a fitted estimator or network to one streaming ONNX file. It knows nothing of how the model was trained."""

from mubridge_edge.lazy import attach

__getattr__, __dir__ = attach(__name__)  # the names of __init__.pyi
