"""Which pin each electrode gets."""

import dataclasses
import re

import pytest

from checkout import ROOT
from fitting import fitted
from mubridge_edge.control.model import Model
from mubridge_train import TrainSettings, read_recording, simulate_run
from mubridge_train.pipeline.pins import PICTURE, pin_order
from simulated_files import write_bdf


def test_the_picture_has_the_pin_order_of_the_code():
    labels = re.findall(r">(\w+)</text>\n<text[^>]*>N(\d)P<", (ROOT / "hardware" / "electrodes.svg").read_text())
    assert labels == [(name, str(pin)) for pin, name in enumerate(PICTURE, 1)]


@pytest.mark.parametrize(
    "chosen, pins",
    [
        (sorted(PICTURE), list(PICTURE)),
        (["Cz", "T8", "P4", "C4", "F4", "P3", "C3", "F3"], ["T8", "P4", "C3", "C4", "F4", "P3", "Cz", "F3"]),
        (["C3", "Cz", "C4"], ["C3", "C4", "Cz"]),
        (["O1", *sorted(PICTURE)], [*PICTURE, "O1"]),
    ],
)
def test_electrodes_go_where_the_picture_has_them(chosen, pins):
    assert pin_order(chosen, simulate_run(0, chosen, trials=1)) == pins


def test_a_wired_headset_and_channels_overrule_the_picture(tmp_path):
    own = sorted(PICTURE)
    recorded = [read_recording(write_bdf(simulate_run(i, own, trials=4), tmp_path / f"{i}.bdf")) for i in range(2)]
    published = [dataclasses.replace(run, in_pin_order=False) for run in recorded]
    for runs, channels, pins in ((recorded, None, own), (published, None, PICTURE), (published, own[::-1], own[::-1])):
        assert Model(fitted(runs, TrainSettings("csp", channels=channels))).metadata.channels == tuple(pins)
