"""Choosing the threshold at which a command fires."""

from mubridge_train import simulate_run, train
from mubridge_train.pipeline.thresholds import NEVER, choose_threshold


def test_a_model_at_chance_never_moves_the_hand():
    trained = train([simulate_run(seed, depth=0) for seed in range(2)])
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
