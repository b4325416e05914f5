"""Turning markers into trials."""

import dataclasses

import pytest

from mubridge_edge.errors import InputError
from mubridge_train import Event, TrainSettings, simulate_run, train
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
