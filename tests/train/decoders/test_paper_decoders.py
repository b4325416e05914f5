"""The decoders as their papers describe them."""

import numpy as np
import pytest
from scipy import signal

from mubridge_edge.errors import InputError
from mubridge_export.errors import ExportError
from mubridge_export.filters import Band, is_realisable
from mubridge_export.mains import HumProofBand
from mubridge_train.decoders import SegmentFusion, make_decoder
from mubridge_train.decoders.haar import haar_coefficients
from mubridge_train.decoders.heads import fit_head
from mubridge_train.pools.pool import Person, Pool
from planted import planted_epochs

NAMES = ["C3", "C4", "Cz", "CP3", "CP4", "FC3"]


def test_haar_coefficients_of_a_worked_example():
    found = haar_coefficients(np.array([99, 9, 7, 3, 5]), levels=2)  # the oldest sample is left over
    assert np.allclose(found, [12, 4, 2**0.5, -(2**0.5)])
    assert np.allclose(haar_coefficients(np.array([9, 7, 3, 5]), levels=2, finest=2), [12, 4])


def test_the_haar_transform_is_orthonormal():
    transform = haar_coefficients(np.eye(64))
    assert np.allclose(transform @ transform.T, np.eye(64))


@pytest.mark.parametrize(("n_samples", "finest", "message"), [(31, 1, "at least 32 samples"), (32, 6, "finest must")])
def test_haar_coefficients_refuse_what_they_cannot_compute(n_samples, finest, message):
    with pytest.raises(InputError, match=message):
        haar_coefficients(np.zeros(n_samples), 5, finest)


def test_the_papers_haar_has_sixty_features_a_channel_which_keep_their_sign():
    decoder = make_decoder("haar", preset="paper")
    windows = decoder.epoch_features(planted_epochs(2, 3, [0])[0])[0]
    vectors = decoder.vectors(windows)
    assert vectors.shape[1] == 3 * 60
    assert np.allclose(decoder.vectors(-windows), -vectors)


def test_the_papers_baselines_see_what_sparse_sees():
    epochs, _ = planted_epochs(2, 3, [0])
    baseline = make_decoder("bandpower", preset="paper")
    sparse = make_decoder("sparse", preset="paper")
    powers = sparse.epoch_features(epochs)[0]
    assert np.array_equal(baseline.vectors(baseline.epoch_features(epochs)[0]), powers[:, 0])
    assert baseline.searches_with_idle
    assert not make_decoder("bandpower").searches_with_idle


@pytest.mark.parametrize(("preset", "in_a_fit", "in_a_search"), [(None, 500, 100), ("paper", 600, 600)])
def test_the_papers_dictionary_is_limited_only_by_the_rarest_class(preset, in_a_fit, in_a_search):
    powers = np.random.default_rng(0).lognormal(size=(1300, 1, 4))
    labels = np.arange(1300) < 600
    decoder = make_decoder("sparse", preset=preset)
    for candidate, expected in [(decoder, in_a_fit), (decoder.for_search(), in_a_search)]:
        candidate.fit_features(powers, labels, np.arange(1300))
        assert np.bincount(candidate.atom_classes_).tolist() == [expected, expected]


def test_three_neighbours_vote():
    vectors = np.arange(8.0)[:, None]
    head = fit_head("knn-3", vectors, np.arange(8) >= 2, np.arange(8), seed=0)
    assert np.allclose(head.predict_proba([[0.0]]), [[2 / 3, 1 / 3]])


def test_the_papers_svm_is_narrow_enough_to_learn_noise_by_heart():
    vectors = np.random.default_rng(0).normal(size=(120, 3))
    labels = np.arange(120) % 2

    def training_accuracy(name):
        scaler, calibrated = fit_head(name, vectors, labels, np.arange(120), seed=0)
        return calibrated.calibrated_classifiers_[0].estimator.score(scaler.transform(vectors), labels)

    assert training_accuracy("svm-rbf-100") == 1
    assert training_accuracy("svm-rbf") < 0.8


def test_a_short_window_is_not_tried_with_a_longer_step(monkeypatch):
    n_voters = []

    def counting_vote(probabilities):
        n_voters.append(probabilities.shape[1])
        return probabilities.mean(1)

    monkeypatch.setattr("mubridge_train.decoders.fusion.vote", counting_vote)
    SegmentFusion(make_decoder("csp"), 0.25, (0.1, 0.25, 0.5)).choose(*planted_epochs(12, 3, [0]), None)
    assert n_voters == [34, 17]


@pytest.mark.parametrize(("rate_hz", "hop"), [(250, 25), (125, 12)])
def test_an_elliptic_band_is_flat_and_steep_and_runs_in_integers(rate_hz, hop):
    band = HumProofBand.of(Band(8, 32, 5, "elliptic"))

    def gain_db(hertz):
        return 20 * np.log10(np.abs(signal.sosfreqz(band.sos(rate_hz), hertz, fs=rate_hz)[1]))

    assert gain_db(np.linspace(8, 32, 50)).min() > -0.61  # a Butterworth is 3 dB down at its edges
    assert gain_db(np.r_[np.linspace(0.5, 5, 20), np.linspace(46, 60, 20)]).max() < -49.9
    assert is_realisable(band, rate_hz, hop)


@pytest.mark.parametrize(("band", "message"), [(Band(8, 32, 4, "elliptic"), "odd"), (Band(8, 32, 5, "x"), "design")])
def test_a_band_that_cannot_be_designed_is_refused(band, message):
    with pytest.raises(ExportError, match=message):
        band.sos(250)


def with_common_rhythm(epochs, labels):
    """The same loud rhythm on every channel, in the trials of one class only."""
    common = np.random.default_rng(1).normal(0, 50, (len(epochs), 1, epochs.shape[2]))
    return epochs + common * labels[:, None, None]


@pytest.mark.parametrize(("name", "options"), [("csp", {}), ("fbcsp", {}), ("tfpo", {"iterations": 1, "max_order": 4})])
def test_the_average_reference_makes_a_common_signal_vanish(name, options):
    epochs, labels = planted_epochs(12, 5, [0, 1])
    disturbed = with_common_rhythm(epochs, labels)

    def change(reference):
        decoder = make_decoder(name, preset="paper", reference=reference, **options)
        clean = decoder.fit(epochs, labels).predict_proba(epochs)
        return np.abs(decoder.fit(disturbed, labels).predict_proba(disturbed) - clean).max()

    assert change("average") < 1e-3
    assert change("none") > 0.02


def test_a_search_averages_only_the_channels_of_its_subset():
    epochs, labels = planted_epochs(12, 5, [0, 1])
    disturbed = epochs.copy()
    disturbed[:, :3] = with_common_rhythm(epochs[:, :3], labels)
    decoder = make_decoder("csp", preset="paper")
    clean_score = decoder.subset_scorer(epochs, labels, None)
    disturbed_score = decoder.subset_scorer(disturbed, labels, None)
    assert disturbed_score([0, 1, 2]) == pytest.approx(clean_score([0, 1, 2]))
    assert disturbed_score([2, 3, 4]) > clean_score([2, 3, 4]) + 0.1


@pytest.mark.parametrize("n_channels", [1, 2])
def test_too_few_channels_to_average_stay_as_recorded(n_channels):
    epochs, labels = planted_epochs(12, n_channels, [0])
    averaged = make_decoder("csp", reference="average").fit(epochs, labels)
    assert np.array_equal(averaged.filters_, make_decoder("csp").fit(epochs, labels).filters_)


@pytest.mark.parametrize("option", ["reference", "design"])
def test_an_unknown_reference_or_design_is_refused(option):
    with pytest.raises(InputError, match=f"{option} must be one of .*; got 'other'"):
        make_decoder("csp", **{option: "other"}).fit(*planted_epochs(12, 3, [0]))


def test_an_elliptic_csp_gets_an_odd_order():
    decoder = make_decoder("csp", band=(8, 32), design="elliptic")
    assert decoder.front_end().filters == (HumProofBand(8, 32, 5, "elliptic"),)


def test_only_without_a_limit_does_tfpo_try_slow_filters():
    def delay_s(**options):
        decoder = make_decoder("tfpo", preset="paper", **options)
        return decoder._band_at(np.array([14, 18, 10]), np.array([0.5, 18, 1]), np.array([16, 32, 30])).delay_s(250)

    assert delay_s(max_delay_s=0.35) <= 0.35 < delay_s()


def test_the_papers_rcsp_always_shrinks_and_chooses_how_many_features():
    epochs, labels = planted_epochs(24, 6, [0, 1], strength=12, seed=3)
    free = make_decoder("rcsp", preset="paper", channels=NAMES, always_shrink=False).fit(epochs, labels)
    decoder = make_decoder("rcsp", preset="paper", channels=NAMES).fit(epochs, labels)
    assert free.regularisation_[2] == 0
    assert decoder.regularisation_[2] >= 0.1
    assert len(free.kept_) == free.n_features_ == 6  # the default keeps 4
    assert decoder.score(*planted_epochs(24, 6, [0, 1], strength=12, seed=1)) > 0.85


def test_a_pool_with_three_times_the_trials_counts_three_times():
    samples = np.random.default_rng(0).normal(size=(36, 3, 6, 20))
    other = Person("other", (), np.array(["left", "right"] * 18), samples @ samples.swapaxes(2, 3))
    epochs, numbers = planted_epochs(12, 6, [0, 1])

    def filters(**options):
        decoder = make_decoder("rcsp", alpha=0.01, gamma=0.1, channels=NAMES, **options)
        decoder.set_params(pool=Pool(tuple(NAMES), [other]))
        return decoder.fit(epochs, np.array(["left", "right"])[numbers]).filters_

    assert np.allclose(filters(beta=0.5, weigh_by_trials=True), filters(beta=0.75))
    assert not np.allclose(filters(beta=0.5), filters(beta=0.75))
