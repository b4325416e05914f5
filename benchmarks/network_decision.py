"""One 8-channel CNN decision, beside SciPy and eager PyTorch on one thread, and in int8. The signal is simulated."""

from __future__ import annotations

from timing import median_seconds  # isort: skip  (limits threads before NumPy loads)

import itertools

import numpy as np
import torch
from scipy import signal

from layered_networks import layered
from mubridge_edge.control.model import Model
from mubridge_train import TrainSettings, simulate_run
from mubridge_train.pipeline.trainer import Trainer
from mubridge_train.registry import NETWORKS


class EagerLoop:
    """Stateful ``sosfilt``, a 2 s window, and the same weights layer by layer."""

    def __init__(self, decoder) -> None:
        self.network = layered(decoder.network_)
        self.mixing = decoder.scales_[:, None] * decoder.unmixer_
        self.sos = decoder.front_end().filters[0].sos(250)
        self.state, self.window = np.zeros((len(self.sos), 8, 2)), np.zeros((8, 500))

    def step(self, hop_uv: np.ndarray) -> np.ndarray:
        filtered, self.state = signal.sosfilt(self.sos, hop_uv, zi=self.state)
        self.window = np.hstack([self.window[:, 25:], filtered])
        return self.forward(torch.as_tensor(self.mixing @ self.window[None, :, 1::2], dtype=torch.float32))

    def forward(self, window: torch.Tensor) -> np.ndarray:
        with torch.inference_mode():
            return self.network(window).softmax(1)[0].numpy()


def measure(name: str) -> None:
    runs, unseen, fits = [simulate_run(seed) for seed in range(2)], simulate_run(2), {}
    for int8 in (False, True):
        trainer = Trainer(runs, TrainSettings(model=name, model_options={"epochs": 40, "int8": int8}))
        fits[int8] = trainer.fit(trainer.runs)
    model, small, eager = Model(fits[False].content), Model(fits[True].content), EagerLoop(fits[False].decoder)
    counts = unseen.counts(unseen.channels, 250)
    equal = np.mean(model.stream(counts).argmax(1) == small.stream(counts).argmax(1))
    hops, hops_uv = ([hop.copy() for hop in np.split(x[:, :5000], 200, axis=1)] for x in (counts, unseen.signal_uv))
    for hop, hop_uv in zip(hops, hops_uv, strict=True):
        ours, theirs = model.step(hop), eager.step(hop_uv)
    assert np.allclose(ours, theirs, atol=0.01), "both must compute the same"
    next_hop, next_uv, window = (
        itertools.cycle(hops).__next__,
        itertools.cycle(hops_uv).__next__,
        torch.randn(1, 8, 250),
    )
    calls = {
        "mubridge": lambda: model.step(next_hop()),
        "mubridge, int8": lambda: small.step(next_hop()),
        "SciPy + eager PyTorch": lambda: eager.step(next_uv()),
        "the PyTorch call alone": lambda: eager.forward(window),
    }
    seconds = median_seconds(calls, 300)
    print(f"{name}: {model.size_bytes / 1e3:.0f} kB, {small.size_bytes / 1e3:.0f} kB in int8, {equal:.1%} equal")
    for label, value in seconds.items():
        print(f"  {label:<26}{value * 1e6:8.1f} us {value / seconds['mubridge']:6.1f} x")


if __name__ == "__main__":
    torch.set_num_threads(1)
    for network in NETWORKS:
        measure(network)
