"""Fixed scalp groups: Padfield 2022, section 4.2.1, and a montage around the hand areas."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mubridge_edge.board.electrodes import normalise
from mubridge_edge.errors import InputError
from mubridge_train.checks import check_choice
from mubridge_train.recordings.places import distance_m, positions
from mubridge_train.selectors.base import Selector
from mubridge_train.selectors.selection import Selection

MOTOR = ("C3", "C4", "CP3", "CP4", "FC3", "FC4", "Cz", "CPz")
_C, _CP, _CF = ([row + place for place in "531z246"] for row in ("C", "CP", "FC"))
GROUPS = {"motor": list(MOTOR), "C": _C, "C+CP": _C + _CP, "C+CF": _C + _CF, "C+CP+CF": _C + _CP + _CF}


def motor_order(names: Sequence[str]) -> list[int]:
    """The motor montage first, then the other electrodes of known place by their distance from C3 or C4."""

    def rank(i: int) -> float:
        name = normalise(names[i])
        return MOTOR.index(name) - len(MOTOR) if name in MOTOR else min(distance_m(name, hand) for hand in MOTOR[:2])

    return sorted((i for i, name in enumerate(names) if normalise(name) in positions()), key=rank)


class StaticSelector(Selector):
    """Chooses by name alone. ``motor`` takes the nearest electrodes for any that are missing, and grows to any
    ``keep``; the other groups must be present and can only be trimmed."""

    def __init__(
        self, keep: int = 8, group: str = "motor", channels: Sequence[str] | None = None, rate_hz: float = 250.0
    ) -> None:
        self.keep = keep
        self.group = group
        self.channels = channels
        self.rate_hz = rate_hz

    def natural_size(self, default: int) -> int:
        check_choice("group", self.group, GROUPS)
        return default if self.group == "motor" else len(GROUPS[self.group])

    def search(
        self, epochs: np.ndarray, labels: np.ndarray, groups: np.ndarray | None, names: list[str] | None
    ) -> Selection:
        return self.by_name(names or [""] * epochs.shape[1])

    def by_name(self, names: Sequence[str]) -> Selection:
        check_choice("group", self.group, GROUPS)
        order = motor_order(names)
        if self.group != "motor":
            wanted, present = GROUPS[self.group], [normalise(name) for name in names]
            if missing := [name for name in wanted if name not in present]:
                raise InputError(f"The group {self.group} needs {', '.join(missing)}, missing or unusable here.")
            if self.keep > len(wanted):
                raise InputError(f"Cannot keep {self.keep} channels: the group {self.group} has {len(wanted)}.")
            order = [i for i in order if present[i] in wanted]
        elif len(order) < self.keep:
            if self.keep < len(names):
                raise InputError(
                    f"static chooses by 10-10 name, and only {len(order)} channels have one. Use --montage."
                )
            order = list(range(self.keep))
        return Selection(order)
