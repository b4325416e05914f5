"""What a hook is told of the loop, on simulated time."""

import pytest

from checkout import STORED
from mubridge_edge.control import Hook, Model
from mubridge_edge.profiling.probe import Stopwatch
from replaying import replay
from scripted import GO, IDLE, ScriptedModel, noise


class Diary(Hook):
    def __init__(self):
        self.events = []
        self.stages_by_hop = []
        self._stages = []

    def run_stage(self, stage, work, *arguments):
        self._stages.append(stage)
        return work(*arguments)

    def loop_made(self):
        self.events.append("made")

    def run_started(self, board):
        self.events.append(("started", board.emulated, len(self.stages_by_hop)))

    def hop_handled(self, board):
        assert board.hops.received
        self.stages_by_hop.append(self._stages)
        self._stages = []

    def run_ended(self):
        self.events.append(("ended", len(self.stages_by_hop)))


def one_effort():
    return ScriptedModel(lambda hop: GO if hop == 10 else IDLE)


def test_a_hook_hears_of_every_stage_and_changes_nothing():
    diary = Diary()
    watched = replay(one_effort(), noise(5000), 1.95, hook=diary)
    assert diary.events == ["made", ("started", True, 0), ("ended", 20)]
    assert len(diary.stages_by_hop) == 20
    assert diary.stages_by_hop[0] == ["guard", "model"]
    assert diary.stages_by_hop[9] == ["guard", "model", "actuator", "controller"]
    assert diary.stages_by_hop[10] == ["guard", "model", "actuator", "controller", "actuator"]
    assert watched.lines == replay(one_effort(), noise(5000), 1.95).lines


def test_a_hook_hears_of_a_run_that_an_exception_ends():
    diary = Diary()
    with pytest.raises(ZeroDivisionError):
        replay(ScriptedModel(lambda hop: 1 / 0), noise(5000), 1, hook=diary)
    assert diary.events[-1] == ("ended", 0)


@pytest.mark.parametrize("heeds_wearer", [True, False])
def test_the_wearer_check_is_timed_whether_or_not_it_is_heeded(heeds_wearer):
    model = Model(STORED / "model-1-wearer.onnx")
    diary = Diary()
    diary.heeds_wearer = heeds_wearer
    nobodys = noise(5000, n_channels=len(model.metadata.channels))
    result = replay(model, nobodys, 5, hook=diary)
    assert result.loop.decider.wearer.fault
    assert diary.stages_by_hop[-1][:3] == ["guard", "guard", "model"]
    assert result.events("decision")[-1]["sound"] != heeds_wearer


def test_a_stopwatch_can_still_time_a_method_of_any_object():
    watch = Stopwatch()
    model = ScriptedModel()
    watch.wrap(model, "step", "model")
    assert model.step(None).tolist() == IDLE
    watch.lap()
    timed = [stage for stage, times in watch.summary().items() if times]
    assert timed == ["model"]
