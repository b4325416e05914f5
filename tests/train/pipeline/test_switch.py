"""One command against rest."""

import json

import numpy as np
import pytest

from commands import run
from mubridge_edge.control.controller import ControllerSettings
from mubridge_edge.control.model import Model
from mubridge_train import Pool, ReadOptions, TrainSettings, evaluate, read_recordings, simulate_run, train
from mubridge_train.pipeline.trainer import Trainer
from mubridge_train.recordings.runs import make_runs
from mubridge_train.report.summary import model_lines, score_lines
from mubridge_train.scores.metrics import self_paced_scores
from mubridge_train.scores.streams import Stream, stream_run
from mubridge_train.scores.unbroken_rest import spliced_rest, stream_rest


def test_a_switch_is_made_of_two_hands_and_scores_their_recordings(data, tmp_path):
    runs = [data / "physionet64" / f"S007R{number}.edf" for number in ("04", "08", "12")]
    flags = ["--switch", "--false-per-minute", 4, "--out", "hand.onnx", "--no-report"]
    result = run("mubridge", "train", *runs[:2], *flags, cwd=tmp_path)
    assert "T1 = grasp" in result.stdout and "T2 = grasp" in result.stdout and "classes grasp, idle" in result.stdout

    def scored(*flags):
        return json.loads(run("mubridge", "evaluate", "hand.onnx", runs[2], "--json", *flags, cwd=tmp_path).stdout)

    scores = scored()
    assert scores["self_paced"]["cues"] == 15 and scores["self_paced"]["hit_rate"] > 0.5 and not scores["warnings"]
    assert scored("--events", "T0=idle,T1=left,T2=right")["self_paced"] == scores["self_paced"]
    assert scored("--false-per-minute", 0.01)["self_paced"]["hits"] < scores["self_paced"]["hits"]


def test_a_switch_borrows_from_a_pool_of_two_hands():
    pool = Pool.from_people({"other": lambda: [simulate_run(11, trials=4)]})
    trainer = Trainer([simulate_run(0, trials=4)], TrainSettings(switch=True, no_cues=True), pool)
    scores = evaluate(trainer.train().content, simulate_run(1, trials=4))
    assert scores["classes"] == ["grasp", "idle"] and scores["trial_accuracy"] > 0.8
    assert pool.classes == ("idle", "left", "right")


def test_several_commands_are_also_scored_as_a_switch(trained, switch):
    as_one = trained.metadata.scores["switch"]
    assert as_one["classes"] == ["grasp", "idle"] and as_one["self_paced"]["cues"] == 32
    assert as_one["self_paced"]["hit_rate"] > 0.9 and "As one switch" in " ".join(model_lines(trained.metadata))
    assert "switch" not in switch.metadata.scores


def test_the_scores_that_stand_beside_hits(switch):
    own = switch.runs[0]
    n_hops = round(own.recording.duration_s * 10)
    stream = Stream(own, ("grasp", "idle"), 0.1, 2.0, np.tile([0.0, 1.0], (n_hops, 1)), np.ones(n_hops, bool))
    for cue in [*own.cues[:4], *own.shams[:2]]:
        stream.probabilities[round(cue.onset_s * 10) + 19] = 1, 0
    paced = self_paced_scores([stream], ControllerSettings(smoothing=1))
    minutes = paced["rest_minutes"]
    assert (paced["hit_rate"], paced["sham_rate"], paced["false_activations"]) == (0.8, 0.4, 2)
    assert paced["chance_hit_rate"] == pytest.approx(1 - np.exp(-2 / minutes / 12))
    assert paced["false_interval"] == pytest.approx([0.24 / minutes, 7.22 / minutes], abs=0.01)
    assert paced["seconds_to_grip"] == pytest.approx(2 + 8 / 4)
    assert paced["grip_kept_s"] == pytest.approx(30 * minutes)
    text = " ".join(score_lines(switch.metadata.scores | {"self_paced": paced}))
    assert "40.0% of 5 sham cues" in text and "takes about 4 s" in text and f"about {30 * minutes:.0f} s" in text
    assert text.index("95% interval") < text.index("chance is")


def test_spliced_rest_has_no_cue_and_no_step(switch):
    stream = switch.held_out[0]
    counts = stream.run.recording.counts(switch.metadata.channels, 250)
    drifting = counts + 40 * np.arange(counts.shape[1])
    steps = spliced_rest(stream, drifting, 25)
    assert np.abs(steps).max() <= np.abs(np.diff(drifting)).max()
    rest = stream_rest(Model(switch.content), stream)
    assert rest.rest_s == pytest.approx(steps.shape[1] / 250) == pytest.approx(stream.rest_s, abs=3)
    assert np.mean(rest.probabilities[:, 0] > 0.7) < 0.01 < 0.04 < np.mean(stream.probabilities[:, 0] > 0.7)


def test_a_real_grasp_is_told_from_a_sham_cue_on_a_new_run_and_after_a_gain_change(data):
    recordings = read_recordings(data / "openbci-grasp" / "sub-06*run-[12]*", ReadOptions(unit="uV"))
    model = Model(train(recordings[0]).content)
    unseen = make_runs(recordings[1:])[0]
    counts = unseen.recording.counts(model.metadata.channels, 250)
    gains = np.where(np.array(model.metadata.channels) == "C3", 1.3, 1)[:, None]
    usual, changed = (
        self_paced_scores([stream_run(model, unseen, signal)], model.metadata.controller)
        for signal in (counts, np.rint(gains * counts).astype(np.int32))
    )
    assert usual["hit_rate"] >= 0.5 and usual["hit_rate"] > 2 * usual["sham_rate"]
    assert changed["hits"] >= usual["hits"] - 1
