"""Recording a cued run, and showing its cues."""

import io
import os
import re

import mne
import numpy as np
import pytest

from mubridge_edge.board.driver import Cyton
from mubridge_edge.board.specs import UV_PER_COUNT
from mubridge_edge.emulator import Fault, FaultyBoard, Firmware, ReplayPort
from mubridge_edge.errors import BoardError
from mubridge_edge.setup.bdf import BdfWriter
from mubridge_edge.setup.cues import LOOK_AROUND, TALK, cue_schedule, grasp_schedule
from mubridge_edge.setup.recorder import CueScreen, record_cues
from mubridge_train import read_recording, simulate_grasp_run
from mubridge_train.recordings.runs import make_runs
from mubridge_train.recordings.simulate import CHANNELS


def board_with(counts, *faults):
    return Cyton(ReplayPort(FaultyBoard(Firmware(counts, loop=True), map(Fault.parse, faults))))


@pytest.mark.parametrize("n_channels, rate_hz", [(3, 250), (12, 125)])
def test_mne_reads_the_samples_montage_and_cues_of_a_recording(n_channels, rate_hz, counts, tmp_path):
    names, signal = [*CHANNELS, "C1", "C2", "C5", "C6"][:n_channels], np.vstack([counts, counts])[:n_channels]
    schedule, shown = cue_schedule(["left", "füße"], 3, 0), []
    with BdfWriter(tmp_path / "run.bdf", names, rate_hz) as writer:
        assert record_cues(board_with(signal), n_channels, writer, schedule, shown.append) == 0
    raw = mne.io.read_raw(tmp_path / "run.bdf", verbose="error")
    assert raw.ch_names == names and raw.info["sfreq"] == rate_hz
    assert np.abs(raw.get_data() * 1e6 / UV_PER_COUNT - signal[:, : raw.n_times]).max() < 0.01
    assert list(raw.annotations.description) == shown == [cue.label for cue in schedule]
    assert np.allclose(raw.annotations.onset, [cue.onset_s for cue in schedule], atol=0.1)
    assert shown.count("left") == shown.count("füße") == 3 and set(shown[::2]) == {"idle"}


def test_a_gap_is_marked_and_a_dead_board_leaves_a_whole_file(counts, tmp_path):
    board = board_with(counts, "silence@6+1", "off@20.5+60")
    with BdfWriter(tmp_path / "run.bdf", CHANNELS, 250) as writer, pytest.raises(BoardError, match="sent nothing"):
        record_cues(board, 8, writer, cue_schedule(["left"], 9, 0), lambda label: None)
    recording = read_recording(tmp_path / "run.bdf")
    assert recording.duration_s == 19 and [round(e.onset_s) for e in recording.events if e.label == "BAD_gap"] == [6]


@pytest.mark.parametrize("stall_s", [0.4, 1.2, 3.0])
def test_a_slow_disk_costs_a_recording_no_sample_and_misplaces_no_cue(stall_s, counts, tmp_path):
    board, shown_at = board_with(counts), []
    with BdfWriter(tmp_path / "run.bdf", CHANNELS, 250) as writer:
        write = writer.write
        writer.write = lambda hop: (write(hop), board.port.sleep(stall_s * (round(writer.seconds * 10) % 40 == 0)))
        schedule = cue_schedule(["left"], 4, 0)
        gaps = record_cues(board, 8, writer, schedule, lambda label: shown_at.append(board.port.board.ticks / 250))
    raw = mne.io.read_raw(tmp_path / "run.bdf", verbose="error")
    assert gaps == board.hops.lost == 0
    assert np.abs(raw.get_data() * 1e6 / UV_PER_COUNT - counts[:, : raw.n_times]).max() < 0.01
    assert np.allclose(raw.annotations.onset, shown_at, atol=0.11)


def test_signal_that_is_mostly_filled_in_is_marked_bad(counts, tmp_path):
    with BdfWriter(tmp_path / "run.bdf", CHANNELS, 250) as writer:
        record_cues(board_with(counts, "lose@5+6:0.3"), 8, writer, cue_schedule(["left"], 2, 0), lambda label: None)
    bad = [event for event in read_recording(tmp_path / "run.bdf").events if event.label == "BAD_gap"]
    assert all(any(0 <= at - e.onset_s <= e.duration_s + 0.11 for e in bad) for at in np.arange(5.5, 10.5, 0.1))
    assert 4.9 < bad[0].onset_s < bad[-1].onset_s < 11.5


def test_every_cue_is_drawn_on_the_same_central_spot():
    master, client = os.openpty()
    with open(client, "w") as terminal, CueScreen(terminal, ["left", "right"]) as screen:
        for label in ("left", "idle", "right"):
            screen.show(label)
        seen = b""
        while b"RIGHT" not in seen or not seen.endswith(b"[0m"):
            seen += os.read(master, 4096)
    os.close(master)
    drawn = re.findall(rb"\x1b\[(\d+;\d+)H\x1b\[[\d;]+m([^\x1b]*)", seen)
    assert [(place, len(text)) for place, text in drawn] == [(b"12;36", 9)] * 3
    CueScreen(plain := io.StringIO(), ["left"]).show("left")
    assert plain.getvalue() == "LEFT\n"


@pytest.mark.parametrize("seed", range(3))
def test_a_grasp_run_has_sham_cues_varied_rests_and_a_minute_of_ordinary_life(seed):
    schedule = grasp_schedule(20, seed)
    lengths_s = {label: [e.duration_s for e in schedule if e.label == label] for _, _, label in schedule}
    assert lengths_s["grasp"] == lengths_s["sham"] == [4] * 20
    assert sum(lengths_s[LOOK_AROUND] + lengths_s[TALK]) >= 60
    assert min(lengths_s["idle"]) >= 4 and max(lengths_s["idle"]) > 12

    run = make_runs([simulate_grasp_run(seed, ["C3"])])[0]
    assert {cue.label for cue in run.cues} == {"grasp"} and len(run.cues) == len(run.shams) == 20
    assert not run.ignored and sum(rest.duration_s == 35 for rest in run.rests) == 2


def test_a_sham_cue_looks_and_sounds_like_a_grasp(monkeypatch):
    monkeypatch.setattr(os, "get_terminal_size", lambda descriptor: (80, 24))

    def drawn(*labels):
        terminal = io.StringIO()
        terminal.isatty = lambda: True
        terminal.fileno = lambda: 1
        screen = CueScreen(terminal, ["grasp"], sound=True)
        for label in labels:
            screen.show(label)
        return terminal.getvalue()

    assert drawn("grasp").replace("GRASP", "RELAX") == drawn("sham") and drawn("sham").count("\a") == 1
    assert "\a" not in drawn("idle") and drawn(LOOK_AROUND, "idle").endswith("\a")
