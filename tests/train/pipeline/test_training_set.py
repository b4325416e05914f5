"""Recordings with little rest, a dead electrode, or their classes one after another."""

import dataclasses
import re
import shlex

import numpy as np
import pytest

from commands import run as command
from mubridge_train import Event, InputError, TrainSettings, evaluate, from_array, simulate_run, train
from mubridge_train.pipeline.training_set import STACKED, training_set
from mubridge_train.recordings.runs import make_runs
from mubridge_train.report.summary import model_lines
from simulated_files import write_bdf

CSP = TrainSettings(model="csp")
CHANNELS = ("C3", "Cz", "C4")
SIDES = ["left", "right", "right", "left"]


def simulated(seed, labels, first_s=4.0, every_s=5.5, cue_s=3.5):
    schedule = [Event(first_s + every_s * number, cue_s, label) for number, label in enumerate(labels)]
    return simulate_run(seed, CHANNELS, schedule=schedule)


def test_short_pauses_score_the_cues_and_are_not_called_wearable():
    runs = [simulated(seed, SIDES * 2) for seed in range(2)]
    metadata = train(runs, CSP).metadata
    assert metadata.classes == ("left", "right") and metadata.scores["trial_accuracy"] > 0.85
    assert "never seen rest" in model_lines(metadata)[-1]
    (warning,) = metadata.provenance["warnings"]
    assert "not fit to drive a hand" in warning
    window_s = float(re.search(r"--window ([\d.]+)\.$", warning)[1])
    assert "idle" in train(runs, TrainSettings(model="csp", model_options={"window_s": window_s})).metadata.classes


def test_one_command_without_rest_is_refused():
    with pytest.raises(InputError, match="Record at least 20 s of rest"):
        train([simulated(0, ["left"] * 12, every_s=4.0)], CSP)


@pytest.mark.parametrize("n_runs", [1, 2])
def test_one_long_rest_is_enough(n_runs):
    runs = [simulated(seed, SIDES * 3, first_s=30.0, every_s=4.0, cue_s=4.0) for seed in range(n_runs)]
    metadata = train(runs, CSP).metadata
    assert metadata.classes == ("idle", "left", "right") and metadata.scores["n_trials"] == 12 * n_runs


@pytest.mark.parametrize("n_classes", [2, 4])
def test_epochs_stacked_class_by_class_train_with_a_warning(n_classes):
    labels = np.repeat(np.arange(n_classes), 6)
    epochs = np.random.default_rng(0).normal(0, 10, (len(labels), 3, 750))
    trained = train([from_array(epochs, CHANNELS, 250, "uV", labels=labels)], CSP)
    assert STACKED in trained.metadata.provenance["warnings"]
    assert trained.metadata.scores["n_trials"] == len(labels)
    assert sum(part.recording.n_samples for part in trained.runs) == epochs.size // 3


def test_oversampled_epochs_are_refused():
    epochs = np.random.default_rng(0).normal(0, 10, (12, 3, 1000))
    with pytest.raises(InputError, match="repeats signal of"):
        train([from_array(np.concatenate([epochs] * 3), CHANNELS, 250, "uV", labels=SIDES * 9)], CSP)


def test_mixed_cues_are_not_called_stacked():
    assert not training_set(make_runs([simulate_run(0, CHANNELS)]), 2.0).warnings


def test_leaving_a_scarce_class_out_as_advised_works():
    runs = make_runs([simulated(0, SIDES * 3 + ["feet"] * 2, every_s=8.0)])
    with pytest.raises(InputError, match="'feet' has 2 and needs 5") as refusal:
        training_set(runs, 2.0)
    events = dict(pair.split("=") for pair in shlex.split(str(refusal.value).split("--events")[1])[0].split(","))
    assert training_set(make_runs([runs[0].recording], events), 2.0).classes == ["idle", "left", "right"]


def test_a_railed_electrode_is_left_out_by_name():
    runs = [simulate_run(seed, CHANNELS, trials=4) for seed in range(2)]
    runs[1].signal_uv[1] += 172000 - runs[1].signal_uv[1].mean()
    metadata = train(runs, CSP).metadata
    assert metadata.channels == ("C3", "C4")
    assert metadata.provenance["warnings"][0].startswith("Cz in simulated-1: flat, railed")


def test_too_few_clean_trials_name_the_electrode():
    runs = [simulate_run(seed, CHANNELS, trials=4) for seed in range(2)]
    for run in runs:
        run.signal_uv[2, np.arange(run.n_samples) % 500 < 50] = 180000
    with pytest.raises(InputError, match="railed electrode C4"):
        train(runs, CSP)


def test_a_failed_training_prints_its_labels_and_warnings(tmp_path):
    recording = simulate_run(0, CHANNELS, trials=2)
    recording.signal_uv[1] = 0
    write_bdf(recording, tmp_path / "few.bdf")
    result = command("mubridge", "train", tmp_path / "few.bdf", "--out", tmp_path / "hand.onnx")
    assert result.returncode == 1 and re.search(r"cue +left +2 x +0.1 min", result.stdout)
    assert re.search(r"warning: few.bdf: .*Cz.*\n(.*\n)*error: Too few trials", result.stderr)


def test_the_muscle_limit_allows_a_calibrations_own_rhythms_to_come_and_go():
    """With two electrodes, one that loses its rhythm is half of them."""
    schedule = [Event(20.0 + 10 * number, 10.0, label) for number, label in enumerate(SIDES * 2)]
    times_s = np.arange(100 * 250) / 250
    runs = []
    for seed in range(2):
        signal_uv = np.random.default_rng(seed).normal(0, 5, (2, len(times_s)))
        for row, side in enumerate(("right", "left")):
            quiet = np.any([(times_s >= at) & (times_s < at + 10) for at, _, label in schedule if label == side], 0)
            signal_uv[row] += np.where(quiet, 3, 15) * np.sin(2 * np.pi * (10 + row / 2) * times_s)
        runs.append(from_array(signal_uv, ("C3", "C4"), 250, "uV", events=schedule, name=f"run {seed}"))
    assert train(runs, CSP).metadata.scores["self_paced"]["sound_share"] > 0.8


def test_a_processed_copy_of_a_training_run_is_no_held_out_score(trained):
    original = trained.runs[0].recording
    copy = original.crop(3, original.duration_s, "copy")
    copy = dataclasses.replace(copy, signal_uv=1.1 * copy.signal_uv)
    (warning,) = evaluate(trained.content, [copy])["warnings"]
    assert warning.startswith(f"copy holds signal of {original.name}")
