import dataclasses

import numpy as np
import pytest

from mubridge_edge.board.electrodes import is_eeg, normalise
from mubridge_edge.board.specs import UV_PER_COUNT
from mubridge_edge.control.model import Model
from mubridge_edge.errors import InputError
from mubridge_train import Event, Recording, TrainSettings, evaluate, simulate_run, train
from mubridge_train.recordings.runs import cut_epochs, make_runs
from mubridge_train.recordings.splitting import split_blocks
from mubridge_train.report.summary import model_lines

CSP = TrainSettings(model="csp")
SIXTEEN = ["FC3", "FC4", "C3", "C4", "CP3", "CP4", "Cz", "CPz", "C1", "C2", "C5", "C6", "F3", "F4", "P3", "P4"]


@pytest.mark.parametrize(
    "name, standard",
    [
        ("Fc5.", "FC5"),
        ("Cz..", "Cz"),
        ("t3", "T7"),
        ("EEG C3-Ref", "C3"),
        ("EEG T5-LE", "P7"),
        ("FPZ", "Fpz"),
        ("C3-Cz", "C3-Cz"),
    ],
)
def test_channel_names(name, standard):
    assert normalise(name) == standard and is_eeg(name)


@pytest.mark.parametrize("name", ["EOG-left", "hEOG", "EMG1", "Status", "STI 014", "ECG", "Accel X", "EXG3"])
def test_other_sensors_are_not_eeg(name):
    assert not is_eeg(name)


@pytest.mark.parametrize("rate_hz", [160, 128, 1000])
def test_resampling_keeps_the_signal_under_a_large_offset(rate_hz):
    def wave(rate):
        return 1e5 + 10 * np.sin(2 * np.pi * 11 * np.arange(10 * rate) / rate)

    found = Recording("r", ("C3",), rate_hz, wave(rate_hz)[None]).counts(["C3"], 250)[0] * UV_PER_COUNT
    assert np.abs(found - wave(250))[250:-250].max() < 0.05


def test_a_strong_subject_scores_85_percent_on_an_unseen_run(s007):
    trained = train(
        s007[:2], TrainSettings(model="csp", select="static", events={"T0": "idle", "T1": "left", "T2": "right"})
    )
    scores = evaluate(trained.content, s007[2:])
    assert scores["n_trials"] == 15 and scores["trial_accuracy"] >= 0.85 and not scores["warnings"]
    assert "not a held-out score" in evaluate(trained.content, s007[:1])["warnings"][0]


@pytest.mark.parametrize("classes", [["left"], ["left", "right", "feet", "tongue"]])
def test_any_number_of_classes(classes):
    trained = train([simulate_run(seed, classes=classes, trials=5) for seed in range(2)], CSP)
    assert trained.metadata.classes == tuple(sorted(["idle", *classes]))
    assert evaluate(trained.content, [simulate_run(5, classes=classes, trials=5)])["trial_accuracy"] > 0.85


@pytest.mark.parametrize("keep, board", [(1, "cyton"), (9, "daisy"), (17, "none")])
def test_the_board_follows_the_channel_count(keep, board):
    runs = [simulate_run(seed, [*SIXTEEN, "Oz"], trials=4, rate_hz=160) for seed in range(2)]
    metadata = train(runs, TrainSettings(model="csp", keep=keep)).metadata
    assert (metadata.board, len(metadata.channels)) == (board, keep)


def test_channels_fix_the_pin_order_and_runs_are_matched_by_name():
    first, second = simulate_run(0, trials=4), simulate_run(1, trials=4)
    shuffled = dataclasses.replace(second, channels=second.channels[::-1], signal_uv=second.signal_uv[::-1])
    settings = TrainSettings(model="csp", channels=["c4", "Cz", "C3"])
    trained = train([first, shuffled], settings)
    assert trained.metadata.channels == ("C4", "Cz", "C3")
    assert trained.content == train([first, second], settings).content


def test_a_model_at_chance_is_called_so():
    trained = train([simulate_run(seed, trials=5, depth=0) for seed in range(2)], CSP)
    assert "no better than chance" in model_lines(trained.metadata)[-1]


def test_a_lone_run_is_split_into_blocks_that_share_no_sample():
    (run,) = make_runs([simulate_run(0)])
    blocks = split_blocks(run)
    assert np.array_equal(np.hstack([block.recording.signal_uv for block in blocks]), run.recording.signal_uv)
    assert [cue.label for block in blocks for cue in block.cues] == [cue.label for cue in run.cues]
    assert train([run.recording], CSP).metadata.scores["n_trials"] == 16


def test_bare_markers_get_a_length_and_the_gaps_are_idle():
    markers = (Event(5, 0, "a"), Event(15, 0, "b"), Event(22, 3, "other"))
    (run,) = make_runs([Recording("r", ("C3",), 100, np.zeros((1, 3000)), markers)], {"a": "left", "b": "right"})
    assert run.trials == (
        (0, 5, "idle"),
        (5, 4, "left"),
        (9, 6, "idle"),
        (15, 4, "right"),
        (19, 3, "idle"),
        (25, 5, "idle"),
    )


@pytest.mark.parametrize(
    "settings, message",
    [
        ({"channels": ["C3", "C33"]}, "No channel 'C33' in simulated-0. Closest: C3"),
        ({"channels": ["C3", "c3"]}, "named twice"),
        ({"keep": 9}, "Cannot keep 9 channels"),
        ({"model": "cps"}, "Did you mean csp"),
        ({"select": "best"}, "--select must be one of"),
        ({"events": {"T1": "left"}}, "They have idle, left, right"),
        ({"events": {"idle": "idle"}}, "at least two classes"),
        ({"model_options": {"window_s": 6}}, "too short for a window"),
        ({"model_options": {"window_s": "long"}}, "takes a value like"),
        ({"model_options": {"colour": 1}}, "no option 'colour'"),
    ],
)
def test_bad_requests_name_the_cause(settings, message):
    with pytest.raises(InputError, match=message):
        train([simulate_run(seed, trials=4) for seed in range(2)], TrainSettings(**settings))


def test_too_few_trials_and_a_repeated_run():
    with pytest.raises(InputError, match="Too few trials"):
        train([simulate_run(0, trials=2)])
    with pytest.raises(InputError, match="same signal"):
        make_runs([simulate_run(0), simulate_run(0)])
    provenance = train([simulate_run(0), simulate_run(0)], CSP).metadata.provenance
    assert len(provenance["recordings"]) == 1 and "cop" in provenance["warnings"][0]


def test_flat_and_duplicate_channels_are_left_out_or_refused():
    runs = [simulate_run(seed, trials=4) for seed in range(2)]
    runs[1].signal_uv[0], runs[1].signal_uv[7] = 0, runs[1].signal_uv[6]
    metadata = Model(train(runs, CSP).content).metadata
    assert metadata.channels == runs[0].channels[1:7] and "FC3, CPz" in metadata.provenance["warnings"][0]
    with pytest.raises(InputError, match="FC3 in simulated-1: flat"):
        train(runs, TrainSettings(channels=["FC3", "C3"]))


def test_muscle_throughout_is_fitted_but_not_called_wearable():
    runs = [simulate_run(seed, trials=4) for seed in range(2)]
    for run in runs:
        run.signal_uv[0] += np.random.default_rng(0).normal(0, 300, run.n_samples)
    lines = model_lines(train(runs, CSP).metadata)
    assert "held the hand still 100%" in "".join(lines) and "good enough to try" not in lines[-1]


def test_left_out_markers_are_not_rest_and_bad_trials_are_not_cut():
    events = (Event(2, 0, "1"), Event(12, 0, "3"), Event(22, 0, "1"), Event(23, 1, "BAD_move"))
    (run,) = make_runs([Recording("r", ("C3",), 100, np.zeros((1, 2700)), events)], {"1": "left"})
    assert [trial[:2] for trial in run.trials if trial.label == "idle"] == [(0, 2), (6, 6), (16, 6)]
    assert cut_epochs([run], ["C3"], 100, with_idle=False)[1].tolist() == ["left"]
