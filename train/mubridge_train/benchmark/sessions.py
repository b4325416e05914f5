"""Telling a person's training recordings from those that were set aside for evaluation."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path, PurePath

import numpy as np

from mubridge_edge.errors import InputError
from mubridge_train.recordings.readers.binary.mat_files import load_variables, numbers
from mubridge_train.recordings.recording import Recording

Split = tuple[list[Recording], list[Recording]]
"""The recordings to fit on, and those to score."""

_III_IVA = "BCI Competition III IVa"
# A01E and B0104E, BCICIV_eval_ds1a, and a session that MOABB calls 1test.
_EVALUATION = re.compile(r"^[A-Z]\d+E(?![A-Za-z0-9])|^BCICIV_eval_|^sub-\S+ \d*test ")
_NUMBERED = re.compile(r"(?<![a-z])ses(?:sion)?[ _-]?(\d+)|^sub-\S+ (\d+)\S* ", re.IGNORECASE)


def split_sessions(recordings: Sequence[Recording]) -> Split:
    """Split one person's recordings by the sessions in their names.

    Parameters
    ----------
    recordings : sequence of Recording
        Those named like ``A01E`` or ``BCICIV_eval_ds1a`` are for evaluation. Without any, those of
        the last session are, where names have ``ses-2`` or the like.

    Returns
    -------
    training, evaluation : list of Recording

    Raises
    ------
    InputError
        If the names do not give both.
    """
    is_scored = [bool(_EVALUATION.search(PurePath(recording.name).name)) for recording in recordings]
    sessions = [_session_number(recording.name) for recording in recordings]
    if not any(is_scored) and None not in sessions:
        last = max(session for session in sessions if session is not None)
        is_scored = [session == last for session in sessions]
    if all(is_scored) or not any(is_scored):
        names = ", ".join(recording.name for recording in recordings[:4])
        raise InputError(
            "This protocol needs a training and an evaluation session, named like A01T and A01E, or with "
            f"ses-1 and ses-2. There is {names}."
        )
    training = [recording for recording, scored in zip(recordings, is_scored, strict=True) if not scored]
    return training, [recording for recording in recordings if recording not in training]


def split_as_competition(recordings: Sequence[Recording], files: Sequence[Path]) -> Split:
    """Split one person's recordings where their competition did.

    Parameters
    ----------
    recordings : sequence of Recording
        One of III IVa is cut in the pause before its first test trial. Others go by `split_sessions`.
    files : sequence of Path
        What they were read from. Only the file of III IVa says which trials were withheld.

    Returns
    -------
    training, evaluation : list of Recording
        They share no sample.

    Raises
    ------
    InputError
        If the recordings are not a competition's.
    """
    recording = recordings[0]
    own = [file for file in files if file.name == PurePath(recording.name).name]
    if len(recordings) > 1 or recording.format != _III_IVA or not own:
        return split_sessions(recordings)

    marks = load_variables(own[0], ["mrk"])["mrk"]
    withheld = np.isnan(numbers(marks.get("y")))
    first = int(withheld.argmax())
    if first == 0 or not withheld[first:].all():
        raise InputError(f"{recording.name} does not end in trials whose classes are withheld, as III IVa's files do.")
    before, after = sorted(recording.events)[first - 1 : first + 1]
    cut_s = (before.onset_s + before.duration_s + after.onset_s) / 2
    training = recording.crop(0, cut_s, f"{recording.name} training trials")
    evaluation = recording.crop(cut_s, recording.duration_s, f"{recording.name} test trials")
    return [training], [evaluation]


def _session_number(name: str) -> int | None:
    match = _NUMBERED.search(name)
    return int(match[1] or match[2]) if match else None
