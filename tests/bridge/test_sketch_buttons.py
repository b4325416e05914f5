"""The stop button and the open button on the microcontroller."""

import numpy as np
import pytest

from checkout import STORED
from microcontroller import JITTER_US, RIG_TEXT, STEP_US, build_simulator
from mubridge_bridge import WiredHand
from mubridge_bridge.rig_file import parse_rig
from sketch_bench import check_opened, closed_hand, connected, open_stepped, renew_for, tick_for


@pytest.fixture(scope="module")
def first_sketch(tmp_path_factory, firmware_build):
    """The first release's, as people have it on their boards."""
    build = tmp_path_factory.mktemp("first-sketch")
    build_simulator(build, f"SKETCH={STORED}/sketch-1.ino")
    return build


@pytest.fixture(params=["this sketch", "first sketch"])
def any_chip(request, clock, firmware_build, tmp_path, monkeypatch):
    build = firmware_build if request.param == "this sketch" else request.getfixturevalue("first_sketch")
    with connected(build, tmp_path, monkeypatch) as microcontroller:
        yield microcontroller


def test_the_stop_button_latches_until_it_is_up_and_reset(chip):
    with open_stepped(chip) as layer:
        assert layer.permit() and layer.command("right")
        renew_for(layer, chip, 0.2)
        chip.pressed = True
        chip.sleep(0.025)  # the sketch stops without the host's help
        held = len(chip.widths(1)) - 1
        renew_for(layer, chip, 0.1)
        assert layer.latched and not layer.reset()
        chip.pressed = False
        renew_for(layer, chip, 0.3)
        assert not layer.command("right") and np.ptp(chip.widths(1)[held:]) < JITTER_US
        assert layer.reset() and layer.permit() and layer.command("right")
        renew_for(layer, chip, 0.2)
    assert chip.widths(1)[-1] > chip.widths(1)[held] + 5 * STEP_US


@pytest.mark.parametrize("safe_state", ["hold", "release"])
def test_the_host_opens_the_hand_while_the_stop_button_is_down(any_chip, safe_state):
    layer = closed_hand(any_chip, safe_state)
    any_chip.pressed = True
    renew_for(layer, any_chip, 0.15)
    assert layer.latched and layer.open() and not layer.reset()
    tick_for(layer, any_chip, 0.8)
    check_opened(any_chip)
    assert not layer.opening and not layer.reset() and not layer.permit()
    any_chip.pressed = False
    tick_for(layer, any_chip, 0.1)
    assert layer.reset() and layer.permit() and layer.command("right")
    any_chip.pressed = True  # and the sketch heeds its button again
    any_chip.sleep(0.1)
    assert any_chip.widths(1)[-1] < 1100


def test_the_first_sketch_runs_a_rig_with_an_open_button_and_is_warned_of(first_sketch, tmp_path, monkeypatch):
    with connected(first_sketch, tmp_path, monkeypatch):
        new, old = (
            WiredHand(*parse_rig(RIG_TEXT.replace("open_button = true", text))) for text in ("open_button = true", "")
        )
    assert "Upload it again" in new.warnings[0] and not new.has_open_button and not old.warnings


@pytest.mark.parametrize("safe_state", ["hold", "release"])
@pytest.mark.parametrize("state", ["running", "fault", "locked", "stopped", "host dead", "stopped, host dead"])
def test_the_open_button_opens_the_hand(chip, safe_state, state):
    layer = closed_hand(chip, safe_state)
    chip.pressed = "stopped" in state
    {"fault": lambda: layer.withdraw("test"), "locked": layer.lock}.get(state, lambda: None)()
    carry_on = {"running": renew_for, "locked": renew_for}.get(state, tick_for)
    if "dead" in state:
        carry_on = lambda layer, chip, seconds: chip.sleep(seconds)  # noqa: E731
    carry_on(layer, chip, 0.25)
    chip.tap_open()
    carry_on(layer, chip, 0.95)
    check_opened(chip)
    assert "dead" in state or (layer.positions["index"] == 0 and not layer.opening)
    assert (chip.lines("pulse")[-1][0] > chip.monotonic() - 0.03) == (safe_state == "hold" or state == "locked")


def test_a_spike_on_the_open_buttons_wire_moves_nothing(chip):
    layer = closed_hand(chip)
    chip.tap_open(0.015)
    renew_for(layer, chip, 0.2)
    assert chip.widths(1)[-1] > 1880 and not layer.openings


def test_a_new_press_of_stop_ends_an_opening_with_the_host_dead(chip):
    closed_hand(chip)
    chip.tap_open(0.15)
    chip.pressed = True
    chip.sleep(0.4)
    assert 1400 < chip.widths(1)[-1] < 1650


def test_a_new_press_ends_an_opening_that_began_with_the_stop_button_down(chip):
    layer = closed_hand(chip)
    chip.pressed = True
    renew_for(layer, chip, 0.1)
    layer.open()
    for chip.pressed in (False, True):
        tick_for(layer, chip, 0.3 if chip.pressed else 0.08)
    assert 1400 < chip.widths(1)[-1] < 1700 and not layer.opening
