"""Choosing the threshold at which a command fires."""

import numpy as np
import pytest

from mubridge_edge.control.controller import POLICIES, ControllerSettings
from mubridge_train import simulate_run, train
from mubridge_train.pipeline.thresholds import NEVER, at_threshold, choose_threshold, threshold_curve
from mubridge_train.recordings.runs import make_runs
from mubridge_train.scores.metrics import self_paced_scores
from mubridge_train.scores.streams import Stream


@pytest.mark.parametrize("policy", POLICIES)
def test_each_point_of_the_curve_is_what_the_controller_does_through_faults(policy, unseen):
    random = np.random.default_rng(0)
    probabilities = random.dirichlet([0.3] * 3, 100).repeat(10, axis=0)
    sound = random.random(1000) > 0.03
    streams = [Stream(make_runs([unseen])[0], ("idle", "left", "right"), 0.1, 2.0, probabilities, sound)]
    settings = ControllerSettings(policy, contrast=3)
    curve = threshold_curve(streams, settings)
    assert curve[-1]["hits"] > 0
    for point in curve:
        threshold = point.pop("threshold")
        assert point == self_paced_scores(streams, at_threshold(settings, threshold))


def test_a_model_at_chance_never_moves_the_hand():
    trained = train([simulate_run(seed, trials=5, depth=0) for seed in range(2)])
    assert not trained.metadata.scores["better_than_chance"] and trained.metadata.controller.threshold == NEVER


def test_the_threshold_stays_above_the_first_excess():
    points = [(1.01, 0, 0, 0), (0.9, 5, 0, 0), (0.8, 9, 1, 2), (0.7, 9, 0, 3), (0.6, 20, 0, 1)]
    keys = ("threshold", "hits", "wrong", "false_activations")
    assert choose_threshold([dict(zip(keys, point, strict=True), rest_minutes=1) for point in points], 2) == 0.8


def test_one_lucky_count_does_not_set_the_threshold():
    hits = [0, 1, 2, 11, 3, 4, 6, 8, 10, 10, 10, 10, 10, 8, 6, 4]
    quiet = {"wrong": 0, "false_activations": 0, "rest_minutes": 1}
    curve = [quiet | {"threshold": 1 - i / 20, "hits": n} for i, n in enumerate(hits)]
    assert choose_threshold(curve, 2) == 0.5
