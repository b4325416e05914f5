"""The competitions' data sets, simulated in their published layouts, through `mubridge train`."""

import json

import pytest

import published_layouts as layouts
from commands import run
from mubridge_edge import Model


def trained_on(folder):
    model = folder / "hand.onnx"
    result = run("mubridge", "train", folder, "--model", "csp", "--no-report", "--out", model)
    assert result.returncode == 0, result.stderr
    assert "people" not in result.stderr
    return Model(model).metadata, result


def test_iv_2a_trains_on_both_sessions_without_its_rejected_trials(tmp_path):
    layouts.iv_2a(tmp_path, "A01T", trials=24, rejected=(3,))
    layouts.iv_2a(tmp_path, "A01E", trials=24, seed=1)
    metadata, result = trained_on(tmp_path)
    assert metadata.classes == ("feet", "idle", "left", "right", "tongue") and "C3" in metadata.channels
    assert metadata.provenance["held_out"] == ["A01E.gdf", "A01T.gdf"]
    assert metadata.scores["n_trials"] == 47 and metadata.scores["better_than_chance"]
    assert "1 trial is marked as rejected (1023)" in result.stderr


def test_iii_iva_scores_its_cues_and_says_that_it_has_no_rest(tmp_path):
    written = layouts.iii_iva(tmp_path)
    metadata, result = trained_on(tmp_path)
    assert "idle" not in metadata.classes and "not fit to drive a hand" in result.stderr
    assert metadata.scores["n_trials"] == len(written.cues) and metadata.scores["better_than_chance"]


def test_iv_1_trains_on_calibration_and_evaluation_as_one_person(tmp_path):
    layouts.iv_1(tmp_path, trials=16)
    layouts.iv_1(tmp_path, evaluation=True, trials=16, seed=1)
    metadata, _ = trained_on(tmp_path)
    assert metadata.classes == ("foot", "idle", "left") and len(metadata.provenance["held_out"]) == 2
    assert metadata.scores["better_than_chance"] and metadata.scores["self_paced"]["shams"] == 0


def test_inspect_gives_the_role_and_minutes_of_each_label(tmp_path):
    written = layouts.iv_2a(tmp_path, "A01E", trials=12, labels=None)
    found = json.loads(run("mubridge", "inspect", written.file, "--json").stdout)
    (withheld,) = [row for row in found["labels"] if row["label"] == "783"]
    assert withheld == {"label": "783", "role": "ignored", "command": None, "count": 12, "minutes": pytest.approx(0.8)}
