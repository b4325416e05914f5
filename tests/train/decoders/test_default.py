"""The default decoder, training without cues, and recentring on another day."""

import dataclasses

import numpy as np
import pytest

from commands import emulator, events, run
from mubridge_edge.control.model import Model
from mubridge_edge.control.recentring import Recentring
from mubridge_edge.errors import InputError
from mubridge_export.stream import amend
from mubridge_train import Event, Pool, TrainSettings, evaluate, simulate_run, train
from mubridge_train.decoders.anatomy import mirrored, motor_areas, territories
from mubridge_train.pipeline.thresholds import NEVER, choose_threshold
from mubridge_train.recordings.runs import cut_epochs, make_runs
from mubridge_train.recordings.simulate import CHANNELS
from mubridge_train.registry import make_decoder
from mubridge_train.report.summary import verdict
from replaying import replay
from simulated_files import write_bdf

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


def test_the_default_scores_85_percent_on_a_strong_subject(s007):
    assert evaluate(train(s007[:2]).content, s007[2])["trial_accuracy"] >= 0.85


def test_a_pool_teaches_what_the_calibration_lacks(pool):
    empty = [odd_run(seed, depth=0, trials=4) for seed in range(2)]
    settings = TrainSettings(model_options={"spread": 0.2})
    alone, helped = (evaluate(train(empty, settings, p).content, odd_run(7))["trial_accuracy"] for p in (None, pool))
    assert helped > 0.9 and helped > alone


def test_a_minute_without_cues_is_enough_with_a_pool(pool):
    minute = odd_run(0).crop(0, 60, "minute")
    trained = train(dataclasses.replace(minute, events=()), pool=pool)
    scores = evaluate(trained.content, odd_run(7))
    assert scores["trial_accuracy"] > 0.9 and verdict(trained.metadata)[0] == "unknown"
    assert trained.content == train(minute, TrainSettings(no_cues=True), pool).content
    for recording, given, message in [(minute, None, "needs --pool"), (minute.crop(0, 9, "x"), pool, "20 s of usable")]:
        with pytest.raises(InputError, match=message):
            train(recording, TrainSettings(no_cues=True), given)


def test_pretrain_and_pool_serve_the_default_without_torch(tmp_path):
    (tmp_path / "people").mkdir()
    (tmp_path / "torch.py").write_text("raise ModuleNotFoundError('gone', name='torch')")
    for seed in range(2):
        write_bdf(simulate_run(seed, trials=4), tmp_path / "people" / f"p{seed}_run1.bdf")
    write_bdf(simulate_run(9, schedule=[Event(0, 60, "idle")]), tmp_path / "rest.bdf")
    options = {"cwd": tmp_path, "env": {"PYTHONPATH": str(tmp_path)}}
    assert run("mubridge", "pretrain", "people", "--out", "pool", **options).returncode == 0
    assert (
        "not been scored" in run("mubridge", "train", "rest.bdf", "--pool", "pool", "--out", "m.onnx", **options).stdout
    )
    paced = evaluate(tmp_path / "m.onnx", simulate_run(7))["self_paced"]
    assert paced["hit_rate"] > 0.7 and "not been scored" in (tmp_path / "m.html").read_text()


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


@pytest.fixture(scope="module")
def next_day():
    """30 s of rest and then cues, with every electrode at another gain and one near the rail."""
    labels = ["left", "right", "right", "left"]
    recording = simulate_run(7, schedule=[Event(36 + 9 * i, 4, label) for i, label in enumerate(labels)])
    gains = np.array([1.3, 0.7, 0.45, 1.8, 0.6, 1.5, 1.0, 0.8])
    signal_uv = (recording.signal_uv - recording.signal_uv.mean(1, keepdims=True)) * gains[:, None] + 1.5e5
    return dataclasses.replace(recording, signal_uv=signal_uv), gains, labels


def recentred(model, counts, seconds, found):
    def prepare(run):
        run.loop.prepare = Recentring(run.loop.decider, 30, found.update)

    return replay(model, counts, seconds, prepare=prepare)


def test_recentring_undoes_gains_while_the_hand_waits(next_day):
    (recording, gains, labels), found = next_day, {}
    content, counts = train([simulate_run(seed) for seed in range(2)]).content, recording.counts(CHANNELS, 250)
    result = recentred(Model(content), counts, 68, found)
    assert np.array(list(found.values())) * gains == pytest.approx(1, abs=0.1) and result.events("ready")[0]["t"] > 32
    assert [line["name"] for line in result.events("command")] == labels
    for check_wearer in (False, True):  # with its wearer's profile, the gains are matched unasked
        commands = replay(Model(content), counts, 68, check_wearer=check_wearer).events("command")
        assert ([line["name"] for line in commands] == labels) == check_wearer


def without_profile(trained):
    return Model(amend(trained.content, wearer=None))


@pytest.mark.parametrize("profiled, reason", [(True, "far from the calibration on C3"), (False, "C3 is far")])
def test_an_electrode_far_from_its_calibration_keeps_the_hand_still(trained, model, counts, profiled, reason):
    model = model if profiled else without_profile(trained)
    result = recentred(model, counts // np.array([1, 1, 9, 1, 1, 1, 1, 1])[:, None], 70, found := {})
    assert not found and not result.hand.history and reason in result.events("safe")[-2]["reason"]


def test_the_runtime_recentres_on_request(next_day, model_path, tmp_path):
    link, log = tmp_path / "tty", tmp_path / "log"
    with emulator(link, write_bdf(next_day[0], tmp_path / "run.bdf"), "--speed", 8):
        run("mubridge-edge", "run", model_path, "--port", link, "--log", log, "--recentre", 10, "--duration", 3)
    assert events(log, "recentred")[0]["gains"]["C3"] == pytest.approx(1 / 0.45, rel=0.2)
