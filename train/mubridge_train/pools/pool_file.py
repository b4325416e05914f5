"""The pool file: a NumPy ``.npz`` of plain arrays and one JSON header. Nothing in it is pickled.

Beside the header, ``person0``, ``person1`` and so on hold the upper triangles of each person's
covariances, and ``base0.NAME`` and so on hold each weight of each trained network.
"""

from __future__ import annotations

import io
import json
import math
import os
import zipfile
import zlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TypedDict

import numpy as np

from mubridge_edge import __version__
from mubridge_edge.errors import InputError
from mubridge_export.files import write_atomically
from mubridge_export.filters import Band
from mubridge_train.pools.pool import Base, Person, Pool
from mubridge_train.recordings.readers.options import ReadOptions

FORMAT = 1
_HEADER = "mubridge_pool"
_DAMAGE = (zipfile.BadZipFile, zlib.error, KeyError, TypeError, ValueError, EOFError, RuntimeError)


class _PersonEntry(TypedDict):
    name: str
    fingerprints: Sequence[str]
    labels: Sequence[str]
    sketches: Sequence[str]  # not in the files of 0.1.0


class _BaseEntry(TypedDict):
    network: str
    channels: Sequence[str]
    classes: Sequence[str]
    n_samples: int
    weights: Sequence[str]  # only their names
    importance: list[float] | None
    unmixed: bool  # not in the files of 0.1.0


class _Header(TypedDict):
    format: int
    mubridge: str
    channels: Sequence[str]
    bands: Sequence[tuple[float, float | None, int]]  # low_hz, high_hz, order
    people: Sequence[_PersonEntry]
    bases: Sequence[_BaseEntry]


def save_pool(pool: Pool, path: str | os.PathLike[str]) -> None:
    """Write a pool file, with the covariances and trained networks but not the signals.

    Parameters
    ----------
    pool : Pool
        The pool to store.
    path : str or path-like
        A file that is already there is replaced in one step.
    """
    arrays = {_HEADER: np.frombuffer(json.dumps(_header(pool)).encode(), np.uint8)}
    rows, columns = np.triu_indices(len(pool.channels))
    for index, person in enumerate(pool.people):
        arrays[f"person{index}"] = person.covariances[..., rows, columns]
    for index, base in enumerate(pool.bases):
        for key, weight in base.weights.items():
            arrays[f"base{index}.{key}"] = weight

    content = io.BytesIO()
    with zipfile.ZipFile(content, "w") as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, (1, 0), allow_pickle=False)
    write_atomically(path, content.getvalue())


def is_pool_file(path: str | os.PathLike[str]) -> bool:
    """Tell whether a file is an archive with a pool's header, without loading it.

    Parameters
    ----------
    path : str or path-like
        Any path.

    Returns
    -------
    bool
        False also if the file is missing or cannot be read.
    """
    try:
        with zipfile.ZipFile(path) as archive:
            return f"{_HEADER}.npy" in archive.namelist()
    except (OSError, zipfile.BadZipFile):
        return False


def load_pool(path: str | os.PathLike[str]) -> Pool:
    """Read a pool file.

    Parameters
    ----------
    path : str or path-like
        A file from `save_pool` or ``mubridge pretrain``.

    Returns
    -------
    Pool
        Without signals, so no further network can be trained on it.

    Raises
    ------
    InputError
        If the file cannot be read, is damaged, or has a newer format than this release knows.
    """
    try:
        with zipfile.ZipFile(path) as archive:
            header: _Header = json.loads(_read_array(archive, _HEADER).tobytes())
            if header["format"] > FORMAT:
                raise InputError(
                    f"{path} has pool format {header['format']}, newer than this release reads. Upgrade mubridge."
                )
            return _read_pool(archive, header)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"Cannot read the pool {path}: {error.strerror}.") from error
    except _DAMAGE as error:
        raise InputError(f"{path} is not a pool file, or is damaged. Make one with `mubridge pretrain`.") from error


def open_pool(
    path: str | os.PathLike[str],
    events: Mapping[str, str] | None = None,
    options: ReadOptions | None = None,
    cue_s: float | None = None,
    progress: bool = False,
) -> Pool:
    """Open what ``--pool`` takes: a folder of recordings, or a file from ``mubridge pretrain``.

    Parameters
    ----------
    path : str or path-like
        The folder or the file. The other parameters apply only to a folder.
    events : mapping of str to str, optional
        The class of each label, for the people who have those labels.
    options : ReadOptions, optional
        What the recordings do not say.
    cue_s : float, optional
        The length of every cue in seconds, in place of what the recordings say.
    progress : bool
        Whether to show how many people have been read.

    Returns
    -------
    Pool
        From `Pool.from_folder` or `load_pool`.

    Raises
    ------
    InputError
        As those do.
    """
    if Path(path).is_dir():
        return Pool.from_folder(Path(path), events, options, cue_s, progress)
    return load_pool(path)


def _header(pool: Pool) -> _Header:
    people = [
        _PersonEntry(
            name=person.name, fingerprints=person.fingerprints, labels=person.labels.tolist(), sketches=person.sketches
        )
        for person in pool.people
    ]
    bases = [
        _BaseEntry(
            network=base.network,
            channels=base.channels,
            classes=base.classes,
            n_samples=base.n_samples,
            weights=list(base.weights),
            importance=base.importance,
            unmixed=base.unmixed,
        )
        for base in pool.bases
    ]
    return _Header(
        format=FORMAT,
        mubridge=__version__,
        channels=pool.channels,
        bands=[(band.low_hz, band.high_hz, band.order) for band in pool.bands],
        people=people,
        bases=bases,
    )


def _read_pool(archive: zipfile.ZipFile, header: _Header) -> Pool:
    channels = tuple(header["channels"])
    bands = tuple(Band(*band) for band in header["bands"])
    people = [
        _read_person(archive, index, entry, len(bands), len(channels)) for index, entry in enumerate(header["people"])
    ]
    bases = [_read_base(archive, index, entry) for index, entry in enumerate(header["bases"])]
    return Pool(channels, people, bands, bases)


def _read_person(archive: zipfile.ZipFile, index: int, entry: _PersonEntry, n_bands: int, n_channels: int) -> Person:
    n_trials = len(entry["labels"])
    rows, columns = np.triu_indices(n_channels)
    triangles = _read_array(archive, f"person{index}").reshape(n_trials, n_bands, len(rows))
    covariances = np.zeros((n_trials, n_bands, n_channels, n_channels), np.float32)
    covariances[..., rows, columns] = triangles
    covariances[..., columns, rows] = triangles
    sketches = tuple(map(str, entry.get("sketches", ())))
    return Person(
        entry["name"], tuple(entry["fingerprints"]), np.array(entry["labels"]), covariances, sketches=sketches
    )


def _read_base(archive: zipfile.ZipFile, index: int, entry: _BaseEntry) -> Base:
    return Base(
        network=entry["network"],
        channels=tuple(entry["channels"]),
        classes=tuple(entry["classes"]),
        n_samples=entry["n_samples"],
        weights={key: _read_array(archive, f"base{index}.{key}") for key in entry["weights"]},
        importance=entry["importance"],
        unmixed=bool(entry.get("unmixed")),
    )


def _read_array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    """Unlike `numpy.load`, this allocates by what the file holds and not by what it claims."""
    if archive.getinfo(f"{name}.npy").compress_type != zipfile.ZIP_STORED:
        raise ValueError("compressed")
    member = io.BytesIO(archive.read(f"{name}.npy"))
    np.lib.format.read_magic(member)
    shape, fortran_order, dtype = np.lib.format.read_array_header_1_0(member)
    values = np.frombuffer(member.read(), dtype, math.prod(shape))
    return values.reshape(shape, order="F" if fortran_order else "C")
