"""Decoders: scikit-learn classifiers of epochs that also export to a streaming file. See `base.Decoder`."""
