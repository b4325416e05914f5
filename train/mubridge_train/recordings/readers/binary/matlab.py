"""MATLAB files: which of the known layouts one has."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

from mubridge_edge.errors import InputError
from mubridge_train.recordings.readers.binary import eeglab
from mubridge_train.recordings.readers.binary.berlin import read_competition
from mubridge_train.recordings.readers.binary.graz import from_bnci_runs
from mubridge_train.recordings.readers.binary.mat_files import load_variables, struct_rows, variable_shapes
from mubridge_train.recordings.readers.options import Contents, ReadOptions

_MOST_LISTED = 8


def read(file: Path, kind: str, options: ReadOptions) -> Contents:
    """Read a MATLAB file of EEGLAB, or of BCI Competition III IVa, IV 1, IV 2a or IV 2b.

    Parameters
    ----------
    file : Path
        The file, whatever its extension.
    kind : {"5", "7.3"}
        The version of MATLAB's format. Both are read alike.
    options : ReadOptions
        Its ``events_file`` may name a competition's label file.

    Returns
    -------
    Contents
        A competition's test trials are ``unlabelled`` unless its label file is found.

    Raises
    ------
    InputError
        If the file has another layout, is damaged, or claims more than it holds.
    """
    shapes = variable_shapes(file)
    if shapes.keys() >= {"cnt", "nfo"}:
        return read_competition(file, shapes["cnt"], options)
    if shapes.keys() >= {"data", "srate", "nbchan"} or shapes.keys() >= {"data", "srate", "chanlocs"}:
        return eeglab.from_eeglab(file, load_variables(file, eeglab.FIELDS))
    if "EEG" in shapes:
        fields = load_variables(file, ["EEG"])["EEG"]
        if isinstance(fields, dict):
            fields = fields.get("EEG", fields)  # some exporters wrap it twice
        if isinstance(fields, dict) and fields.keys() >= {"data", "srate"}:
            return eeglab.from_eeglab(file, fields)
    if "ALLEEG" in shapes:
        raise InputError(f"{file.name} holds several EEGLAB data sets. In EEGLAB, save each in a file of its own.")
    if "data" in shapes and (runs := struct_rows(load_variables(file, ["data"])["data"], "X")):
        return from_bnci_runs(file.name, runs)
    raise InputError(
        f"{file.name} holds {_listed(shapes)}, which is not the layout of EEGLAB or of a BCI competition, "
        "and so does not say its channels, rate and unit. "
        "Load it in Python with pymatreader.read_mat, and give the array to mubridge_train.from_array."
    )


def _listed(shapes: Mapping[str, tuple[int, ...]]) -> str:
    described = [f"{name} ({' x '.join(map(str, shape))})" for name, shape in shapes.items()]
    return ", ".join(described[:_MOST_LISTED]) or "nothing"
