import numpy as np
import pytest

from mubridge_edge.controller import Controller, ControllerSettings
from mubridge_train.recording import Event, Recording
from mubridge_train.runs import Run
from mubridge_train.scoring import Stream, confusion_scores, self_paced_scores, trial_scores

CLASSES = ("idle", "left", "right")
IDLE, LEFT, RIGHT = np.eye(3).tolist()


def fired(hops, **settings):
    controller = Controller(CLASSES, ControllerSettings(**settings))
    return [(i, name) for i, hop in enumerate(hops) if (name := controller.update(hop))]


def test_a_blip_does_not_fire_and_a_long_effort_fires_once():
    assert fired([LEFT] * 3 + [IDLE] * 20) == []
    assert fired([LEFT] * 100) == [(5, "left")]


def test_it_must_rearm_before_the_next_command():
    assert fired([LEFT] * 20 + [IDLE] + [LEFT] * 20) == [(5, "left")]
    assert [name for _, name in fired([LEFT] * 20 + [IDLE] * 10 + [RIGHT] * 20)] == ["left", "right"]


@pytest.mark.parametrize("policy", ["accumulate", "vote"])
def test_a_fault_does_not_rearm_a_lasting_effort(policy):
    def around_a_fault(before, after):
        controller = Controller(CLASSES, ControllerSettings(policy))
        names = [*map(controller.update, before), controller.interrupt(), controller.interrupt()]
        assert controller.active is None
        return [name for name in [*names, *map(controller.update, after)] if name]

    assert around_a_fault([LEFT] * 30, [LEFT] * 50) == ["left"]
    assert around_a_fault([LEFT] * 30, [IDLE] * 10 + [LEFT] * 30) == ["left", "left"]
    assert around_a_fault([LEFT] * 5, [LEFT] * 5) == []


def test_a_vote_needs_its_majority():
    assert fired([LEFT] * 20, policy="vote", votes=5, vote_step_hops=2, threshold=0.6) == [(4, "left")]
    assert fired([LEFT, IDLE, IDLE] * 20, policy="vote", votes=5, vote_step_hops=1, threshold=0.6) == []


def test_scores_follow_their_definitions():
    cues = (Event(10, 4, "left"), Event(20, 4, "right"), Event(30, 4, "left"))
    probabilities = np.tile(IDLE, (750, 1))
    probabilities[124] = LEFT  # ends 2.5 s after the first cue
    probabilities[205], probabilities[230:240] = LEFT, RIGHT  # the first command is wrong, the trial right
    probabilities[323], probabilities[330] = [0.6, 0.4, 0], [0.9, 0, 0.1]  # the larger one ends too early to count
    probabilities[500] = RIGHT
    run = Run(Recording("r", ("C3",), 1, np.zeros((1, 75))), cues)
    stream = Stream(run, CLASSES, 0.1, 2.0, probabilities, np.ones(750, bool))
    assert trial_scores([stream])["confusion"] == [[1, 1], [0, 1]]
    paced = self_paced_scores([stream], ControllerSettings(smoothing=1))
    assert (paced["hits"], paced["wrong"], paced["false_activations"]) == (1, 1, 1)
    assert paced["false_per_minute"] == pytest.approx(1, rel=0.01) and paced["median_delay_s"] == pytest.approx(2.5)


def test_kappa_sensitivity_and_specificity():
    from sklearn.metrics import cohen_kappa_score

    confusion = np.array([[35, 16, 13, 8], [14, 44, 9, 5], [8, 8, 50, 6], [7, 6, 7, 52]])
    truth, said = (np.repeat(axis.ravel(), confusion.ravel()) for axis in np.indices((4, 4)))
    scores = confusion_scores(list("abcd"), confusion)
    assert scores["kappa"] == pytest.approx(cohen_kappa_score(truth, said))
    assert scores["sensitivity"]["a"] == 35 / 72 and scores["specificity"]["a"] == 187 / 216
