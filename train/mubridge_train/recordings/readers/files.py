"""Finding and reading recordings. A format is recognised by content, not by the file's name."""

from __future__ import annotations

import collections
import dataclasses
import glob
import importlib
import os
from collections.abc import Iterable, Sequence
from pathlib import Path

from mubridge_bridge.errors import MubridgeError
from mubridge_edge.errors import InputError
from mubridge_train.recordings.naming import distinct_names
from mubridge_train.recordings.readers.assemble import assemble
from mubridge_train.recordings.readers.failures import explain_failure, quiet_libraries
from mubridge_train.recordings.readers.options import ReadOptions
from mubridge_train.recordings.readers.signatures import TEXT, recognise
from mubridge_train.recordings.recording import Recording

PathLike = str | os.PathLike[str]
# Not .mat, .dat or those of text, which also hold labels, notes and the signal of a header file.
_RECORDING_SUFFIXES = (".edf", ".bdf", ".gdf", ".fif", ".fif.gz", ".xdf", ".vhdr", ".ahdr", ".set")


def read_recording(path: PathLike, options: ReadOptions | None = None) -> Recording:
    """Read one file.

    The formats are EDF, BDF, GDF, FIF, BrainVision, EEGLAB, BCI2000, XDF, the MATLAB files of the
    BCI competitions, the text files of the OpenBCI GUI, BrainFlow and OpenViBE, a Cyton's SD-card
    log, and any text table with a row for each sample. BIDS-style ``NAME_events.tsv`` and
    ``NAME_channels.tsv`` beside the file are read too.

    Parameters
    ----------
    path : str or path-like
        The file. For BrainVision, the ``.vhdr`` or ``.ahdr`` header.
    options : ReadOptions, optional
        What the file does not say, such as where the electrodes were.

    Returns
    -------
    Recording
        The EEG channels in microvolts. Anything suspicious is in its ``warnings``.

    Raises
    ------
    InputError
        If the file is missing, damaged or in no known format, or needs an option that is not given.
    """
    file = Path(path)
    return _read(file, file.name, options or ReadOptions())


def read_recordings(paths: PathLike | Iterable[PathLike], options: ReadOptions | None = None) -> list[Recording]:
    """Read every recording in some files, folders and globs.

    Parameters
    ----------
    paths : str, path-like or iterable of them
        As for `find_recordings`.
    options : ReadOptions, optional
        What the files do not say. The same options serve all of them.

    Returns
    -------
    list of Recording
        One for each file, named as `distinct_names` has it: ``raw.fif``, or else ``a/raw.fif``.

    Raises
    ------
    InputError
        As `find_recordings` and `read_recording` do, or if one events file is given for several
        recordings.
    """
    files = find_recordings(paths)
    if options and options.events_file and len(files) > 1:
        raise InputError("--events-file serves one recording. For several, put NAME_events.tsv beside each.")
    names = distinct_names(files)
    return [_read(file, name, options or ReadOptions()) for file, name in zip(files, names, strict=True)]


def find_recordings(paths: PathLike | Iterable[PathLike]) -> list[Path]:
    """List the recordings in some files, folders and globs, without loading them.

    Parameters
    ----------
    paths : str, path-like or iterable of them
        A file is taken as it is. Folders are searched with their subfolders, leaving out what is
        hidden. In folders and globs, files that are not recordings are passed over.

    Returns
    -------
    list of Path
        Each file once, in the order of ``paths`` and sorted within each.

    Raises
    ------
    InputError
        If one of ``paths`` gives no recording.
    """
    if isinstance(paths, str | os.PathLike):
        paths = [paths]
    by_real_path: dict[Path, Path] = {}
    for path in paths:
        for file in _files_meant(Path(path).expanduser()):
            by_real_path[file.resolve()] = file
    return list(by_real_path.values())


def with_distinct_names(recordings: Sequence[Recording], sources: Iterable[object]) -> list[Recording]:
    """Name recordings from separate sources as if `read_recordings` had read them together.

    Parameters
    ----------
    recordings : sequence of Recording
        In the order of their sources.
    sources : iterable
        A path for the recordings that it gives, or an object for one. An MNE ``Raw`` knows its file.

    Returns
    -------
    list of Recording
        Those that no path tells apart are numbered: ``array`` and ``array (2)``.
    """
    files: list[Path | None] = []
    for source in sources:
        if isinstance(source, str | os.PathLike):
            files += find_recordings(source)
        else:
            files.append(next((Path(path) for path in getattr(source, "filenames", ()) if path), None))
    by_path = iter(distinct_names([file for file in files if file]))
    counts: collections.Counter[str] = collections.Counter()
    renamed = []
    for recording, file in zip(recordings, files, strict=True):
        name = next(by_path) if file else recording.name
        counts[name] += 1
        if counts[name] > 1:
            name = f"{name} ({counts[name]})"
        renamed.append(recording if name == recording.name else dataclasses.replace(recording, name=name))
    return renamed


def _read(file: Path, name: str, options: ReadOptions) -> Recording:
    kind = None
    try:
        with quiet_libraries():
            module, kind = recognise(file)
            reader = importlib.import_module(f"{__package__}.{module}")
            contents = reader.read(file, kind, options)
            return assemble(name, contents, options, file)
    except (MubridgeError, ImportError):
        raise
    except Exception as error:  # a damaged file can fail anywhere inside a library's reader
        raise InputError(explain_failure(error, file, kind)) from error


def _files_meant(path: Path) -> list[Path]:
    if path.is_dir():
        matches = [path]
    elif path.exists():
        return [path]
    else:
        matches = [Path(match) for match in glob.glob(str(path), recursive=True)]
    files = sorted(file for match in matches for file in _walk(match) if _is_recording(file))
    if files:
        return files
    if path.is_dir() or glob.has_magic(str(path)):
        raise InputError(f"No recordings in {path}.")
    raise InputError(f"No such file: {path}.")


def _walk(path: Path) -> list[Path]:
    """A file itself, or every file under a folder that is not hidden."""
    if not path.is_dir():
        return [path] if path.is_file() else []
    return [file for file in path.rglob("*") if not _is_hidden(file.relative_to(path)) and file.is_file()]


def _is_hidden(path: Path) -> bool:
    return any(part.startswith(".") for part in path.parts)


def _is_recording(file: Path) -> bool:
    try:
        with quiet_libraries():
            if recognise(file) != TEXT:
                return True
            # Imported only for text, since it loads pandas.
            from mubridge_train.recordings.readers.text.text_files import is_recording

            return is_recording(file)
    except ImportError:
        raise
    except OSError:
        return True  # nobody can tell what it holds, and reading it gives the reason
    except Exception:
        # A damaged recording is kept, so that reading it tells the user.
        return file.name.lower().endswith(_RECORDING_SUFFIXES)
