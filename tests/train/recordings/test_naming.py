"""People in the names of files and folders, and names that tell recordings apart."""

from pathlib import Path

import numpy as np
import pytest

from mubridge_train.recordings import Recording
from mubridge_train.recordings.naming import distinct_names
from mubridge_train.recordings.people import person_in, several_people_warnings


def warnings_for(paths):
    names = distinct_names([Path("/data", path) for path in paths.split()])
    return several_people_warnings([Recording(name, ("C3",), 250, np.zeros((1, 2))) for name in names])


@pytest.mark.parametrize(
    "name, person",
    [
        ("BCICIV_calib_ds1a.mat", "ds1a"),
        ("BCICIV_eval_ds1a_1000Hz.mat", "ds1a"),
        ("BCICIV_eval_ds1b.mat", "ds1b"),
        ("data_set_IVa_aa.mat", "aa"),
        ("A01E.gdf", "A01"),
        ("subject12_left.csv", "subject12"),
        ("day2/S007R04.edf", "S007"),
        ("S3/raw.fif", "S3"),
        ("a/raw.fif", None),
        ("OpenBCI-RAW-2021-03-04_10-11-12.txt", None),
    ],
)
def test_the_person_in_a_name(name, person):
    assert person_in(name) == person


@pytest.mark.parametrize(
    "paths, people",
    [
        ("S001R04.edf S001R08.edf S002R04.edf", "S001, S002"),
        ("A01T.gdf A02T.gdf", "A01, A02"),
        ("BCICIV_calib_ds1a.mat BCICIV_calib_ds1b.mat", "ds1a, ds1b"),
        ("data_set_IVa_aa.mat data_set_IVa_al.mat", "aa, al"),
        ("sub-01/ses-1/raw.fif sub-02/ses-2/raw.fif", "sub-01, sub-02"),
        ("p1/S3/monday.bdf p1/S4/tuesday.bdf", "S3, S4"),
        ("subject1/a.csv subject2/b.csv", "subject1, subject2"),
        ("p1_run1.bdf p2_run1.bdf", "p1, p2"),
    ],
)
def test_several_people_are_named(paths, people):
    [warning] = warnings_for(paths)
    assert f"2 people ({people})" in warning


@pytest.mark.parametrize(
    "paths",
    [
        "A01T.gdf A01E.gdf",
        "BCICIV_calib_ds1a.mat BCICIV_eval_ds1a_1000Hz.mat",
        "S007R04.edf sub-007_run-8_eeg.edf",
        "sub-01/S1/raw.fif sub-01/S2/raw.fif",
        "subject3/S1/hands.fif subject3/S2/feet.fif",
        "ses-1/raw.fif ses-2/raw.fif",
        "2021-03-04_run1.bdf 2021-03-05_run1.bdf",
        "20210304R1.bdf 20210305R1.bdf",
        "left_run1.bdf right_run1.bdf",
        "day1R1.bdf day2R1.bdf run1.bdf 01.bdf 02.bdf",
    ],
)
def test_sessions_dates_and_runs_are_not_people(paths):
    assert warnings_for(paths) == []


@pytest.mark.parametrize(
    "paths, names",
    [
        ("x/a/raw.fif x/b/raw.fif x/b/run.fif", "a/raw.fif b/raw.fif run.fif"),
        ("a/eeg/raw.fif b/eeg/raw.fif c/raw.fif", "a/eeg/raw.fif b/eeg/raw.fif c/raw.fif"),
        ("raw.fif data/raw.fif", "/data/raw.fif data/data/raw.fif"),
        ("S001/S001R04.edf S002/S002R04.edf", "S001R04.edf S002R04.edf"),
        ("raw.fif raw.fif", "raw.fif raw.fif"),
    ],
)
def test_names_are_as_short_as_tells_files_apart(paths, names):
    assert distinct_names([Path("/data", path) for path in paths.split()]) == names.split()
