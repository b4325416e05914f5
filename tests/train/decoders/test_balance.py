"""What the CSP family trains on, and that it keeps the fall in power that tells imagery from rest."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mubridge_train import ReadOptions, TrainSettings, read_recordings, simulate_run
from mubridge_train.benchmark.peers import peer_score
from mubridge_train.decoders.balance import balanced_indices
from mubridge_train.decoders.spatial import command_filters, csp_filters
from mubridge_train.pipeline.trainer import Trainer
from mubridge_train.registry import make_decoder
from mubridge_train.scores.metrics import trial_scores


def windows(**counts):
    kinds = np.repeat(list(counts), list(counts.values()))
    return np.where(kinds == "sham", "idle", kinds), kinds == "sham"


def test_rest_is_thinned_and_half_of_it_is_sham_cues():
    labels, shams = windows(grasp=100, sham=100, idle=900)
    chosen = balanced_indices(labels, shams)
    assert (labels[chosen] == "grasp").sum() == (labels[chosen] == "idle").sum() == 200
    assert sorted(chosen[shams[chosen]]) == np.flatnonzero(shams).tolist()
    assert chosen.max() > 1090  # rest is taken from all along the run


@given(st.integers(1, 60), st.integers(1, 60), st.integers(0, 60), st.integers(0, 300))
def test_every_class_ends_up_equally_common(left, right, sham, idle):
    labels, shams = windows(left=left, right=right, sham=sham, idle=idle)
    names, counts = np.unique(labels[balanced_indices(labels, shams)], return_counts=True)
    assert set(names) == set(labels) and len(set(counts)) == 1


def test_rest_takes_no_filters_from_the_commands():
    samples = np.random.default_rng(0).normal(size=(3, 8, 40))
    means = samples @ samples.swapaxes(1, 2)
    filters = command_filters(means, ["idle", "left", "right"], 6)
    assert filters.shape == (8, 8) and np.allclose(filters[:, :6], csp_filters(means[1:], 6))


@pytest.mark.parametrize("name", ["csp", "fbcsp", "rcsp", "tfpo"])
def test_a_fall_in_all_power_is_seen_unless_it_is_normalised_away(name):
    def trials(seed):
        labels = np.arange(40) % 2
        return np.random.default_rng(seed).normal(size=(40, 4, 1000)) * np.where(labels, 7, 10)[:, None, None], labels

    options = {"iterations": 1} if name == "tfpo" else {}
    assert make_decoder(name, **options).fit(*trials(0)).score(*trials(1)) > 0.95
    assert make_decoder(name, normalise=True, **options).fit(*trials(0)).score(*trials(1)) < 0.75


@pytest.fixture(scope="module")
def grasps(data):
    """This person responds strongly to any cue."""
    return read_recordings(data / "openbci-grasp" / "sub-06*", ReadOptions(unit="uV"))


def held_out_accuracy(trainer):
    streams = trainer.held_out(trainer.runs)
    assert streams[0].classes == ("grasp", "idle")
    return trial_scores(streams)["trial_accuracy"]


def test_csp_is_level_with_mne_on_a_real_grasp(grasps):
    trainer = Trainer(grasps, TrainSettings(model="csp"))
    right, n_trials = peer_score("csp-8", trainer.runs)
    assert held_out_accuracy(trainer) > right / n_trials - 0.03


def test_sham_cues_as_a_class_keep_a_wide_montage_from_learning_the_cue(grasps, monkeypatch):
    settings = TrainSettings(model="csp", keep=15)
    apart = held_out_accuracy(Trainer(grasps, settings))
    monkeypatch.setattr("mubridge_train.decoders.balance.FEWEST_TRIALS", 10**6)
    assert apart > held_out_accuracy(Trainer(grasps, settings)) + 0.05


def test_a_preset_may_come_as_an_option_and_a_laplacian_of_two_channels_exports():
    settings = TrainSettings(model="rcsp", keep=2, model_options={"preset": "paper"})
    trainer = Trainer([simulate_run(seed, trials=4) for seed in range(2)], settings)
    decoder = trainer.fit(trainer.runs).decoder
    assert decoder.laplacian and np.linalg.matrix_rank(decoder.filters_[0]) == 2


def test_rest_takes_no_features_from_the_commands_of_rcsp():
    labels = np.array(["idle", "left", "right"])[np.arange(60) % 3]
    epochs = np.random.default_rng(0).normal(size=(60, 8, 1000)) * np.where(labels == "idle", 20, 10)[:, None, None]
    kept = make_decoder("rcsp", n_features=3).fit(epochs, labels).kept_
    assert len(kept) == 5 and kept[-2:].tolist() == [6, 7]
