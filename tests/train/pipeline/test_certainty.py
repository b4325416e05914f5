"""What a training says about how sure its choice of channels is."""

import dataclasses

import numpy as np
import pytest

from mubridge_edge.control.model import Model
from mubridge_train import Pool, TrainSettings, simulate_run, train
from mubridge_train.report.summary import model_lines
from mubridge_train.report.training_report import write_report

NAMES = ["C3", "C4", "T7", "T8", "P7", "P8", "F3", "F4", "Pz", "Fz", "P5", "P6"]


def runs(names=NAMES, first_seed=0):
    """The rhythms are in the first two channels, whatever those are called."""
    return [dataclasses.replace(simulate_run(first_seed + seed, NAMES), channels=tuple(names)) for seed in range(3)]


def doubts(trained):
    return [text for text in trained.metadata.provenance["warnings"] if "no better than" in text]


def test_a_choice_that_earns_its_place_is_counted_and_drawn(tmp_path):
    misplaced = ["Pz", "Fz", *NAMES[2:8], "C3", "C4", "P5", "P6"]
    trained = train(runs(misplaced), TrainSettings(model="csp", select="ga", keep=2))
    certainty = Model(trained.content).metadata.selection["certainty"]
    assert certainty["searches"] == 6 and sum(certainty["chosen"].values()) == 12  # 3 folds, all runs, 2 more seeds
    assert certainty["chosen"].keys() & {"Pz", "Fz"} and not doubts(trained)
    assert certainty["accuracy"] > max(certainty["montage_accuracy"], certainty["random_accuracy"]) + 0.1
    counts = ", ".join(f"{name} {certainty['chosen'][name]}" for name in trained.metadata.channels)
    assert f"Chosen in how many of 6 searches: {counts}" in model_lines(trained.metadata)
    write_report(trained, tmp_path / "report.html")
    assert "how often each electrode was chosen" in (tmp_path / "report.html").read_text()


def test_a_choice_from_shuffled_labels_is_no_better_than_chance():
    random = np.random.default_rng(0)
    shuffled = []
    for run in runs():
        labels = iter(random.permutation([event.label for event in run.events if event.label != "idle"]).tolist())
        events = [event if event.label == "idle" else event._replace(label=next(labels)) for event in run.events]
        shuffled.append(dataclasses.replace(run, events=tuple(events)))
    trained = train(shuffled, TrainSettings(model="csp", select="nlm", keep=2))
    certainty = trained.metadata.selection["certainty"]
    assert certainty["searches"] == 4 and len(certainty["chosen"]) > 2
    assert "no better than chance" in doubts(trained)[0]


def test_a_choice_from_unlike_people_is_no_better_than_the_montage():
    elsewhere = ["P5", "P6", *NAMES[2:10], "C3", "C4"]
    pool = Pool.from_people({f"p{seed}": lambda seed=seed: runs(elsewhere, seed)[:1] for seed in (100, 200)})
    trained = train(runs(), TrainSettings(model="csp", select="nlm", keep=2), pool)
    assert set(trained.metadata.channels) == {"P5", "P6"}
    assert trained.metadata.selection["certainty"]["searches"] == 5  # the pool, and its halves twice
    assert "no better than the motor montage" in doubts(trained)[-1]


@pytest.mark.parametrize("settings", [{"select": "static", "keep": 2}, {"select": "fisher", "keep": 12}])
def test_without_a_choice_nothing_is_claimed(settings):
    assert "certainty" not in train(runs()[:2], TrainSettings(model="csp", **settings)).metadata.selection


def test_a_perfect_choice_is_not_doubted_because_some_random_ones_are_perfect_too():
    trained = train(runs(), TrainSettings(model="csp", select="riemann"))
    assert trained.metadata.selection["certainty"]["accuracy"] == 1
    assert not any("chance" in text for text in doubts(trained))


def test_reusing_a_search_of_a_pool_counts_it_once_and_reaches_the_widest_size():
    names = [*NAMES[:9], "F7", "F8", "O1"]
    pool = Pool.from_people({"other": lambda: runs(names, 100)[:1]})
    first = train(runs(names), TrainSettings(model="csp", select="nlm", keep=2), pool).metadata
    second = train(runs(names), TrainSettings(model="csp", keep=11), reuse=first).metadata
    assert len(second.channels) == 11 and second.selection["certainty"]["searches"] == 1


def test_a_pool_of_other_commands_is_warned_of_and_a_useless_half_loses_no_model():
    loaders = {"whole": lambda: runs(first_seed=100)[:1], "short": lambda: [simulate_run(200, NAMES, trials=2)]}
    pool = Pool.from_people(loaders, {"left": "feet", "right": "tongue"})
    metadata = train(runs(), TrainSettings(model="csp", select="nlm", keep=2), pool).metadata
    assert metadata.selection["certainty"]["searches"] == 3
    assert "chosen for the pool's feet, tongue" in " ".join(metadata.provenance["warnings"])
