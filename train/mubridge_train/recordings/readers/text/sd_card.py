"""The hexadecimal log that a Cyton writes to its SD card.

Each row is a one-byte counter, three bytes for each channel, and perhaps the accelerometer.
"""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from mubridge_bridge.text import encoding_of
from mubridge_edge.board.specs import PACKET_RATE_HZ
from mubridge_edge.errors import InputError
from mubridge_train.recordings.readers.options import Contents, ReadOptions, check_size

_SAMPLE_BYTES = 3
# Space is set aside in advance, and what was not used is one endless line of filler.
_LONGEST_LINE = 4096
_NO_SEPARATORS = str.maketrans("", "", ",;\t")


def read(file: Path, kind: str, options: ReadOptions) -> Contents:
    """Read the SD-card log of a Cyton, with or without a Daisy.

    Parameters
    ----------
    file : Path
        The log.
    kind : str
        Not used; every reader takes it.
    options : ReadOptions
        If neither it nor the log gives a rate, a warning says which rate and gain were assumed.

    Returns
    -------
    Contents
        8 or 16 unnamed channels in counts, without events. Damaged rows are left out, with a warning.

    Raises
    ------
    InputError
        If the log has no whole row, or is too large.
    """
    with open(file, "rb") as handle:
        start = handle.read(4096)
    encoding = encoding_of(start)
    has_daisy = _row_pattern(16).search(start.decode(encoding, "replace"))
    n_channels = 16 if has_daisy else 8
    log = _scan(file, encoding, n_channels)
    if not log.packed:
        raise InputError(f"{file.name} is an SD-card log without a whole row of samples.")

    counter, counts = _unpack(log.packed, n_channels)
    rate_hz = log.rate_hz or PACKET_RATE_HZ
    contents = Contents("OpenBCI SD card", counts, rate_hz=rate_hz, unit="counts", counter=counter, from_openbci=True)
    if log.damaged_rows:
        contents.warnings.append(f"{log.damaged_rows} damaged or cut rows were left out.")
    if log.rate_hz is None and options.rate_hz is None:
        contents.warnings.append(
            f"An SD-card log stores neither rate nor gain. {PACKET_RATE_HZ} Hz and gain {options.gain} were used; "
            "give --rate or --gain if the board had other settings."
        )
    return contents


@dataclass
class _Log:
    packed: bytearray = field(default_factory=bytearray)  # each whole row's counter and channels
    rate_hz: float | None = None
    damaged_rows: int = 0


def _row_pattern(n_channels: int) -> re.Pattern[str]:
    """A counter and that many channels, with no further channel after them."""
    counter = "[0-9A-F]{2}"
    channel = r"(?:[,;\t] ?[0-9A-F]{6})"
    no_more = r"(?![,;\t]? ?[0-9A-F]{5})"
    return re.compile(f"({counter}{channel}{{{n_channels}}}){no_more}", re.IGNORECASE)


def _row_bytes(n_channels: int) -> int:
    return 1 + _SAMPLE_BYTES * n_channels


def _scan(file: Path, encoding: str, n_channels: int) -> _Log:
    row_pattern = _row_pattern(n_channels)
    row_bytes = _row_bytes(n_channels)
    log = _Log()
    previous = ""  # a line such as %SamplingFreq names the value on the next
    with open(file, encoding=encoding, errors="replace") as text:
        while line := text.readline(_LONGEST_LINE):
            if len(line) == _LONGEST_LINE:
                break
            if match := row_pattern.match(line):
                log.packed += bytes.fromhex(match[1].translate(_NO_SEPARATORS))
                check_size(file.name, n_channels, len(log.packed) // row_bytes)
            elif previous.startswith("%SamplingFreq") and re.fullmatch(r"[0-9A-F]{1,8}", line.strip()):
                log.rate_hz = float(int(line, 16))
            elif line.count(",") > 1 and not line.startswith("%"):
                log.damaged_rows += 1
            if line.strip():
                previous = line
    return log


def _unpack(packed: bytearray, n_channels: int) -> tuple[np.ndarray, np.ndarray]:
    """The counter, of shape (samples,), and the counts, of shape (channels, samples)."""
    row_bytes = _row_bytes(n_channels)
    # Each sample is viewed with the byte after it as a big-endian int32. Shifting that byte out
    # keeps the sign. The last sample needs a spare byte for it.
    table = np.frombuffer(packed + b"\0", np.uint8)
    shape = (n_channels, len(packed) // row_bytes)
    widened: np.ndarray = np.ndarray(shape, ">i4", buffer=table, offset=1, strides=(_SAMPLE_BYTES, row_bytes))
    return table[:-1:row_bytes], widened >> 8
