"""Choosing the threshold at which a command fires."""

import dataclasses

import numpy as np
import pytest

from mubridge_edge.control.budgets import best_step
from mubridge_edge.control.controller import POLICIES, ControllerSettings
from mubridge_train import simulate_run, train
from mubridge_train.pipeline.thresholds import NEVER, at_threshold, choose_threshold, threshold_curve, with_budget
from mubridge_train.recordings.runs import Run, make_runs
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
        by_command = point.pop("commands").values()
        assert sum(own["hits"] for own in by_command) == point["hits"]
        assert sum(own["wrong"] for own in by_command) == point["wrong"]
        assert sum(own["false_per_minute"] for own in by_command) == pytest.approx(point["false_per_minute"])
        assert point == self_paced_scores(streams, at_threshold(settings, threshold))


def test_a_model_at_chance_never_moves_the_hand():
    trained = train([simulate_run(seed, trials=5, depth=0) for seed in range(2)])
    assert not trained.metadata.scores["better_than_chance"] and trained.metadata.controller.threshold == NEVER
    assert not trained.metadata.curve  # or a larger budget would set it going


def test_the_threshold_stays_above_the_first_excess():
    points = [(1.01, 0, 0, 0), (0.9, 5, 0, 0), (0.8, 9, 1, 2), (0.7, 9, 0, 3), (0.6, 20, 0, 1)]
    keys = ("threshold", "hits", "wrong", "false_activations")
    assert choose_threshold([dict(zip(keys, point, strict=True), rest_minutes=1) for point in points], 2) == 0.8


def test_one_lucky_count_does_not_set_the_threshold():
    hits = [0, 1, 2, 11, 3, 4, 6, 8, 10, 10, 10, 10, 10, 8, 6, 4]
    quiet = {"wrong": 0, "false_activations": 0, "rest_minutes": 1}
    curve = [quiet | {"threshold": 1 - i / 20, "hits": n} for i, n in enumerate(hits)]
    assert choose_threshold(curve, 2) == 0.5


def test_the_budget_is_kept_in_unbroken_rest_too(unseen):
    run = make_runs([unseen])[0]
    stream = Stream(run, ("idle", "left", "right"), 0.1, 2.0, np.tile([1.0, 0, 0], (1300, 1)), np.ones(1300, bool))
    for number, cue in enumerate(run.cues):  # each is answered, from weakly to strongly
        strength = 0.5 + number / 40
        during = (stream.ends_s > cue.onset_s) & (stream.ends_s < cue.onset_s + 3)
        stream.probabilities[during, 0] = 1 - strength
        stream.probabilities[during, stream.classes.index(cue.label)] = strength
    restless = np.tile(np.repeat([[1.0, 0, 0], [0.3, 0.7, 0]], 30, axis=0), (10, 1))
    rest = dataclasses.replace(stream, run=Run(unseen, ()), probabilities=restless, sound=np.ones(600, bool))
    settings = ControllerSettings()
    assert choose_threshold(threshold_curve([stream], settings), 2) < 0.6
    assert 0.7 < choose_threshold(threshold_curve([stream], settings, [rest]), 2) < 1


@pytest.mark.parametrize("budget", [0.3, 2, 8])
def test_the_stored_curve_gives_the_threshold_that_training_would(budget, trained, switch):
    for own in (trained, switch):
        assert with_budget(own.metadata, budget).controller.threshold == choose_threshold(own.curve, budget)


def test_a_short_flat_curve_gives_its_middle_and_not_its_loosest_step():
    assert best_step([0, *[32] * 9], [True] * 10) == 5
