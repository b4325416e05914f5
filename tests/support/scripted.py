"""A model that says what a test tells it to, so that the decider and the loop can be tested without training."""

import numpy as np

from mubridge_edge.board.specs import BOARDS, UV_PER_COUNT
from mubridge_edge.control.controller import ControllerSettings
from mubridge_edge.control.metadata import Metadata

IDLE, GO = [1.0, 0.0], [0.0, 1.0]


class ScriptedModel:
    """``script`` gives the probabilities for each hop, counted from 0. Its window is 6 hops."""

    name = "scripted"
    gains = None

    def __init__(self, script=lambda hop: IDLE, board="cyton", window=150, **details):
        self.board, self.script, self.fed, self.resets = BOARDS[board], script, [], []
        details.setdefault("controller", ControllerSettings(smoothing=1, refractory_hops=0))
        self.metadata = Metadata(
            board, self.board.rate_hz, self.board.hop, window, ("C3", "C4"), ("idle", "go"), **details
        )

    def step(self, counts):
        self.fed.append(counts)
        return np.array(self.script(len(self.fed) - 1))

    def reset(self):
        self.resets.append(len(self.fed))


def noise(n_samples, uv=8.0, n_channels=2, seed=0):
    return np.random.default_rng(seed).normal(1e6, uv / UV_PER_COUNT, (n_channels, n_samples)).astype(np.int32)


def tone(hz, rms_uv, n_samples, rate_hz=250, phase=0.0):
    return (rms_uv * 2**0.5 / UV_PER_COUNT * np.sin(2 * np.pi * hz * np.arange(n_samples) / rate_hz + phase)).astype(
        np.int32
    )
