"""EEGLAB data sets, continuous or in epochs.

MNE's reader is not used. It labels an epoch with all of its events and not with the one at time 0,
and fails on electrode positions, which are not needed here.
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mubridge_edge.board.electrodes import is_eeg
from mubridge_edge.errors import InputError
from mubridge_train.recordings.readers.binary.graz import electrode_names
from mubridge_train.recordings.readers.binary.mat_files import as_list, number, struct_rows
from mubridge_train.recordings.readers.binary.missing import bridge_missing
from mubridge_train.recordings.readers.binary.triggers import add_triggers, is_trigger
from mubridge_train.recordings.readers.epochs import joined_epochs
from mubridge_train.recordings.readers.events import label_text
from mubridge_train.recordings.readers.options import Contents, check_size
from mubridge_train.recordings.recording import NOT_A_CLASS, Event

# The fields that are read. A file has them in the struct EEG, or as variables of their own.
FIELDS = ("data", "nbchan", "pnts", "trials", "srate", "xmin", "chanlocs", "event")

_OTHER_TYPES = ("meg", "mag", "grad", "ecog", "seeg", "dbs", "csd", "bio")  # besides those that is_eeg knows
_FDT_TYPE = np.dtype("<f4")
_AT_THE_CUE = 1.5  # samples; resampling and rounding move an event by up to one


class _Mark(NamedTuple):
    """An event, timed in samples from 0, as if the epochs lay end to end."""

    sample: float
    length: float
    label: str
    epoch: int | None  # from 0


def from_eeglab(file: Path, fields: Mapping[str, Any]) -> Contents:
    """Take the EEG channels and the events of an EEGLAB data set.

    Parameters
    ----------
    file : Path
        The ``.set`` file, beside which a ``.fdt`` file may hold the samples.
    fields : mapping
        Those of `FIELDS` that it has.

    Returns
    -------
    Contents
        In microvolts, which is EEGLAB's custom. Epochs are joined end to end, each labelled with
        its event at time 0.

    Raises
    ------
    InputError
        If the fields do not agree, the ``.fdt`` file is missing, or there is no EEG channel.
    """
    rate_hz = number(fields.get("srate")) or 0.0
    if rate_hz <= 0:
        raise InputError(f"{file.name} has no sample rate in srate. Save it again in EEGLAB, one data set a file.")
    data = _samples(file, fields)
    n_channels, _, n_epochs = data.shape
    places = struct_rows(fields.get("chanlocs"), "labels")
    if places and len(places) != n_channels:
        raise InputError(f"{file.name} names {len(places)} channels but holds {n_channels}.")
    places = places or [{}] * n_channels
    names = electrode_names([_text(place.get("labels")) or f"ch{row + 1}" for row, place in enumerate(places)])
    types = [_text(place.get("type")).lower() for place in places]
    rows = [row for row in range(n_channels) if is_eeg(names[row]) and _may_be_eeg(types[row])]
    if not rows:
        raise InputError(f"{file.name} has no EEG channel among {', '.join(names[:12])}.")

    channels = [names[row] for row in rows]
    marks = _marks(fields.get("event"))
    start_s = number(fields.get("xmin")) or 0.0
    if n_epochs > 1:
        return _from_epochs(data[rows].transpose(2, 0, 1), channels, rate_hz, marks, start_s)
    events = [Event(max(mark.sample, 0) / rate_hz, mark.length / rate_hz, mark.label) for mark in marks]
    contents = Contents("EEGLAB", data[rows, :, 0].astype(float), channels, rate_hz, "uV", events)
    triggers = {name: data[row, :, 0] for row, name in enumerate(names) if is_trigger(name) or is_trigger(types[row])}
    add_triggers(contents, triggers, rate_hz)
    bridge_missing(contents, rate_hz)
    return contents


def _text(value: object) -> str:
    """Text or a number as a label. An empty matrix gives none."""
    values = as_list(value)
    return label_text(values[0]) if len(values) == 1 else ""


def _may_be_eeg(channel_type: str) -> bool:
    return is_eeg(channel_type) and channel_type not in _OTHER_TYPES


def _samples(file: Path, fields: Mapping[str, Any]) -> np.ndarray:
    """Of shape (channels, samples, epochs)."""
    data = fields.get("data")
    held = (*np.shape(data), 1, 1, 1) if isinstance(data, np.ndarray) else (0, 0, 1)
    sizes = zip(("nbchan", "pnts", "trials"), held, strict=False)
    shape = [int(number(fields.get(field)) or size) for field, size in sizes]
    if min(shape) < 1:
        raise InputError(f"{file.name} holds no signal.")
    check_size(file.name, shape[0], shape[1] * shape[2])
    n_values = shape[0] * shape[1] * shape[2]
    if isinstance(data, str):
        data = _read_fdt(file, data, n_values)
    elif not isinstance(data, np.ndarray) or data.size != n_values or shape[0] not in (1, len(data)):
        raise InputError(
            f"{file.name} claims {shape[0]} channels of {shape[1] * shape[2]} samples, which its data does not hold. "
            "Save it again in EEGLAB."
        )
    return data.reshape(shape, order="F")


def _read_fdt(file: Path, stated: str, n_values: int) -> np.ndarray:
    """A pair of files that was renamed still states the old name."""
    name = re.split(r"[\\/]", stated)[-1]
    if name.lower().endswith(".dat"):
        raise InputError(f"{file.name} has its samples in EEGLAB's old .dat format. Save it again in EEGLAB.")
    candidates = [file.parent / name, file.with_suffix(".fdt")]
    found = next((candidate for candidate in candidates if candidate.is_file()), None)
    if found is None:
        raise InputError(f"{file.name} has its samples in {name}, which is missing. Put that file beside it.")
    n_held = found.stat().st_size // _FDT_TYPE.itemsize
    if n_held != n_values:
        raise InputError(
            f"{file.name} claims {n_values} values and {found.name} holds {n_held}: "
            "it is cut short, or belongs to another data set."
        )
    return np.fromfile(found, _FDT_TYPE, n_values)


def _marks(events: object) -> list[_Mark]:
    marks = []
    for event in struct_rows(events, "latency"):
        latency = number(event["latency"])
        label = _text(event.get("type"))
        epoch = number(event.get("epoch"))
        # The duration of a boundary is that of what was cut out there.
        length = 0.0 if label == "boundary" else max(number(event.get("duration")) or 0.0, 0.0)
        if latency is not None and label:
            marks.append(_Mark(latency - 1, length, label, int(epoch) - 1 if epoch else None))
    return marks


def _from_epochs(
    epochs: np.ndarray, channels: Sequence[str], rate_hz: float, marks: Sequence[_Mark], start_s: float
) -> Contents:
    n_epochs, _, length = epochs.shape
    marks_in: list[list[_Mark]] = [[] for _ in range(n_epochs)]
    for mark in marks:
        epoch = int((mark.sample + 0.5) // length) if mark.epoch is None else mark.epoch
        if 0 <= epoch < n_epochs and not NOT_A_CLASS.match(mark.label):
            marks_in[epoch].append(mark)
    labels_of = [_labels_at(own, epoch * length - start_s * rate_hz) for epoch, own in enumerate(marks_in)]

    contents = joined_epochs(epochs, channels, rate_hz, "uV", [""] * n_epochs, max(-start_s, 0.0))
    events = [
        span._replace(label=label)
        for span, labels in zip(contents.events, labels_of, strict=True)
        for label in labels or ["unlabelled"]
    ]
    cue_labels = {label for labels in labels_of for label in labels}
    others = [mark for own in marks_in for mark in own if mark.label not in cue_labels]
    if len(cue_labels) < 2:  # cut at something that every trial has, so the class must be in another event
        events += [Event(mark.sample / rate_hz, mark.length / rate_hz, mark.label) for mark in others]
    elif others:
        names = ", ".join(sorted({mark.label for mark in others})[:8])
        contents.event_warnings.append(f"Each epoch is labelled with its event at time 0. Left out: {names}.")
    if not all(labels_of):
        contents.event_warnings.append(f"{labels_of.count([])} epochs have no event at time 0, and are unlabelled.")
    contents.events = events
    return contents


def _labels_at(marks: Sequence[_Mark], cue_sample: float) -> list[str]:
    """Those at the cue. An epoch's only event labels it wherever it lies, as exporters misplace it."""
    if len(marks) > 1:
        marks = [mark for mark in marks if abs(mark.sample - cue_sample) <= _AT_THE_CUE]
    return sorted({mark.label for mark in marks})
