"""Decoders: scikit-learn classifiers of EEG epochs that also export to a streaming model file.

`make_decoder` makes one by its ``--model`` name. To add your own, subclass `VectorDecoder` or
`Decoder` and name it with `register_decoder`. The two networks need PyTorch once they are made.
"""

from mubridge_edge.lazy import attach

__getattr__, __dir__ = attach(__name__)  # the names of __init__.pyi
