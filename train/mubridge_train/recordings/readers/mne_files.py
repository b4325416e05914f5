"""EDF, BDF, GDF, FIF, BrainVision and EEGLAB files, through MNE."""

from __future__ import annotations

import contextlib
import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

import mne
import numpy as np

from mubridge_edge.board.electrodes import is_eeg
from mubridge_edge.errors import InputError
from mubridge_train.recordings.labelling import GDF_CUES
from mubridge_train.recordings.readers.edf_header import EdfHeader, check_gdf_header, read_edf_header
from mubridge_train.recordings.readers.epochs import joined_epochs
from mubridge_train.recordings.readers.options import UNITS, Contents, ReadOptions, check_size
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
_SAMPLE_BYTES = {"edf": 2, "bdf": 3}
_BDF_TRIGGER_BITS = 0xFFFF  # BioSemi keeps the amplifier's status in the higher ones


def read(file: Path, kind: str, options: ReadOptions) -> Contents:
    """Read a file in one of the formats that MNE knows.

    Parameters
    ----------
    file : Path
        The file, whatever its extension.
    kind : {"edf", "bdf", "gdf", "fif", "fif.gz", "vhdr", "set"}
        The extension that its format usually has.
    options : ReadOptions
        Its ``encoding`` applies to the annotations of EDF and BDF.

    Returns
    -------
    Contents
        The EEG channels and the events. A FIF file of epochs is joined end to end.

    Raises
    ------
    InputError
        If the file has no EEG channel, is too large, or claims more than it holds.
    """
    header = read_edf_header(file, _SAMPLE_BYTES[kind]) if kind in _SAMPLE_BYTES else None
    if kind == "gdf":
        check_gdf_header(file)
    with _named_for(file, kind) as path, mne.use_log_level("error"):
        raw = _open(path, kind, options)
        if hasattr(raw, "event_id"):
            return epochs_from_mne(raw)
        _check_claimed_size(file, kind, raw)
        contents = from_mne(raw, _TITLES[kind])
    if kind == "gdf":
        contents.events = [_without_arrow_duration(event) for event in contents.events]
    if header is not None:
        _apply_units(contents, raw, header)
        contents.warnings += header.warnings
        contents.simulated = header.simulated
        contents.from_openbci = header.from_openbci
    return contents


def from_mne(raw: mne.io.BaseRaw, title: str) -> Contents:
    """Take the EEG channels and the events of an MNE ``Raw``.

    Parameters
    ----------
    raw : mne.io.Raw
        Its annotations are the events. If none of them can be a class, a trigger channel's are added.
    title : str
        The name of the format that it was read from, such as ``"BDF"``.

    Returns
    -------
    Contents
        In volts, without the channels that are marked bad.

    Raises
    ------
    InputError
        If there is no EEG channel.
    """
    picks = eeg_picks(raw)
    notes = raw.annotations
    events = [
        Event(float(onset - raw.first_time), float(duration), str(label))
        for onset, duration, label in zip(notes.onset, notes.duration, notes.description, strict=True)
    ]
    if all(NOT_A_CLASS.match(event.label) for event in events) and "stim" in raw.get_channel_types():
        events += _triggers(raw, _BDF_TRIGGER_BITS if title == "BDF" else None)
    channels = [raw.ch_names[index] for index in picks]
    contents = Contents(title, raw.get_data(picks), channels, raw.info["sfreq"], "V", events)
    if raw.info["bads"]:
        contents.warnings.append(f"Marked bad in the file, and left out: {', '.join(raw.info['bads'])}.")
    return contents


def epochs_from_mne(epochs: mne.BaseEpochs) -> Contents:
    """Join the EEG channels of MNE ``Epochs`` end to end.

    Parameters
    ----------
    epochs : mne.Epochs
        Each is labelled with its name in ``event_id``, and has its cue at time 0.

    Returns
    -------
    Contents
        In volts, without the channels that are marked bad.

    Raises
    ------
    InputError
        If there is no EEG channel.
    """
    picks = eeg_picks(epochs)
    names = {code: name for name, code in epochs.event_id.items()}
    # This drops bad epochs, so the events are read after it.
    samples = epochs.get_data(picks, verbose="error")
    labels = [names[code] for code in epochs.events[:, 2]]
    channels = [epochs.ch_names[index] for index in picks]
    return joined_epochs(samples, channels, epochs.info["sfreq"], "V", labels, max(-epochs.tmin, 0.0))


def eeg_picks(source: mne.io.BaseRaw | mne.BaseEpochs) -> list[int]:
    """Find the channels that are EEG by both type and name, and are not marked bad.

    Parameters
    ----------
    source : mne.io.Raw or mne.Epochs
        Many formats give every channel the type EEG, so the names are looked at too.

    Returns
    -------
    list of int
        Their indices.

    Raises
    ------
    InputError
        If there is none.
    """
    kinds = source.get_channel_types()
    picks = [
        index
        for index, name in enumerate(source.ch_names)
        if kinds[index] == "eeg" and is_eeg(name) and name not in source.info["bads"]
    ]
    if not picks:
        raise InputError(f"There is no EEG channel among {', '.join(source.ch_names[:12])}.")
    return picks


def _open(path: Path, kind: str, options: ReadOptions) -> mne.io.BaseRaw | mne.BaseEpochs:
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
    """MNE goes by extension, so a file with another one is read through a link."""
    if file.name.endswith(f".{kind}"):
        yield file
        return
    with tempfile.TemporaryDirectory() as folder:
        link = Path(folder, f"{file.stem}.{kind}")
        if kind in ("vhdr", "set"):  # these name other files, which must be beside the link too
            for neighbour in file.parent.iterdir():
                if neighbour.name != link.name:
                    Path(folder, neighbour.name).symlink_to(neighbour.resolve())
        link.symlink_to(file.resolve())
        yield link


def _check_claimed_size(file: Path, kind: str, raw: mne.io.BaseRaw) -> None:
    """Refuse a false claim before loading. An uncompressed sample takes at least a byte."""
    bytes_held = sum(os.path.getsize(name) for name in raw.filenames if name)
    check_size(file.name, raw.info["nchan"], raw.n_times)
    in_fdt_file = kind == "set" and not raw.preload and str(raw.filenames[0]).endswith("fdt")
    uncompressed = kind in ("gdf", "vhdr") or in_fdt_file
    if uncompressed and raw.n_times * raw.info["nchan"] > bytes_held:
        raise InputError(f"{file.name} is cut short: its header claims {raw.n_times} samples, which it cannot hold.")


def _triggers(raw: mne.io.BaseRaw, mask: int | None) -> list[Event]:
    found = mne.find_events(raw, shortest_event=1, initial_event=True, consecutive=True, mask=mask, verbose="error")
    rate_hz = raw.info["sfreq"]
    return [Event((sample - raw.first_samp) / rate_hz, 0.0, str(code)) for sample, _, code in found.tolist()]


def _without_arrow_duration(event: Event) -> Event:
    """The duration of a GDF cue is that of the arrow on the screen, not of the task."""
    return event._replace(duration_s=0.0) if event.label in GDF_CUES else event


def _apply_units(contents: Contents, raw: mne.io.BaseRaw, header: EdfHeader) -> None:
    """Go by the header's units, since MNE takes any that it does not know for volts."""
    channels = contents.channels or ()
    units = [UNITS.get(header.units.get(name, "uV").lower()) for name in channels]
    mne_scales = np.asarray(raw._raw_extras[0]["units"])[eeg_picks(raw)]
    if len(set(units)) == 1:  # back to the file's own numbers, so that --unit can say what they are
        contents.samples /= mne_scales[:, None]
        contents.unit = units[0]
    elif None in units:  # among channels in volts, one in another unit is some other sensor
        rows = [row for row, unit in enumerate(units) if unit]
        others = [name for name, unit in zip(channels, units, strict=True) if not unit]
        contents.warnings.append(f"Not in volts, and left out: {', '.join(others)}.")
        contents.samples = contents.samples[rows]
        contents.channels = [channels[row] for row in rows]
