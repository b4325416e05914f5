from mubridge_export.errors import ExportError
from mubridge_export.filters import Band
from mubridge_export.foreign import ExportReport, export_model
from mubridge_export.graph import Graph

__all__ = ["Band", "ExportError", "ExportReport", "Graph", "export_model"]
