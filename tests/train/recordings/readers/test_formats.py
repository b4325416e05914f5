"""Every format, read from a small file that was written from its description."""

import tracemalloc

import mne
import numpy as np
import pytest

import written_formats as formats
from mubridge_edge.errors import InputError
from mubridge_train import TrainSettings, evaluate, from_array, read_recording, simulate_run, train
from mubridge_train.recordings.readers.files import find_recordings
from mubridge_train.recordings.readers.options import ReadOptions
from mubridge_train.recordings.runs import cut_epochs, make_runs
from written_formats import CUES, SIGNAL_UV, WIDE_UV, joined

WRITERS = {
    "a.edf": lambda path: formats.raw().export(path),
    "a.bdf": lambda path: formats.raw().export(path),
    "a.vhdr": lambda path: formats.raw().export(path),
    "a.set": lambda path: formats.raw().export(path),
    "a_raw.fif": lambda path: formats.raw().save(path),
    "a_raw.fif.gz": lambda path: formats.raw().save(path),
    "a.gdf": formats.gdf,
    "a.xdf": formats.xdf,
    "iva.mat": lambda path: formats.competition(path, True),
    "iv1.mat": lambda path: formats.competition(path, False),
    "a.csv": lambda path: path.write_text(joined(formats.table_rows())),
}


@pytest.mark.parametrize("name", WRITERS)
def test_each_format_is_read_whatever_the_file_is_called(name, tmp_path):
    WRITERS[name](tmp_path / name)
    path = (tmp_path / name).rename(tmp_path / "misnamed.txt")
    recording = read_recording(path)
    assert (recording.channels, recording.rate_hz) == (("C3", "Cz", "C4"), 250)
    assert ["withheld" in warning for warning in recording.warnings] == [True] * (name == "iva.mat")
    assert np.abs(recording.signal_uv - SIGNAL_UV).max() < 0.01 and find_recordings(tmp_path) == [path]
    assert [(round(e.onset_s, 3), e.label[-1]) for e in recording.events if e.label != "unlabelled"] == CUES


@pytest.mark.parametrize("name", WRITERS)
@pytest.mark.parametrize("kept", [0.01, 0.2, 0.7])
def test_a_cut_file_is_refused_or_gives_a_true_beginning(name, kept, tmp_path):
    WRITERS[name](path := tmp_path / name)
    path.write_bytes(path.read_bytes()[: int(path.stat().st_size * kept)])
    try:
        recording = read_recording(path)
    except InputError as error:
        assert name in str(error)
    else:
        assert np.abs(recording.signal_uv - SIGNAL_UV[:, : recording.n_samples]).max() < 0.01


@pytest.mark.parametrize("count", [8, 16])
@pytest.mark.parametrize("version", ["2", "3", "3 digital", "4", "4 marker", "5.0", "5 zeros", "6", "6 converted"])
def test_every_gui_version(version, count, tmp_path):
    (tmp_path / "raw").write_text(formats.gui(version, count))
    recording = read_recording(tmp_path / "raw")
    assert np.allclose(recording.signal_uv, WIDE_UV[:count]) and not recording.warnings and not recording.named
    marked = version in ("4 marker", "5 zeros", "6")
    assert recording.rate_hz == 2000 / count and recording.events == ((count / 8, 0, "3"),) * marked


@pytest.mark.parametrize("count", [8, 16])
def test_brainflow_and_sd_card(count, tmp_path):
    (tmp_path / "flow").write_text(joined(formats.brainflow_rows(count), "\t"))
    (tmp_path / "old").write_text(joined(formats.brainflow_rows(count, marker=False)))
    (tmp_path / "sd").write_bytes(formats.sd_card(count))
    flow, old, card = (read_recording(tmp_path / name) for name in ("flow", "old", "sd"))
    assert all(np.abs(found.signal_uv - WIDE_UV[:count]).max() < 0.02 for found in (flow, old, card))
    assert (flow.rate_hz, len(flow.events), old.events, card.rate_hz) == (2000 / count, 1, (), 250)
    assert np.allclose(read_recording(tmp_path / "sd", ReadOptions(gain=12)).signal_uv, 2 * card.signal_uv)


@pytest.mark.parametrize(
    "name, expected, warning",
    [
        (
            "gui_v5style_daisy_brainhat.txt",
            (16, 125, 2707, -60642.6484),
            "Flat (switched off or disconnected): ch9, ch12",
        ),
        ("gui_v4_cyton_blinks_alpha.txt", (8, 250, 22490, 60973.46), "no montage"),
        ("gui_v5_cyton.txt", (8, 250, 2841, 149529.4153), "Railed"),
        ("sd_cyton_OBCI-01.TXT", (8, 250, 3282, 0), "ch1, ch2, ch5, ch6, ch7, ch8"),
        ("gui_old_ganglion_emg.txt", (4, 200, 4593, 10.78), "Flat"),
        ("brainflow_daisy.tsv", (16, 125, 1202, -8030.4453), "no montage"),
        ("brainflow_daisy_scrambled.csv", (16, 125, 3750, -97411.9422), "scrambled"),
    ],
)
def test_real_openbci_files(data, name, expected, warning):
    found = read_recording(data / "openbci" / name)
    assert (len(found.channels), found.rate_hz, found.n_samples, found.signal_uv[0, 1]) == pytest.approx(expected)
    if warning == "no montage":
        assert not found.warnings
        with pytest.raises(InputError, match="--montage"):
            train(found, TrainSettings(events=None)) if found.events else found.counts(["C3"], 250)
    else:
        assert warning in " ".join(found.warnings)


def test_real_serial_captures_are_refused_by_name(data):
    for file in (data / "openbci").glob("serial_*"):
        with pytest.raises(InputError, match="serial packets" if "cyton" in file.name else "reply to a command"):
            read_recording(file)


def test_gaps_and_a_contradicted_rate_are_warned_about(tmp_path):
    lines = formats.gui("6", 8).replace("250.0 Hz", "500 Hz").splitlines(keepends=True)
    (tmp_path / "raw").write_text("".join(lines[:100] + lines[103:]))
    gaps, clock = read_recording(tmp_path / "raw").warnings
    assert "1 gaps: about 3 samples" in gaps and "not 500 Hz" in clock


def test_several_xdf_streams_need_a_choice(tmp_path):
    formats.xdf(tmp_path / "a", names=("one", "two"))
    with pytest.raises(InputError, match="--stream among: one, two"):
        read_recording(tmp_path / "a")
    assert read_recording(tmp_path / "a", ReadOptions(stream="two")).n_samples == 1000


def test_xdf_markers_stay_in_place_around_a_dropout(tmp_path):
    formats.xdf(tmp_path / "a", dropout_s=0.8)
    recording = read_recording(tmp_path / "a")
    assert [(round(e.onset_s, 3), e.label) for e in recording.events] == CUES and "1 dropouts" in recording.warnings[0]


def test_claims_past_the_files_size_allocate_nothing(tmp_path):
    formats.xdf(tmp_path / "xdf", claimed=2**31)
    formats.gdf(tmp_path / "gdf")
    formats.competition(tmp_path / "mat", True)
    formats.raw().export(tmp_path / "a.edf")
    read_recording(tmp_path / "mat")  # imports
    edits = {"gdf": (236, (2**40).to_bytes(8, "little")), "mat": (160, (2**30).to_bytes(4, "little"))}
    for name, (at, claim) in (edits | {"a.edf": (256 + 216 * 5, b"99999999")}).items():
        with open(tmp_path / name, "r+b") as file:
            file.seek(at)
            file.write(claim)
    with open(tmp_path / "huge", "w") as file:
        file.write(joined(formats.table_rows()) + joined(formats.table_rows()[1:]) * 30)
        file.truncate(2**36)  # sparse
    tracemalloc.start()
    for file in tmp_path.iterdir():
        with pytest.raises(InputError, match=r"claims|limits"):
            read_recording(file)
    assert tracemalloc.get_traced_memory()[1] < 2**26
    tracemalloc.stop()


def test_mne_objects_and_arrays_train_like_recordings(unseen):
    runs = [simulate_run(seed, trials=4) for seed in range(2)]
    raws = [mne.io.RawArray(r.signal_uv * 1e-6, mne.create_info(list(r.channels), 250, "eeg")) for r in runs]
    for raw, recording in zip(raws, runs, strict=True):
        raw.set_annotations(mne.Annotations(*zip(*recording.events, strict=True)))
    epochs = [mne.Epochs(raw, tmin=-0.2, tmax=4, baseline=None) for raw in raws]
    trials, labels, _ = cut_epochs(make_runs(runs), runs[0].channels, 250, True)
    arrays = [from_array(r.signal_uv / 1e3, r.channels, 250, "mV", events=r.events) for r in runs]
    for sources in (raws, epochs, arrays, from_array(trials, runs[0].channels, 250, "uV", labels=labels)):
        assert evaluate(train(sources, TrainSettings(model="csp")).content, unseen)["trial_accuracy"] > 0.9
    with pytest.raises(InputError, match="from_array"):
        train(trials)
