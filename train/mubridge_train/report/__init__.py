"""Results for people: the HTML report, the lines that commands print, and tables."""

from mubridge_edge.lazy import attach

__getattr__, __dir__ = attach(__name__)  # the names of __init__.pyi
