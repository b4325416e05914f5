"""The default decoder: what anatomy tells it, and what a pool does."""

import dataclasses

import numpy as np
import pytest

from fitting import fitted
from mubridge_edge.errors import InputError
from mubridge_train import Pool, TrainSettings, evaluate, simulate_run, train
from mubridge_train.decoders.anatomy import mirrored, motor_areas, territories
from mubridge_train.recordings.runs import cut_epochs, make_runs
from mubridge_train.recordings.simulate import CHANNELS
from mubridge_train.registry import make_decoder
from mubridge_train.report.summary import verdict

ODD = {"up": ["FC3"], "down": ["CP4"]}  # names and places that anatomy says nothing about


def odd_run(seed, **options):
    return simulate_run(seed, classes=list(ODD), sources=ODD, **options)


@pytest.fixture(scope="module")
def pool():
    return Pool.from_people({f"p{i}": lambda i=i: [odd_run(100 + i)] for i in range(3)})


@pytest.mark.parametrize(
    "name, areas",
    [("left", ("C4",)), ("Right_hand", ("C3",)), ("leftFoot", ("Cz",)), ("both fists", ("C3", "C4")), ("bright", ())],
)
def test_class_names_say_where_to_look(name, areas):
    assert motor_areas(name) == areas


def test_mirroring_needs_a_counterpart_for_everything():
    assert mirrored(["C3", "Cz", "C4"], ["idle", "left", "right"]) == ([2, 1, 0], [0, 2, 1])
    assert mirrored(["FT9", "FT10"], ["feet", "idle"]) == ([1, 0], [0, 1])
    for channels, classes in [(["C3", "Cz"], ["left", "right"]), (["Cz"], ["idle", "left"]), (["Cz"], ["a", "idle"])]:
        assert mirrored(channels, classes) is None


def test_anatomy_decides_until_the_data_overrules_it():
    first, second = (cut_epochs(make_runs([simulate_run(seed)]), CHANNELS, 250, False)[:2] for seed in range(2))
    swapped = [(epochs, np.where(labels == "left", "right", "left")) for epochs, labels in (first, second)]
    assert make_decoder("guided", channels=CHANNELS, spread=1e-3).fit(*swapped[0]).score(*second) == 1
    assert make_decoder("guided", channels=CHANNELS, spread=1.5).fit(*swapped[0]).score(*swapped[1]) == 1


def test_each_channel_belongs_to_the_nearest_motor_area():
    assert territories(["left", "right"], ["FC3", "CPz", "T8", "ch1"]).tolist() == [[0, 0.5, 1, 0.5], [1, 0.5, 0, 0.5]]
    assert territories(["feet", "fists"], ["C3", "Cz", "C4"]).tolist() == [[0, 1, 0], [1, 0, 1]]


@pytest.mark.parametrize("band, band_hz", [(0, (9, 12)), (1, (15, 18)), (2, (23, 27))])
def test_the_prior_leans_on_the_band_that_imagery_lowers(band, band_hz):
    epochs, labels, _ = cut_epochs(make_runs([simulate_run(0, band_hz=band_hz)]), CHANNELS, 250, True)
    weights = make_decoder("guided", channels=CHANNELS, spread=1e-3).fit(epochs, labels).weights_
    by_band = np.linalg.norm((weights[:, 1] - weights[:, 2]).reshape(3, -1), axis=1)
    assert by_band[band] > 1.25 * np.delete(by_band, band).max()


def test_the_default_scores_85_percent_on_a_strong_subject(s007, s007_content):
    assert evaluate(s007_content, s007[2])["trial_accuracy"] >= 0.85


def test_a_pool_teaches_what_the_calibration_lacks(pool):
    empty = [odd_run(seed, depth=0, trials=4) for seed in range(2)]
    settings = TrainSettings(model_options={"spread": 0.2})
    alone, helped = (evaluate(fitted(empty, settings, p), odd_run(7))["trial_accuracy"] for p in (None, pool))
    assert helped > 0.9 and helped > alone


def test_a_minute_without_cues_is_enough_with_a_pool(pool):
    minute = odd_run(0).crop(0, 60, "minute")
    trained = train(dataclasses.replace(minute, events=()), pool=pool)
    scores = evaluate(trained.content, odd_run(7, trials=5))
    assert scores["trial_accuracy"] > 0.9 and verdict(trained.metadata)[0] == "unknown"
    assert trained.content == train(minute, TrainSettings(no_cues=True), pool).content
    for recording, given, message in [(minute, None, "needs --pool"), (minute.crop(0, 9, "x"), pool, "20 s of usable")]:
        with pytest.raises(InputError, match=message):
            train(recording, TrainSettings(no_cues=True), given)
