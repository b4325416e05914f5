"""Selectors: scikit-learn transformers that keep some channels of epochs. See `base.Selector`."""
