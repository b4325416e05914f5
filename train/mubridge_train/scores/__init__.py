"""What a model file does on recordings, played through the same guard and controller as a live run."""

from mubridge_edge.lazy import attach

__getattr__, __dir__ = attach(__name__)  # the names of __init__.pyi
