"""Files in each released format still open and mean the same. Their signals are simulated."""

import pytest

from checkout import STORED
from mubridge_bridge import load_rig
from mubridge_bridge.memory import PositionMemory
from mubridge_edge.control.budgets import Budgets
from mubridge_edge.control.model import Model
from mubridge_train import TrainSettings, evaluate, open_pool, read_recording, simulate_run, train
from wrong_signal import faults_by_hop

CHANNELS = ("C3", "Cz", "C4")


def test_a_recording_and_a_model():
    recording, model = read_recording(STORED / "recording-1.bdf"), Model(STORED / "model-1.onnx")
    assert recording.channels == model.metadata.channels == CHANNELS and recording.events[1] == (4.2, 4, "left")
    assert model.stream(recording.counts(CHANNELS, 250))[80] == pytest.approx([0.2057, 0.7783, 0.0159], abs=1e-3)


def test_a_pool():
    trained = train(simulate_run(0, CHANNELS), TrainSettings(no_cues=True), open_pool(STORED / "pool-1.npz"))
    assert evaluate(trained.content, simulate_run(1, CHANNELS))["trial_accuracy"] > 0.9


def test_a_model_with_its_wearers_profile():
    model, counts = (
        Model(STORED / "model-1-wearer.onnx"),
        read_recording(STORED / "recording-1.bdf").counts(CHANNELS, 250),
    )
    assert model.metadata.rejects_mains and model.metadata.wearer.matrices.shape == (11, 3, 3)
    assert not any(faults_by_hop(model, counts)[20:]) and all(faults_by_hop(model, counts // 9)[20:])


def test_a_rig_with_open_buttons_and_its_positions():
    rig, wiring = load_rig(STORED / "rig-1-open.toml")
    assert wiring.open.line == 5 and wiring.mcu.open_button and rig.remember_positions
    assert PositionMemory(wiring, STORED / "positions-1.json").positions == {"hand": 0.25, "thumb": 0.7}


def test_a_rig():
    rig, wiring = load_rig(STORED / "rig-1.toml")
    assert rig.joints["hand"].max_speed_per_s == 1 / 1.5 and wiring.stop.line == 17


def test_an_adaptive_model():
    model = Model(STORED / "model-2.onnx")
    counts = read_recording(STORED / "recording-1.bdf").counts(model.metadata.channels, 250)
    assert model.metadata.adapts and model.metadata.classes == ("grasp", "idle")
    assert model.stream(counts)[[80, 89], 0] == pytest.approx([0.0906, 0.1505], abs=1e-3)


def test_a_rig_with_budgets_and_a_model_with_their_curve():
    rig, _ = load_rig(STORED / "rig-1-budgets.toml")
    rig.check_commands(["grasp"])
    budgets = Budgets(Model(STORED / "model-2.onnx").metadata, rig)
    assert budgets.thresholds == {("grasp", "closed"): 0.496764, ("grasp", "open"): 0.623153}


def test_a_pool_with_a_ranking_and_networks():
    pytest.importorskip("torch", reason="needs the cnn extra")
    settings = TrainSettings(model="eegnet", keep=2, model_options={"epochs": 1})
    trained = train(simulate_run(0, CHANNELS), settings, open_pool(STORED / "pool-1-networks.npz"))
    assert set(trained.metadata.channels) == {"C3", "C4"}
    assert evaluate(trained.content, simulate_run(1, CHANNELS))["trial_accuracy"] > 0.9
