"""What the scores mean for a wearer, and whether to wear the model."""

import dataclasses

import numpy as np
import pytest
from scipy import stats

from mubridge_edge.control import figures
from mubridge_edge.control.verdict import verdict

GOOD = {
    "hit_rate": 0.7,
    "wrong_rate": 0.0,
    "sham_rate": 0.2,
    "chance_hit_rate": 0.15,
    "false_activations": 20,
    "rest_minutes": 10.0,
    "false_per_minute": 2.0,
}


def scores(accuracy=0.8, **changes):
    return {"n_trials": 80, "trial_accuracy": accuracy, "better_than_chance": True, "self_paced": GOOD | changes}


@pytest.mark.parametrize(
    "changes, reason",
    [
        ({}, "good enough to try"),
        ({"sham_rate": None}, "good enough to try"),
        ({"hit_rate": 0.4}, "miss or mistake"),
        ({"sham_rate": 0.4}, "40% of the cues to do nothing"),
        ({"chance_hit_rate": 0.4}, "luck"),
        ({"false_activations": 50, "false_per_minute": 5.0}, "unasked too often"),
        ({"false_activations": 0, "false_per_minute": 0.0, "rest_minutes": 1.5}, "1.5 minutes of rest are too few"),
        ({"false_activations": 6, "rest_minutes": 3.0}, "up to 4.4 times a minute"),
    ],
)
def test_good_enough_needs_hits_above_sham_and_enough_rest(changes, reason, trained):
    grade, advice = verdict(dataclasses.replace(trained.metadata, scores=scores(**changes)))
    assert reason in advice and (grade == "good") == reason.startswith("good")


@pytest.mark.parametrize(
    "own, as_switch, recommended",
    [
        (scores(0.6, hit_rate=0.15), scores(0.7, hit_rate=0.4), True),
        (scores(0.7, hit_rate=0.65), scores(), True),
        (scores(0.6, hit_rate=0.35), scores(0.7, hit_rate=0.4), False),
        (scores(0.6, hit_rate=0.15), scores() | {"better_than_chance": False}, False),
        (scores(), scores(hit_rate=0.75), False),
    ],
)
def test_the_switch_is_recommended_where_it_serves_better(own, as_switch, recommended, trained):
    _, advice = verdict(dataclasses.replace(trained.metadata, scores=own | {"switch": as_switch}))
    assert ("--switch" in advice) == recommended


@pytest.mark.parametrize("count", [0, 1, 3, 20, 500])
def test_the_interval_is_the_exact_poisson_one_to_two_hundredths_of_a_count(count):
    exact = [stats.gamma.ppf(0.025, count) if count else 0, stats.gamma.ppf(0.975, count + 1)]
    assert figures.rate_interval(count, 2.0) == pytest.approx(np.divide(exact, 2), abs=0.011)


def test_chance_and_retries_are_what_a_simulation_gives():
    random = np.random.default_rng(0)
    first_firing_s = random.exponential(30, 100_000)
    assert figures.chance_hit_rate(2, 5, 1) == pytest.approx(np.mean(first_firing_s < 5), abs=0.005)
    failures = random.geometric(0.4, 100_000) - 1
    assert figures.seconds_to_grip(0.4, 2.7, 5) == pytest.approx(np.mean(failures * 8 + 2.7), abs=0.2)
