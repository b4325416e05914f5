"""Turning markers into trials."""

import dataclasses

import mne
import numpy as np
import pytest

from mubridge_edge.errors import InputError
from mubridge_train import Event, TrainSettings, simulate_run, train
from mubridge_train.recordings.copies.finding import without_copies
from mubridge_train.recordings.readers.objects import as_recordings
from mubridge_train.recordings.runs import make_runs


@pytest.mark.parametrize(
    "marker, after_s", [("{}_end", 4.0), ("trialStop", 4.0), ("sessionStop", 5.5), ("response", 1.0)]
)
def test_markers_that_follow_the_cues_do_not_hide_the_rest(marker, after_s):
    cues = [Event(5.0 + 12 * i, 0.0, label) for i, label in enumerate(["left", "right"] * 3)]
    extra = [Event(cue.onset_s + after_s, 0.0, marker.format(cue.label)) for cue in cues]
    recording = dataclasses.replace(simulate_run(0), events=tuple(sorted(cues + extra[:4])))
    plain = dataclasses.replace(recording, events=tuple(cues))
    (found,), (expected,) = (make_runs([r], {"left": "left", "right": "right"}) for r in (recording, plain))
    assert found.trials == expected.trials and not found.ignored


def test_a_window_that_few_trials_hold_is_named_as_the_cause():
    schedule = [Event(4.0 + 9 * i, 4.5 if i < 2 else 4.0, label) for i, label in enumerate(["left", "right"] * 5)]
    with pytest.raises(InputError, match="too short for a window"):
        train(
            [simulate_run(seed, schedule=schedule) for seed in range(2)], TrainSettings(model_options={"window_s": 3.8})
        )


def test_a_trigger_that_is_held_and_then_returns_to_zero_keeps_its_length():
    codes = np.repeat([0, 1, 0, 2, 3, 0, 4, 0], [100, 1000, 100, 500, 500, 100, 5, 100])
    data = np.vstack([np.random.default_rng(0).normal(0, 1e-5, len(codes)), codes])
    raw = mne.io.RawArray(data, mne.create_info(["C3", "STI 014"], 100, ["eeg", "stim"]), verbose=False)
    assert as_recordings(raw)[0].events == ((1, 10, "1"), (12, 0, "2"), (17, 5, "3"), (23, 0, "4"))


def test_of_two_copies_the_one_with_cues_is_kept():
    whole = simulate_run(0, ("C3", "C4"), trials=2)
    noted = dataclasses.replace(whole, events=(Event(0, 0, "operator: ok"),))
    labelled = whole.crop(5, whole.duration_s, "labelled")
    assert without_copies([noted, labelled])[0] == [labelled]
