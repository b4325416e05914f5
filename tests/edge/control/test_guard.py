"""The guard's limits, each at the figure that the manual gives, and the decider's waiting."""

import types

import numpy as np
import pytest

from mubridge_edge.board.hops import Hop
from mubridge_edge.board.losses import LossWatch, is_heavy_loss
from mubridge_edge.board.specs import CYTON, DAISY, FULL_SCALE_COUNTS, UV_PER_COUNT
from mubridge_edge.control import reasons
from mubridge_edge.control.decider import Decider
from mubridge_edge.control.guard import Fault, GuardSettings, SignalGuard
from scripted import GO, IDLE, ScriptedModel, noise, tone

boards = pytest.mark.parametrize("board", [CYTON, DAISY], ids=lambda board: board.name)


def guard_for(board=CYTON, **limits):
    return SignalGuard(["C3", "C4"], board.rate_hz, board.hop, GuardSettings(**limits))


def hops_of(counts, board=CYTON):
    return [Hop(counts[:, at : at + board.hop]) for at in range(0, counts.shape[1] - board.hop + 1, board.hop)]


def faults(on_c4, board=CYTON, guard=None, uv=8.0):
    counts = noise(len(on_c4), uv)
    counts[1] += on_c4.astype(np.int32)
    guard = guard or guard_for(board)
    return [guard.check(hop) for hop in hops_of(counts, board)]


@boards
@pytest.mark.parametrize("hz, limit_uv", [(0.3, 6400), (1, 1900), (3, 700), (10, 490)])
def test_the_tugged_cable_limit_by_frequency(board, hz, limit_uv):
    below, above = (set(faults(tone(hz, share * limit_uv, 2500, board.rate_hz), board)) for share in (0.88, 1.14))
    assert below == {None} and above - {None} == {Fault(reasons.ARTEFACT)}


@boards
def test_each_part_is_measured_in_mean_squares(board):
    guard, counts = guard_for(board), noise(300 * board.hop, 20)
    counts[1] = 5000 + tone(10, 300, counts.shape[1], board.rate_hz)
    white, slow = np.sqrt(np.mean([guard.measure(hop.counts) for hop in hops_of(counts, board)], axis=0))
    assert white[0] == pytest.approx(1e6, rel=1e-4) and white[2] * UV_PER_COUNT == pytest.approx(20, rel=0.04)
    assert slow[[1, 3]] * UV_PER_COUNT == pytest.approx(300, rel=0.03) and slow[2] * UV_PER_COUNT < 12


@boards
@pytest.mark.parametrize("hz", [50, 60, 100, 120])
def test_mains_is_neither_muscle_nor_swing(board, hz):
    assert hz > board.rate_hz / 2 or not any(faults(tone(hz, 5000, 500, board.rate_hz), board)[1:])


@pytest.mark.parametrize(
    "hz, uv, fault",
    [
        (80, 45, None),
        (80, 68, Fault(reasons.JAW)),
        (80, 650, Fault(reasons.JAW)),
        (80, 1000, Fault(reasons.ARTEFACT, True)),
    ]
    + [(10, 900, Fault(reasons.ARTEFACT)), (10, 1100, Fault(reasons.ARTEFACT, True))],
)
def test_muscle_and_jumps(hz, uv, fault):
    assert set(faults(tone(hz, uv, 250), uv=1)[1:]) == {fault}


def test_a_step_between_two_hops_is_seen_unless_the_stream_broke_there():
    for broken, seen in ((False, True), (True, False)):
        guard, (first, second) = guard_for(), hops_of(noise(50))
        assert guard.check(first) is None
        assert bool(guard.check(Hop(second.counts + 10**5, broken=broken))) == seen


@pytest.mark.parametrize(
    "share, uv, fault",
    [(0.89, 8, None), (0.91, 8, "railed"), (-0.91, 8, "railed"), (0, 0.7, None), (0, 0.35, "flat"), (1, 0, "railed")],
)
def test_railed_and_flat_electrodes_are_named(share, uv, fault):
    counts = np.vstack([noise(25)[0], noise(25, uv)[1] - 10**6 + round(share * FULL_SCALE_COUNTS), np.zeros(25)])
    assert guard_for().check(Hop(counts)) == (fault and Fault(f"{fault} electrode C4", severe=True))


def test_limits_must_be_positive():
    assert GuardSettings(0.5, 0.5)
    for limits in ((0, 1), (1, 0)):
        with pytest.raises(ValueError, match="above 0"):
            GuardSettings(*limits)


@pytest.mark.parametrize(
    "gains, uv, sound",
    [([1, 0.5], 90, True), ([1, 0.5], 125, False), ([1, 0.25], 180, True), ([0.5, 2], 45, True), ([0.5, 2], 68, False)],
)
def test_a_louder_electrode_gets_a_wider_muscle_limit(gains, uv, sound):
    guard = guard_for()
    guard.allow_for(np.array(gains))
    assert (not any(faults(tone(80, uv, 250), guard=guard, uv=1)[1:])) == sound


@boards
@pytest.mark.parametrize("hz", [49, 51, 58.8, 61.2])
def test_hum_off_its_frequency_is_followed(board, hz):
    hum = tone(hz, 1000, 10 * board.hop, board.rate_hz) + tone(2 * hz, 300 * (board is CYTON), 10 * board.hop)
    guard = guard_for(board)
    assert not any(faults(hum, board, guard)[2:]) and guard.strong_mains().hz == pytest.approx(hz, abs=0.05)
    guard, counts = guard_for(board), noise(len(hum), 1) + hum // 4  # under the limit, but it would raise a person's
    muscle = [guard.measure(hop.counts)[:, 2].max() for hop in hops_of(counts, board)]
    assert max(muscle[3:]) ** 0.5 * UV_PER_COUNT < 35


@pytest.mark.parametrize(
    "hum_uv, noise_uv, strong", [(90, 1, False), (110, 1, True), (150, 70, True), (150, 160, False)]
)
def test_only_hum_that_dominates_is_strong(hum_uv, noise_uv, strong):
    guard = guard_for()
    assert guard.strong_mains() is None
    faults(tone(50, hum_uv, 125), guard=guard, uv=noise_uv)
    assert (guard.strong_mains() is not None) == strong


@pytest.mark.parametrize(
    "hops, heavy",
    [
        ([(10, 1), (10, 1), (10, 1)], False),
        ([(20, 2)], False),
        ([(22, 1)], True),
        ([(10, 1), (10, 1), (10, 1), (3, 1)], True),
        ([(10, 1), (10, 1), (10, 1), (2, 1)], False),
        ([(10, 1), (10, 1), (10, 1), (0, 0), (0, 0), (10, 1)], False),
        ([(6, 6), (6, 6)], False),
        ([(14, 1)], False),
        ([(1, 1)] * 5 + [(0, 0)] * 5 + [(14, 1)], False),
        ([(7, 3)], True),
        ([(5, 2), (5, 2), (3, 1)], True),
        ([(7, 0)], True),
        ([(6, 0), (6, 0), (1, 0)], True),
    ],
)
def test_bursts_are_borne_and_scattered_loss_is_not(hops, heavy):
    watch = LossWatch()
    found = [watch.is_heavy(Hop(None, lost / 25, gaps=gaps)) for lost, gaps in hops]
    assert found == [False] * (len(hops) - 1) + [heavy]


def test_loss_of_unknown_shape_counts_as_scattered():
    assert [is_heavy_loss(shares) for shares in ([0.25], [0.26], [0.25, 0.25], [0.25, 0.25, 0.01])] == [
        False,
        True,
        False,
        True,
    ]
    assert guard_for().check(Hop(noise(25), 0.4)) == Fault("heavy packet loss")


def decide(model, hops, **options):
    decider = Decider(model, **options)
    return [decider.decide(hop) for hop in hops]


def sound_from(decisions):
    return [i for i, d in enumerate(decisions) if d.sound and not (i and decisions[i - 1].sound)]


@pytest.mark.parametrize(
    "board, window, first", [("cyton", 150, 5), ("cyton", 25, 4), ("daisy", 12, 5), ("cyton", 151, 6)]
)
def test_a_full_window_and_half_a_second_must_pass(board, window, first):
    model = ScriptedModel(lambda hop: GO, board, window)
    decisions = decide(model, hops_of(noise(10 * model.board.hop, n_channels=8), model.board))
    assert sound_from(decisions) == [first] and decisions[0] == (GO, None, False) and model.fed[0].shape[0] == 2


@pytest.mark.parametrize("bad", [float("nan"), float("inf"), -float("inf")])
def test_a_non_finite_output_is_a_fault_and_restarts_the_model(bad):
    model = ScriptedModel(lambda hop: [0, bad] if hop == 8 else IDLE)
    decisions = decide(model, hops_of(noise(500)))
    assert decisions[8][1:] == ("non-finite model output", False) and sound_from(decisions) == [5, 14]
    assert model.resets == [0, 9]


@pytest.mark.parametrize(
    "spoil, reason, resets",
    [
        (lambda hop: hop._replace(lost=0.9), "heavy packet loss", [0]),
        (lambda hop: hop._replace(broken=True), "gap in the stream", [0, 8, 9]),
        (lambda hop: Hop(np.full((2, 25), FULL_SCALE_COUNTS), broken=True), "railed electrode C3", [0, 8, 9, 10]),
    ],
)
def test_what_each_fault_costs(spoil, reason, resets):
    model, hops = ScriptedModel(), hops_of(noise(600))
    hops[8:10] = map(spoil, hops[8:10])
    hops[10] = hops[10]._replace(broken=reason.startswith("railed"))
    decisions = decide(model, hops)
    assert decisions[8].fault == reason and model.resets == resets and not any(d.sound for d in decisions[8:15])


def test_the_filters_restart_after_a_severe_fault_and_not_during_it():
    model, counts = ScriptedModel(), noise(500)
    counts[1, 200:300] = counts[1, 199]
    decisions = decide(model, hops_of(counts))
    assert [d.fault for d in decisions[7:13]] == [None, *["flat electrode C4"] * 4, None]
    assert model.resets == [0, 12] and sound_from(decisions) == [5, 17]


def test_an_interruption_drops_the_evidence_and_may_keep_the_filters():
    model = ScriptedModel()
    decider = Decider(model)
    for restarts, resets in (([False], [0]), ([False], [0]), ([True, False], [0, 2]), ([], [0, 2, 3])):
        decider.controller.update([0.5, 0.5])
        [decider.interrupt(restart) for restart in restarts] or decider.interrupt()
        decider.decide(Hop(noise(25)))
        assert model.resets == resets and decider.controller.evidence == [0, 0]


@pytest.mark.parametrize("board, first", [("cyton", 12), ("daisy", 20)])
def test_strong_hum_must_ring_out_after_each_restart(board, first):
    model = ScriptedModel(board=board)
    size = 60 * model.board.hop
    hops = hops_of(noise(size) + tone(50, 500, size, model.board.rate_hz), model.board)
    hops[30] = hops[30]._replace(broken=True)
    assert sound_from(decide(model, hops)) == [first, 30 + first]


@pytest.fixture
def watched(monkeypatch):
    """A decider whose wearer check and gain matcher do as the test says."""
    wearer = types.SimpleNamespace(fault=None, segments=[], warning=None)
    wearer.update = wearer.segments.append
    matcher = types.SimpleNamespace(gains=np.array([1, 0.5]), news=[], restarts=[], apply=lambda counts: counts + 1)
    matcher.update = lambda: bool(matcher.news and matcher.news.pop())
    matcher.restart = lambda: matcher.restarts.append(1)
    monkeypatch.setattr(
        "mubridge_edge.control.decider.WearerCheck", lambda profile, channels: profile and channels and wearer
    )
    monkeypatch.setattr("mubridge_edge.control.decider.GainMatcher", lambda check, only_at_start: check and matcher)
    return Decider(ScriptedModel(wearer=types.SimpleNamespace(noise_floor=[0, 0])))


def test_the_wearer_check_sees_only_whole_sound_seconds(watched):
    hops = hops_of(noise(1000))
    hops[17] = hops[17]._replace(broken=True)
    counts = [(watched.decide(hop), len(watched.wearer.segments))[1] for hop in hops]
    assert [counts.index(n) for n in (1, 2, 3, 4)] == [9, 14, 27, 32]
    assert watched.wearer.segments[0].shape == (11, 2, 2)
    assert Decider(watched.model, check_wearer=False).wearer is None


def test_the_wearer_checks_fault_holds_the_hand(watched, monkeypatch):
    watched.wearer.fault = "lifted electrode C4"
    assert watched.decide(Hop(noise(25)))[1:] == ("lifted electrode C4", False)
    monkeypatch.setattr(watched.hook, "heeds_wearer", False)
    assert watched.decide(Hop(noise(25))).fault is None


@pytest.mark.parametrize("recentred", [False, True])
def test_new_gains_restart_the_model_unless_a_person_has_recentred(watched, recentred):
    watched.matcher.news.append(True)
    watched.model.gains = np.ones((2, 1)) if recentred else None
    hops = hops_of(noise(500))
    decisions = [watched.decide(hop) for hop in hops]
    assert decisions[9].fault == (None if recentred else reasons.WAITING)
    assert watched.model.resets == ([0] if recentred else [0, 9]) and len(watched.matcher.restarts) == 2 - recentred
    assert np.array_equal(watched.model.fed[3], hops[3].counts + (not recentred))
    assert any(faults(tone(80, 90, 250), guard=watched.guard, uv=1)[1:]) == recentred


@pytest.mark.parametrize(
    "board, muscle_uv", [(CYTON, [3.9, 68.9, 133.5]), (DAISY, [12.9, 122.1, 176.5])], ids=["cyton", "daisy"]
)
def test_stored_muscle_limits_keep_their_meaning(board, muscle_uv):
    """What the first release measured for tones of 100 uV at 13, 23 and 37 Hz."""
    for hz, expected_uv in zip((13, 23, 37), muscle_uv, strict=True):
        guard, counts = guard_for(board, muscle_uv=999), np.tile(tone(hz, 100, 100 * board.hop, board.rate_hz), (2, 1))
        found = np.mean([guard.measure(hop.counts)[0, 2] for hop in hops_of(counts, board)][1:]) ** 0.5 * UV_PER_COUNT
        assert found == pytest.approx(expected_uv, abs=0.1)


@pytest.mark.parametrize("hop", [4, 9, 12])
def test_a_short_hop_still_tells_noise_from_a_clench(hop):
    for uv, expected in ((2, False), (5000, True)):
        guard = SignalGuard(["C3", "C4"], 250, hop, GuardSettings())
        found = [guard.check(Hop(counts)) for counts in np.split(noise(20 * hop, uv), 20, axis=1)]
        assert any(found) == expected


def test_hum_that_comes_later_rang_in_no_restart():
    counts = noise(500)
    counts[:, 100:] += (tone(50, 500, 400) * np.linspace(0, 4, 400).clip(0, 1) ** 2).astype(np.int32)
    decider = Decider(ScriptedModel())
    assert [decider.decide(hop) for hop in hops_of(counts)] and decider.mains is None and decider.matcher is None
