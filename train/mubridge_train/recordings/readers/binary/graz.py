"""BCI Competition IV 2a and 2b, from Graz: what their files leave unsaid, and their MATLAB form."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mubridge_edge.errors import InputError
from mubridge_train.recordings.readers.binary.label_files import find_labels
from mubridge_train.recordings.readers.binary.mat_files import as_list, number, numbers
from mubridge_train.recordings.readers.binary.missing import bridge_missing
from mubridge_train.recordings.readers.options import Contents, ReadOptions, check_size
from mubridge_train.recordings.recording import Event

_IV_2A_ELECTRODES = (
    *("Fz", "FC3", "FC1", "FCz", "FC2", "FC4"),
    *("C5", "C3", "C1", "Cz", "C2", "C4", "C6"),
    *("CP3", "CP1", "CPz", "CP2", "CP4", "P1", "Pz", "P2", "POz"),
)
_IV_2A_NAMED = ("Fz", "C3", "Cz", "C4", "Pz")  # the file calls the others just EEG, and MNE numbers them
_UNNAMED = re.compile(r"EEG(-\d+)?")

# GDF's event codes. That of a cue is that of a trial's start plus the number of the class.
_TRIAL_START = 768
_UNKNOWN_CUE = "783"
_REJECTED = "1023"
_NEW_RUN = "32766"
_CLASSES = ("left hand", "right hand", "feet", "tongue")

_RATE_HZ = 250.0
_N_EYE_CHANNELS = 3  # after the EEG


class _DataSet(NamedTuple):
    """The times are from the start of a trial."""

    format: str
    electrodes: tuple[str, ...]
    n_classes: int
    cue_at_s: float
    trial_s: float


_DATA_SETS = (
    _DataSet("BCI Competition IV 2a", _IV_2A_ELECTRODES, n_classes=4, cue_at_s=2.0, trial_s=7.5),
    _DataSet("BCI Competition IV 2b", ("C3", "Cz", "C4"), n_classes=2, cue_at_s=3.0, trial_s=8.0),
)


def electrode_names(channels: Sequence[str]) -> list[str]:
    """Name the channels that the files of IV 2a leave unnamed.

    Parameters
    ----------
    channels : sequence of str
        The channels of any recording, in order.

    Returns
    -------
    list of str
        With 10-10 names for the first 22 if they have IV 2a's labels, and otherwise unchanged.
    """
    count = len(_IV_2A_ELECTRODES)
    matches = [
        label == f"EEG-{place}" if place in _IV_2A_NAMED else bool(_UNNAMED.fullmatch(label))
        for label, place in zip(channels, _IV_2A_ELECTRODES, strict=False)
    ]
    return [*_IV_2A_ELECTRODES, *channels[count:]] if sum(matches) == count else list(channels)


def add_true_classes(contents: Contents, file: Path, options: ReadOptions) -> None:
    """Turn the cues 783 of an evaluation session into 769-772, if its label file can be found.

    Parameters
    ----------
    contents : Contents
        Its ``events`` are changed.
    file : Path
        The recording, whose label file has the same name with ``.mat``.
    options : ReadOptions
        Its ``events_file`` may name the label file.

    Raises
    ------
    InputError
        If the label file does not fit the recording.
    """
    events = sorted(contents.events)
    unknown = [index for index, event in enumerate(events) if event.label == _UNKNOWN_CUE]
    labels = find_labels(contents, file, f"{file.stem}.mat", "classlabel", options) if unknown else None
    if labels is None:
        return
    if len(labels.values) != len(unknown) or not _are_classes(labels.values, len(_CLASSES)):
        raise InputError(
            f"{labels.name} does not fit {file.name}, which needs {len(unknown)} classes from 1 to 4; "
            f"it has {len(labels.values)} values. Name the right label file with --events-file."
        )
    for index, value in zip(unknown, labels.values, strict=True):
        events[index] = events[index]._replace(label=_cue_code(value))
    contents.events = events


def from_bnci_runs(name: str, runs: Sequence[Mapping[str, Any]]) -> Contents:
    """Join the runs of IV 2a or 2b, in the MATLAB form of BNCI Horizon 2020.

    Parameters
    ----------
    name : str
        The file's name, for messages.
    runs : sequence of dict
        Each has the signal ``X`` in microvolts, the first sample of each ``trial``, its class ``y``
        and whether it has ``artifacts``. Runs without trials, of eye movements, are left out.

    Returns
    -------
    Contents
        With the event codes of the GDF files.

    Raises
    ------
    InputError
        If they are runs of another data set, which names neither its electrodes nor its timing.
    """
    runs = [run for run in runs if len(numbers(run.get("trial")))]
    fitting = [data_set for data_set in _DATA_SETS if runs and all(_fits(run, data_set) for run in runs)]
    if not fitting:
        raise InputError(
            f"{name} has runs in the layout of BNCI Horizon 2020, but is not IV 2a or 2b, and does not say "
            "its electrodes or when its cues come. Load it in Python and use mubridge_train.from_array."
        )
    data_set = fitting[0]
    n_channels = len(data_set.electrodes)
    check_size(name, n_channels, sum(len(run["X"]) for run in runs))
    events = []
    start_s = 0.0
    for run in runs:
        events += _run_events(run, data_set, start_s)
        start_s += len(run["X"]) / _RATE_HZ
    samples = np.hstack([run["X"][:, :n_channels].T for run in runs], dtype=float)
    contents = Contents(data_set.format, samples, data_set.electrodes, _RATE_HZ, "uV", events)
    bridge_missing(contents, _RATE_HZ)
    return contents


def _cue_code(class_number: float) -> str:
    return str(_TRIAL_START + int(class_number))


def _are_classes(values: np.ndarray, n_classes: int) -> bool:
    return bool(np.isin(values, np.arange(n_classes) + 1).all())


def _fits(run: Mapping[str, Any], data_set: _DataSet) -> bool:
    classes = numbers(run.get("y"))
    class_names = tuple(str(name).strip() for name in as_list(run.get("classes")))
    return (
        np.shape(run["X"])[1:] == (len(data_set.electrodes) + _N_EYE_CHANNELS,)
        and number(run.get("fs")) == _RATE_HZ
        and class_names == _CLASSES[: data_set.n_classes]
        and len(classes) == len(numbers(run["trial"]))
        and _are_classes(classes, data_set.n_classes)
    )


def _run_events(run: Mapping[str, Any], data_set: _DataSet, start_s: float) -> list[Event]:
    onsets_s = (start_s + (numbers(run["trial"]) - 1) / _RATE_HZ).tolist()
    events = [Event(start_s, 0.0, _NEW_RUN)]
    for onset_s, class_number in zip(onsets_s, numbers(run["y"]), strict=True):
        events.append(Event(onset_s, data_set.trial_s, str(_TRIAL_START)))
        events.append(Event(onset_s + data_set.cue_at_s, 0.0, _cue_code(class_number)))
    for onset_s, has_artefact in zip(onsets_s, numbers(run.get("artifacts")), strict=False):
        if has_artefact:
            events.append(Event(onset_s, data_set.trial_s, _REJECTED))
    return events
