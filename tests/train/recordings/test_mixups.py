"""Ordinary mistakes that would give a wrong result, or cost a file, without a word."""

import dataclasses

import mne
import numpy as np
import pandas
import pytest
from scipy import signal

from commands import run
from mubridge_edge.errors import InputError
from mubridge_train import Event, TrainSettings, evaluate, read_recording, simulate_run, train
from mubridge_train.benchmark import summarise
from mubridge_train.recordings.cross_checks import refuse_copies, spelling_warnings
from mubridge_train.recordings.people import naming_warnings
from mubridge_train.recordings.readers.objects import as_recordings
from mubridge_train.recordings.readers.options import ReadOptions
from mubridge_train.recordings.runs import make_runs
from simulated_files import write_bdf

MICROVOLTS = ReadOptions(unit="uV")


def as_raw(recording):
    info = mne.create_info(list(recording.channels), recording.rate_hz, "eeg")
    return mne.io.RawArray(recording.signal_uv * 1e-6, info, verbose="error")


def as_table(recording):
    labels = np.full(recording.n_samples, "idle", object)
    for event in recording.events:
        labels[round(event.onset_s * 250) : round((event.onset_s + event.duration_s) * 250)] = event.label
    return pandas.DataFrame(recording.signal_uv.T.round(2), columns=recording.channels).assign(label=labels)


@pytest.mark.parametrize(
    "arguments",
    [
        "evaluate MODEL b.bdf --probabilities",
        "pretrain . --out",
        "export MODEL --channels C3 --rate 250 --band 8-30 --window 2 --units V --classes a,b --out",
    ],
)
def test_no_output_replaces_a_file_of_another_kind(arguments, model_path, tmp_path):
    np.savez(tmp_path / "mine.npz", [1, 2])
    before = (tmp_path / "mine.npz").read_bytes()
    result = run("mubridge", *arguments.replace("MODEL", str(model_path)).split(), "mine.npz", cwd=tmp_path)
    assert "will not be replaced" in result.stderr and (tmp_path / "mine.npz").read_bytes() == before


@pytest.mark.parametrize("change", ["filtered", "resampled", "re-referenced"])
def test_a_processed_copy_is_not_another_run(change, unseen):
    uv = unseen.signal_uv
    changes = {
        "filtered": {"signal_uv": signal.sosfiltfilt(signal.butter(4, (1, 40), "band", fs=250, output="sos"), uv)},
        "resampled": {"signal_uv": unseen.resampled(unseen.channels, 128), "rate_hz": 128},
        "re-referenced": {"signal_uv": uv - uv.mean(0)},
    }
    with pytest.raises(InputError, match="copy is a processed copy of simulated-7"):
        train([unseen, dataclasses.replace(unseen, name="copy", **changes[change])])


def test_real_runs_are_not_taken_for_copies(s007):
    refuse_copies(s007)
    with pytest.raises(InputError, match="processed copy"):
        refuse_copies([*s007, dataclasses.replace(s007[0], signal_uv=2 * s007[0].signal_uv)])


@pytest.mark.parametrize("marker, after_s", [("{}_end", 4.0), ("trialStop", 5.5), ("response", 1.0)])
def test_markers_that_follow_the_cues_do_not_hide_the_rest(marker, after_s):
    cues = [Event(5.0 + 12 * i, 0.0, label) for i, label in enumerate(["left", "right"] * 3)]
    extra = [Event(cue.onset_s + after_s, 0.0, marker.format(cue.label)) for cue in cues]
    recording = dataclasses.replace(simulate_run(0), events=tuple(sorted(cues + extra[:4])))
    plain = dataclasses.replace(recording, events=tuple(cues))
    (found,), (expected,) = (make_runs([r], {"left": "left", "right": "right"}) for r in (recording, plain))
    assert found.trials == expected.trials and not found.ignored


def test_a_label_spelt_another_way_in_another_file(model, unseen):
    other = dataclasses.replace(
        unseen, events=tuple(e._replace(label=e.label.replace("l", "L", 1)) for e in unseen.events)
    )
    assert "'Left' and 'left'" in " ".join(spelling_warnings([unseen, other], None))
    assert "'Left' and 'left'" in " ".join(evaluate(model, other)["warnings"])
    assert not evaluate(model, other, {"Left": "left", "right": "right", "idLe": "idle"})["warnings"]


def test_marking_an_artefact_keeps_the_trigger_channel(unseen):
    raw, codes = as_raw(unseen), np.zeros((1, unseen.n_samples))
    codes[0, [500, 2500]] = 1, 2
    raw.add_channels([mne.io.RawArray(codes, mne.create_info(["STI 014"], 250, "stim"), verbose="error")])
    raw.set_annotations(mne.Annotations([3], [1], ["BAD_blink"]))
    assert [event.label for event in as_recordings(raw)[0].events] == ["1", "BAD_blink", "2"]


def test_bids_side_files(unseen, tmp_path):
    (tmp_path / "s_channels.tsv").write_text("name\ttype\tstatus\nFC3\tEOG\tgood\nC3\tEEG\tbad\nC4\tEEG\tgood\n")
    (tmp_path / "s_events.tsv").write_text("onset\tduration\ttrial_type\tvalue\n1\t4\tn/a\t7\n")
    recording = read_recording(write_bdf(unseen, tmp_path / "s_eeg.bdf"))
    assert set(unseen.channels) - set(recording.channels) == {"FC3", "C3"} and "FC3, C3" in recording.warnings[0]
    assert recording.events == (Event(1, 4, "7"),)


def test_a_data_frame_of_epochs_keeps_its_trials(unseen, tmp_path):
    events = np.array([[1000 * i + 500, 0, code] for i, code in enumerate([1, 1, 2, 2, 1])])
    epochs = mne.Epochs(as_raw(unseen), events, {"left": 1, "right": 2}, -0.5, 3, baseline=None, verbose="error")
    epochs.to_data_frame(verbose="error").to_csv(tmp_path / "epochs.csv")
    found, expected = read_recording(tmp_path / "epochs.csv", MICROVOLTS), as_recordings(epochs)[0]
    assert found.events == expected.events and np.allclose(found.signal_uv, expected.signal_uv)


def test_short_dropouts_and_dated_stamps_are_warned_about(unseen, tmp_path):
    table, seconds = as_table(unseen)[:5000], np.arange(5000) / 250
    table.assign(time=seconds + 0.3 * (seconds > 9)).to_csv(tmp_path / "gap.csv")
    table.assign(time=pandas.Timestamp("2026-01-01") + pandas.to_timedelta(seconds, "s")).to_csv(tmp_path / "iso.csv")
    assert "jumps" in read_recording(tmp_path / "gap.csv", ReadOptions(rate_hz=250, unit="uV")).warnings[0]
    assert "250.0 Hz, not 160" in read_recording(tmp_path / "iso.csv", ReadOptions(rate_hz=160, unit="uV")).warnings[0]
    assert not read_recording(tmp_path / "iso.csv", ReadOptions(rate_hz=250, unit="uV")).warnings


def test_a_pool_of_tables_takes_the_reading_flags_and_odd_names_are_warned_about(tmp_path):
    (tmp_path / "people").mkdir()
    for seed, name in enumerate(["people/first", "people/second", "mine"]):
        as_table(simulate_run(seed)).to_csv(tmp_path / f"{name}.csv")
    flags = ["--rate", 250, "--unit", "uV", "--pool", "people", "--no-report"]
    result = run("mubridge", "train", "mine.csv", *flags, "--out", "m.onnx", cwd=tmp_path)
    assert result.returncode == 0 and "2 files, such as first, name no person" in result.stderr
    for name in ("first", "second"):
        (tmp_path / "people" / f"{name}.csv").rename(tmp_path / "people" / f"{name}_run1.csv")
    assert not naming_warnings(tmp_path / "people")


def test_a_window_that_few_trials_hold_is_named_as_the_cause():
    schedule = [Event(4.0 + 9 * i, 4.5 if i < 2 else 4.0, label) for i, label in enumerate(["left", "right"] * 5)]
    with pytest.raises(InputError, match="too short for a window"):
        train(
            [simulate_run(seed, schedule=schedule) for seed in range(2)], TrainSettings(model_options={"window_s": 3.8})
        )


def test_an_interval_stays_within_what_accuracy_can_be():
    rows = [{"pipeline": "a", "subject": str(i), "accuracy": accuracy} for i, accuracy in enumerate([1.0, 0.4])]
    assert [summarise(rows)[0][key] for key in ("low", "high")] == [0, 1]
