"""Which electrode goes on which pin of the board."""

from __future__ import annotations

from collections.abc import Sequence

from mubridge_train.recordings.recording import Recording

PICTURE = ("FC3", "FC4", "C3", "C4", "CP3", "CP4", "Cz", "CPz")  # as hardware/electrodes.svg draws them


def pin_order(chosen: Sequence[str], recording: Recording) -> list[str]:
    """Put electrodes in the order of the board's pins.

    A headset that has just recorded them on its first pins stays as it is wired. Otherwise the wiring
    picture's electrodes go where it has them, and others fill the free pins.

    Parameters
    ----------
    chosen : sequence of str
        The electrodes that the model uses.
    recording : Recording
        The calibration that they were chosen from.

    Returns
    -------
    list of str
        The electrode on each pin.
    """
    wired = list(recording.channels[: len(chosen)])
    if recording.in_pin_order and set(wired) == set(chosen):
        return wired
    pictured = [name for name in PICTURE if name in chosen]
    order = [name for name in chosen if name not in PICTURE]
    if any(PICTURE.index(name) >= len(chosen) for name in pictured):  # too few pins: keep the picture's order
        return pictured + order
    for name in pictured:
        order.insert(PICTURE.index(name), name)
    return order
