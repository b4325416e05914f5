"""Which electrode goes on which pin of the board."""

from __future__ import annotations

from collections.abc import Sequence

from mubridge_train.recordings.recording import Recording

PICTURE = ("FC3", "FC4", "C3", "C4", "CP3", "CP4", "Cz", "CPz")  # as hardware/electrodes.svg draws them


def pin_order(chosen: Sequence[str], recording: Recording) -> list[str]:
    """The ``chosen`` electrodes in the order of the board's pins.

    A headset that has just recorded them on its first pins stays as it is wired. Otherwise the picture's
    electrodes go where it has them, and others fill the free pins.
    """
    wired = list(recording.channels[: len(chosen)])
    if recording.in_pin_order and set(wired) == set(chosen):
        return wired
    pictured = [name for name in PICTURE if name in chosen]
    others = [name for name in chosen if name not in PICTURE]
    if any(PICTURE.index(name) >= len(chosen) for name in pictured):  # too few pins for that: keep its order
        return pictured + others
    spare = iter(others)
    return [
        PICTURE[pin] if pin < len(PICTURE) and PICTURE[pin] in chosen else next(spare) for pin in range(len(chosen))
    ]
