"""The networks' default training."""

import numpy as np
import pytest

from fitting import fitted
from mubridge_edge.control.model import Model
from mubridge_train import Pool, ReadOptions, TrainSettings, evaluate, read_recordings, simulate_run
from mubridge_train.decoders.teaching import teachers_share
from mubridge_train.pipeline.trainer import Trainer
from mubridge_train.pools.pool_file import load_pool, save_pool
from mubridge_train.registry import make_decoder
from mubridge_train.unmixing import local_power, window_unmixer
from planted import planted_epochs

pytest.importorskip("torch", reason="needs the cnn extra")

from mubridge_train.nn.blending import Blender, Teacher
from mubridge_train.nn.transfer import pretrain


def one_loud_channel():
    """Class 0 has all its power in channel 0, and class 1 in channel 1."""
    labels = np.arange(400) % 2
    return np.random.default_rng(0).normal(size=(400, 2, 2000)) * np.eye(2)[labels][..., None], labels


@pytest.mark.parametrize("mirror", [None, ([1, 0], [1, 0])])
def test_a_blend_is_labelled_by_its_shares_of_the_power(mirror):
    windows, targets = Blender(*one_loud_channel(), 2, seed=0, mirror=mirror).blended()
    assert np.allclose(windows.var(2), targets, atol=0.12) and ((targets > 0.2) & (targets < 0.8)).any()


def test_a_teacher_labels_its_share_of_a_batch():
    teacher = Teacher(lambda windows: np.tile([0.123, 0.877], (len(windows), 1)), share=0.25)
    _, targets = Blender(*one_loud_channel(), 2, seed=0, teacher=teacher).blended()
    assert np.count_nonzero(targets[:, 0] == 0.123) == 8


@pytest.mark.parametrize("n_trials, share", [(5, 1), (20, 1), (40, 0.25)])
def test_the_teacher_gives_way_to_more_trials(n_trials, share):
    trials = np.arange(2 * n_trials).repeat(3)
    assert teachers_share(trials % 2, trials) == share


def test_without_a_teacher_a_network_learns_what_the_default_cannot_see():
    epochs, labels = planted_epochs(40, 4, [0, 1], band_hz=(34, 38), strength=12)
    decoder = make_decoder("shallow", teacher=False, epochs=30).fit(epochs, labels)
    assert decoder.score(*planted_epochs(40, 4, [0, 1], band_hz=(34, 38), seed=1, strength=12)) >= 0.9


def test_unmixing_whitens_and_leaves_a_source_at_its_electrode():
    random = np.random.default_rng(0)
    sources = random.normal(size=(60, 6, 500))
    sources[::2, 2] *= 0.5
    windows = (sources + 5 * random.normal(size=(60, 1, 500))) / 5  # all share a source that is far louder
    white = window_unmixer(windows) @ windows
    assert np.allclose(np.corrcoef(np.hstack(white)), np.eye(6), atol=0.05)
    power = np.log(local_power((windows @ windows.swapaxes(1, 2))[:, None]))[:, 0]
    falls = power[1::2].mean(0) - power[::2].mean(0)
    assert falls[2] > 0.8 and np.abs(np.delete(falls, 2)).max() < 0.1


@pytest.mark.parametrize("stored, recipe", [("blended", "thesis"), ("thesis", "blended")])
def test_stored_weights_serve_the_other_recipe(stored, recipe, tmp_path):
    pool = Pool.from_people({"other": lambda: [simulate_run(100 + seed) for seed in range(2)]})
    pretrain(pool, make_decoder("shallow", recipe=stored, pool_epochs=3 if stored == "blended" else 10), pool.channels)
    save_pool(pool, tmp_path / "pool")
    settings = TrainSettings(model="shallow", select="static", model_options={"epochs": 1, "recipe": recipe})
    trainer = Trainer([simulate_run(seed, trials=4) for seed in range(2)], settings, load_pool(tmp_path / "pool"))
    fit = trainer.fit(trainer.runs)
    assert trainer.pool.bases[0].unmixed == (stored == "blended")
    assert evaluate(fit.content, [simulate_run(7)])["trial_accuracy"] > 0.9


def test_a_network_decodes_a_strong_real_person_from_30_trials(s007):
    settings = TrainSettings(model="shallow", model_options={"epochs": 50})
    assert evaluate(fitted(s007[:2], settings), s007[2:])["trial_accuracy"] > 0.85


@pytest.mark.parametrize("int8", [False, True])
def test_sham_cues_stay_inside_a_networks_file(data, int8):
    runs = read_recordings(data / "openbci-grasp" / "sub-02*run-[12]*", ReadOptions(unit="uV"))
    content = fitted(runs[:1], TrainSettings(model="shallow", model_options={"epochs": 25, "int8": int8}))
    assert Model(content).metadata.classes == ("grasp", "idle")
    assert evaluate(content, runs[1:])["trial_accuracy"] > 0.6


def test_the_teacher_never_relabels_other_peoples_windows():
    teacher = Teacher(lambda windows: np.tile([0.123, 0.877], (len(windows), 1)), share=1.0)
    others = Blender(*one_loud_channel(), 2, seed=1)
    _, targets = Blender(*one_loud_channel(), 2, seed=0, teacher=teacher, others=others).blended()
    assert np.count_nonzero(targets[:, 0] == 0.123) == 16
