import importlib.util

import mne
import numpy as np
import pytest
from scipy import linalg, signal
from sklearn.base import clone
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import orthogonal_mp

from mubridge_edge.control.model import Model
from mubridge_edge.errors import InputError
from mubridge_export.filters import Band, is_realisable
from mubridge_train import TrainSettings, simulate_run
from mubridge_train.checks import inner_folds
from mubridge_train.decoders.fusion import STEPS_S, SegmentFusion
from mubridge_train.decoders.heads import HEADS
from mubridge_train.decoders.rcsp import large_laplacian, mrmr, regularised_filters
from mubridge_train.decoders.spatial import CrossValidatedLda, csp_filters
from mubridge_train.decoders.tangent import SHRINKAGE, TangentMap
from mubridge_train.decoders.tfpo import BandError
from mubridge_train.pipeline.trainer import Trainer, train
from mubridge_train.registry import DECODERS, make_decoder, offer
from planted import planted_epochs
from replaying import replay

NETWORKS = ("eegnet", "shallow")
QUICK = {"tfpo": {"iterations": 2}, "eegnet": {"epochs": 3}, "shallow": {"epochs": 3}}
CONTRACT = [(name, {}, 8) for name in DECODERS] + [(name, {}, 12) for name in DECODERS]
CONTRACT += [("csp", {"head": head}, 8) for head in HEADS[1:]] + [("rcsp", {"laplacian": True}, 8)]
CONTRACT += [("sparse", {"window_s": 1.0}, 3)]
CLASSICAL = [name for name in DECODERS if name not in NETWORKS]


@pytest.mark.parametrize("name, options, keep", CONTRACT, ids=str)
def test_every_decoder_exports_matches_python_and_runs_on_the_device(s007, name, options, keep):
    if name in NETWORKS and not importlib.util.find_spec("torch"):
        pytest.skip("needs the cnn extra")
    trainer = Trainer(s007[:2], TrainSettings(model=name, keep=keep, model_options=QUICK.get(name, {}) | options))
    fit = trainer.fit(trainer.runs)
    model = Model(fit.content)
    counts = s007[2].counts(fit.channels, model.board.rate_hz)[:, : 600 * model.board.hop]
    found, expected = model.stream(counts), fit.decoder.predict_stream(fit.decoder.front_end().features(counts))
    chosen = expected[np.arange(len(found)), found.argmax(1)]
    assert np.mean(chosen >= expected.max(1) - 1e-6) >= 0.99  # a vote can tie
    assert np.allclose(found.sum(1), 1, atol=1e-4) and len(np.unique(found.round(3))) > 3
    assert np.isfinite(model.stream(counts[:, :1000] * 0)).all()
    decisions = replay(model, counts, seconds=5).events("decision")
    assert len(decisions) > 40
    assert np.array_equal(np.array([d["probabilities"] for d in decisions], np.float32), found[: len(decisions)])


@pytest.mark.parametrize("name", CLASSICAL)
@pytest.mark.parametrize("fault", [None, "flat", "duplicate", "average reference"])
def test_estimators_learn_from_full_and_deficient_rank(name, fault):
    def epochs(seed):
        data, labels = planted_epochs(30, 6, [0, 1], seed=seed, strength=12)
        data[:, 5] = {"flat": 0, "duplicate": data[:, 0]}.get(fault, data[:, 5])
        return data - data.mean(1, keepdims=True) * (fault == "average reference"), labels

    assert clone(make_decoder(name, **QUICK.get(name, {}))).fit(*epochs(0)).score(*epochs(1)) >= 0.85


@pytest.mark.parametrize("name", CLASSICAL)
def test_estimators_refuse_bad_input_and_survive_one_channel(name):
    epochs, labels = planted_epochs(12, 2, [0])
    decoder = make_decoder(name, **QUICK.get(name, {}))
    for arguments, message in [
        ((epochs, labels * 0), "two classes"),
        ((epochs * np.nan, labels), "NaN"),
        ((epochs[0], labels), "shape"),
    ]:
        with pytest.raises(InputError, match=message):
            decoder.fit(*arguments)
    assert np.isfinite(decoder.fit(epochs[:, :1], labels).predict_proba(epochs[:, :1])).all()


def test_csp_filters_match_mne():
    epochs, labels = planted_epochs(30, 8, [1, 2, 5, 6], strength=12)
    reference = mne.decoding.CSP(6, component_order="alternate", cov_est="epoch").fit(epochs, labels).filters_[:6]
    means = np.array([np.mean([trial @ trial.T for trial in epochs[labels == label]], 0) for label in (0, 1)])
    filters = csp_filters(means, 6)
    cosines = np.abs(
        reference / np.linalg.norm(reference, axis=1, keepdims=True) @ (filters / np.linalg.norm(filters, axis=0))
    )
    assert cosines.max(1).min() > 0.9999


def test_the_batched_validation_matches_scikit_learn():
    random, labels = np.random.default_rng(0), np.arange(60) % 3
    vectors, folds = random.normal(size=(60, 4)) + np.eye(4)[labels], inner_folds(labels, None)
    found = CrossValidatedLda(labels, folds).probabilities(np.stack([vectors] * len(folds)))
    for train_on, test in folds:
        expected = LinearDiscriminantAnalysis(solver="lsqr", shrinkage=0.01).fit(vectors[train_on], labels[train_on])
        assert np.allclose(found[test], expected.predict_proba(vectors[test]), atol=0.01)


def test_the_pursuit_matches_scikit_learn():
    random = np.random.default_rng(0)
    decoder = make_decoder("sparse").fit_features(random.lognormal(size=(90, 1, 12)), np.arange(90) % 3, np.arange(90))
    signals = random.lognormal(size=(50, 12))
    codes = orthogonal_mp(decoder.dictionary_.T, signals.T, n_nonzero_coefs=6).T
    expected = np.stack([(codes * (decoder.atom_classes_ == k)) @ decoder.dictionary_ for k in range(3)], 1)
    assert np.allclose(decoder.reconstructions(signals), expected)


def test_tangent_vectors_match_pyriemann():
    from pyriemann.tangentspace import TangentSpace

    samples = np.random.default_rng(0).normal(size=(40, 5, 400)) * np.arange(5, 10)[:, None]
    covariances = samples @ samples.swapaxes(1, 2)
    found = TangentMap.around(covariances[:, None])(covariances[:, None])
    assert np.abs(found - TangentSpace().fit_transform(covariances)).max() < 1.5 * SHRINKAGE


# High orders are slow to design and must be lowered, which is the same step for every optimiser.
@pytest.mark.parametrize("optimiser, max_order", [("ga", 30), ("pso", 8), ("abc", 8)])
def test_tfpo_finds_a_planted_band(optimiser, max_order):
    epochs, labels = planted_epochs(40, 4, [0, 1], band_hz=(15, 19), strength=4)
    random = np.random.default_rng(1)
    for band in ((4, 11), (24, 32)):  # loud rhythms that vary from trial to trial and say nothing
        noise = signal.sosfilt(signal.butter(8, band, "band", fs=250, output="sos"), random.normal(0, 30, epochs.shape))
        epochs += noise * random.lognormal(0, 0.5, (40, 4, 1))
    decoder = make_decoder("tfpo", optimiser=optimiser, max_order=max_order).fit(epochs, labels)
    assert (
        11 <= decoder.band_.low_hz <= 16 and 18 <= decoder.band_.high_hz <= 24 and is_realisable(decoder.band_, 250, 25)
    )
    first, second = (clone(decoder).set_params(iterations=2).fit(epochs, labels) for _ in range(2))
    assert first.band_ == second.band_ and first.history_ == second.history_ == decoder.history_[:2]


def test_tfpo_covariances_match_filtering_in_time():
    epochs, labels = planted_epochs(12, 4, [0, 1])
    band = Band(7, 20, 6)
    found = BandError(epochs + 5e4, labels, None, 250, 4).covariances(band).mean(0)
    expected = np.mean([np.cov(trial[:, 125:]) for trial in band.apply(epochs, 250)], 0)
    assert np.abs(found - expected).max() < 0.06 * expected.max()


def test_regularised_filters_solve_the_papers_problem():
    samples = np.random.default_rng(0).normal(size=(4, 5, 30))
    own, generic = (samples @ samples.swapaxes(1, 2) / 150).reshape(2, 2, 5, 5)
    first, second = 0.8 * (0.7 * own + 0.3 * generic) + 0.2 * np.eye(5) / 5
    found = regularised_filters(own, generic, 2, 0.05, 0.3, 0.2)
    for column, (top, bottom) in zip(found.T, [(second, first), (first, second)], strict=True):
        expected = linalg.eigh(top, bottom + 0.05 * np.eye(5))[1][:, -1]
        assert abs(column @ expected) / np.linalg.norm(column) / np.linalg.norm(expected) > 0.999999


def test_the_laplacian_uses_next_nearest_kept_electrodes():
    matrix = large_laplacian(["C3", "C1", "F3", "P3", "T7", "Cz", "C4"])
    assert np.allclose(matrix.sum(1), 0) and np.flatnonzero(matrix[0]).tolist() == [0, 2, 3, 4, 5]


def test_mrmr_passes_over_a_copy():
    random, labels = np.random.default_rng(0), np.arange(400) % 2
    good, weaker = random.normal(2 * labels), random.normal(labels)
    assert 2 in mrmr(np.column_stack([good, good + random.normal(0, 0.01, 400), weaker]), labels, 2, 0)


@pytest.mark.parametrize("name", CLASSICAL)
def test_fusion_works_offline_with_every_decoder(name):
    fusion = SegmentFusion(offer(make_decoder(name), iterations=2), (1.0, 1.75), STEPS_S)
    assert (
        fusion.fit(*planted_epochs(20, 4, [0, 1], strength=12)).score(
            *planted_epochs(20, 4, [0, 1], seed=1, strength=12)
        )
        >= 0.9
    )


@pytest.mark.parametrize("mode", ["fixed", "tune"])
def test_fusion_drives_the_hand(mode, unseen, counts):
    trained = train([simulate_run(seed) for seed in range(2)], TrainSettings(model="csp", fusion=mode))
    assert trained.metadata.controller.policy == "vote" and trained.metadata.scores["fused_trial_accuracy"] > 0.9
    commands = [event["name"] for event in replay(Model(trained.content), counts, seconds=30).events("command")]
    assert commands == [event.label for event in unseen.events if event.label != "idle"][:3]
