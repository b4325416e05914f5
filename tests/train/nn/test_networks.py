import importlib.util
import json
import zipfile

import numpy as np
import pytest

from commands import run, run_process
from fitting import fitted
from mubridge_edge.control.model import Model
from mubridge_edge.errors import InputError
from mubridge_train import Pool, TrainSettings, evaluate, simulate_run, train
from mubridge_train.pipeline.trainer import Trainer
from mubridge_train.pools.pool_file import load_pool, save_pool
from mubridge_train.recordings.people import find_people, person_in
from mubridge_train.registry import NETWORKS, make_decoder, make_selector
from planted import PLANTED, planted_epochs
from simulated_files import write_bdf

needs_torch = pytest.mark.skipif(not importlib.util.find_spec("torch"), reason="needs the cnn extra")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("people")
    for person in range(3):
        for number in range(2):
            write_bdf(simulate_run(100 + 2 * person + number, trials=4), folder / f"p{person}_run{number}.bdf")
    return folder


@pytest.fixture(scope="module")
def few():
    return [simulate_run(seed, trials=4) for seed in range(2)]


@needs_torch
@pytest.mark.parametrize("name", NETWORKS)
def test_networks_learn_reproduce_and_keep_their_best_weights(name):
    import torch

    from mubridge_train.nn.learning import validation_split

    epochs, labels = planted_epochs(40, 4, [0, 1], strength=12)
    state = torch.get_rng_state()
    for preset in (None, "paper"):
        first, second = (make_decoder(name, preset=preset, epochs=passes).fit(epochs, labels) for passes in (40, 4))
        assert first.history_[:4] == second.history_ and torch.equal(state, torch.get_rng_state())
        assert first.score(*planted_epochs(40, 4, [0, 1], seed=1, strength=12)) >= 0.85
    epochs, labels = planted_epochs(40, 4, [0, 1], seed=2, strength=0)
    noise = make_decoder(name, preset="paper", epochs=25).fit(epochs, labels)
    judging = validation_split(labels, np.arange(40), 0)
    crops = noise.predict_windows(noise.epoch_features(epochs[judging]))
    assert crops.shape[:2] == (8, 3) and np.argmin(noise.history_) < 24
    assert np.mean(crops.argmax(2) != labels[judging, None]) == pytest.approx(min(noise.history_))


@needs_torch
def test_folded_convolutions_equal_the_layers_one_by_one():
    import torch

    from layered_networks import layered
    from mubridge_train.nn import EEGNet, ShallowConvNet

    windows = torch.randn(5, 8, 250, generator=torch.Generator().manual_seed(0))
    for network in (EEGNet(8, 250, 3), ShallowConvNet(8, 250, 3)):
        network(3 * windows)  # moves the batch statistics off their start
        assert torch.allclose(network.eval()(windows), layered(network)(windows), atol=1e-4)


@needs_torch
def test_eegnet_filters_alike_in_training_and_after():
    import torch

    from mubridge_train.nn import EEGNet

    windows = torch.randn(5, 8, 250, generator=torch.Generator().manual_seed(0))
    network = EEGNet(8, 250, 3).eval()
    after = network(windows)
    network.training = True  # this module alone: dropout and the batch statistics stay as they are
    assert torch.allclose(network(windows), after, atol=1e-5)


@needs_torch
@pytest.mark.parametrize("name, passes", [("small", None), ("eegnet", 50), ("shallow", 20)])
def test_ics_finds_planted_channels(name, passes):
    selector = make_selector("ics", network=name, epochs=passes).fit(*planted_epochs(60, strength=12))
    assert set(PLANTED) <= set(selector.selected_) and sorted(selector.selection_.ranking) == list(range(64))


@needs_torch
def test_the_ics_layer_wraps_any_network():
    import torch

    from mubridge_train.nn import IcsLayer

    torch.manual_seed(0)
    windows = torch.randn(256, 6, 10)
    labels = (windows[:, 4].sum(1) > 0).long()
    layer = IcsLayer(torch.nn.Sequential(torch.nn.Flatten(), torch.nn.Linear(60, 2)), 6, 10)
    assert torch.equal(layer(windows), layer.network(windows)) and layer.penalty().item() == pytest.approx(0.06)
    optimiser = torch.optim.Adam(layer.parameters(), 0.01)
    for _ in range(150):
        optimiser.zero_grad()
        (torch.nn.functional.cross_entropy(layer(windows), labels) + layer.penalty()).backward()
        optimiser.step()
    assert layer.ranking()[0] == 4
    assert IcsLayer(layer.network, 6, 10, summed=True).penalty().item() == pytest.approx(0.6)


@needs_torch
@pytest.mark.parametrize("model, select", [("shallow", "ga"), ("eegnet", "ga"), ("csp", "ics")])
def test_selectors_and_networks_combine(few, model, select):
    options = {"model_options": {"epochs": 2}} if select == "ga" else {"select_options": {"epochs": 2}}
    trainer = Trainer(few, TrainSettings(model=model, select=select, keep=3, **options))
    assert len(Model(trainer.fit(trainer.runs).content).metadata.channels) == 3


@needs_torch
@pytest.mark.parametrize("name", NETWORKS)
def test_int8_runs_and_reports(few, name):
    trained = train(few, TrainSettings(model=name, model_options={"epochs": 15, "int8": True}))
    report = Model(trained.content).metadata.provenance["int8"]
    assert b"QuantizeLinear" in trained.content and report["agreement"] > 0.85 and report["int8_us"] > 0


@needs_torch
def test_pretrain_then_fine_tune(folder, few, unseen, tmp_path):
    result = run("mubridge", "pretrain", folder, "--out", tmp_path / "pool", "--model", "shallow", "--keep", 4)
    assert "ICS ranking" in result.stdout
    pool = load_pool(tmp_path / "pool")
    settings = TrainSettings(model="shallow", keep=4, model_options={"epochs": 1})
    trained = train(few, settings, pool)
    assert set(trained.metadata.channels) == set(pool.bases[1].channels) >= {"C3", "C4"}
    assert evaluate(trained.content, [unseen])["trial_accuracy"] > 0.9  # one epoch cannot have learned that
    wider = fitted(few, TrainSettings(model="shallow", keep=6, model_options={"epochs": 1}), pool)
    assert len(Model(wider).metadata.channels) == 6
    for options, message in [({"transfer": "mtl"}, "Give --pool a folder"), ({"window_s": 1}, "no shallow weights")]:
        with pytest.raises(InputError, match=message):
            train(few, TrainSettings(model="shallow", model_options=options), pool)
    refused = run(
        "mubridge",
        "train",
        folder / "p1_*",
        "--pool",
        tmp_path / "pool",
        "--model",
        "shallow",
        "--select",
        "ics",
        "--out",
        tmp_path / "m",
    )
    assert refused.returncode == 1 and "--exclude p1" in refused.stderr


@needs_torch
def test_merging_learns_from_the_pool(folder, few, unseen):
    settings = TrainSettings(model="shallow", model_options={"transfer": "mtl", "pool_epochs": 10})
    trainer = Trainer(few, settings, Pool.from_folder(folder))
    assert evaluate(trainer.fit(trainer.runs[:1]).content, [unseen])["trial_accuracy"] > 0.9


def test_the_person_is_never_in_their_own_pool(folder, few):
    import dataclasses

    from mubridge_train import read_recordings

    pool = Pool.from_folder(folder)
    renamed = [dataclasses.replace(r, name="mine.bdf") for r in read_recordings(folder / "p2_*")]
    assert pool.members(few) == [] and pool.members(renamed[:1]) == ["p2"]
    assert pool.members([dataclasses.replace(few[0], name="P0_run9.bdf")]) == ["p0"]
    provenance = train(renamed, TrainSettings(model="rcsp", model_options={"beta": 0.5}), pool).metadata.provenance
    assert provenance["pool"] == 2 and "left out of the pool" in provenance["warnings"][0]
    with pytest.raises(InputError, match="uses a pool"):
        train(few, TrainSettings(model="csp"), pool)


@pytest.mark.parametrize(
    "name, person",
    [
        ("S007R04.edf", "S007"),
        ("sub-03_run-1_eeg.vhdr", "sub-03"),
        ("S007R04_raw.fif", "S007"),
        ("A01T.gdf", "A01"),
        ("A01T_raw.fif", "A01"),
        ("B0102T.gdf", "B01"),
        ("run1.bdf", None),
    ],
)
def test_people_in_file_names(name, person):
    assert person_in(name) == person


def test_folders_name_the_people_when_the_files_do_not(tmp_path):
    for person in ("p1", "p2"):
        (tmp_path / person).mkdir()
        (tmp_path / person / "mi_run1.bdf").write_bytes(b"\xffBIOSEMI")
    assert list(find_people(tmp_path)) == ["p1", "p2"]
    (tmp_path / "p1" / "day2_run1.bdf").write_bytes(b"\xffBIOSEMI")
    with pytest.raises(InputError, match="either the name or the folder"):
        find_people(tmp_path)


def test_a_pool_file_round_trips_and_bad_ones_are_refused(folder, tmp_path):
    pool, path = Pool.from_folder(folder), tmp_path / "pool"
    save_pool(pool, path)
    for before, after in zip(pool.people, load_pool(path).people, strict=True):
        assert np.allclose(before.covariances, after.covariances) and before.labels.tolist() == after.labels.tolist()
    arrays = dict(np.load(path, allow_pickle=False))
    newer = json.loads(arrays["mubridge_pool"].tobytes()) | {"format": 2}
    np.savez(tmp_path / "newer.npz", **arrays | {"mubridge_pool": np.frombuffer(json.dumps(newer).encode(), np.uint8)})
    np.savez(tmp_path / "pickled.npz", **arrays | {"person0": np.array([object()])})
    (tmp_path / "cut").write_bytes(path.read_bytes()[:-99])
    zipfile.ZipFile(tmp_path / "empty", "w").close()
    for name, message in [
        ("newer.npz", "newer than"),
        ("pickled.npz", "damaged"),
        ("cut", "damaged"),
        ("empty", "not a pool"),
    ]:
        with pytest.raises(InputError, match=message):
            load_pool(tmp_path / name)


@pytest.mark.parametrize("flags", [("--model", "eegnet"), ("--select", "ics")])
def test_without_torch_the_extra_is_named(folder, tmp_path, flags):
    (tmp_path / "torch.py").write_text("raise ModuleNotFoundError('gone', name='torch')")
    result = run_process(
        "mubridge", "train", folder / "p0_*", *flags, "--out", tmp_path / "m", env={"PYTHONPATH": str(tmp_path)}
    )
    assert result.returncode == 1 and 'pip install ".[cnn]"' in result.stderr
