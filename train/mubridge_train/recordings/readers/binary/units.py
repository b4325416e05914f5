"""Files that give each channel a unit of its own."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

import numpy as np

from mubridge_train.recordings.readers.options import Contents, ReadOptions

_VOLTAGE = re.compile(r"(?P<prefix>.*?)[ _-]?v(olts?)?", re.IGNORECASE)
_UV_BY_PREFIX = {"": 1e6, "m": 1e3, "milli": 1e3, "u": 1.0, "mu": 1.0, "micro": 1.0, "n": 1e-3, "nano": 1e-3}
_MICRO_SIGNS = (
    "\xc2\xb5",  # the micro sign in UTF-8, read as Latin-1
    "\xce\xbc",  # a Greek mu in UTF-8, read as Latin-1
    "\x83\xca",  # in Shift JIS
    "\xa6\xcc",  # in GBK
    "\xe6",  # in the code pages of DOS
    "\xb5",
    "\u03bc",
)


def microvolts_in(unit: str) -> float | None:
    """Tell how large a unit of voltage is.

    Parameters
    ----------
    unit : str
        As a file spells it, such as ``"uV"`` or ``"millivolts"``. Bytes in an unknown code page
        should be decoded as Latin-1.

    Returns
    -------
    float or None
        Microvolts, or None if it is not a voltage.
    """
    match = _VOLTAGE.fullmatch(unit.strip(" \0[]()"))
    if not match:
        return None
    prefix = match["prefix"]
    return 1.0 if prefix in _MICRO_SIGNS else _UV_BY_PREFIX.get(prefix.lower())


def apply_units(contents: Contents, sizes_uv: Sequence[float | None], options: ReadOptions) -> None:
    """Bring the channels of a file to one unit, in place.

    Among channels in volts, one in another unit is some other sensor, and is left out.

    Parameters
    ----------
    contents : Contents
        Its ``samples`` are the file's own numbers. Its ``unit`` is set, to None if no channel has one.
    sizes_uv : sequence of float or None
        The unit of each channel in microvolts, or None if it is not a voltage.
    options : ReadOptions
        If it has a ``unit``, the numbers stay as they are, since that unit describes them.
    """
    contents.unit = None
    known = {row: size for row, size in enumerate(sizes_uv) if size and math.isfinite(size)}
    if not known:
        return
    if len(known) < len(sizes_uv):
        channels = contents.channels or ()
        others = [name for row, name in enumerate(channels) if row not in known]
        contents.warnings.append(f"Not in volts, and left out: {', '.join(others)}.")
        contents.samples = contents.samples[list(known)]
        contents.channels = [channels[row] for row in known]
    if not options.unit:
        contents.samples *= np.array(list(known.values()))[:, None]
        contents.unit = "uV"
