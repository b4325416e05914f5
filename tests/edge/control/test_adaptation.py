"""An adaptive model learns only from signal that the guard and the wearer check accept."""

import numpy as np
import pytest

from mubridge_edge.board.hops import Hop
from mubridge_edge.control import reasons
from mubridge_edge.control.decider import Decider
from mubridge_edge.control.model import Model
from mubridge_edge.control.states import REFERENCE, REFERENCE_HOPS
from mubridge_edge.errors import ModelError
from mubridge_export.stream import amend
from mubridge_train import simulate_grasp_run
from mubridge_train.scores.streams import split_hops
from scripted import noise

C4 = 3
ONSET = 300  # hops


@pytest.fixture(scope="module")
def signal():
    recording = simulate_grasp_run(5, trials=3)
    return recording.counts(recording.channels, 250)[:, : 250 * 90]


def play(content, counts, broken_at=None):
    """The reference after each hop, and each hop's decision."""
    decider = Decider(Model(content))
    references = []
    decisions = []
    for number, hop in enumerate(split_hops(counts, 25)):
        decisions.append(decider.decide(Hop(hop, broken=number == broken_at)))
        references.append(decider.model.state[REFERENCE].tobytes())
    return references, decisions


def test_on_good_signal_the_runtime_gives_what_the_file_alone_does(switch, signal):
    counts = signal[:, : 25 * ONSET]
    references, decisions = play(switch.content, counts)
    assert np.array_equal([decision.probabilities for decision in decisions], Model(switch.content).stream(counts))
    assert len(set(references[20:])) == ONSET - 20


def test_no_window_with_a_fault_is_learnt_and_a_gap_loses_nothing(switch, signal):
    references, decisions = play(switch.content, signal[:, : 25 * (ONSET + 40)], broken_at=ONSET)
    assert len(set(references[ONSET - 1 : ONSET + 20])) == 1 and any(references[ONSET])
    assert decisions[ONSET + 20].sound and references[ONSET + 20] != references[ONSET + 19]


@pytest.mark.parametrize("failure", ["lifted", "noisy"])
def test_a_failing_electrode_is_taken_out_again_and_never_becomes_normal(failure, switch, signal):
    counts = signal.copy()
    later = counts[C4, 25 * ONSET :]
    hiss = noise(len(later), uv=25 if failure == "lifted" else 6, n_channels=1)[0] - 10**6
    later[:] = hiss + (later[0] if failure == "lifted" else later)
    references, decisions = play(switch.content, counts)
    assert references[-1] in references[:ONSET]
    assert all(decision.fault for decision in decisions[-200:])
    assert decisions[-1].fault.startswith(reasons.LIFTED if failure == "lifted" else reasons.NOISY)
    assert " C4" in decisions[-1].fault


def test_what_one_recording_taught_is_not_carried_into_the_next(switch, signal):
    model = Model(switch.content)
    model.stream(signal[:, :2500])
    assert model.state[REFERENCE_HOPS] == 80
    Decider(model)
    assert model.state[REFERENCE_HOPS] == 0 and not model.state[REFERENCE].any()


def test_an_adaptive_graph_cannot_pass_for_format_1(switch):
    with pytest.raises(ModelError, match="state is not that of format 1"):
        Model(amend(switch.content, format=1))
