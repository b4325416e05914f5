"""The pool file: a NumPy ``.npz`` of plain arrays and one JSON header. Nothing in it is pickled."""

from __future__ import annotations

import io
import json
import math
import os
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from mubridge_edge import __version__
from mubridge_edge.errors import InputError
from mubridge_export.files import write_atomically
from mubridge_export.filters import Band
from mubridge_train.pools.pool import Base, Person, Pool
from mubridge_train.recordings.readers.options import ReadOptions

FORMAT = 1
_HEADER = "mubridge_pool"


def save_pool(pool: Pool, path: str | os.PathLike[str]) -> None:
    rows, columns = np.triu_indices(len(pool.channels))
    header = {
        "format": FORMAT,
        "mubridge": __version__,
        "channels": pool.channels,
        "bands": [[band.low_hz, band.high_hz, band.order] for band in pool.bands],
        "people": [{"name": p.name, "fingerprints": p.fingerprints, "labels": p.labels.tolist()} for p in pool.people],
        "bases": [vars(base) | {"weights": list(base.weights)} for base in pool.bases],
    }
    arrays = {_HEADER: np.frombuffer(json.dumps(header).encode(), np.uint8)}
    arrays |= {f"person{i}": person.covariances[..., rows, columns] for i, person in enumerate(pool.people)}
    arrays |= {f"base{i}.{key}": value for i, base in enumerate(pool.bases) for key, value in base.weights.items()}
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, (1, 0), allow_pickle=False)
    write_atomically(path, file.getvalue())


def is_pool_file(path: str | os.PathLike[str]) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return f"{_HEADER}.npy" in archive.namelist()
    except (OSError, zipfile.BadZipFile):
        return False


def load_pool(path: str | os.PathLike[str]) -> Pool:
    try:
        with zipfile.ZipFile(path) as archive:
            header = json.loads(_array(archive, _HEADER).tobytes())
            if header["format"] > FORMAT:
                raise InputError(
                    f"{path} has pool format {header['format']}, newer than this release reads. Upgrade mubridge."
                )
            size, people, bases = len(header["channels"]), [], []
            rows, columns = np.triu_indices(size)
            for i, person in enumerate(header["people"]):
                triangles = _array(archive, f"person{i}").reshape(
                    len(person["labels"]), len(header["bands"]), len(rows)
                )
                covariances = np.zeros((*triangles.shape[:2], size, size), np.float32)
                covariances[..., rows, columns] = covariances[..., columns, rows] = triangles
                people.append(
                    Person(person["name"], tuple(person["fingerprints"]), np.array(person["labels"]), covariances)
                )
            for i, base in enumerate(header["bases"]):
                weights = {key: _array(archive, f"base{i}.{key}") for key in base["weights"]}
                shape = tuple(base["channels"]), tuple(base["classes"]), base["n_samples"]
                bases.append(Base(base["network"], *shape, weights, base["importance"]))
            return Pool(tuple(header["channels"]), people, tuple(Band(*band) for band in header["bands"]), bases)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"Cannot read the pool {path}: {error.strerror}.") from error
    except (zipfile.BadZipFile, zlib.error, KeyError, TypeError, ValueError, EOFError, RuntimeError) as error:
        raise InputError(f"{path} is not a pool file, or is damaged. Make one with `mubridge pretrain`.") from error


def open_pool(
    path: str | os.PathLike[str],
    events: Mapping[str, str] | None = None,
    options: ReadOptions | None = None,
    cue_s: float | None = None,
    progress: bool = False,
) -> Pool:
    """What ``--pool`` takes: a folder of recordings, or a file from `mubridge pretrain`."""
    return Pool.from_folder(Path(path), events, options, cue_s, progress) if Path(path).is_dir() else load_pool(path)


def _array(archive: zipfile.ZipFile, name: str) -> np.ndarray:
    """Unlike `numpy.load`, this allocates by what the file holds and not by what it claims."""
    if archive.getinfo(f"{name}.npy").compress_type != zipfile.ZIP_STORED:
        raise ValueError("compressed")
    member = io.BytesIO(archive.read(f"{name}.npy"))
    np.lib.format.read_magic(member)
    shape, fortran, dtype = np.lib.format.read_array_header_1_0(member)
    return np.frombuffer(member.read(), dtype, math.prod(shape)).reshape(shape, order="F" if fortran else "C")
