"""The variables of a MATLAB file, of version 5 to 7.3."""

from __future__ import annotations

import math
import warnings
import zlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from mubridge_edge.errors import InputError
from mubridge_train.recordings.readers.options import MAX_VALUES

_MAX_COMPRESSION = 1100  # of deflate
# What the libraries raise for a damaged file.
_FAILURES = (OSError, ValueError, TypeError, LookupError, RuntimeError, zlib.error)


def is_matlab(file: Path) -> bool:
    """Tell by its first bytes whether a file is MATLAB's.

    Parameters
    ----------
    file : Path
        Any path.

    Returns
    -------
    bool
        False too if there is no such file.
    """
    return file.is_file() and _start(file).startswith((b"MATLAB 5", b"MATLAB 7.3"))


def variable_shapes(file: Path) -> dict[str, tuple[int, ...]]:
    """List the variables of a MATLAB file without loading them.

    Parameters
    ----------
    file : Path
        The file, whatever its extension.

    Returns
    -------
    dict of str to tuple of int
        The shape of each, as MATLAB shows it.

    Raises
    ------
    InputError
        If the file is damaged, or claims more than it can hold.
    """
    from scipy import io

    try:
        if _is_hdf5(file):
            return _hdf5_shapes(file)
        shapes = _version_5_shapes(file)
    except InputError:
        raise
    except (*_FAILURES, io.matlab.MatReadError) as error:
        raise _damaged(file) from error
    _check_claim(file, max(map(math.prod, shapes.values()), default=0))
    return shapes


def load_variables(file: Path, names: Iterable[str]) -> dict[str, Any]:
    """Load some variables of a MATLAB file.

    Parameters
    ----------
    file : Path
        A file that `variable_shapes` accepts.
    names : iterable of str
        The variables to load, if the file has them.

    Returns
    -------
    dict
        Arrays have lost their axes of length 1. A struct is a dict, a struct array a dict of lists,
        and a cell a list.

    Raises
    ------
    InputError
        If the file is damaged or too large.
    """
    from pymatreader import read_mat
    from scipy import io

    try:
        if _is_hdf5(file):
            _check_hdf5_size(file)
        return read_mat(str(file), variable_names=list(names))
    except InputError:
        raise
    except (*_FAILURES, io.matlab.MatReadError) as error:
        raise _damaged(file) from error


def as_list(value: object) -> list[Any]:
    """Undo the unwrapping of a cell or a vector with one element.

    Parameters
    ----------
    value : object
        As `load_variables` gives it, or None.

    Returns
    -------
    list
        Its elements.
    """
    if value is None:
        return []
    if isinstance(value, np.ndarray):
        return value.ravel().tolist()
    return value if isinstance(value, list) else [value]


def struct_rows(value: object, field: str) -> list[Mapping[str, Any]]:
    """Split a struct array, or a cell of structs, into its elements.

    Parameters
    ----------
    value : object
        As `load_variables` gives it.
    field : str
        A field that every element has, and that is never a cell.

    Returns
    -------
    list of dict
        Empty if there is no struct with that field.
    """
    if isinstance(value, list):
        return [row for row in value if isinstance(row, dict) and field in row]
    if not isinstance(value, dict) or field not in value:
        return []
    if not isinstance(value[field], list):
        return [value]
    count = len(value[field])
    columns = {name: column for name, column in value.items() if isinstance(column, list) and len(column) == count}
    return [{name: column[index] for name, column in columns.items()} for index in range(count)]


def numbers(value: object) -> np.ndarray:
    """Take a value as a vector of numbers.

    Parameters
    ----------
    value : object
        As `load_variables` gives it, or None.

    Returns
    -------
    ndarray of float, shape (values,)
        Empty if it is not numeric.
    """
    try:
        return np.asarray([] if value is None else value, float).ravel()
    except (TypeError, ValueError):
        return np.empty(0)


def number(value: object) -> float | None:
    """Take a value as one finite number.

    Parameters
    ----------
    value : object
        As `load_variables` gives it, or None.

    Returns
    -------
    float or None
        None if it is anything else, such as MATLAB's empty matrix.
    """
    found = numbers(value)
    return float(found[0]) if len(found) == 1 and math.isfinite(found[0]) else None


def _start(file: Path) -> bytes:
    with open(file, "rb") as handle:
        return handle.read(16)


def _is_hdf5(file: Path) -> bool:
    return _start(file).startswith(b"MATLAB 7.3")


def _damaged(file: Path) -> InputError:
    return InputError(f"{file.name} is a MATLAB file that is damaged or cut short. Copy or save it again.")


def _check_claim(file: Path, n_values: int) -> None:
    if n_values > _MAX_COMPRESSION * file.stat().st_size:
        raise InputError(f"{file.name} is cut short: it claims more values than it can hold.")


def _version_5_shapes(file: Path) -> dict[str, tuple[int, ...]]:
    from scipy import io

    try:
        return {name: shape for name, shape, _ in io.whosmat(file, appendmat=False)}
    except TypeError:  # SciPy cannot list an object, such as a string or a table, but can load past one
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            variables = io.loadmat(file, appendmat=False)
        return {name: np.shape(value) for name, value in variables.items() if not name.startswith("__")}


def _hdf5_shapes(file: Path) -> dict[str, tuple[int, ...]]:
    """HDF5 has the axes in the other order, a group for a struct, and MATLAB's own groups under #."""
    import h5py

    with h5py.File(file, "r") as root:
        return {
            name: item.shape[::-1] if isinstance(item, h5py.Dataset) else (1, 1)
            for name, item in root.items()
            if not name.startswith("#")
        }


def _check_hdf5_size(file: Path) -> None:
    """An array that was never written takes no room in the file, and all of its size in memory."""
    import h5py

    sizes = []
    with h5py.File(file, "r") as root:
        root.visititems(lambda _, item: sizes.append(item.size or 0) if isinstance(item, h5py.Dataset) else None)
    _check_claim(file, sum(sizes))
    if max(sizes, default=0) > MAX_VALUES:
        raise InputError(f"{file.name} has an array of {max(sizes)} values. The limit is {MAX_VALUES}; split it.")
