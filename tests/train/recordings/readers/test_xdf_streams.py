"""The markers and the timing of XDF files."""

import json
import struct

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mubridge_train import read_recording
from mubridge_train.recordings.readers.binary.arrival import sample_timing
from mubridge_train.recordings.readers.options import ReadOptions

RATE = 100
TIMES_S = 50 + np.arange(1000) / RATE
EEG = np.random.default_rng(0).normal(0, 10, (len(TIMES_S), 2))
ONSETS_S = [1, 3, 5, 7]
SIDES = ["left", "right", "right", "left"]
CODES = [1, 2, 2, 1]
TRIGGER = np.zeros(len(TIMES_S))
TRIGGER[np.multiply(ONSETS_S, RATE)] = CODES


def stream(name, kind, rate, times_s, rows, channels=()):
    is_text = isinstance(rows[0][0], str)
    listing = "".join(f"<channel><label>{label}</label><type>{of}</type></channel>" for label, of in channels)
    fields = {"name": name, "type": kind, "channel_count": len(rows[0]), "nominal_srate": rate}
    fields |= {"channel_format": "string" if is_text else "double64", "desc": f"<channels>{listing}</channels>"}
    header = "<info>" + "".join(f"<{tag}>{text}</{tag}>" for tag, text in fields.items()) + "</info>"
    samples = struct.pack("<BI", 4, len(rows))
    for time_s, row in zip(times_s, rows, strict=True):
        samples += struct.pack("<Bd", 8, time_s)
        for value in row:
            samples += struct.pack("<BB", 1, len(value)) + value.encode() if is_text else struct.pack("<d", value)
    return header.encode(), samples


def amplifier(extra=None, times_s=TIMES_S):
    channels = [("C3", "EEG"), ("C4", "EEG"), *([extra] if extra else [])]
    return stream("amp", "EEG", RATE, times_s, np.c_[EEG, TRIGGER] if extra else EEG, channels)


def markers(rows, name="cues", kind="Markers", rate=0, channels=()):
    return stream(name, kind, rate, 50 + np.array(ONSETS_S), rows, channels)


def read(folder, *streams, **options):
    content = b"XDF:"
    for number, chunks in enumerate(streams):
        for tag, chunk in enumerate(chunks, 2):
            content += struct.pack("<BIHI", 4, len(chunk) + 6, tag, number) + chunk
    (folder / "run.xdf").write_bytes(content)
    return read_recording(folder / "run.xdf", ReadOptions(unit="uV", **options))


def labels(recording):
    assert recording.channels == ("C3", "C4")
    assert [event.onset_s for event in recording.events] == pytest.approx(ONSETS_S, abs=0.001)
    return [event.label for event in recording.events]


STREAMS = {
    "claims a rate": (markers([[side] for side in SIDES], rate=1000), SIDES),
    "numbers": (markers([[code] for code in CODES], "game", "other", 500), list("1221")),
    "sampled": (stream("port", "Trigger", RATE, TIMES_S, TRIGGER[:, None]), list("1221")),
    "channels": (markers([[f"t{n}", side] for n, side in enumerate(SIDES)]), SIDES),
    "one-hot": (markers([[code == 1, code == 2] for code in CODES], channels=[("left", ""), ("right", "")]), SIDES),
    "JSON": (markers([[json.dumps({"trial": n, "event": "cue", "hand": s})] for n, s in enumerate(SIDES)]), SIDES),
    "Python": (markers([[str({"label": side, "ok": True})] for side in SIDES]), SIDES),
}


@pytest.mark.parametrize("kind", STREAMS)
def test_each_kind_of_marker_stream(kind, tmp_path, caplog):
    marker_stream, expected = STREAMS[kind]
    mouse = stream("mouse", "Position", 0, TIMES_S[::50], EEG[::50])
    assert labels(read(tmp_path, marker_stream, amplifier(), mouse)) == expected and not caplog.records


@pytest.mark.parametrize("channel", [("TRIGGER", "EEG"), ("in", "TRG"), ("Trg", ""), ("STI 014", "misc")])
def test_a_trigger_channel_by_its_name_or_type(channel, tmp_path):
    found = read(tmp_path, amplifier(channel))
    assert labels(found) == list("1221") and not found.warnings


def test_an_unnamed_trigger_is_no_channel_and_is_offered(tmp_path):
    found = read(tmp_path, amplifier(("ch3", "EEG")))
    assert found.channels == ("C3", "C4") and not found.events and "ch3. Choose one with" in found.warnings[0]
    assert labels(read(tmp_path, amplifier(("ch3", "EEG")), label_column="ch3")) == list("1221")


def test_several_marker_streams_are_joined_or_chosen_from(tmp_path):
    streams = amplifier(), markers([[side] for side in SIDES]), markers([["space"]] * 4, "keys")
    found = read(tmp_path, *streams)
    assert len(found.events) == 8 and "cues, keys" in found.warnings[0]
    assert labels(read(tmp_path, *streams, label_column="cues")) == SIDES


def test_late_delivery_is_not_loss(tmp_path):
    late_s = np.where(abs(TIMES_S - 53) < 0.3, 53.3, TIMES_S)
    found = read(tmp_path, amplifier(times_s=late_s), markers([[side] for side in SIDES]))
    assert labels(found) == SIDES and len(found.warnings) == 1 and "up to 0.6 s late" in found.warnings[0]


@settings(max_examples=60)
@given(
    drift=st.floats(-0.02, 0.02),
    jitter_s=st.sampled_from([0, 0.001, 0.003]),
    held_s=st.sampled_from([0, 0.4, 1.2]),
    lost=st.sampled_from([0, 25, 60, 2000]),
    seed=st.integers(0, 99),
)
def test_samples_are_timed_through_drift_jitter_lumps_and_loss(drift, jitter_s, held_s, lost, seed):
    taken_s = np.delete(np.arange(15000), np.arange(5050, 5050 + lost)) / 250
    release_s = np.ceil(taken_s / 2) * 2
    stamps_s = np.where(release_s - taken_s < held_s, release_s, taken_s) * (1 + drift)
    timing = sample_timing(stamps_s + np.random.default_rng(seed).normal(0, jitter_s, len(taken_s)), 250)
    errors = np.abs(timing.taken_s - taken_s * (1 + drift))[250:-500] * 250  # in samples
    assert np.quantile(errors, 0.999) < 2 and errors.max() < 5  # next to a loss, jitter shows
    assert timing.lost_s.sum() == pytest.approx(lost / 250 * (1 + drift), abs=0.02)


@pytest.mark.parametrize("is_backdated", [False, True])
def test_a_stream_that_always_comes_in_bursts(is_backdated):
    rows = np.arange(12000)
    delays_s = np.random.default_rng(0).exponential(0.005, 100).repeat(120)
    stamps_s = (rows if is_backdated else rows // 120 * 120 + 119) / 250 + delays_s
    stamps_s[7000] = 0
    timing = sample_timing(stamps_s, 250)
    assert np.quantile(np.abs(timing.taken_s - rows / 250), 0.95) < 2 / 250 and not timing.lost_s.any()
