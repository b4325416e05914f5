import numpy as np
import pytest

from mubridge_edge.control.controller import Controller, ControllerSettings
from mubridge_train.recordings.recording import Event, Recording
from mubridge_train.recordings.runs import Run
from mubridge_train.scores.metrics import Stream, confusion_scores, self_paced_scores, trial_scores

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


@pytest.mark.parametrize(
    "wrong",
    [{"policy": "x"}, {"contrast": 0.9}, {"contrast": 10.1}, {"rearm": 0}, {"rearm": 0.81}, {"smoothing": 0}]
    + [{"smoothing": 1.1}, {"votes": 0}, {"vote_step_hops": 0}, {"refractory_hops": -1}],
    ids=str,
)
def test_settings_are_checked_up_to_their_edges(wrong):
    assert ControllerSettings("vote", 0.8, 0.8, 0, 1, 1, 1, 10)
    with pytest.raises(ValueError, match=r"need|must"):
        ControllerSettings(**wrong)


def test_the_pause_and_the_thresholds_are_exact():
    sharp = {"smoothing": 1, "threshold": 0.75, "rearm": 0.5}
    enough, half, less = [0.25, 0.75, 0], [0.5, 0.5, 0], [0.6, 0.4, 0]
    assert fired([enough, half, enough, less, enough], refractory_hops=0, **sharp) == [(0, "left"), (4, "left")]
    assert [len(fired([LEFT] + [IDLE] * n + [LEFT], refractory_hops=3, **sharp)) for n in (2, 3)] == [1, 2]


def test_a_command_is_active_for_as_long_as_its_own_evidence():
    controller = Controller(CLASSES, ControllerSettings(smoothing=1))
    active = [(controller.update(hop), controller.active)[1] for hop in (IDLE, RIGHT, [0.5, 0, 0.5], LEFT, RIGHT)]
    assert active == [None, "right", "right", None, None]


def test_evidence_moves_a_share_of_the_way_and_votes_are_counted():
    controller = Controller(CLASSES, ControllerSettings())
    controller.update(LEFT), controller.update(RIGHT)
    assert controller.evidence == [0, 0.1875, 0.25]
    controller = Controller(CLASSES, ControllerSettings("vote", votes=4, vote_step_hops=3))
    for hop in [RIGHT, IDLE, IDLE] * 2 + [LEFT, IDLE, IDLE] * 3:
        controller.update(hop)
    assert controller.evidence == [0, 0.75, 0.25]


def test_contrast_shares_out_only_what_is_not_idle():
    controller = Controller(["a", "idle", "b"], ControllerSettings(smoothing=1, contrast=3))
    for hop, evidence in (
        ([0.4, 0.4, 0.2], [0.6 * 8 / 9, 0.4, 0.6 / 9]),
        ([0, 1, 0], [0, 1, 0]),
        ([-0.1, 0.6, 0.5], [0, 0.6, 0.4]),
    ):
        controller.update(hop)
        assert controller.evidence == pytest.approx(evidence)


@pytest.mark.parametrize("policy, after", [("accumulate", [0, 0, 0.5]), ("vote", [0, 0, 0.5])])
def test_a_fault_keeps_only_the_lasting_commands_evidence(policy, after):
    controller = Controller(CLASSES, ControllerSettings(policy, 0.75, 0.5, smoothing=0.5, votes=2, vote_step_hops=1))
    for hop in ([0, 0, 2] if policy == "accumulate" else RIGHT, RIGHT, LEFT):
        controller.update(hop)
    controller.interrupt()
    assert controller.evidence == after
    controller.update(RIGHT)
    assert controller.evidence[2] > 0.7 and controller.active is None


def test_any_contrast_above_one_counts():
    controller = Controller(CLASSES, ControllerSettings(smoothing=1, contrast=2))
    controller.update([0, 0.75, 0.25])
    assert controller.evidence == pytest.approx([0, 0.9, 0.1])


def test_probabilities_for_other_classes_are_refused():
    with pytest.raises(ValueError, match="shorter"):
        Controller(CLASSES, ControllerSettings()).update([0.0, 1.0])
