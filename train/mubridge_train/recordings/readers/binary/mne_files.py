"""EDF, BDF, FIF and BrainVision files, through MNE, and MNE's own objects."""

from __future__ import annotations

import contextlib
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import mne
import numpy as np

from mubridge_edge.board.electrodes import is_eeg
from mubridge_edge.errors import InputError
from mubridge_train.recordings.readers.binary import gdf, matlab
from mubridge_train.recordings.readers.binary.brainvision import write_plain_header
from mubridge_train.recordings.readers.binary.edf_header import read_edf_header
from mubridge_train.recordings.readers.binary.graz import electrode_names
from mubridge_train.recordings.readers.binary.triggers import add_triggers, biosemi_codes, is_trigger
from mubridge_train.recordings.readers.binary.units import apply_units, microvolts_in
from mubridge_train.recordings.readers.epochs import joined_epochs
from mubridge_train.recordings.readers.options import Contents, ReadOptions, check_size
from mubridge_train.recordings.readers.quality import EEG_RMS_UV
from mubridge_train.recordings.recording import Event

_SAMPLE_BYTES = {"edf": 2, "bdf": 3}
_UV_PER_VOLT = 1e6
_LOOKED_AT = 100_000  # samples; enough to judge an amplitude
_PIECE = 100  # samples; so few that drift adds little to an amplitude


def read(file: Path, kind: str, options: ReadOptions) -> Contents:
    """Read a file in one of the formats that MNE knows. GDF and EEGLAB go to readers of their own.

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
    if kind == "gdf":
        return gdf.read(file, kind, options)
    if kind == "set":
        return matlab.read(file, "5", options)
    with mne.use_log_level("error"):
        if kind in _SAMPLE_BYTES:
            return _read_edf(file, kind, options)
        if kind == "vhdr":
            return _read_brainvision(file, options)
        return _read_fif(file, kind, options)


def from_mne(raw: mne.io.BaseRaw, title: str) -> Contents:
    """Take the EEG channels and the events of an MNE ``Raw``.

    Parameters
    ----------
    raw : mne.io.Raw
        The events are its annotations, and those of its trigger channels that repeat none of them.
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
    names = electrode_names(raw.ch_names)
    rate_hz = raw.info["sfreq"]
    contents = Contents(title, raw.get_data(picks), [names[index] for index in picks], rate_hz, "V", events)
    contents.warnings += _bad_channel_warnings(raw)
    add_triggers(contents, _trigger_channels(raw, title), rate_hz)
    return contents


def epochs_from_mne(epochs: mne.BaseEpochs) -> Contents:
    """Join the EEG channels of MNE ``Epochs`` end to end.

    Parameters
    ----------
    epochs : mne.Epochs
        Each is labelled with its name in ``event_id``, and has its cue at time 0. If it starts
        later, all of it is the trial.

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
    every_channel = electrode_names(epochs.ch_names)
    channels = [every_channel[index] for index in picks]
    contents = joined_epochs(samples, channels, epochs.info["sfreq"], "V", labels, max(-float(epochs.tmin), 0.0))
    contents.warnings += _bad_channel_warnings(epochs)
    return contents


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
        files = [Path(path).name for path in getattr(source, "filenames", ()) if path]  # epochs have none
        raise InputError(": ".join([*files[:1], _why_no_eeg(source, kinds)]))
    return picks


def _why_no_eeg(source: mne.io.BaseRaw | mne.BaseEpochs, kinds: Sequence[str]) -> str:
    listed = ", ".join(source.ch_names[:12])
    if "csd" in kinds:
        return (
            f"The channels {listed} are current source densities, not the voltages that a headset gives. "
            "Use the recording from before compute_current_source_density."
        )
    named_like_eeg = {kind for kind, name in zip(kinds, source.ch_names, strict=True) if is_eeg(name)}
    if "eeg" in named_like_eeg:
        return f"Every EEG channel among {listed} is marked bad. Take the good ones out of info['bads'] in MNE."
    if named_like_eeg:
        return (
            f"There is no EEG channel among {listed}: their types are {', '.join(sorted(set(kinds)))}. "
            "If some are EEG, say so with set_channel_types in MNE."
        )
    return f"There is no EEG channel among {listed}."


def _bad_channel_warnings(source: mne.io.BaseRaw | mne.BaseEpochs) -> list[str]:
    bad = source.info["bads"]
    return [f"Marked bad in the file, and left out: {', '.join(bad)}."] if bad else []


def _trigger_channels(raw: mne.io.BaseRaw, title: str) -> dict[str, np.ndarray]:
    """Those of that type first, then those that are only named so."""
    kinds = dict(zip(raw.ch_names, raw.get_channel_types(), strict=True))
    typed = [name for name, kind in kinds.items() if kind == "stim"]
    named = [name for name, kind in kinds.items() if kind != "stim" and is_trigger(name)]
    channels = {}
    for name in typed + named:
        values = raw.get_data([raw.ch_names.index(name)])[0]
        channels[name] = biosemi_codes(values) if title == "BDF" and name in typed else values
    return channels


def _read_edf(file: Path, kind: str, options: ReadOptions) -> Contents:
    header = read_edf_header(file, _SAMPLE_BYTES[kind])
    with _named_for(file, kind) as path:
        raw = _open_edf(path, options)
        check_size(file.name, raw.info["nchan"], raw.n_times)
        # MNE takes a unit that it does not know for volts. Have it give the file's own numbers.
        scaling = raw._raw_extras[0]
        scaling["units"][:] = 1
        if kind == "edf":  # it cuts the fraction off a trigger, which would make 0.9999 no code
            scaling["offsets"][scaling["stim_channel_idxs"]] += 0.5
        contents = from_mne(raw, kind.upper())
    units = [header.units_in_order[row] for row in scaling["sel"][eeg_picks(raw)]]
    apply_units(contents, [microvolts_in(unit) for unit in units], options)
    contents.warnings += header.warnings
    contents.simulated = header.simulated
    contents.from_openbci = header.from_openbci
    return contents


def _open_edf(path: Path, options: ReadOptions) -> mne.io.BaseRaw:
    try:
        return mne.io.read_raw(path, encoding=options.encoding or "utf8")
    except Exception as error:
        if "invalid byte" in str(error):
            raise InputError(
                f"The annotations of {path.name} are not UTF-8. Give their code page, as --encoding cp1252."
            ) from error
        raise


def _read_brainvision(file: Path, options: ReadOptions) -> Contents:
    with tempfile.TemporaryDirectory() as folder:
        header = write_plain_header(file, Path(folder))
        raw = mne.io.read_raw_brainvision(header.file)
        check_size(file.name, raw.info["nchan"], raw.n_times)
        contents = from_mne(raw, "BrainVision")
    apply_units(contents, [header.sizes_uv[row] for row in eeg_picks(raw)], options)
    contents.event_warnings += header.warnings
    return contents


def _read_fif(file: Path, kind: str, options: ReadOptions) -> Contents:
    with _named_for(file, kind) as path:
        holds = mne.what(path)
        if holds == "epochs":
            epochs = mne.read_epochs(path, preload=False)
            check_size(file.name, epochs.info["nchan"], len(epochs.events) * len(epochs.times))
            contents = epochs_from_mne(epochs)
        elif holds == "raw":
            raw = mne.io.read_raw_fif(path)
            check_size(file.name, raw.info["nchan"], raw.n_times)
            contents = from_mne(raw, "FIF")
        elif holds == "unknown":
            raise InputError(f"{file.name} is a FIF file that is damaged, lacks one of its parts, or holds no signal.")
        else:
            raise InputError(f"{file.name} holds MNE's {holds} data and no trials. Give the raw or the epochs file.")
    if options.unit not in (None, "V") and _could_be_volts(contents.samples):
        contents.unit_is_certain = True
        contents.warnings.append(f"FIF holds volts, and these fit EEG, so --unit {options.unit} was not applied.")
    return contents


def _could_be_volts(samples: np.ndarray) -> bool:
    """Microvolts are often saved as if they were volts, which only their size shows."""
    length = min(samples.shape[1], _PIECE)
    n_pieces = min(samples.shape[1], _LOOKED_AT) // length
    pieces = samples[:, : n_pieces * length].reshape(len(samples), n_pieces, length)
    amplitudes_uv = pieces.std(axis=2) * _UV_PER_VOLT
    live_uv = amplitudes_uv[amplitudes_uv > 0]
    return bool(len(live_uv) and np.median(live_uv) < EEG_RMS_UV[1])


@contextlib.contextmanager
def _named_for(file: Path, kind: str) -> Iterator[Path]:
    """MNE goes by extension, so a file with another one is read through a link."""
    if file.name.endswith(f".{kind}"):
        yield file
        return
    with tempfile.TemporaryDirectory() as folder:
        link = Path(folder, f"{file.stem}.{kind}")
        link.symlink_to(file.resolve())
        yield link
