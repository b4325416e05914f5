"""What a person sees of a running hand, and can tell it: status, log, keys, socket and signals."""

from mubridge_edge.lazy import attach

__getattr__, __dir__ = attach(__name__)  # the names of __init__.pyi
