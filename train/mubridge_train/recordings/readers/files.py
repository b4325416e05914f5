"""Reading recordings. A format is recognised by its content, whatever the file is called."""

from __future__ import annotations

import contextlib
import glob
import importlib
import os
import re
import zlib
from collections.abc import Iterable
from pathlib import Path

from mubridge_bridge.errors import MubridgeError
from mubridge_bridge.text import encoding_of
from mubridge_edge.errors import InputError
from mubridge_train.recordings.readers.assemble import assemble
from mubridge_train.recordings.readers.options import ReadOptions
from mubridge_train.recordings.recording import Recording

PathLike = str | os.PathLike[str]
# The start of a file, the module that reads it, and the kind that the module is told.
_SIGNATURES = [
    (rb"0 {7}[\x20-\xff]{160}[\d.: ]{16}", "mne_files", "edf"),
    (rb"\xffBIOSEMI", "mne_files", "bdf"),
    (rb"GDF \d", "mne_files", "gdf"),
    (rb"\0\0\0d\0\0\0\x1f", "mne_files", "fif"),
    (rb"(\xef\xbb\xbf)?Brain ?Vision.{0,30}Header File", "mne_files", "vhdr"),
    (rb"MATLAB 7\.3", "matlab", "7.3"),
    (rb"MATLAB 5", "matlab", "5"),
    (rb"XDF:", "xdf", "xdf"),
]
_SD_ROW = re.compile(r"^[0-9A-F]{2}([,;\t] ?[0-9A-F]{6}){8}", re.MULTILINE | re.IGNORECASE)


def read_recording(path: PathLike, options: ReadOptions | None = None) -> Recording:
    """Read one file."""
    file, options = Path(path), options or ReadOptions()
    try:
        module, kind = _recognise(file)
        contents = importlib.import_module(f"{__package__}.{module}").read(file, kind, options)
    except (MubridgeError, ImportError):
        raise
    except Exception as error:  # a damaged file can fail anywhere inside a library's reader
        reason = error.strerror if isinstance(error, OSError) and error.filename == str(file) else str(error)
        raise InputError(f"Cannot read {file}: {(reason or type(error).__name__).splitlines()[0][:200]}") from error
    return assemble(file.name, contents, options, file)


def read_recordings(paths: PathLike | Iterable[PathLike], options: ReadOptions | None = None) -> list[Recording]:
    """Read files, folders and globs."""
    files = find_recordings(paths)
    if options and options.events_file and len(files) > 1:
        raise InputError("--events-file serves one recording. For several, put NAME_events.tsv beside each.")
    return [read_recording(file, options) for file in files]


def find_recordings(paths: PathLike | Iterable[PathLike]) -> list[Path]:
    """The files meant, each once. In folders and globs, files that are not recordings are passed over."""
    found: dict[Path, Path] = {}
    for path in [paths] if isinstance(paths, str | os.PathLike) else paths:
        path = Path(path).expanduser()
        if path.exists() and not path.is_dir():
            files = [path]
        else:
            matches = [path] if path.is_dir() else map(Path, glob.glob(str(path), recursive=True))
            files = sorted(file for match in matches for file in _walk(match) if _is_recording(file))
        if not files:
            raise InputError(
                f"No recordings in {path}." if path.is_dir() or glob.has_magic(str(path)) else f"No such file: {path}."
            )
        found |= {file.resolve(): file for file in files}
    return list(found.values())


def _walk(path: Path) -> list[Path]:
    inside = (
        file for file in path.rglob("*") if not any(part.startswith(".") for part in file.relative_to(path).parts)
    )
    return [file for file in (inside if path.is_dir() else [path]) if file.is_file()]


def _is_recording(file: Path) -> bool:
    try:
        module, _ = _recognise(file)
        return module != "text_files" or importlib.import_module(f"{__package__}.{module}").is_recording(file)
    except InputError:
        return file.suffix.lower() in (".edf", ".bdf", ".gdf", ".fif", ".xdf", ".vhdr", ".set")  # damaged: say so


def _recognise(file: Path) -> tuple[str, str]:
    with open(file, "rb") as handle:
        start = handle.read(65536)
    for pattern, module, kind in _SIGNATURES:
        if re.match(pattern, start):
            return module, kind
    if start.startswith(b"\x1f\x8b"):
        with contextlib.suppress(zlib.error):
            if zlib.decompressobj(31).decompress(start, 4) == b"\0\0\0d":
                return "mne_files", "fif.gz"
    if start.startswith((b"\x1f\x8b", b"PK\3\4")):
        raise InputError(f"{file} is an archive or a spreadsheet. Unpack it, or save it as CSV.")
    if re.search(rb"(?s)(\xa0.{31}[\xc0-\xcf]){4}", start[:512]):
        raise InputError(
            f"{file} is a capture of a Cyton's serial packets, which do not say whether a Daisy was fitted. "
            "Record with `mubridge-edge record` or the OpenBCI GUI instead."
        )
    if re.search(rb"ADS1299 Device ID|ADS Registers", start[:512]):
        raise InputError(f"{file} is a Cyton's reply to a command, and holds no samples.")
    text = start.decode(encoding_of(start), "replace")[:4096]
    if re.search(r"^%ST(OP|ART) AT", text, re.MULTILINE) or (_SD_ROW.search(text) and re.search("[A-F]", text[-999:])):
        return "sd_card", "hex"
    if re.match(r"Brain ?Vision", text):
        raise InputError(f"{file} is a BrainVision marker file. Give the .vhdr header instead.")
    if text.strip() and not re.search(r"[\0-\x08]", text.rstrip("\0")):
        return "text_files", "text"
    raise InputError(f"{file} is {'not in a known recording format' if start else 'empty'}.")
