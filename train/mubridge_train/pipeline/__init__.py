"""A training from end to end: choose channels, fit, hold runs out, and set the threshold."""

from mubridge_edge.lazy import attach

__getattr__, __dir__ = attach(__name__)  # the names of __init__.pyi
