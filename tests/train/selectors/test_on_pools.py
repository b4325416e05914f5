"""Choosing channels on other people, and keeping away from the cue."""

import dataclasses
import importlib.util

import numpy as np
import pytest

from mubridge_edge.errors import InputError
from mubridge_train import Pool
from mubridge_train.pools.pool import BANDS, Person
from mubridge_train.pools.trials import own_trials
from mubridge_train.registry import make_selector
from mubridge_train.selectors.static import MOTOR
from planted import planted_epochs

needs_torch = pytest.mark.skipif(not importlib.util.find_spec("torch"), reason="needs the cnn extra")
SEARCHES = ["ga", "nlm", pytest.param("ics", marks=needs_torch)]
NAMES = ["F7", "O1", "T7", "T8", "P7", "P8", "P3", "P4", "F3", "F4", "C3", "C4"]
HAND_AREAS = {"C3", "C4", "C5", "C6", "C1", "C2", "FC3", "FC4", "CP3", "CP4"}


def pool_with(planted):
    """Four people whose channels differ in gain, as a pool file would hold them."""
    people = []
    for seed in range(4):
        epochs, labels = planted_epochs(30, len(NAMES), planted, seed=seed, strength=3)
        epochs *= np.random.default_rng(seed).lognormal(0, 0.5, (len(NAMES), 1))
        covariances, _ = own_trials(epochs, labels, 250, BANDS)
        people.append(Person(f"p{seed}", (), np.array(["left", "right"])[labels], covariances.astype(np.float32)))
    return Pool(tuple(NAMES), people)


def chosen(selector, epochs, labels, names=NAMES):
    return {names[i] for i in selector.fit(epochs, labels).selected_}


@pytest.mark.parametrize("name", SEARCHES)
def test_a_pool_decides_unless_it_is_told_not_to(name):
    own = planted_epochs(40, len(NAMES), [8, 9], strength=6)
    selector = make_selector(name, keep=2, channels=NAMES, pool=pool_with([4, 5]))
    assert selector.chooses_on_pool and chosen(selector, *own) == {"P7", "P8"}
    assert [len(variant.pool.people) for variant in selector.variants()] == [2] * 4
    selector.set_params(on_pool=False)
    assert not selector.chooses_on_pool and chosen(selector, *own) & {"F3", "F4"}


@pytest.mark.parametrize("name", SEARCHES)
def test_a_pool_that_lacks_the_channels_is_named(name):
    own = planted_epochs(12, 3, [0])
    with pytest.raises(InputError, match="share 1"):
        make_selector(name, keep=2, channels=["C3", "C1", "C2"], pool=pool_with([4, 5])).fit(*own)
    with pytest.raises(InputError, match="needs the channels' names"):
        make_selector(name, keep=2, pool=pool_with([4, 5])).fit(*own)


@pytest.mark.parametrize("name", SEARCHES)
def test_electrodes_that_see_the_cue_are_chosen_only_on_request(name):
    own = planted_epochs(40, len(NAMES), [0, 1], strength=6)
    assert not chosen(make_selector(name, keep=2, channels=NAMES), *own) & {"F7", "O1"}
    assert chosen(make_selector(name, keep=2, channels=NAMES, avoid_cue=False), *own) & {"F7", "O1"}


def test_ga_leaves_the_motor_montage_only_for_a_gain():
    names = [*NAMES[2:10], *MOTOR]
    own = planted_epochs(40, 16, list(range(16)), strength=20)  # every subset is always right
    assert chosen(make_selector("ga", channels=names), *own, names) == set(MOTOR)
    assert chosen(make_selector("ga", channels=names, anatomy=0.0), *own, names) != set(MOTOR)


def test_the_published_ga_mutates_once_a_generation_at_most():
    selector = make_selector("ga", preset="paper", keep=4, elites=20, mutation=1.0)
    people = np.tile(np.arange(4), (20, 1))
    bred = selector._breed_as_published(people, np.ones(20), 64, np.random.default_rng(0))
    assert np.count_nonzero(bred != people) == 1


def test_the_published_nlm_sees_a_waveform_and_the_default_does_not():
    random = np.random.default_rng(0)
    labels = np.arange(60) % 2
    epochs = random.normal(0, 10, (60, 12, 1000))
    epochs[:, 7] += 30 * np.sin(2 * np.pi * 3 * np.arange(1000) / 250) * (2 * labels - 1)[:, None]
    short = epochs[..., :250]  # with many more coefficients than trials, every box is empty
    assert make_selector("nlm", preset="paper", keep=1).fit(short, labels).selected_.tolist() == [7]
    assert make_selector("nlm", keep=1).fit(epochs, labels).selection_.subsets[1][1] > 0.2


@pytest.fixture(scope="module")
def physionet(data):
    return Pool.from_folder(data / "physionet64")


def top_eight(name, pool, people, seed=0):
    selector = make_selector(name, channels=pool.channels, pool=dataclasses.replace(pool, people=people))
    if selector.takes("seed"):
        selector.set_params(seed=seed)
    return chosen(selector, *planted_epochs(6), pool.channels)


@pytest.mark.parametrize("name", SEARCHES[1:])
def test_real_imagery_leads_to_the_hand_areas_and_shuffled_labels_do_not(physionet, name):
    """Neither selector is told where the hand areas are. At random, 1.8 of 8 would lie there."""
    halves = [top_eight(name, physionet, physionet.people[start::2]) for start in range(2)]
    assert all(len(half & HAND_AREAS) >= 3 and "C4" in half for half in halves)
    assert top_eight(name, physionet, physionet.people[::2], seed=1) == halves[0]
    random = np.random.default_rng(0)
    by_luck = []
    for _ in range(5):
        people = [dataclasses.replace(person, labels=random.permutation(person.labels)) for person in physionet.people]
        by_luck.append(len(top_eight(name, physionet, people) & HAND_AREAS))
    assert np.mean(by_luck) < 2.5 and top_eight(name, physionet, physionet.people) >= {"C3", "C4", "CP4"}
