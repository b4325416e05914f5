"""Fixed scalp groups, and a montage around the hand areas."""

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
"""The default montage, most important first."""

_C = ["C5", "C3", "C1", "Cz", "C2", "C4", "C6"]
_CP = ["CP5", "CP3", "CP1", "CPz", "CP2", "CP4", "CP6"]
_CF = ["FC5", "FC3", "FC1", "FCz", "FC2", "FC4", "FC6"]
GROUPS = {"motor": list(MOTOR), "C": _C, "C+CP": _C + _CP, "C+CF": _C + _CF, "C+CP+CF": _C + _CP + _CF}
"""The electrodes of each group."""


def motor_order(names: Sequence[str]) -> list[int]:
    """Order electrodes by how likely they are to see imagery of the hands.

    Parameters
    ----------
    names : sequence of str
        Electrode names. Those of unknown place are left out.

    Returns
    -------
    list of int
        Indices into ``names``: `MOTOR` first, then the others by their distance from C3 or C4.
    """

    def rank(i: int) -> float:
        name = normalise(names[i])
        if name in MOTOR:
            return MOTOR.index(name) - len(MOTOR)  # negative, so before any distance
        return min(distance_m(name, "C3"), distance_m(name, "C4"))

    placed = [i for i, name in enumerate(names) if normalise(name) in positions()]
    return sorted(placed, key=rank)


class StaticSelector(Selector):
    """Chooses channels by their names alone (``--select static``).

    Like every `Selector`, it is a scikit-learn transformer of epochs, shape (trials, channels,
    samples), in uV and starting at the cue.

    Parameters
    ----------
    keep : int, default 8
        How many channels to keep.
    group : {"motor", "C", "C+CP", "C+CF", "C+CP+CF"}, default "motor"
        ``motor`` is C3, C4, CP3, CP4, FC3, FC4, Cz and CPz. It takes the electrodes nearest C3 and C4
        for any that are missing, and grows in that way to any ``keep``. The others are the central,
        centro-parietal and fronto-central rows of seven electrodes each. They must be complete, and
        can only be trimmed.
    channels : sequence of str, optional
        The 10-10 name of each channel of the epochs. Without names it can only keep all channels.
    rate_hz : float, default 250.0
        The sample rate of the epochs.

    Attributes
    ----------
    selected_ : ndarray of int, shape (keep,)
        The indices of the kept channels, in rising order.
    selection_ : Selection
        The group's channels, ranked by `motor_order`.

    References
    ----------
    Padfield (2022). Effective EEG analysis for advanced AI-driven motor imagery BCI systems. PhD
    thesis, section 4.2.1, for the rows.
    """

    context_fields = ("rate_hz", "channels", "keep")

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
        """Choose without any signal or cues.

        Parameters
        ----------
        names : sequence of str
            The channels to choose from.

        Returns
        -------
        Selection
            A ranking, as indices into ``names``.

        Raises
        ------
        InputError
            If the names cannot supply ``keep`` channels of the group.
        """
        check_choice("group", self.group, GROUPS)
        if self.group == "motor":
            return Selection(self._motor_ranking(names))
        return Selection(self._row_ranking(names))

    def _motor_ranking(self, names: Sequence[str]) -> list[int]:
        order = motor_order(names)
        if len(order) >= self.keep:
            return order
        if self.keep < len(names):
            raise InputError(f"static chooses by 10-10 name, and only {len(order)} channels have one. Use --montage.")
        return list(range(self.keep))  # all are kept, so their places do not matter

    def _row_ranking(self, names: Sequence[str]) -> list[int]:
        wanted = GROUPS[self.group]
        present = [normalise(name) for name in names]
        missing = [name for name in wanted if name not in present]
        if missing:
            raise InputError(f"The group {self.group} needs {', '.join(missing)}, missing or unusable here.")
        if self.keep > len(wanted):
            raise InputError(f"Cannot keep {self.keep} channels: the group {self.group} has {len(wanted)}.")
        return [i for i in motor_order(names) if present[i] in wanted]
