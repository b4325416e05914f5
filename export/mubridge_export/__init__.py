"""From a fitted estimator or network to one streaming ONNX file. It knows nothing of how the model was trained."""

from mubridge_export.errors import ExportError
from mubridge_export.foreign import ExportReport, export_model

__all__ = ["ExportError", "ExportReport", "export_model"]
