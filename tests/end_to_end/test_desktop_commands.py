"""The subcommands of `mubridge`, on files as people have them."""

import json

import numpy as np
import pytest

from commands import run, run_process
from mubridge_train import Event, evaluate, simulate_run
from mubridge_train.recordings.people import naming_warnings
from simulated_files import as_table, write_bdf
from written_formats import joined


def test_pretrain_and_pool_serve_the_default_without_torch(tmp_path):
    (tmp_path / "people").mkdir()
    (tmp_path / "torch.py").write_text("raise ModuleNotFoundError('gone', name='torch')")
    for seed in range(2):
        write_bdf(simulate_run(seed, trials=4), tmp_path / "people" / f"p{seed}_run1.bdf")
    write_bdf(simulate_run(9, schedule=[Event(0, 60, "idle")]), tmp_path / "rest.bdf")
    options = {"cwd": tmp_path, "env": {"PYTHONPATH": str(tmp_path)}}
    assert run_process("mubridge", "pretrain", "people", "--out", "pool", **options).returncode == 0
    assert (
        "not been scored"
        in run_process("mubridge", "train", "rest.bdf", "--pool", "pool", "--out", "m.onnx", **options).stdout
    )
    paced = evaluate(tmp_path / "m.onnx", simulate_run(7))["self_paced"]
    assert paced["hit_rate"] > 0.7 and "not been scored" in (tmp_path / "m.html").read_text()


@pytest.mark.parametrize(
    "arguments",
    [
        "evaluate MODEL b.bdf --probabilities",
        "pretrain . --out",
        "export MODEL --channels C3 --rate 250 --band 8-30 --window 2 --units V --classes a,b --out",
    ],
)
def test_no_output_replaces_a_file_of_another_kind(arguments, model_path, tmp_path):
    np.savez(tmp_path / "mine.npz", [1, 2])
    before = (tmp_path / "mine.npz").read_bytes()
    result = run("mubridge", *arguments.replace("MODEL", str(model_path)).split(), "mine.npz", cwd=tmp_path)
    assert "will not be replaced" in result.stderr and (tmp_path / "mine.npz").read_bytes() == before


def test_a_pool_of_tables_takes_the_reading_flags_and_odd_names_are_warned_about(tmp_path):
    (tmp_path / "people").mkdir()
    for seed, name in enumerate(["people/first", "people/second", "mine"]):
        as_table(simulate_run(seed, trials=5)).to_csv(tmp_path / f"{name}.csv")
    flags = ["--rate", 250, "--unit", "uV", "--pool", "people", "--no-report"]
    result = run("mubridge", "train", "mine.csv", *flags, "--out", "m.onnx", cwd=tmp_path)
    assert result.returncode == 0 and "2 files, such as first, name no person" in result.stderr
    for name in ("first", "second"):
        (tmp_path / "people" / f"{name}.csv").rename(tmp_path / "people" / f"{name}_run1.csv")
    assert not naming_warnings(tmp_path / "people")


def test_a_folder_of_tables_serves_every_command(tmp_path):
    for seed in range(2):
        recording, labels = simulate_run(seed, trials=4), np.full(30000, "rest", object)
        for event in recording.events:
            labels[round(event.onset_s * 250) : round((event.onset_s + event.duration_s) * 250)] = event.label
        rows = [[*row, label] for row, label in zip(recording.signal_uv.T.round(2), labels, strict=False)]
        (tmp_path / f"run{seed}.csv").write_text(joined([[*recording.channels, "label"], *rows]))
    (tmp_path / "notes.txt").write_text("Subject was tired.\n")
    (tmp_path / "scores.csv").write_text("run,accuracy\n1,0.5\n2,0.6\n")
    model, flags = tmp_path / "hand.onnx", ["--rate", 250, "--unit", "uV"]
    assert "Give --rate HZ and --unit" in run("mubridge", "train", tmp_path, "--out", model).stderr
    assert run("mubridge", "train", tmp_path, "--model", "csp", "--out", model, *flags).returncode == 0
    assert len(json.loads(run("mubridge", "inspect", tmp_path, "--json", *flags).stdout)) == 2
    scores = json.loads(run("mubridge", "evaluate", model, write_bdf(simulate_run(5), tmp_path / "x"), "--json").stdout)
    described = run("mubridge", "inspect", model).stdout
    assert scores["trial_accuracy"] > 0.9 and all(
        x in described for x in ("N3P        C3", "run1.csv", "Trial accuracy")
    )


def test_train_never_overwrites_a_recording(tmp_path):
    (tmp_path / "run.bdf").write_text("precious")
    result = run("mubridge", "train", tmp_path / "other.bdf", "--out", tmp_path / "run.bdf")
    assert "will not be replaced" in result.stderr and (tmp_path / "run.bdf").read_text() == "precious"
