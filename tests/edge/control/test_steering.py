"""What the decider lets an adaptive model learn, hop by hop."""

import math
import types
from unittest import mock

import numpy as np
import pytest

from mubridge_edge.board.hops import Hop
from mubridge_edge.control.decider import Decider
from mubridge_edge.control.metadata import ADAPTIVE_FORMAT
from scripted import IDLE, ScriptedModel, noise


@pytest.fixture
def steered(monkeypatch):
    """A decider that has just accepted a hop. Its wearer check and gain matcher do as the test says."""
    wearer = mock.Mock(fault=None, doubt_s=0.0)

    def matcher(check, only_at_start):
        return mock.Mock(gains=np.ones(2), apply=lambda counts: counts, update=lambda: False, early=only_at_start)

    monkeypatch.setattr("mubridge_edge.control.decider.WearerCheck", lambda profile, channels: wearer)
    monkeypatch.setattr("mubridge_edge.control.decider.GainMatcher", matcher)
    monkeypatch.setattr("mubridge_edge.control.decider.Adaptation", lambda model: mock.Mock(model=model))
    model = ScriptedModel(format=ADAPTIVE_FORMAT, wearer=types.SimpleNamespace(noise_floor=[0, 0]))
    model.restart = mock.Mock()
    decider = Decider(model)
    assert decider.adaptation.model is model and told(decider) == ["forget", "accept"]
    return decider


def told(decider, counts=None, broken=False):
    """Decide on a hop, and list what the adaptation has been told since the last one."""
    decider.decide(Hop(noise(25) if counts is None else counts, broken=broken))
    calls = [(name, *arguments) if arguments else name for name, arguments, _ in decider.adaptation.method_calls]
    decider.adaptation.reset_mock()
    return calls


def test_a_faulty_hop_is_refused(steered):
    assert told(steered, np.full((2, 25), 2**23 - 1, np.int32)) == ["refuse"]


def test_a_gap_restarts_the_filters_and_forgets_nothing(steered):
    steered.model.restart.reset_mock()
    assert "forget" not in told(steered, broken=True)
    assert steered.model.restart.call_count == 1 and not steered.model.resets


def test_each_doubt_reaches_back_once_and_nothing_is_learnt_while_it_lasts(steered):
    for doubt_s in (5.0, 20.0):
        steered.wearer.doubt_s = doubt_s
        assert [told(steered), told(steered)] == [[("undo", doubt_s), "refuse"], ["refuse"]]
        steered.wearer.doubt_s = 0.0
        assert told(steered) == ["accept"]


def test_a_doubt_that_is_not_heeded_stops_nothing(steered, monkeypatch):
    monkeypatch.setattr(steered.hook, "heeds_wearer", False)
    steered.wearer.doubt_s = 5.0
    assert told(steered) == ["accept"]


def test_new_gains_and_a_non_finite_output_drop_what_was_learnt(steered):
    assert steered.matcher.early is True
    steered.matcher.update = lambda: True
    assert any("forget" in told(steered) for _ in range(9))
    steered.matcher.update = lambda: False
    steered.model.script = lambda hop: [math.nan, math.nan]
    assert told(steered)[-1] == "forget"
    steered.model.script = lambda hop: IDLE
    assert "forget" not in told(steered)
