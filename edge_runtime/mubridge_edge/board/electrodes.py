"""Electrode names in the 10-05 system."""

from __future__ import annotations

import difflib
import functools
import re
from collections.abc import Sequence

from mubridge_edge.errors import InputError

OLD_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
# The rows from front to back. From column 7 outwards some are named after the temple, and the short ones end at 2.
_ROWS = ("AFp", "AF", "AFF", "F", "FFC", "FC", "FCC", "C", "CCP", "CP", "CPP", "P", "PPO", "PO", "POO")
_SHORT_ROWS = ("Fp", "O", "OI", "I")
_EARS = ("A1", "A2", "M1", "M2")
_REFERENCES = r"REF|LE|RE|AVG?|AR|CAR|A1|A2|M1|M2|A1A2|M1M2"
_NOT_EEG = re.compile(
    r"EOG|EMG|ECG|EKG|^EXG ?\d+$|^(STI|STIM|TRIG|TRIGGER|STATUS|MARKER|EVENT|ANNOT|ACC|ACCEL|GYRO|AUX|RESP|GSR|EDA|PPG|"
    r"TEMP|PULSE|MISC|ANALOG|DIGITAL|COUNTER|BATTERY|PHOTIC|CHIN|EYE|LOC|ROC|TIME)",
    re.IGNORECASE,
)


@functools.cache
def standard_names() -> frozenset[str]:
    """Every name of the system: a row, then ``z`` on the midline or a column, and ``h`` halfway to the column before.

    Returns
    -------
    frozenset of str
        The names in their standard spelling.
    """
    names = set(_EARS)
    for row in _ROWS + _SHORT_ROWS:
        names.add(f"{row}z")
        for column in range(1, 3 if row in _SHORT_ROWS else 11):
            letters = row.replace("C", "T") if column >= 7 else row
            names.update((f"{letters}{column}", f"{letters}{column}h"))
    return frozenset(names)


@functools.cache
def _spellings() -> dict[str, str]:
    return {name.upper(): name for name in standard_names()} | OLD_NAMES


def normalise(name: str) -> str:
    """The standard spelling: ``Fc5.`` is FC5, ``EEG C3-Ref`` is C3 and ``t3`` is T7. Other names are only trimmed.

    A bipolar name such as ``C3-Cz`` is not C3, and stays as it is.
    """
    bare = re.sub(rf"^EEG[\s:_-]*|[\s:_-]+({_REFERENCES})$", "", name.strip().strip(".").strip().upper())
    return _spellings().get(bare.strip(". "), name.strip())


def is_eeg(name: str) -> bool:
    """False for eye, muscle, heart, trigger and sensor channels."""
    return not _NOT_EEG.search(name.strip()) or normalise(name) in standard_names()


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
