"""The files in which the BCI competitions published the classes of their test data."""

from __future__ import annotations

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mubridge_edge.errors import InputError
from mubridge_train.recordings.readers.binary.mat_files import is_matlab, load_variables, numbers, variable_shapes
from mubridge_train.recordings.readers.options import Contents, ReadOptions

_VARIABLES = ("classlabel", "true_y")
_AS_TEXT = re.compile(r"(true_labels_\w+|\w+_true_y)\.txt")  # published beside the MATLAB files
_FOLDERS = "true_labels*"


class TrueLabels(NamedTuple):
    """The contents of a label file.

    Attributes
    ----------
    name : str
        The file's name.
    values : ndarray, shape (values,)
        A number for each trial, or for each sample.
    """

    name: str
    values: np.ndarray


def is_label_file(file: Path) -> bool:
    """Tell whether a file holds only a competition's labels, and no signal.

    Parameters
    ----------
    file : Path
        Any file.

    Returns
    -------
    bool
        False too for a damaged file.
    """
    if not is_matlab(file):
        return bool(_AS_TEXT.fullmatch(file.name))
    try:
        return _holds_only_labels(variable_shapes(file))
    except InputError:
        return False


def find_labels(contents: Contents, file: Path, name: str, variable: str, options: ReadOptions) -> TrueLabels | None:
    """Load the label file of a recording whose classes are withheld.

    It is the one that the user names, or else lies in the recording's folder, in the folder above,
    or in a ``true_labels`` folder in either.

    Parameters
    ----------
    contents : Contents
        The recording. It gets a warning that says where its classes came from, or where to put them.
    file : Path
        The recording's file.
    name : str
        The name under which its label file was published.
    variable : str
        The variable that holds the labels.
    options : ReadOptions
        Its ``events_file`` comes first, if that is a MATLAB file.

    Returns
    -------
    TrueLabels or None
        None if there is no such file.

    Raises
    ------
    InputError
        If the file that the user names lacks the variable.
    """
    if options.events_file and is_matlab(Path(options.events_file)):
        found: Path | None = Path(options.events_file)
        contents.has_events_file = True
    else:
        found = _search(file, name)
    if found is None:
        contents.event_warnings.append(
            f"The classes of its test data are withheld. Put the competition's label file {name} beside it "
            "or in a true_labels folder, or name it with --events-file."
        )
        return None
    values = numbers(load_variables(found, [variable]).get(variable) if variable in variable_shapes(found) else None)
    if not len(values):
        raise InputError(f"{found.name} has no {variable}, so it is not the label file of {file.name}, {name}.")
    contents.event_warnings.append(f"The classes of its test data are from {found.parent.name}/{found.name}.")
    return TrueLabels(found.name, values)


def _holds_only_labels(shapes: Mapping[str, tuple[int, ...]]) -> bool:
    """No variable is larger than the labels, and none is a struct, which could hide a signal."""
    sizes = {name: math.prod(shape) for name, shape in shapes.items()}
    n_labels = max(sizes.get(name, 0) for name in _VARIABLES)
    return n_labels > 0 and n_labels == max(sizes.values()) and not sizes.keys() & {"EEG", "data"}


def _search(file: Path, name: str) -> Path | None:
    here = file.absolute().parent
    for parent in (here, here.resolve().parent):
        for folder in (parent, *sorted(parent.glob(_FOLDERS))):
            if is_matlab(folder / name) and is_label_file(folder / name):
                return folder / name
    return None
