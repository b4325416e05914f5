"""Electrode names in the 10-05 system."""

from __future__ import annotations

import difflib
import functools
import re
from collections.abc import Sequence

from mubridge_edge.errors import InputError

OLD_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}
_ROWS = ("AFp", "AF", "AFF", "F", "FFC", "FC", "FCC", "C", "CCP", "CP", "CPP", "P", "PPO", "PO", "POO")
_SHORT_ROWS = ("Fp", "O", "OI", "I")  # at the very front and back
_LAST_COLUMN = 10
_LAST_SHORT_COLUMN = 2
_FIRST_TEMPLE_COLUMN = 7  # from here outwards, a row's C is written T
_EARS = ("A1", "A2", "M1", "M2")
_REFERENCES = r"REF|LE|RE|AVG?|AR|CAR|A1|A2|M1|M2|A1A2|M1M2"
_NOT_EEG = re.compile(
    r"EOG|EMG|ECG|EKG|^EXG ?\d+$"
    r"|^(STI|STIM|TRIG|TRIGGER|STATUS|MARKER|EVENT|ANNOT"
    r"|ACC|ACCEL|GYRO|AUX|RESP|GSR|EDA|PPG|TEMP|PULSE"
    r"|MISC|ANALOG|DIGITAL|COUNTER|BATTERY|PHOTIC|CHIN|EYE|LOC|ROC|TIME)",
    re.IGNORECASE,
)

# The hint for a name that is not found.
_MAX_SUGGESTIONS = 3
_MIN_LIKENESS = 0.4  # difflib's ratio; low, since in so short a name one letter counts for much
_MAX_LISTED = 16
_TEN_TEN = re.compile(r"(?!OI)[A-Z][A-Zp]?(z|\d+)")


@functools.cache
def standard_names() -> frozenset[str]:
    """List every name of the 10-05 system.

    A name is a row, then ``z`` on the midline or else a column. A final ``h`` means halfway to the
    column before.

    Returns
    -------
    frozenset of str
        The names in their standard spelling.
    """
    names = set(_EARS)
    for row in _ROWS + _SHORT_ROWS:
        names.add(f"{row}z")
        last_column = _LAST_SHORT_COLUMN if row in _SHORT_ROWS else _LAST_COLUMN
        for column in range(1, last_column + 1):
            letters = row.replace("C", "T") if column >= _FIRST_TEMPLE_COLUMN else row
            names.update((f"{letters}{column}", f"{letters}{column}h"))
    return frozenset(names)


@functools.cache
def _spellings() -> dict[str, str]:
    return {name.upper(): name for name in standard_names()} | OLD_NAMES


def normalise(name: str) -> str:
    """Spell an electrode's name in the standard way.

    Parameters
    ----------
    name : str
        As a file has it: ``Fc5.`` is FC5, ``EEG C3-Ref`` is C3 and ``t3`` is T7.

    Returns
    -------
    str
        The standard name. Any other is only trimmed, a bipolar one such as ``C3-Cz`` included.
    """
    trimmed = name.strip()
    upper = trimmed.strip(".").strip().upper()
    bare = re.sub(rf"^EEG[\s:_-]*|[\s:_-]+({_REFERENCES})$", "", upper)
    return _spellings().get(bare.strip(". "), trimmed)


def is_electrode(name: str) -> bool:
    """Tell whether a name is a place on the head.

    Parameters
    ----------
    name : str
        In any spelling.

    Returns
    -------
    bool
        True for the names of the 10-05 system.
    """
    return normalise(name) in standard_names()


def is_eeg(name: str) -> bool:
    """Tell by its name whether a channel may hold EEG.

    Parameters
    ----------
    name : str
        In any spelling.

    Returns
    -------
    bool
        False for eye, muscle, heart, trigger and sensor channels; True for an unknown name.
    """
    return not _NOT_EEG.search(name.strip()) or is_electrode(name)


def closest_standard(name: str) -> list[str]:
    """Suggest what a name that is not standard may have meant.

    Parameters
    ----------
    name : str
        Such as ``C33``.

    Returns
    -------
    list of str
        Up to three names of the 10-10 system, the likeliest first.
    """
    # The halfway places would crowd out those that are in common use.
    usual = {known.upper(): known for known in standard_names() if _TEN_TEN.fullmatch(known)}
    key = name.strip().upper()
    matches = difflib.get_close_matches(key, usual, _MAX_SUGGESTIONS, _MIN_LIKENESS)
    return [usual[match] for match in matches]


def channels_in_common(montages: Sequence[Sequence[str]]) -> tuple[str, ...]:
    """Find the channels that every montage has.

    Parameters
    ----------
    montages : sequence of sequence of str
        Names as `normalise` spells them.

    Returns
    -------
    tuple of str
        In the order of the first.
    """
    return tuple(name for name in montages[0] if all(name in montage for montage in montages))


def find_channels(wanted: Sequence[str], present: Sequence[str], where: str) -> list[int]:
    """Look electrodes up by name.

    Parameters
    ----------
    wanted : sequence of str
        In any spelling.
    present : sequence of str
        The names to look among, as `normalise` spells them.
    where : str
        What an error calls their source, such as a file's name.

    Returns
    -------
    list of int
        The index in ``present`` of each wanted name.

    Raises
    ------
    InputError
        If one is absent, or is named twice.
    """
    index = {name.upper(): i for i, name in enumerate(present)}
    found: list[int] = []
    for name in wanted:
        key = normalise(name).upper()
        if key not in index:
            if not is_eeg(name):
                raise InputError(f"{name!r} is an eye, muscle, trigger or sensor channel, and is never used as EEG.")
            raise InputError(f"No channel {name!r} in {where}. {_hint(key, index, present)}")
        if index[key] in found:
            raise InputError(f"The channel {present[index[key]]} is named twice.")
        found.append(index[key])
    return found


def _hint(key: str, index: dict[str, int], present: Sequence[str]) -> str:
    matches = difflib.get_close_matches(key, index, _MAX_SUGGESTIONS, _MIN_LIKENESS)
    closest = [present[index[match]] for match in matches]
    if closest:
        return f"Closest: {', '.join(closest)}."
    return f"It has {', '.join(present[:_MAX_LISTED])}."
