"""Recentring a trained model on a day when the electrodes have other gains."""

import dataclasses

import numpy as np
import pytest

from commands import emulator, events, run
from mubridge_edge.control.model import Model
from mubridge_edge.control.recentring import Recentring
from mubridge_export.stream import amend
from mubridge_train import Event, simulate_run, train
from mubridge_train.recordings.simulate import CHANNELS
from replaying import replay
from simulated_files import write_bdf


@pytest.fixture(scope="module")
def next_day():
    """30 s of rest and then cues, with every electrode at another gain and one near the rail."""
    labels = ["left", "right", "right", "left"]
    recording = simulate_run(7, schedule=[Event(36 + 9 * i, 4, label) for i, label in enumerate(labels)])
    gains = np.array([1.3, 0.7, 0.45, 1.8, 0.6, 1.5, 1.0, 0.8])
    signal_uv = (recording.signal_uv - recording.signal_uv.mean(1, keepdims=True)) * gains[:, None] + 1.5e5
    return dataclasses.replace(recording, signal_uv=signal_uv), gains, labels


def recentred(model, counts, seconds, found):
    def prepare(run):
        run.loop.prepare = Recentring(run.loop.decider, 30, found.update)

    return replay(model, counts, seconds, prepare=prepare)


def test_recentring_undoes_gains_while_the_hand_waits(next_day):
    (recording, gains, labels), found = next_day, {}
    content, counts = train([simulate_run(seed) for seed in range(2)]).content, recording.counts(CHANNELS, 250)
    result = recentred(Model(content), counts, 68, found)
    assert np.array(list(found.values())) * gains == pytest.approx(1, abs=0.1) and result.events("ready")[0]["t"] > 32
    assert [line["name"] for line in result.events("command")] == labels
    for check_wearer in (False, True):  # with its wearer's profile, the gains are matched unasked
        commands = replay(Model(content), counts, 68, check_wearer=check_wearer).events("command")
        assert ([line["name"] for line in commands] == labels) == check_wearer


def without_profile(trained):
    return Model(amend(trained.content, wearer=None))


@pytest.mark.parametrize("profiled, reason", [(True, "far from the calibration on C3"), (False, "C3 is far")])
def test_an_electrode_far_from_its_calibration_keeps_the_hand_still(trained, model, counts, profiled, reason):
    model = model if profiled else without_profile(trained)
    result = recentred(model, counts // np.array([1, 1, 9, 1, 1, 1, 1, 1])[:, None], 70, found := {})
    assert not found and not result.hand.history and reason in result.events("safe")[-2]["reason"]


def test_the_runtime_recentres_on_request(clock, next_day, model_path, tmp_path):
    link, log = tmp_path / "tty", tmp_path / "log"
    with emulator(clock, link, write_bdf(next_day[0], tmp_path / "run.bdf")):
        run("mubridge-edge", "run", model_path, "--port", link, "--log", log, "--recentre", 10, "--duration", 15)
    assert events(log, "recentred")[0]["gains"]["C3"] == pytest.approx(1 / 0.45, rel=0.2)
