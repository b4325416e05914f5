"""Simulated people, written in the layouts in which the BCI competitions published their data.

Each writer takes a folder, and returns the recording, its label file and the true cues. The mu
rhythm falls over the area that each cue names, so the files can be trained on.
"""

import struct
from pathlib import Path
from typing import NamedTuple

import h5py
import numpy as np
from scipy import io

IV_2A_NAMES = [
    *("Fz", "FC3", "FC1", "FCz", "FC2", "FC4", "C5", "C3", "C1", "Cz", "C2", "C4", "C6"),
    *("CP3", "CP1", "CPz", "CP2", "CP4", "P1", "Pz", "P2", "POz"),
]
BERLIN_NAMES = ["FC3", "FC4", "C3", "Cz", "C4", "CP3", "CP4", "Pz"]  # of the real 59 or 118
WIDE_BERLIN_NAMES = [  # enough for the thesis's three rows, and for 30 to be chosen
    *(f"{row}{place}" for row in ("F", "FC", "C", "CP") for place in "531z246"),
    *("P3", "Pz", "P4", "O1", "O2", "CFC3"),
]
GRAZ_CLASSES = ["left", "right", "feet", "tongue"]
GAP_SAMPLES = 100  # missing between the runs of a Graz session
MICROVOLTS = 4275  # GDF's code

_AREAS = {"left": "C4", "right": "C3", "feet": "Cz", "foot": "Cz", "tongue": "Pz"}
_GDF_TYPES = {"<i2": 3, "<i4": 5, "<f4": 16, "<f8": 17}


class Written(NamedTuple):
    file: Path
    labels: Path | None  # the separate label file, if one was written
    cues: list  # of (onset_s, duration_s, class)
    signal_uv: np.ndarray  # the EEG channels, before rounding and gaps


def imagery(names, rate_hz, seconds, cues, seed=0):
    random = np.random.default_rng(seed)
    times = np.arange(round(seconds * rate_hz)) / rate_hz
    signal_uv = random.normal(0, 5, (len(names), len(times)))
    for number, area in enumerate(("C3", "C4", "Cz", "Pz")):
        gain = np.ones(len(times))
        for onset_s, duration_s, name in cues:
            if _AREAS[name] == area:
                gain[round(onset_s * rate_hz) : round((onset_s + duration_s) * rate_hz)] = 0.2
        if area in names:
            phase = 2 * np.pi * ((10 + number / 2) * times + random.random())
            signal_uv[names.index(area)] += 15 * gain * np.sin(phase)
    return signal_uv


def shuffled(n_classes, trials, seed):
    """Class numbers from 0, balanced in every block."""
    random = np.random.default_rng(seed)
    blocks = [random.permutation(n_classes) for _ in range(trials // n_classes + 1)]
    return np.concatenate(blocks)[:trials]


def write_gdf(
    path,
    values,
    labels,
    rate_hz=250,
    events=(),
    version="1.99",
    units=b"uV",
    codes=MICROVOLTS,
    limit=100.0,
    dtype="<i2",
    event_names=(),
    event_rate_hz=None,
):
    """One sample a record, as BioSig writes. NaN is stored as the digital minimum, if in integers.

    Events are (onset_s, duration_s, code), or None for no table. ``units``, ``codes`` and ``limit``
    serve all channels, or are lists.
    """
    count = len(labels)
    old = float(version) < 1.9

    def each(form, value):
        return np.broadcast_to(np.asarray(value, form), count).tobytes()

    extra = b""
    if event_names:
        text = b"\0" + b"".join(name.encode() + b"\0" for name in event_names) + b"\0"
        extra = (b"\1" + len(text).to_bytes(3, "little") + text).ljust(256, b"\0")
    blocks = count + 1 + len(extra) // 256
    record = struct.pack("<d", 1 / rate_hz) if float(version) >= 2.21 else struct.pack("<II", 1, rate_hz)
    header = f"GDF {version}".encode() + b"X X".ljust(176, b"\0")
    header += struct.pack("<q", blocks * 256 if old else blocks) + bytes(44)
    header += struct.pack("<q", values.shape[1]) + record + struct.pack("<I", count)
    header += each("S16", [label.encode() for label in labels]) + bytes(80 * count)
    header += each("S8", units) if old else each("S6", units) + each("<u2", codes)
    header += each("<f8", np.negative(limit)) + each("<f8", limit)
    header += each("<i8" if old else "<f8", -32767) + each("<i8" if old else "<f8", 32767)
    header += bytes(80 * count) + each("<u4", 1) + each("<u4", _GDF_TYPES[dtype]) + bytes(32 * count)

    digital = np.clip(values.T / limit, -1, 1) * 32767
    if "i" in dtype:
        digital = np.rint(np.nan_to_num(digital, nan=-32767))
    table = b"" if events is None else _gdf_events(events, event_rate_hz or rate_hz, float(version))
    path.write_bytes(header + extra + digital.astype(dtype).tobytes() + table)
    return path


def _gdf_events(events, rate_hz, version):
    onsets_s, durations_s, codes = np.reshape(events, (-1, 3)).T
    if version < 1.94:
        start = rate_hz.to_bytes(3, "little") + struct.pack("<I", len(events))
    else:
        start = len(events).to_bytes(3, "little") + struct.pack("<f", rate_hz)
    columns = [(onsets_s * rate_hz + 1, "<u4"), (codes, "<u2"), (0 * codes, "<u2"), (durations_s * rate_hz, "<u4")]
    return b"\3" + start + b"".join(np.rint(column).astype(form).tobytes() for column, form in columns)


def write_mat(path, variables, version="5"):
    """Dicts are structs, lists of dicts are struct arrays, and other lists and tuples are cells."""
    path.parent.mkdir(parents=True, exist_ok=True)
    if version == "5":
        io.savemat(path, {name: _for_scipy(value) for name, value in variables.items()}, appendmat=False)
        return path
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            _store(file, name, value)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file, Platform: GLNXA64, HDF5 schema 1.00 .".ljust(116) + bytes(8) + b"\0\2IM")
    return path


def _is_struct_array(value):
    return isinstance(value, list) and value and isinstance(value[0], dict)


def _for_scipy(value):
    if isinstance(value, dict):
        return {name: _for_scipy(field) for name, field in value.items()}
    if _is_struct_array(value):
        rows = [tuple(map(_for_scipy, row.values())) for row in value]
        return np.array(rows, [(name, object) for name in value[0]])
    if isinstance(value, list | tuple):
        cell = np.empty(len(value), object)
        for index, item in enumerate(value):
            cell[index] = _for_scipy(item)
        return cell
    return value


def _store(group, name, value):
    if _is_struct_array(value) and len(value) == 1:
        value = value[0]
    if isinstance(value, dict):
        kind, stored = "struct", group.create_group(name)
        for field, item in value.items():
            _store(stored, field, item)
    elif _is_struct_array(value):
        kind, stored = "struct", group.create_group(name)
        for field in value[0]:
            _references(stored, field, [row[field] for row in value])
    elif isinstance(value, list | tuple) and value:
        kind, stored = "cell", _references(group, name, value)
    elif isinstance(value, str) and value:
        kind, stored = "char", group.create_dataset(name, data=np.array([[ord(c)] for c in value], "<u2"))
    elif isinstance(value, str) or not np.size(value):
        kind, stored = "char" if isinstance(value, str) else "double", group.create_dataset(name, data=[0, 0])
        stored.attrs["MATLAB_empty"] = 1
    else:
        stored = group.create_dataset(name, data=np.atleast_2d(value).T)
        kind = {"float64": "double", "float32": "single"}.get(stored.dtype.name, stored.dtype.name)
    stored.attrs["MATLAB_class"] = np.bytes_(kind)
    return stored


def _references(group, name, items):
    pool = group.file.require_group("#refs#")
    references = [[_store(pool, str(len(pool)), item).ref] for item in items]
    return group.create_dataset(name, data=np.array(references, h5py.ref_dtype))


def iv_2a(folder, name="A01T", trials=48, runs=2, rejected=(), labels="true_labels", seed=0):
    """IV 2a. A name that ends in E has cues 783, and its label file in the folder ``labels``, unless None.

    ``rejected`` are the numbers, from 0, of the trials to mark 1023.
    """
    titles = [f"EEG-{place}" if place in ("Fz", "C3", "Cz", "C4", "Pz") else "EEG" for place in IV_2A_NAMES]
    titles += ["EOG-left", "EOG-central", "EOG-right"]
    layout = _Graz(IV_2A_NAMES, titles, "1.99", n_classes=4, cue_at_s=2.0, trial_s=7.5, every_s=8.0)
    return _graz(Path(folder), name, layout, trials, runs, rejected, labels, seed)


def iv_2b(folder, name="B0101T", trials=24, runs=2, rejected=(), labels="true_labels", seed=0):
    """IV 2b, as `iv_2a`."""
    titles = ["EEG:C3", "EEG:Cz", "EEG:C4", "EOG:ch01", "EOG:ch02", "EOG:ch03"]
    layout = _Graz(["C3", "Cz", "C4"], titles, "2.11", n_classes=2, cue_at_s=3.0, trial_s=8.0, every_s=9.5)
    return _graz(Path(folder), name, layout, trials, runs, rejected, labels, seed)


class _Graz(NamedTuple):
    names: list
    titles: list
    version: str
    n_classes: int
    cue_at_s: float
    trial_s: float
    every_s: float


def _graz(folder, name, layout, trials, runs, rejected, labels, seed):
    withheld = name.endswith("E")
    classes = shuffled(layout.n_classes, trials, seed)
    events = [(0, 0, 32766), (0, 4, 276), (4, 4, 277), (8, 4, 1072)]  # eyes open, shut and moving
    cues, gaps_s = [], []
    now_s = 12.0
    for run in np.array_split(np.arange(trials), runs):
        gaps_s.append(now_s)
        now_s += GAP_SAMPLES / 250
        events.append((now_s, 0, 32766))
        now_s += 2
        for trial in run:
            events.append((now_s, layout.trial_s, 768))
            if trial in rejected:
                events.append((now_s, layout.trial_s, 1023))
            events.append((now_s + layout.cue_at_s, 1.252, 783 if withheld else 769 + classes[trial]))
            cues.append((now_s + layout.cue_at_s, 4.0, GRAZ_CLASSES[classes[trial]]))
            now_s += layout.every_s
    signal_uv = imagery(layout.names, 250, now_s, cues, seed)
    values = np.vstack([signal_uv, imagery(layout.titles[-3:], 250, now_s, [], seed + 1)])
    for gap_s in gaps_s:
        values[:, round(gap_s * 250) :][:, :GAP_SAMPLES] = np.nan
    folder.mkdir(parents=True, exist_ok=True)
    file = write_gdf(folder / f"{name}.gdf", values, layout.titles, 250, events, layout.version, b"\xb5V")
    label_file = None
    if withheld and labels is not None:
        label_file = write_mat(folder / labels / f"{name}.mat", {"classlabel": classes[:, None].astype("u1") + 1})
    return Written(file, label_file, cues, signal_uv)


def bnci(folder, name="A01T", trials=8, runs=2, rejected=(), seed=0, version="5"):
    """IV 2a, or 2b for a name in B, as BNCI Horizon 2020 has them. ``trials`` is for each run."""
    is_2a = name.startswith("A")
    names = IV_2A_NAMES if is_2a else ["C3", "Cz", "C4"]
    class_names = ["left hand", "right hand", "feet", "tongue"][: 4 if is_2a else 2]
    common = {"fs": 250.0, "classes": class_names}
    no_trials = {"trial": np.zeros((0, 0)), "y": np.zeros((0, 0)), "artifacts": np.zeros((0, 0))}
    data = [{"X": np.ones((500, 25)), **no_trials, **common}] if is_2a else []  # of eye movements
    starts_s = 1 + 9.0 * np.arange(trials)
    run_s = 1 + 9.0 * trials
    cues, signals = [], []
    for run in range(runs):
        classes = shuffled(len(class_names), trials, seed + run)
        own = [(s + (2 if is_2a else 3), 4.0, GRAZ_CLASSES[c]) for s, c in zip(starts_s, classes, strict=True)]
        values = imagery([*names, "EOG1", "EOG2", "EOG3"], 250, run_s, own, seed + run)
        marks = {
            "trial": (starts_s[:, None] * 250 + 1).astype("i4"),
            "y": classes[:, None].astype("u1") + 1,
            "artifacts": np.isin(run * trials + np.arange(trials), rejected)[:, None].astype("u1"),
        }
        data.append({"X": values.T, **marks, **common})
        cues += [(run * run_s + onset_s, duration_s, label) for onset_s, duration_s, label in own]
        signals.append(values[:-3])
    file = write_mat(Path(folder, f"{name}.mat"), {"data": tuple(data)}, version)
    return Written(file, None, cues, np.hstack(signals))


def iii_iva(folder, person="aa", trials=60, labelled=None, labels=".", seed=0, version="5", names=BERLIN_NAMES):
    """III IVa at 100 Hz: cues of 3.5 s and pauses of 1.75-2.25 s. The first ``labelled`` have a class."""
    labelled = trials // 2 if labelled is None else labelled
    classes = shuffled(2, trials, seed)
    onsets_s = np.cumsum(3.5 + np.random.default_rng(seed).uniform(1.75, 2.25, trials)).round(2)
    cues = [(onset_s, 3.5, ["right", "foot"][c]) for onset_s, c in zip(onsets_s, classes, strict=True)]
    signal_uv = imagery(names, 100, onsets_s[-1] + 6, cues, seed)
    marks = {
        "pos": np.rint(onsets_s * 100) + 1,
        "y": np.where(np.arange(trials) < labelled, classes + 1.0, np.nan),
        "className": ["right", "foot"],
    }
    about = {"name": f"data_set_IVa_{person}", "fs": 100.0, "clab": names}
    variables = {"cnt": _steps(signal_uv), "mrk": marks, "nfo": about}
    file = write_mat(Path(folder, f"data_set_IVa_{person}.mat"), variables, version)
    label_file = None
    if labels is not None:
        truth = {"true_y": classes + 1.0, "test_idx": np.arange(labelled, trials) + 1.0}
        label_file = write_mat(Path(folder, labels, f"true_labels_{person}.mat"), truth, version)
    return Written(file, label_file, cues, signal_uv)


def iv_1(
    folder, person="a", evaluation=False, trials=40, labels="true_labels", seed=0, version="5", names=BERLIN_NAMES
):
    """IV 1 at 100 Hz. Calibration has 4 s cues every 8 s. In evaluation, cues and rests last 1.5-8 s.

    The label file has 1000 values a second, and NaN in the first second of each cue and rest.
    """
    class_names = ["left", "foot"]
    classes = shuffled(2, trials, seed)
    lengths_s = np.full(2 * trials + 1, 4.0)  # rest, cue, rest and so on
    if evaluation:
        lengths_s = np.random.default_rng(seed).uniform(1.5, 8, len(lengths_s)).round(2)
    edges_s = np.r_[0, np.cumsum(lengths_s)]
    cues = [(edges_s[2 * i + 1], lengths_s[2 * i + 1], class_names[c]) for i, c in enumerate(classes)]
    signal_uv = imagery(names, 100, edges_s[-1], cues, seed)
    variables = {"cnt": _steps(signal_uv), "nfo": {"fs": 100.0, "classes": class_names, "clab": names}}
    if not evaluation:
        variables["mrk"] = {"pos": np.rint(edges_s[1:-1:2] * 100) + 1, "y": 2.0 * classes - 1}
    stem = f"BCICIV_{'eval' if evaluation else 'calib'}_ds1{person}"
    file = write_mat(Path(folder, f"{stem}.mat"), variables, version)
    label_file = None
    if evaluation and labels is not None:
        edges = np.rint(edges_s * 1000).astype(int)
        true_y = np.full((edges[-1], 1), np.nan)
        for i in range(len(lengths_s)):
            true_y[edges[i] + 1000 : edges[i + 1]] = 2 * classes[i // 2] - 1 if i % 2 else 0
        label_file = write_mat(Path(folder, labels, f"{stem}_1000Hz_true_y.mat"), {"true_y": true_y}, version)
    return Written(file, label_file, cues, signal_uv)


def _steps(signal_uv):
    return np.rint(signal_uv.T * 10).astype("i2")
