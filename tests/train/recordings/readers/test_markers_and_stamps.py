"""Markers, side files and time stamps that a reader must not lose or misread."""

import mne
import numpy as np
import pandas

from mubridge_train import Event, read_recording
from mubridge_train.recordings.readers.objects import as_recordings
from mubridge_train.recordings.readers.options import ReadOptions
from simulated_files import as_table, write_bdf

MICROVOLTS = ReadOptions(unit="uV")


def as_raw(recording):
    info = mne.create_info(list(recording.channels), recording.rate_hz, "eeg")
    return mne.io.RawArray(recording.signal_uv * 1e-6, info, verbose="error")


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
