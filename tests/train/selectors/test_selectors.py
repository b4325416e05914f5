import dataclasses
import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

from mubridge_edge.control.model import Model
from mubridge_edge.errors import InputError
from mubridge_train import TrainSettings, read_recordings, simulate_run, train
from mubridge_train.pipeline.trainer import Trainer
from mubridge_train.recordings.places import positions
from mubridge_train.registry import DECODERS, SELECTORS, make_decoder, make_selector, offer
from mubridge_train.scores.metrics import trial_scores
from mubridge_train.selectors import nlm
from mubridge_train.selectors.genetic import exchange_genes
from mubridge_train.selectors.static import GROUPS
from paper_nlm import paper_measure
from planted import PLANTED, planted_epochs

CLASSICAL = [name for name in SELECTORS if name != "ics"]
CLASSICAL_DECODERS = [name for name in DECODERS if name not in ("eegnet", "shallow")]
QUICK = {"spea2": {"population": 12, "generations": 3}, "ga": {"population": 8}}
NAMES = [name for name in positions() if name not in GROUPS["C+CP+CF"]][:64]
for index, motor in zip(PLANTED, ["C3", "C4", "CP3", "CP4"], strict=True):
    NAMES[index] = motor


def quick(name, **context):
    return offer(make_selector(name, **QUICK.get(name, {})), **context)


@pytest.mark.parametrize("name", CLASSICAL)
def test_planted_channels_are_found_among_64(name):
    selector = make_selector(name, channels=NAMES).fit(*planted_epochs())
    # A wrapper stops gaining once its decoder is always right, which takes fewer than all four.
    assert len(selector.selected_) == 8 and len(set(PLANTED) & set(selector.selected_)) >= (3 if name in QUICK else 4)


@pytest.mark.parametrize("name", CLASSICAL)
@pytest.mark.parametrize("keep", [1, 5, 12])
def test_keep_is_honoured_and_seeds_reproduce(name, keep):
    epochs, labels = planted_epochs(12, 12, [2, 7])
    first, second = (quick(name, keep=keep, channels=NAMES[:12], seed=3).fit(epochs, labels) for _ in range(2))
    assert first.selection_ == second.selection_ and first.transform(epochs).shape == (12, keep, 1000)


@pytest.mark.parametrize("decoder", CLASSICAL_DECODERS)
@pytest.mark.parametrize("name", ["ga", "spea2"])
def test_a_wrapper_works_with_every_decoder(name, decoder):
    epochs, labels = planted_epochs(24, 5, [1, 4], strength=12)
    selector = quick(name, keep=2, decoder=make_decoder(decoder), channels=NAMES[:5], population=6)
    assert {1, 4} & set(selector.fit(epochs, labels).selected_)


def test_a_selector_and_a_decoder_make_a_pipeline():
    pipeline = clone(make_pipeline(make_selector("fisher", keep=4), make_decoder("csp")))
    assert pipeline.fit(*planted_epochs()).score(*planted_epochs(seed=1)) > 0.9


@pytest.mark.parametrize("name", CLASSICAL)
def test_flat_duplicate_and_eye_channels_are_never_chosen(name):
    epochs, labels = planted_epochs(12, 8, [2, 7])
    epochs[:, 0], epochs[:, 3] = 5, 2 * epochs[:, 2]
    selector = quick(name, keep=5, channels=[*NAMES[:7], "EOG-left"])
    assert selector.fit(epochs, labels).selected_.tolist() == [1, 2, 4, 5, 6]
    for change, message in [((epochs, labels * 0), "two classes"), ((epochs[:4], labels[:4]), "Too few trials")]:
        with pytest.raises(InputError, match=message):
            selector.fit(*change)
    with pytest.raises(InputError, match="only 5 of 8"):
        selector.set_params(keep=6).fit(epochs, labels)


@pytest.mark.parametrize("name", CLASSICAL)
def test_shuffled_labels_score_at_chance(data, name):
    random, right = np.random.default_rng(0), 0
    for subject in ("S029", "S034"):
        runs = []
        for run in read_recordings(data / "physionet16" / f"{subject}R*.edf"):
            labels = iter(random.permutation([event.label for event in run.events if event.label != "T0"]).tolist())
            events = [event if event.label == "T0" else event._replace(label=next(labels)) for event in run.events]
            runs.append(dataclasses.replace(run, events=tuple(events)))
        options = {"generations": 6} if name == "spea2" else {}
        settings = TrainSettings(model="csp", select=name, keep=4, select_options=options)
        if name == "fisher":  # once through all of a training; what follows the scores is alike for all
            scores = train(runs, settings).metadata.scores
        else:
            trainer = Trainer(runs, settings)
            scores = trial_scores(trainer.held_out(trainer.runs))
        right += np.trace(scores["confusion"])
    assert 33 <= right <= 57  # of 90: the central 99% of coin tosses


@pytest.mark.parametrize("group, size", [("C", 7), ("C+CP", 14), ("C+CF", 14), ("C+CP+CF", 21), ("motor", 8)])
def test_static_groups(s007, group, size):
    trainer = Trainer(s007[:2], TrainSettings(model="csp", select="static", select_options={"group": group}))
    channels = Model(trainer.fit(trainer.runs).content).metadata.channels
    assert len(channels) == size and set(channels) == set(GROUPS[group])


def test_another_point_of_the_front_needs_no_search(monkeypatch):
    runs = [simulate_run(seed, trials=4) for seed in range(2)]
    first = train(runs, TrainSettings(model="csp", select="spea2", keep=6, select_options=QUICK["spea2"])).metadata
    monkeypatch.setattr("mubridge_train.selectors.spea2.Spea2Selector.search", None)
    second = train(runs, TrainSettings(model="csp", keep=2), reuse=first).metadata
    best_pair = list(first.selection["searches"].values())[-1]["subsets"]["2"][0]
    assert second.channels == tuple(runs[0].channels[i] for i in best_pair)
    with pytest.raises(InputError, match="same recordings"):
        train([runs[0], simulate_run(9, trials=4)], TrainSettings(keep=2), reuse=first)


@given(st.integers(0, 9999), st.integers(1, 6))
def test_crossover_never_repeats_or_loses_a_channel(seed, size):
    random = np.random.default_rng(seed)
    first, second = random.permutation(8)[:size], random.permutation(8)[:size]
    before = sorted([*first, *second])
    exchange_genes(first, second, random)
    assert len(set(first)) == len(set(second)) == size and sorted([*first, *second]) == before


@given(st.integers(0, 9999), st.integers(2, 4))
def test_nlm_matches_the_papers_loops_and_never_rises(seed, n_classes):
    random = np.random.default_rng(seed)
    features, labels = random.integers(0, 6, (21, 4, 2)).astype(float), np.arange(21) % n_classes  # ties on the bounds
    overlap = nlm.Overlap(features, labels)
    subsets = [[c for c in range(4) if number >> c & 1] for number in range(1, 16)]
    expected = [paper_measure(features, labels, subset) for subset in subsets]
    assert np.allclose(overlap.every_subset(), expected)
    assert all(overlap([*subset, 3]) <= overlap(subset) for subset in subsets)
    for subset, value in overlap.best_subsets(4, np.zeros(4)):
        assert value == pytest.approx(min(e for e, s in zip(expected, subsets, strict=True) if len(s) == len(subset)))


@pytest.mark.parametrize("inside, figure", [(6, 0.222), (20, 0.741)])
def test_nlm_worked_figures(inside, figure):
    """Classes of 6 and 21 samples with 6, then 20, of the 27 in the overlap."""
    few = np.linspace(0, 1, 6) + (0.7 if inside == 6 else 0)
    many = np.r_[np.linspace(0, 1, inside - 6 if inside > 6 else 0), np.linspace(-2, -1, 7)]
    if inside == 6:
        many = np.r_[np.linspace(-1, 0.5, 17), 0.75, 0.8, 0.85, 1.0]
    features, labels = np.r_[few, many][:, None, None], np.r_[[0] * 6, [1] * 21]
    assert nlm.Overlap(features, labels)([0]) == pytest.approx(figure, abs=1e-3)


def test_the_beam_finds_what_the_exhaustive_search_does(monkeypatch):
    random = np.random.default_rng(0)
    overlap = nlm.Overlap(random.normal(size=(300, 14, 3)), np.arange(300) % 3)
    monkeypatch.setattr(nlm, "EXACT_SUBSETS", 50)
    for subset, value in overlap.best_subsets(5, np.zeros(14)):
        assert value == min(overlap(list(other)) for other in itertools.combinations(range(14), len(subset)))
