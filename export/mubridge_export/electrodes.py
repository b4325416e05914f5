"""Electrode names and places in the 10-05 system."""

from __future__ import annotations

import difflib
import functools
import re
from collections.abc import Sequence

import numpy as np

from mubridge_edge.errors import InputError

_OLD_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
_REFERENCES = r"REF|LE|RE|AVG?|AR|CAR|A1|A2|M1|M2|A1A2|M1M2"
_NOT_EEG = re.compile(
    r"EOG|EMG|ECG|EKG|^EXG ?\d+$|^(STI|STIM|TRIG|TRIGGER|STATUS|MARKER|EVENT|ANNOT|ACC|ACCEL|GYRO|AUX|RESP|GSR|EDA|PPG|"
    r"TEMP|PULSE|MISC|ANALOG|DIGITAL|COUNTER|BATTERY|PHOTIC|CHIN|EYE|LOC|ROC|TIME)",
    re.IGNORECASE,
)
_EYE_SIDE = re.compile(r"(Fp|AF|AFp|Nz).*|F(7|8|9|10)|FT(9|10)")
_MUSCLE_SIDE = re.compile(r"(T|FT|TP)(7|8|9|10)")


@functools.cache
def positions() -> dict[str, np.ndarray]:
    """Places on a template head, in metres."""
    import mne

    name = "colin27_1005" if "colin27_1005" in mne.channels.get_builtin_montages() else "standard_1005"
    places = mne.channels.make_standard_montage(name).get_positions()["ch_pos"]
    return {name: place for name, place in places.items() if name not in _OLD_NAMES}


@functools.cache
def _spellings() -> dict[str, str]:
    return {name.upper(): name for name in positions()} | _OLD_NAMES


def normalise(name: str) -> str:
    """The standard spelling: ``Fc5.`` is FC5, ``EEG C3-Ref`` is C3 and ``t3`` is T7. Other names are only trimmed.

    A bipolar name such as ``C3-Cz`` is not C3, and stays as it is.
    """
    if re.fullmatch(r"ch\d+", name):  # a numbered input; looking it up would import MNE for nothing
        return name
    bare = re.sub(rf"^EEG[\s:_-]*|[\s:_-]+({_REFERENCES})$", "", name.strip().strip(".").strip().upper())
    return _spellings().get(bare.strip(". "), name.strip())


def is_eeg(name: str) -> bool:
    """False for eye, muscle, heart, trigger and sensor channels."""
    return not _NOT_EEG.search(name.strip()) or normalise(name) in positions()


def is_eye_side(name: str) -> bool:
    return bool(_EYE_SIDE.fullmatch(name))


def is_muscle_side(name: str) -> bool:
    return bool(_MUSCLE_SIDE.fullmatch(name))


def distance_m(first: str, second: str) -> float:
    return float(np.linalg.norm(positions()[first] - positions()[second]))


def find_channels(wanted: Sequence[str], present: Sequence[str], where: str) -> list[int]:
    """The index in ``present`` of each wanted name, however it is spelled."""
    index = {name.upper(): i for i, name in enumerate(present)}
    found: list[int] = []
    for name in wanted:
        key = normalise(name).upper()
        if key not in index:
            if not is_eeg(name):
                raise InputError(f"{name!r} is an eye, muscle, trigger or sensor channel, and is never used as EEG.")
            close = [present[index[match]] for match in difflib.get_close_matches(key, index, 3, 0.4)]
            hint = f"Closest: {', '.join(close)}." if close else f"It has {', '.join(present[:16])}."
            raise InputError(f"No channel {name!r} in {where}. {hint}")
        if index[key] in found:
            raise InputError(f"The channel {present[index[key]]} is named twice.")
        found.append(index[key])
    return found
