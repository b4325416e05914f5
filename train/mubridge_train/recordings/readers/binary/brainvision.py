"""BrainVision headers: checked, and written again with only what MNE reads rightly."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from mubridge_edge.errors import InputError
from mubridge_train.recordings.readers.binary.units import microvolts_in
from mubridge_train.recordings.readers.options import check_size

_SAMPLE_BYTES = {"INT_16": 2, "INT_32": 4, "IEEE_FLOAT_32": 4}
_MAX_HEADER_BYTES = 2**22
_NO_MARKERS = "Brain Vision Data Exchange Marker File, Version 1.0\n[Marker Infos]\n"
_ADVICE = "Export it again as multiplexed binary data, or as EDF."


class PlainHeader(NamedTuple):
    """A header for MNE to read.

    Attributes
    ----------
    file : Path
        It calls every unit volts, so that MNE gives the numbers as the file has them.
    sizes_uv : list of float or None
        The real unit of each channel in microvolts, or None if that is not a voltage.
    warnings : list of str
        What is wrong with the markers, as sentences for the user.
    """

    file: Path
    sizes_uv: list[float | None]
    warnings: list[str]


def write_plain_header(file: Path, folder: Path) -> PlainHeader:
    """Check a ``.vhdr`` or ``.ahdr`` header, and write its like without comments, positions and units.

    MNE takes a channel for another sensor if it does not know the spelling of its unit, or if the
    channel has no position.

    Parameters
    ----------
    file : Path
        The header, whatever its extension.
    folder : Path
        An empty folder, for the new header and for links to the samples and the markers.

    Returns
    -------
    PlainHeader
        The new header, and what it leaves out.

    Raises
    ------
    InputError
        If the header is damaged, or the samples are missing or stored in a way that is not read.
    """
    sections = _sections(file)
    common = sections.get("common infos", {})
    channels = _channels(file, common, sections.get("channel infos", {}))
    data = _companion(file, common.get("datafile", ""), (".eeg", ".dat"))
    if data is None:
        stated = common.get("datafile") or "another file"
        raise InputError(f"{file.name} has its samples in {stated}, which is missing. Put that file beside it.")
    _check_storage(file, sections)
    n_values = data.stat().st_size / _SAMPLE_BYTES.get(sections.get("binary infos", {}).get("binaryformat", ""), 1)
    has_filler = _has_filler(file, common, data, n_values, len(channels))
    _check_length(file, common, data, n_values / (len(channels) + has_filler))
    (folder / "samples.eeg").symlink_to(data.resolve())

    warnings = []
    markers = _companion(file, common.get("markerfile", ""), (".vmrk", ".amrk"))
    if markers:
        (folder / "markers.vmrk").symlink_to(markers.resolve())
    else:
        (folder / "markers.vmrk").write_text(_NO_MARKERS)
        if common.get("markerfile"):
            warnings.append(f"Its events are in {common['markerfile']}, which is missing. Put that file beside it.")

    kept = {
        "Common Infos": common | {"codepage": "UTF-8", "datafile": "samples.eeg", "markerfile": "markers.vmrk"},
        "Binary Infos": sections.get("binary infos", {}),
        "ASCII Infos": sections.get("ascii infos", {}),
        "Channel Infos": {f"ch{n}": f"{c.name},,{c.resolution!r},V" for n, c in enumerate(channels, 1)},
    }
    lines = ["Brain Vision Data Exchange Header File Version 1.0"]
    for title, entries in kept.items():
        lines += [f"[{title}]", *(f"{key}={value}" for key, value in entries.items())]
    plain = folder / ("header.ahdr" if has_filler else "header.vhdr")
    plain.write_text("\n".join(lines) + "\n", "utf-8")
    return PlainHeader(plain, [channel.size_uv for channel in channels], warnings)


class _Channel(NamedTuple):
    name: str
    resolution: float
    size_uv: float | None


def _sections(file: Path) -> dict[str, dict[str, str]]:
    """The entries before the free comment, with titles and keys in lower case."""
    with open(file, "rb") as handle:
        content = handle.read(_MAX_HEADER_BYTES).split(b"[Comment]")[0]
    try:
        text = content.decode("utf-8")
    except UnicodeDecodeError:
        text = content.decode("latin-1")
    sections: dict[str, dict[str, str]] = {}
    entries: dict[str, str] = {}
    for line in re.split(r"[\r\n]+", text):
        if title := re.fullmatch(r"\[(.*)\]", line.strip()):
            entries = sections.setdefault(title[1].lower(), {})
        elif entry := re.fullmatch(r"(\w+) *= *(.*)", line.strip()):
            entries[entry[1].lower()] = entry[2]
    return sections


def _channels(file: Path, common: Mapping[str, str], entries: Mapping[str, str]) -> list[_Channel]:
    """Each entry is a name, a reference, a resolution and a unit. Only the name must be there."""
    damaged = InputError(f"{file.name} has a damaged or incomplete BrainVision header.")
    channels = []
    try:
        count = int(common["numberofchannels"])
        check_size(file.name, count, 1)
        for number in range(1, count + 1):
            name, _, resolution, unit, *_ = [*entries[f"ch{number}"].split(","), "", "", ""]
            size_uv = microvolts_in(unit.strip() or "uV")
            channels.append(_Channel(name or f"ch{number}", float(resolution or 1), size_uv))
        interval_us = float(common["samplinginterval"])
    except InputError:
        raise
    except (KeyError, ValueError) as error:
        raise damaged from error
    if not (channels and interval_us > 0):
        raise damaged
    return channels


def _companion(file: Path, stated: str, suffixes: tuple[str, ...]) -> Path | None:
    """Files that were renamed together still state their old names."""
    name = stated.replace("$b", file.stem).replace("\\", "/")
    candidates = [file.parent / name, file.parent / Path(name).name, *map(file.with_suffix, suffixes)]
    return next((candidate for candidate in candidates if candidate.is_file() and candidate != file), None)


def _check_storage(file: Path, sections: Mapping[str, Mapping[str, str]]) -> None:
    common = sections["common infos"]
    binary = sections.get("binary infos", {})
    orientation = common.get("dataorientation")
    if common.get("datatype", "TIMEDOMAIN") != "TIMEDOMAIN":
        raise InputError(f"{file.name} holds {common['datatype']} data, such as spectra. Give the recording itself.")
    if orientation not in ("MULTIPLEXED", "VECTORIZED"):
        raise InputError(f"{file.name} does not say in which order its samples are. {_ADVICE}")
    if common.get("dataformat") != "BINARY":
        if orientation == "VECTORIZED" or "ascii infos" not in sections:
            raise InputError(f"{file.name} has its samples as text in a layout that is not read. {_ADVICE}")
    elif binary.get("binaryformat") not in _SAMPLE_BYTES:
        raise InputError(f"{file.name} stores samples as {binary.get('binaryformat')}, which is not read. {_ADVICE}")
    elif binary.get("usebigendianorder", "").upper() == "YES":
        raise InputError(f"{file.name} stores samples in big-endian order, which is not read. {_ADVICE}")


def _has_filler(file: Path, common: Mapping[str, str], data: Path, n_values: float, n_channels: int) -> bool:
    """The samples of a V-Amp's ``.ahdr`` have one channel more than it lists, which MNE drops by that name."""
    fits = n_values % (n_channels + 1) == 0
    if file.suffix.lower() != ".ahdr":
        return fits and common.get("markerfile", "").lower().endswith(".amrk")
    if not fits:
        raise InputError(
            f"{data.name} is cut short, or lacks the extra channel that {file.name} implies. "
            "Copy it again; or if the header was once a .vhdr, give it that name back."
        )
    return True


def _check_length(file: Path, common: Mapping[str, str], data: Path, n_samples: float) -> None:
    """Where one channel follows another, a file that is cut short would have them all shifted."""
    stated = common.get("datapoints", "")
    is_whole = n_samples == int(stated) if stated.isdecimal() else n_samples.is_integer()
    if not n_samples or (common["dataorientation"] == "VECTORIZED" and not is_whole):
        raise InputError(f"{data.name} is cut short: it does not hold the samples that {file.name} claims.")
