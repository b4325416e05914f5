"""Each grip's own budget of false activations."""

import dataclasses
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from commands import emulator, events, run
from mubridge_bridge import Action, simulated_rig
from mubridge_edge.control.budgets import Budgets, Move, best_step
from mubridge_edge.control.controller import ControllerSettings
from mubridge_edge.control.metadata import Metadata
from mubridge_edge.errors import ModelError
from replaying import replay
from scripted import ScriptedModel, noise

SETTINGS = ControllerSettings(threshold=0.7, rearm=0.525, smoothing=1, refractory_hops=0)
TOGGLE = simulated_rig(["go"])


def curve(*steps):
    """Each step is a threshold, the hits of 100 cues, and the false activations a minute."""
    return [
        {"threshold": threshold, "commands": {"go": {"cues": 100, "hits": hits, "wrong": 0, "false_per_minute": false}}}
        for threshold, hits, false in [(1.01, 0, 0), *steps]
    ]


USUAL = curve((0.9, 20, 0.2), (0.7, 50, 1), (0.6, 70, 2), (0.5, 80, 4))


def model(*levels, steps=USUAL):
    """Each level of evidence lasts a second."""

    def script(hop):
        level = levels[min(hop // 10, len(levels) - 1)]
        return [1 - level, level]

    return ScriptedModel(script, controller=SETTINGS, curve=steps)


def rig(**budgets):
    return dataclasses.replace(TOGGLE, false_per_minute=budgets)


def command_seconds(scripted, own_rig, seconds):
    return [int(line["t"]) for line in replay(scripted, noise(5000), seconds, rig=own_rig).events("command")]


def test_a_toggle_closes_readily_and_opens_strictly():
    levels = (0, 0.65, 0, 0.65, 0, 0.85, 0, 0.95, 0, 0.65)
    assert command_seconds(model(*levels), rig(fist=2, open=0.3), 10) == [1, 7, 9]
    assert command_seconds(model(*levels), TOGGLE, 10) == [5, 7]


def test_the_intent_that_opened_the_hand_does_not_close_it_again_as_it_fades():
    assert command_seconds(model(0, 0.65, 0, 0.95, 0.62, 0.5, 0.62), rig(fist=2, open=0.3), 7) == [1, 3]


def test_after_a_person_opens_the_hand_it_closes_readily_again():
    def prepare(replayed):
        replayed.loop.each_turn.append(lambda: replayed.loop.decisions == 30 and replayed.loop.safety.open())

    scripted = model(0, 0.65, 0, 0, 0, 0, 0, 0.65)
    result = replay(scripted, noise(5000), 8, rig=rig(fist=2, open=0.3), prepare=prepare)
    assert [int(line["t"]) for line in result.events("command")] == [1, 7]


def test_a_grip_without_a_budget_keeps_the_models_threshold():
    assert Budgets(model(0).metadata, rig(open=0.3)).thresholds == {Move("go", "fist"): 0.7, Move("go", "open"): 0.9}


@pytest.mark.parametrize(
    "steps, opening",
    [(curve((0.9, 2, 0), (0.8, 12, 0.8), (0.6, 40, 2)), 0.8), (curve((0.8, 3, 1), (0.6, 6, 2), (0.4, 30, 9)), 0.6)],
)
def test_a_hand_that_can_close_can_open_and_the_wearer_is_told_the_cost(steps, opening):
    budgets = Budgets(model(0, steps=steps).metadata, rig(fist=2, open=0.3))
    assert budgets.thresholds == {Move("go", "fist"): 0.6, Move("go", "open"): opening}
    assert budgets.lines[1].startswith("warning: go to open") and "budget of 0.3" in budgets.lines[1]


def test_a_budget_for_closing_is_never_eased():
    budgets = Budgets(model(0).metadata, rig(fist=0.1, open=0.1))
    assert min(budgets.thresholds.values()) > 1 and "never fires" in budgets.lines[0]


def test_a_model_without_a_curve_runs_on_its_own_threshold_with_a_warning():
    scripted = model(0, 0.75, 0, 0.75, steps=[])
    assert command_seconds(scripted, rig(fist=2, open=0.3), 4) == [1, 3]
    assert "budgets are not kept" in Budgets(scripted.metadata, rig(open=0.3)).lines[0]


def test_an_optional_command_that_the_model_lacks_needs_no_threshold():
    either = dataclasses.replace(rig(open=0.3), commands={**TOGGLE.commands, "left": Action("open", optional=True)})
    assert command_seconds(model(0, 0.75), either, 2) == [1]


@given(st.lists(st.integers(-3, 30), min_size=1, max_size=60), st.integers(0, 60))
def test_the_best_step_is_by_scipys_gaussian_mean(net_hits, n_allowed):
    merit = np.where(np.array(net_hits) > 0, ndimage.gaussian_filter1d(np.array(net_hits, float), 2), -np.inf)
    allowed = merit[:n_allowed]
    best = np.flatnonzero((allowed >= allowed.max(initial=-np.inf) - 0.01) & np.isfinite(allowed))
    expected = best[len(best) // 2] if len(best) else None
    assert best_step(net_hits, [index != n_allowed for index in range(len(net_hits))]) == expected


@pytest.mark.parametrize("value, reason", [(0.55, "curve_crc32"), (-1, "cannot be"), ("x", "invalid")])
def test_a_damaged_curve_is_refused(value, reason):
    entry = json.loads(model(0).metadata.to_json())
    entry["curve"][1]["threshold"] = value
    with pytest.raises(ModelError, match=reason):
        Metadata.from_json(json.dumps(entry), "it")


def test_run_sets_budgets_without_retraining(clock, switch, tmp_path):
    switch.save(tmp_path / "hand.onnx")
    usual = ["run", "hand.onnx", "--port", "tty", "--log", "log", "--duration", 3, "--false-per-minute"]
    with emulator(clock, tmp_path / "tty", "--simulate", "--model", tmp_path / "hand.onnx", "--trials", 1):
        result = run("mubridge-edge", *usual, "5,open=0.01", cwd=tmp_path)
    assert "grasp to fist: threshold" in result.stdout and "grasp to open: threshold" in result.stdout
    assert events(tmp_path / "log", "ready")
    assert "no grip 'shut'. It has open, fist" in run("mubridge-edge", *usual, "shut=1", cwd=tmp_path).stderr
    assert run("mubridge-edge", *usual, "open=x", cwd=tmp_path).returncode == 2
