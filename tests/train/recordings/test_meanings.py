"""What labels are taken for, and how their time is laid out."""

import argparse
import itertools
import shlex

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mubridge_train import Event, InputError, ReadOptions, Recording, read_recording
from mubridge_train.commands.shared import add_events
from mubridge_train.recordings.labels.meanings import read_labels
from mubridge_train.recordings.labels.timeline import overlap
from mubridge_train.recordings.runs import count_trials, label_run, make_runs
from mubridge_train.report.labels import label_lines, label_rows

ORDER = [0, 1, 1, 0, 1, 0, 0, 0, 1, 1, 0, 1]


def recording(events, seconds=None, **details):
    events = tuple(sorted(Event(*event) for event in events))
    seconds = seconds or events[-1].onset_s + 10
    return Recording(
        **{"name": "r", **details},
        channels=("C3",),
        rate_hz=50,
        signal_uv=np.zeros((1, int(seconds * 50))),
        events=events,
    )


def trials(labels, *others, duration=0.0, order=ORDER):
    """A cue every 10 s from 5 s on, and with each the other events as (seconds after it, duration, label)."""
    events = []
    for number, which in enumerate(order):
        onset = 5.0 + 10 * number
        events.append((onset, duration, labels[which]))
        events += [(onset + after, length, label.format(labels[which])) for after, length, label in others]
    return events


def only_run(events, mapping=None, **details):
    return make_runs([recording(events, **details)], mapping)[0]


def roles(run):
    return {use.label: use.name or use.role.value for use in run.uses if use.label}


def pasted(error):
    parser = argparse.ArgumentParser()
    add_events(parser)
    return parser.parse_args(shlex.split(str(error)[str(error).rindex("--events") :])).events


@pytest.mark.parametrize(
    "left, right, start, end",
    [
        ("769", "770", "768", "800"),
        ("OVTK_GDF_Left", "OVTK_GDF_Right", "OVTK_GDF_Start_Of_Trial", "OVTK_GDF_End_Of_Trial"),
        ("Stimulus/S769", "Stimulus/S770", "Stimulus/S768", "Stimulus/S800"),
    ],
)
def test_graz_cues_last_to_their_end_and_the_trials_frame_hides_no_rest(left, right, start, end):
    run = only_run(trials([left, right], (-3, 8, start), (5, 0, end), duration=1.25))
    assert run.cues[:2] == [(5, 5, "left"), (15, 5, "right")]
    assert run.rests[:2] == [(0, 5, "idle"), (10, 5, "idle")]
    assert not run.ignored and not run.shams


@pytest.mark.parametrize("length", [0, 7.5])
def test_a_rejected_trial_is_left_out_with_a_note(length):
    run = only_run(trials(["769", "770"], (-2, 7.5, "768")) + [(13, length, "1023")])
    assert [cue.onset_s for cue in run.cues[:3]] == [5, 25, 35]
    assert run.notes == ("1 trial is marked as rejected (1023), and left out.",)
    assert not any(overlap(rest, Event(15, 4, "")) for rest in run.rests)


def test_a_cue_whose_class_is_withheld_is_neither_trial_nor_rest():
    run = only_run(trials(["769", "783"], duration=1.25))
    assert run.ignored[0] == (15, 4, "783") and {cue.label for cue in run.cues} == {"left"}


@pytest.mark.parametrize(
    "name, labels, expected",
    [
        ("S001R04.edf", ["T1", "T2"], ["left", "right"]),
        ("a/S001R06.edf", ["T1", "T2"], ["fists", "feet"]),
        ("renamed.edf", ["T1", "T2"], ["T1", "T2"]),
        ("sub-001_eeg.set", ["TASK4T1", "TASK4T2"], ["fists", "feet"]),
        ("r", ["Left_Hand", "pinch"], ["Left_Hand", "pinch"]),
        ("r", ["1", "2"], ["1", "2"]),
        ("r", ["go", "stop"], ["go", "stop"]),
        ("r", ["OVTK_StimulationId_Label_01", "OVTK_StimulationId_Label_02"], None),
    ],
)
def test_the_classes_of_cues(name, labels, expected):
    events = trials(labels, (-2, 0, "fixation"), (-1, 0, "OVTK_StimulationId_Beep")) + [(0, 0, "operator: ok")]
    assert [cue.label for cue in only_run(events, name=name).cues[:2]] == (expected or labels)


def test_our_own_recordings_keep_every_word_as_a_class():
    run = only_run(trials(["relax", "cross"], (4, 6, "idle"), duration=4), in_pin_order=True)
    assert roles(run) == {"cross": "cross", "idle": "rest", "relax": "relax"}


@pytest.mark.parametrize("end", ["{}_end", "trialStop", "stop"])
@pytest.mark.parametrize("mapping", [None, {"pinch": "a", "extend": "b"}])
def test_an_end_marker_is_no_class_and_hides_no_rest(end, mapping):
    run = only_run(trials(["pinch", "extend"], (6, 0, end)), mapping)
    assert len(run.cues) == len(ORDER) and not run.ignored
    assert run.cues[0].duration_s == 6


@pytest.mark.parametrize(
    "labels, mapping, name",
    [
        (["grasp", "rest"], None, "r"),
        (["grasp", "sham"], None, "r"),
        (["1", "2"], {"1": "grasp", "2": "sham"}, "r"),
        (["1", "2"], {"1": "grasp", "2": "idle"}, "r"),
        (["770", "772"], {"770": "grasp", "772": "idle"}, "r"),
        (["OVTK_GDF_Right", "OVTK_GDF_Tongue"], None, "sub-03_task-MIvsRest_run-1_eeg.edf"),
    ],
)
def test_a_sham_cue_is_kept_apart_from_the_time_between_cues(labels, mapping, name):
    run = only_run(trials(labels), mapping, name=name)
    assert run.shams[0] == (15, 4, "idle") and len(run.shams) == 6
    assert run.rests[:3] == [(0, 5, "idle"), (9, 6, "idle"), (19, 6, "idle")]
    assert run.scored_trials == sorted([*run.cues, *run.shams])


def test_rest_after_every_cue_is_no_sham_and_ends_at_a_cue_that_is_left_out():
    run = only_run(trials(["left", "feet"], (4, 0, "rest")), {"left": "left", "rest": "idle"})
    assert not run.shams and run.rests[1] == (9, 6, "idle") and run.ignored[0] == (15, 4, "feet")


def test_rest_counts_by_its_length():
    cues = [(60 + 5 * number, 5, "grasp") for number in range(8)]
    run = only_run([(0, 60, "Rest"), *cues], seconds=100)
    assert count_trials([run]) == {"idle": 15, "grasp": 8}
    idle = [trial.onset_s for trial in run.scored_trials if trial.label == "idle"]
    assert len(idle) == 8 and min(np.diff(idle)) >= 4 and idle[-1] > 45


def test_a_label_in_every_trial_is_asked_about_and_the_offered_line_works():
    events = trials(["2", "3"], (-3, 0, "1"), (1, 0, "7"))
    with pytest.raises(InputError, match="every trial has '1', '7'") as refusal:
        only_run(events)
    run = only_run(events, pasted(refusal.value))
    assert run.cues[:2] == [(5, 4, "2"), (15, 4, "3")] and len(run.cues) == len(ORDER)


@pytest.mark.parametrize(
    "labels, others, cue",
    [
        (["1", "2"], [(5, 0, "1{}")], (5, 5, "1")),
        (["left", "right"], [(-3, 0, "cue_{}"), (4, 0, "rest")], (5, 4, "left")),
        (["left", "right"], [(3, 0, "go"), (8, 0, "rest")], (5, 8, "left")),
        (["1", "2"], [(-2, 0, "9"), (6, 0, "7")], (5, 6, "1")),
        (["-1", "cue,a=b"], [(-2, 0, "9")], (5, 4, "-1")),
    ],
)
def test_the_line_offered_for_timing_marks_gives_the_cues(labels, others, cue):
    events = trials(labels, *others)
    with pytest.raises(InputError, match="ambiguous") as refusal:
        only_run(events)
    run = only_run(events, pasted(refusal.value))
    assert run.cues[0] == cue and len(run.cues) == len(ORDER) and not run.shams


def test_a_timing_mark_is_found_across_files_of_one_class_each():
    files = [recording(trials([name], (-2, 0, "9"), order=[0] * 6), 70 + int(name)) for name in "12"]
    with pytest.raises(InputError, match="every trial has '9'") as refusal:
        make_runs(files)
    assert pasted(refusal.value) == {"1": "1", "2": "2", "9": "note"}


@pytest.mark.parametrize("after_s, end", [(7, "rest"), (7, "Stimulus/rest_start"), (20, "{}_end"), (5, "34304")])
def test_a_cue_lasts_to_the_marker_that_follows_it(after_s, end):
    label = "1536" if end == "34304" else "pinch"
    events = [(5 + 30 * i + lag, 0, text.format(label)) for i in range(6) for lag, text in ((0, label), (after_s, end))]
    run = only_run(events)
    assert {cue[1:] for cue in run.cues} == {(after_s, label)} and run.rests[1] == (5 + after_s, 30 - after_s, "idle")


def test_the_time_from_a_short_cue_to_its_marked_rest_is_not_rest():
    (run,) = make_runs([recording(trials(["left", "right"], (7, 0, "rest")))], None, 4)
    assert run.ignored[0] == (9, 3, "unmarked") and run.rests[1] == (12, 3, "idle")


@pytest.mark.parametrize("held_s, cue_s", [(0.4, None), (1.0, 4)])
def test_a_code_that_a_column_holds_briefly_does_not_end_its_cue(held_s, cue_s):
    events = trials(["1", "2"], (held_s, 10 - held_s, "0"), duration=held_s)
    (run,) = make_runs([recording(events)], None, cue_s)
    assert run.cues[0] == (5, 4, "1") and run.rests[1] == (9, 6, "idle")


@pytest.mark.parametrize("order, every_s", [("1233332313", 9), ("123", 5), ("2131", 3.8)])
def test_a_class_that_is_left_out_is_never_rest(order, every_s):
    events = [(5 + every_s * number, 0, label) for number, label in enumerate(order * 6)]
    run = only_run(events, {"1": "left", "2": "right"})
    assert len(run.ignored) == 6 * order.count("3")


def test_feedback_that_lasts_is_not_rest():
    run = only_run(trials(["left", "right"], (3, 4, "feedback"), duration=3))
    assert run.ignored[0] == (8, 4, "feedback") and run.rests[1] == (12, 3, "idle")


def test_a_label_for_every_trial_does_not_flood_the_table():
    events = trials(["left", "right"], order=ORDER * 2) + [(3 + 10 * n, 0, f"trial_{n}") for n in range(24)]
    assert label_lines(label_rows([only_run(events)]))[-1].split()[:5] == ["ignored", "8", "more", "labels", "8"]


def test_too_many_labels_are_not_all_offered_as_classes():
    order = np.random.default_rng(0).permutation([*range(20)] * 2 + [3, 7])
    with pytest.raises(InputError, match="20 labels are too many") as refusal:
        only_run(trials([f"code{number}" for number in range(20)], order=order))
    assert pasted(refusal.value) == {"code3": "code3", "code7": "code7"}


def test_closed_eyes_last_until_something_else_begins():
    events = [(1, 0, "277"), (61, 0, "276"), *((100 + 10 * number, 0, "769") for number in range(5))]
    assert only_run(events).ignored == ((1, 60, "277"),)


def test_ignoring_one_label_leaves_the_others_as_they_were():
    run = only_run(trials(["a", "b", "c"], order=[0, 1, 2, 2, 1, 0] * 2), {"c": "ignore"})
    assert roles(run) == {"a": "a", "b": "b", "c": "ignored"}


def test_a_class_that_is_only_commoner_than_the_others_raises_no_doubt():
    order = [0, 1, 0, 2, 2, 0, 0, 1, 0, 0, 2, 1, 1, 0, 0, 2]
    assert len(only_run(trials(["a", "b", "c"], order=order)).cues) == len(order)


def test_ignore_and_note_overrule_the_timing():
    events = trials(["a", "b"], (5.5, 0, "x"))
    assert not only_run(events, {"a": "a", "b": "b"}).ignored
    assert only_run(events, {"a": "a", "b": "b", "x": "end"}).cues[0] == (5, 5.5, "a")
    assert only_run(events, {"a": "a", "b": "b", "x": "ignore"}).ignored[0] == (10.5, 4, "x")
    assert only_run(events, {"a": "a"}).ignored and not only_run(events, {"a": "a", "b": "note", "x": "note"}).ignored


def test_a_stored_models_class_may_be_named_like_a_reserved_word():
    (run,) = make_runs([recording(trials(["left", "sham"]))], {"left": "left", "sham": "sham"}, None, ["left", "sham"])
    assert [cue.label for cue in run.cues[:2]] == ["left", "sham"]


def test_the_table_gives_the_minutes_of_each():
    run = only_run(trials(["769", "783"], (-3, 0, "768"), (5, 0, "800")), seconds=120)
    assert [line.split() for line in label_lines(label_rows([run]))] == [
        ["cue", "769", "=", "left", "6", "x", "0.5", "min"],
        ["rest", "(between", "cues)", "12", "x", "1.0", "min"],
        ["ignored", "783", "6", "x", "0.5", "min"],
        ["cue", "ends", "800"],
        ["no", "time", "768"],
    ]


LABELS = ["769", "770", "783", "768", "800", "1023", "rest", "sham", "a", "b", "a_end", "BAD_x", "0", "+"]
EVENT = st.tuples(st.floats(-5, 130), st.sampled_from([0, 0.05, 1.25, 4, 30]), st.sampled_from(LABELS))


@given(st.lists(EVENT, min_size=1, max_size=30))
def test_any_events_give_trials_inside_the_signal_and_unmarked_rest_under_no_other(events):
    made = recording(events, 120)
    run = label_run(made, read_labels(made))
    assert all(trial.onset_s >= 0 and trial.onset_s + trial.duration_s <= 120 + 1e-9 for trial in run.trials)
    shrunk = [trial._replace(duration_s=trial.duration_s - 1e-9) for trial in run.trials]
    for first, second in itertools.combinations(shrunk, 2):
        assert first.onset_s == second.onset_s or not overlap(first, second)
    assert set(run.shams) <= set(run.trials)


def test_the_real_grasp_recordings_need_no_events_flag(data):
    file = data / "openbci-grasp" / "sub-04_task-MIvsRest_run-1_eeg.edf"
    (run,) = make_runs([read_recording(file, ReadOptions(unit="uV"))])
    assert [cue.label for cue in run.cues] == ["grasp"] * 20 and len(run.shams) == 20 and not run.ignored
    assert all(abs(trial.duration_s - 4) < 0.05 for trial in run.scored_trials)
    assert sum(trial.duration_s for trial in run.trials) == pytest.approx(run.recording.duration_s, abs=1)
