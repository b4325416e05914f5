"""MATLAB files: the layouts of BCI Competition III IVa and IV 1, and EEGLAB's."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np
from scipy import io

from mubridge_edge.errors import InputError
from mubridge_train.recordings.readers import mne_files
from mubridge_train.recordings.readers.options import Contents, ReadOptions, check_size
from mubridge_train.recordings.recording import Event

_UV_PER_STEP = 0.1
_MAX_COMPRESSION = 1100  # of deflate


def read(file: Path, kind: str, options: ReadOptions) -> Contents:
    if kind == "7.3":
        raise InputError(f"{file.name} is a MATLAB 7.3 (HDF5) file. In MATLAB, save it again with '-v7'.")
    shapes = {name: shape for name, shape, _ in io.whosmat(file)}
    if max(map(math.prod, shapes.values()), default=0) > _MAX_COMPRESSION * file.stat().st_size:
        raise InputError(f"{file.name} is cut short: it claims more values than it can hold.")
    if "EEG" in shapes or shapes.keys() >= {"data", "srate"}:
        return mne_files.read(file, "set", options)
    if not shapes.keys() >= {"cnt", "nfo"}:
        raise InputError(
            f"{file.name} holds {', '.join(list(shapes)[:8]) or 'nothing'}, which is neither EEGLAB nor BCI "
            "Competition "
            "III IVa or IV 1 (cnt, mrk, nfo). Load it in Python and use mubridge_train.from_array."
        )
    check_size(file.name, shapes["cnt"][1], shapes["cnt"][0])
    found = io.loadmat(file, variable_names=["cnt", "mrk", "nfo"], simplify_cells=True)
    about, marks = found["nfo"], found.get("mrk", {})
    channels, rate_hz = [str(name) for name in np.atleast_1d(about["clab"])], float(about["fs"])
    if len(channels) != shapes["cnt"][1]:
        raise InputError(f"{file.name} names {len(channels)} channels but holds {shapes['cnt'][1]}.")
    # IVa numbers its classes 1 and 2 and cues for 3.5 s; IV 1 has -1 and 1, and 4 s.
    iva = "className" in marks
    names = np.atleast_1d(marks["className"] if iva else about.get("classes", []))
    labels = dict(zip((1, 2) if iva else (-1, 1), map(str, names), strict=False))
    starts, codes = (np.atleast_1d(marks.get(key, [])).astype(float) for key in ("pos", "y"))
    events = [
        Event((start - 1) / rate_hz, 3.5 if iva else 4.0, "unlabelled" if math.isnan(y) else labels.get(y, f"{y:g}"))
        for start, y in zip(starts.tolist(), codes.tolist(), strict=True)
    ]
    samples = np.multiply(found["cnt"].reshape(shapes["cnt"]).T, _UV_PER_STEP, order="C")
    return Contents(f"BCI Competition {'III IVa' if iva else 'IV 1'}", samples, channels, rate_hz, "uV", events)
