"""Riemannian backward elimination."""

import numpy as np
import pytest
from pyriemann.channelselection import ElectrodeSelection

from mubridge_train import TrainSettings, simulate_run
from mubridge_train.pipeline.trainer import Trainer
from mubridge_train.selectors import RiemannSelector

NAMES = ["C3", "C4", "CP3", "CP4", "FC3", "FC4", "Cz", "CPz", "P3", "P4", "F3", "F4", "P7", "P8", "F7", "O1"]


def epochs_of(n_trials, weaker):
    """Noise, in which the first class scales some channels."""
    epochs = np.random.default_rng(0).normal(0, 10, (n_trials, len(NAMES), 500))
    labels = np.tile(["grasp", "idle"], n_trials // 2)
    for name, gain in weaker.items():
        epochs[labels == "grasp", NAMES.index(name)] *= gain
    return epochs, labels


def kept(selector, epochs, labels):
    return {NAMES[i] for i in selector.fit(epochs, labels).selected_}


@pytest.mark.parametrize("n_trials, follows_the_data", [(30, False), (120, True)])
def test_few_trials_lean_on_anatomy_and_many_on_the_data(n_trials, follows_the_data):
    weaker = dict.fromkeys(NAMES[:8], 0.85) | {"P7": 0.7}
    chosen = kept(RiemannSelector(8, channels=NAMES, rate_hz=125), *epochs_of(n_trials, weaker))
    assert ("P7" in chosen) == follows_the_data and len(chosen & set(NAMES[:8])) == 8 - follows_the_data


def test_electrodes_that_see_the_cue_go_first_unless_anatomy_is_off():
    epochs, labels = epochs_of(120, {"F7": 0.3, "O1": 0.3})
    assert kept(RiemannSelector(14, channels=NAMES, rate_hz=125), epochs, labels) == set(NAMES[:14])
    assert kept(RiemannSelector(2, channels=NAMES, rate_hz=125, anatomy=0), epochs, labels) == {"F7", "O1"}


@pytest.mark.parametrize("keep", [3, 6])
def test_without_names_it_keeps_what_pyriemann_does(keep):
    epochs, labels = epochs_of(40, dict(zip(NAMES[::2], np.linspace(0.6, 0.95, 8), strict=True)))
    epochs = (np.eye(16) + 0.1) @ epochs
    selector = RiemannSelector(keep, rate_hz=125).fit(epochs, labels)
    covariances = np.array([trial @ trial.T for trial in selector.filtered(epochs)])
    assert selector.selected_.tolist() == sorted(ElectrodeSelection(keep).fit(covariances, labels).subelec_)


@pytest.mark.parametrize(
    "settings, name",
    [({}, "riemann"), ({"model": "csp"}, "static"), ({"keep": 16}, "static"), ({"select": "static"}, "static")],
)
def test_it_is_the_default_decoders_selector_where_there_is_a_choice(settings, name):
    assert Trainer([simulate_run(0, NAMES, trials=6)], TrainSettings(**settings)).chooser.name == name
