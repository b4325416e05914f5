"""What the user sees when a library warns or fails, and how files that share a name are called."""

import errno
import logging
import warnings

import numpy as np
import pytest

from mubridge_edge.errors import InputError
from mubridge_edge.setup.bdf import BdfWriter
from mubridge_train import read_recording, read_recordings
from mubridge_train.recordings.readers import mne_files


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
