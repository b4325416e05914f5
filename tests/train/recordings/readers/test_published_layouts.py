"""The BCI competitions' files, with the label files that were published apart from them."""

import mne
import numpy as np
import pytest

import published_layouts as layouts
from mubridge_edge.errors import InputError
from mubridge_train import ReadOptions, read_recording
from mubridge_train.recordings.readers.files import find_recordings
from mubridge_train.recordings.readers.objects import as_recordings

CODES = dict(zip(("769", "770", "771", "772"), layouts.GRAZ_CLASSES, strict=True))


def graz_cues(recording):
    return [(round(e.onset_s, 3), CODES[e.label]) for e in recording.events if e.label in CODES]


def true_cues(written):
    return [(round(onset_s, 3), name) for onset_s, _, name in written.cues]


def labels(recording):
    return [event.label for event in recording.events]


@pytest.mark.parametrize(
    "write, name, channels",
    [(layouts.iv_2a, "A01T", layouts.IV_2A_NAMES), (layouts.iv_2b, "B0101T", ["C3", "Cz", "C4"])],
)
def test_graz_sessions_have_their_names_gaps_and_events(write, name, channels, tmp_path):
    written = write(tmp_path, name, trials=4, rejected=[1])
    recording = read_recording(written.file)
    assert (list(recording.channels), recording.rate_hz, recording.format) == (channels, 250, "GDF")
    assert graz_cues(recording) == true_cues(written) and labels(recording).count("1023") == 1
    assert {e.duration_s for e in recording.events if e.label in CODES} == {1.252}
    gaps = [e for e in recording.events if e.label == "BAD_missing"]
    assert [e.duration_s for e in gaps] == [0.4, 0.4] and gaps[0].onset_s == 12
    differs = np.abs(recording.signal_uv - written.signal_uv).max(axis=0) > 0.01
    assert differs.sum() == 200 and np.abs(recording.signal_uv).max() < 50


def test_iv_2a_is_named_when_mne_has_numbered_its_channels(tmp_path):
    raw = mne.io.read_raw(layouts.iv_2a(tmp_path, trials=2).file, verbose="error")
    assert raw.ch_names[:3] == ["EEG-Fz", "EEG-0", "EEG-1"]
    assert list(as_recordings(raw)[0].channels) == layouts.IV_2A_NAMES


@pytest.mark.parametrize("place", [".", "true_labels", "../true_labels"])
def test_an_evaluation_session_finds_its_labels(place, tmp_path):
    written = layouts.iv_2a(tmp_path / "gdf", "A01E", trials=4, labels=place)
    assert graz_cues(read_recording(written.file)) == true_cues(written)
    assert find_recordings(tmp_path) == [written.file]
    with pytest.raises(InputError, match="true labels and no signal"):
        read_recording(written.labels)


def test_labels_elsewhere_are_asked_for_and_can_be_named(tmp_path):
    written = layouts.iv_2b(tmp_path, "B0104E", trials=4, labels="elsewhere")
    layouts.bnci(tmp_path, "B0104E", trials=2)  # a recording with the label file's name
    without = read_recording(written.file)
    assert labels(without).count("783") == 4 and "B0104E.mat beside it" in " ".join(without.warnings)
    named = ReadOptions(events_file=str(written.labels))
    assert graz_cues(read_recording(written.file, named)) == true_cues(written)
    with pytest.raises(InputError, match="needs 6 classes"):
        read_recording(layouts.iv_2b(tmp_path, "B0105E", trials=6).file, named)
    with pytest.raises(InputError, match="withholds none"):
        read_recording(layouts.iv_2b(tmp_path, trials=4).file, named)
    (tmp_path / "B0104E_events.tsv").write_text("onset\ttrial_type\n20\tleft\n")
    assert "withheld" not in " ".join(read_recording(written.file).warnings)


@pytest.mark.parametrize("version", ["5", "7.3"])
class TestMatlab:
    @pytest.mark.parametrize("name", ["A01T", "B01T"])
    def test_the_bnci_form(self, name, version, tmp_path):
        written = layouts.bnci(tmp_path, name, trials=4, rejected=[5], version=version)
        recording = read_recording(written.file)
        assert np.allclose(recording.signal_uv, written.signal_uv) and "C3" in recording.channels
        assert graz_cues(recording) == true_cues(written)
        assert [e.onset_s for e in recording.events if e.label == "1023"] == [47]

    def test_iii_iva(self, version, tmp_path):
        written = layouts.iii_iva(tmp_path, trials=8, version=version)
        recording = read_recording(written.file)
        assert np.abs(recording.signal_uv - written.signal_uv).max() < 0.06
        assert [(round(e.onset_s, 3), e.label) for e in recording.events] == true_cues(written)
        (tmp_path / "true_labels_aa.txt").write_text("1\n2\n" * 4)
        assert find_recordings(tmp_path) == [written.file]
        written.labels.unlink()
        recording = read_recording(written.file)
        assert labels(recording)[4:] == ["unlabelled"] * 4 and "true_labels_aa.mat" in recording.warnings[0]
        layouts.write_mat(written.labels, {"true_y": np.ones(8)}, version)
        with pytest.raises(InputError, match="another recording's"):
            read_recording(written.file)

    def test_iv_1(self, version, tmp_path):
        written = layouts.iv_1(tmp_path, evaluation=True, trials=4, version=version)
        recording = read_recording(written.file)
        cues = [e for e in recording.events if e.label in ("left", "foot")]
        assert [e.label for e in cues] == [name for _, _, name in written.cues]
        assert np.allclose([e[:2] for e in cues], [(onset + 1, length - 1) for onset, length, _ in written.cues])
        assert (labels(recording).count("rest"), labels(recording).count("unlabelled")) == (5, 9)
        assert sum(e.duration_s for e in recording.events) == pytest.approx(recording.duration_s)
        calibration = layouts.iv_1(tmp_path, trials=4, version=version)
        assert list(read_recording(calibration.file).events) == calibration.cues


def test_iv_1_labels_may_outlast_the_signal_or_be_missing(tmp_path):
    written = layouts.iv_1(tmp_path, evaluation=True, trials=2)
    layouts.write_mat(written.labels, {"true_y": np.zeros(100_000)})
    recording = read_recording(written.file)
    assert recording.events == ((0, recording.duration_s, "rest"),) and "covers 100 s" in recording.warnings[1]
    written.labels.unlink()
    assert "BCICIV_eval_ds1a_1000Hz_true_y.mat" in read_recording(written.file).warnings[0]
