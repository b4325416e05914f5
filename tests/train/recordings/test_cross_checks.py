"""Recordings that repeat or contradict each other."""

import dataclasses

import pytest
from scipy import signal

from mubridge_edge.errors import InputError
from mubridge_train import evaluate
from mubridge_train.recordings.cross_checks import refuse_copies, spelling_warnings


@pytest.mark.parametrize("change", ["filtered", "resampled", "re-referenced"])
def test_a_processed_copy_is_not_another_run(change, unseen):
    uv = unseen.signal_uv
    changes = {
        "filtered": {"signal_uv": signal.sosfiltfilt(signal.butter(4, (1, 40), "band", fs=250, output="sos"), uv)},
        "resampled": {"signal_uv": unseen.resampled(unseen.channels, 128), "rate_hz": 128},
        "re-referenced": {"signal_uv": uv - uv.mean(0)},
    }
    with pytest.raises(InputError, match="copy is a processed copy of simulated-7"):
        refuse_copies([unseen, dataclasses.replace(unseen, name="copy", **changes[change])])


def test_real_runs_are_not_taken_for_copies(s007):
    refuse_copies(s007)
    with pytest.raises(InputError, match="processed copy"):
        refuse_copies([*s007, dataclasses.replace(s007[0], signal_uv=2 * s007[0].signal_uv)])


def test_a_label_spelt_another_way_in_another_file(model, unseen):
    other = dataclasses.replace(
        unseen, events=tuple(e._replace(label=e.label.replace("l", "L", 1)) for e in unseen.events)
    )
    assert "'Left' and 'left'" in " ".join(spelling_warnings([unseen, other], None))
    assert "'Left' and 'left'" in " ".join(evaluate(model, other)["warnings"])
    assert not evaluate(model, other, {"Left": "left", "right": "right", "idLe": "idle"})["warnings"]
