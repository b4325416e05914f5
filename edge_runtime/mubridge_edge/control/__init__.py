"""From a hop to a command: guard, wearer check, model and controller, and the loop that runs them."""

from mubridge_edge.lazy import attach

__getattr__, __dir__ = attach(__name__)  # the names of __init__.pyi
