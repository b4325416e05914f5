"""What follows a run on the microcontroller: `stop`, the open button, and the next run."""

import pytest

from microcontroller import JITTER_US, RIG_TEXT, STEP_US
from mubridge_edge import cli
from sketch_bench import FAST_RIG, check_opened, closed_hand, open_stepped, renew_for


def test_stop_ends_the_held_pulses_only_on_request(chip, tmp_path):
    layer = open_stepped(chip)
    assert layer.permit() and layer.command("right")
    (tmp_path / "rig.toml").write_text(RIG_TEXT)
    for flags, pulsing in (([], True), (["--release"], False)):
        assert cli.main(["stop", "--rig", str(tmp_path / "rig.toml"), *flags]) == 0
        chip.sleep(0.5)
        assert (chip.lines("pulse")[-1][0] > chip.monotonic() - 0.1) == pulsing


@pytest.mark.parametrize("stop_release", [False, True])
@pytest.mark.parametrize("opening_s, grip", [(0, "fist"), (0.2, None), (0.45, "open")])
def test_after_a_restart_the_first_motion_starts_where_the_hand_is(chip, tmp_path, opening_s, grip, stop_release):
    closed_hand(chip)._hand._memory.close()  # the host is killed
    chip.sleep(0.15)
    if opening_s:
        chip.tap_open()
        chip.sleep(opening_s - 0.05)
    if stop_release:
        (tmp_path / "rig.toml").write_text(FAST_RIG)
        assert cli.main(["stop", "--rig", str(tmp_path / "rig.toml"), "--release"]) == 0
        chip.sleep(0.05)
    layer, before = open_stepped(chip, FAST_RIG), len(chip.widths(1))
    assert layer.grip == grip and layer.permit() and layer.command("left")
    renew_for(layer, chip, 0.1)
    assert chip.widths(1)[before] == pytest.approx(chip.widths(1)[before - 1], abs=6 * STEP_US + JITTER_US)


def test_the_open_button_ramps_after_stop_has_released_the_hand(chip, tmp_path):
    closed_hand(chip).close()
    (tmp_path / "rig.toml").write_text(FAST_RIG)
    assert cli.main(["stop", "--rig", str(tmp_path / "rig.toml"), "--release"]) == 0
    chip.tap_open()
    chip.sleep(0.4)
    check_opened(chip)
