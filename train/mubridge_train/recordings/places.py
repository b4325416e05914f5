"""Where the electrodes of the 10-05 system lie on the head."""

from __future__ import annotations

import functools
import re

import numpy as np

from mubridge_edge.board.electrodes import OLD_NAMES

_EYE_SIDE = re.compile(r"(Fp|AF|AFp|Nz).*|F(7|8|9|10)|FT(9|10)")
_VISUAL = re.compile(r"(O|PO|I).*")
_MUSCLE_SIDE = re.compile(r"(T|FT|TP)(7|8|9|10)")


@functools.cache
def positions() -> dict[str, np.ndarray]:
    """Give the place of every electrode on MNE's template head.

    Returns
    -------
    dict of str to ndarray, shape (3,)
        Coordinates in metres by standard name. Old names such as T3 are left out.
    """
    import mne

    known = mne.channels.get_builtin_montages()
    template = "colin27_1005" if "colin27_1005" in known else "standard_1005"
    places = mne.channels.make_standard_montage(template).get_positions()["ch_pos"]
    return {name: place for name, place in places.items() if name not in OLD_NAMES}


def is_eye_side(name: str) -> bool:
    """Tell whether an electrode lies near enough to the eyes to follow their movements.

    Parameters
    ----------
    name : str
        In its standard spelling.

    Returns
    -------
    bool
        True for Nz, the Fp and AF rows, F7 to F10, FT9 and FT10.
    """
    return bool(_EYE_SIDE.fullmatch(name))


def sees_the_cue(name: str) -> bool:
    """Tell whether an electrode can tell cues apart by where the eyes go, or by what they see.

    Parameters
    ----------
    name : str
        In its standard spelling.

    Returns
    -------
    bool
        True beside the eyes and over the visual cortex.
    """
    return is_eye_side(name) or bool(_VISUAL.fullmatch(name))


def is_muscle_side(name: str) -> bool:
    """Tell whether an electrode lies over the jaw muscles at the temples.

    Parameters
    ----------
    name : str
        In its standard spelling.

    Returns
    -------
    bool
        True for numbers 7 to 10 of the FT, T and TP rows.
    """
    return bool(_MUSCLE_SIDE.fullmatch(name))


def distance_m(first: str, second: str) -> float:
    """Measure the straight line between two electrodes on the template head.

    Parameters
    ----------
    first, second : str
        Names that `positions` has.

    Returns
    -------
    float
        In metres.
    """
    return float(np.linalg.norm(positions()[first] - positions()[second]))
