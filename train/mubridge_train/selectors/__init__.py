"""Selectors: scikit-learn transformers that keep some channels of epochs. `Selector` is their base."""

from mubridge_edge.lazy import attach

__getattr__, __dir__ = attach(__name__)  # the names of __init__.pyi
