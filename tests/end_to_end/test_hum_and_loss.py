"""Mains hum, a wrong clock and lost packets, all at once."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from fitting import fitted
from hum_and_loss import one_percent, play, same_commands
from mubridge_edge.board.hops import Hop, HopAssembler
from mubridge_edge.board.packets import encode
from mubridge_edge.board.specs import CYTON, DAISY, UV_PER_COUNT
from mubridge_edge.control.guard import GuardSettings, SignalGuard
from mubridge_edge.control.model import Model
from mubridge_edge.emulator import Hum
from mubridge_export import ExportError, export_model
from mubridge_export.stream import amend
from mubridge_train import TrainSettings, read_recording, read_recordings, train
from mubridge_train.recordings.readers.options import ReadOptions
from mubridge_train.scores.evaluation import stream_recordings

boards = st.sampled_from([CYTON, DAISY])
hums = st.builds(Hum, st.just(1000), st.sampled_from([50, 60]))
clock_errors = st.floats(-0.02, 0.02)


def humming(board, hum, clock_error, n_hops, noise_uv=8):
    size = n_hops * board.hop + 1
    noise = np.random.default_rng(0).normal(5e4, noise_uv, (board.n_channels, size)) / UV_PER_COUNT
    return np.rint(noise + hum.counts(board.n_channels, np.arange(size), board.rate_hz, clock_error)).astype(np.int32)


@given(boards, hums, clock_errors, st.integers(300, 380), st.integers(1, 10))
def test_hum_goes_on_through_a_gap(board, hum, clock_error, first, length):
    counts, assembler = humming(board, hum, clock_error, 17), HopAssembler(board, board.hop)
    stream = encode(counts)
    assembler.feed(stream[: 33 * first] + stream[33 * (first + length) :], 0.0)
    error_uv = (np.hstack([hop.counts for hop in assembler.ready]) - counts[:, 1:]) * UV_PER_COUNT
    assert (
        np.count_nonzero(error_uv) <= 8 * (length + 2 * (board is DAISY)) and np.abs(error_uv).max() < 70
    )  # of a swing of 2800 uV
    assert sum(hop.lost for hop in assembler.ready) * board.hop * board.packets_per_sample == pytest.approx(length)


@given(st.sampled_from([0, 2**23 - 1, -(2**23), None]), st.sets(st.integers(30, 190), max_size=60))
def test_any_signal_is_filled_within_range_and_a_flat_one_stays_flat(level, lost):
    counts = np.random.default_rng(0).integers(-(2**23), 2**23, (8, 226)) if level is None else np.full((8, 226), level)
    stream, assembler = encode(counts), HopAssembler(CYTON, 25)
    assembler.feed(b"".join(stream[33 * i : 33 * i + 33] for i in range(226) if i not in lost), 0.0)
    found = np.hstack([hop.counts for hop in assembler.ready])
    assert -(2**23) <= found.min() <= found.max() < 2**23 and (level is None or np.all(found == level))


@given(boards, hums, clock_errors)
def test_the_guard_follows_hum_and_still_sees_a_clench(board, hum, clock_error):
    guard = SignalGuard(["x"] * board.n_channels, board.rate_hz, board.hop, GuardSettings())
    quiet, clenched = (np.split(humming(board, hum, clock_error, 20, uv)[:, 1:], 20, 1) for uv in (8, 200))
    assert not any([guard.check(Hop(counts)) for counts in quiet[:15]][3:])
    assert all(guard.check(Hop(counts)) for counts in clenched[15:])


@pytest.mark.parametrize("hz, clock_error, kind", [(50, 0.02, "fade"), (50, -0.02, "lose"), (60, -0.02, "fade")])
def test_real_eeg_keeps_its_decisions(s007_model, s007, once, hz, clock_error, kind):
    counts = s007[2].counts(s007_model.metadata.channels, 250)
    clean = once("S007 played", lambda: play(s007_model, counts))
    found = play(s007_model, counts, Hum(1000, hz), one_percent(kind), clock_error)
    assert found.held - clean.held <= 0.05 and found.same_decisions(clean) >= 0.95


@pytest.fixture(scope="module")
def s007_model(s007_content):
    return Model(s007_content)


@pytest.mark.parametrize("kind", ["lose", "fade"])
def test_loss_costs_little_on_a_real_cytons_own_hum(data, trained, kind):
    model = Model(amend(trained.content, wearer=None))  # the recording is somebody else's
    recording = read_recording(data / "openbci" / "gui_v4_cyton_blinks_alpha.txt").as_numbered()
    counts = recording.counts(recording.channels, 250)
    clean = play(model, counts)
    assert clean.held < 0.25 and play(model, counts, loss=one_percent(kind)).held - clean.held <= 0.05


def test_a_daisy_keeps_its_decisions_through_bursts_of_loss(s007):
    model = Model(fitted(s007[:2], TrainSettings(keep=12)))
    counts = s007[2].counts(model.metadata.channels, 125)[:, :7500]
    clean, found = play(model, counts), play(model, counts, loss=one_percent("fade"))
    assert found.held - clean.held <= 0.05 and found.same_decisions(clean) >= 0.95


def test_a_real_grasp_played_live_gives_the_commands_of_evaluate(data):
    runs = read_recordings(data / "openbci-grasp" / "sub-04_*.edf", ReadOptions(unit="uV"))
    model = Model(train(runs[:2], TrainSettings(events={"OVTK_GDF_Right": "grasp"})).content)
    expected, _ = stream_recordings(model, runs[3:])[0].commands(model.metadata.controller)
    live = play(model, runs[3].counts(model.metadata.channels, 250), Hum(300), one_percent("fade"))
    assert len(expected) > 15 and same_commands(live.commands, expected) >= 0.85


def test_an_exported_model_can_reject_mains(tmp_path):
    windows = np.random.default_rng(0).normal(0, 1, (40, 2, 250)) * np.repeat([5, 10], 20)[:, None, None]
    pipeline = make_pipeline(Covariances(), TangentSpace(), LogisticRegression()).fit(windows, np.repeat([0, 1], 20))
    how = {"channels": ["C3", "C4"], "rate_hz": 250, "window_s": 1, "units": "uV", "classes": ["idle", "go"]}
    for reject in (False, True):
        export_model(pipeline, tmp_path / "m.onnx", band=(8, 30), reject_mains=reject, **how)
        model = Model(tmp_path / "m.onnx")
        clean, hummed = (model.stream(humming(CYTON, Hum(uv), 0.02, 40)[:2])[20:] for uv in (0, 1000))
        assert model.metadata.rejects_mains == reject == (np.abs(hummed - clean).max() < 0.01)
    with pytest.raises(ExportError, match="ends by 45 Hz"):
        export_model(pipeline, tmp_path / "m.onnx", band=(8, 70), reject_mains=True, **how)
