"""From recordings to a moving hand, through the real commands and a serial port, on simulated time."""

import csv
import json
import re

import numpy as np

from commands import emulator, events, run
from mubridge_edge.control.model import Model
from mubridge_train import read_recording
from mubridge_train.scores.evaluation import stream_recordings


def commands_by_hop(log):
    """Each command, with the number of decisions up to it."""
    commands = []
    hops = 0
    for line in map(json.loads, log.read_text().splitlines()):
        hops += line["event"] == "decision"
        if line["event"] == "command":
            commands.append((hops, line["name"]))
    return commands


def test_a_real_run_through_the_serial_port_matches_evaluate(clock, data, tmp_path):
    model, link, log, table = (tmp_path / name for name in ("hand.onnx", "tty", "run.jsonl", "hops.csv"))
    first, second, third = (data / "physionet64" / f"S007R{number}.edf" for number in ("04", "08", "12"))
    trained = run("mubridge", "train", first, second, "--model", "csp", "--select", "static", "--out", model)
    assert "chance is 53.3%" in trained.stdout and "N3P        C3" in trained.stdout
    scores = json.loads(run("mubridge", "evaluate", model, third, "--json", "--probabilities", table).stdout)
    assert scores["trial_accuracy"] >= 0.85

    with emulator(clock, link, third, "--model", model):
        result = run("mubridge-edge", "run", model, "--port", link, "--log", log, "--duration", 126)
    assert result.returncode == 0

    rows = list(csv.reader(table.read_text().splitlines()))[1:]
    decisions = events(log, "decision")
    live = np.array([decision["probabilities"] for decision in decisions], np.float32)
    assert len(rows) == 1250 and np.array_equal(live, np.array([row[3:] for row in rows], np.float32))
    assert [decision["sound"] for decision in decisions] == [row[2] == "1" for row in rows]

    file = Model(model)
    (stream,) = stream_recordings(file, [read_recording(third)])
    expected, _ = stream.commands(file.metadata.controller)
    assert commands_by_hop(log) == [(round(time_s / stream.hop_s), name) for time_s, name in expected]
    assert len(expected) >= scores["self_paced"]["hits"] > 0


def test_the_demo_gives_exactly_its_cues_and_says_that_it_is_simulated(clock, tmp_path):
    result = run("mubridge", "demo", "--out", tmp_path)
    assert result.returncode == 0 and "SIMULATED" in result.stdout
    cues = re.findall(r"(\w+) at \d+ s", result.stdout)
    assert cues == ["grasp", "grasp"] == [event["name"] for event in events(tmp_path / "run.jsonl", "command")]
