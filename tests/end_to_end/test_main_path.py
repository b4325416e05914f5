import csv
import json
import re

import numpy as np

from commands import emulator, events, run
from mubridge_edge.control.model import Model
from mubridge_train import read_recording
from replaying import replay


def test_a_real_run_through_the_serial_port_matches_evaluate(data, tmp_path):
    model, link, log, table = (tmp_path / name for name in ("hand.onnx", "tty", "run.jsonl", "hops.csv"))
    first, second, third = (data / "physionet64" / f"S007R{number}.edf" for number in ("04", "08", "12"))
    trained = run("mubridge", "train", first, second, "--model", "csp", "--select", "static", "--out", model)
    assert "chance is 53.3%" in trained.stdout and "N3P        C3" in trained.stdout
    scores = json.loads(run("mubridge", "evaluate", model, third, "--json", "--probabilities", table).stdout)
    assert scores["trial_accuracy"] >= 0.85
    with emulator(link, third, "--model", model, "--speed", 15):
        result = run("mubridge-edge", "run", model, "--port", link, "--log", log, "--duration", 9)
    assert result.returncode == 0
    expected = np.array([row[3:] for row in list(csv.reader(table.read_text().splitlines()))[1:]], np.float32)
    # A run starts afresh if this machine stalls, so in real time the comparison ends there.
    stalls = [
        event["t"] for event in events(log, "safe") if event["reason"].startswith(("stale", "silence", "no board"))
    ]
    live = [event["probabilities"] for event in events(log, "decision") if event["t"] < min(stalls, default=np.inf)]
    assert live and np.array_equal(np.array(live, np.float32), expected[: len(live)])
    file = Model(model)
    whole = replay(file, read_recording(third).counts(file.metadata.channels, 250), len(expected) / 10 + 0.5)
    replayed = [event["probabilities"] for event in whole.events("decision")[: len(expected)]]
    assert np.array_equal(np.array(replayed, np.float32), expected)
    assert len(whole.events("command")) >= scores["self_paced"]["hits"] > 0


def test_the_demo_moves_the_hand_and_says_that_it_is_simulated(tmp_path):
    result = run("mubridge", "demo", "--out", tmp_path)
    assert result.returncode == 0 and "SIMULATED" in result.stdout
    cues = iter(re.findall(r"(left|right) at \d+ s", result.stdout))
    commands = [event["name"] for event in events(tmp_path / "run.jsonl", "command")]
    assert commands and all(name in cues for name in commands)  # in order; a stall of this machine can cost one


def test_train_never_overwrites_a_recording(tmp_path):
    (tmp_path / "run.bdf").write_text("precious")
    result = run("mubridge", "train", tmp_path / "other.bdf", "--out", tmp_path / "run.bdf")
    assert "will not be replaced" in result.stderr and (tmp_path / "run.bdf").read_text() == "precious"
