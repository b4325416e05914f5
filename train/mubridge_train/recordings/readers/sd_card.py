"""The hexadecimal log that a Cyton writes to its SD card."""

from __future__ import annotations

import re
from pathlib import Path

import numpy as np

from mubridge_bridge.text import encoding_of
from mubridge_edge.board.specs import PACKET_RATE_HZ
from mubridge_edge.errors import InputError
from mubridge_train.recordings.readers.options import Contents, ReadOptions, check_size

_ROW = r"([0-9A-F]{2}(?:[,;\t] ?[0-9A-F]{6}){%d})(?![,;\t]? ?[0-9A-F]{5})"


def read(file: Path, kind: str, options: ReadOptions) -> Contents:
    with open(file, "rb") as handle:
        encoding = encoding_of(start := handle.read(4096))
    count = 16 if re.search(_ROW % 16, start.decode(encoding, "replace"), re.IGNORECASE) else 8
    row, packed, rate_hz, unread, title = re.compile(_ROW % count, re.IGNORECASE), bytearray(), None, 0, ""
    separators = str.maketrans("", "", ",;\t")
    with open(file, encoding=encoding, errors="replace") as text:
        # Space is set aside in advance, and what was not used is one endless line of filler.
        while (line := text.readline(4096)) and len(line) < 4096:
            if match := row.match(line):
                packed += bytes.fromhex(match[1].translate(separators))
                check_size(file.name, count, len(packed) // (1 + 3 * count))
            elif title.startswith("%SamplingFreq") and re.fullmatch(r"[0-9A-F]{1,8}", line.strip()):
                rate_hz = float(int(line, 16))
            elif line.count(",") > 1 and not line.startswith("%"):
                unread += 1
            title = line if line.strip() else title
    if not packed:
        raise InputError(f"{file.name} is an SD-card log without a whole row of samples.")
    table = np.frombuffer(packed + b"\0", np.uint8)
    size = 1 + 3 * count
    counts = np.ndarray((count, len(packed) // size), ">i4", table, 1, (3, size)) >> 8
    contents = Contents("OpenBCI SD card", counts, None, rate_hz or PACKET_RATE_HZ, "counts", counter=table[:-1:size])
    contents.from_openbci = True
    contents.warnings += [f"{unread} damaged or cut rows were left out."] if unread else []
    if rate_hz is None and options.rate_hz is None:
        contents.warnings.append(
            f"An SD-card log stores neither rate nor gain. {PACKET_RATE_HZ} Hz and gain {options.gain} were used; "
            "give --rate or --gain if the board had other settings."
        )
    return contents
