"""EDF, BDF, GDF, FIF, BrainVision and EEGLAB files, through MNE."""

from __future__ import annotations

import contextlib
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import mne
import numpy as np

from mubridge_edge.board.electrodes import is_eeg
from mubridge_edge.errors import InputError
from mubridge_edge.setup.bdf import SIMULATED
from mubridge_train.recordings.readers.epochs import joined_epochs
from mubridge_train.recordings.readers.options import MAX_CHANNELS, UNITS, Contents, ReadOptions, check_size
from mubridge_train.recordings.recording import NOT_A_CLASS, Event

_TITLES = {
    "edf": "EDF",
    "bdf": "BDF",
    "gdf": "GDF",
    "fif": "FIF",
    "fif.gz": "FIF",
    "vhdr": "BrainVision",
    "set": "EEGLAB",
}
_GDF_CUES = {"769", "770", "771", "772"}  # their duration is that of the arrow on the screen, not of the task


def read(file: Path, kind: str, options: ReadOptions) -> Contents:
    header = _edf_header(file, 3 if kind == "bdf" else 2) if kind in ("edf", "bdf") else None
    if kind == "gdf":
        _check_gdf(file)
    with _named_for(file, kind) as path, mne.use_log_level("error"):
        raw = _open(path, kind, options)
        if hasattr(raw, "event_id"):
            return epochs_from_mne(raw)
        held = sum(os.path.getsize(name) for name in raw.filenames if name)
        check_size(file.name, raw.info["nchan"], raw.n_times)
        if (
            kind in ("gdf", "vhdr") + ("set",) * (not raw.preload and str(raw.filenames[0]).endswith("fdt"))
            and raw.n_times * raw.info["nchan"] > held
        ):
            raise InputError(
                f"{file.name} is cut short: its header claims {raw.n_times} samples, which it cannot hold."
            )
        contents = from_mne(raw, _TITLES[kind])
    if kind == "gdf":
        contents.events = [e._replace(duration_s=0.0) if e.label in _GDF_CUES else e for e in contents.events]
    if header:
        _apply_header(contents, raw, header)
    return contents


def from_mne(raw: Any, title: str) -> Contents:
    """The EEG channels and events of an MNE ``Raw``. A trigger channel gives the events if no annotation does."""
    picks = eeg_picks(raw)
    notes = raw.annotations
    events = [
        Event(float(onset - raw.first_time), float(duration), str(label))
        for onset, duration, label in zip(notes.onset, notes.duration, notes.description, strict=True)
    ]
    if all(NOT_A_CLASS.match(event.label) for event in events) and "stim" in raw.get_channel_types():
        mask = 0xFFFF if title == "BDF" else None  # BioSemi keeps the amplifier's status in the high bits
        found = mne.find_events(raw, shortest_event=1, initial_event=True, consecutive=True, mask=mask, verbose="error")
        events += [Event((at - raw.first_samp) / raw.info["sfreq"], 0.0, str(code)) for at, _, code in found.tolist()]
    contents = Contents(title, raw.get_data(picks), [raw.ch_names[i] for i in picks], raw.info["sfreq"], "V", events)
    if raw.info["bads"]:
        contents.warnings.append(f"Marked bad in the file, and left out: {', '.join(raw.info['bads'])}.")
    return contents


def epochs_from_mne(epochs: Any) -> Contents:
    picks, names = eeg_picks(epochs), {code: name for name, code in epochs.event_id.items()}
    samples = epochs.get_data(picks, verbose="error")  # this drops bad epochs, so the events are read after it
    channels, labels = [epochs.ch_names[i] for i in picks], [names[code] for code in epochs.events[:, 2]]
    return joined_epochs(samples, channels, epochs.info["sfreq"], "V", labels, max(-epochs.tmin, 0.0))


def eeg_picks(source: Any) -> list[int]:
    kinds = source.get_channel_types()
    picks = [
        i
        for i, name in enumerate(source.ch_names)
        if kinds[i] == "eeg" and is_eeg(name) and name not in source.info["bads"]
    ]
    if not picks:
        raise InputError(f"There is no EEG channel among {', '.join(source.ch_names[:12])}.")
    return picks


def _open(path: Path, kind: str, options: ReadOptions) -> Any:
    if kind.startswith("fif") and mne.what(path) == "epochs":
        return mne.read_epochs(path, preload=False)
    if kind not in ("edf", "bdf"):
        return mne.io.read_raw(path)
    try:
        return mne.io.read_raw(path, encoding=options.encoding or "utf8")
    except Exception as error:
        if "invalid byte" in str(error):
            raise InputError(
                f"The annotations of {path.name} are not UTF-8. Give their code page, as --encoding cp1252."
            ) from error
        raise


@contextlib.contextmanager
def _named_for(file: Path, kind: str) -> Iterator[Path]:
    """MNE goes by extension, so a file with another one is read through a link, with its side files beside it."""
    if file.name.endswith(f".{kind}"):
        yield file
        return
    with tempfile.TemporaryDirectory() as folder:
        link = Path(folder, f"{file.stem}.{kind}")
        for side in file.parent.iterdir() if kind in ("vhdr", "set") else ():
            if side.name != link.name:
                Path(folder, side.name).symlink_to(side.resolve())
        link.symlink_to(file.resolve())
        yield link


def _edf_header(file: Path, sample_bytes: int) -> dict[str, Any]:
    """Check the header against the size of the file before MNE allocates by it, and keep what MNE drops."""
    with open(file, "rb") as handle:
        fixed = handle.read(256).decode("latin-1")
        try:
            claimed, count = int(fixed[236:244]), int(fixed[252:256])
            table = handle.read(256 * min(max(count, 0), MAX_CHANNELS + 1)).decode("latin-1")
            sizes = [int(table[216 * count + 8 * i :][:8]) for i in range(count)]
        except ValueError as error:
            raise InputError(f"{file.name} has a damaged or incomplete header.") from error
    held = (file.stat().st_size - 256 * (count + 1)) // max(sum(sizes) * sample_bytes, 1)
    if held < 1 or min(sizes, default=0) < 1:
        raise InputError(
            f"{file.name} is cut short: it does not hold one whole record of the size that its header claims."
        )
    units = {table[16 * i :][:16].strip(): table[96 * count + 8 * i :][:8].strip() for i in range(count)}
    return {
        "claimed": claimed,
        "held": held,
        "units": units,
        "recording": fixed[88:168].split(),
        "reserved": fixed[192:236],
    }


def _apply_header(contents: Contents, raw: Any, header: dict[str, Any]) -> None:
    stated = [UNITS.get(header["units"].get(name, "uV").lower()) for name in contents.channels or ()]
    scales = np.asarray(raw._raw_extras[0]["units"])[eeg_picks(raw)]
    if len(set(stated)) == 1:  # back to the file's own numbers, so that --unit can say what they are
        contents.samples /= scales[:, None]
        contents.unit = stated[0]
    elif None in stated:  # among channels in volts, one in another unit is some other sensor
        keep = [i for i, unit in enumerate(stated) if unit]
        others = [name for name, unit in zip(contents.channels or (), stated, strict=True) if not unit]
        contents.warnings.append(f"Not in volts, and left out: {', '.join(others)}.")
        contents.samples, contents.channels = contents.samples[keep], [(contents.channels or ())[i] for i in keep]
    if header["claimed"] > header["held"]:
        contents.warnings.append(
            f"The header claims {header['claimed']} records but the file holds {header['held']}: it is cut short."
        )
    if header["reserved"].startswith("EDF+D") or header["reserved"].startswith("BDF+D"):
        contents.warnings.append(
            "The file is marked as discontinuous. If it has pauses, events after them are misplaced."
        )
    if "Accel X" in header["units"] and "EEG 1" in header["units"]:
        contents.warnings.append(
            "The OpenBCI GUI wrote this BDF. Its v5 and v6 store amplitudes 44.7 times too small and v4.2.0 corrupts "
            "them, so prefer the text file of the same recording."
        )
    contents.simulated = SIMULATED in header["recording"]
    by_record = header["recording"][2:] in (["X", "X", "OpenBCI"], ["X", "X", SIMULATED])
    contents.from_openbci = by_record or "Accel X" in header["units"]


def _check_gdf(file: Path) -> None:
    with open(file, "rb") as handle:
        fixed = handle.read(256)
    count = int.from_bytes(fixed[252 : 256 if fixed[4:5] == b"1" else 254], "little")
    records = int.from_bytes(fixed[236:244], "little", signed=True)
    if len(fixed) < 256 or (256 + max(records, 0)) * count > file.stat().st_size:
        raise InputError(f"{file.name} is cut short: its header claims {count} channels and {records} records.")
