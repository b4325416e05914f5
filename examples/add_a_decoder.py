"""Add a decoder of your own, and train, export and score it like a built-in one.

    python examples/add_a_decoder.py [MODEL.onnx]

The subject is simulated, and far easier to decode than a person.
"""

import sys

import numpy as np

from mubridge_train import TrainSettings, evaluate, simulate_run, train
from mubridge_train.decoders import VectorDecoder, register_decoder

FLOOR_UV2 = 1e-6  # keeps the logarithm of a dead channel finite


class AverageReferenceDecoder(VectorDecoder):
    """The log power of each channel, after the mean of all channels is taken from it.

    The base class supplies each window's covariance in ``band``, and fits the classifier named by
    ``head``. The step between them is written twice: in NumPy for training, and as ONNX nodes for
    the device. The export fails if the two disagree.
    """

    def __init__(self, band=(8.0, 30.0), order=4, head="lda", window_s=2.0, rate_hz=250.0, seed=0):
        super().__init__(band, order, head, window_s, rate_hz, seed)

    def fit_vectors(self, features, labels):
        """Prepare the step. ``features`` has the shape (windows, bands, channels, channels)."""
        n_channels = features.shape[-1]
        filters = np.eye(n_channels) - 1 / n_channels
        # The power behind a spatial filter w is w' C w, which is linear in the covariance C.
        self.weights_ = np.column_stack([np.outer(w, w).ravel() for w in filters])

    def vectors(self, features):
        """The step in NumPy: one row for each window."""
        rows = features.reshape(len(features), -1)
        return np.log(rows @ self.weights_ + FLOOR_UV2)

    def emit_vector(self, graph, features):
        """The step in ONNX: ``features`` names one window's covariance, flattened to a row."""
        return graph.op("Log", graph.linear(features, self.weights_, FLOOR_UV2))


path = sys.argv[1] if len(sys.argv) > 1 else "simulated-average.onnx"
register_decoder("average", AverageReferenceDecoder)

runs = [simulate_run(seed=0), simulate_run(seed=1)]
train(runs, TrainSettings(model="average")).save(path)
print(f"Wrote {path}. The device runs it without this script.")

scores = evaluate(path, [simulate_run(seed=2, trials=4)])
print(f"Trial accuracy on a new SIMULATED run: {scores['trial_accuracy']:.0%}")
