"""Selectors: scikit-learn transformers that keep some channels of EEG epochs.

`make_selector` makes one by its ``--select`` name. To add your own, subclass `BandSelector` or
`Selector` and name it with `register_selector`.
"""

from mubridge_edge.lazy import attach

__getattr__, __dir__ = attach(__name__)  # the names of __init__.pyi
