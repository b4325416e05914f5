"""One 8-channel CSP decision, beside the library loop and hand-written NumPy. The signal is simulated."""

from __future__ import annotations

from timing import median_seconds  # isort: skip  (limits threads before NumPy loads)

import functools
import itertools
from collections.abc import Callable

import numpy as np
from scipy import signal

from mubridge_edge.control.model import Model, open_session
from mubridge_export.graph import Graph
from mubridge_train import TrainSettings, simulate_run, train
from mubridge_train.recordings.runs import cut_epochs
from peers import SOS, LibraryLoop


class NumpyLoop:
    """The same weights with no library between them and the signal: project first, and keep a ring of hop powers."""

    def __init__(self, fitted: LibraryLoop) -> None:
        self.filters, self.weights, self.bias = fitted.csp.filters_[:6], fitted.lda.coef_, fitted.lda.intercept_
        self.state, self.ring, self.turn = np.zeros((len(SOS), 6, 2)), np.ones((20, 6)), 0

    def step(self, hop_uv: np.ndarray) -> np.ndarray:
        sources, self.state = signal.sosfilt(SOS, self.filters @ hop_uv, zi=self.state)
        self.ring[self.turn], self.turn = (sources * sources).sum(1), (self.turn + 1) % 20
        scores = self.weights @ np.log(self.ring.sum(0) / 500) + self.bias
        odds = np.exp(scores - scores.max())
        return odds / odds.sum()


def empty_graph() -> bytes:
    graph = Graph()
    graph.output("y", graph.input("x", np.float32, [1]), np.float32, [1])
    return graph.build().SerializeToString()


def empty_call() -> Callable[[], None]:
    """The floor: onnxruntime running one node on bound buffers."""
    session = open_session(empty_graph())
    binding = session.io_binding()
    binding.bind_cpu_input("x", np.zeros(1, np.float32))
    binding.bind_output("y")
    return functools.partial(session.run_with_iobinding, binding)


def main() -> None:
    runs = [simulate_run(seed) for seed in range(2)]
    trained = train(runs, TrainSettings(model="csp"))
    model, library = Model(trained.content), LibraryLoop(*cut_epochs(trained.runs, runs[0].channels, 250, True)[:2])
    by_hand = NumpyLoop(library)
    hops_uv = [hop.copy() for hop in np.split(runs[0].signal_uv[:, :5000], 200, axis=1)]
    for hop in hops_uv:
        expected, found = library.step(hop), by_hand.step(hop)
    assert np.allclose(expected, found), "the two peers must compute the same"
    uv = itertools.cycle(hops_uv)
    counts = itertools.cycle(
        [hop.copy() for hop in np.split(runs[0].counts(runs[0].channels, 250)[:, :5000], 200, axis=1)]
    )
    calls = {
        "mubridge": lambda: model.step(next(counts)),
        "an empty onnxruntime call": empty_call(),
        "hand-written NumPy": lambda: by_hand.step(next(uv)),
        "SciPy + MNE + scikit-learn": lambda: library.step(next(uv)),
    }
    seconds = median_seconds(calls, 500, rounds=41)
    for name, value in seconds.items():
        print(f"{name:<28}{value * 1e6:8.1f} us {value / seconds['mubridge']:6.1f} x")


if __name__ == "__main__":
    main()
