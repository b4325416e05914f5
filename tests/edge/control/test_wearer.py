"""Signal that is not this wearer's, and signal that is."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mubridge_edge.board.hops import Hop
from mubridge_edge.board.specs import UV_PER_COUNT
from mubridge_edge.control import reasons
from mubridge_edge.control.decider import Decider
from mubridge_edge.control.metadata import Metadata
from mubridge_edge.control.model import Model
from mubridge_edge.control.recentring import Recentring
from mubridge_edge.control.wearer import measures
from mubridge_edge.control.wearer.spectra import band_covariances
from mubridge_edge.emulator import Fault, Hum
from mubridge_edge.errors import ModelError
from mubridge_export.stream import amend
from mubridge_train import read_recording, read_recordings, train
from mubridge_train.pipeline.thresholds import with_budget
from mubridge_train.recordings.runs import make_runs
from mubridge_train.scores.metrics import self_paced_scores, stream_run
from replaying import replay
from scripted import noise, tone
from wrong_signal import another_day, faults_by_hop, held, spoilt

C3_PIN, C4_PIN = 3, 4


@pytest.fixture(scope="module", params=["physionet64/S007", "physionet16/S034"])
def wearer(request, data, once):
    """A strong subject's model, and their held-out run with its counts."""
    runs = read_recordings(data / f"{request.param}R*.edf")
    content = once(Path(request.param).name, lambda: train(runs[:2]).content)
    model = Model(content)
    model.content = content
    return model, make_runs(runs[2:])[0], runs[2].counts(model.metadata.channels, 250)[:, :30000]


def commonest(faults):
    return max(set(faults) - {"waiting"}, key=faults.count)


def test_clean_signal_loses_little(wearer):
    model, _, counts = wearer
    assert held(model, counts) - held(model, counts, check_wearer=False) <= 0.03


@pytest.mark.parametrize(
    "fault, reason",
    [
        (Fault("lift", 20, value=C4_PIN), "lifted electrode C4"),
        (Fault("table", 20), reasons.NO_EEG),
        (Fault("swap", 20, value=C3_PIN), "swapped leads C3 and C4"),
        (Fault("chew", 20, value=60), "chewing or a tense jaw"),
    ],
    ids=lambda value: getattr(value, "kind", ""),
)
def test_a_fault_is_held_within_five_seconds_and_named(wearer, fault, reason):
    model, _, counts = wearer
    faults = faults_by_hop(model, spoilt(counts, model.board, fault))[250:]
    assert faults[0] and np.mean([bool(found) for found in faults]) >= 0.95 and reason in commonest(faults)


def test_noise_on_an_electrode_is_named(wearer):
    model, _, counts = wearer
    faults = faults_by_hop(model, spoilt(counts, model.board, Fault("noise", 0, value=C4_PIN)))[100:]
    assert all(faults) and commonest(faults) == "noisy electrode C4"


def test_growing_noise_is_flagged_while_both_commands_still_come(wearer):
    model, run, counts = wearer
    varying = np.rint(counts - np.linspace(counts[:, 0], counts[:, -1], counts.shape[1]).T)  # so that its copies join
    decider, faults, warnings = Decider(model), [], []
    for hop in np.split(spoilt(np.tile(varying, 5), model.board, Fault("creep", 0, 600, C4_PIN)), 6000, axis=1):
        faults.append(decider.decide(Hop(hop)).fault)
        warnings.append(decider.wearer.warning or "")
    flagged = next(i for i, warning in enumerate(warnings) if warning.startswith("noisy electrode") and "C4" in warning)
    extra = np.zeros_like(counts)
    extra[C4_PIN - 1] = np.random.default_rng(0).normal(0, 10 * flagged / 6000 / UV_PER_COUNT, counts.shape[1])
    unchecked = Model(amend(model.content, wearer=None))
    commands, _ = stream_run(unchecked, run, counts + extra).commands(model.metadata.controller)
    assert {name for _, name in commands} == {"left", "right"} and all(faults[3600:])


def test_another_day_is_no_fault_and_gets_a_working_hand(wearer):
    model, run, counts = wearer
    today = another_day(counts, 0, shift=0.1)
    controller = with_budget(model.metadata, 4).controller  # their one minute of rest makes 2 too coarse a budget
    usual, found = (self_paced_scores([stream_run(model, run, c)], controller) for c in (counts, today))
    assert found["sound_share"] > 0.9 and found["hits"] >= 0.8 * usual["hits"] > 5


def test_another_person_is_held_until_a_recentring_says_otherwise(data, s007_content):
    model = Model(s007_content)
    others = [
        read_recording(data / "physionet64" / f"S00{n}R12.edf").counts(model.metadata.channels, 250)
        for n in range(1, 7)
    ]
    faults = [faults_by_hop(model, counts[:, :15000]) for counts in others]
    assert np.mean([[bool(fault) for fault in own] for own in faults]) >= 0.75
    stranger = max(zip(others, faults, strict=True), key=lambda pair: pair[1].count(reasons.STRANGER))[0]
    assert held(model, stranger[:, :15000], 30) > 0.75
    result = recentred(model, stranger, 60)
    assert np.mean([line["sound"] for line in result.events("decision")[300:]]) > 0.8


def recentred(model, counts, seconds, *faults):
    def prepare(run):
        run.loop.prepare = Recentring(run.loop.decider, 20, lambda gains: None)

    return replay(model, counts, seconds, faults, prepare=prepare)


@pytest.mark.parametrize("profiled", [True, False])
@pytest.mark.parametrize("kind, named", [("lift", "C4"), ("table", "EEG"), ("mains", None)])
def test_recentring_refuses_an_electrode_that_carries_no_eeg(wearer, profiled, kind, named):
    model, _, counts = wearer
    model = Model(model.content if profiled else amend(model.content, wearer=None))
    result = recentred(model, counts, 28, Fault(kind, 0, 99, C4_PIN))
    assert bool(result.events("ready")) == (model.gains is not None) == (named is None)
    assert named is None or named in result.events("safe")[-2]["reason"]


@pytest.mark.parametrize("rate_hz, size", [(250, 250), (125, 120)])
def test_bands_hold_the_signals_power_and_none_of_the_mains(rate_hz, size):
    white = np.mean([band_covariances(noise(size, 10, seed=seed), rate_hz) for seed in range(200)], axis=0)
    assert measures.powers(white).sum(0) == pytest.approx(100 * 36 / (rate_hz / 2), rel=0.05)
    for hz in (49, 51, 58.8, 61.2):
        assert band_covariances(tone(hz, 1000, size, rate_hz)[None], rate_hz).sum() < 0.1


@given(st.lists(st.floats(0.3, 3), min_size=8, max_size=8))
def test_gains_are_found_and_change_no_other_measure(model, gains):
    usual = model.metadata.wearer.matrices
    today = usual * np.outer(gains, gains)
    assert measures.gains_to(usual, today) * gains == pytest.approx(1, abs=1e-6)
    for measure in (measures.shared_fraction, measures.noise_level, measures.muscle_level, measures.correlations):
        assert measure(today) == pytest.approx(measure(usual), abs=1e-6)
    assert measures.Likeness(usual).spatial(today) < 1e-6


def test_matched_gains_leave_no_step_and_stay_with_their_decider(model, counts):
    fed, step = [], model.step
    model.step = lambda samples: (fed.append(samples), step(samples))[1]
    decider, halved = Decider(model), counts[:, :7500] // np.array([1, 1, 2, 1, 1, 1, 1, 1])[:, None]
    decisions = [decider.decide(Hop(hop)) for hop in np.split(halved, 300, axis=1)]
    assert decider.matcher.gains == pytest.approx([1, 1, 2, 1, 1, 1, 1, 1], rel=0.1) and model.gains is None
    assert all(d.sound for d in decisions[70:]) and np.abs(np.diff(np.hstack(fed[60:]))).max() * UV_PER_COUNT < 60


def test_a_simulated_wearer_with_hum_and_loss_is_still_the_wearer(model, counts):
    result = replay(model, counts, 60, [Fault("fade", 0, 99, 0.01)], hum=Hum(1000, channel=C4_PIN), clock_error=0.02)
    assert len(result.events("ready")) == 1 and not result.events("warning")


def test_a_damaged_profile_is_refused(model):
    entry = json.loads(model.metadata.to_json())
    for key, value in (("muscle_limit", 9), ("noise_floor", [0]), ("covariances", [[0] * 36] * 11)):
        with pytest.raises(ModelError, match="profile"):
            Metadata.from_json(json.dumps(entry | {"wearer": entry["wearer"] | {key: value}}), "x")
