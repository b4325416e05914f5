"""The real bridge and the real sketch, on the clock of a stepped microcontroller."""

import contextlib

import numpy as np
import pytest
import serial

from microcontroller import JITTER_US, RIG_TEXT, STEP_US, stepped
from mubridge_bridge import SafetyLayer, WiredHand
from mubridge_bridge.rig_file import parse_rig

FAST_RIG = RIG_TEXT.replace("_s = 1.0", "_s = 3.0")


@contextlib.contextmanager
def connected(build, folder, monkeypatch):
    with stepped(build, folder) as microcontroller:
        monkeypatch.setattr(serial, "Serial", microcontroller.open)
        monkeypatch.setattr("mubridge_bridge.outputs.mcu.time", microcontroller)
        yield microcontroller


def open_layer(text, **options):
    rig, wiring = parse_rig(text)
    return SafetyLayer(rig, WiredHand.remembering(rig, wiring), **options)


def open_stepped(chip, text=RIG_TEXT):
    return open_layer(text, clock=chip.monotonic, watchdog=False)


def renew_for(layer, chip, seconds):
    end_s = chip.monotonic() + seconds
    while chip.monotonic() < end_s:
        layer.permit()
        chip.sleep(layer.tick() or 0.001)


def tick_for(layer, chip, seconds):
    end_s = chip.monotonic() + seconds
    while chip.monotonic() < end_s:
        chip.sleep(layer.tick() or 0.02)


def closed_hand(chip, safe_state="hold"):
    layer = open_stepped(chip, FAST_RIG.replace('"hold"', f'"{safe_state}"'))
    assert layer.permit() and layer.command("right")
    renew_for(layer, chip, 0.4)
    assert chip.widths(1)[-1] == pytest.approx(1900, abs=JITTER_US)
    return layer


def check_opened(chip):
    """Since it was closed, the index finger has gone only toward open, within its speed, and all the way."""
    widths = chip.widths(1)
    steps = np.diff(widths[next(i for i, width in enumerate(widths) if width > 1900 - JITTER_US) :])
    steps = np.sort(steps)  # after a release, a motion's first two steps can fall in one frame
    assert steps[0] >= -6 * STEP_US - JITTER_US and steps[1] >= -3 * STEP_US - JITTER_US and steps[-1] <= JITTER_US
    assert [chip.widths(i)[-1] for i in range(5)] == pytest.approx([1000] * 5, abs=JITTER_US)
