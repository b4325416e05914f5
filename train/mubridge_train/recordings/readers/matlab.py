"""MATLAB files: the layouts of BCI Competition III IVa and IV 1, and EEGLAB's."""

from __future__ import annotations

import math
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import io

from mubridge_edge.errors import InputError
from mubridge_train.recordings.readers import mne_files
from mubridge_train.recordings.readers.options import Contents, ReadOptions, check_size
from mubridge_train.recordings.recording import Event

_UV_PER_STEP = 0.1
_MAX_COMPRESSION = 1100  # of deflate


class _DataSet(NamedTuple):
    """What the files of a competition data set do not say themselves."""

    format: str
    class_codes: tuple[int, int]
    cue_s: float


_III_IVA = _DataSet("BCI Competition III IVa", class_codes=(1, 2), cue_s=3.5)
_IV_1 = _DataSet("BCI Competition IV 1", class_codes=(-1, 1), cue_s=4.0)


def read(file: Path, kind: str, options: ReadOptions) -> Contents:
    """Read a MATLAB file of EEGLAB, or of BCI Competition III IVa or IV 1.

    Parameters
    ----------
    file : Path
        The file, whatever its extension.
    kind : {"5", "7.3"}
        The version of MATLAB's format.
    options : ReadOptions
        Passed on to the EEGLAB reader.

    Returns
    -------
    Contents
        A competition's test trials, whose class is withheld, are labelled ``unlabelled``.

    Raises
    ------
    InputError
        If the file has version 7.3 or another layout, or claims more than it holds.
    """
    if kind == "7.3":
        raise InputError(f"{file.name} is a MATLAB 7.3 (HDF5) file. In MATLAB, save it again with '-v7'.")
    shapes = {name: shape for name, shape, _ in io.whosmat(file)}
    most_values = max(map(math.prod, shapes.values()), default=0)
    if most_values > _MAX_COMPRESSION * file.stat().st_size:
        raise InputError(f"{file.name} is cut short: it claims more values than it can hold.")
    if "EEG" in shapes or shapes.keys() >= {"data", "srate"}:
        return mne_files.read(file, "set", options)
    if shapes.keys() >= {"cnt", "nfo"}:
        return _read_competition(file, shapes["cnt"])
    raise InputError(
        f"{file.name} holds {', '.join(list(shapes)[:8]) or 'nothing'}, "
        "which is neither EEGLAB nor BCI Competition III IVa or IV 1 (cnt, mrk, nfo). "
        "Load it in Python and use mubridge_train.from_array."
    )


def _read_competition(file: Path, shape: tuple[int, ...]) -> Contents:
    """``cnt`` is the signal, (samples, channels); ``mrk`` the cues; ``nfo`` the names and rate."""
    n_samples, n_channels = shape[:2]
    check_size(file.name, n_channels, n_samples)
    variables = io.loadmat(file, variable_names=["cnt", "mrk", "nfo"], simplify_cells=True)
    about = variables["nfo"]
    marks = variables.get("mrk", {})
    channels = [str(name) for name in np.atleast_1d(about["clab"])]
    rate_hz = float(about["fs"])
    if len(channels) != n_channels:
        raise InputError(f"{file.name} names {len(channels)} channels but holds {n_channels}.")

    if "className" in marks:
        data_set = _III_IVA
        class_names = marks["className"]
    else:
        data_set = _IV_1
        class_names = about.get("classes", [])
    events = _cues(marks, data_set, class_names, rate_hz)
    samples = np.multiply(variables["cnt"].reshape(shape).T, _UV_PER_STEP, order="C")
    return Contents(data_set.format, samples, channels, rate_hz, "uV", events)


def _cues(marks: Mapping[str, ArrayLike], data_set: _DataSet, class_names: ArrayLike, rate_hz: float) -> list[Event]:
    names = dict(zip(data_set.class_codes, map(str, np.atleast_1d(class_names)), strict=False))
    starts = np.atleast_1d(marks.get("pos", [])).astype(float)  # samples, counted from 1
    codes = np.atleast_1d(marks.get("y", [])).astype(float)
    events = []
    for start, code in zip(starts.tolist(), codes.tolist(), strict=True):
        label = "unlabelled" if math.isnan(code) else names.get(code, f"{code:g}")
        events.append(Event((start - 1) / rate_hz, data_set.cue_s, label))
    return events
