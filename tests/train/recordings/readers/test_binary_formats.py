"""GDF, EEGLAB, BrainVision, BCI2000, EDF and FIF, as their writers vary."""

import contextlib

import edfio
import h5py
import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import written_formats as formats
from mubridge_edge.errors import InputError
from mubridge_train import ReadOptions, from_array, read_recording
from mubridge_train.recordings.readers.binary import bci2000, gdf
from mubridge_train.recordings.readers.objects import as_recordings
from published_layouts import write_gdf, write_mat
from written_formats import NAMES, SIGNAL_UV

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")
MICROVOLTS = ReadOptions(unit="uV")
EVENTS = [(1.0, 1.2, 769), (2.5, 0.0, 770)]


def is_the_signal(recording, expected=SIGNAL_UV):
    return np.allclose(recording.signal_uv, expected, atol=0.01)


def marks(recording):
    return [(round(e.onset_s, 3), e.label) for e in recording.events]


# GDF


@pytest.mark.parametrize("dtype", ["<i2", "<i4", "<f4", "<f8"])
@pytest.mark.parametrize("version", ["1.25", "1.99", "2.11"])
def test_gdf_agrees_with_mne(version, dtype, tmp_path):
    file = write_gdf(tmp_path / "a.gdf", SIGNAL_UV, NAMES, 250, EVENTS, version, dtype=dtype)
    ours, theirs = read_recording(file), mne.io.read_raw(file, verbose="error")
    assert is_the_signal(ours) and np.allclose(ours.signal_uv, theirs.get_data() * 1e6)
    assert ours.events == ((1.0, 1.2, "769"), (2.5, 0.0, "770")) and list(theirs.annotations.onset) == [1.0, 2.5]


@pytest.mark.parametrize("version", ["1.25", "2.20"])
@pytest.mark.parametrize(
    "unit", [b"\xb5V", "\xb5V".encode(), "\u03bcV".encode(), b"\x83\xcaV", b"uv", b"muV", b"\xe6V"]
)
def test_every_spelling_of_microvolts(unit, version, tmp_path):
    assert is_the_signal(read_recording(write_gdf(tmp_path / "a", SIGNAL_UV, NAMES, 250, None, version, unit, 0)))


@pytest.mark.parametrize("units, codes", [([b"V", b"mV", b"nV", b"K"], 0), (b"", [4256, 4274, 4276, 6048])])
def test_each_gdf_channel_has_its_own_unit(units, codes, tmp_path):
    scales = np.array([1e-6, 1e-3, 1e3, 1])
    values = SIGNAL_UV[[0, 1, 2, 0]] * scales[:, None]
    file = write_gdf(tmp_path / "a", values, [*NAMES, "skin"], units=units, codes=codes, limit=100 * scales)
    recording = read_recording(file)
    assert is_the_signal(recording) and recording.warnings == ("Not in volts, and left out: skin.",)


def test_a_gdf_without_a_unit_needs_one(tmp_path):
    file = write_gdf(tmp_path / "a", SIGNAL_UV, NAMES, units=b"", codes=0)
    with pytest.raises(InputError, match="--unit"):
        read_recording(file)
    assert is_the_signal(read_recording(file, MICROVOLTS))


def test_a_recent_gdf_names_its_events_and_times_them_itself(tmp_path):
    events = [(1, 0, 2), (2, 0, 769)]
    file = write_gdf(tmp_path / "a", SIGNAL_UV, NAMES, 250, events, "2.51", event_names=["a", "b"], event_rate_hz=1000)
    recording = read_recording(file)
    assert is_the_signal(recording) and recording.rate_hz == 250 and marks(recording) == [(1, "b"), (2, "769")]
    file.write_bytes(file.read_bytes()[:-3])
    assert "table of events" in read_recording(file).warnings[0]


def test_gdf_of_24_bits(tmp_path):
    content = write_gdf(tmp_path / "a", SIGNAL_UV, NAMES, events=None, dtype="<i4").read_bytes()
    header = bytearray(content[:1024])
    header[256 + 220 * 3 : 256 + 224 * 3] = np.full(3, 279, "<u4").tobytes()
    (tmp_path / "a").write_bytes(header + np.frombuffer(content[1024:], "u1").reshape(-1, 4)[:, :3].tobytes())
    assert is_the_signal(read_recording(tmp_path / "a"))


# Units


@pytest.mark.parametrize("name", ["a.edf", "a.vhdr", "a.set", "a.gdf", "a_raw.fif"])
def test_a_truthful_unit_changes_nothing(name, tmp_path):
    file = tmp_path / name
    {".gdf": formats.gdf, ".fif": formats.raw().save}.get(file.suffix, formats.raw().export)(file)
    assert is_the_signal(read_recording(file, MICROVOLTS))
    in_millivolts = read_recording(file, ReadOptions(unit="mV"))
    if file.suffix == ".fif":
        assert is_the_signal(in_millivolts) and "was not applied" in in_millivolts.warnings[0]
    else:
        assert np.allclose(in_millivolts.signal_uv, SIGNAL_UV * 1e3, atol=10)


def test_microvolts_saved_as_volts_can_be_corrected(tmp_path):
    mne.io.RawArray(SIGNAL_UV, mne.create_info(NAMES, 250, "eeg")).save(tmp_path / "a_raw.fif")
    assert is_the_signal(read_recording(tmp_path / "a_raw.fif", MICROVOLTS))


def test_each_edf_channel_has_its_own_unit(tmp_path):
    units = [("uv", 1), ("mV", 1e-3), ("xxV", 1)]
    signals = [
        edfio.EdfSignal(row * scale, 250, label=name, physical_dimension=unit)
        for row, name, (unit, scale) in zip(SIGNAL_UV, NAMES, units, strict=True)
    ]
    codes = np.zeros(1000)
    codes[[100, 200, 300]] = 1, 2, 7
    content = edfio.Edf([*signals, edfio.EdfSignal(codes, 250, label="Trigger")]).to_bytes()
    (tmp_path / "a.edf").write_bytes(content.replace(b"xxV", "\xb5V".encode(), 1))
    recording = read_recording(tmp_path / "a.edf")
    assert is_the_signal(recording) and marks(recording) == [(0.4, "1"), (0.8, "2"), (1.2, "7")]


# BrainVision


def brainvision(folder, suffix="vhdr", unit="\u03bcV", extra=""):
    filler = np.full((1, 1000), 1e30)[: suffix == "ahdr"]
    (folder / "a.eeg").write_bytes(np.vstack([SIGNAL_UV * 2, filler]).T.astype("<f4").tobytes())
    markers = f"a.{suffix[0]}mrk"
    (folder / markers).write_text(
        "Brain Vision Data Exchange Marker File, Version 1.0\n[Marker Infos]\nMk1=Stimulus,S  1,251,1,0\n"
    )
    channels = "".join(f"Ch{n}={name},,0.5,{unit}\n" for n, name in enumerate(NAMES, 1))
    (folder / f"a.{suffix}").write_text(
        "Brain Vision V-Amp Data Header File Version 1.0\n[Common Infos]\nDataFile=a.eeg\n"
        f"MarkerFile={markers}\nDataFormat=BINARY\nDataOrientation=MULTIPLEXED\nNumberOfChannels=3\n"
        f"SamplingInterval=4000\n[Binary Infos]\nBinaryFormat=IEEE_FLOAT_32\n{extra}[Channel Infos]\n{channels}"
        "[Coordinates]\nCh1=0,0,0\nCh2=0,0,0\nCh3=0,0,0\n",
        "utf-8",
    )
    return folder / f"a.{suffix}"


@pytest.mark.parametrize("unit", ["\u03bcV", "", "microV"])
@pytest.mark.parametrize("suffix", ["vhdr", "ahdr"])
def test_brainvision_headers(suffix, unit, tmp_path):
    file = brainvision(tmp_path, suffix, unit)
    recording = read_recording(file)
    assert is_the_signal(recording) and marks(recording) == [(1, "Stimulus/S  1")] and not recording.warnings
    assert is_the_signal(read_recording(file.rename(tmp_path / "misnamed")))


def test_brainvision_files_that_are_renamed_or_missing(tmp_path):
    with pytest.raises(InputError, match="big-endian"):
        read_recording(brainvision(tmp_path, extra="UseBigEndianOrder=YES\n"))
    brainvision(tmp_path)
    for file in list(tmp_path.iterdir()):
        file.rename(file.with_stem("b"))
    assert len(read_recording(tmp_path / "b.vhdr").events) == 1
    (tmp_path / "b.vmrk").unlink()
    assert "a.vmrk, which is missing" in read_recording(tmp_path / "b.vhdr").warnings[0]
    (tmp_path / "b.eeg").unlink()
    with pytest.raises(InputError, match=r"a\.eeg, which is missing"):
        read_recording(tmp_path / "b.vhdr")


# Triggers

TRIGGERS = [(0.0, "1"), (1.0, "2"), (2.0, "1"), (3.0, "2")]


def with_triggers(notes, name="STI"):
    codes = np.zeros(1000)
    for onset_s, code in TRIGGERS:
        codes[round(onset_s * 250) :][:10] = int(code)
    info = mne.create_info([*NAMES, name], 250, ["eeg"] * 3 + ["stim"])
    raw = mne.io.RawArray(np.vstack([SIGNAL_UV * 1e-6, codes]), info, first_samp=500)
    return raw.set_annotations(mne.Annotations([n[0] for n in notes], 0, [n[1] for n in notes]))


@pytest.mark.parametrize(
    "notes, repeats",
    [
        ([(0.0, "Recording start")], False),
        ([(onset_s, "trial") for onset_s, _ in TRIGGERS], False),
        (TRIGGERS, True),
        ([(onset_s + 0.004, {"1": "left", "2": "right"}[code]) for onset_s, code in TRIGGERS], True),
    ],
)
def test_triggers_join_the_annotations_unless_they_repeat_them(notes, repeats, tmp_path):
    with_triggers(notes).save(tmp_path / "a_raw.fif")
    assert marks(read_recording(tmp_path / "a_raw.fif")) == sorted(notes + TRIGGERS * (not repeats))


def test_biosemi_status_without_its_own_bits(tmp_path):
    status = with_triggers([]).get_data("STI")[0] + 0xFF00 + 0x10000 * (np.arange(1000) > 400) + 0x100000
    limits = (-(2**23), 2**23 - 1)
    signals = [edfio.BdfSignal(SIGNAL_UV[0], 250, label="C3", physical_dimension="uV")]
    signals.append(edfio.BdfSignal(status, 250, label="Status", physical_range=limits, digital_range=limits))
    edfio.Bdf(signals, annotations=[edfio.EdfAnnotation(0.5, None, "note")]).write(tmp_path / "a.bdf")
    assert marks(read_recording(tmp_path / "a.bdf")) == sorted([(0.5, "note"), *TRIGGERS])


# EEGLAB and epochs


def eeglab(folder, data, events, version, in_fdt, flat=False, xmin=0.0):
    places = [{"labels": name, "type": "", "X": np.zeros((0, 0))} for name in NAMES]
    fields = {"nbchan": 3.0, "pnts": float(data.shape[1]), "trials": float(data[0, 0].size), "srate": 250.0}
    fields |= {"xmin": xmin, "chanlocs": places, "event": events, "data": "old.fdt" if in_fdt else data.astype("f4")}
    if in_fdt:
        (folder / "a.fdt").write_bytes(data.astype("<f4").tobytes("F"))
    return write_mat(folder / "a.set", fields if flat else {"EEG": fields}, version)


@pytest.mark.parametrize("in_fdt, flat", [(False, False), (True, False), (False, True), (True, True)])
@pytest.mark.parametrize("version", ["5", "7.3"])
class TestEeglab:
    def test_continuous(self, version, in_fdt, flat, tmp_path):
        rows = [("boundary", 0.5, 900.0), (769.0, 251.0, 500.0), ("T", 626.0, np.zeros((0, 0)))]
        events = [dict(zip(("type", "latency", "duration"), row, strict=True)) for row in rows]
        recording = read_recording(eeglab(tmp_path, SIGNAL_UV, events, version, in_fdt, flat))
        assert is_the_signal(recording) and list(recording.channels) == NAMES
        assert recording.events == ((0, 0, "boundary"), (1, 2, "769"), (2.5, 0, "T"))

    def test_epochs_take_the_event_at_time_0(self, version, in_fdt, flat, tmp_path):
        rows = [("cross", 1.0, 1.0), ("left", 126.0, 1.0), ("right", 626.0, 2.0), ("press", 700.0, 2.0)]
        events = [dict(zip(("type", "latency", "epoch"), row, strict=True)) for row in rows]
        data = SIGNAL_UV.reshape(3, 2, 500).swapaxes(1, 2)
        recording = read_recording(eeglab(tmp_path, data, events, version, in_fdt, flat, xmin=-0.5))
        assert recording.format == "epochs" and recording.events == ((0.5, 1.5, "left"), (2.5, 1.5, "right"))
        assert np.allclose(np.diff(recording.signal_uv[:, 500:]), np.diff(SIGNAL_UV[:, 500:]), atol=0.01)
        assert "cross, press" in recording.warnings[1]


def test_epochs_that_start_before_the_cue(tmp_path):
    epochs = mne.Epochs(formats.raw(), tmin=-0.4, tmax=0.996, baseline=None, preload=True)
    epochs.save(tmp_path / "a-epo.fif")
    epochs.export(tmp_path / "a.set")
    array = from_array(epochs.get_data()[:, :3], NAMES, 250, "V", labels=[1, 2], cue_s=0.4)
    for recording in (*as_recordings([epochs, tmp_path]), array):
        assert marks(recording) == [(0.4, "1"), (1.8, "2")] and recording.events[0].duration_s == pytest.approx(1)
        assert recording.signal_uv[0, 100] == pytest.approx(SIGNAL_UV[0, 250], abs=0.01)
    with pytest.raises(InputError, match="nothing after it"):
        as_recordings(epochs.crop(tmax=0))


def test_events_given_with_epochs_are_not_dropped_in_silence():
    epochs = SIGNAL_UV.reshape(3, 2, 500).swapaxes(0, 1)
    assert "events=" in from_array(epochs, NAMES, 250, "uV", labels=[1, 2], events=[(0, 1, "a")]).warnings[1]
    with pytest.raises(InputError, match="labels="):
        from_array(epochs, NAMES, 250, "uV", events=[(0, 1, "a")])


# What is no recording


@pytest.mark.parametrize("version", ["5", "7.3"])
def test_a_plain_array_is_described(version, tmp_path):
    with pytest.raises(InputError, match=r"EEG \(3 x 50 x 4\).*from_array"):
        read_recording(write_mat(tmp_path / "a.mat", {"EEG": np.zeros((3, 50, 4))}, version))


def test_an_unwritten_hdf5_array_is_not_allocated(tmp_path):
    file = write_mat(tmp_path / "a.mat", {"EEG": {"srate": 250.0}}, "7.3")
    with h5py.File(file, "r+") as root:
        root["EEG"].create_dataset("data", (2**20, 2**20), "f8", chunks=(16, 16))
    with pytest.raises(InputError, match="claims more"):
        read_recording(file)


def test_fif_files_without_voltages_say_what_they_hold(tmp_path):
    mne.io.RawArray(SIGNAL_UV, mne.create_info(NAMES, 250, "csd")).save(tmp_path / "csd_raw.fif")
    mne.EvokedArray(SIGNAL_UV, mne.create_info(NAMES, 250, "eeg")).save(tmp_path / "a-ave.fif")
    for name, reason in (("csd_raw.fif", "current source densities"), ("a-ave.fif", "evoked")):
        with pytest.raises(InputError, match=reason):
            read_recording(tmp_path / name)


# BCI2000


def bci2000_file(path, form=None, rate="Source int SamplingRate= 250Hz 256 1 % // the rate"):
    first = "HeaderLen= 1024 SourceCh= 3 StatevectorLen= 3"
    lines = [
        f"BCI2000V= 1.1 {first} DataFormat= {form}" if form else first,
        "[ State Vector Definition ] ",
        *("Running 1 1 0 0", "StimulusCode 16 0 0 1", "TargetCode 5 0 2 1"),
        "[ Parameter Definition ] ",
        rate,
        "Source:Signal%20Properties list ChannelNames= 3 C3 Cz C4 % % % // names",
        "Source floatlist SourceChGain= { a b c } 0.1 0.1muV 1e-4mV 1 % % // gains",
        "Source floatlist SourceChOffset= 3 5 5 5 0 % %",
    ]
    states = np.ones(1000, "<u4")
    states[250:500] += 300 << 1
    states[750:] += 2 << 17
    samples = np.ascontiguousarray(np.rint(SIGNAL_UV.T * 10 + 5), form or "int16")
    rows = np.hstack([samples.view("u1"), states[:, None].view("u1")[:, :3]])
    path.write_bytes("\r\n".join([*lines, ""]).encode().ljust(1024) + rows.tobytes())
    return path


@pytest.mark.parametrize("form", [None, "int32", "float32"])
def test_bci2000(form, tmp_path):
    file = bci2000_file(tmp_path / "a.dat", form)
    recording = read_recording(file)
    assert is_the_signal(recording) and (list(recording.channels), recording.rate_hz) == (NAMES, 250)
    assert recording.events == ((1, 1, "300"),) and "--label-column TargetCode" in recording.warnings[0]
    assert read_recording(file, ReadOptions(label_column="TargetCode")).events == ((3, 1, "2"),)
    with pytest.raises(InputError, match=r"BCI2000 .* SamplingRate"):
        read_recording(bci2000_file(file, form, rate=""))


@pytest.mark.parametrize("reader", [gdf, bci2000])
@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(edits=st.lists(st.tuples(st.integers(-40, 1023), st.integers(0, 255)), min_size=1, max_size=12))
def test_a_damaged_header_is_read_or_refused(reader, edits, tmp_path_factory):
    file = tmp_path_factory.getbasetemp() / "damaged"
    write_gdf(file, SIGNAL_UV, NAMES, events=EVENTS) if reader is gdf else bci2000_file(file)
    content = bytearray(file.read_bytes())
    for at, byte in edits:
        content[at] = byte
    file.write_bytes(content)
    with contextlib.suppress(InputError):
        assert reader.read(file, "", ReadOptions()).samples.size <= len(content)
