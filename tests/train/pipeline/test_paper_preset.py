"""`--preset paper`, from the registry to the model file."""

import importlib.util

import numpy as np
import pytest

from mubridge_edge.control.model import Model
from mubridge_train import TrainSettings, registry, simulate_run
from mubridge_train.decoders import BandPowerDecoder, SegmentFusion, make_decoder
from mubridge_train.pipeline.trainer import Trainer
from mubridge_train.selectors import make_selector
from mubridge_train.selectors.static import GROUPS

CHANNELS = GROUPS["C+CP"]
METHODS = [(make_decoder, name) for name in registry.DECODERS] + [(make_selector, name) for name in registry.SELECTORS]


@pytest.fixture(scope="module")
def runs():
    return [simulate_run(seed, CHANNELS, trials=4) for seed in range(2)]


def fit(runs, **settings):
    trainer = Trainer(runs, TrainSettings(**settings))
    return trainer.fit(trainer.runs)


@pytest.mark.parametrize(("make", "name"), METHODS)
def test_every_paper_option_is_a_parameter_that_the_preset_sets(make, name):
    if name in registry.NETWORKS and not importlib.util.find_spec("torch"):
        pytest.skip("needs the cnn extra")
    method = make(name)
    defaults = method.get_params(deep=False)
    assert set(method.paper_options) <= set(defaults)
    assert make(name, preset="paper").get_params(deep=False) == defaults | dict(method.paper_options)


def test_an_option_goes_over_the_preset():
    decoder = make_decoder("bandpower", preset="paper", head="svm-rbf-100")
    assert decoder.head == "svm-rbf-100"
    assert decoder.window_s == 0.05


def test_a_subclass_inherits_only_the_options_that_it_can_take():
    class Narrower(BandPowerDecoder):
        def __init__(self, window_s=1.0):
            super().__init__(window_s=window_s)

    assert Narrower.paper_options == {"window_s": 0.05}


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("sparse", {}),
        ("bandpower", {}),
        ("bandpower", {"head": "svm-rbf-100"}),
        ("haar", {}),
        ("csp", {}),
        ("csp", {"design": "elliptic", "band": (8, 32), "reference": "none", "n_filters": 8, "head": "lda-thesis"}),
        ("fbcsp", {}),
        ("tfpo", {"iterations": 1, "population": 4}),
        ("rcsp", {}),
    ],
    ids=str,
)
@pytest.mark.parametrize("keep", [8, 12])
def test_a_papers_decoder_exports_what_it_computes(runs, name, options, keep):
    fitted = fit(runs, model=name, preset="paper", keep=keep, model_options=options)
    model = Model(fitted.content)
    counts = simulate_run(9, CHANNELS, trials=2).counts(fitted.channels, model.board.rate_hz)[
        :, : 300 * model.board.hop
    ]
    found = model.stream(counts)
    expected = fitted.decoder.predict_stream(fitted.decoder.front_end().features(counts))
    assert np.mean(np.abs(found - expected).max(1) < 2e-3) >= 0.99
    assert np.ptp(found, axis=0).max() > 0.01


@pytest.mark.parametrize(("preset", "shortest_s"), [(None, 0.5), ("paper", 0.25)])
def test_the_preset_tunes_fusion_down_to_a_quarter_of_a_second(runs, monkeypatch, preset, shortest_s):
    def better_when_shorter(self, window_s, epochs, labels, groups):
        right = labels[:, None] == np.unique(labels)
        return np.repeat((right + window_s)[:, None] / (1 + 2 * window_s), 10, axis=1)

    monkeypatch.setattr(SegmentFusion, "_held_out", better_when_shorter)
    assert fit(runs, model="csp", fusion="tune", preset=preset).decoder.window_s == shortest_s


def test_the_papers_baseline_learns_from_the_atoms_of_sparse(runs):
    atoms = fit(runs, model="sparse", preset="paper").decoder.dictionary_
    scaler, neighbours = fit(runs, model="bandpower", preset="paper").decoder.head_
    powers = scaler.inverse_transform(neighbours._fit_X)
    assert np.allclose(powers / np.linalg.norm(powers, axis=1, keepdims=True), atoms, atol=1e-5)
