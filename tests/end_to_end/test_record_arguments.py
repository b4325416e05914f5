"""`record` finds a slip in its arguments before anyone has sat through a run."""

import pytest

from commands import emulator, run
from mubridge_train import read_recording


def record(folder, *arguments):
    """There is no such port, so arguments that pass get as far as opening it."""
    usual = ["--port", "no-port", "--channels", "C3,C4", "--out", "run.bdf"]
    return run("mubridge-edge", "record", *usual, *arguments, cwd=folder)


@pytest.mark.parametrize(
    "flag, value, expected",
    [
        ("--channels", "C33,C4", "'C33' is no electrode of the 10-05 system. Closest: C3"),
        ("--channels", "EMG,_", "names no EEG electrode"),
        ("--out", "run.edf", "Use --out run.bdf."),
        ("--out", "run1.5", "Use --out run1.5.bdf."),
    ],
)
def test_a_likely_slip_is_refused_unless_forced(flag, value, expected, tmp_path):
    refused = record(tmp_path, flag, value)
    assert expected in refused.stderr and "--force" in refused.stderr and "no-port" not in refused.stderr
    forced = record(tmp_path, flag, value, "--force")
    assert expected in forced.stdout and "no-port" in forced.stderr


@pytest.mark.parametrize(
    "flag, value, expected",
    [
        ("--channels", "T3,T7", "T3 and T7 are the same place"),
        ("--channels", "c3,C3", "c3 and C3 are the same place"),
        ("--channels", "_,_", "names no electrode"),
        ("--channels", "C3,Ç4", "does not fit BDF"),
        ("--classes", "left,Sham", "'Sham' is reserved"),
        ("--classes", "left,New_segment", "'New_segment' is reserved"),
    ],
)
def test_what_training_could_not_read_is_always_refused(flag, value, expected, tmp_path):
    assert expected in record(tmp_path, flag, value, "--force").stderr


def test_a_channel_that_is_not_eeg_is_explained(tmp_path):
    result = record(tmp_path, "--channels", "c3,T4,EOG", "--out", "RUN.BDF")
    assert "EOG is not EEG" in result.stdout and "no-port" in result.stderr


def test_unused_pins_are_neither_checked_nor_trained_on(clock, tmp_path):
    link = tmp_path / "tty"
    short = ["--classes", "left", "--trials", "1", "--cue", "1", "--rest", "1"]
    with emulator(clock, link, "--simulate", "--fault", "rail@0+99:2"):
        result = record(tmp_path, "--port", link, "--channels", "C3,_,_,C4", *short)
    assert result.returncode == 0, result.stderr
    recording = read_recording(tmp_path / "run.bdf")
    assert recording.channels == ("C3", "C4") and "without gaps" in result.stdout
