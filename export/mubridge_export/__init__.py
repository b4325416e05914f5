"""From a fitted estimator or network to one streaming ONNX file.

This package knows nothing of how the model was trained. Start with `export_model`.

The file is run once a *hop*, a fixed number of new samples. Its *front end* filters them in
integers and summarises the latest *window* of signal as features, and its classifier turns those
into probabilities. Most parts exist twice: in NumPy, and as an ``emit`` function that adds the
same arithmetic to a `Graph`.
"""

from mubridge_edge.lazy import attach

__getattr__, __dir__ = attach(__name__)  # the names of __init__.pyi
