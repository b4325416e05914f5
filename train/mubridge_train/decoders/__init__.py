"""Decoders: scikit-learn classifiers of epochs that also export to a streaming file. `Decoder` is their base."""

from mubridge_edge.lazy import attach

__getattr__, __dir__ = attach(__name__)  # the names of __init__.pyi
