"""Recognising the format of a file by its first bytes, whatever it is called."""

from __future__ import annotations

import re
import zlib
from pathlib import Path
from typing import NamedTuple

from mubridge_bridge.text import encoding_of
from mubridge_edge.errors import InputError
from mubridge_train.recordings.readers.binary.label_files import is_label_file


class Format(NamedTuple):
    """Who reads a file.

    Attributes
    ----------
    module : str
        A module of this package that has ``read(file, kind, options)``. It goes by name so that a
        format's library is imported only when a file needs it.
    kind : str
        Tells that module which of its formats the file has.
    """

    module: str
    kind: str


TEXT = Format("text.text_files", "text")

_FIF_START = b"\0\0\0d"
_GZIP_START = b"\x1f\x8b"
_ZIP_START = b"PK\3\4"
_SIGNATURES = {
    rb"0 {7}[\x20-\xff]{160}[\d.: ]{16}": Format("binary.mne_files", "edf"),
    rb"\xffBIOSEMI": Format("binary.mne_files", "bdf"),
    rb"GDF \d": Format("binary.gdf", "gdf"),
    rb"\0\0\0d\0\0\0\x1f": Format("binary.mne_files", "fif"),
    rb"(\xef\xbb\xbf)?Brain ?Vision.{0,30}Header File": Format("binary.mne_files", "vhdr"),
    rb"MATLAB 7\.3": Format("binary.matlab", "7.3"),
    rb"MATLAB 5": Format("binary.matlab", "5"),
    rb"BCI2000V=|HeaderLen= *\d+ +SourceCh=": Format("binary.bci2000", "dat"),
    rb"XDF:": Format("binary.xdf", "xdf"),
}
_FOUR_PACKETS = re.compile(rb"(\xa0.{31}[\xc0-\xcf]){4}", re.DOTALL)
_BOARD_REPLY = re.compile(rb"ADS1299 Device ID|ADS Registers")
_SD_STAMP = re.compile(r"^%ST(OP|ART) AT", re.MULTILINE)
_SD_ROW = re.compile(r"^[0-9A-F]{2}([,;\t] ?[0-9A-F]{6}){8}", re.MULTILINE | re.IGNORECASE)


def recognise(file: Path) -> Format:
    """Tell which format a file has.

    Parameters
    ----------
    file : Path
        Only its start is read, and of a MATLAB file the list of variables.

    Returns
    -------
    Format
        `TEXT` for any text of no other format, whether or not it holds a table.

    Raises
    ------
    InputError
        If it is in no format that can be read. For those that are often mistaken for a recording,
        the message says what to do instead.
    """
    with open(file, "rb") as handle:
        start = handle.read(65536)
    if is_label_file(file):
        raise InputError(
            f"{file} holds a BCI competition's true labels and no signal. "
            "Give the recording instead, and this file with --events-file if it is not found."
        )
    for pattern, found in _SIGNATURES.items():
        if re.match(pattern, start):
            return found
    if _is_gzipped_fif(start):
        return Format("binary.mne_files", "fif.gz")
    _refuse_known_mistakes(file, start)

    text = start.decode(encoding_of(start), "replace")[:4096]
    if _is_sd_card_log(text):
        return Format("text.sd_card", "hex")
    if re.match(r"Brain ?Vision", text):
        raise InputError(f"{file} is a BrainVision marker file. Give the .vhdr or .ahdr header instead.")
    has_control_codes = re.search(r"[\0-\x08]", text.rstrip("\0"))
    if text.strip() and not has_control_codes:
        return TEXT
    raise InputError(f"{file} is {'not in a known recording format' if start else 'empty'}.")


def _is_gzipped_fif(start: bytes) -> bool:
    if not start.startswith(_GZIP_START):
        return False
    unpacker = zlib.decompressobj(16 + zlib.MAX_WBITS)  # 16 asks for a gzip header
    try:
        return unpacker.decompress(start, len(_FIF_START)) == _FIF_START
    except zlib.error:
        return False


def _refuse_known_mistakes(file: Path, start: bytes) -> None:
    if start.startswith((_GZIP_START, _ZIP_START)):
        raise InputError(f"{file} is an archive or a spreadsheet. Unpack it, or save it as CSV.")
    if _FOUR_PACKETS.search(start[:512]):
        raise InputError(
            f"{file} is a capture of a Cyton's serial packets, which do not say whether a Daisy was fitted. "
            "Record with `mubridge-edge record` or the OpenBCI GUI instead."
        )
    if _BOARD_REPLY.search(start[:512]):
        raise InputError(f"{file} is a Cyton's reply to a command, and holds no samples.")


def _is_sd_card_log(text: str) -> bool:
    if _SD_STAMP.search(text):
        return True
    # A table of six-digit decimal numbers has the same rows, but no letters below its header.
    return bool(_SD_ROW.search(text) and re.search("[A-F]", text[-999:]))
