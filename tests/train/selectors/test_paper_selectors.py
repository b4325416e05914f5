"""The selectors as their papers describe them."""

import numpy as np
import pytest

from mubridge_edge.errors import InputError
from mubridge_export.filters import Band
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
