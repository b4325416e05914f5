"""Labels, stimulations and counters in the tables that other programs write."""

import numpy as np
import pandas
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import written_formats as formats
from mubridge_edge.errors import InputError
from mubridge_train import read_recording
from mubridge_train.recordings.readers.events import read_events
from mubridge_train.recordings.readers.options import ReadOptions

RATE = 100
ROWS = np.arange(1200)
EEG = np.random.default_rng(0).normal(0, 10, (2, len(ROWS))).round(2)
CUES = [(4, "left"), (6, "right"), (8, "right"), (10, "left")]  # after the rows that are sniffed
CODES = {"left": "1", "right": "2"}


def cued(between="", rows=100, spelled=None):
    column = np.full(len(ROWS), between, object)
    for onset_s, label in CUES:
        column[onset_s * RATE :][:rows] = spelled[label] if spelled else label
    return column


def read(folder, columns, header=True, names=("C3", "C4"), **options):
    table = pandas.DataFrame(dict(zip(names, EEG, strict=True)) | columns)
    table.to_csv(folder / "run.csv", index=False, header=header)
    return read_recording(folder / "run.csv", ReadOptions(rate_hz=RATE, unit="uV", **options))


def cues(recording):
    return [(event.onset_s, event.label) for event in recording.events if event.label not in ("0", "Rest")]


@pytest.mark.parametrize("names", [("C3", "C4"), ("ch1", "ch2"), ("front", "back")])
@pytest.mark.parametrize("between, rows", [("", 100), ("0", 100), ("Rest", 100), ("", 1), ("none", 1), ("-1", 1)])
def test_labels_are_found_by_their_content(names, between, rows, tmp_path):
    found = read(tmp_path, {"Direction": cued(between, rows, CODES), "Packet": ROWS % 256}, names=names)
    assert cues(found) == [(onset_s, CODES[label]) for onset_s, label in CUES]
    assert {event.duration_s for event in found.events if event.label == "1"} == {rows // 100}
    assert found.channels == names and "column Direction" in found.warnings[0]


def test_the_first_numbered_marker_that_marks_anything_is_used(tmp_path):
    found = read(tmp_path, {"Marker0": 0, "Marker1": cued("0", 1), "Marker2": np.roll(cued("0", 1, CODES), 9)})
    assert cues(found) == CUES and "--label-column Marker2" in found.warnings[1]


def test_rivals_are_named_and_the_advice_works(tmp_path):
    columns = {"hand": cued(), "phase": ROWS // 50 % 3, "trial": ROWS // 200}
    found = read(tmp_path, columns)
    assert not found.events and "column hand (left, right), column phase (1, 2). " in found.warnings[0]
    found = read(tmp_path, columns, names=("a", "b"), label_column="hand")
    assert cues(found) == CUES and found.channels == ("a", "b") and not found.warnings


def test_an_empty_marker_column_hides_nothing_and_words_beat_their_codes(tmp_path):
    assert cues(read(tmp_path, {"marker": 0, "side": cued("0", 100, CODES), "hand": cued()})) == CUES


def test_what_is_not_plainly_labels_is_only_named(tmp_path):
    for columns in ({"Battery": 90 - ROWS // 400}, {"hand": "left"}, {"shuffled": ROWS % 3}):
        found = read(tmp_path, columns)
        assert not found.events and f"--label-column {next(iter(columns))}" in found.warnings[0]


def test_one_hot_columns(tmp_path):
    found = read(tmp_path, {side: (cued() == side) * 1.0 for side in CODES}, names=("ch1", "ch2"))
    assert found.events == tuple((onset_s, 1, label) for onset_s, label in CUES) and len(found.channels) == 2


def test_a_one_hot_run_of_one_class_keeps_its_name(tmp_path):
    found = read(tmp_path, {"left": 0, "right": (cued() == "right") * 1})
    assert found.events == ((6, 1, "right"), (8, 1, "right"))


def test_an_untitled_last_column_may_give_each_class_once(tmp_path):
    found = read(tmp_path, {"blocks": ROWS // 400 + 1}, header=False, montage=["C3", "C4"])
    assert found.events == ((0, 4, "1"), (4, 4, "2"), (8, 4, "3"))


def test_labels_amid_untitled_columns_are_never_a_channel(tmp_path):
    columns = {"codes": cued("0.000000e+00", 1, {"left": "1.000000e+00", "right": "2.0"}), "more": EEG[0] + 1}
    for montage in (["C3", "C4", "Cz"], ["C3", "C4", "_", "Cz"]):
        found = read(tmp_path, columns, header=False, montage=montage)
        assert np.allclose(found.signal_uv[2], EEG[0] + 1) and [label for _, label in cues(found)] == list("1221")
    with pytest.raises(InputError, match=r"column 3 of run\.csv Pz"):
        read(tmp_path, columns, header=False, montage=["C3", "C4", "Pz", "Cz"])


def openvibe(folder, stimulations, start_s=0.0):
    lines = ["Time:100Hz,Epoch,C3,Channel 2,Event Id,Event Date,Event Duration"]
    for row in range(400):
        cells = stimulations.get(row, ",,")
        lines.append(f"{start_s + row / RATE:.10f},{row // 32},{EEG[0, row]},{EEG[1, row]},{cells}")
    (folder / "run.csv").write_text("\n".join(lines) + "\n")
    return read_recording(folder / "run.csv", ReadOptions(unit="uV", montage=["C3", "C4"]))


@settings(max_examples=10)
@given(st.lists(st.tuples(st.integers(0, 3990), st.integers(0, 4), st.integers(1, 2**40)), max_size=4))
def test_openvibe_stimulations_are_timed_by_their_dates(tmp_path_factory, listed):
    parts = [[str(code), f"{60 + ms / 1000:.4f}", str(length)] for ms, length, code in listed]
    row = ",".join(":".join(column) for column in zip(*parts, strict=True)) or ",,"
    found = openvibe(tmp_path_factory.mktemp("openvibe"), {352: row}, start_s=60)
    assert (found.rate_hz, found.warnings) == (RATE, ()) and np.array_equal(found.signal_uv, EEG[:, :400])
    events = [(round(event.onset_s * 1000), event.duration_s, int(event.label)) for event in found.events]
    assert sorted(events) == sorted(listed)


def test_openvibe_files_that_cannot_be_used_say_why(tmp_path):
    with pytest.raises(InputError, match=r"row 6 .* 768:786"):
        openvibe(tmp_path, {5: "768:786,0.05,0:0"})
    (tmp_path / "a").write_text("Time:2,End Time,a,b,Event Id,Event Date,Event Duration\n" + "0.1,0.2,3,4,,,\n" * 9)
    with pytest.raises(InputError, match="features or spectra"):
        read_recording(tmp_path / "a")


def test_the_older_openvibe_files(tmp_path):
    rows = [f"{row / RATE:e};{EEG[0, row]};{EEG[1, row]};{'' if row else RATE}" for row in ROWS]
    (tmp_path / "signal.csv").write_text("\n".join(["Time (s);C3;C4;Sampling Rate", *rows, ""]))
    (tmp_path / "stimulations.csv").write_text("Time (s);Identifier;Duration\n1.500000e+00;769;0.000000e+00\n")
    assert "--events-file" in read_recording(tmp_path / "signal.csv", ReadOptions(unit="uV")).warnings[0]
    options = ReadOptions(unit="uV", events_file=str(tmp_path / "stimulations.csv"))
    found = read_recording(tmp_path / "signal.csv", options)
    assert (found.channels, found.rate_hz, found.events) == (("C3", "C4"), RATE, ((1.5, 0, "769"),))


@pytest.mark.parametrize("n_samples, rate_hz", [(300, None), (300, 250), (120_000, 250)])
def test_a_transposed_table_is_called_so(n_samples, rate_hz, tmp_path):
    (tmp_path / "a.csv").write_text(("-1.25,3.50," * (n_samples // 2) + "7.00\n") * 3)
    with pytest.raises(InputError, match="looks transposed"):
        read_recording(tmp_path / "a.csv", ReadOptions(rate_hz=rate_hz))


def board_rows(burst=1):
    arrivals_s = 1.7e9 + (ROWS // burst + 1) * burst / 250
    return [[row % 256, *[EEG[0, row]] * 8, 0, 0, 1, 192, *[0] * 9, arrivals_s[row], 0] for row in ROWS]


def brainflow(folder, rows):
    (folder / "flow.csv").write_text(formats.joined(rows, "\t"))
    return read_recording(folder / "flow.csv")


@pytest.mark.parametrize("burst", [1, 120])
def test_the_counter_is_checked_against_the_clock(burst, tmp_path):
    rows = board_rows(burst)
    for n_lost in (1, 60, 300):
        (warning,) = brainflow(tmp_path, rows[:400] + rows[400 + n_lost :]).warnings
        assert f"about {n_lost} samples are missing" in warning
    for row in rows[:4]:
        row[0] += 40
    (warning,) = brainflow(tmp_path, rows).warnings
    assert "after row 4, but the time stamps show no loss" in warning


def test_a_button_on_the_board_is_named(tmp_path):
    rows = board_rows()
    for number, row in enumerate(rows):
        row[12] = 0xC1
        row[15] = int(number % 400 > 350)
    assert "--label-column 16" in brainflow(tmp_path, rows).warnings[0]


@pytest.mark.parametrize(
    "kinds, values, expected, noted",
    [
        ("left right left right", "1 2 1 2", "left right left right", False),
        ("left n/a left right", "1 768 1 n/a", "left 768 left right", True),
        ("stimulus stimulus stimulus stimulus", "1 2 2 1", "1 2 2 1", True),
        ("stimulus response stimulus response", "1 9 2 9", "1 response 2 response", True),
        ("left left left left", "1 2 3 4", "left left left left", False),
        ("move move move move rest", "1 2 2 1 3", "move move move move rest", True),
    ],
)
def test_the_column_of_an_events_file_that_tells_trials_apart(kinds, values, expected, noted, tmp_path):
    pairs = enumerate(zip(kinds.split(), values.split(), strict=True))
    rows = [[n, "n/a", n * 250, kind, value, f"(Tag/{n % 2})"] for n, (kind, value) in pairs]
    header = ["onset", "duration", "sample", "trial_type", "value", "HED"]
    (file := tmp_path / "events.tsv").write_text(formats.joined([header, *rows], "\t"))
    notes = []
    assert [event.label for event in read_events(file, notes=notes)] == expected.split() and bool(notes) == noted
    assert [event.label for event in read_events(file, None, "Value")] == values.replace("n/a", "").split()
