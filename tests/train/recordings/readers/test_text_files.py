"""Tables and event files as spreadsheets, editors and people leave them."""

import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import written_formats as formats
from mubridge_edge.errors import InputError
from mubridge_train import read_recording
from mubridge_train.recordings.readers.events import events_from_labels, read_events
from mubridge_train.recordings.readers.options import ReadOptions
from mubridge_train.recordings.readers.text import columns
from written_formats import SIGNAL_UV, joined

TABLE = joined(formats.table_rows())
SAMPLES = {"table": TABLE, "gui": formats.gui("6", 8), "brainflow": joined(formats.brainflow_rows(16))}
EVENTS = "onset,duration,trial_type\n1.5,2,left\n3.25,n/a,füße\n4,1,n/a\n"


def indexed(text):
    lines = text.splitlines()
    first = next(i for i, line in enumerate(lines) if line[0].isdigit())
    head = [line if line[0] == "%" else f",{line}" for line in lines[:first]]
    return "\n".join(head + [f"{i},{line}" for i, line in enumerate(lines[first:])]) + "\n"


SAVED = {
    "mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-be"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "tabs": lambda text: text.replace(",", "\t").encode(),
    "empty rows": lambda text: ("\n" + re.sub(r"(5\n|t\n)", r"\1\n,,\n", text) + ",,\n\n").encode(),
    "title": lambda text: f'Session 2, "left hand, 21.12.2026\n\n{text}'.encode(),
    "index": lambda text: indexed(text).encode(),
    "no last newline": lambda text: text[:-1].encode(),
    "quoted": lambda text: re.sub(r"(?m)(?:^|(?<=,)) ?([^,\n%]+)(?=,|$)", r'"\1"', text).encode(),
}


def read(content, folder, **options):
    (folder / "run.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_recording(folder / "run.csv", ReadOptions(**options))


def essentials(recording):
    return recording.channels, recording.rate_hz, recording.events, recording.signal_uv.round(6).tolist()


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("sample", SAMPLES)
def test_a_saved_variant_gives_the_same_recording(sample, saved, tmp_path):
    assert essentials(read(SAVED[saved](SAMPLES[sample]), tmp_path)) == essentials(read(SAMPLES[sample], tmp_path))


@pytest.mark.parametrize("saved", SAVED)
def test_a_saved_variant_gives_the_same_events(saved, tmp_path):
    (tmp_path / "run_events.tsv").write_bytes(SAVED[saved](EVENTS))
    assert read(TABLE, tmp_path).events == ((1.5, 2, "left"), (3.25, 0, "füße"))


@given(st.integers(1, 60), st.sampled_from(["utf-8", "utf-16"]), st.integers(0, 9))
def test_a_cut_last_line_is_dropped_whole(tmp_path_factory, cut, encoding, zeros):
    text = joined([row[1:4] for row in formats.table_rows()])
    found = read(text[:-cut].encode(encoding) + bytes(zeros * 2), tmp_path_factory.mktemp("cut"), rate_hz=250)
    assert found.n_samples > 994 and np.array_equal(found.signal_uv, SIGNAL_UV[:, : found.n_samples])


@given(st.sampled_from([*SAMPLES.values(), EVENTS]), st.integers(0, 900), st.text(',;"\n.-e0\t%\0é', max_size=4))
def test_damage_is_read_or_refused_in_our_own_words(tmp_path_factory, text, at, noise):
    (path := tmp_path_factory.mktemp("damaged") / "x").write_text(text[:at] + noise + text[at + 2 : 3000])
    try:
        found = read_events(path) if text == EVENTS else read_recording(path).signal_uv
    except InputError as error:
        assert not str(error).startswith("Cannot read")
    else:
        assert text == EVENTS or np.isfinite(found).all()


@pytest.mark.parametrize(
    "content, message",
    [
        (TABLE.replace("\n0.400,", "\n0.400,x"), r"row 101 of the samples, column C3 \(uV\), holds 'x"),
        (re.sub(r"\n0.000,[^,]*", "\n0.000,", TABLE), "row 1 of the samples.* is empty"),
        (TABLE.replace("\n0.000,", "\n#DIV/0!,"), "row 1 of the samples, column time"),
        (TABLE.replace("\n2.000,", "\n2.000,1,"), "line 502 has 7 values"),
        (TABLE.replace(".", ","), "commas mark both columns and decimals"),
        (TABLE.replace(",", ";").replace("7.5", "7,5"), "decimal mark is ambiguous"),
        ("C3\tC4\n" + "1,234\t-876\n" * 99, "decimals or thousands"),
        (TABLE.replace("uV", "µV").encode("cp1252"), "--encoding cp1252"),
        (TABLE.replace("EOG", "label"), "--label-column"),
        (TABLE.replace(" (uV)", ""), "Give --unit"),
        (TABLE.replace("time", "sample"), "Give --rate"),
        (TABLE.replace("C4 (uV)", "C4 (mV)"), "different units"),
        (TABLE.replace("C4", "c3"), "two channels that are both C3"),
    ],
    ids=lambda value: value[-30:] if isinstance(value, str) else "bytes",
)
def test_an_ambiguous_table_names_the_cause(content, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read(content, tmp_path)


def test_a_file_of_many_pieces_keeps_its_order_and_its_line_numbers(tmp_path, monkeypatch):
    whole = essentials(read(TABLE, tmp_path))
    monkeypatch.setattr(columns, "_PIECE_CHARACTERS", 700)
    assert essentials(read(SAVED["empty rows"](TABLE), tmp_path)) == whole
    with pytest.raises(InputError, match="line 502 has 7 values"):
        read(TABLE.replace("\n2.000,", "\n2.000,1,"), tmp_path)


def test_flags_supply_what_a_table_lacks(tmp_path):
    clean, rows = read(TABLE, tmp_path), [row[1:] for row in formats.table_rows()[1:]]
    options = {"rate_hz": 250, "unit": "uV", "montage": ["c3", "CZ", "C4", "_"]}
    assert essentials(read(joined(rows, " "), tmp_path, **options)) == essentials(clean)
    assert essentials(read(joined([range(5), *rows]), tmp_path, **options)) == essentials(clean)
    assert essentials(read(TABLE.replace("uV", "µV").encode("cp1252"), tmp_path, encoding="cp1252")) == essentials(
        clean
    )
    assert "cannot be EEG" in read(TABLE, tmp_path, unit="mV").warnings[0]


def test_spellings_of_units_and_labels(tmp_path):
    for unit in ("(U V)", "[\u03bcV]", "\uff08uV\uff09"):
        assert np.allclose(read(TABLE.replace("(uV)", unit), tmp_path).signal_uv, SIGNAL_UV)
    (tmp_path / "run_events.tsv").write_text("onset\tvalue\n1\t\xe9\n2\te\u0301\n3\t\xc9\n")
    found = read(TABLE, tmp_path)
    assert found.events[0].label == found.events[1].label and "count as two classes" in found.warnings[0]


def test_labels_that_last_are_stretches_and_brief_ones_are_markers():
    assert events_from_labels("x", np.repeat([0, 1, 0], 100), 100) == [(0, 1, "0"), (1, 1, "1"), (2, 1, "0")]
    assert events_from_labels("x", np.repeat(["0", "2.0", "2", ""], [100, 1, 1, 9]), 100) == [(1, 0, "2")]
