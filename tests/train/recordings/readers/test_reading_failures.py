"""What the user sees when a library warns or fails, and how files that share a name are called."""

import errno
import logging
import warnings

import mne
import numpy as np
import pytest

import published_layouts
from mubridge_edge.errors import InputError
from mubridge_edge.setup.bdf import BdfWriter
from mubridge_train import read_recording, read_recordings
from mubridge_train.recordings import find_people
from mubridge_train.recordings.readers.binary import mne_files
from mubridge_train.recordings.readers.files import with_distinct_names


def write_bdf(file):
    file.parent.mkdir(exist_ok=True)
    with BdfWriter(file, ["C3", "C4"], 250) as writer:
        writer.write(np.random.default_rng(0).integers(-500, 500, (2, 500)))
    return file


@pytest.mark.parametrize(
    "error, expected",
    [
        (AttributeError("secret"), "it looks like BDF, but is damaged or a variant"),
        (OSError("secret"), "it looks like BDF, but is damaged or a variant"),
        (MemoryError("secret"), "does not fit in memory"),
        (FileNotFoundError(errno.ENOENT, "secret", "run.eeg"), "which needs run.eeg: No such file"),
    ],
)
def test_an_unforeseen_failure_is_put_in_our_words(error, expected, tmp_path, monkeypatch):
    def fail(*arguments):
        raise error

    monkeypatch.setattr(mne_files, "read", fail)
    with pytest.raises(InputError, match=expected) as raised:
        read_recording(write_bdf(tmp_path / "run.bdf"))
    assert "secret" not in str(raised.value) and raised.value.__cause__ is error


def test_the_system_keeps_its_reason(tmp_path):
    with pytest.raises(InputError, match=r"none\.bdf: No such file or directory\.$"):
        read_recording(tmp_path / "none.bdf")


def test_libraries_are_silent_only_while_reading(tmp_path, monkeypatch, caplog, recwarn):
    read = mne_files.read

    def chatter(*arguments):
        warnings.warn("during", RuntimeWarning, stacklevel=1)
        logging.getLogger("library").error("during")
        return read(*arguments)

    monkeypatch.setattr(mne_files, "read", chatter)
    read_recording(write_bdf(tmp_path / "run.bdf"))
    logging.getLogger("library").error("after")
    assert caplog.messages == ["after"] and not recwarn.list


def test_files_of_one_name_are_told_apart_and_notes_passed_over(tmp_path):
    for folder in "ab":
        write_bdf(tmp_path / folder / "run.bdf")
    (tmp_path / "notes.txt").write_text("Felt tired, and C3 came loose.\n")
    (tmp_path / "CytonUserSettings.json").write_text('{\n  "settings": {\n    "Channels": 8\n  }\n}\n')
    assert [recording.name for recording in read_recordings(tmp_path)] == ["a/run.bdf", "b/run.bdf"]


def test_separate_sources_are_told_apart(tmp_path):
    one, other = (write_bdf(tmp_path / folder / "run.bdf") for folder in "ab")
    recording = read_recording(one)
    sources = [one, mne.io.read_raw(other, verbose="error"), recording, recording]
    names = [renamed.name for renamed in with_distinct_names([recording] * 4, sources)]
    assert names == ["a/run.bdf", "b/run.bdf", "run.bdf", "run.bdf (2)"]


def test_a_competition_folder_has_its_people_and_no_label_files(tmp_path):
    published_layouts.iv_2a(tmp_path, "A01E", trials=4, runs=1)
    published_layouts.iii_iva(tmp_path, "aa", trials=4, labelled=2)
    published_layouts.iv_1(tmp_path, "a", trials=4)
    published_layouts.iv_1(tmp_path, "a", evaluation=True, trials=4)
    people = {name: len(files) for name, files in find_people(tmp_path).items()}
    assert people == {"A01": 1, "aa": 1, "ds1a": 2}
