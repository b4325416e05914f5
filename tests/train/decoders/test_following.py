"""The default decoder's reference, which follows the wearer inside the model file."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg

from fitting import fitted
from mubridge_edge.control.model import Model, open_session
from mubridge_edge.control.states import REFERENCE
from mubridge_edge.errors import InputError
from mubridge_export.graph import Graph
from mubridge_export.spd import emit_logm, emit_roots
from mubridge_train import TrainSettings, simulate_grasp_run, simulate_run
from streaming import stream_plainly

MINUTE = 600  # hops


@pytest.fixture(scope="module")
def signal():
    recording = simulate_grasp_run(5, trials=3)
    counts = recording.counts(recording.channels, 250)[:, : 250 * 110]
    return counts - counts[:, :1]


def answers(content, counts):
    return stream_plainly(content, counts)[:, 0]


@pytest.mark.parametrize(
    "change",
    [np.diag([1, 1, 0.7, 1, 1, 1, 1, 1]), np.diag(np.linspace(1.5, 0.7, 8)), 0.8 * np.eye(8) + 0.2 * np.eye(8)[::-1]],
    ids=["one gain", "every gain", "mixing"],
)
def test_the_file_alone_undoes_a_change_within_a_minute(change, switch, signal):
    usual = answers(switch.content, signal)
    changed = answers(switch.content, np.rint(change @ signal))
    errors = np.abs(changed - usual)
    assert errors[20:60].mean() > 1.5 * errors[MINUTE:].mean()
    assert np.mean((changed > 0.5) == (usual > 0.5), where=np.arange(len(usual)) > MINUTE) > 0.95


def test_the_file_is_its_numpy_twin_through_a_change(switch, signal):
    counts = np.rint(signal[:, :20000] * np.linspace(0.5, 2, 8)[:, None]).astype(np.int32)
    decoder = switch.fit.decoder
    expected = decoder.predict_stream(decoder.front_end().features(counts))
    assert np.abs(Model(switch.content).stream(counts) - expected)[20:].max() < 1e-4


@pytest.mark.parametrize("kind", ["zeros", "full scale", "one channel", "all alike"])
def test_no_signal_breaks_the_reference(kind, switch, signal):
    random = np.random.default_rng(0)
    size = (8, 25 * MINUTE)
    wild = {
        "zeros": np.zeros(size),
        "full scale": random.choice([-(2**23), 2**23 - 1], size),
        "one channel": signal[:, : size[1]] * np.eye(8)[:, :1],
        "all alike": np.tile(signal[0, : size[1]], (8, 1)),
    }[kind]
    model = Model(switch.content)
    found = model.stream(np.hstack([wild, signal]).astype(np.int32))
    assert np.isfinite(found).all() and np.abs(model.state[REFERENCE]).max() < 2**56


def test_a_model_that_neither_follows_nor_looks_back_has_format_1(switch):
    runs = [simulate_run(seed, trials=3) for seed in range(2)]
    plain = Model(fitted(runs, TrainSettings(model_options={"adapt_s": 0.0, "look_back_s": 0.0})))
    assert plain.metadata.format == 1 and sorted(plain.state) == ["state_covariance", "state_filter", "state_primed"]
    assert switch.metadata.format == 2
    with pytest.raises(InputError, match="adapt_s"):
        fitted(runs, TrainSettings(model_options={"adapt_s": 0.1}))


@settings(max_examples=20)
@given(size=st.integers(1, 16), decades=st.floats(0.5, 6), seed=st.integers(0, 99))
def test_the_graphs_logarithm_and_roots_are_scipys(size, decades, seed):
    random = np.random.default_rng(seed)
    axes, _ = np.linalg.qr(random.normal(size=(size, size)))
    values = np.logspace(0, -decades, size)
    matrix = axes * (values / values.sum()) @ axes.T
    floor = min(values[-1] / values.sum(), 0.5)
    graph = Graph()
    given_matrix = graph.input("matrix", np.float64, (1, size, size))
    tensors = [emit_logm(graph, given_matrix, size, floor), *emit_roots(graph, given_matrix, size, floor)]
    for number, tensor in enumerate(tensors):
        graph.output(str(number), tensor, np.float64, (1, size, size))
    logarithm, root, inverse_root = open_session(graph.build().SerializeToString()).run(None, {"matrix": matrix[None]})
    assert np.allclose(linalg.expm(logarithm[0]), matrix, atol=1e-5)
    assert np.allclose(np.linalg.eigvalsh(logarithm[0]), np.log(np.linalg.eigvalsh(matrix)), atol=1e-5)
    assert np.allclose(root @ root, matrix, atol=1e-8) and np.allclose(inverse_root @ root, np.eye(size), atol=1e-7)
