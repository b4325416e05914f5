"""The selectors as their papers describe them."""

import numpy as np
import pytest

from mubridge_edge.errors import InputError
from mubridge_export.filters import Band
from mubridge_train.decoders import make_decoder
from mubridge_train.pools.pool import Person, Pool
from mubridge_train.selectors import make_selector
from planted import planted_epochs

NAMES = ["C3", "C4", "Cz", "CP3", "CP4", "FC3"]


def test_the_papers_fisher_score_is_of_raw_short_powers_and_weighs_no_class():
    epochs, _ = planted_epochs(12, 3, [0, 1])
    labels = np.array([0, 1, 0, 1, 0, 1, 0, 2, 0, 2, 0, 2])
    filtered = Band(7.5, 30, 10).apply(epochs, 250)[..., 125:989]
    powers = (filtered**2).reshape(12, 3, 72, 12).mean(3)
    by_class = [powers[labels == name] for name in range(3)]
    between = sum((own.mean((0, 2)) - powers.mean((0, 2))) ** 2 for own in by_class)
    scores = between / sum(own.var((0, 2)) for own in by_class)
    found = make_selector("fisher", preset="paper", keep=1).fit(epochs, labels).selection_
    assert np.allclose(found.weights, scores[found.ranking])


def test_a_fisher_window_must_fit_into_a_trial():
    with pytest.raises(InputError, match=r"window_s must be from 0\.01 to 3\.5"):
        make_selector("fisher", keep=1, window_s=5).fit(*planted_epochs(12, 3, [0]))


def pool_of_covariances():
    """Without signals, like a pool file. In the cues Cz and CP3 move together; in the many rests, CP4 and FC3."""
    channels = ("FC3", "CP4", "CP3", "Cz", "C4")
    labels = np.array(["left", "right"] * 3 + ["idle"] * 20)
    samples = np.random.default_rng(0).normal(size=(len(labels), 3, len(channels), 200))
    samples[:6, :, 2:4] += 3 * samples[:6, :, 2:3]
    samples[6:, :, 0:2] += 3 * samples[6:, :, 0:1]
    covariances = (samples @ samples.swapaxes(2, 3) / 200).astype(np.float32)
    return Pool(channels, [Person("other", (), labels, covariances)])


@pytest.mark.parametrize("name", ["ccs", "cnmf"])
@pytest.mark.parametrize(("on_pool", "expected"), [(True, ["Cz", "CP3"]), (False, ["C3", "C4"])])
def test_the_cued_trials_of_a_pool_vote_unless_told_not_to(name, on_pool, expected):
    selector = make_selector(name, keep=2, channels=NAMES, pool=pool_of_covariances(), on_pool=on_pool)
    selector.fit(*planted_epochs(12, 6, [0, 1], strength=20))
    assert [NAMES[i] for i in selector.selected_] == expected


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"keep": 2}, "needs the channels' names"),
        ({"keep": 6, "channels": NAMES}, "share 5"),
        ({"keep": 2, "channels": NAMES, "band": (1.0, 4.0)}, "The pool keeps 8-13, 13-20, 20-30 Hz"),
    ],
)
def test_a_vote_on_a_pool_says_what_it_lacks(options, message):
    with pytest.raises(InputError, match=message):
        make_selector("ccs", pool=pool_of_covariances(), **options).fit(*planted_epochs(12, 6, [0, 1]))


@pytest.mark.parametrize("decoder", ["guided", "rcsp"])
def test_the_papers_spea2_scores_with_the_ensemble(decoder):
    epochs, labels = planted_epochs(16, 4, [1, 2], strength=12)
    groups = np.arange(16) // 8
    options = {"keep": 3, "channels": NAMES[:4], "population": 4, "generations": 2}
    selector = make_selector("spea2", preset="paper", decoder=make_decoder(decoder, preset="paper"), **options)
    subsets = selector.fit(epochs, labels, groups).selection_.subsets
    score = make_decoder("rcsp", preset="paper", channels=NAMES[:4]).subset_scorer(epochs, labels, groups)
    for subset, cost in subsets.values():
        assert cost == pytest.approx(1 - score(subset))
        # Four voters give shares of a quarter, so the fitness lies on a grid that LDA's does not.
        quarters = ((1 - cost) * 16.9 + 1e-9) % 1 / 0.9 * 16 * 4
        assert quarters == pytest.approx(round(quarters), abs=1e-4)
    assert {1, 2} & set(selector.selected_)


def test_the_ensemble_takes_its_laplacian_from_the_subset_alone():
    epochs, labels = planted_epochs(16, 6, [0, 1])
    disturbed = epochs.copy()
    disturbed[:, :3] += np.random.default_rng(1).normal(0, 50, (16, 1, 1000)) * labels[:, None, None]
    decoder = make_decoder("rcsp", preset="paper", alpha=0.01, gamma=0.1, n_features=2, channels=NAMES)
    clean_score = decoder.subset_scorer(epochs, labels, np.arange(16) // 8)
    disturbed_score = decoder.subset_scorer(disturbed, labels, np.arange(16) // 8)
    assert disturbed_score([0, 1, 2]) == pytest.approx(clean_score([0, 1, 2]))
    assert disturbed_score([2, 3, 4]) > clean_score([2, 3, 4]) + 0.1


@pytest.mark.parametrize(("any_size", "largest"), [(False, 16), (True, 20)])
def test_the_papers_spea2_is_not_bound_to_a_board(any_size, largest):
    selector = make_selector("spea2", population=20, generations=1, any_size=any_size)
    assert max(selector.fit(*planted_epochs(12, 20, [0, 1])).selection_.subsets) == largest
