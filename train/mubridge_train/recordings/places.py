"""Where the electrodes of the 10-05 system lie on the head."""

from __future__ import annotations

import functools
import re

import numpy as np

from mubridge_edge.board.electrodes import OLD_NAMES

_EYE_SIDE = re.compile(r"(Fp|AF|AFp|Nz).*|F(7|8|9|10)|FT(9|10)")
_MUSCLE_SIDE = re.compile(r"(T|FT|TP)(7|8|9|10)")


@functools.cache
def positions() -> dict[str, np.ndarray]:
    """Places on a template head, in metres."""
    import mne

    name = "colin27_1005" if "colin27_1005" in mne.channels.get_builtin_montages() else "standard_1005"
    places = mne.channels.make_standard_montage(name).get_positions()["ch_pos"]
    return {name: place for name, place in places.items() if name not in OLD_NAMES}


def is_eye_side(name: str) -> bool:
    return bool(_EYE_SIDE.fullmatch(name))


def is_muscle_side(name: str) -> bool:
    return bool(_MUSCLE_SIDE.fullmatch(name))


def distance_m(first: str, second: str) -> float:
    return float(np.linalg.norm(positions()[first] - positions()[second]))
