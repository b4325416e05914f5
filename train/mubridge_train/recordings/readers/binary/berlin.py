"""BCI Competition III IVa and IV 1, from Berlin: the signal ``cnt``, cues ``mrk`` and names ``nfo``."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mubridge_edge.errors import InputError
from mubridge_train.recordings.readers.binary.label_files import TrueLabels, find_labels
from mubridge_train.recordings.readers.binary.mat_files import as_list, load_variables, number, numbers
from mubridge_train.recordings.readers.binary.missing import stretches
from mubridge_train.recordings.readers.options import Contents, ReadOptions, check_size
from mubridge_train.recordings.recording import Event

_UV_PER_STEP = 0.1
_UNLABELLED = "unlabelled"
_LABEL_RATE_HZ = 1000.0  # of IV 1's label files, which serve the 100 Hz recordings too
_SAME_LENGTH_S = 1.0


class _DataSet(NamedTuple):
    """What the files of a competition data set do not say themselves."""

    format: str
    class_codes: tuple[int, int]
    cue_s: float


_III_IVA = _DataSet("BCI Competition III IVa", class_codes=(1, 2), cue_s=3.5)
_IV_1 = _DataSet("BCI Competition IV 1", class_codes=(-1, 1), cue_s=4.0)


def read_competition(file: Path, shape: tuple[int, ...], options: ReadOptions) -> Contents:
    """Read a recording of III IVa or IV 1, with its label file if that can be found.

    Parameters
    ----------
    file : Path
        A MATLAB file.
    shape : tuple of int
        That of its ``cnt``: samples, then channels.
    options : ReadOptions
        Its ``events_file`` may name the label file.

    Returns
    -------
    Contents
        Trials whose class is withheld are ``unlabelled``. An evaluation file of IV 1 has an event
        for each stretch of a class, of ``rest``, and of the ``unlabelled`` time between them.

    Raises
    ------
    InputError
        If the variables do not agree with each other, or with the label file.
    """
    n_samples, n_channels = shape[:2]
    check_size(file.name, n_channels, n_samples)
    variables = load_variables(file, ["cnt", "mrk", "nfo"])
    about = _struct(variables.get("nfo"))
    marks = _struct(variables.get("mrk"))
    steps = variables["cnt"]
    channels = [str(name).strip() for name in as_list(about.get("clab"))]
    rate_hz = number(about.get("fs")) or 0.0
    if rate_hz <= 0 or len(shape) != 2 or not isinstance(steps, np.ndarray):
        raise InputError(f"{file.name} needs a matrix cnt and a rate nfo.fs, as the competitions' files have.")
    if len(channels) != n_channels:
        raise InputError(f"{file.name} names {len(channels)} channels but holds {n_channels}.")

    data_set = _III_IVA if "className" in marks else _IV_1
    class_names = as_list(marks.get("className", about.get("classes")))
    names = {float(code): str(name).strip() for code, name in zip(data_set.class_codes, class_names, strict=False)}
    samples = np.multiply(steps.reshape(shape).T, _UV_PER_STEP, order="C", dtype=float)
    contents = Contents(data_set.format, samples, channels, rate_hz, "uV")
    if marks:
        codes = _trial_codes(contents, file, marks, options)
        onsets_s = (numbers(marks.get("pos")) - 1) / rate_hz
        contents.events = [
            Event(onset_s, data_set.cue_s, _label(code, names))
            for onset_s, code in zip(onsets_s.tolist(), codes.tolist(), strict=True)
        ]
    else:
        name = f"{file.stem.removesuffix('_1000Hz')}_1000Hz_true_y.mat"
        if labels := find_labels(contents, file, name, "true_y", options):
            _add_stretches(contents, labels, names | {0.0: "rest"}, rate_hz)
    return contents


def _struct(value: object) -> Mapping[str, Any]:
    return value if isinstance(value, dict) else {}


def _label(code: float, names: Mapping[float, str]) -> str:
    return _UNLABELLED if math.isnan(code) else names.get(code, f"{code:g}")


def _trial_codes(contents: Contents, file: Path, marks: Mapping[str, Any], options: ReadOptions) -> np.ndarray:
    """The class of each cue. III IVa has NaN for a test trial, and all of them in its label file."""
    codes = numbers(marks.get("y"))
    n_cues = len(numbers(marks.get("pos")))
    if len(codes) != n_cues:
        raise InputError(f"{file.name} has {n_cues} cues in mrk.pos but {len(codes)} classes in mrk.y.")
    known = ~np.isnan(codes)
    if known.all():
        return codes
    person = re.search(r"IVa_([a-z]+)", file.stem)
    name = f"true_labels_{person[1] if person else file.stem}.mat"
    labels = find_labels(contents, file, name, "true_y", options)
    if labels is None:
        return codes
    if len(labels.values) != n_cues or (labels.values[known] != codes[known]).any():
        raise InputError(
            f"{labels.name} does not agree with the cues of {file.name}, so it is another recording's. "
            "Name the right label file with --events-file."
        )
    return labels.values


def _add_stretches(contents: Contents, labels: TrueLabels, names: Mapping[float, str], rate_hz: float) -> None:
    """IV 1 has a class for each millisecond, and NaN while the person changes from one to the next."""
    values = labels.values
    if not np.isin(values[~np.isnan(values)], (0, *_IV_1.class_codes)).all():
        raise InputError(f"{labels.name} is not a label file of IV 1, whose true_y has only -1, 0, 1 and NaN.")
    n_samples = contents.samples.shape[1]
    label_hz = rate_hz if len(values) == n_samples else _LABEL_RATE_HZ
    n_values = round(n_samples / rate_hz * label_hz)
    if abs(len(values) - n_values) > _SAME_LENGTH_S * label_hz:
        contents.event_warnings.append(
            f"{labels.name} covers {len(values) / label_hz:.0f} s and the signal {n_samples / rate_hz:.0f} s. "
            "They are taken to start together."
        )
    fitted = np.full(n_values, np.nan)
    fitted[: len(values)] = values[:n_values]
    masks = {_label(code, names): fitted == code for code in (0, *_IV_1.class_codes)}
    masks[_UNLABELLED] = np.isnan(fitted)
    contents.events = [
        Event(start / label_hz, (stop - start) / label_hz, label)
        for label, mask in masks.items()
        for start, stop in stretches(mask)
    ]
